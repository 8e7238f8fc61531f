"""What a feedforward does to the error and the effort."""

from typing import Any

import numpy as np

from lpvctrl.feedforward.result import FeedforwardDesign
from lpvctrl.plot.canvas import Panels, panels, refusal
from lpvctrl.plot.colors import Names, Palette


def feedforward(
    design: FeedforwardDesign, *, p_name: Names = None, color_by: int | None = None, ax: Panels | None = None
) -> Any:
    """The predicted error without and with a feedforward, and the control signal with it, against time.

    For MIMO the curves of all channels and moves share each panel.

    Parameters
    ----------
    design : FeedforwardDesign
    p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the error with the feedforward.

    Returns
    -------
    ndarray of Axes, shape (3,)
    """
    if not isinstance(design, FeedforwardDesign):
        raise refusal("feedforward", design, "a FeedforwardDesign", "Pass what design_feedforward returns.")
    result, axes = panels(ax, (3,), (7.6, 6.6))
    palette = Palette(design.points, p_name, color_by)
    after = f"RMS up to {design.after.max():.3g}, give or take {design.uncertainty.max():.2g}"
    error_before = design.error_before, "Error without\nfeedforward", f"RMS up to {design.before.max():.3g}"
    error_after = design.error_after, "Error with\nfeedforward", after
    effort = design.u, "u", f"|u| up to {design.effort.max():.3g}"
    shown = [error_before, error_after, effort] if len(axes) > 1 else [error_after]
    for panel, (signals, label, title) in zip(axes, shown, strict=True):
        for rows in np.moveaxis(signals.reshape(len(design.points), -1, len(design.t)), 1, 0):
            palette.curves(panel, design.t, rows)
        panel.set_ylabel(label)
        panel.set_title(title, loc="right", fontsize="small")
        panel.margins(x=0)
    axes[0].set_title("Predicted for frozen points", loc="left", fontsize="small")
    axes[-1].set_xlabel("Time (s)")
    palette.bar(axes)
    return result
