"""Whether stability and γ hold beyond the measured lines and points."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.bounds import highest, is_uncertain, norms, tolerance, weighting, within, worst_case
from lpvctrl.analysis.closed import Partition, factor
from lpvctrl.analysis.controller_checks import inexact_realisation, unstable_controller
from lpvctrl.analysis.ends import missing_integrators, on_data, unbounded
from lpvctrl.analysis.envelope.between import Blend
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.envelope.samples import Samples, Source
from lpvctrl.analysis.grid import dense_grid, skeleton, with_weights
from lpvctrl.analysis.inner_loop import unstable_inner_loop
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.analysis.moving_poles import MOST_POINTS, stops_for
from lpvctrl.analysis.words.findings import what_to_measure
from lpvctrl.common.checks import Real, format_point, name_points
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.specs.channels import PerformanceChannel, in_gamma, titled

#: Off the lines, a peak of the estimate counts for this much less. That keeps most of those cones out of the
#: solver, and γ on exact data equal to its peak on the lines.
OFF_LINE = 1.004

#: The most times its centre that a disk counts for, in the benefit of the doubt.
_MOST_DOUBT = 10.0

#: A peak within this share of its bound meets it.
_ROUNDING = 1e-9


@final
@dataclass(frozen=True, eq=False)
class Grids:
    """The plant `at` the measured operating points, and `between` them unless there is only one."""

    at: Samples
    between: Samples | None

    @property
    def size(self) -> int:
        """The number of frequencies in both."""
        return sum(len(samples.omega) for samples in (self.at, self.between) if samples)


@final
@dataclass(frozen=True)
class Peaks:
    """One channel's highest norm over all operating points.

    Attributes
    ----------
    lines
        On the measured lines, without those that the estimate sets aside. An H2 norm has no such value,
        and repeats the next.
    estimate
        On the estimate, less its `discount`.
    bound, claim
        Anywhere in the estimate's disks, and that less the certificate's tolerance.
    between
        On the blends between the operating points; 0 without any.
    remedy
        Where `claim` is reached, and what to measure there.
    """

    lines: float
    estimate: float
    bound: float
    claim: float
    between: float
    remedy: str


@final
@dataclass(frozen=True, eq=False)
class Certificate:
    """The verdict on one controller. Without `findings` it is certified at `gamma`."""

    analysis: Analysis
    loop: Loop
    between: Loop | None
    peaks: dict[str, Peaks]
    findings: tuple[str, ...]
    confidence: float | None
    #: The loop at further points than `between` has, where the controller's own resonances move fast.
    swept: Loop | None = None

    @property
    def _blends(self) -> list[Loop]:
        return [each for each in (self.between, self.swept) if each is not None]

    @property
    def grids(self) -> Grids:
        """The grids with the frequencies that this controller's loop needed."""
        return Grids(self.loop.samples, None if self.between is None else self.between.samples)

    @cached_property
    def stable(self) -> bool:
        """Whether stability is shown at and between the operating points."""
        return bool(self.analysis.stable.all()) and all(blend.stable.all() for blend in self._blends)

    @property
    def certified(self) -> bool:
        """Whether stability, `gamma` and the hard limits hold."""
        return self.stable and not self.findings

    def highest(self, kind: str) -> float:
        """The largest of one kind of `Peaks` among the channels that γ covers."""
        return max(getattr(self.peaks[label], kind) for label in in_gamma(self.analysis.channels))

    @property
    def gamma(self) -> float:
        """The peak on the lines or, if the certificate needs more, the lowest γ that it can vouch for."""
        return max(self.analysis.gamma, self.highest("claim") if self.certified else 0.0)

    @property
    def gamma_between(self) -> float:
        """The highest peak from one operating point to the next, their own included."""
        unstable = any(blend.unstable_poles.any() for blend in self._blends)
        return math.inf if unstable else max(self.gamma, self.highest("between"))

    def at_face_value(self) -> "Certificate":
        """The verdict on the claim that γ is the peak on the lines."""
        if self.gamma <= self.analysis.gamma:
            return self
        label = self.least_sure
        return replace(self, findings=(_overshoot(label, self.peaks[label], self.analysis.gamma),))

    @property
    def least_sure(self) -> str:
        """Of the channels that γ covers, the one whose peak the uncertainty takes highest."""
        return max(in_gamma(self.analysis.channels), key=lambda label: self.peaks[label].claim)


def discount(samples: Samples) -> Real:
    """What divides a peak of the estimate: 1 on the lines and `OFF_LINE` between them.

    Outside the band the estimate gets the benefit of its doubt, so that a wild guess decides nothing.
    """
    lines = samples.omega[samples.measured]
    inside = (samples.omega >= lines[0]) & (samples.omega <= lines[-1])
    outside = 1 + np.minimum(samples.uncertainty, _MOST_DOUBT)
    return np.where(inside, np.where(samples.measured, 1.0, OFF_LINE), outside)


@final
class Certifier:
    """Judges controllers of one structure on one plant. Nothing in it changes once it is built.

    Attributes
    ----------
    grids
        The plant on the frequencies from which every verdict starts.
    plain_grids
        The part of them that does not depend on the controller's order. Nor does the `blend`, which rests on it.
    """

    def __init__(
        self,
        plant: AnyPlant,
        param: LPVControllerParam,
        channels: dict[str, PerformanceChannel],
        confidence: float | None,
    ) -> None:
        envelope = Envelope(plant, confidence, missing_integrators(plant, param, channels))
        self.envelope = envelope
        self.param = param
        self.channels = channels
        dt = param.dt
        low, high = envelope.omega[envelope.omega > 0][[0, -1]]
        poles = param.fixed_poles
        # Poles outside the band decide where a grid ends, so the plain grids need them too.
        below = np.abs(poles) < low
        above = (np.abs(poles) > high) & (dt == 0)
        outside = np.unique(poles[below | above])

        def sampled(source: Source, plain: Real) -> tuple[Samples, Samples]:
            """On the `plain` frequencies with those that the controller's poles add, and on them alone."""
            samples = source.at(np.union1d(plain, skeleton(low, high, poles, dt, plain)))
            return samples, samples.take(np.isin(samples.omega, plain))

        at, plain_at = sampled(envelope, dense_grid(envelope, outside, channels))
        knots = param.scheduling.knots if isinstance(param.scheduling, PiecewiseLinearScheduling) else ()
        self.blend = Blend(plain_at, dt, knots)
        between = None
        plain_between = None
        if len(self.blend.points):
            edges = [channel.features(envelope.points, dt)[1] for channel in channels.values()]
            held = np.intersect1d(np.concatenate([*edges, plain_at.omega[:2]]), plain_at.omega)
            plain = self.blend.grid(skeleton(low, high, outside, dt, held))
            plain = with_weights(plain, channels, np.unique(self.blend.points, axis=0), dt)
            between, plain_between = sampled(self.blend, plain)
        self.grids = Grids(at, between)
        self.plain_grids = Grids(plain_at, plain_between)

    @property
    def is_scalar(self) -> bool:
        """Whether every channel is the peak of a single loop."""
        return all(channel.is_scalar(self.envelope.shape) for channel in self.channels.values())

    @cached_property
    def units(self) -> Real:
        """A size for each output: how strongly the channels' weighted inputs reach it.

        It follows the unit of each output as the weights do, and no verdict depends on it.
        """
        lines = self.envelope.on_lines
        if lines.shape[0] == 1:
            return np.ones(1)
        logs = []
        for channel in self.channels.values():
            for form, inputs in zip(channel.forms, weighting(lines, channel).inputs, strict=True):
                size = lines.size[:, factor(form.plant, lines.shape)]
                if channel.is_outer:
                    size = Partition.of(lines.whole.size, lines.shape).right
                reach = np.linalg.norm(size * inputs, axis=1)
                # With an input left out, what leaks to its output from the others would pass for a unit.
                logs += list(np.log(reach[:, reach.all(axis=0) & inputs.all(axis=0)]).T)
        mean = np.mean(logs, axis=0) if logs else np.log(lines.units[:, 0, 0, 0])
        return np.asarray(np.exp(mean - mean.mean()))

    @cached_property
    def resonances(self) -> Real:
        """The frequencies of the plant's resonances in rad/s, the most prominent first."""
        return np.asarray(self.blend.resonances())

    def on(self, grids: Grids) -> "Certifier":
        """Another certifier, which starts from these `grids`."""
        other = copy.copy(self)
        other.grids = grids
        other.plain_grids = grids
        return other

    def feedback(self, controller: object) -> Feedback:
        """The stable factors of any controller for this plant."""
        return Feedback.of(controller, self.envelope.plant)

    def __call__(self, controller: LPVController, grids: Grids | None = None) -> Certificate:
        """Judge `controller`, on `grids` made finer wherever its loop needs that."""
        feedback = self.feedback(controller)
        grids = grids or self.grids
        loop = Loop.resolved(self.envelope, grids.at, feedback)
        between = None if grids.between is None else Loop.resolved(self.blend, grids.between, feedback)
        analysis = Analysis(self.envelope, loop, self.channels, beyond_band=True)
        swept, skipped = self._swept(controller, between)
        blends = [each for each in (between, swept) if each is not None]
        peaks = {label: self._peaks(label, analysis, blends) for label in self.channels}
        found = list(analysis.findings)
        unstable = np.array(analysis.verdicts) == "unstable"
        if unstable.any():
            found.append(f"The loop is unstable at {name_points(analysis.points[unstable])}. Do not use it.")
        for blend in blends:
            if not found and not blend.stable.all():
                found.append(
                    f"Stability is not shown between the operating points, at "
                    f"{name_points(blend.samples.points[~blend.stable])}. Measure the plant there."
                )
        found += skipped
        if analysis.stable.all():
            for label in self.channels:
                found += self._excess(label, peaks[label], loop, analysis.gamma)
        found += inexact_realisation(controller, loop)
        found += unstable_inner_loop([loop, *blends])
        if self.param.stable:
            found += unstable_controller(controller, [grids.at, grids.between])
        return Certificate(analysis, loop, between, peaks, tuple(found), self.envelope.confidence, swept)

    def _swept(self, controller: LPVController, between: Loop | None) -> tuple[Loop | None, list[str]]:
        """The loop at the further points that a fast, narrow resonance of the controller needs, or a finding."""
        stops = stops_for(controller, self.envelope.points)
        if between is None or not any(map(len, stops)):
            return None, []
        if math.prod(len(axis) or 1 for axis in stops) > MOST_POINTS:
            return None, [
                "A resonance of the controller is too narrow to be followed from one operating point to the "
                "next. Give it more damping, or do not schedule its frequency."
            ]
        blend = Blend(self.grids.at, self.param.dt, stops)
        return Loop.resolved(blend, blend.at(between.samples.omega), between.feedback), []

    def _peaks(self, label: str, analysis: Analysis, blends: list[Loop]) -> Peaks:
        channel = self.channels[label]
        loop = analysis.loop
        samples = loop.samples
        values = analysis.estimated[label]
        worst = values
        # The scales of μ can magnify an entry that is negligible beside the others.
        if is_uncertain(samples) or channel.is_structured:
            worst = worst_case(samples, channel).ratio(loop)
        allowed = tolerance(samples)
        claims = worst / allowed
        if channel.norm == 2:
            estimate = norms(channel, loop, values).max()
            lines = estimate
            # A measurement helps most where the uncertainty adds the most power.
            row, column = highest(channel, loop, claims - values / allowed)
        else:
            estimate = (values / discount(samples)).max()
            lines = np.where(self.envelope.outliers, 0.0, analysis.weighted[label]).max()
            row, column = highest(channel, loop, claims)
        between = [norms(channel, each, within(each.samples, channel).ratio(each)).max() for each in blends]
        return Peaks(
            lines=float(lines),
            estimate=float(estimate),
            bound=float(norms(channel, loop, worst).max()),
            claim=float(norms(channel, loop, claims).max()),
            between=float(max(between, default=0.0)),
            remedy=f"{format_point(analysis.points[row])}, {what_to_measure(self.envelope, loop, row, column)}",
        )

    def _excess(self, label: str, peaks: Peaks, loop: Loop, gamma: float) -> list[str]:
        """A finding if a channel may pass its hard limit, or has no finite peak."""
        channel = self.channels[label]
        title = titled(self.channels)[label]
        limit = channel.bound or math.inf
        norm = min(limit, peaks.estimate if math.isinf(gamma) else gamma)
        far = on_data(self.envelope, loop.feedback, channel)
        reason = unbounded(channel, far, loop.omega, loop.samples, self.param.dt, norm)[1]
        if reason:
            return [f"The weighted {title} {reason}"]
        if peaks.lines > limit * (1 + _ROUNDING):
            return [f"The weighted {title} reaches {peaks.lines:.4g}, past its bound."]
        if channel.between and peaks.between > limit * (1 + _ROUNDING):
            return [f"The weighted {title} reaches {peaks.between:.4g} between the points, past its bound."]
        if peaks.claim > limit or math.isinf(peaks.claim):
            return [_overshoot(title, peaks, limit if math.isfinite(limit) else gamma)]
        return []


def _overshoot(title: str, peaks: Peaks, claim: float) -> str:
    """The finding that the data leaves a channel room to exceed `claim`."""
    return f"The weighted {title} may reach {peaks.bound:.4g}, not {claim:.4g}, at {peaks.remedy}."
