"""The loop's signals during the moves, as affine functions of the feedforward's coefficients.

The signal s asks for the output v: v = s for a reference, and v = −G_d s for a disturbance. With u = K e + F s,

    e = S v − SG F s,    u = KS v + S_in F s,    and the plant's own output is G u = v − e.

An array of *columns* has one entry on its first axis for each coefficient of F, and a last one for the loop
without a feedforward. Its other axes are the move, the output or actuator, and time or frequency.
"""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.closed import factor
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common import lti, stacks
from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.controller.feedforward import Filters
from lpvctrl.estimator.disks import safe_radius
from lpvctrl.feedforward.task import Task
from lpvctrl.feedforward.transform import Transform

#: A step response has settled once it stays within this share of its peak, and may take this many samples.
_SETTLED = 2e-3
_LONGEST = 2**15

#: A continuous loop is sampled this many times in the time 1/bandwidth.
_SAMPLES = 50

#: A plant that is known to within this share counts as known exactly.
_KNOWN = 0.003

#: The bandwidth is where the sensitivity rises through this.
_HALF_POWER = math.sqrt(0.5)


@final
@dataclass(frozen=True, eq=False)
class Blocks:
    """The closed loop on some frequencies: stacks of shape ``(rows, columns, n, n_omega)``.

    `asked` is the response from the signal to v. `unaided` and `unaided_effort` are those to e and u with F = 0.
    """

    loop: Loop
    asked: Complex
    unaided: Complex
    unaided_effort: Complex

    @classmethod
    def at(cls, omega: Real, task: Task, envelope: Envelope, feedback: Feedback) -> "Blocks":
        loop = Loop(envelope.at(omega), feedback)
        sensitivity = loop.part(1, 1)
        disturbance = task.disturbance(omega)
        asked: Complex
        if disturbance is None:
            asked = np.zeros_like(sensitivity) + stacks.identity(task.channels, sensitivity)
        else:
            asked = -disturbance.centre
        return cls(loop, asked, stacks.product(sensitivity, asked), stacks.product(loop.part(0, 1), asked))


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
    """

    def __init__(self, task: Task, envelope: Envelope, feedback: Feedback) -> None:
        self.task = task
        self._envelope = envelope
        self._feedback = feedback
        self.bandwidth = _bandwidth(Loop(envelope.on_lines, feedback))
        self.interval = envelope.dt or self._continuous_interval()
        self.settling = self._settling()
        self.settles = self.settling < _LONGEST
        records = task.moves
        if records is None:
            records = np.eye(task.channels)[..., None] * np.ones(self.settling)
        self.samples = records.shape[-1]
        self.moves = np.pad(records, [(0, 0), (0, 0), (task.preview, 0)])
        length = self.moves.shape[-1] + self.settling
        self.transform = Transform.of(length, self.settling, self.interval, envelope.dt)
        self._spectra = self.transform.spectrum(self.moves)
        self._blocks = Blocks.at(self.transform.omega, task, envelope, feedback)
        self._disturbance = task.disturbance(self.transform.omega)
        self.wanted = self._driven(task.wanted(self.transform.omega))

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
            blocks = Blocks.at(transform.omega, self.task, self._envelope, self._feedback)
            step = transform.spectrum(np.ones(1))
            wanted = self.task.wanted(transform.omega)[:, :, None]
            unsettled = np.zeros(length, dtype=bool)
            for response in (blocks.unaided, blocks.unaided_effort, blocks.loop.part(1, 0), wanted):
                signals = transform.signal(response * step)
                peak = np.abs(signals).max(axis=(0, 1, 3), keepdims=True)
                unsettled |= (np.abs(signals - signals[..., -1:]) > _SETTLED * peak).any(axis=(0, 1, 2))
            if not unsettled[length // 2 :].any():
                return max(2 * int(np.flatnonzero(unsettled).max(initial=0)), length // 2)
            length *= 2
        return _LONGEST

    def _driven(self, response: Complex) -> Complex:
        """The spectra of the outputs of a `response` of shape ``(rows, channels, n_omega)`` to the moves."""
        return np.asarray(np.einsum("ijw,mjw->miw", response, self._spectra))

    def columns(self, filters: Filters, row: int) -> tuple[Complex, Complex]:
        """The columns of the spectra of e and of u at one operating point."""
        blocks = self._blocks
        x = lti.contour(self.transform.omega, filters.dt)
        taps = filters.bank(x) * x**filters.preview
        process = blocks.loop.part(1, 0)[:, :, row]
        complement = blocks.loop.part(0, 0)[:, :, row]
        input_sensitivity = stacks.identity(len(complement), complement) - complement
        found = []
        for response, unaided in ((-process, blocks.unaided), (input_sensitivity, blocks.unaided_effort)):
            each = np.einsum("iaw,mjw,kw->ajkmiw", response, self._spectra, taps)
            last = self._driven(unaided[:, :, row])
            found.append(np.concatenate([each.reshape(-1, *last.shape), last[None]]))
        return found[0], found[1]

    def output(self, error: Complex) -> Complex:
        """The columns of y from those of e."""
        output = -error
        if self.task.signal == "reference":
            output[-1] += self._spectra
        return output

    def trust(self, row: int) -> Real:
        """A weight of at most 1 for each frequency at one operating point.

        A move has most of its energy at low frequencies, where the lines are few or missing. So below the
        bandwidth each frequency counts in inverse proportion to the plant's uncertainty there.
        """
        samples = self._blocks.loop.samples
        share = np.hypot(samples.uncertainty[row], _KNOWN)
        below = samples.omega < self.bandwidth
        return np.where(below, share[below].min(initial=1.0) / share, 1.0)

    def doubts(self, row: int, *, safe: bool) -> tuple[Real, Real, Real]:
        """How far the true plant may move each output, for a unit of each u, of each v − e, and of each s.

        To first order δy = X_D (δN_G u − δD_G (v − e)) + S δG_d s. The radii are one standard deviation or, if
        `safe`, those that hold the truth, with what the loop feeds back of them. Each has shape
        ``(n_y, signals, n_omega)``.
        """
        loop = self._blocks.loop
        combine = safe_radius if safe else np.hypot
        radius = combine(loop.samples.error, loop.samples.noise)
        plant = stacks.product(loop.x_size[factor(1, loop.shape)], radius)[:, :, row]
        path = np.zeros((loop.shape[0], self.task.channels, len(loop.omega)))
        if self._disturbance is not None:
            disks = self._disturbance
            path = stacks.product(np.abs(loop.part(1, 1)), disks.plain(combine(disks.error, disks.noise)))[
                :, :, row
            ]
        left = np.maximum(1 - loop.spread(radius)[row], TINY) if safe else 1.0
        return plant[:, factor(0, loop.shape)] / left, plant[:, factor(1, loop.shape)] / left, path / left

    def doubted(self, error: Complex, effort: Complex, row: int) -> tuple[Complex, Complex, Complex]:
        """The columns of the three signals on which the `doubts` act."""
        own_output = -error
        own_output[-1] += self._driven(self._blocks.asked[:, :, row])
        signal = np.zeros((len(error), *self._spectra.shape), dtype=complex)
        signal[-1] = self._spectra
        return effort, own_output, signal


def _bandwidth(loop: Loop) -> float:
    acting = loop.omega[(loop.sensitivity < _HALF_POWER).any(axis=0)]
    if not acting.size:
        return math.sqrt(loop.omega[0] * loop.omega[-1])
    idle = loop.omega[(loop.sensitivity >= _HALF_POWER).all(axis=0) & (loop.omega > acting[0])]
    return float(idle[0] if idle.size else acting[-1])
