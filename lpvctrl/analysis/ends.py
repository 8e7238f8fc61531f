"""Where a channel may have no finite norm: towards zero and infinite frequency, and at an undamped weight."""

import math
from collections.abc import Callable

import numpy as np

from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import is_undamped, skeleton
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import TINY, Complex, Flags, Real, nyquist
from lpvctrl.common.lti import contour
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel

#: A weight that rises by less than this many orders demands no integrator; and the most that are assumed.
_LEVEL = 0.3
_MOST_INTEGRATORS = 2

#: Power that still grows far out is rounding while it is under this share of the squared H2 norm.
_ROUNDING = 1e-6

#: An undamped pole of a weight is approached to these shares of its frequency.
_BESIDE = np.array([1e-5, 1e-6])

#: A value keeps growing if it does so by this factor over the last decade of the approach.
_GROWTH = 3


def unbounded(
    channel: PerformanceChannel,
    values_at: Callable[[Real], Real],
    omega: Real,
    plant: Samples,
    dt: float,
    norm: Real | float,
) -> tuple[Flags, str]:
    """The points of `plant` at which the norm is infinite, though it is `norm` on the grid `omega`, and why.

    `values_at` gives the channel's values at ascending frequencies. The reason is the rest of a sentence about the
    channel, and is empty if there is no such point.
    """

    def diverges(probes: Real, values: Real, level: Real | float) -> Flags:
        if channel.norm == 2:
            values = values**2 * probes * (dt or 1.0)
            level = _ROUNDING * level**2
        return np.asarray((values[:, 1] > _GROWTH * values[:, 0]) & (values[:, 1] > level))

    # Each place has two frequencies that approach it, the level under which growth is rounding, and its words.
    near_zero = max(omega[0] * 1e-5, 1e-12 / dt if dt else 0.0)
    places = [(near_zero * np.array([10.0, 1.0]), norm, _towards_zero(channel))]
    if not dt:
        places.append((omega[-1] * np.array([1e2, 1e3]), norm, _towards_infinity(channel)))
    for frequency in _undamped(channel, plant.points, dt):
        places.append((frequency * (1 - _BESIDE), 0.0, _at_undamped_pole(frequency)))

    infinite = np.zeros(len(plant.points), dtype=bool)
    reason = ""
    for probes, level, words in places:
        # A block of a stable loop is bounded, so only a weight can make the channel grow.
        weights = np.max(channel.weighting(probes, plant.points, plant.shape).sizes, axis=0)
        if diverges(probes, weights, 0.0).any():
            order = np.argsort(probes)
            infinite |= diverges(probes, values_at(probes[order])[:, order], level)
        if infinite.any() and not reason:
            reason = words
    return infinite, reason


def _undamped(channel: PerformanceChannel, points: Real, dt: float) -> Real:
    """The frequencies in rad/s at which a weight has a pole on the stability boundary."""
    poles = channel.features(points, dt)[0]
    return poles.imag[is_undamped(poles) & (poles.imag > 0) & (poles.imag <= nyquist(dt))]


def _towards_zero(channel: PerformanceChannel) -> str:
    fault = "has an infinite H2 norm: it grows" if channel.norm == 2 else "grows"
    return (
        f"{fault} without bound towards zero frequency. Make its weight level off there, or give the controller "
        "the integrators that the weight demands."
    )


def _towards_infinity(channel: PerformanceChannel) -> str:
    fault = "has an infinite H2 norm: it does not roll off" if channel.norm == 2 else "grows without bound"
    cure = f"Make its weight {'roll' if channel.norm == 2 else 'level'} off there"
    if {"S", "S_in"} & set(channel.names):
        return f"{fault} towards infinite frequency, where S tends to a constant whatever the controller. {cure}."
    return (
        f"{fault} towards infinite frequency. {cure}, or give the controller the roll-off that the weight "
        "demands, as with strictly_proper=True."
    )


def _at_undamped_pole(frequency: float) -> str:
    return (
        f"grows without bound towards {frequency:.4g} rad/s, where its weight has an undamped pole. Give that "
        "pole a little damping, or give the controller the same pole with fixed_denominator."
    )


def on_data(envelope: Envelope, feedback: Feedback, channel: PerformanceChannel) -> Callable[[Real], Real]:
    """The channel's values for the worst form of the estimate, as `unbounded` takes them."""

    def values(omega: Real) -> Real:
        loop = Loop(envelope.at(omega), feedback)
        return within(loop.samples, channel, loop.samples.whole.error).ratio(loop)

    return values


def require_finite(plant: AnyPlant, param: LPVControllerParam, label: str, channel: PerformanceChannel) -> None:
    """Refuse an H2 channel whose norm is infinite for an arbitrary controller of this structure."""
    dt = plant.dt
    undamped = _undamped(channel, plant.points, dt)
    if undamped.size:
        raise DataError(
            f"The weight of {label} has an undamped pole at {undamped[0]:.4g} rad/s, so its H2 norm is "
            "infinite. Give that pole a little damping."
        )
    envelope = Envelope(plant, None, missing_integrators(plant, param, {label: channel}))
    units = envelope.lines.units[:, : param.shape[0], 0, 0]
    lines = plant.omega[plant.omega > 0]

    def arbitrary(x: Complex, points: Real) -> Complex:
        if param.network is not None:
            middle = float(np.median(lines))
            values = np.array([parameter.typical(middle) for parameter in param.network.parameters])
            return param.network.factors(values[:, None, None].repeat(len(points), axis=1), x)
        gains = np.random.default_rng(0).uniform(1, 2, (*param.shape, param.basis.order + 1))
        gains *= (param.pattern / units.T)[..., None]
        numerator, denominator = param.structure.regressors(x)
        if param.strictly_proper and param.structure.fixed_numerator.d.item():
            numerator = numerator[1:] - param.structure.numerator.d * numerator[0]
        parts = gains[..., : len(numerator)] @ numerator, np.eye(len(units))[..., None] * denominator[0]
        factors = np.vstack(parts)[:, :, None].repeat(len(points), axis=2)
        return param.structure.with_further_integrators(factors, x)

    poles = np.append(channel.features(plant.points, dt)[0], param.fixed_poles)
    omega = skeleton(lines[0], lines[-1], poles, dt)
    values = on_data(envelope, Feedback(arbitrary, poles, dt), channel)
    reason = unbounded(channel, values, omega, envelope.lines, dt, 0.0)[1]
    if reason:
        raise DataError(f"The weighted {label} {reason}")


def missing_integrators(
    plant: AnyPlant, param: LPVControllerParam, channels: dict[str, PerformanceChannel]
) -> int:
    """How many integrators the weights demand below the band that the controller does not supply.

    No more are assumed of the plant: a design would lean on them, and fail on a spring or a friction that the
    lowest lines do not show.
    """
    omega = plant.omega[plant.omega > 0].min(initial=1.0 / (plant.dt or 1.0)) * 10.0 ** np.arange(-3, 1)
    fixed = np.abs(param.common_denominator(contour(omega, plant.dt)))
    slope = 0.0
    for channel in channels.values():
        sizes = channel.weighting(omega, plant.points, param.shape[::-1]).sizes
        for form, size in zip(channel.forms, sizes, strict=True):
            demand = np.log10(size * fixed ** form.scalar[1] + TINY)
            slope = max(slope, float(-np.diff(demand)[:, size[:, 1:].min(axis=0) > 0].min(initial=0.0)))
    return min(math.ceil(slope - _LEVEL), _MOST_INTEGRATORS)
