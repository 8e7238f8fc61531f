"""Stable factors of a fixed single-loop controller, which may itself be unstable or hold integrators."""

from typing import Any, final

import control as ct
import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, same_timebase
from lpvctrl.data.coprime.matrix_controller import INFINITE, MARGINAL
from lpvctrl.errors import DataError

#: The number of matrix entries that are worked on at once, which bounds the memory.
_PIECE = 2_000_000


@final
class ControllerFactors:
    """K = N_K / D_K with both factors stable, and no mode of the given realisation lost.

    Parameters
    ----------
    system : control.StateSpace, control.TransferFunction or float
        The controller. A continuous transfer function may be improper, like an ideal PID; so is N_K then.
    dt : float
        The time base of the loop.
    """

    shape: tuple[int, ...] = (1, 1)

    def __init__(self, system: Any, dt: float) -> None:
        name = "the controller"
        self.dt = dt
        self._polynomials: tuple[Real, Real] | None = None
        if isinstance(system, ct.TransferFunction):
            num, den = lti.polynomials(system, name)
            self._polynomials = num, den
            if max(len(num), len(den)) > 1:
                same_timebase(lti.timebase(system, name, dt), name, dt, "the plant")
            if dt and len(num) > len(den):
                raise DataError("The controller is not causal (more zeros than poles). Add a delay.")
            self.poles: Complex = np.roots(den).astype(complex)
            self.zeros: Complex = np.roots(num).astype(complex)
        else:
            model = lti.matrices(system, name, dt)
            self._pencil = np.block([[model.a, model.b], [-model.c, -model.d]])
            self._states = np.diag([1.0] * len(model.a) + [0.0])
            self.poles = model.poles
            zeros = scipy.linalg.eigvals(self._pencil, self._states)
            self.zeros = zeros[np.abs(zeros) < INFINITE * max(1.0, np.abs(self.poles).max(initial=0.0))]

    def __call__(self, x: Complex, corner: float) -> tuple[Complex, Complex]:
        """N_K and D_K at the complex points `x`.

        Their poles are those of K, with unstable ones mirrored and those on the stability boundary
        moved inside by `corner` rad/s. D_K is 1 for a stable, proper K.
        """
        poles = lti.s_plane(self.poles, self.dt)
        marginal = np.abs(poles.real) < MARGINAL * corner
        moved = np.where(marginal, -corner, -np.abs(poles.real)) + 1j * poles.imag
        moved = np.where(marginal | (poles.real > 0), np.exp(moved * self.dt) if self.dt else moved, self.poles)
        gaps = x[:, None] - moved
        if self._polynomials is not None:
            num, den = self._polynomials
            common = gaps.prod(axis=1)
            return np.polyval(num, x) / common, np.polyval(den, x) / common
        # The numerator of K is the determinant of its system matrix. Logarithms keep that from overflowing.
        numerator = np.empty(len(x), dtype=complex)
        step = max(1, _PIECE // self._pencil.size)
        for start in range(0, len(x), step):
            part = slice(start, start + step)
            sign, log_size = np.linalg.slogdet(x[part, None, None] * self._states - self._pencil)
            numerator[part] = sign * np.exp(log_size - np.log(gaps[part]).sum(axis=1))
        return numerator, ((x[:, None] - self.poles) / gaps).prod(axis=1)
