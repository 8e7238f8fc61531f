"""Running a controller one sample at a time."""

from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Flags, Real
from lpvctrl.controller.running.arguments import Limits, actuator_limits, vector
from lpvctrl.controller.running.feeding import Memory
from lpvctrl.controller.running.law import ControlLaw, State, require_discrete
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
        """Return to rest: all states zero, and the limits that the runtime was made with."""
        self._last = self._law.at_rest()
        self._limits = self._law.limits
        #: The state and the error from which the last call computed its sample, if that call was `step`.
        self._stepped: tuple[State, Real] | None = None
        #: The state of the feedforward's filters once they have read a sample, and their last outputs.
        self._memory: Memory | None = None
        self._terms: Real | None = None
        self.faults = 0

    def step(self, e: ArrayLike, p: ArrayLike | None = None, r: ArrayLike | None = None) -> Any:
        """Advance one sample and return u: a float for a single loop, else an array of shape ``(n_u,)``.

        A sample whose `e`, `p` or `r` is not finite, or that would overflow, is skipped: the state stays, the
        last u is returned again and `faults` goes up.

        Parameters
        ----------
        e : float or array_like of shape (n_y,)
            The error r − y.
        p : float or array_like of shape (n_p,)
            The operating point. A controller without scheduling ignores it.
        r : float or array_like of shape (n_r,)
            Only with a feedforward: the reference, or the measured disturbance, `preview` samples from now. The
            first value after a reset counts as having been there for ever.
        """
        error = vector(e, self._law.n_y, "e", "errors")
        before = self._last.state
        point = self._law.point(p)
        self._feed(self._signal(r))
        self._last = self._law(before, error, point, self._limits, self._terms)
        self._stepped = None if self._last.fault else (before, error)
        self.faults += self._last.fault
        return self._public(self._last.u)

    def track(self, u: ArrayLike, e: ArrayLike, p: ArrayLike | None = None, r: ArrayLike | None = None) -> None:
        """Say that something else drives the actuator with `u`. The next `step` goes on from there.

        Call it in place of `step`, once or at every sample, for a bumpless start. Or call it right after `step`
        with the same `e` and `r`, to report the u that was really applied; the filters then keep their history.

        Parameters
        ----------
        u : float or array_like of shape (n_u,)
        e, p, r
            As for `step`. A sample that is not finite is skipped in the same way.
        """
        law = self._law
        applied = vector(u, law.n_u, "u", "inputs")
        error = vector(e, law.n_y, "e", "errors")
        point = law.point(p)
        signal = self._signal(r)
        same_signal = signal is None or (self._memory is not None and np.array_equal(self._memory.signal, signal))
        before = None
        if self._stepped is not None and np.array_equal(self._stepped[1], error) and same_signal:
            if np.array_equal(applied, self._last.u):
                return
            before = self._stepped[0]
        else:
            self._feed(signal)
        self._last = law.track(self._last.state, before, applied, error, point, self._limits, self._terms)
        self._stepped = None
        self.faults += self._last.fault

    def set_limits(self, limits: Limits) -> None:
        """Change the limits from the next sample on, until the next `reset`.

        They are given as for `LPVController.runtime`, but the lowest may equal the highest.
        """
        changed = actuator_limits(limits, self._law.n_u, running=True)
        if self._law.corrects and not self._law.limited:
            self._law.anti_windup.require_sound()
        self._limits = changed

    @property
    def state(self) -> Real:
        """A copy of the states of `LPVController.frozen` and `LPVController.lfr`."""
        return self._last.state.x[: self._law.controller.param.order].copy()

    @property
    def saturated(self) -> Any:
        """Whether the last u was cut off at a limit: a bool for a single loop, else one for each actuator."""
        return self._public(self._last.saturated)

    @property
    def clamped(self) -> bool:
        """Whether the last p was moved into the design range."""
        return self._last.clamped

    def _signal(self, r: ArrayLike | None) -> Real | None:
        feeder = self._law.feeder
        if feeder is None and r is not None:
            raise DataError("r is for a feedforward, and this runtime has none. Pass feedforward= to runtime().")
        if feeder is None:
            return None
        if r is None:
            feedforward = feeder.feedforward
            raise DataError(
                f"The feedforward needs r, the {feedforward.signal} {feedforward.preview} sample(s) from now. "
                "Pass it after e and p."
            )
        return vector(r, feeder.channels, "r", "channels")

    def _feed(self, signal: Real | None) -> None:
        if self._law.feeder is not None and signal is not None:
            self._memory, self._terms = self._law.feeder.advance(self._memory, signal)

    def _public(self, values: Real | Flags) -> Any:
        return values.item() if self._law.is_single_loop else values.copy()

    def __repr__(self) -> str:
        law = self._law
        pairs = ", ".join(f"({low:g}, {high:g})" for low, high in zip(*self._limits, strict=True))
        return f"Runtime(dt={law.dt:g}, limits={pairs if law.n_u == 1 else f'[{pairs}]'}, faults={self.faults})"
