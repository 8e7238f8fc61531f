"""A feedforward sample by sample. Its filters do not depend on p, so they advance apart from the control law."""

from typing import NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.feedforward import Feedforward


@final
class Memory(NamedTuple):
    """The last value of the signal, and for each of its channels a row of the filters' states."""

    signal: Real
    x: Real


@final
class Feeder:
    """Runs a discrete `feedforward`. With `clamp`, p is held inside its range."""

    def __init__(self, feedforward: Feedforward, clamp: bool) -> None:
        self.feedforward = feedforward
        self.model = feedforward.filters.running
        self.channels = feedforward.shape[1]
        self.p_range = feedforward.p_range if clamp and feedforward.is_scheduled else None

    def resting(self, signal: Real) -> Memory:
        """The filters after a long time at this value of the signal."""
        return Memory(signal, np.zeros((self.channels, len(self.model.a))))

    def advance(self, memory: Memory | None, signal: Real) -> tuple[Memory | None, Real]:
        """The next memory, and the filters' outputs of shape ``(channels, k)``.

        Without a `memory` the signal has always had this value. One that is not finite changes no memory.
        """
        model = self.model
        last = memory or self.resting(signal)
        with np.errstate(all="ignore"):
            inputs = np.column_stack([signal - last.signal, signal])
            outputs = last.x @ model.c.T + inputs @ model.d.T
            x = last.x @ model.a.T + inputs @ model.b.T
        if not (np.isfinite(outputs).all() and np.isfinite(x).all()):
            return memory, np.full_like(outputs, np.nan)
        return Memory(signal, x), outputs

    def push(self, outputs: Real, p: Real) -> Real:
        """What the feedforward adds to u, from the filters' `outputs`; NaN if it cannot be known."""
        if self.feedforward.is_scheduled and not np.isfinite(p).all():
            return np.full(self.feedforward.shape[0], np.nan)
        return np.tensordot(self.feedforward.coefficients(self.inside(p)), outputs, 2)

    def inside(self, p: Real) -> Real:
        """The operating point that the feedforward uses."""
        return p if self.p_range is None else np.clip(p, *self.p_range.T)
