"""Step responses on the estimate of the plant, which need no model."""

from typing import Any

import numpy as np

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.classical.steps import settling_instants, step_response
from lpvctrl.common.checks import Complex, Real
from lpvctrl.plot.canvas import GUIDE
from lpvctrl.plot.colors import Palette
from lpvctrl.specs.blocks import FORMS

#: What each block gives out, and what steps.
_SIGNALS = {"T": ("y", "r"), "KS": ("u", "r"), "SG": ("y", "load")}


def _responses(analysis: Analysis, block: str) -> Complex:
    return analysis.loop.block(FORMS[block])[:, :, analysis.stable]


def instants(analysis: Analysis, block: str) -> Real:
    """The instants in which the stable loops settle."""
    return settling_instants(analysis.loop.omega, _responses(analysis, block), analysis.dt)


def draw_steps(axes: Any, analysis: Analysis, block: str, palette: Palette, t: Real) -> None:
    """The stable loops, on `axes` with a row for each output of the block and a column for each input."""
    rows, columns = axes.shape
    y = np.full((rows, columns, len(analysis.points), len(t)), np.nan)
    y[:, :, analysis.stable] = step_response(analysis.loop.omega, _responses(analysis, block), analysis.dt, t)
    output, source = _SIGNALS[block]
    for (i, j), ax in np.ndenumerate(axes):
        palette.curves(ax, t, y[i, j], marker="")
        ax.axhline(float(block == "T" and i == j), **GUIDE)
        label = f"{output} after a unit step in {source}"
        ax.set_ylabel(label if axes.size == 1 else f"{output}[{i}], step in {source}[{j}]")
        ax.set(xlim=(0, t[-1]), xlabel="Time (s)" if i == rows - 1 else "")
