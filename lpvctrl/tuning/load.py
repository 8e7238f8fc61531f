"""Hard limits on SG, the response to a load, for a design that cancels poles of the plant.

A weight on S alone rewards cancelling the plant's slow and lightly damped poles, and a load then excites them.
The limits are read off that design at each operating point, so they follow the plant's gain and its units.
"""

import math
from typing import Any, final

import control as ct
import numpy as np
from scipy.interpolate import RBFInterpolator

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.classical.frozen_loop import FrozenLoop
from lpvctrl.common.checks import Real
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.specs.weights import WeightingFilter
from lpvctrl.tuning.task import AddedLimit, rounded

#: The limits may raise γ by this factor, which is a fifth of the speed.
PRICE_OF_LOAD = 1.25

#: How a load is rejected if the integral action takes over so many times below the bandwidth. The strictest
#: comes first.
_INTEGRAL_CORNERS = {"fast": 6, "moderate": 12, "slow": 24}

#: The damping ratios that are sought for a resonance; the strictest comes first.
_DAMPINGS = (0.06, 0.02)

#: A resonance up to this many times the bandwidth is within the loop's reach.
_REACH = 3.0

#: A limit on a resonance holds this factor to either side of it, since damping moves it.
_ROUND_A_MODE = 1.5


def rejection_limits(analysis: Analysis) -> list[AddedLimit]:
    """Limits that make the error from a step in load fade, the strictest first; none if it does so already.

    Well inside the band SG is 1/K, so |SG| ≤ ω/k asks for an integral gain of k.
    """
    loops, bandwidth = _loops(analysis)
    if not bandwidth or all(loop.rejects_a_load(bandwidth) for loop in loops):
        return []
    gains = np.array([1 / loop.usual_load(bandwidth) for loop in loops])
    band = (0.0, rounded(bandwidth / 2, bandwidth / 2))
    if not _is_measured(band, analysis):
        return []
    weight = WeightingFilter(ct.tf([1], [1, 0]), band=band)
    code = f"lpv.WeightingFilter(ct.tf([1], [1, 0]), band={band})"
    return [
        _limit(f"{pace} load rejection", weight, code, analysis.points, gains * bandwidth / corner)
        for pace, corner in _INTEGRAL_CORNERS.items()
    ]


def damping_limits(analysis: Analysis) -> list[AddedLimit]:
    """Limits that damp the cancelled resonances within the loop's reach, the strictest first.

    The height of a resonance is in inverse proportion to its damping.
    """
    loops, bandwidth = _loops(analysis)
    modes = [[mode for mode in loop.cancelled_modes() if mode.omega <= _REACH * bandwidth] for loop in loops]
    found = [mode for own in modes for mode in own]
    if not found:
        return []
    low = min(mode.omega for mode in found) / _ROUND_A_MODE
    high = max(mode.omega for mode in found) * _ROUND_A_MODE
    band = (rounded(low, low), rounded(high, high))
    if not _is_measured(band, analysis):
        return []
    weight = WeightingFilter(1, band=band)
    code = f"lpv.WeightingFilter(1, band={band})"
    limits = []
    for damping in _DAMPINGS:
        if damping < 2 * min(mode.damping for mode in found):
            break
        heights = []
        for loop, own in zip(loops, modes, strict=True):
            damped = [mode.height * mode.damping / damping for mode in own]
            # A point without such a resonance only must not get one.
            heights.append(max(damped, default=2 * loop.highest_load(*band)))
        limits.append(_limit(f"{damping:.0%} damping", weight, code, analysis.points, 1 / np.array(heights)))
    return limits


def limits_like(limits: tuple[AddedLimit, ...], analysis: Analysis) -> tuple[AddedLimit, ...]:
    """The limits for another design that are as strict as these, as far as it needs them."""
    if not limits:
        return ()
    names = [limit.name for limit in limits]
    return tuple(each for each in rejection_limits(analysis) + damping_limits(analysis) if each.name in names)


def _loops(analysis: Analysis) -> tuple[list[FrozenLoop], float]:
    """The loop at each point, and the lowest bandwidth in rad/s. That is 0 unless all are stable and track."""
    loops = list(analysis.frozen_loops())
    outputs, inputs = analysis.envelope.shape
    if not analysis.stable.all() or inputs < outputs:
        return loops, 0.0
    return loops, min(loop.bandwidth or 0.0 for loop in loops)


def _is_measured(band: tuple[float, float], analysis: Analysis) -> bool:
    """Whether a line lies within the `band`. A limit needs one, so a loop slower than the data gets none."""
    lines = analysis.envelope.omega
    return bool(np.any((band[0] < lines) & (lines < band[1])))


def _limit(name: str, weight: WeightingFilter, code: str, points: Real, gains: Real) -> AddedLimit:
    """The limit |`weight`·gain·SG| ≤ 1, with one of the `gains` at each of the `points`."""
    distinct, where = np.unique(points, axis=0, return_inverse=True)
    least = np.full(len(distinct), math.inf)
    np.minimum.at(least, where.ravel(), gains)
    values = [rounded(value, value) for value in least]
    statements = []
    if len(set(values)) == 1:
        gain: Any = values[0]
        gain_code = repr(gain)
    else:
        gain = _Interpolated(distinct, values)
        gain_code = "lambda p, table=table: abs(table([np.ravel(p)])[0])"
        statements.append(f'table = RBFInterpolator({distinct.tolist()}, {values}, kernel="linear")')
    channel = PerformanceChannel("SG", weight, input_weight=gain, bound=1, between=True)
    channel.purpose = name
    statements.append(f"weight = {code}")
    statements.append(f"gain = {gain_code}")
    arguments = '"SG", weight, input_weight=gain, bound=1, between=True'
    statements.append(f"limits.append(lpv.PerformanceChannel({arguments}))")
    return AddedLimit(name, channel, "\n".join(statements))


@final
class _Interpolated:
    """A function of p through `values` at the `points`, piecewise linear for one variable. It can be pickled."""

    def __init__(self, points: Real, values: list[float]) -> None:
        self._table = RBFInterpolator(points, values, kernel="linear")

    def __call__(self, p: Any) -> float:
        return abs(float(self._table([np.ravel(p)])[0]))
