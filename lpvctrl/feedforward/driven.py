"""The spectra of a loop's signals, as affine functions of what a feedforward adds to u.

The signal s asks for the output v: v = s for a reference, and v = −G_d s for a disturbance. With u = K e + F s,

    e = S v − SG F s,    u = KS v + S_in F s,    and the plant's own output is G u = v − e.

Spectra have the shape ``(moves, channels, n_omega)``.
"""

from typing import NamedTuple, final

import numpy as np

from lpvctrl.analysis.closed import factor
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common import lti, stacks
from lpvctrl.common.checks import Complex, Real
from lpvctrl.controller.feedforward import Filters
from lpvctrl.estimator.disks import safe_radius
from lpvctrl.feedforward.task import FeedforwardTask

#: A plant that is known to within this share counts as known exactly.
_KNOWN = 0.003


@final
class Signals(NamedTuple):
    """The spectra of y, of how far it misses what is wanted, and of the three on which `Driven.doubts` act.

    Only the outputs that count are in `miss`.
    """

    output: Complex
    miss: Complex
    effort: Complex
    own_output: Complex
    signal: Complex


@final
class Driven:
    """The estimated loop at the frequencies `omega`, driven by a signal with these `spectra`.

    Attributes
    ----------
    to_output, to_effort : ndarray, shape (n_y or n_u, n_u, n, n_omega)
        SG and S_in: the responses of y and u to what the feedforward adds.
    """

    def __init__(
        self, omega: Real, spectra: Complex, task: FeedforwardTask, envelope: Envelope, feedback: Feedback
    ) -> None:
        self._task = task
        loop = Loop(envelope.at(omega), feedback)
        self._loop = loop
        self._disturbance = task.disturbance(omega)
        self.spectra = spectra
        self.wanted = _times(task.wanted(omega), spectra)
        self.to_output = loop.part(1, 0)
        self.to_effort = stacks.identity(loop.shape[1], self.to_output) - loop.part(0, 0)
        self._sensitivity = loop.part(1, 1)
        self._from_asked = loop.part(0, 1)

    def taps(self, filters: Filters) -> Complex:
        """The responses of the filters to the signal of the present instant, shape ``(k, n_omega)``."""
        x = lti.contour(self._loop.omega, filters.dt)
        return filters.bank(x) * x**filters.preview

    def unaided(self, row: int) -> Signals:
        """The signals at one operating point without a feedforward."""
        asked = self.spectra
        if self._disturbance is not None:
            asked = -_times(self._disturbance.centre[:, :, row], self.spectra)
        error = _times(self._sensitivity[:, :, row], asked)
        output = asked - error if self._disturbance is None else -error
        effort = _times(self._from_asked[:, :, row], asked)
        return Signals(output, (output - self.wanted)[:, self._task.counted], effort, asked - error, self.spectra)

    def added(self, response: Complex, row: int) -> Signals:
        """What a feedforward with this `response`, of shape ``(n_u, channels, n_omega)``, adds to the signals."""
        push = _times(response, self.spectra)
        output = _times(self.to_output[:, :, row], push)
        effort = _times(self.to_effort[:, :, row], push)
        return Signals(output, output[:, self._task.counted], effort, output, np.zeros_like(self.spectra))

    def aided(self, response: Complex, row: int) -> Signals:
        """The signals with that feedforward."""
        return Signals(*map(np.add, self.unaided(row), self.added(response, row)))

    def trust(self, row: int, bandwidth: float) -> Real:
        """A weight of at most 1 for each frequency at one operating point.

        A move has most of its energy at low frequencies, where the lines are few or missing. So below the
        `bandwidth` each frequency counts in inverse proportion to the plant's uncertainty there.
        """
        samples = self._loop.samples
        share = np.hypot(samples.uncertainty[row], _KNOWN)
        below = samples.omega < bandwidth
        return np.where(below, share[below].min(initial=1.0) / share, 1.0)

    def doubts(self, row: int, *, safe: bool) -> tuple[Real, Real, Real]:
        """How far the true plant may move each output that counts, for a unit of each u, v − e and s.

        To first order δy = X_D (δN_G u − δD_G (v − e)) + S δG_d s. The radii are one standard deviation or, if
        `safe`, those that hold the truth. Each has the shape ``(outputs, signals, n_omega)``.
        """
        loop = self._loop
        combine = safe_radius if safe else np.hypot
        radius = combine(loop.samples.error[:, :, row], loop.samples.noise[:, :, row])
        plant = stacks.product(loop.x_size[factor(1, loop.shape), :, row], radius)
        path = np.zeros((loop.shape[0], self._task.channels, len(loop.omega)))
        if self._disturbance is not None:
            disks = self._disturbance
            radius = disks.plain(combine(disks.error, disks.noise))[:, :, row]
            path = stacks.product(np.abs(self._sensitivity[:, :, row]), radius)
        counted = self._task.counted
        return plant[counted, factor(0, loop.shape)], plant[counted, factor(1, loop.shape)], path[counted]

    def reach(self, signals: Signals, row: int) -> float:
        """The most by which a plant within the disks can change the spectrum of y, as a root sum of squares.

        The loop feeds each change back. That has no bound if the disks reach the edge of stability.
        """
        samples = self._loop.samples
        left = 1 - self._loop.spread(safe_radius(samples.error, samples.noise))[row]
        if left.min() <= 0:
            return np.inf
        pairs = zip(self.doubts(row, safe=True), (signals.effort, signals.own_output, signals.signal), strict=True)
        return float(np.linalg.norm(sum(_times(doubt, np.abs(signal)) for doubt, signal in pairs) / left))


def _times(response: Complex | Real, spectra: Complex | Real) -> Complex:
    """The spectra of the outputs of a `response` of shape ``(rows, channels, n_omega)``."""
    return np.asarray(np.einsum("ijw,mjw->miw", response, spectra))
