"""Running a controller one sample at a time."""

from typing import Any, final

from numpy.typing import ArrayLike

from lpvctrl.common.checks import Flags, Real
from lpvctrl.controller.running.arguments import real_values
from lpvctrl.controller.running.law import ControlLaw, require_discrete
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
        self._last = self._law.at_rest()
        self.faults = 0

    def step(self, e: ArrayLike, p: ArrayLike | None = None) -> Any:
        """Advance one sample and return u: a float for a single loop, else an array of shape ``(n_u,)``.

        A sample whose `e` or `p` is not finite, or that would overflow, is skipped: the state stays, the last
        u is returned again and `faults` goes up.

        Parameters
        ----------
        e : float or array_like of shape (n_y,)
            The error r − y.
        p : float or array_like of shape (n_p,)
            The operating point. A controller without scheduling ignores it.
        """
        law, error = self._law, real_values(e, "e")
        if error.size != law.n_y or error.size != max(error.shape, default=1):
            wanted = "one number" if law.n_y == 1 else f"a vector of {law.n_y} errors"
            raise DataError(f"e must be {wanted}; got shape {error.shape}. Call step once a sample.")
        self._last = law(self._last.state, error.reshape(-1), law.point(p))
        self.faults += self._last.fault
        return self._public(self._last.u)

    @property
    def state(self) -> Real:
        """A copy of the states of `LPVController.lfr`."""
        return self._last.state[: self._law.order].copy()

    @property
    def saturated(self) -> Any:
        """Whether the last u was cut off at a limit: a bool for a single loop, else one for each actuator."""
        return self._public(self._last.saturated)

    @property
    def clamped(self) -> bool:
        """Whether the last p was moved into the design range."""
        return self._last.clamped

    def _public(self, values: Real | Flags) -> Any:
        return values.item() if self._law.structure.is_single_loop else values.copy()

    def __repr__(self) -> str:
        law = self._law
        pairs = ", ".join(f"({low:g}, {high:g})" for low, high in zip(law.low, law.high, strict=True))
        return f"Runtime(dt={law.dt:g}, limits={pairs if law.n_u == 1 else f'[{pairs}]'}, faults={self.faults})"
