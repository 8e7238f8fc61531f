"""What an engineer should know before switching a controller on, however good its γ, each with its remedy."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from lpvctrl.analysis.classical.frozen_loop import FrozenLoop
from lpvctrl.analysis.classical.margins import inverse_disk_margin
from lpvctrl.common.checks import Complex, Real, format_point
from lpvctrl.common.lti import s_plane

#: Under this disk margin a loop has next to none. It is 11° of phase, or a factor of 1.22 in gain.
_LEAST_MARGIN = 0.2

#: Rounding moves an integrator, or an undamped pole, by less than this share of the sample rate or of the
#: fastest pole.
_ROUNDING = 1e-7

#: An error has faded after so many time constants, when 5 % of it is left.
_FADED = 3.0

#: How bad a flaw is beside the same one at other operating points, and the remark on it.
_Flaw = tuple[float, str]


def remarks(
    loops: Iterable[FrozenLoop], poles: Sequence[tuple[Real, Complex]], dt: float, lowest_line: float
) -> tuple[str, ...]:
    """A remark for each kind of flaw, at the operating point where it is worst.

    The `loops` are the stable ones, and `poles` has operating points with the controller's own poles there.
    """
    margins: list[_Flaw] = []
    unmeasured: list[_Flaw] = []
    modes: list[_Flaw] = []
    antiresonances: list[_Flaw] = []
    slow_poles: list[_Flaw] = []
    for loop in loops:
        margins += _no_margin(loop)
        unmeasured += _below_the_data(loop, lowest_line)
        modes += _cancelled_mode(loop)
        antiresonances += _cancelled_antiresonance(loop)
        slow_poles += _slow_pole(loop)
    unstable = [flaw for point, own in poles for flaw in _unstable_controller(point, own, dt)]
    kinds = margins, unstable, unmeasured, modes, antiresonances, slow_poles
    return tuple(max(flaws)[1] for flaws in kinds if flaws)


def unstable_poles(poles: Complex, dt: float) -> Complex:
    """Those of the `poles` that grow, in rad/s. An integrator does not."""
    roots = s_plane(poles, dt)
    scale = 1 / dt if dt else np.abs(roots).max(initial=0.0)
    return roots[roots.real > _ROUNDING * scale]


def lacks_margin(loop: FrozenLoop) -> bool:
    """Whether the loop has next to no margin."""
    return bool(_no_margin(loop))


def _rough(value: float) -> str:
    """Two significant digits, without an exponent for hundreds and thousands."""
    return f"{float(f'{value:.2g}'):g}"


def _no_margin(loop: FrozenLoop) -> list[_Flaw]:
    # The side with fewer signals comes first, since a limit there costs less. In a single loop both are the same.
    sides = [("S", "output", loop.s), ("S_in", "input", loop.s_in)]
    for block, side, sensitivity in sorted(sides, key=lambda each: len(each[2])):
        sizes = inverse_disk_margin(sensitivity)
        if sizes.max() * _LEAST_MARGIN > 1:
            sentence = (
                f"The loop has next to no margin at {format_point(loop.point)}: a change of "
                f"{_rough(100 / sizes.max())} % in the plant's response at its {side}, near "
                f"{loop.omega[sizes.argmax()]:.3g} rad/s, may make it unstable. Lower the peak of {block}. "
                f'Add the limit PerformanceChannel("{block}", 1, bound=2) for that.'
            )
            return [(sizes.max(), sentence)]
    return []


def _unstable_controller(point: Real, poles: Complex, dt: float) -> list[_Flaw]:
    growth = unstable_poles(poles, dt).real.max(initial=0.0)
    if not growth:
        return []
    sentence = (
        f"The controller is itself unstable at {format_point(point)}. With the loop open, as when the drive is "
        f"off or at a limit, its output doubles every {_rough(math.log(2) / growth)} s. Design with stable=True, "
        "unless the plant needs an unstable controller."
    )
    return [(growth, sentence)]


def _cancelled_mode(loop: FrozenLoop) -> list[_Flaw]:
    mode = max(loop.cancelled_modes(), key=lambda each: each.height, default=None)
    if mode is None:
        return []
    sentence = (
        f"The controller cancels the resonance at {mode.omega:.3g} rad/s, {format_point(loop.point)}, and "
        f"leaves it {_rough(100 * mode.damping)} % of damping, so a push rings for about "
        f"{_rough(_FADED / (mode.damping * mode.omega))} s. To damp it, limit its peak of {mode.height:.3g} in "
        f'SG, as with PerformanceChannel("SG", 1, bound={_rough(math.sqrt(mode.height * mode.level))}).'
    )
    return [(mode.height, sentence)]


def _cancelled_antiresonance(loop: FrozenLoop) -> list[_Flaw]:
    mode = min(loop.cancelled_antiresonances(), key=lambda each: each.damping * each.omega, default=None)
    if mode is None:
        return []
    sentence = (
        f"The controller cancels the antiresonance at {mode.omega:.3g} rad/s, {format_point(loop.point)}, with a "
        f"peak of its own. After a step, u and the unmeasured side of the machine ring for about "
        f"{_rough(_FADED / (mode.damping * mode.omega))} s. Leave that filter out, or limit the peak of "
        f"{mode.height:.3g} in KS."
    )
    return [(1 / (mode.damping * mode.omega), sentence)]


def _below_the_data(loop: FrozenLoop, lowest_line: float) -> list[_Flaw]:
    if loop.bandwidth is None or loop.bandwidth >= lowest_line:
        return []
    sentence = (
        f"The bandwidth of {loop.bandwidth:.3g} rad/s, {format_point(loop.point)}, lies below the lowest line at "
        f"{lowest_line:.3g} rad/s, so the margins rest on the trend of the first lines. Measure lower."
    )
    return [(1 / loop.bandwidth, sentence)]


def _slow_pole(loop: FrozenLoop) -> list[_Flaw]:
    pole = loop.slow_pole()
    if pole is None:
        return []
    sentence = (
        f"The controller cancels a slow pole near {_rough(pole)} rad/s, {format_point(loop.point)}, far below the "
        f"bandwidth of {loop.bandwidth:.3g} rad/s, so the error from a step in load takes about "
        f"{_rough(_FADED / pole)} s to fade. Add a PerformanceChannel on SG whose weight rises towards low "
        "frequencies, as tune and maximize_bandwidth do with cancel=False."
    )
    return [(1 / pole, sentence)]
