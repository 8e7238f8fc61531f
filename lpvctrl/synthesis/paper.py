"""The paper's program as it stands there, on the coefficient tables themselves."""

from collections.abc import Sequence

import numpy as np
import picos

from lpvctrl._checks import Complex, Real
from lpvctrl._lti import contour
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.loop import off_zero
from lpvctrl.controller.basis import with_constant
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.scheduling import schedule
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.conditions import Rows, assemble
from lpvctrl.synthesis.program import cones, membership

#: The most matrix entries that the whole program may have.
MAX_ENTRIES = 200_000_000


def paper_program(
    samples: Samples, param: LPVControllerParam, channels: Sequence[PerformanceChannel], gamma: float, sign: float
) -> picos.Problem:
    """γ Re{D} ≥ |W N| at every sample and for every channel, with a monic denominator."""
    structure, omega = param.structure, off_zero(samples.omega)
    x, psi = contour(omega, param.dt), schedule(param.scheduling, samples.points)
    filters = structure.regressors(x)
    w, v = (picos.RealVariable(name, (psi.shape[1], len(part))) for name, part in zip("wv", filters, strict=True))
    entries = 3 * samples.centre[0].size * len(channels) * (w.dim + v.dim)
    if entries > MAX_ENTRIES:
        raise DataError(
            f"The whole program would have {entries:,} matrix entries, past the size limit of {MAX_ENTRIES:,}. "
            "Use fewer lines, or Synthesizer, which never builds it."
        )

    def regressor(part: Complex, before: int, after: int) -> Complex:
        columns = np.einsum("pl,ik->pkil", psi, part).reshape(samples.centre[0].size, -1)  # PICOS stacks columns
        return np.pad(columns, ((0, 0), (before, after)))

    factors = regressor(filters[0], 0, v.dim), regressor(filters[1], w.dim, 0)
    i, k = np.divmod(np.arange(samples.centre[0].size), len(omega))
    size: Real = np.abs(samples.centre) + samples.disk
    blocks = [
        assemble(
            factors,
            sign * samples.centre[:, i, k],
            samples.disk[:, i, k],
            channel.load(omega, samples.points, size[0], size[1]).at(i, k, 1 / (channel.bound or gamma)),
        )
        for channel in channels
    ]
    if param.stable:
        free = regressor(with_constant(structure.denominator, x), w.dim, 0)
        blocks.append(Rows(free.real, [0 * free] * 2, []))
    layout = cones(blocks)
    program = picos.Problem(name=f"Four-block problem at gamma = {gamma:g}")
    linear = {w: layout.matrix[:, : w.dim], v: layout.matrix[:, w.dim :]}
    program.add_constraint(membership(layout, linear, np.zeros(len(layout.matrix))))
    program.add_constraint(v[:, 0] == np.eye(psi.shape[1], 1))
    if param.strictly_proper and structure.fixed_numerator.d.item():
        program.add_constraint(w * np.vstack([[1.0], structure.numerator.d]) == 0)
    return program
