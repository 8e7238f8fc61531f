"""The steps of a fit, from arrays to a `ModelFit`."""

from dataclasses import replace

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, whole_number
from lpvctrl.errors import DataError, warn
from lpvctrl.fitting import delay, findings, paths
from lpvctrl.fitting.lines import AveragedLines, prepare
from lpvctrl.fitting.modal import Modal, Parts
from lpvctrl.fitting.model_fit import ModelFit
from lpvctrl.fitting.placement import DEFAULT, Placement
from lpvctrl.fitting.quotient import quotient, winding
from lpvctrl.fitting.realization import Realizations
from lpvctrl.fitting.selection import ModeChooser
from lpvctrl.fitting.structure import StructureSearch

#: With fewer lines, not even one pole can be checked.
_FEWEST_LINES = 4


def fit_factors(
    omega: Real,
    numerator: Complex,
    denominator: Complex,
    std: Real | None,
    points: Real,
    dt: float,
    order: int | None,
) -> ModelFit:
    """Fit D_G⁻¹ N_G, where `std` is that of N_G. A constant D_G says that the plant is stable."""
    finite, response, spread = quotient(numerator, denominator, std)
    _require_lines(int(finite.sum()), order)
    stable = bool(np.all(denominator == denominator[..., :1]))
    turns = None if stable else winding(omega[finite], denominator[..., finite])
    return _fit(omega[finite], response, spread, points, dt, order, turns)


def fit_response(
    omega: Real, response: Complex, std: Real | None, points: Real, dt: float, order: int | None
) -> ModelFit:
    """Fit a `response` of shape ``(n, n_y, n_u, n_omega)``, with a stable model unless it needs another."""
    _require_lines(len(omega), order)
    return _fit(omega, response, std, points, dt, order, np.full(len(points), np.nan))


def _require_lines(count: int, order: int | None) -> None:
    needed = _FEWEST_LINES if order is None else max(_FEWEST_LINES, whole_number(order, "order", 1) + 2)
    if count < needed:
        what, remedy = ("A fit", "") if order is None else (f"A fit of order {order}", ", or lower the order")
        raise DataError(f"{what} needs at least {needed} lines; got {count}. Measure more lines{remedy}.")


def _fit(
    omega: Real,
    response: Complex,
    std: Real | None,
    points: Real,
    dt: float,
    order: int | None,
    turns: Real | None,
) -> ModelFit:
    """The model of a `response`. `turns` says what is known of its unstable poles, as in `StructureSearch`."""
    if not response.any():
        raise DataError("The response is zero on every line, so there is nothing to fit. Check the data.")
    lines = prepare(omega, response, None if std is None else std.reshape(response.shape), dt)
    order = None if order is None else int(order)
    search = StructureSearch(lines, order, turns)
    trial = search.best()
    delay_order = search.delay_order(trial.delays)
    if order is not None and delay_order and not lines.tick:
        # The states that the poles do not need go to the delay, for as long as they improve it.
        spare = order // lines.channels - trial.count
        delay_order = delay.pade_order(lines, trial.delays.max(), max(delay_order, spare))
    modal_states = None if order is None else order - delay_order * lines.channels
    found = ModeChooser(lines, points, modal_states).best(trial)

    model = found.model
    scaled = Realizations(model, delay_order, lines.lowest)
    contour = lti.contour(lines.omega, dt)
    fitted = np.array([scaled.matrices(point, DEFAULT).response(contour) for point in points])
    error = np.abs(lines.values - fitted)
    # With a given order, poles that the entries of a matrix share may stand for more states than the model has.
    comparable = len(points) > 1 and (order is None or lines.channels == 1)
    separate = trial.residual if comparable else None
    remarks = findings.poor_fit(lines, points, error, order is not None) or findings.mostly_noise(lines, points)
    remarks += findings.unmatched_modes(model, lines, points, found.residual, separate)
    uncertainty, least_certain = paths.uncertainty(model, lines, points)
    if not remarks:  # Each of those already says that the model is not to be trusted.
        remarks = findings.uncertain_path(uncertainty, least_certain)
    if turns is not None:
        remarks += findings.wrong_stability(model, lines, points, turns)
    for remark in remarks:
        warn(remark)
    misfit = findings.relative(lines, error)
    noise = findings.relative(lines, lines.noise)
    realizations = replace(scaled, modal=_in_true_units(model, lines))
    placement = Placement(realizations.possible(DEFAULT), "assumed")
    return ModelFit(points, misfit, noise, uncertainty, tuple(remarks), placement, realizations)


def _in_true_units(model: Modal, lines: AveragedLines) -> Modal:
    """The `model` in the units of the user's data, from those of the `lines`."""
    alpha, b, c, d = model.coefficients
    outputs = lines.output_units[:, None]
    inputs = lines.input_units
    return replace(model, coefficients=Parts(alpha, b * inputs, outputs * c, outputs * d * inputs))
