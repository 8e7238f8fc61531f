"""The problem behind `maximize_bandwidth`, the bandwidth of its result, and what stands in its way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, final

import control as ct
import numpy as np

from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.certificate import OFF_LINE, Certifier
from lpvctrl.analysis.words.key_figures import half_power_frequency
from lpvctrl.common.checks import Real, format_point, positive_number, user_point
from lpvctrl.errors import DataError, InfeasibleError
from lpvctrl.specs.channels import PerformanceChannel, labelled
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.continuation import Continuation
from lpvctrl.synthesis.problem import parametrisation_of
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.demands import least_gain, plant_integrators
from lpvctrl.tuning.task import Task

#: The limits are set this far inside, since a certificate lets a peak between two lines count for a little less.
_INSIDE = OFF_LINE + 0.001

#: A gain that changes by less than this factor over the lowest lines, and so many of them, is the static gain.
_LEVEL = 1.1
_LOWEST = 5


@final
@dataclass(frozen=True)
class Ceiling:
    """The limit on a `block`: the argument of this `name`, a number or a function of p, times a `factor`."""

    block: str
    name: str
    given: float | Callable[[Any], float]
    factor: float = 1.0

    def __call__(self, p: Any) -> float:
        """The weight that turns a limit that depends on p into the bound 1."""
        return 1 / self._value(p)

    def __str__(self) -> str:
        if not callable(self.given):
            return f"|{self.block}| ≤ {self.factor * self.given:g}"
        return f"|{self.block}| ≤ {'' if self.factor == 1 else f'{self.factor:g}·'}{self.name}(p)"

    def _value(self, p: Any) -> float:
        if callable(self.given):
            return positive_number(self.given(p), f"{self.name} at {format_point(np.ravel(p))}")
        return positive_number(self.given, self.name)

    def at(self, points: Real) -> Real:
        """The limit at each operating point. It refuses anything but positive numbers."""
        return self.factor * np.array([self._value(user_point(point)) for point in points])

    @property
    def _bound(self) -> float:
        limit = self.factor if callable(self.given) else self.factor * self.given
        return float(f"{limit / _INSIDE:.4g}")

    def channel(self) -> PerformanceChannel:
        """The channel that holds it."""
        weight = self if callable(self.given) else 1
        channel = PerformanceChannel(self.block, weight, bound=self._bound, between=True)
        channel.purpose = self.name
        return channel

    def code(self) -> str:
        """The arguments of that channel."""
        weight = f"lambda p: 1 / {self.name}(p)" if callable(self.given) else "1"
        return f'"{self.block}", {weight}, bound={self._bound!r}, between=True'


@final
@dataclass(frozen=True)
class Wish:
    """Keep |S| under ω/`speed` as far as possible, and |S| and |KS| within their limits at every p.

    The limit ω/`speed` levels off at the `floor`.
    """

    speed: float
    peak: Ceiling
    effort: Ceiling
    floor: float = 0

    @property
    def _pole(self) -> float:
        return float(f"{self.floor * self.speed:.3g}") or 0

    def channels(self) -> tuple[PerformanceChannel, ...]:
        """The channels that say so."""
        tracking = PerformanceChannel("S", ct.tf([self.speed], [1, self._pole]))
        tracking.purpose = "speed"
        return tracking, self.peak.channel(), self.effort.channel()

    def with_effort(self, factor: float) -> "Wish":
        """The same with the limit on |KS| multiplied by `factor`."""
        return replace(self, effort=replace(self.effort, factor=factor))

    def code(self) -> str:
        """The statement that builds them."""
        rows = [f'"S", ct.tf([{self.speed!r}], [1, {self._pole}])', self.peak.code(), self.effort.code()]
        listed = "".join(f"    lpv.PerformanceChannel({row}),\n" for row in rows)
        return f"channels = [\n{listed}]"


def require_peak_above_one(peak: Ceiling, points: Real) -> None:
    """Refuse a limit on |S| that no loop meets, since S tends to 1 at high frequencies."""
    values = peak.at(points)
    if values.min() <= 1:
        where = f" at {format_point(points[values.argmin()])}" if callable(peak.given) else ""
        raise DataError(
            f"peak is the limit on |S| as a factor, and must exceed 1; got {values.min():g}{where}. Try 1.4 to 2."
        )


def require_static_effort(task: Task, effort: Ceiling) -> None:
    """Refuse an effort that is short even at rest, where KS is the inverse of the plant."""
    limits = effort.at(task.plant.points)
    static = least_gain(task)[:, :_LOWEST]
    row = int(np.argmin(limits * static.max(axis=1)))
    gain = static[row]
    if not plant_integrators(task) and gain.max() < min(_LEVEL * gain.min(), 1 / limits[row]):
        raise InfeasibleError(
            f"effort={limits[row]:g} cannot remove a steady error at {format_point(task.plant.points[row])}. The "
            f"plant's least gain on its lowest lines is {gain[0]:.4g} there, so |KS| is {1 / gain[0]:.4g} in any "
            "loop that tracks. Give an effort above that, such as three to ten times as much."
        )


def change_of_sign(task: Task) -> str:
    """A hint if a single loop's plant has opposite signs at two points, on each of its lowest lines; else "".

    It goes by the numerator, whose sign stays as it is where a pole of the plant crosses into instability.
    """
    plant = task.plant
    if (plant.noutputs, plant.ninputs) != (1, 1):
        return ""
    lowest = plant.numerator.matrices[:, 0, 0, :_LOWEST]
    opposite = ((lowest * lowest[0].conj()).real < 0).all(axis=1)
    if not opposite.any():
        return ""
    first, other = map(format_point, plant.points[[0, opposite.argmax()]])
    return (
        f"The plant seems to have opposite signs at {first} and {other}. No loop can remove a steady error "
        "where its gain passes through zero, so check the signs of the signals in those measurements."
    )


def bandwidth_of(result: SynthesisResult) -> float:
    """The lowest frequency in rad/s at which |S| reaches −3 dB, on the estimate at and between the points."""
    problem = result.problem
    sensitivity = PerformanceChannel("S", 1)
    certifier = Certifier(problem.plant, problem.param, labelled(problem.channels), problem.confidence)
    certificate = certifier(result.controller)
    found = []
    for loop in filter(None, (certificate.loop, certificate.between)):
        if loop.unstable_poles.any():
            return 0.0
        found.append(half_power_frequency(loop.omega, within(loop.samples, sensitivity).ratio(loop).max(axis=0)))
    return min(found)


def gains(result: SynthesisResult, relaxed_task: Task) -> tuple[float, float]:
    """How many times as fast the loop gets in a task with more effort, and with data free of doubt.

    Each is solved again from the result, in its own structure and on the coarse grid.
    """
    problem = result.problem
    parametrisation = parametrisation_of(problem.param, problem.plant)
    theta = parametrisation.theta_of(result.controller)
    space = np.eye(parametrisation.size)

    def level(certifier: Certifier, robust: bool) -> float:
        continuation = Continuation(certifier, parametrisation, Goal(robust=robust, between=True))
        return continuation.finish(theta, space, from_afar=True).level

    stated = Certifier(problem.plant, problem.param, labelled(problem.channels), problem.confidence)
    relaxed = Certifier(problem.plant, problem.param, labelled(relaxed_task.channels), problem.confidence)
    robust = result.certified
    envelope = stated.envelope
    base = level(stated, robust)
    # The coarse grid leaves out the noisy lines, on which the result holds its limits too.
    actual = result.gamma_overall if envelope.is_noisy or envelope.confidence else base
    return _at_least_one(base / level(relaxed, robust)), _at_least_one(actual / level(stated, False))


def _at_least_one(ratio: float) -> float:
    return max(ratio, 1.0) if math.isfinite(ratio) else 1.0
