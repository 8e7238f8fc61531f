"""A controller and its factors."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lpvctrl.common import checks, lti, stacks
from lpvctrl.common.checks import Complex, Real, frequency_grid, operating_points
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.plot.bode_diagram import bode_matrix
from lpvctrl.plot.canvas import Panels, legend, legend_note, panels, refusal
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, degrees, frame, phase_ticks
from lpvctrl.plot.verdict import AnyDesign, Verdict, result_of
from lpvctrl.synthesis.result import SynthesisResult


def controller(
    source: AnyDesign | LPVController,
    points: ArrayLike | None = None,
    *,
    omega: ArrayLike | None = None,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """Magnitude and phase of the frozen controller K, and the magnitudes of N_K and D_K.

    With several inputs or outputs it draws the magnitude and phase of each entry of K.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or LPVController
    points : array_like, shape (n,) or (n, n_p), optional
        By default those of the design, or a grid over the controller's `p_range`.
    omega : array_like, optional
        Frequencies in rad/s. By default the band of the data, or one round the controller's poles and zeros.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is |K|, or its singular values.

    Returns
    -------
    ndarray of Axes, shape (2, 2)
        |K| and |N_K| above the phase of K and |D_K|. For a matrix, shape ``(2 n_u, n_y)``.
    """
    source = result_of(source)
    if not isinstance(source, SynthesisResult | LPVController):
        remedy = "For python-control systems use plot.bode(FrozenFRF.from_systems(...))."
        raise refusal("controller", source, "a design or an LPVController", remedy)
    law = source.controller if isinstance(source, SynthesisResult) else source
    measured = source.analysis.omega if isinstance(source, SynthesisResult) else None
    where = operating_points(points) if points is not None else default_points(source)
    if points is None and not law.is_scheduled:
        where = where[:1]
    lines = _lines(law, where, measured) if omega is None else frequency_grid(omega, law.dt)[0]
    axis = FrequencyAxis(lines, unit)
    palette = Palette(where, p_name, color_by)
    n_k, d_k = law.factors(lines, where)
    if law.param.shape == (1, 1):
        result, axes = _with_factors(ax, n_k, d_k, axis, palette)
    else:
        gain = stacks.product(np.moveaxis(n_k, 0, 2), stacks.inverse(np.moveaxis(d_k, 0, 2)))
        gain = np.moveaxis(gain, 2, 0) * law.param.pattern[..., None]
        result, axes = bode_matrix(ax, gain, "K", axis, palette)
    if isinstance(source, SynthesisResult):
        verdict = Verdict.of(source)
        # The certificate need not cover points that the user chose, but an alarm holds for them too.
        if points is None or verdict.alarm:
            verdict.write(axes)
    return result


def _with_factors(
    ax: Panels | None, n_k: Complex, d_k: Complex, axis: FrequencyAxis, palette: Palette
) -> tuple[Any, list[Axes]]:
    """The four panels of a single loop."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = n_k / d_k
    result, axes = panels(ax, (2, 2), (9.6, 5.6))
    axis.prepare(axes, 2)
    curves = {
        "|K| (dB)": decibels(gain),
        "|N_K| (dB)": decibels(n_k),
        "Phase of K (deg)": degrees(gain),
        "|D_K| (dB)": decibels(d_k),
    }
    for panel, (name, values) in zip(axes, curves.items(), strict=False):
        palette.curves(panel, axis.x, values)
        panel.set_ylabel(name)
        if name.endswith("(dB)"):
            frame(panel, values)
        else:
            phase_ticks(panel)
    if len(gain) > 1 and np.allclose(gain, gain[0], rtol=0.01, atol=0):
        legend_note(axes[0], "the same at all points, within 1 %")
        legend(axes[0])
    palette.bar(axes)
    return result, axes


def default_points(source: Any) -> Real:
    """The operating points of a design, or a grid over a controller's range; one point for a fixed one."""
    if isinstance(source, SynthesisResult):
        return source.analysis.points
    if isinstance(source, LPVController) and source.p_range is not None:
        count = {1: 9, 2: 3}.get(len(source.p_range), 2)  # More variables get fewer values each.
        grids = (np.unique(np.linspace(low, high, count)) for low, high in source.p_range)
        return np.array(list(itertools.product(*grids)))
    if isinstance(source, LPVController) and source.is_scheduled:
        raise DataError("The controller is scheduled but has no p_range. Pass the operating points as points=.")
    return np.zeros((1, 1))


def _lines(law: LPVController, points: Real, measured: Real | None) -> Real:
    """A logarithmic grid that holds the frequency of every resonance and notch of the controller."""
    frozen = [law.frozen(point) for point in points]
    zeros = [k[i, j].zeros() for k in frozen for i, j in np.argwhere(law.param.pattern).tolist()]
    roots = lti.s_plane(np.concatenate([k.poles() for k in frozen] + zeros), law.dt)
    roots = roots[np.isfinite(roots)]
    top = checks.nyquist(law.dt)
    # Rounding moves an integrator a little off zero, and that is no corner.
    fastest = 1 / law.dt if law.dt else np.abs(roots).max(initial=0.0)
    corners = np.abs(roots[np.abs(roots) > 1e-7 * fastest])
    if measured is not None and np.count_nonzero(measured) > 1:
        low, high = measured[measured > 0][[0, -1]]
    elif law.dt:
        low = min(corners.min(initial=top) / 20, top / 1000)
        high = top
    else:
        low, high = (corners.min() / 20, corners.max() * 20) if corners.size else (0.01, 100.0)
    resonances = np.abs(roots.imag)
    return np.union1d(np.geomspace(low, high, 600), resonances[(resonances > low) & (resonances < high)])
