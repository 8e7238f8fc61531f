"""Which constraints a design must meet: the paper's, and the guards that close its gaps."""

from dataclasses import dataclass, replace

import numpy as np

from lpvctrl.analysis.bounds import Bound, as_gains, is_uncertain, tolerance, within, worst_case
from lpvctrl.analysis.certificate import Certifier, Grids, discount
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.basis import with_constant
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.specs.channels import Gains, PerformanceChannel
from lpvctrl.synthesis.constraints import Constraint, Family, Kind
from lpvctrl.synthesis.unknowns import Unknowns

#: No pole of a guarded controller lies beyond this modulus, or its square times the fastest basis pole.
_FAR = 100.0

#: Of the few dozen lines round a peak, the worst lies about this many times their scatter in the bad direction.
_PEAK_OF_SCATTER = 1.5

CAUSAL = "a controller that can be realised"
STABILITY = "stability"
UNCERTAINTY = "stability despite the gaps and noise in the data"
BETWEEN = "stability between the operating points"
DECAY = "the distance of the poles from the stability boundary"
STABLE_CONTROLLER = "the stability of the controller itself"

_POSITIVE = Bound(Gains(None, None))


@dataclass(frozen=True)
class Goal:
    """What is minimised, and how far the constraints go beyond the paper's.

    Attributes
    ----------
    off_lines
        Hold for the estimate of the plant at all frequencies; else only on the measured lines.
    robust
        Hold for the whole uncertainty of that estimate, and keep stability between the operating points.
    between
        Minimise γ between the operating points too.
    decay
        Keep the loop stable with the controller evaluated at s = jω − decay (rad/s). This forbids a
        factor common to N_K and D_K, which would be a closed-loop pole, from nearing the boundary.
    ceiling
        Hold γ on the estimate below this, and let the noisy lines themselves count in what is minimised.
    limits_only
        Minimise the excess over the hard limits, in place of γ.
    ignored
        Labels of channels to leave out.
    sign
        The sign of v_0, on which only the constraints on the controller's own poles depend.
    """

    off_lines: bool = True
    robust: bool = False
    between: bool = False
    decay: float = 0.0
    ceiling: float = 0.0
    limits_only: bool = False
    ignored: frozenset[str] = frozenset()
    sign: float = 1.0

    def minimised(self, channels: dict[str, PerformanceChannel]) -> dict[str, float]:
        """The channels whose peaks are minimised, each with what divides its peak."""
        kept = {label: channel for label, channel in channels.items() if label not in self.ignored}
        return {label: c.bound or 1.0 for label, c in kept.items() if (c.bound is not None) == self.limits_only}

    def limited(self, channels: dict[str, PerformanceChannel]) -> dict[str, float]:
        """The channels that are held below a bound, each with that bound."""
        return {} if self.limits_only else {label: c.bound for label, c in channels.items() if c.bound}

    def minimises_lines(self, confidence: float | None) -> bool:
        """Whether the measured lines count towards what is minimised, beside or in place of the estimate."""
        return bool(confidence or self.ceiling or self.limits_only or not self.off_lines)


def families(
    certifier: Certifier,
    grids: Grids,
    unknowns: Unknowns,
    goal: Goal,
    anchor: Feedback | None,
    *,
    lines: bool = True,
) -> list[Family]:
    """The constraints of `goal` on `grids`, with the multiplier α = 1/D of the controller `anchor`, or α = 1.

    Without `lines`, those on the noisy lines themselves are left out.
    """
    envelope, channels, samples, blended = certifier.envelope, certifier.channels, grids.at, grids.between
    minimised = goal.minimised(channels)
    objectives = [(label, Kind.OBJECTIVE, unit) for label, unit in minimised.items()]
    limits = [(label, Kind.LIMIT, bound) for label, bound in goal.limited(channels).items()]
    on_estimate = (
        [(label, Kind.LIMIT, unit * goal.ceiling) for label, unit in minimised.items()]
        if goal.ceiling
        else objectives
    )
    found = []
    if goal.off_lines:
        less, at_points = discount(samples), on_estimate + objectives * bool(goal.ceiling) + limits
        own = [Constraint(STABILITY, Kind.GUARD, _POSITIVE)]
        own += [Constraint(k, kind, within(samples, channels[k], over=unit * less)) for k, kind, unit in at_points]
        if goal.robust:
            own.append(Constraint(UNCERTAINTY, Kind.GUARD, Bound(as_gains(samples.stability_radius()))))
        if goal.robust and is_uncertain(samples):
            less = tolerance(samples)
            own += [
                Constraint(k, kind, worst_case(samples, channels[k], unit * less)) for k, kind, unit in at_points
            ]
        found.append(_family(unknowns, samples, own, anchor))
    on_lines = objectives * goal.minimises_lines(envelope.confidence) + limits
    if lines and on_lines and (envelope.is_noisy or envelope.confidence or not goal.off_lines):
        raw, own = envelope.without_outliers, [Constraint(STABILITY, Kind.GUARD, _POSITIVE)]
        own += [Constraint(k, kind, within(raw, channels[k], raw.error, unit)) for k, kind, unit in on_lines]
        found.append(_family(unknowns, raw, own, anchor))
    if blended is not None and (goal.robust or goal.between):
        own = [Constraint(BETWEEN, Kind.GUARD, Bound(as_gains(blended.reserve * goal.robust)))]
        if goal.between:
            own += [Constraint(k, kind, within(blended, channels[k], over=unit)) for k, kind, unit in on_estimate]
        if goal.between and goal.ceiling:  # or the design would fit the lines that it has, at the cost of the next
            raw = replace(blended, error=_PEAK_OF_SCATTER * envelope.scatter(blended.omega, blended.points))
            own += [Constraint(k, kind, worst_case(raw, channels[k], unit)) for k, kind, unit in objectives]
        found.append(_family(unknowns, blended, own, anchor))
    if goal.decay:
        own = [Constraint(DECAY, Kind.GUARD, _POSITIVE)]
        found += [_family(unknowns, grid, own, anchor, goal.decay) for grid in (samples, blended) if grid]
    points = samples.points if blended is None else np.vstack([samples.points, blended.points])
    if unknowns.param.stable:
        found.append(_controller_poles(unknowns, samples.omega, points, goal.sign, anchor))
    elif goal.robust or goal.between:
        # A plant with direct feedthrough can drive v_0 to zero, and a pole of the controller to infinity.
        dt, poles = unknowns.param.dt, unknowns.param.structure.poles
        far = np.log(_FAR) / dt if dt else _FAR**2 * np.abs(poles).max(initial=1.0)
        omega = np.linspace(1e-3, 1, 16) * (np.pi / dt if dt else far)
        found.append(_controller_poles(unknowns, omega, samples.points, goal.sign, None, far))
    return found


def _family(
    unknowns: Unknowns,
    samples: Samples,
    constraints: list[Constraint],
    anchor: Feedback | None,
    shift: float = 0.0,
) -> Family:
    filters = unknowns.filters(contour(off_zero(samples.omega), unknowns.param.dt, shift))
    plant = samples.centre
    if anchor is None:
        n_g, d_g = samples.size
        typical = d_g * np.abs(filters[1][0]) + np.minimum(n_g / (np.mean(n_g) + TINY), 1) * np.mean(d_g) + 1e-12
    else:
        loop = Loop(samples, anchor, shift)
        if shift and loop.unstable_poles.any():
            loop = Loop(samples, anchor)
        plant, typical = plant * (loop.characteristic.conj() / loop.distance), loop.distance
    psi = unknowns.scheduling(samples.points)
    return Family(unknowns, samples.omega, samples.points, psi, filters, plant, typical, constraints)


def _controller_poles(
    unknowns: Unknowns, omega: Real, points: Real, sign: float, anchor: Feedback | None, growth: float = 0.0
) -> Family:
    """Keeps the controller's free poles to the left of s = `growth`: Re{α (v_0 + Σ v_i φ_i)} > 0 on that line."""
    structure = unknowns.param.structure
    x = contour(off_zero(omega), structure.dt, -growth)
    numerator, fixed = unknowns.filters(x)
    plant: Complex = np.zeros((2, len(points), len(omega)), dtype=complex)
    plant[1] = sign
    if anchor is not None:
        free = anchor.factors(x, points)[1] / fixed[0]
        phase = np.unwrap(np.angle(free))
        # Only a stable controller's own denominator is a valid multiplier.
        valid = np.abs(phase[:, -1] - phase[:, 0]) < np.pi / 2
        plant[1] *= np.where(valid[:, None], np.exp(-1j * phase), 1)
    filters = numerator, with_constant(structure.denominator, x)
    constraint = Constraint(CAUSAL if growth else STABLE_CONTROLLER, Kind.GUARD, _POSITIVE)
    return Family(
        unknowns, omega, points, unknowns.scheduling(points), filters, plant, np.abs(plant[1]), [constraint]
    )
