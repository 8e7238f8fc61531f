"""Which conditions a design must meet: the paper's, and the guards that close its gaps."""

from dataclasses import dataclass

import numpy as np

from lpvctrl._checks import Complex, Real
from lpvctrl._lti import contour
from lpvctrl.analysis.certificate import NOISE_TOLERANCE, Certifier
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.loop import Feedback, Loop, off_zero
from lpvctrl.controller.basis import with_constant
from lpvctrl.specs.channels import Load
from lpvctrl.synthesis.conditions import NO_LOAD, Demand, Family, Kind
from lpvctrl.synthesis.unknowns import Unknowns

#: Between the measured lines a peak may be this much higher, which keeps most of those cones out of the solver.
_OFF_LINE = 1.004

#: No pole of a guarded controller lies beyond this modulus, or its square times the fastest basis pole.
_FAR = 100.0

CAUSAL = "a controller that can be realised"
STABILITY = "stability"
UNCERTAINTY = "stability despite the gaps and noise in the data"
BETWEEN = "stability between the operating points"
DECAY = "the distance of the poles from the stability boundary"
STABLE_CONTROLLER = "the stability of the controller itself"


@dataclass(frozen=True)
class Guards:
    """How far the conditions go beyond the paper's.

    Attributes
    ----------
    off_lines
        Hold between and beyond the lines, for the best estimate of the plant there.
    robust
        Hold for the whole uncertainty of that estimate, and keep stability between the operating points.
    decay
        Keep the loop stable with the controller evaluated at s = jω − decay (rad/s). This forbids a
        factor common to N_K and D_K, which would be a closed-loop pole, from nearing the boundary.
    limits_only
        Minimise the excess over the hard limits, in place of γ.
    ignored
        Labels of channels to leave out.
    sign
        The sign of v_0, on which only the conditions on the controller's own poles depend.
    """

    off_lines: bool = True
    robust: bool = False
    decay: float = 0.0
    limits_only: bool = False
    ignored: frozenset[str] = frozenset()
    sign: float = 1.0


def families(certifier: Certifier, unknowns: Unknowns, guards: Guards, anchor: Feedback | None) -> list[Family]:
    """The conditions under `guards`, with the multiplier α = 1/D of the controller `anchor`, or α = 1."""
    samples, blended = certifier.samples, certifier.blended
    lines = certifier.envelope.omega
    if not guards.off_lines:
        samples, blended = certifier.envelope.at(lines), None
    slack = np.where(samples.measured | (samples.omega < lines[0]) | (samples.omega > lines[-1]), 1.0, _OFF_LINE)
    radius = samples.disk
    if guards.robust:
        radius = radius + samples.error * (samples.error > 1e-4 * np.abs(samples.centre))
    demands = [Demand(STABILITY, Kind.GUARD, NO_LOAD), *_performance(certifier, samples, radius, guards, slack)]
    if guards.robust:
        demands.append(_guard(UNCERTAINTY, np.maximum(samples.stability_radius() - radius, 0)))
    found = [_family(unknowns, samples, demands, anchor, radius=radius if radius.any() else None)]
    if guards.robust and np.mean((samples.noise > 1e-3 * np.abs(samples.centre)).any(axis=0)) > 0.1:
        averaged = certifier.averaged(samples)
        demands = _performance(certifier, averaged, averaged.error, guards, 1 + 0.9 * NOISE_TOLERANCE)
        found.append(_family(unknowns, averaged, demands, anchor, radius=averaged.error))
    if guards.robust and blended is not None:
        found.append(_family(unknowns, blended, [_guard(BETWEEN, blended.stability_radius())], anchor))
    if guards.decay:
        demand = Demand(DECAY, Kind.GUARD, NO_LOAD)
        grids = [samples] if blended is None else [samples, blended]
        found += [_family(unknowns, grid, [demand], anchor, shift=guards.decay) for grid in grids]
    points = samples.points if blended is None else np.vstack([samples.points, blended.points])
    if unknowns.param.stable:
        found.append(_controller_poles(unknowns, samples.omega, points, guards.sign, anchor))
    elif guards.robust:
        # A plant with direct feedthrough can drive v_0 to zero, and a pole of the controller to infinity.
        dt, poles = unknowns.param.dt, unknowns.param.structure.poles
        far = np.log(_FAR) / dt if dt else _FAR**2 * np.abs(poles).max(initial=1.0)
        omega = np.linspace(1e-3, 1, 16) * (np.pi / dt if dt else far)
        found.append(_controller_poles(unknowns, omega, samples.points, guards.sign, None, far))
    return found


def _performance(
    certifier: Certifier, samples: Samples, radius: Real, guards: Guards, slack: Real | float
) -> list[Demand]:
    size = (np.abs(samples.centre) + radius) / slack
    demands = []
    for label, channel in certifier.channels.items():
        if label in guards.ignored or (channel.bound is None and guards.limits_only):
            continue
        load = channel.load(off_zero(samples.omega), samples.points, *(size / (channel.bound or 1.0)))
        demands.append(
            Demand(label, Kind.OBJECTIVE if guards.limits_only or not channel.bound else Kind.LIMIT, load)
        )
    return demands


def _guard(label: str, radius: Real) -> Demand:
    on_n, on_d = (part if part.any() else None for part in radius)
    return Demand(label, Kind.GUARD, Load(on_n, on_d))


def _family(
    unknowns: Unknowns,
    samples: Samples,
    demands: list[Demand],
    anchor: Feedback | None,
    *,
    radius: Real | None = None,
    shift: float = 0.0,
) -> Family:
    filters = unknowns.filters(contour(off_zero(samples.omega), unknowns.param.dt, shift))
    plant = samples.centre
    if anchor is None:
        n_g, d_g = np.abs(plant)
        typical = d_g * np.abs(filters[1][0]) + np.minimum(n_g / (np.mean(n_g) + 1e-300), 1) * np.mean(d_g) + 1e-12
    else:
        loop = Loop(samples, anchor, shift)
        if shift and loop.unstable_poles.any():
            loop = Loop(samples, anchor)
        plant, typical = plant * (loop.characteristic.conj() / loop.distance), loop.distance
    psi = unknowns.scheduling(samples.points)
    return Family(unknowns, samples.omega, samples.points, psi, filters, plant, radius, typical, demands)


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
    demand = Demand(CAUSAL if growth else STABLE_CONTROLLER, Kind.GUARD, NO_LOAD)
    return Family(
        unknowns, omega, points, unknowns.scheduling(points), filters, plant, None, np.abs(plant[1]), [demand]
    )
