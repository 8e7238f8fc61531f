"""Coprime factors from the spectra of one closed-loop experiment.

The responses of y and u to the injected signal are stable, but they share the controller's poles (injection
at the plant input) or its zeros and delay (at the reference). Referring both to D_K u + N_K y instead
cancels what they share, wherever the signal was injected, and that sum is free of the loop's noise.
"""

from typing import Any

import numpy as np

from lpvctrl import _lti
from lpvctrl._checks import Complex, Real
from lpvctrl.data.consistency import looks_unstable
from lpvctrl.data.controller_fit import EXACT, MAX_ORDER, Fit, fit_controller
from lpvctrl.data.factorization import loop_factors
from lpvctrl.data.spectra import Spectra
from lpvctrl.errors import DataError, warn

INJECTIONS = ("input", "reference")

#: The largest misfit of a recovered controller. From 1 on, nothing says that it stabilises the plant.
_ADEQUATE = 0.2

Estimate = tuple[Complex, Real | None]


def estimate_factors(
    omega: Real, dt: float, spectra: Spectra, controller: Any, where: str
) -> tuple[Estimate, Estimate]:
    """N_G and D_G, each with its std, from the spectra of (injected, u, y) and a stabilising controller."""
    _, u, y = spectra.blocks
    n_k, d_k = loop_factors(controller, omega, dt, spectra.ratio(y, u)[0])
    drive = d_k * u + n_k * y
    if np.median(np.abs(drive) / (np.abs(d_k * u) + np.abs(n_k * y))) < 1e-3:
        raise _misses_injection(where)
    return spectra.ratio(y, drive), spectra.ratio(u, drive)


def recover_controller(omega: Real, dt: float, spectra: Spectra, injection: str | None, where: str) -> Any:
    """The controller that ran the experiment, as far as the factors depend on it."""
    injected, u, y = spectra.blocks
    a, b = spectra.ratio(y, injected)[0], spectra.ratio(u, injected)[0]
    fits: dict[str, Fit] = {}
    max_order = MAX_ORDER
    for wiring in (injection,) if injection else (*INJECTIONS, "feedback"):
        fit = fit_controller(omega, dt, a, b, wiring, max_order)
        if fit is not None and fit.misfit < EXACT:
            # Without noise a wrong wiring fits too, but only by adding the plant's order to the controller's.
            fits, max_order = {wiring: fit}, fit.order - 1
        elif fit is not None and fit.misfit < _ADEQUATE and max_order == MAX_ORDER and wiring in INJECTIONS:
            fits[wiring] = fit
    if "feedback" in fits:
        raise _misses_injection(where)
    if max_order < MAX_ORDER:
        return fits.popitem()[1].controller
    # Inexact records can fit either wiring. Above the bandwidth, u follows a signal injected at the input.
    top = np.abs(b[-max(3, len(b) // 10) :].mean() - 1)
    wiring = injection or ("input" if top < 0.3 else "reference" if top > 0.6 else "")
    if wiring in fits:
        controller = fits[wiring].controller
        factors = np.array([row for row, _ in estimate_factors(omega, dt, spectra, controller, where)])
        if not looks_unstable(omega, factors, dt).any():
            _warn_if_delicate(controller, wiring, omega, where)
            return controller
    raise DataError(
        f"The controller cannot be read from the records at {where}: no linear one up to order {MAX_ORDER} "
        "clearly gives u = injected − K y or u = K (injected − y). The records may be noisy, saturated or "
        "shifted in time, or the loop wired otherwise. Pass controller=, or say where the signal entered "
        "with injection='input' or 'reference'."
    )


def _warn_if_delicate(controller: Any, wiring: str, omega: Real, where: str) -> None:
    """Warn if the factors rest on cancelling unstable roots that are only known roughly."""
    kind, roots = ("pole", controller.poles()) if wiring == "input" else ("zero", controller.zeros())
    roots = _lti.s_plane(roots[np.abs(roots) < 3], controller.dt)
    unstable = roots[(roots.real > 0) & (np.abs(roots) > omega[0])]
    if unstable.size:
        warn(
            f"The records at {where} show the controller only roughly, and it seems to have an unstable {kind} "
            f"near {np.abs(unstable[0]):.3g} rad/s. The factors are wrong if it has none: pass controller=."
        )


def _misses_injection(where: str) -> DataError:
    return DataError(
        f"At {where}, u is just −K y, so the records show the controller and not the plant. "
        "u must be the whole plant input: add the injected signal to the controller's output."
    )
