"""Recovering the controller of a closed-loop experiment from the responses to the injected signal.

With the responses a = y/injected and b = u/injected, the controller's own equation reads

    1 − b = K a      for injection at the plant input, u = injected − K y;
    1 − a = b / K    for injection at the reference,   u = K (injected − y).

Noise that passes through the controller obeys the same equation, so the fit is exact for records that the
controller logged itself. Both cases are P·target = Q·source with polynomials P and Q.
"""

from dataclasses import dataclass

import control as ct
import numpy as np
from numpy.polynomial import Polynomial

from lpvctrl._checks import Complex, Real

#: The highest controller order, delays included, that is looked for.
MAX_ORDER = 12

#: Misfit below which records satisfy an equation up to rounding.
EXACT = 1e-5


@dataclass(frozen=True, eq=False)
class Fit:
    """A controller, and the root mean square by which it misses its equation; 1 is as large as the signal."""

    controller: ct.TransferFunction
    order: int
    misfit: float


def fit_controller(omega: Real, dt: float, a: Complex, b: Complex, wiring: str, max_order: int) -> Fit | None:
    """The causal controller of the lowest order that explains the responses about as well as any.

    `wiring` is "input", "reference", or "feedback" for u = −K y, where u misses the injected signal.
    """
    target, source = {"input": (1 - b, a), "reference": (1 - a, b), "feedback": (-np.ones(len(b)), a / b)}[wiring]
    lines = np.unique(np.rint(np.geomspace(1, len(omega), 400)).astype(int) - 1) if len(omega) > 250 else ...
    target, source, difference = target[lines], source[lines], 1 - np.exp(-1j * omega[lines] * dt)
    fits = []
    for order in range(min(max_order, len(target) // 2 - 1) + 1):
        p, q, misfit = _solve(difference[:, None] ** np.arange(order + 1), target, source)
        num, den = map(_in_delays, (p, q) if wiring == "reference" else (q, p))
        if np.isfinite(misfit) and abs(den[0]) > 1e-3 * np.abs(den).max():
            fits.append(Fit(ct.tf(num, den, dt), order, misfit))
            if misfit < EXACT:
                return fits[-1]
    best = min((fit.misfit for fit in fits), default=0.0)
    return next((fit for fit in fits if fit.misfit <= max(1.5 * best, 2e-3)), None)


def _solve(basis: Complex, target: Complex, source: Complex) -> tuple[Real, Real, float]:
    """Minimise |target − source·Q/P| by Sanathanan–Koerner iteration."""
    size = basis.shape[1]
    best = (np.ones(size), np.zeros(size), np.inf)
    last = np.ones(len(basis), dtype=complex)
    for _ in range(8):
        scaled = basis / last[:, None]
        rows = np.hstack([scaled * target[:, None], -scaled * source[:, None]])
        # Holding the mean of P / last at 1 excludes P = 0 and favours no coefficient.
        anchor = np.concatenate([scaled.real.sum(axis=0), np.zeros(size)])
        matrix = np.vstack([rows.real, rows.imag, anchor])
        norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        goal = np.append(np.zeros(2 * len(rows)), len(rows))
        p, q = np.split(np.linalg.lstsq(matrix / norms, goal)[0] / norms, 2)
        last = basis @ p
        if not last.all():
            break
        misfit = float(np.sqrt(np.mean(np.abs(target - source * (basis @ q) / last) ** 2)))
        stalled = abs(misfit - best[2]) < 0.02 * misfit
        if misfit < best[2]:
            best = (p, q, misfit)
        if stalled or misfit < 1e-4 * EXACT:
            break
    return best


def _in_delays(coefficients: Real) -> Real:
    """The coefficients of z⁰, z⁻¹, … of a polynomial in 1 − z⁻¹."""
    found = Polynomial(coefficients)(Polynomial([1.0, -1.0])).coef
    return np.pad(found, (0, len(coefficients) - len(found)))
