"""Fitting the controller of a closed-loop experiment to the responses to the injected signal.

With the responses a = y/injected and b = u/injected, the controller's own equation reads

    1 − b = K a      for injection at the plant input, u = injected − K y;
    1 − a = b / K    for injection at the reference,   u = K (injected − y).

Both are P·target = Q·source with polynomials P and Q. On the Fourier transform of a whole record, the
controller's first and last state add a third polynomial. Noise that passes through the controller obeys the
same equation, so that fit is exact for records that the controller logged itself.
"""

from dataclasses import dataclass
from typing import final

import control as ct
import numpy as np
from numpy.polynomial import Polynomial

from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.common.scaling import norms

#: The highest controller order, delays included, that is looked for.
MAX_ORDER = 12

#: Misfit below which records satisfy an equation up to rounding.
EXACT = 1e-5

#: Enough lines to fix a controller of that order many times over.
_MAX_LINES = 250

#: A line counts as excited from this share of the strongest line's amplitude.
EXCITED = 0.01

#: A fit is causal if the first coefficient of its denominator has at least this share of the largest.
_CAUSAL = 1e-3

#: A lower order serves as well as the best one if its misfit is at most this many times as large.
_AS_GOOD = 1.5

#: An order with a misfit below this always serves.
_GOOD = 2e-3

#: The iteration ends after so many steps, when one changes the misfit by less than this share, or at this misfit.
_STEPS = 8
_STALLED = 0.02
_CONVERGED = 1e-4 * EXACT


@final
@dataclass(frozen=True, eq=False)
class ControllerFit:
    """A controller, and the root mean square by which it misses its equation; 1 is as large as the signal."""

    controller: ct.TransferFunction
    order: int
    misfit: float


def fit_controller(
    omega: Real, dt: float, spectra: Complex, wiring: str, max_order: int = MAX_ORDER, *, transient: bool
) -> ControllerFit | None:
    """The causal controller of the lowest order that explains the spectra about as well as any.

    `spectra` holds the injected signal, u and y. `wiring` is "input", "reference", or "feedback" for
    u = −K y, where u misses the injected signal. `transient` allows for the controller's state.
    """
    lines = spread_lines(len(omega))
    omega = omega[lines]
    spectra = spectra[:, lines]
    injected, u, y = spectra
    target, source, scale = {
        "input": (injected - u, y, injected),
        "reference": (injected - y, u, injected),
        "feedback": (-u, y, u),
    }[wiring]
    sources = np.array([source, np.ones(len(omega))] if transient else [source]) / scale
    difference = 1 - np.exp(-1j * omega * dt)
    fits = []
    for order in range(min(max_order, len(omega) // 2 - 1) + 1):
        basis = np.asarray(difference[:, None] ** np.arange(order + 1), dtype=complex)
        (p, q, *_), misfit = _solve(basis, target / scale, sources)
        num = _in_delays(p if wiring == "reference" else q)
        den = _in_delays(q if wiring == "reference" else p)
        if np.isfinite(misfit) and abs(den[0]) > _CAUSAL * np.abs(den).max():
            fits.append(ControllerFit(ct.tf(num, den, dt), order, misfit))
            if misfit < EXACT:
                return fits[-1]
    best = min((fit.misfit for fit in fits), default=0.0)
    return next((fit for fit in fits if fit.misfit <= max(_AS_GOOD * best, _GOOD)), None)


def spread_lines(count: int) -> Index:
    """Enough of `count` lines for a fit, spaced logarithmically."""
    if count <= _MAX_LINES:
        return np.arange(count)
    return np.unique(np.rint(np.geomspace(1, count, _MAX_LINES)).astype(np.intp) - 1)


def _solve(basis: Complex, target: Complex, sources: Complex) -> tuple[Real, float]:
    """Minimise |target − Σ source·Q / P| by Sanathanan–Koerner iteration. Rows of the result: P, each Q."""
    size = basis.shape[1]
    signals = np.vstack([target, -sources])
    best = np.zeros((len(signals), size))
    least = np.inf
    last = np.ones(len(basis), dtype=complex)
    for _ in range(_STEPS):
        scaled = basis / last[:, None]
        rows = np.hstack([scaled * signal[:, None] for signal in signals])
        # Holding the mean of P / last at 1 excludes P = 0 and favours no coefficient.
        anchor = np.pad(scaled.real.sum(axis=0), (0, size * len(sources)))
        matrix = np.vstack([rows.real, rows.imag, anchor])
        goal = np.append(np.zeros(2 * len(rows)), len(rows))
        found = scaled_least_squares(matrix, goal).reshape(-1, size)
        values = found @ basis.T
        last = values[0]
        if not last.all():
            break
        misfit = float(np.sqrt(np.mean(np.abs((signals * values).sum(axis=0) / last) ** 2)))
        stalled = abs(misfit - least) < _STALLED * misfit
        if misfit < least:
            best = found
            least = misfit
        if stalled or misfit < _CONVERGED:
            break
    return best, least


def scaled_least_squares(matrix: Real, goal: Real) -> Real:
    """The x that minimises |matrix·x − goal|, with the columns scaled so that rounding loses none."""
    sizes = norms(matrix, axis=0)[0]
    return np.asarray(np.linalg.lstsq(matrix / sizes, goal)[0] / sizes)


def _in_delays(coefficients: Real) -> Real:
    """The coefficients of z⁰, z⁻¹, … of a polynomial in 1 − z⁻¹."""
    found = Polynomial(coefficients)(Polynomial([1.0, -1.0])).coef
    return np.pad(found, (0, len(coefficients) - len(found)))
