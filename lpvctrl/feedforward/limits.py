"""The limits on effort and overshoot, as linear inequalities on the samples that have passed them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.controller.feedforward import Filters
from lpvctrl.feedforward.responses import Responses

#: The limits are met to this share.
_ACCURACY = 1e-4

#: The design stays this share inside a limit, for what lies between the samples of a continuous loop.
_ROOM = 5e-4

#: The most samples of one signal that a round adds.
_ADDED = 8


@final
class Side(NamedTuple):
    """One side of a channel of u or of y during one move. Its level is gain·signal − offset."""

    is_effort: bool
    move: int
    channel: int
    gain: float
    offset: float

    def level(self, output: Real, effort: Real) -> Real:
        """The level at each sample of these signals."""
        return self.gain * (effort if self.is_effort else output)[self.move, self.channel] - self.offset


def ends(responses: Responses) -> Iterator[Side]:
    """The ends towards which the references move. The level is how far y lies beyond, as a share of the way."""
    moves = responses.moves
    for move, channel in itertools.product(range(len(moves)), np.flatnonzero(responses.task.counted).tolist()):
        record = np.append(0.0, moves[move, channel])
        for sign in (1, -1):
            if np.any(sign * np.diff(record) > 0):
                gain = float(sign / np.ptp(record))
                yield Side(False, move, channel, gain, (gain * record).max())


@final
class MoveLimits:
    """The limits of a task on the coefficients θ of the `filters` at each operating point.

    Attributes
    ----------
    rows : list of ndarray
        For each point, the inequalities rows·[θ; 1] ≤ 0 that have been needed so far.
    """

    def __init__(self, responses: Responses, filters: Filters) -> None:
        task = responses.task
        self._responses = responses
        self._taps = responses.whole.taps(filters)
        self._shape = task.plant.ninputs, task.channels, len(filters.names)
        self.rows: list[Real] = [np.zeros((0, np.prod(self._shape) + 1)) for _ in task.plant.points]
        self._sides: list[tuple[Side, float]] = []
        if task.effort is not None:
            limits = task.effort.tolist()
            for move, channel, sign in itertools.product(range(len(responses.moves)), range(len(limits)), (1, -1)):
                self._sides.append((Side(True, move, channel, sign / limits[channel], 0), 1))
        if task.overshoot is not None:
            self._sides += [(side, task.overshoot) for side in ends(responses)]

    def add_passed(self, point: int, theta: Real) -> bool:
        """Add a row for the top of each excursion beyond a limit, and say whether there was any."""
        if not self._sides:
            return False
        transform = self._responses.transform
        signals = self._responses.whole.aided(theta.reshape(self._shape) @ self._taps, point)
        output = transform.signal(signals.output)
        effort = transform.signal(signals.effort)
        added = []
        for side, limit in self._sides:
            excess = side.level(output, effort) - max(limit * (1 - _ROOM) - _ACCURACY, 0.0)
            is_top = (excess > _ACCURACY) & (excess >= np.roll(excess, 1)) & (excess >= np.roll(excess, -1))
            for sample in np.flatnonzero(is_top)[np.argsort(-excess[is_top])[:_ADDED]]:
                slopes = self._slopes(side, point, transform.sampler(sample))
                added.append(np.append(slopes, excess[sample] - slopes @ theta))
        self.rows[point] = np.vstack([self.rows[point], *added])
        return bool(added)

    def _slopes(self, side: Side, point: int, sampler: Complex) -> Real:
        """The derivative by θ of the level at the sample that the `sampler` picks."""
        loop = self._responses.whole
        response = (loop.to_effort if side.is_effort else loop.to_output)[side.channel, :, point]
        spectra = response[:, None] * loop.spectra[side.move] * sampler
        return np.asarray(side.gain * (spectra @ self._taps.T).real.ravel())
