"""How far a model is from its data, and what about it needs the engineer's attention."""

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import TINY, Complex, Real, format_point, name_points
from lpvctrl.fitting import tracking
from lpvctrl.fitting.lines import SIGMAS, AveragedLines, level
from lpvctrl.fitting.modal import Modal
from lpvctrl.fitting.quotient import contradicts

#: A bin is missed if the model is off by this share of its gain, and by more than noise explains.
_MISSED = 0.1

#: The fit is poor at a point where it misses this share of the bins.
_POOR = 0.1

#: Data is mostly noise if that alone leaves this misfit.
_DROWNED = 0.5

#: From this `paths.uncertainty` on, the points are too far apart.
_UNCERTAIN = 0.15

#: The modes are not matched if one model leaves this many times the squared residual of separate ones, and at
#: least the error that the bins are trusted to.
_WORSE = 3.0

#: Between two points the gain may exceed theirs by the first factor on the second share of the bins, as it does
#: round a sliding resonance. Gains below the third share of its upper quartile do not count.
_SWING = 2.0
_WIDE = 0.25
_FAINT = 0.01

#: A resonance has less damping than this.
_SHARP = 0.2

#: A mode stands out where it reaches the first share of the gain, and is not seen where it stays under the second.
_PROMINENT = 0.6
_UNSEEN = 0.03

#: The `tracking.distance` of a pole that triples its frequency.
_LEAP = 4 / 3

#: Two modes look alike if their peaks point the same way to within the angle with this cosine.
_ALIKE = 0.9


def relative(lines: AveragedLines, error: Real) -> Real:
    """For each point, the root mean square of `error` against that of the gain, both weighted as in the fit."""
    error, size = ((each * lines.weight).reshape(len(each), -1) for each in (error, lines.size))
    return np.asarray(np.linalg.norm(error, axis=1) / np.linalg.norm(size, axis=1))


def poor_fit(lines: AveragedLines, points: Real, error: Real, order_given: bool) -> list[str]:
    """Where the model, whose `error` is given for each bin, misses the data."""
    missed = (error > _MISSED * lines.size) & (error * lines.weight > SIGMAS)
    poor = missed.mean(axis=(1, 2, 3)) > _POOR / lines.channels
    if not poor.any():
        return []
    low, high = np.quantile(lines.omega[np.nonzero(missed[poor])[-1]], [0.1, 0.9])
    remedy = "Raise the order or leave it out" if order_given else "Check the data there, give a higher order"
    return [
        f"The fit is poor at {name_points(points[poor])}: it is off by more than {_MISSED:.0%} and more than the "
        f"noise on {missed[poor].mean():.0%} of the band, mostly from {low:.3g} to {high:.3g} rad/s. {remedy}, "
        "or fit a narrower band with select. plot.fit shows the misfit."
    ]


def mostly_noise(lines: AveragedLines, points: Real) -> list[str]:
    """Where a fit means little, however well it explains what is not noise."""
    drowned = relative(lines, lines.noise) > _DROWNED
    if drowned.any():
        return [
            f"The fit is poor at {name_points(points[drowned])}: the data is mostly noise there, or its lines are "
            "too far apart to show its dynamics. Measure more periods, or more lines."
        ]
    return []


def uncertain_path(uncertainty: float, where: Real) -> list[str]:
    """That the model has this `paths.uncertainty` at the point `where`, if that is large."""
    if uncertainty < _UNCERTAIN:
        return []
    return [
        f"The points do not determine the model between them: at {format_point(where)}, another plausible path "
        f"through them gives a response that differs by {uncertainty:.0%}. Measure near there too."
    ]


def wrong_stability(model: Modal, lines: AveragedLines, points: Real, turns: Real) -> list[str]:
    """Where the factors, by their winding `turns`, show other unstable poles than the model has."""
    wrong = contradicts(model.poles(model.at(points).alpha), lines.lowest, turns)
    if not wrong.any():
        return []
    return [
        f"At {name_points(points[wrong])} the model has not as many unstable poles as the factors show, so the "
        "controller of the experiment may not stabilise it. Check that with verify, and try another order."
    ]


def unmoved_gain(states: int) -> list[str]:
    """That so many `states` could not follow p to the output."""
    if not states:
        return []
    return [
        f"For {states} state(s) p still acts at the input: the way in which the inputs drive them turns round or "
        "vanishes within the range, which no gain at the output can imitate. Fit a part of the range with select."
    ]


def unmatched_modes(
    model: Modal, lines: AveragedLines, points: Real, together: Complex, apart: Complex | None
) -> list[str]:
    """Why the modes cannot be followed in p.

    The residuals are those of the model and, if they have as many states, of separate fits at the points.
    """
    reason = _lost_resonance(model, lines, points) or _swing(model, lines, points)
    if not reason and apart is not None and level(together) > max(_WORSE * level(apart), 1 + lines.noise_level):
        reason = "a model for each point alone fits far better than one whose modes move smoothly"
        if len(np.unique(points, axis=0)) < len(points):
            reason += ", perhaps since the plants at a repeated point differ"
    if not reason:
        return []
    return [
        f"The modes cannot be matched from point to point: {reason}. Between the points the model is a guess. "
        "Measure at more points, or fit a part of the range with select."
    ]


def _swing(model: Modal, lines: AveragedLines, points: Real) -> str:
    """The first two neighbouring points halfway between which the gain is far above that at either."""
    for edge in tracking.neighbours(model.terms.scaled(points), 0):
        ends = points[list(edge)]
        if np.ptp(np.count_nonzero(model.poles(model.at(ends).alpha).real > -lines.lowest, axis=1)):
            continue  # A pole passes the axis, where the gain has no bound.
        gain = np.linalg.norm(model.response(model.at(np.vstack([ends, ends.mean(axis=0)])), lines), axis=(1, 2))
        gain = np.hypot(gain, _FAINT * np.quantile(gain[:2], 0.75))
        if np.mean(gain[2] > _SWING * gain[:2].max(axis=0)) > _WIDE:
            return (
                f"halfway from {' to '.join(map(format_point, ends))} the model's gain is far above that at either"
            )
    return ""


def _lost_resonance(model: Modal, lines: AveragedLines, points: Real) -> str:
    """The first resonance that leaps, fades, or could be taken for another between neighbouring points."""
    parts = model.at(points)
    first = np.unique(model.first[model.first < model.last])
    poles = model.poles(parts.alpha)[:, first]
    driven = model.factors(parts, lines, left=False)[1]
    natural = np.abs(natural_poles(poles, lines.dt))
    height = np.zeros(poles.shape)
    peaks = np.zeros((*poles.shape, lines.values[0, ..., 0].size), dtype=complex)
    for k, state in enumerate(first):
        chain = model.head == model.head[state]
        own = np.einsum("nis,njsl->nijl", parts.c[..., chain], driven[:, :, chain])
        height[:, k] = (np.abs(own * lines.hold) / lines.size).max(axis=(1, 2, 3))
        line = np.abs(lines.w - poles[:, k, None]).argmin(axis=1)
        peak = own[range(len(own)), :, :, line] * (lines.w[line] - poles[:, k])[:, None, None]
        peaks[:, k] = peak.reshape(len(own), -1) / (np.linalg.norm(peak, axis=(1, 2))[:, None] + TINY)
    resonant = (height > _PROMINENT) & (np.abs(poles.real) < _SHARP * np.abs(poles)) & (natural > lines.lowest)
    apart = model.head[first, None] != model.head[first]
    edges = tracking.neighbours(model.terms.scaled(points), 0)
    for here, there in [*edges, *(edge[::-1] for edge in edges)]:
        for k in np.flatnonzero(resonant[here]).tolist():
            name = f"the resonance at {natural[here, k]:.4g} rad/s at {format_point(points[here])}"
            move = tracking.distance(poles[here, k], poles[there, k], lines.lowest)
            gaps = tracking.distance(poles[here, k], poles[here], lines.lowest)
            twins = resonant[here] & ((peaks[here] @ peaks[here, k].conj()).real > _ALIKE) & apart[k]
            if height[there, k] < _UNSEEN:
                return f"{name} is not seen at {format_point(points[there])}"
            if move > _LEAP:
                return f"{name} has nothing near it at {format_point(points[there])}"
            if np.any(gaps[twins] < move) and natural[here, k] * move**0.5 > 2 * abs(poles[here, k].real):
                return (
                    f"{name} moves further on the way to {format_point(points[there])} than the next one is away"
                )
    return ""


def natural_poles(poles: Complex, dt: float) -> Complex:
    """Poles in w as poles in s."""
    return lti.s_plane((1 + poles * dt / 2) / (1 - poles * dt / 2), dt) if dt else poles
