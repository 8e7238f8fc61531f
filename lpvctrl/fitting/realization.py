"""The state-space matrices of a fitted model, for each place at which p may act."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Real
from lpvctrl.fitting import delay
from lpvctrl.fitting.modal import Modal
from lpvctrl.fitting.output_states import OutputStates
from lpvctrl.fitting.placement import WherePActs


@final
@dataclass(frozen=True, eq=False)
class Realizations:
    """The modes and the delay in series. All places give the same frozen responses, with as many states.

    Attributes
    ----------
    delay_order : int
        The states that the delay takes in each signal.
    lowest : float
        The lowest frequency of the data.
    """

    modal: Modal
    delay_order: int
    lowest: float

    @cached_property
    def output_states(self) -> OutputStates:
        return OutputStates.of(self.modal, self.lowest)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        _, outputs, inputs = self.modal.coefficients.d.shape
        return outputs, inputs

    def possible(self, place: WherePActs) -> WherePActs:
        """The name of what `place` comes to in this model.

        The delay stands on the narrower side of the plant. So only a square plant with a delay has the choice
        between a gain before it and a gain after it.
        """
        outputs, inputs = self.shape
        if place == "output":
            return place
        if not self.delay_order or outputs < inputs:
            return "input"
        return "after delay" if inputs < outputs else place

    def matrices(self, point: Real, place: WherePActs) -> lti.Matrices:
        """The system at one point, in its own time base."""
        modes = self.output_states.modes(point) if place == "output" else self.modal.modes(point)
        modes = _from_w(modes, self.modal.dt)
        if not self.delay_order:
            return modes
        outputs, inputs = self.shape
        if outputs < inputs or self.possible(place) == "input":
            return modes.then(self._delay(point))
        return self._delay(point).then(modes)

    def _delay(self, point: Real) -> lti.Matrices:
        """The delay of each signal on the narrower side."""
        dt = self.modal.dt
        seconds = self.modal.at(point[None]).alpha[0, -1]
        if self.modal.delay_moves:
            single = delay.approximated(self.delay_order, seconds)
            single = lti.sampled(single, dt, "bilinear") if dt else single
        else:
            single = delay.shifted(self.delay_order, seconds, dt)
        signals = min(self.shape)
        return single.repeated(signals) if signals > 1 else single


def _from_w(modes: lti.Matrices, dt: float) -> lti.Matrices:
    """Modes in w = (2/dt)(z − 1)/(z + 1) as a system in z with the same C. Those in s are returned as they are."""
    if not dt:
        return modes
    identity = np.eye(len(modes.a))
    step = dt * np.linalg.inv(identity - modes.a * dt / 2)
    return lti.Matrices(identity + step @ modes.a, step @ modes.b, modes.c, modes.d, dt)
