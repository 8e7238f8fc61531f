"""Bode diagrams of data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.common.checks import Complex, Real, positive_number
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.plot.canvas import Panels, legend, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, degrees, frame, phase_ticks
from lpvctrl.plot.matrices import entry_panels, gain_panel, plant_of


def bode(
    data: FrozenFRF | CoprimeFactorPair,
    *,
    sigmas: float | None = 2.0,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """Magnitude and phase of responses or of coprime factors, with noise bands where there is a std.

    With several inputs or outputs each entry of G gets its own pair of panels. Factors then show G = D_G⁻¹ N_G;
    pass their `numerator` or `denominator` to see one of them.

    Parameters
    ----------
    data : FrozenFRF or CoprimeFactorPair
    sigmas : float or None
        The bands cover a disk of this many standard deviations round each line. None leaves them out.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the magnitude of the plant; for a pair that is |N_G / D_G|, and
        for a matrix its singular values.

    Returns
    -------
    ndarray of Axes
        Magnitude above phase: shape ``(2,)``, or ``(2, 2)`` with N_G left and D_G right. For a matrix,
        shape ``(2 n_y, n_u)``.
    """
    if not (isinstance(data, CoprimeFactorPair) and data.noutputs == data.ninputs == 1):
        data = plant_of(data, "bode")
    sigmas = 0.0 if sigmas is None or sigmas == 0 else positive_number(sigmas, "sigmas")
    axis = FrequencyAxis(data.omega, unit)
    palette = Palette(data.points, p_name, color_by)
    if isinstance(data, FrozenFRF) and data.response.ndim > 2:
        result, _ = bode_matrix(ax, data.matrices, "G", axis, palette, _radius(data, sigmas), sigmas)
        return result
    parts = {"G": data} if isinstance(data, FrozenFRF) else {"N_G": data.numerator, "D_G": data.denominator}
    result, axes = panels(ax, (2, len(parts)), (4.5 + 2.7 * len(parts), 5.4))
    axis.prepare(axes, len(parts))
    if len(axes) == 1 and isinstance(data, CoprimeFactorPair):
        with np.errstate(divide="ignore", invalid="ignore"):
            palette.curves(axes[0], axis.x, decibels(data.numerator.response / data.denominator.response))
        axes[0].set_ylabel("|N_G / D_G| (dB)")
    else:
        for i, (name, frf) in enumerate(parts.items()):
            radius = _radius(frf, sigmas)
            _magnitude(axes[i], frf.response, name, axis, palette, radius, sigmas)
            if radius is not None:
                legend(axes[i])
            if len(axes) > 1:
                lower = axes[len(parts) + i]
                _phase(lower, frf.response, degrees(frf.response), axis, palette, radius)
                lower.set_ylabel(f"Phase of {name} (deg)")
    palette.bar(axes)
    return result


def bode_matrix(
    ax: Panels | None,
    matrices: Complex,
    name: str,
    axis: FrequencyAxis,
    palette: Palette,
    radius: Real | None = None,
    sigmas: float = 0.0,
) -> tuple[Any, list[Axes]]:
    """The magnitude of each entry above its phase, with bands for disks of a `radius` of `sigmas` std."""
    rows, columns = matrices.shape[1:3]
    result, axes = entry_panels(ax, (2 * rows, columns), height=1.4)
    axis.prepare(axes, columns)
    palette.bar(axes)
    if len(axes) == 1:
        gain_panel(axes[0], matrices, name, axis, palette)
        return result, axes
    for i, j in np.ndindex(rows, columns):
        upper = axes[2 * i * columns + j]
        lower = axes[(2 * i + 1) * columns + j]
        entry = matrices[:, i, j]
        disks = None if radius is None else radius[:, i, j]
        _magnitude(upper, entry, f"{name}[{i}, {j}]", axis, palette, disks, sigmas)
        lower.set_ylabel("Phase (deg)")
        if not entry.any():
            upper.text(0.5, 0.5, "zero", transform=upper.transAxes, ha="center", va="center", color="0.4")
            upper.set_yticks([])
            lower.set_yticks([])
            continue
        for neighbour in range(columns):  # One scale for a whole row shows how strong the coupling is.
            frame(upper, decibels(matrices[:, i, neighbour]), above=3.0)
        # Where noise keeps a phase from being unwrapped, a negative gain would lie on the seam at ±180°.
        lowest_lines = entry[:, : entry.shape[1] // 10 + 1]
        phase = degrees(-entry) - 180 if np.median(lowest_lines.real) < 0 else degrees(entry)
        _phase(lower, entry, phase, axis, palette, disks)
    legend(axes[0])
    return result, axes


def _radius(frf: FrozenFRF, sigmas: float) -> Real | None:
    return sigmas * frf.std if frf.std is not None and sigmas else None


def _magnitude(
    ax: Axes,
    response: Complex,
    name: str,
    axis: FrequencyAxis,
    palette: Palette,
    radius: Real | None,
    sigmas: float,
) -> None:
    size = np.abs(response)
    palette.curves(ax, axis.x, decibels(size))
    ax.set_ylabel(f"|{name}| (dB)")
    frame(ax, decibels(size), above=3.0)
    if radius is not None:
        # A disk that holds the origin has no lower edge in dB, so its band runs off the panel.
        lower = decibels(np.maximum(size - radius, 1e-9 * size))
        upper = decibels(size + radius)
        for low, high, color in zip(lower, upper, palette.colors, strict=True):
            ax.fill_between(axis.x, low, high, color=color, alpha=0.2, linewidth=0, label=f"± {sigmas:g} std")


def _phase(
    ax: Axes, response: Complex, phase: Real, axis: FrequencyAxis, palette: Palette, radius: Real | None
) -> None:
    palette.curves(ax, axis.x, phase)
    if radius is not None:
        # Seen from the origin, a disk covers ±arcsin(radius / distance), or all angles if it holds the origin.
        share = radius / np.maximum(np.abs(response), 1e-300)
        spread = np.where(share < 1, np.degrees(np.arcsin(np.minimum(share, 1))), 180.0)
        for centre, half, color in zip(phase, spread, palette.colors, strict=True):
            ax.fill_between(axis.x, centre - half, centre + half, color=color, alpha=0.2, linewidth=0)
    phase_ticks(ax)
