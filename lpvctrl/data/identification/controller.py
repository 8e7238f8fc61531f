"""Which controller ran a closed-loop experiment, and where the test signal entered."""

from typing import Any

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.data.coprime.any_controller import Factors, model_factors
from lpvctrl.data.coprime.from_records import estimate_factors, misses_injection, open_loop
from lpvctrl.data.experiments.records import EXCITATION, INPUT, OUTPUT, Experiments
from lpvctrl.data.experiments.regression import Spectra
from lpvctrl.data.identification.polynomial import EXACT, EXCITED, MAX_ORDER, fit_controller
from lpvctrl.data.identification.subspace import MAX_STATES, logged_controller
from lpvctrl.data.responses.stability import looks_unstable
from lpvctrl.errors import DataError, warn

INJECTIONS = ("input", "reference")

#: In the wiring "feedback" the logged u is just −K y: it misses the injected signal.
_WIRINGS = (*INJECTIONS, "feedback")

#: The largest misfit of a recovered controller. From 1 on, nothing says that it stabilises the plant.
_ADEQUATE = 0.2

#: A signal follows the injected one if their ratio is within this of 1.
_FOLLOWS = 0.3


def recover_controller(
    found: Experiments, omega: Real, dt: float, spectra: Spectra, injection: str | None
) -> Factors:
    """The controller that ran the experiments, as far as the factors depend on it."""
    if max(found.widths) > 1:
        # This call refuses experiments that do not tell the inputs apart, which is the deeper fault.
        open_loop(spectra)
        return model_factors(_logged_matrix(found, dt, injection), dt)
    exact = _exact_controller(found.records[0], dt, injection, found.where)
    controller = _approximate(omega, dt, spectra, injection) if exact is None else exact
    return model_factors(controller, dt)


def _logged_matrix(found: Experiments, dt: float, injection: str | None) -> Any:
    """Like `_exact_controller`, for several inputs or outputs. Nothing less than exact will do there."""
    controller = None
    max_states = MAX_STATES
    for wiring in (injection,) if injection else _WIRINGS:
        if (model := logged_controller(found, dt, wiring, max_states)) is not None:
            if wiring == "feedback":
                raise misses_injection(found.where)
            controller = model.to_control()
            max_states = len(model.a) - 1
    if controller is None:
        raise DataError(
            f"The controller cannot be read from the records at {found.where}: no linear one with up to "
            f"{MAX_STATES} states gives u = injected − K y or u = K (injected − y) to five digits. With several "
            "inputs or outputs, that needs the signals as the controller logged them. Pass controller=."
        )
    return controller


def _approximate(omega: Real, dt: float, spectra: Spectra, injection: str | None) -> Any:
    """A single loop's controller from records that show it only roughly."""
    responses = np.array([spectra.ratio(signal, EXCITATION)[0][0, 0] for signal in (EXCITATION, INPUT, OUTPUT)])
    if injection:
        wiring = injection
        evident = True
    else:
        wiring, evident = _likely_injection(responses[INPUT], responses[OUTPUT], spectra.where)
    fit = fit_controller(omega, dt, responses, wiring, transient=False)
    if fit is None or not fit.misfit < _ADEQUATE:
        raise _unreadable(spectra.where)

    # The factors rest on cancelling these roots. Distant ones are delays, and slow ones integrators.
    roots = lti.s_plane(fit.controller.poles() if wiring == "input" else fit.controller.zeros(), dt)
    delicate = roots[(roots.real > 0) & (roots.real * dt < 1) & (np.abs(roots) > omega[0])]
    (n_g, _), (d_g, _) = estimate_factors(omega, spectra, model_factors(fit.controller, dt))
    if (delicate.size and not evident) or looks_unstable(omega, np.vstack([n_g[0], d_g[0]]), dt).any():
        raise _unreadable(spectra.where)
    if delicate.size:
        kind = "pole" if wiring == "input" else "zero"
        warn(
            f"The records at {spectra.where} show the controller only roughly, and it seems to have an unstable "
            f"{kind} near {abs(delicate[0]):.3g} rad/s. The factors are wrong if it has none: pass controller=."
        )
    elif not evident:
        warn(
            f"The records at {spectra.where} do not show where the signal entered. It was taken to be part of u, "
            "added at the plant input: confirm that with injection='input', or pass controller=."
        )
    return fit.controller


def _unreadable(where: str) -> DataError:
    return DataError(
        f"The controller cannot be read from the records at {where}: no linear one up to order {MAX_ORDER} "
        "clearly gives u = injected − K y or u = K (injected − y). The records may be noisy, saturated or "
        "shifted in time, or the loop wired otherwise. Pass controller=, or say where the signal entered "
        "with injection='input' or 'reference'."
    )


def _exact_controller(record: Real, dt: float, injection: str | None, where: str) -> Any:
    """The controller whose equation the records satisfy up to rounding, or None."""
    spectra = np.fft.rfft(record - record.mean(axis=1, keepdims=True))
    strength = np.abs(spectra[EXCITATION])
    lines = np.flatnonzero((strength > EXCITED * strength.max()) & (spectra[INPUT] != 0))
    omega = 2 * np.pi * lines / (record.shape[1] * dt)
    controller = None
    max_order = MAX_ORDER
    for wiring in (injection,) if injection else _WIRINGS:
        fit = fit_controller(omega, dt, spectra[:, lines], wiring, max_order, transient=True)
        if fit is not None and fit.misfit < EXACT:
            if wiring == "feedback":
                raise misses_injection(where)
            # Without noise a wrong wiring fits too, but only by adding the plant's order to the controller's.
            controller = fit.controller
            max_order = fit.order - 1
    return controller


def _likely_injection(to_u: Complex, to_y: Complex, where: str) -> tuple[str, bool]:
    """Where the signal entered, and whether the records show it or merely allow it.

    The misfit cannot tell, because noisy records fit either wiring. But below the bandwidth y follows a
    reference, and above it u follows a signal at the input. Mistaking the input for the reference would
    cancel the plant's unstable poles, so that needs both signs to agree.
    """
    y_follows = bool(abs(to_y[:3].mean() - 1) < _FOLLOWS)
    u_follows = bool(abs(to_u[-max(3, len(to_u) // 10) :].mean() - 1) < _FOLLOWS)
    if y_follows and u_follows:
        raise _unreadable(where)
    return "reference" if y_follows else "input", y_follows or u_follows
