"""How the inputs and outputs of a plant interact."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.common.checks import Complex, Real
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import GUIDE, Panels, legend, panel
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.matrices import PALE, ROUNDING, all_entries, entry_panels, gain_panel, plant_of

#: The view of the relative gains leaves out this many per cent of the logarithmic axis, above and below: the
#: spikes where G is nearly singular.
_SPIKES = 1.0


def singular_values(
    data: FrozenFRF | CoprimeFactorPair,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The singular values of the plant: the largest in full colour, and the others pale.

    They depend on the units of the inputs and outputs. `closed_loop` draws those of a loop, with their bounds.

    Parameters
    ----------
    data : FrozenFRF or CoprimeFactorPair
    unit, p_name, color_by, ax
        See `lpvctrl.plot`.

    Returns
    -------
    Axes
    """
    frf = plant_of(data, "singular_values")
    axis = FrequencyAxis(frf.omega, unit)
    palette = Palette(frf.points, p_name, color_by)
    ax = panel(ax)
    axis.prepare([ax])
    gain_panel(ax, frf.matrices, "G", axis, palette)
    palette.bar([ax])
    return ax


def relative_gain(
    data: FrozenFRF | CoprimeFactorPair,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """Bristol's relative gain array Λ = G ∘ (G⁻¹)ᵀ: the real part of each entry, and its modulus pale.

    Λ[i, j] is the gain from input j to output i with the other loops open, over that with them tightly closed.
    Single loops work best on entries near 1 round the crossover. A plant that is not square takes the
    pseudo-inverse, and Λ then depends on the units of its more numerous signals.

    Parameters
    ----------
    data : FrozenFRF or CoprimeFactorPair
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel holds the real parts of all entries.

    Returns
    -------
    ndarray of Axes, shape (n_y, n_u)
    """
    frf = plant_of(data, "relative_gain")
    shape = frf.noutputs, frf.ninputs
    if shape == (1, 1):
        raise DataError("plot.relative_gain got a single loop, whose relative gain is 1. Pass a MIMO response.")
    array = _relative_gains(frf.matrices)
    if np.isnan(array).all():
        raise DataError(
            "The response is singular on every line, so it has no relative gain array. Leave out the input or "
            "output that repeats the others, as in frf[:, [0, 1]]."
        )
    axis = FrequencyAxis(frf.omega, unit)
    palette = Palette(frf.points, p_name, color_by)
    result, axes = entry_panels(ax, shape)
    axis.prepare(axes, shape[1])
    if len(axes) == 1:
        all_entries(axes[0], axis.x, array.real, palette)
        axes[0].set_ylabel("Re Λ")
    else:
        for each, (i, j) in zip(axes, np.ndindex(shape), strict=True):
            palette.curves(each, axis.x, array[:, i, j].real, label="real part")
            palette.curves(each, axis.x, np.abs(array[:, i, j]), label="modulus", **PALE)
            each.set_ylabel(f"Λ[{i}, {j}]")
        legend(axes[0])
    view = _view(array, frf.omega)
    for each in axes:
        each.axhline(1, **GUIDE)
        each.set_ylim(view)
    palette.bar(axes)
    return result


def _view(array: Complex, omega: Real) -> tuple[float, float]:
    """The ends of a y axis that holds 0, 1 and the relative gains without their spikes."""
    logarithmic = np.geomspace(omega[omega > 0][0], omega[-1], len(omega))
    values = array[..., np.searchsorted(omega[:-1], logarithmic)]
    values = np.append(values[np.isfinite(values)], 1.0)
    low = min(np.percentile(values.real, _SPIKES), 0.0)
    high = max(np.percentile(np.abs(values), 100 - _SPIKES), 1.0)
    room = 0.1 * (high - low)
    return float(low - room), float(high + room)


def _relative_gains(matrices: Complex) -> Complex:
    """Λ in the shape of the response; NaN where that is singular."""
    stack = np.moveaxis(matrices, -1, 1)
    # These scalings leave Λ as it is, and keep the units of the signals from making the matrix look singular.
    for along in (-1, -2):
        if stack.shape[along] == max(stack.shape[-2:]):
            size = np.abs(stack).max(axis=along, keepdims=True)
            stack = stack / np.where(size > 0, size, 1)
    values = np.linalg.svd(stack, compute_uv=False)[..., None]
    regular = values[..., -1:, :] > ROUNDING * values[..., :1, :]
    return np.moveaxis(np.where(regular, stack * np.linalg.pinv(stack).swapaxes(-1, -2), np.nan), 1, -1)
