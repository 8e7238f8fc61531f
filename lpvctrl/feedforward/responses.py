"""The frequencies and the time span on which a loop is followed through the moves of a task."""

import math
from typing import final

import numpy as np

from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import Complex, Index
from lpvctrl.feedforward.driven import Driven
from lpvctrl.feedforward.task import FeedforwardTask
from lpvctrl.feedforward.transform import Transform

#: A step response has settled once it stays within this share of its peak, and may take this many samples.
_SETTLED = 2e-3
_LONGEST = 2**15

#: A continuous loop is sampled this many times in the time 1/bandwidth.
_SAMPLES = 50

#: The bandwidth is where the sensitivity rises through this.
_HALF_POWER = math.sqrt(0.5)

#: Frequencies within this factor of each other share a band.
_BAND = 1.005


@final
class Responses:
    """The estimated loop on the moves of a task.

    Attributes
    ----------
    bandwidth : float
        That of the feedback loop in rad/s, or the middle of the band if the controller does next to nothing.
    settling : int
        The samples that the loop takes to settle; `settles` is False if that is only the most that are followed.
    moves : ndarray, shape (moves, channels, n)
        The records, after `preview` samples of rest.
    whole : Driven
        The loop at all frequencies of the `transform`, for signals in time.
    banded : Driven
        The loop at far fewer, with the energy that the moves have round each. It serves for sums of squares.
    """

    def __init__(self, task: FeedforwardTask, envelope: Envelope, feedback: Feedback) -> None:
        self.task = task
        self._envelope = envelope
        self._feedback = feedback
        self.bandwidth = _bandwidth(Loop(envelope.on_lines, feedback))
        self.interval = envelope.dt or self._continuous_interval()
        self.settling = self._settling()
        self.settles = self.settling < _LONGEST
        records = task.moves
        if records is None:
            records = task.in_turn(np.ones(self.settling))
        self.samples = records.shape[-1]
        self.moves = np.pad(records, [(0, 0), (0, 0), (task.preview, 0)])
        length = self.moves.shape[-1] + self.settling
        self.transform = Transform.of(length, self.settling, self.interval, envelope.dt)
        spectra = self.transform.spectrum(self.moves)
        self.whole = Driven(self.transform.omega, spectra, task, envelope, feedback)
        middles, pooled = _banded(spectra)
        self.banded = Driven(self.transform.omega[middles], pooled, task, envelope, feedback)

    def _continuous_interval(self) -> float:
        fastest = self.bandwidth
        if self.task.target is not None and len(self.task.target.a):
            fastest = max(fastest, np.abs(self.task.target.poles).min())
        return 1 / (_SAMPLES * fastest)

    def _settling(self) -> int:
        """Follow the step responses over longer and longer times, until they rest in the last half of it."""
        length = _LONGEST // 2**8
        while length <= _LONGEST:
            transform = Transform(length, 2 * length, self.interval, self._envelope.dt)
            step = transform.spectrum(np.ones(1))
            steps = np.eye(self.task.channels)[..., None] * step
            loop = Driven(transform.omega, steps, self.task, self._envelope, self._feedback)
            last = 0
            for row in range(len(self._envelope.points)):
                unaided = loop.unaided(row)
                for spectra in (unaided.output, unaided.effort, loop.to_output[:, :, row] * step, loop.wanted):
                    signals = transform.signal(spectra)
                    moving = np.abs(signals - signals[..., -1:]) > _SETTLED * np.abs(signals).max()
                    last = max(last, int(np.nonzero(moving)[-1].max(initial=0)))
            if last < length // 2:
                return max(2 * last, length // 2)
            length *= 2
        return _LONGEST


def _banded(spectra: Complex) -> tuple[Index, Complex]:
    """The middle of each band, and spectra there with the same sums of products as the band has."""
    count = spectra.shape[-1]
    starts = np.unique(np.geomspace(1, count, math.ceil(math.log(count, _BAND))).astype(int)) - 1
    products = np.add.reduceat(np.einsum("miw,mjw->wij", spectra, spectra.conj()), starts)
    energies, directions = np.linalg.eigh(products)
    middles = (starts + np.append(starts[1:], count) - 1) // 2
    return middles, (directions * np.sqrt(energies.clip(0))[:, None]).T


def _bandwidth(loop: Loop) -> float:
    acting = loop.omega[(loop.sensitivity < _HALF_POWER).any(axis=0)]
    if not acting.size:
        return math.sqrt(loop.omega[0] * loop.omega[-1])
    idle = loop.omega[(loop.sensitivity >= _HALF_POWER).all(axis=0) & (loop.omega > acting[0])]
    return float(idle[0] if idle.size else acting[-1])
