"""What a channel does towards zero and infinite frequency, where it may have no finite norm."""

import math
from collections.abc import Callable

import numpy as np

from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import far_probes, keeps_growing, skeleton
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import TINY, Complex, Flags, Real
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

#: A pole with less damping than this lies on the stability boundary.
_UNDAMPED = 1e-9


def unbounded(
    channel: PerformanceChannel,
    loop_at: Callable[[Real], Real],
    omega: Real,
    plant: Samples,
    dt: float,
    norm: Real | float,
) -> dict[str, Flags]:
    """For each open end of the grid `omega`, the points of `plant` at which the norm is infinite, not `norm`.

    `loop_at` gives the channel's values at ascending frequencies.
    """

    def diverges(probes: Real, values: Real, norm: Real | float) -> Flags:
        if channel.norm == 2:
            return keeps_growing(values**2 * probes * (dt or 1.0), _ROUNDING * norm**2)
        return keeps_growing(values, norm)

    found = {}
    for end, probes in far_probes(omega, dt).items():
        found[end] = diverges(
            probes, np.max(channel.weighting(probes, plant.points, plant.shape).sizes, axis=0), 0.0
        )
        if found[end].any():  # a block is bounded, so only a weight can do it
            order = np.argsort(probes)
            found[end] = diverges(probes, loop_at(probes[order])[:, order], norm)
    return found


def on_data(envelope: Envelope, feedback: Feedback, channel: PerformanceChannel) -> Callable[[Real], Real]:
    """The channel's values for the worst form of the estimate, as `unbounded` takes them."""

    def values(omega: Real) -> Real:
        loop = Loop(envelope.at(omega), feedback)
        return within(loop.samples, channel, loop.samples.whole.error).ratio(loop)

    return values


def require_finite(plant: AnyPlant, param: LPVControllerParam, label: str, channel: PerformanceChannel) -> None:
    """Refuse an H2 channel whose norm is infinite for an arbitrary controller of this structure."""
    poles = channel.features(plant.points, plant.dt)[0]
    dt = plant.dt
    undamped = poles[(np.abs(poles.real) <= _UNDAMPED * np.abs(poles)) & (poles.imag > 0)]
    if undamped.size:
        raise DataError(
            f"The weight of {label} has an undamped pole at {undamped[0].imag:.4g} rad/s, so its H2 norm is "
            "infinite. Give that pole a little damping."
        )
    envelope = Envelope(plant, None, missing_integrators(plant, param, {label: channel}))
    units = envelope.lines.units[:, : param.shape[0], 0, 0]
    lines = plant.omega[plant.omega > 0]

    def arbitrary(x: Complex, points: Real) -> Complex:
        if param.network is not None:
            values = np.array(
                [parameter.typical(float(np.median(lines))) for parameter in param.network.parameters]
            )
            return param.network.factors(values[:, None, None].repeat(len(points), axis=1), x)
        gains = np.random.default_rng(0).uniform(1, 2, (*param.shape, param.basis.order + 1))
        gains *= (param.pattern / units.T)[..., None]
        numerator, denominator = param.structure.regressors(x)
        if param.strictly_proper and param.structure.fixed_numerator.d.item():
            numerator = numerator[1:] - param.structure.numerator.d * numerator[0]
        parts = gains[..., : len(numerator)] @ numerator, np.eye(len(units))[..., None] * denominator[0]
        factors = np.vstack(parts)[:, :, None].repeat(len(points), axis=2)
        return param.structure.with_further_integrators(factors, x)

    poles = np.append(poles, param.fixed_poles)
    omega = skeleton(lines[0], lines[-1], poles, dt)
    values = on_data(envelope, Feedback(arbitrary, poles, dt), channel)
    for end, points in unbounded(channel, values, omega, envelope.lines, dt, 0.0).items():
        if points.any():
            raise DataError(f"The weighted {label} {growth(channel, end)}")


def growth(channel: PerformanceChannel, end: str) -> str:
    """The rest of a sentence about a channel that diverges towards this `end`."""
    fault = "grows without bound"
    cure = "level off"
    if channel.norm == 2 and end != "zero":
        fault = "does not roll off"
        cure = "roll off"
    fault = f"{fault} towards {end} frequency"
    if channel.norm == 2:
        fault = f"has an infinite H2 norm: it {fault}"
    if end != "zero" and {"S", "S_in"} & set(channel.names):
        return f"{fault}, where S tends to a constant whatever the controller. Make its weight {cure} there."
    remedy = "the integrators" if end == "zero" else "the roll-off"
    hint = "" if end == "zero" else ", as with strictly_proper=True"
    return f"{fault}. Make its weight {cure} there, or give the controller {remedy} that the weight demands{hint}."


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
