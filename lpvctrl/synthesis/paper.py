"""The paper's program as it stands there, on the coefficient tables themselves."""

from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, final

import cvxopt
import numpy as np
import picos

from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.measures.scalar import ScalarPeak
from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.basis import with_constant
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.scheduling import schedule
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.cones.members import Rows, assemble
from lpvctrl.synthesis.cones.program import Cones, cones

#: The most matrix entries that the whole program may have. They take 8 bytes each.
MAX_ENTRIES = 200_000_000
#: The matrix is filled in pieces of about this many entries, so that their copies are small beside it.
_PIECE = 1_000_000


def require_size(
    plant: AnyPlant, param: LPVControllerParam, channels: Sequence[PerformanceChannel], noisy: bool
) -> None:
    """Refuse a program that the paper does not have, or one past the limit; `noisy` if it has confidence disks."""
    if param.network is not None:
        raise DataError(
            "to_picos states the paper's convex program, in which the controller is linear in its coefficients. "
            "Elements are not, so they have no such program: use Synthesizer, which always refines them."
        )
    if not all(channel.is_scalar(param.shape) for channel in channels):
        raise DataError(
            "to_picos states the paper's program, which is for the peaks of a single loop. A MIMO plant, norm=2 "
            "or a target is solved with conditions that change as the search goes on: use Synthesizer."
        )
    disks = {
        i for i, factor in enumerate((plant.numerator, plant.denominator)) if noisy and factor.std is not None
    }
    rows = int(param.stable)
    for channel in channels:
        # A modulus takes a cone of three rows; two stacked ones share a cone of five.
        moduli = {form.scalar[1] for form in channel.forms}
        rows += 5 + 3 * len(disks) if channel.combine == "stack" and len(moduli) > 1 else 3 * len(moduli | disks)
    functions = schedule(param.scheduling, plant.points).shape[1]
    coefficients = functions * (param.basis.order + param.denominator_basis.order + 2)
    entries = rows * len(plant.points) * len(plant.omega) * coefficients
    if entries > MAX_ENTRIES:
        raise DataError(
            f"The whole program would have {entries:,} matrix entries, past the size limit of {MAX_ENTRIES:,}. "
            "Use fewer lines, or Synthesizer, which never builds it."
        )


def paper_program(
    samples: Samples, param: LPVControllerParam, channels: Sequence[PerformanceChannel], gamma: float, sign: float
) -> picos.Problem:
    """γ Re{D} ≥ |W N| at every sample and for every channel, with a monic denominator."""
    structure = param.structure
    omega = off_zero(samples.omega)
    x = contour(omega, param.dt)
    psi = schedule(param.scheduling, samples.points)
    filters = (*structure.regressors(x), with_constant(structure.denominator, x))
    w, v = (picos.RealVariable(name, (psi.shape[1], len(part))) for name, part in zip("wv", filters, strict=False))

    def pieces(psi: Real, filters: Sequence[Complex]) -> Iterator[Cones]:
        """The cones for some scheduling functions and filters, a few samples at a time."""
        split = psi.shape[1] * len(filters[0])
        total = samples.centre[0, 0].size
        width = split + psi.shape[1] * len(filters[1])
        step = max(1, _PIECE // (3 * width))

        def regressor(which: int, i: Index, k: Index) -> Complex:
            # The columns are in the order in which PICOS stacks a matrix variable.
            columns = np.einsum("sl,is->sil", psi[i], filters[which][:, k]).reshape(len(i), -1)
            return np.pad(columns, ((0, 0), (split, 0) if which else (0, width - split)))

        def sites() -> Iterator[tuple[Index, Index]]:
            for start in range(0, total, step):
                yield np.divmod(np.arange(start, min(start + step, total)), len(omega))

        for channel in channels:
            peak = within(samples, channel, samples.whole.error)
            assert isinstance(peak, ScalarPeak)
            for i, k in sites():
                factors = (regressor(0, i, k), regressor(1, i, k))
                gain = 1 / (channel.bound or gamma)
                plant = sign * samples.centre[0][:, i, k]
                yield cones([assemble(factors, plant, peak.at(itemgetter((..., i, k))), gain)])
        for i, k in sites() if param.stable else ():
            free = regressor(2, i, k)
            yield cones([Rows(free.real, [0 * free] * 2, [])])

    # The largest function and filter alone give the same cones, and so the height of the matrix.
    largest = [np.abs(part).max(axis=0, keepdims=True).astype(complex) for part in filters]
    height = sum(len(piece.matrix) for piece in pieces(np.abs(psi).max(axis=1, keepdims=True), largest))
    program = picos.Problem(name=f"Four-block problem at gamma = {gamma:g}")
    program.add_constraint(_membership(pieces(psi, filters), height, w, v))
    program.add_constraint(v[:, 0] == np.eye(psi.shape[1], 1))
    if param.strictly_proper and structure.fixed_numerator.d.item():
        program.add_constraint(w * np.vstack([[1.0], structure.numerator.d]) == 0)
    return program


def _membership(
    pieces: Iterable[Cones], height: int, w: picos.RealVariable, v: picos.RealVariable
) -> picos.constraints.Constraint:
    """One constraint for all pieces. They are written straight into the matrices that PICOS keeps."""
    terms = {variable: cvxopt.matrix(0.0, (height, variable.dim)) for variable in (w, v)}
    dims: list[int] = []
    plus = []
    minus = []
    top = 0
    for piece in pieces:
        rows = slice(top, top + len(piece.matrix))
        np.asarray(terms[w])[rows], np.asarray(terms[v])[rows] = np.hsplit(piece.matrix, [w.dim])
        dims += piece.dims
        plus.append(top + piece.plus)
        minus.append(top + piece.minus)
        top = rows.stop
    if count := sum(map(len, plus)):
        entries = np.repeat([1.0, -1.0], count), np.concatenate(plus + minus), np.tile(np.arange(count), 2)
        terms[picos.RealVariable("moduli", count)] = cvxopt.spmatrix(*entries, (height, count))
    return picos.expressions.AffineExpression("cones", (height, 1), terms) << _RepeatedCones(dims)


@final
class _RepeatedCones(picos.ProductCone):
    """A product of cones of a few dimensions, each described once. PICOS takes 25 µs and 400 bytes a member."""

    def __init__(self, dims: Sequence[int]) -> None:
        picos.expressions.Cone.__init__(self, sum(dims), "Product Cone", "cones")
        kinds = {dim: picos.SecondOrderCone(dim) if dim > 1 else picos.NonnegativeOrthant(1) for dim in set(dims)}
        types = {dim: cone.type for dim, cone in kinds.items()}
        self._cones = tuple(map(kinds.get, dims))
        self._types = tuple(map(types.get, dims))

    def _get_subtype(self) -> Any:
        return self.Subtype(self.dim, self._types)
