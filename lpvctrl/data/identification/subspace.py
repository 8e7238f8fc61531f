"""The controller with several inputs or outputs that ran an experiment, from the signals that it logged.

It maps y to injected − u, or injected − y to u, exactly, whatever noise is in the loop. On the Fourier transform
of a whole record its first and last state add one more input, a constant. The subspace method of McKelvey, Akçay
and Ljung (1996) then gives a minimal realisation, in which an integrator that several entries share counts once.
"""

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.scaling import norms
from lpvctrl.data.experiments.records import Experiments
from lpvctrl.data.identification.polynomial import EXACT, EXCITED, MAX_ORDER, scaled_least_squares, spread_lines

#: The most states that are looked for.
MAX_STATES = 2 * MAX_ORDER


def logged_controller(found: Experiments, dt: float, wiring: str, max_states: int) -> lti.Matrices | None:
    """The controller of the lowest order whose equation the records satisfy up to rounding, or None.

    `wiring` is as for `fit_controller`.
    """
    injected, inputs, errors = found.widths
    if (wiring == "input" and injected != inputs) or (wiring == "reference" and injected != errors):
        return None
    z, source, target, starts = _spectra(found, wiring)
    # All channels and all lines are scaled to count alike.
    source_units = norms(source, axis=1)
    target_units = norms(target, axis=1)
    size = norms(np.vstack([source / source_units, target / target_units]), axis=0)
    source = np.asarray(np.vstack([source / source_units, starts * size.min()]) / size, dtype=complex)
    target = np.asarray(target / target_units / size, dtype=complex)
    # Powers of z are nearly alike on low lines. Those of an all-pass centred on the band are not.
    angles = np.abs(np.angle(z))  # Rounding may put the line at Nyquist at −π.
    pole = float(np.exp(-np.sqrt(angles.min() * angles.max())))
    for order in range(min(max_states, len(z) // (len(source) + 1) - 1) + 1):
        a, c = _poles((z - pole) / (1 - pole * z), source, target, order)
        # This maps A back from the all-pass variable to z.
        a = np.linalg.solve(np.eye(order) + pole * a, a + pole * np.eye(order)).astype(float)
        from_states = lti.Matrices(a, np.eye(order), c, np.zeros(c.shape), dt).response(z)
        gains, misfit = _gains(from_states, source, target)
        if misfit < EXACT:
            gains = gains[:, :errors] / source_units.T
            return lti.Matrices(a, gains[:order], c * target_units, gains[order:] * target_units, dt)
    return None


def _spectra(found: Experiments, wiring: str) -> tuple[Complex, Complex, Complex, Real]:
    """Excited lines of all experiments: z, the controller's input and output, and a mark of their experiment."""
    parts = []
    for i, record in enumerate(found.records):
        spectra = np.fft.rfft(record - record.mean(axis=1, keepdims=True))
        injected, u, y = np.split(spectra, np.cumsum(found.widths)[:-1])
        strength = np.abs(injected)
        lines = np.flatnonzero((strength > EXCITED * strength.max(axis=1, keepdims=True)).any(axis=0))
        lines = lines[spread_lines(len(lines))]
        source = injected - y if wiring == "reference" else y
        target = injected - u if wiring == "input" else u
        mark = np.outer(np.arange(len(found.records)) == i, np.ones(len(lines)))
        parts.append((np.exp(2j * np.pi * lines / record.shape[1]), source[:, lines], target[:, lines], mark))
    z, source, target, starts = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return z, source, target, starts


def _real(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag], axis=-1)


def _poles(x: Complex, source: Complex, target: Complex, order: int) -> tuple[Real, Real]:
    """A and C in the variable `x`. What the powers of `source` leave of those of `target` is C, CA, CA², …"""
    powers = x ** np.arange(order + 1)[:, None, None]
    known = _real((powers * source).reshape(-1, len(x)))
    known = known / norms(known, axis=1)
    seen = _real((powers * target).reshape(-1, len(x)))
    left = seen - np.linalg.lstsq(known.T, seen.T)[0].T @ known
    observability = np.linalg.svd(left, full_matrices=False).U[:, :order]
    outputs = len(target)
    a = np.linalg.lstsq(observability[:-outputs], observability[outputs:])[0].astype(float)
    return a, observability[:outputs]


def _gains(states: Complex, source: Complex, target: Complex) -> tuple[Real, float]:
    """B above D by least squares, given C (z − A)⁻¹ as `states`, and the root mean square of what they miss."""
    paths = np.concatenate([states, np.eye(len(target))[..., None] * np.ones(states.shape[-1])], axis=1)
    rows = _real(np.einsum("ikw,jw->kjiw", paths, source).reshape(-1, target.size)).T
    goal = _real(target.ravel())
    found = scaled_least_squares(rows, goal)
    return found.reshape(-1, len(source)), float(np.linalg.norm(rows @ found - goal) / np.sqrt(target.shape[1]))
