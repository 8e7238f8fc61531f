"""Whether stability and γ hold beyond the measured lines and points, and under which assumptions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvctrl._checks import format_point, name_points, nyquist
from lpvctrl._lti import s_plane
from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.controller_checks import inexact_realisation, unstable_controller
from lpvctrl.analysis.envelope.frequency import Envelope
from lpvctrl.analysis.envelope.interpolation import LEAST_DAMPING, MIN_LINES
from lpvctrl.analysis.envelope.noise import SIGMAS
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.envelope.scheduling import WANDER, Blend
from lpvctrl.analysis.findings import what_to_measure
from lpvctrl.analysis.grid import dense_grid, far_probes, keeps_growing, skeleton
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling
from lpvctrl.specs.channels import PerformanceChannel, in_gamma

#: By how much a certified peak may exceed γ, or its bound, off the measured lines.
GRID_TOLERANCE = 0.02
#: The same for measurement noise.
NOISE_TOLERANCE = 0.10

#: Only noise in one direction raises a peak, and along one direction it exceeds this once in 400.
_PEAK_SIGMAS = 2.0


@dataclass(frozen=True, eq=False)
class Certificate:
    """The verdict on one controller; it is certified if there are no `findings`."""

    analysis: Analysis
    loop: Loop
    between: Loop | None
    gamma_bound: float
    findings: tuple[str, ...]

    @property
    def stable(self) -> bool:
        """Whether stability is shown at and between the operating points."""
        return bool(self.analysis.stable.all()) and (self.between is None or self.between.is_stable)


class Certifier:
    """Judges controllers of one structure on one plant, and keeps the grids that this takes."""

    def __init__(
        self, envelope: Envelope, param: LPVControllerParam, channels: dict[str, PerformanceChannel]
    ) -> None:
        self.envelope, self.param, self.channels = envelope, param, channels
        self._poles = s_plane(param.structure.poles, param.dt)
        self.samples = envelope.at(dense_grid(envelope, self._poles, channels))

    @cached_property
    def _blend(self) -> Blend:
        scheduling = self.param.scheduling
        return Blend(self.samples, scheduling.knots if isinstance(scheduling, PiecewiseLinearScheduling) else ())

    @cached_property
    def blended(self) -> Samples | None:
        """The plants between the operating points; None if there is only one point."""
        if not len(self._blend.points):
            return None
        lines = self.envelope.omega[self.envelope.omega > 0]
        return self._blend.at(self._blend.grid(skeleton(lines[0], lines[-1], self._poles, self.param.dt)))

    @property
    def is_thin(self) -> bool:
        """Whether the best estimate off the lines is somewhere little more than a guess."""
        size = np.abs(self.samples.centre)
        return len(self.envelope.omega) < MIN_LINES or bool(
            np.any(self.samples.error > 0.3 * size + 0.01 * size.max(axis=2, keepdims=True))
        )

    def sharpen(self, certificate: Certificate) -> None:
        """Take over the frequencies that a certificate had to add."""
        self.samples = certificate.loop.samples
        if certificate.between is not None:
            self.blended = certificate.between.samples

    def feedback(self, controller: object) -> Feedback:
        """The stable factors of any controller for this plant."""
        return Feedback.of(controller, self.envelope.points, self.envelope.omega, self.envelope.dt)

    def __call__(self, controller: LPVController) -> Certificate:
        """Judge `controller`."""
        feedback = self.feedback(controller)
        loop = Loop.resolved(self.envelope, self.samples, feedback)
        between = None if self.blended is None else Loop.resolved(self._blend, self.blended, feedback)
        analysis = Analysis(self.envelope, loop, self.channels, beyond_band=True)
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
        gamma_bound, excesses = self._peaks(analysis, loop)
        found += excesses if analysis.stable.all() else []
        found += inexact_realisation(controller, loop)
        if self.param.stable:
            found += unstable_controller(controller, [self.samples, self.blended])
        certificate = Certificate(analysis, loop, between, gamma_bound, tuple(found))
        return certificate if certificate.stable else replace(certificate, gamma_bound=np.inf)

    def _peaks(self, analysis: Analysis, loop: Loop) -> tuple[float, list[str]]:
        """The highest γ that the data leaves possible, and a finding for each peak past its tolerance."""
        samples, covered = loop.samples, in_gamma(self.channels)
        radius = samples.disk + samples.error
        highest, found, averaged = analysis.gamma, [], None
        for label, channel in self.channels.items():
            claim = channel.bound or analysis.gamma
            gaps = loop.weighted(channel, radius)
            noise = loop.weighted(channel, samples.error + _PEAK_SIGMAS * samples.noise)
            if noise.max() > claim * (1 + GRID_TOLERANCE):
                averaged = averaged or Loop(self.averaged(samples), loop.feedback)
                noise = averaged.weighted(channel, averaged.samples.error)
            if channel.bound and analysis.weighted[label].max() > channel.bound * (1 + 1e-9):
                found.append(f"The weighted {label} reaches {analysis.peaks[label].max():.4g}, past its bound.")
            if label in covered:
                highest = max(highest, gaps.max(), noise.max())
            for values, tolerance in ((gaps, GRID_TOLERANCE), (noise, NOISE_TOLERANCE)):
                row, column = (int(i) for i in np.unravel_index(np.argmax(values), values.shape))
                if values[row, column] > claim * (1 + tolerance) + 1e-9:
                    found.append(
                        f"The weighted {label} may reach {values[row, column]:.4g}, not {claim:.4g}, at "
                        f"{format_point(analysis.points[row])}, "
                        f"{what_to_measure(self.envelope, loop, row, column)}."
                    )
                    break
            else:
                found += self._unbounded(label, loop, claim)
        return float(highest), found

    def _unbounded(self, label: str, loop: Loop, claim: float) -> list[str]:
        """A finding if a weighted block still grows far past the grid's ends: its true peak is infinite."""
        channel, dt = self.channels[label], self.param.dt
        for name, omega in far_probes(loop.omega, dt).items():
            weights = sum(weight.magnitude(omega, self.envelope.points) for weight in channel.weights)
            if not keeps_growing(np.asarray(weights), 0.0):
                continue
            order = np.argsort(omega)
            probe = Loop(self.envelope.at(omega[order]), loop.feedback)
            if keeps_growing(probe.weighted(channel, probe.samples.error)[:, order], claim):
                remedy = "the integrators" if name == "zero" else "the roll-off"
                return [
                    f"The weighted {label} grows without bound towards {name} frequency. Make its weight level "
                    f"off there, or give the controller {remedy} that the weight demands."
                ]
        return []

    def averaged(self, samples: Samples) -> Samples:
        """The plant with its noise averaged over neighbouring lines; what is left of it counts as error."""
        lines = self.envelope.omega
        inside = (samples.omega >= lines[0]) & (samples.omega <= lines[-1])
        centre, noise = samples.centre.copy(), np.where(inside, 0.0, samples.noise)
        centre[..., samples.measured], noise[..., samples.measured] = self.envelope.denoised
        return replace(samples, centre=centre, error=samples.error + _PEAK_SIGMAS * noise)

    def assumptions(self) -> tuple[str, ...]:
        """What a certificate takes for granted, in plain words."""
        envelope = self.envelope
        low, high = envelope.omega[[0, -1]]
        stated = [
            "The operating point is frozen or moves slowly, and at each one the plant is linear.",
            "The plant's factors are stable and share no unstable zero, as you stated by the way you built them.",
            "Between two frequency lines the response follows its neighbours. A resonance there stands out on "
            f"them from the noise and the other dynamics, and has at least {LEAST_DAMPING:.1%} damping. Between "
            f"lines a peak may exceed γ or its bound by {GRID_TOLERANCE:.0%}.",
        ]
        if low > 0:
            stated.append(
                f"Below {low:.4g} rad/s the plant follows the trend of its lowest lines, with no new dynamics."
            )
        if high < nyquist(envelope.dt) * (1 - 1e-9):
            stated.append(
                f"Above {high:.4g} rad/s the plant follows the trend of its highest lines"
                + (
                    f", give or take {envelope.headroom:.2g} times their gain."
                    if envelope.dt
                    else f". Stability also survives {envelope.headroom:.2g} times the change left in it."
                )
            )
        if self.blended is not None:
            stated.append(
                "γ holds at the measured operating points. Between them, inside their convex hull, only "
                "stability is checked, on a grid of p, for blends of the neighbouring plants give or take "
                f"{WANDER:.1%} of their difference."
            )
        if envelope.confidence:
            stated.append(
                f"On each line the true response lies in the {envelope.confidence * 100:g}% confidence disk "
                "of the data's std. That probability is for one line, not for all at once."
            )
        stated.append(
            f"Measurement errors are noise within {SIGMAS:g} standard deviations, without bias. Detail that the "
            "lines do not resolve can count as noise, even in exact data. Noise may raise a peak by up to "
            f"{NOISE_TOLERANCE:.0%}; gamma_bound says how far."
        )
        return tuple(stated)
