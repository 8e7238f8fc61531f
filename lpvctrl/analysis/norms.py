"""From a channel's values along a loop's grid to its norm."""

import numpy as np

from lpvctrl.analysis.grid import quadrature
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import Real
from lpvctrl.specs.channels import PerformanceChannel


def norms(channel: PerformanceChannel, loop: Loop, values: Real) -> Real:
    """The peak or the H2 norm of each row of `values`."""
    if channel.norm == 2:
        return np.asarray(np.sqrt(values**2 @ quadrature(loop.omega, loop.feedback.dt)))
    return np.asarray(values.max(axis=1))


def highest(channel: PerformanceChannel, loop: Loop, values: Real) -> tuple[int, int]:
    """The row with the largest norm, and the column of its peak or of its most power an octave."""
    row = int(norms(channel, loop, values).argmax())
    return row, int(np.argmax(values[row] ** 2 * loop.omega if channel.norm == 2 else values[row]))
