"""A model against data: both responses, and their difference."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, same_timebase
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.plant import LPVPlant, frozen_systems
from lpvctrl.errors import DataError
from lpvctrl.fitting.lines import AveragedLines, prepare
from lpvctrl.plot.canvas import ALARM, Panels, legend, panels, refusal
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, degrees, frame, phase_ticks
from lpvctrl.plot.matrices import plant_of

#: The data is drawn as dots under the lines of the model. They are opaque, since thousands of translucent ones
#: would add up to the colour of the line.
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markeredgewidth": 0, "zorder": 1.5}

#: The share of white in the colour of the dots, and that of black in the colour of the lines.
_PALE = 0.6
_DARK = 0.25


def fit(
    model: LPVPlant,
    data: FrozenFRF | CoprimeFactorPair,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """The data as dots, a model as lines, and the misfit as a share of the gain.

    Parameters
    ----------
    model : LPVPlant
        Fitted or your own, in the time base of the data.
    data : FrozenFRF or CoprimeFactorPair
        What the model was fitted to, or other data to check it against, such as a point that was left out.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the misfit: the model's distance from the average of neighbouring
        lines, beside what the noise alone would leave.

    Returns
    -------
    ndarray of Axes
        Magnitude, phase and misfit, shape ``(3,)``. With several inputs or outputs, the magnitude of each entry
        above a row with the misfit of each input's column, shape ``(n_y + 1, n_u)``.
    """
    if not isinstance(model, LPVPlant):
        raise refusal("fit", model, "an LPVPlant against data", "Call plot.fit(frf.fit(), frf).")
    if not isinstance(data, FrozenFRF | CoprimeFactorPair):
        raise refusal("fit", data, "a model against a FrozenFRF or a CoprimeFactorPair", "Give the data second.")
    data = plant_of(data, "fit")
    omega = data.omega
    measured = data.matrices
    models = _frozen_models(model, data)
    lines = prepare(omega, measured, None, data.dt)
    fitted = _responses(models, omega)
    binned = _responses(models, lines.omega)
    outputs, inputs = measured.shape[1:3]
    axis = FrequencyAxis(omega, unit)
    palette = Palette(data.points, p_name, color_by)
    single = outputs * inputs == 1
    shape = (3,) if single else (outputs + 1, inputs)
    result, axes = panels(ax, shape, (4.6 + 2.6 * inputs, 1.0 + 2.1 * shape[0]))
    axis.prepare(axes, inputs)
    if len(axes) == 1:
        _misfit(axes[0], lines, binned, slice(None), axis, palette)
    else:
        for panel, (i, j) in zip(axes, np.ndindex(outputs, inputs), strict=False):
            _overlay(panel, decibels(measured[:, i, j]), decibels(fitted[:, i, j]), axis, palette)
            frame(panel, decibels(measured[:, i, j]), above=3.0)
            panel.set_ylabel("|G| (dB)" if single else f"|G[{i}, {j}]| (dB)")
        if single:
            _phase(axes[1], measured[:, 0, 0], fitted[:, 0, 0], axis, palette)
        for j, panel in enumerate(axes[-inputs:]):
            _misfit(panel, lines, binned, slice(j, j + 1), axis, palette)
        axes[0].plot([], [], color="0.7", markersize=7, label="data", **_DOTS)
        axes[0].plot([], [], color="0.2", label="model")
        legend(axes[0])
    legend(axes[-min(inputs, len(axes))])  # This is the first panel with a misfit.
    if model.fitted is not None and not axes[0].get_title():
        warned = bool(model.fitted.findings)
        title = f"{model.fitted.order} state(s)"
        if warned:
            title += ", fitted with warnings"
        axes[0].set_title(title, fontsize="medium", color=ALARM if warned else "black")
    palette.bar(axes)
    return result


def _frozen_models(model: LPVPlant, data: FrozenFRF) -> list[lti.Matrices]:
    """The model at each point of the data, whose time base and size it must have."""
    systems, dt = frozen_systems(model, data.points)
    same_timebase(dt, "the model", data.dt, "the data")
    models = [lti.matrices(system, "the model", dt, siso=False) for system in systems]
    outputs, inputs = models[0].d.shape
    if (outputs, inputs) != (data.noutputs, data.ninputs):
        raise DataError(
            f"The model is {outputs} × {inputs} but the data is {data.noutputs} × {data.ninputs}. "
            "Give the data of the same inputs and outputs."
        )
    return models


def _responses(models: list[lti.Matrices], omega: Real) -> Complex:
    return np.array([model.response(lti.contour(omega, model.dt)) for model in models])


def _overlay(ax: Axes, measured: Real, fitted: Real, axis: FrequencyAxis, palette: Palette) -> None:
    """Pale dots for the data, and over them dark lines for the model, in the hue of each point."""
    for dots in palette.curves(ax, axis.x, measured, markersize=4 if len(axis.x) > 1000 else 7, **_DOTS):
        dots.set_color(_mixed(dots.get_color(), "white", _PALE))
    for line in palette.curves(ax, axis.x, fitted, linewidth=0.9, marker=""):
        line.set_color(_mixed(line.get_color(), "black", _DARK))


def _mixed(color: Any, other: str, share: float) -> tuple[float, float, float]:
    red, green, blue = (1 - share) * np.array(to_rgb(color)) + share * np.array(to_rgb(other))
    return red, green, blue


def _phase(ax: Axes, measured: Complex, fitted: Complex, axis: FrequencyAxis, palette: Palette) -> None:
    """The data's phase is drawn within half a turn of the model's, which noise does not wind."""
    phase = degrees(fitted)
    _overlay(ax, phase + np.angle(measured * fitted.conj(), deg=True), phase, axis, palette)
    ax.set_ylabel("Phase of G (deg)")
    phase_ticks(ax)


def _misfit(
    ax: Axes, lines: AveragedLines, fitted: Complex, inputs: slice, axis: FrequencyAxis, palette: Palette
) -> None:
    """The misfit of some `inputs` on the bins of `lines`, and what noise alone would leave."""
    error = np.abs(lines.values - fitted / np.outer(lines.output_units, lines.input_units)[..., None])
    error, noise, size = (
        np.linalg.norm(each[:, :, inputs], axis=(1, 2)) for each in (error, lines.noise, lines.size)
    )
    x = FrequencyAxis(lines.omega, axis.unit).x
    palette.curves(ax, x, 100 * error / size, linewidth=0.8)
    ax.plot(x, 100 * np.median(noise / size, axis=0), color="black", linewidth=0.8, linestyle="--", label="noise")
    ax.set(yscale="log", ylabel="Misfit (%)", ylim=(0.1, 200))
    ax.set_yticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
