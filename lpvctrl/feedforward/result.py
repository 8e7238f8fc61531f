"""A feedforward with what it achieves on the data."""

import math
from typing import Any, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.words.report import Block, Bullets, Reported
from lpvctrl.analysis.words.tables import Table, number
from lpvctrl.common.checks import TINY, Complex, Real, coordinates
from lpvctrl.controller.feedforward import Feedforward
from lpvctrl.feedforward.limits import ends
from lpvctrl.feedforward.responses import Responses

_SCOPE = (
    "These figures are predicted from the estimate of the plant, and are no certificate. They hold for frozen "
    "operating points, at the measured ones, and while no actuator saturates. A feedforward does not change "
    "whether the linear loop is stable."
)


@final
class FeedforwardDesign(Reported):
    """A feedforward and its predicted effect. It comes from `design_feedforward`.

    Every ``feedforward=`` takes it. The error is r − y, or the distance of y from the target's response. For MIMO
    its RMS value is that of the outputs that count, over all moves. The figures are computed anew from the
    coefficients.

    Attributes
    ----------
    feedforward : Feedforward
    preview : int
    points : ndarray, shape (n, n_p)
    before, after : ndarray, shape (n,)
        The RMS error over the record, without and with the feedforward.
    uncertainty : ndarray, shape (n,)
        How far the true RMS error may lie from `after`, for a plant within the disks of the estimate. It is
        infinite if such a plant may be unstable in this loop.
    effort : ndarray, shape (n,) or (n, n_u)
        The largest |u|, feedback included.
    overshoot : ndarray, shape (n,)
        How far y passes the ends of the reference, as a share of the move; NaN for a disturbance.
    t : ndarray, shape (n_t,)
        The instants of the record in seconds, after `preview` samples of rest.
    error_before, error_after, u : ndarray, shape (n, n_t) or (n, moves, channels, n_t)
    findings : tuple of str
    """

    def __init__(self, feedforward: Feedforward, responses: Responses, findings: tuple[str, ...]) -> None:
        self.feedforward = feedforward
        self.preview = feedforward.preview
        self.points = responses.task.plant.points
        self.findings = findings
        length = responses.moves.shape[-1]
        self.t: Real = np.arange(-self.preview, responses.samples, dtype=float) * responses.interval
        taps = responses.whole.taps(feedforward.filters)
        found = [self._at_point(responses, taps, row) for row in range(len(self.points))]
        before, after, u, uncertainty, overshoot = map(np.array, zip(*found, strict=True))
        samples = responses.samples * len(responses.moves)
        self.before: Real = np.sqrt((before[..., :length] ** 2).sum(axis=(1, 2, 3)) / samples)
        self.after: Real = np.sqrt((after[..., :length] ** 2).sum(axis=(1, 2, 3)) / samples)
        self.uncertainty: Real = uncertainty / np.sqrt(samples)
        self.overshoot: Real = overshoot
        effort = np.abs(u).max(axis=(1, 3))
        self.effort: Real = effort[:, 0] if effort.shape[1] == 1 else effort
        is_single = before.shape[1:3] == u.shape[1:3] == (1, 1)
        shown = [signal[:, 0, 0, :length] if is_single else signal[..., :length] for signal in (before, after, u)]
        self.error_before, self.error_after, self.u = shown

    def _at_point(self, responses: Responses, taps: Complex, row: int) -> tuple[Real, Real, Real, float, float]:
        """The error before and after, u, the size of what the uncertainty can add, and the overshoot."""
        transform = responses.transform
        loop = responses.whole
        signals = loop.aided(self.feedforward.coefficients(self.points[row]) @ taps, row)
        output = transform.signal(signals.output)
        effort = transform.signal(signals.effort)
        overshoot = np.nan
        if responses.task.signal == "reference":
            overshoot = max((side.level(output, effort).max(initial=0.0) for side in ends(responses)), default=0.0)
        before = transform.signal(-loop.unaided(row).miss)
        reach = loop.reach(signals, row) * math.sqrt(transform.energy)
        return before, transform.signal(-signals.miss), effort, reach, overshoot

    def frozen(self, p: ArrayLike | None = None) -> ct.StateSpace:
        """`Feedforward.frozen`: causal, and acting on the signal advanced by `preview` samples."""
        return self.feedforward.frozen(p)

    def parameters(self, p: ArrayLike | None = None) -> dict[str, Any]:
        """`Feedforward.parameters`: the gain of each term by name, such as ``"acceleration"``."""
        return self.feedforward.parameters(p)

    def _figures(self) -> Table:
        columns = {
            "before": self.before,
            "after": self.after,
            "uncertainty": self.uncertainty,
            "max |u|": self.effort.reshape(len(self.points), -1).max(axis=1),
        }
        if self.feedforward.signal == "reference":
            columns["overshoot %"] = np.round(100 * self.overshoot, 2)
        rows = [
            [coordinates(point), *(number(values[row]) for values in columns.values())]
            for row, point in enumerate(self.points)
        ]
        return [["p", *columns], *rows]

    def _gains(self) -> Table:
        terms = self.feedforward.terms
        is_matrix = self.feedforward.shape != (1, 1)
        rows = [["p", *(["entry"] if is_matrix else []), *terms]]
        for point in self.points if self.feedforward.is_scheduled else self.points[:1]:
            gains = self.feedforward.coefficients(point)
            for i, j in np.ndindex(self.feedforward.shape):
                where = coordinates(point) if self.feedforward.is_scheduled else "all"
                entry = [f"[{i},{j}]"] if is_matrix else []
                rows.append([where, *entry, *map(number, gains[i, j, : len(terms)])])
        return rows

    def _blocks(self) -> list[Block]:
        feedforward = self.feedforward
        before = self.before.max()
        after = self.after.max()
        most = (self.after + self.uncertainty).max()
        left_open = f"up to {most:.3g}" if most < math.inf else "any error"
        headline = (
            f"The feedforward takes the worst RMS error from {before:.3g} to {after:.3g}, a factor of "
            f"{before / (after + TINY):.3g}. The data's uncertainty leaves open {left_open}."
        )
        parts = list(feedforward.terms)
        if feedforward.basis is not None:
            parts.append(f"a basis of order {feedforward.basis.order}")
        structure = (
            f"It reads the {feedforward.signal} {self.preview} sample(s) ahead, and has {', '.join(parts)}, with "
            f"{feedforward.scheduling!r}."
        )
        gains = [self._gains()] if feedforward.terms else []
        return [headline, self._figures(), structure, *gains, Bullets("Findings", self.findings), _SCOPE]
