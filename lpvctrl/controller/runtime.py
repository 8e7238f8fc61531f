"""Running a controller one sample at a time."""

from typing import final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real
from lpvctrl.controller.arguments import real_values
from lpvctrl.controller.law import ControlLaw, Step, require_discrete
from lpvctrl.errors import DataError


@final
class Runtime:
    """A discrete controller with its state. It comes from `LPVController.runtime`.

    Attributes
    ----------
    faults : int
        The number of samples skipped since the last reset. A supervisor should watch it: while samples are
        skipped, the loop is open.
    """

    def __init__(self, law: ControlLaw) -> None:
        require_discrete(law.controller, "A runtime")
        self._law = law
        self.reset()

    def reset(self) -> None:
        """Return to rest: all states zero."""
        self._last = Step(np.zeros(self._law.n_states), 0.0)
        self.faults = 0

    def step(self, e: float, p: ArrayLike | None = None) -> float:
        """Advance one sample and return u.

        A sample whose `e` or `p` is not finite, or that would overflow, is skipped: the state stays, the last
        u is returned again and `faults` goes up.

        Parameters
        ----------
        e : float
            The error r − y.
        p : float or array_like of shape (n_p,)
            The operating point. A controller without scheduling ignores it.
        """
        error = real_values(e, "e")
        if error.size != 1:
            raise DataError(f"e must be one number; got shape {error.shape}. Call step once a sample.")
        self._last = self._law(self._last.state, error.item(), self._law.point(p))
        self.faults += self._last.fault
        return self._last.u

    @property
    def state(self) -> Real:
        """A copy of the states of `LPVController.lfr`."""
        return self._last.state[: len(self._law.parts.a)].copy()

    @property
    def saturated(self) -> bool:
        """Whether the last u was cut off at a limit."""
        return self._last.saturated

    @property
    def clamped(self) -> bool:
        """Whether the last p was moved into the design range."""
        return self._last.clamped

    def __repr__(self) -> str:
        law = self._law
        return f"Runtime(dt={law.dt:g}, limits=({law.low:g}, {law.high:g}), faults={self.faults})"
