"""What the pictures of matrices share. Responses have the shape ``(n, rows, columns, ...)``, as in the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Complex, Flags, Real
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import GeneralizedPlant
from lpvctrl.fitting.quotient import independent_std, quotient
from lpvctrl.plot.canvas import Panels, legend, panels, refusal
from lpvctrl.plot.colors import Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, frame

#: A singular value under this share of the largest is rounding: the matrix has a lower rank.
ROUNDING = 1e-10

#: The style of curves that stand behind the main ones.
PALE: dict[str, Any] = {"alpha": 0.35, "zorder": 1.5}


def plant_of(data: Any, function: str) -> FrozenFRF:
    """The first argument of plot.`function` as a response. Factors give D_G⁻¹ N_G, where that is finite."""
    if isinstance(data, FrozenFRF):
        return data
    if isinstance(data, GeneralizedPlant):
        data = data.pair
    if not isinstance(data, CoprimeFactorPair):
        remedy = (
            "For a design pass the plant that you gave it; plot.closed_loop draws its loop, and plot.controller "
            "its controller. For models use FrozenFRF.from_systems, and for arrays FrozenFRF(omega, ...)."
        )
        raise refusal(function, data, "a FrozenFRF or a CoprimeFactorPair", remedy)
    numerator = data.numerator
    denominator = data.denominator
    finite, response, std = quotient(
        numerator.matrices, denominator.matrices, independent_std(numerator.std, denominator.std)
    )
    return FrozenFRF(data.omega[finite], response, data.points, dt=data.dt, std=std)


def as_matrices(response: Complex) -> Complex:
    """A response with four axes, that of a single loop too."""
    return response if response.ndim == 4 else response[:, None, None]


def gains(matrices: Complex) -> Real:
    """The singular values in dB, the largest first; shape ``(k, n, n_omega)``."""
    if matrices.shape[1:3] == (1, 1):
        return np.asarray(decibels(matrices[None, :, 0, 0]))
    stack = np.moveaxis(matrices, -1, 1)
    values = np.moveaxis(np.linalg.svd(np.where(np.isfinite(stack), stack, 0), compute_uv=False), -1, 0)
    return np.asarray(decibels(np.where(values > ROUNDING * values[0], values, 0)))


def gain_curves(ax: Axes, x: Real, levels: Real, palette: Palette, stable: Flags | None = None) -> None:
    """Draw `gains`: the largest in full colour, and the others pale."""
    largest, *others = levels
    palette.curves(ax, x, largest, stable)
    for level in others:
        palette.curves(ax, x, level, stable, **PALE)


def gain_panel(ax: Axes, matrices: Complex, name: str, axis: FrequencyAxis, palette: Palette) -> None:
    """A panel with nothing but the singular values of a response."""
    levels = gains(matrices)
    gain_curves(ax, axis.x, levels, palette)
    ax.set_ylabel(gain_label(name, matrices))
    frame(ax, levels, above=3.0)


def gain_label(name: str, matrices: Complex) -> str:
    """What to write beside `gains`."""
    return f"|{name}| (dB)" if matrices.shape[1:3] == (1, 1) else f"Singular values of {name} (dB)"


def entry_panels(ax: Panels | None, shape: tuple[int, ...], height: float = 2.0) -> tuple[Any, list[Axes]]:
    """`panels` for the entries of a matrix, each this many inches high. A single row keeps both its axes."""
    rows, columns = shape
    result, axes = panels(ax, shape, (3.6 + 3.0 * columns, 1.4 + height * rows))
    return (np.reshape(result, shape) if ax is None else result), axes


def all_entries(
    ax: Axes, x: ArrayLike, values: Real, palette: Palette, stable: Flags | None = None, **style: Any
) -> None:
    """Draw every entry of real matrices on one panel, those off the diagonal pale."""
    for i, j in np.ndindex(values.shape[1:3]):
        pale = PALE | {"label": "off the diagonal"} if i != j else {}
        palette.curves(ax, x, values[:, i, j], stable, **style | pale)
    legend(ax)
