"""The problem behind `maximize_bandwidth`, the bandwidth of its result, and what stands in its way."""

import math
from dataclasses import dataclass
from typing import final

import control as ct
import numpy as np

from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.certificate import OFF_LINE, Certifier
from lpvctrl.common.checks import TINY
from lpvctrl.errors import InfeasibleError
from lpvctrl.specs.channels import PerformanceChannel, labelled
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.continuation import Continuation
from lpvctrl.synthesis.problem import parametrisation_of
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.demands import least_gain, plant_integrators
from lpvctrl.tuning.structure import Task

#: The bandwidth is where |S| first reaches this, which is −3 dB.
HALF_POWER = math.sqrt(0.5)

#: The limits are set this far inside, since a certificate lets a peak between two lines count for a little less.
_INSIDE = OFF_LINE + 0.001

#: The factor by which the effort is relaxed to see whether it is the obstacle.
RELAXED = 2.0

#: A gain that changes by less than this factor over the lowest lines, and so many of them, is the static gain.
_LEVEL, _LOWEST = 1.1, 5


@final
@dataclass(frozen=True)
class Wish:
    """Keep |S| under ω/`speed` as far as possible, and |S| and |KS| within their limits at every p."""

    speed: float
    peak: float
    effort: float

    @property
    def _bounds(self) -> list[tuple[str, float]]:
        limits = (("S", self.peak), ("KS", self.effort))
        return [(name, float(f"{limit / _INSIDE:.4g}")) for name, limit in limits]

    def channels(self) -> tuple[PerformanceChannel, ...]:
        """The channels that say so."""
        limits = (PerformanceChannel(name, 1, bound=bound, between=True) for name, bound in self._bounds)
        return PerformanceChannel("S", ct.tf([self.speed], [1, 0])), *limits

    def code(self) -> str:
        """The statement that builds them."""
        rows = [f'"S", ct.tf([{self.speed!r}], [1, 0])']
        rows += [f'"{name}", 1, bound={bound!r}, between=True' for name, bound in self._bounds]
        listed = "".join(f"    lpv.PerformanceChannel({row}),\n" for row in rows)
        return f"import control as ct\n\nchannels = [\n{listed}]\n"


def require_static_effort(task: Task, effort: float) -> None:
    """Refuse an effort that is short even at rest, where KS is the inverse of the plant."""
    static = least_gain(task)[:, :_LOWEST].min(axis=0)
    if not plant_integrators(task) and static.max() < min(_LEVEL * static.min(), 1 / effort):
        raise InfeasibleError(
            f"effort={effort:g} cannot remove a steady error. The plant's least gain on its lowest lines is "
            f"{static[0]:.4g}, so |KS| is {1 / static[0]:.4g} there in any loop that tracks. Give an effort above "
            "that, such as three to ten times as much."
        )


def bandwidth_of(result: SynthesisResult) -> float:
    """The lowest frequency in rad/s at which |S| reaches −3 dB, on the estimate at and between the points."""
    problem = result.problem
    sensitivity = PerformanceChannel("S", 1)
    certifier = Certifier(problem.plant, problem.param, labelled(problem.channels), problem.confidence)
    certificate, found = certifier(result.controller), []
    for loop in filter(None, (certificate.loop, certificate.between)):
        if loop.unstable_poles.any():
            return 0.0
        size = np.log(within(loop.samples, sensitivity).ratio(loop).max(axis=0) / HALF_POWER + TINY)
        first = int(np.argmax(size >= 0)) if size.max() >= 0 else len(size) - 1
        around = slice(max(first - 1, 0), first + 1)
        found.append(math.exp(np.interp(0.0, size[around], np.log(loop.omega[around]))) if first else 0.0)
    return min(found)


def gains(result: SynthesisResult, wish: Wish) -> tuple[float, float]:
    """How many times as fast the loop gets with `RELAXED` times the effort, and with data free of doubt.

    Each is solved again from the result, in its own structure and on the coarse grid.
    """
    problem = result.problem
    parametrisation = parametrisation_of(problem.param, problem.plant.points)
    theta, space = parametrisation.theta_of(result.controller), np.eye(parametrisation.size)

    def level(certifier: Certifier, robust: bool) -> float:
        continuation = Continuation(certifier, parametrisation, Goal(robust=robust, between=True))
        return continuation.finish(theta, space, from_afar=True).level

    stated, relaxed = (
        Certifier(problem.plant, problem.param, labelled(own.channels()), problem.confidence)
        for own in (wish, Wish(wish.speed, wish.peak, RELAXED * wish.effort))
    )
    robust, envelope = result.certified, stated.envelope
    base = level(stated, robust)
    # The coarse grid leaves out the noisy lines, on which the result holds its limits too.
    actual = result.gamma_overall if envelope.is_noisy or envelope.confidence else base
    ratios = base / level(relaxed, robust), actual / level(stated, False)
    effort, data = (max(ratio, 1.0) if math.isfinite(ratio) else 1.0 for ratio in ratios)
    return effort, data
