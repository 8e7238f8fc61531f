"""Which constraints a design must meet: the paper's, and the guards that close its gaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import Bound, guard, is_uncertain, tolerance, within, worst_case
from lpvctrl.analysis.certificate import Certifier, Grids, discount
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.basis import with_constant
from lpvctrl.controller.ringing import least_decay
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.constraints import Constraint, Family, Kind
from lpvctrl.synthesis.unknowns import Unknowns

#: No pole of a guarded controller lies beyond this modulus, or its square times the fastest basis pole.
_FAR = 100.0

#: Of the few dozen lines round a peak, the worst lies about this many times their scatter in the bad direction.
#: The entries of a matrix scatter independently, so they add up in power and not all in that direction.
_PEAK_OF_SCATTER = 1.5

CAUSAL = "a controller that can be realised"
STABILITY = "stability"
UNCERTAINTY = "stability despite the gaps and noise in the data"
BETWEEN = "stability between the operating points"
DECAY = "the distance of the poles from the stability boundary"
STABLE_CONTROLLER = "the stability of the controller itself"


@final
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
    found, positive = [], guard(envelope.shape)

    def family(grid: Samples, constraints: list[Constraint], shift: float = 0.0) -> Family:
        return _family(unknowns, grid, certifier.units, constraints, anchor, shift)

    def each(goals: list[tuple[str, Kind, float]], bound: Callable[..., Bound]) -> list[Constraint]:
        return [
            Constraint(k, kind, bound(channels[k], over=unit), channels[k].norm == 2) for k, kind, unit in goals
        ]

    def discounted(channel: PerformanceChannel, over: float) -> Bound:
        return within(samples, channel, over=over * (1.0 if channel.norm == 2 else less))

    if goal.off_lines:
        less, at_points = discount(samples), on_estimate + objectives * bool(goal.ceiling) + limits
        own = [Constraint(STABILITY, Kind.GUARD, positive), *each(at_points, discounted)]
        if goal.robust:
            own.append(Constraint(UNCERTAINTY, Kind.GUARD, guard(envelope.shape, samples.stability_radius())))
        if goal.robust and is_uncertain(samples):
            allowed = tolerance(samples)
            own += each(at_points, lambda channel, over: worst_case(samples, channel, over * allowed))
        found.append(family(samples, own))
    on_lines = objectives * goal.minimises_lines(envelope.confidence) + limits
    on_lines = [entry for entry in on_lines if channels[entry[0]].norm != 2 or not goal.off_lines]
    if lines and on_lines and (envelope.is_noisy or envelope.confidence or not goal.off_lines):
        raw = envelope.without_outliers
        own = each(on_lines, partial(within, raw, radius=raw.error))
        found.append(family(raw, [Constraint(STABILITY, Kind.GUARD, positive), *own]))
    if blended is not None and (goal.robust or goal.between):
        own = [Constraint(BETWEEN, Kind.GUARD, guard(envelope.shape, blended.reserve * goal.robust))]
        if goal.between:
            held = [limit for limit in limits if channels[limit[0]].between]
            own += each(on_estimate + held, partial(within, blended))
        if goal.between and goal.ceiling:  # or the design would fit the lines that it has, at the cost of the next
            scatter = envelope.scatter(blended.omega, blended.points) / math.sqrt(math.prod(envelope.shape))
            raw = replace(blended, error=_PEAK_OF_SCATTER * scatter)
            own += each([entry for entry in objectives if entry in on_lines], partial(worst_case, raw))
        found.append(family(blended, own))
    if goal.decay:
        own = [Constraint(DECAY, Kind.GUARD, positive)]
        found += [family(grid, own, goal.decay) for grid in (samples, blended) if grid]
    points = samples.points if blended is None else np.vstack([samples.points, blended.points])
    if unknowns.param.stable:
        found.append(_controller_poles(unknowns, certifier.units, samples.omega, points, goal.sign, anchor))
    elif goal.robust or goal.between:
        # A plant with direct feedthrough can drive v_0 to zero, and a pole of the controller to infinity.
        dt, poles = unknowns.param.dt, unknowns.param.structure.poles
        far = np.log(_FAR) / dt if dt else _FAR**2 * np.abs(poles).max(initial=1.0)
        omega = np.linspace(1e-3, 1, 16) * (np.pi / dt if dt else far)
        found.append(_controller_poles(unknowns, certifier.units, omega, samples.points, goal.sign, None, far))
    return found


def _family(
    unknowns: Unknowns,
    samples: Samples,
    units: Real,
    constraints: list[Constraint],
    anchor: Feedback | None,
    shift: float,
) -> Family:
    filters = unknowns.filters(contour(off_zero(samples.omega), unknowns.param.dt, shift))
    n_g, d_g = samples.outline.size[0]
    if samples.shape != (1, 1):
        d_g = np.abs(stacks.determinant(samples.centre[:, samples.shape[1] :])) ** (1 / samples.shape[0])
        n_g = n_g * d_g
    typical = d_g * np.abs(filters[1][0]) + np.minimum(n_g / (np.mean(n_g) + TINY), 1) * np.mean(d_g) + 1e-12
    psi = unknowns.scheduling(samples.points)
    family = Family(
        unknowns, samples.omega, samples.points, psi, filters, samples.centre, units, typical, constraints
    )
    if anchor is None:
        return family
    loop = Loop(samples, anchor, shift)
    return _multiplied(family, Loop(samples, anchor) if shift and loop.unstable_poles.any() else loop)


def _multiplied(family: Family, loop: Closed) -> Family:
    """The family with the multiplier α = D⁻¹ of `loop`."""
    if len(family.plant) > 1:
        return replace(family, multiplier=loop.inverse, typical=np.ones(family.typical.shape))
    return replace(
        family, plant=family.plant * (loop.characteristic.conj() / loop.distance), typical=loop.distance
    )


def _controller_poles(
    unknowns: Unknowns,
    units: Real,
    omega: Real,
    points: Real,
    sign: float,
    anchor: Feedback | None,
    growth: float = 0.0,
) -> Family:
    """Keeps the controller's free poles to the left of s = `growth`: Re{α (v_0 + Σ v_i φ_i)} > 0 on that line."""
    structure, (inputs, outputs) = unknowns.param.structure, unknowns.param.shape
    decay = -growth if unknowns.param.ringing else least_decay(omega, structure.dt)
    x, ones = contour(off_zero(omega), structure.dt, decay), np.ones((len(points), len(omega)))
    numerator, fixed = unknowns.filters(x)
    select = (
        np.eye(outputs, inputs + outputs, inputs, dtype=np.complex128)[..., None, None]
        .repeat(len(points), 2)
        .repeat(len(omega), 3)
    )
    filters, psi = (numerator, with_constant(structure.denominator, x)), unknowns.scheduling(points)
    constraint = Constraint(CAUSAL if growth else STABLE_CONTROLLER, Kind.GUARD, guard((outputs, inputs)))
    family = Family(unknowns, omega, points, psi, filters, sign * select, units, ones, [constraint])
    if anchor is None:
        return family
    free = anchor.factors(x, points) / fixed[0]
    phase = np.unwrap(np.angle(Closed(select, free).characteristic))
    # Only a stable controller's own denominator is a valid multiplier.
    valid = np.abs(phase[:, -1] - phase[:, 0]) < np.pi / 2
    return _multiplied(family, Closed(select, np.where(valid[:, None], free, select.swapaxes(0, 1))))
