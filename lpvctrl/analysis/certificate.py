"""Whether stability and γ hold beyond the measured lines and points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.bounds import is_uncertain, tolerance, within, worst_case
from lpvctrl.analysis.controller_checks import inexact_realisation, unstable_controller
from lpvctrl.analysis.envelope.between import Blend
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.findings import what_to_measure
from lpvctrl.analysis.grid import dense_grid, far_probes, keeps_growing, skeleton
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import Real, format_point, name_points
from lpvctrl.common.lti import contour, s_plane
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.specs.channels import BLOCKS, PerformanceChannel, in_gamma

#: Off the lines, a peak of the estimate counts for this much less. That keeps most of those cones out of the
#: solver, and γ on exact data equal to its peak on the lines.
OFF_LINE = 1.004

#: The most times its centre that a disk counts for, in the benefit of the doubt.
_MOST_DOUBT = 10.0

#: A weight that rises by less than this many orders demands no integrator; and the most that are assumed.
_LEVEL, _MOST_INTEGRATORS = 0.3, 2

#: A peak within this share of its bound meets it.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Grids:
    """The plant `at` the measured operating points, and `between` them unless there is only one."""

    at: Samples
    between: Samples | None


@dataclass(frozen=True)
class Peaks:
    """One channel's highest value over all operating points and frequencies.

    Attributes
    ----------
    lines
        On the measured lines, without those that the estimate sets aside.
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


@dataclass(frozen=True, eq=False)
class Certificate:
    """The verdict on one controller. Without `findings` it is certified at `gamma`."""

    analysis: Analysis
    loop: Loop
    between: Loop | None
    peaks: dict[str, Peaks]
    findings: tuple[str, ...]
    confidence: float | None

    @property
    def grids(self) -> Grids:
        """The grids with the frequencies that this controller's loop needed."""
        return Grids(self.loop.samples, None if self.between is None else self.between.samples)

    @cached_property
    def stable(self) -> bool:
        """Whether stability is shown at and between the operating points."""
        return bool(self.analysis.stable.all()) and (self.between is None or self.between.is_stable)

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
        unstable = self.between is not None and self.between.unstable_poles.any()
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
    doubt = ((samples.error + samples.noise) / (samples.size + TINY)).sum(axis=0)
    return np.where(inside, np.where(samples.measured, 1.0, OFF_LINE), 1 + np.minimum(doubt, _MOST_DOUBT))


class Certifier:
    """Judges controllers of one structure on one plant. Nothing in it changes once it is built."""

    def __init__(
        self,
        plant: CoprimeFactorPair,
        param: LPVControllerParam,
        channels: dict[str, PerformanceChannel],
        confidence: float | None,
    ) -> None:
        envelope = Envelope(plant, confidence, _missing_integrators(plant, param, channels))
        self.envelope, self.param, self.channels = envelope, param, channels
        poles, lines = s_plane(param.structure.poles, param.dt), envelope.omega[envelope.omega > 0]
        samples = envelope.at(dense_grid(envelope, poles, channels))
        knots = param.scheduling.knots if isinstance(param.scheduling, PiecewiseLinearScheduling) else ()
        self.blend, between = Blend(samples, param.dt, knots), None
        if len(self.blend.points):
            edges = [w.features(envelope.points, param.dt)[1] for c in channels.values() for w in c.weights]
            held = np.intersect1d(np.concatenate([*edges, samples.omega[:2]]), samples.omega)
            between = self.blend.at(self.blend.grid(skeleton(lines[0], lines[-1], poles, param.dt, held)))
        self.grids = Grids(samples, between)

    def feedback(self, controller: object) -> Feedback:
        """The stable factors of any controller for this plant."""
        return Feedback.of(controller, self.envelope.points, self.envelope.omega, self.envelope.dt)

    def __call__(self, controller: LPVController, grids: Grids | None = None) -> Certificate:
        """Judge `controller`, on `grids` made finer wherever its loop needs that."""
        feedback, grids = self.feedback(controller), grids or self.grids
        loop = Loop.resolved(self.envelope, grids.at, feedback)
        between = None if grids.between is None else Loop.resolved(self.blend, grids.between, feedback)
        analysis = Analysis(self.envelope, loop, self.channels, beyond_band=True)
        peaks = self._peaks(analysis, loop, between)
        found = list(analysis.findings)
        unstable = np.array(analysis.verdicts) == "unstable"
        if unstable.any():
            found.append(f"The loop is unstable at {name_points(analysis.points[unstable])}. Do not use it.")
        elif between is not None and not found and not between.is_stable:
            open_ = (between.unstable_poles != 0) | (between.doubt.max(axis=1) >= 1)
            found.append(
                f"Stability is not shown between the operating points, at "
                f"{name_points(between.samples.points[open_])}. Measure the plant there."
            )
        for label in self.channels if analysis.stable.all() else ():
            found += self._excess(label, peaks[label], loop, analysis.gamma)
        found += inexact_realisation(controller, loop)
        if self.param.stable:
            found += unstable_controller(controller, [grids.at, grids.between])
        return Certificate(analysis, loop, between, peaks, tuple(found), self.envelope.confidence)

    def _peaks(self, analysis: Analysis, loop: Loop, between: Loop | None) -> dict[str, Peaks]:
        samples, found = loop.samples, {}
        uncertain, allowed, less = is_uncertain(samples), tolerance(samples), discount(samples)
        for label, channel in self.channels.items():
            values = analysis.estimated[label]
            worst = loop.peaks(worst_case(samples, channel)) if uncertain else values
            claims = worst / allowed
            row, column = (int(i) for i in np.unravel_index(np.argmax(claims), claims.shape))
            found[label] = Peaks(
                lines=float(np.where(self.envelope.outliers, 0.0, analysis.weighted[label]).max()),
                estimate=float((values / less).max()),
                bound=float(worst.max()),
                claim=float(claims[row, column]),
                between=0.0 if between is None else float(between.peaks(within(between.samples, channel)).max()),
                remedy=f"{format_point(analysis.points[row])}, "
                + what_to_measure(self.envelope, loop, row, column),
            )
        return found

    def _excess(self, label: str, peaks: Peaks, loop: Loop, gamma: float) -> list[str]:
        """A finding if a channel may pass its hard limit, or has no finite peak."""
        limit = self.channels[label].bound or math.inf
        if peaks.lines > limit * (1 + _ROUNDING):
            return [f"The weighted {label} reaches {peaks.lines:.4g}, past its bound."]
        if peaks.claim > limit or math.isinf(peaks.claim):
            return [_overshoot(label, peaks, limit if math.isfinite(limit) else gamma)]
        return self._unbounded(label, loop, min(limit, gamma))

    def _unbounded(self, label: str, loop: Loop, claim: float) -> list[str]:
        """A finding if a weighted block still grows far past the grid's ends: its true peak is infinite."""
        channel, dt = self.channels[label], self.param.dt
        for name, omega in far_probes(loop.omega, dt).items():
            weights = sum(weight.magnitude(omega, self.envelope.points) for weight in channel.weights)
            if not keeps_growing(np.asarray(weights), 0.0):
                continue
            order = np.argsort(omega)
            probe = Loop(self.envelope.at(omega[order]), loop.feedback)
            if keeps_growing(probe.peaks(within(probe.samples, channel, probe.samples.error))[:, order], claim):
                remedy = "the integrators" if name == "zero" else "the roll-off"
                return [
                    f"The weighted {label} grows without bound towards {name} frequency. Make its weight level "
                    f"off there, or give the controller {remedy} that the weight demands."
                ]
        return []


def _missing_integrators(
    plant: CoprimeFactorPair, param: LPVControllerParam, channels: dict[str, PerformanceChannel]
) -> int:
    """How many integrators the weights demand below the band that the controller does not supply.

    No more are assumed of the plant: a design would lean on them, and fail on a spring or a friction that the
    lowest lines do not show.
    """
    omega = plant.omega[plant.omega > 0].min(initial=1.0 / (plant.dt or 1.0)) * 10.0 ** np.arange(-3, 1)
    fixed, slope = np.abs(param.structure.regressors(contour(omega, plant.dt))[1][0]), 0.0
    for channel in channels.values():
        for name, size in zip(channel.names, channel.magnitudes(omega, plant.points), strict=True):
            demand = np.log10(size * fixed ** BLOCKS[str(name)][1] + TINY)
            slope = max(slope, float(-np.diff(demand)[:, size[:, 1:].min(axis=0) > 0].min(initial=0.0)))
    return min(math.ceil(slope - _LEVEL), _MOST_INTEGRATORS)


def _overshoot(label: str, peaks: Peaks, claim: float) -> str:
    """The finding that the data leaves a channel room to exceed `claim`."""
    return f"The weighted {label} may reach {peaks.bound:.4g}, not {claim:.4g}, at {peaks.remedy}."
