"""The plant on which drafts are tried, and a trial: one draft with everything that is known about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.analyze import Analysis, checked_plant
from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.grid import dense_grid
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.analysis.words.assumptions import assumptions, particular
from lpvctrl.common.checks import Flags
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.elements.catalog import PI
from lpvctrl.controller.scheduling import ConstantScheduling
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError
from lpvctrl.shaping.draft import Draft
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.specs.channels import PerformanceChannel, labelled
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.result import SynthesisResult

_UNWEIGHTED = labelled([PerformanceChannel("S", 1), PerformanceChannel("KS", 1)])


@final
class Bench:
    """A single loop's plant. It keeps the estimate of its response, which takes longer than judging a draft."""

    def __init__(self, plant: CoprimeFactorPair, confidence: float | None = None) -> None:
        checked_plant(plant, confidence)
        if not isinstance(plant, CoprimeFactorPair) or (plant.noutputs, plant.ninputs) != (1, 1):
            raise DataError(
                f"The page shapes a loop with one input and one output, but the plant is {plant!r}. Pass one "
                "entry of it, or design for the whole with tune or maximize_bandwidth."
            )
        self.plant = plant
        self.confidence = confidence
        self.envelope = Envelope(plant, confidence)
        #: The measured frequencies above zero.
        self.lines = plant.omega[plant.omega > 0]
        integrating = LPVControllerParam.series([PI()], ConstantScheduling(), dt=plant.dt)
        self.samples = self.envelope.at(dense_grid(self.envelope, integrating.fixed_poles, {}))
        self._certifiers: dict[object, Certifier] = {}

    def certifier(self, draft: Draft, limits: LoopLimits) -> Certifier:
        """The judge of all drafts with these elements and this scheduling. The last one is kept."""
        param = draft.controller.param
        is_scheduled = draft.controller.is_scheduled
        key = (tuple(draft.kinds.values()), draft.schedule if is_scheduled else None, limits)
        certifier = self._certifiers.get(key)
        if certifier is None:
            certifier = Certifier(self.plant, param, labelled(limits.channels()), self.confidence)
            self._certifiers = {key: certifier}
        return certifier


@final
@dataclass(frozen=True, eq=False)
class Trial:
    """A draft on the bench, held against the limits.

    The plots and the verdict are both properties of a trial, so neither can outlive its controller.
    """

    bench: Bench
    draft: Draft
    limits: LoopLimits

    @cached_property
    def loop(self) -> Loop:
        """The loop round the estimate of the plant, on a grid that resolves it."""
        bench = self.bench
        return Loop.resolved(bench.envelope, bench.samples, Feedback.of(self.draft.controller, bench.plant))

    @property
    def in_band(self) -> Flags:
        """Which frequencies of that loop lie within the measured band."""
        omega = self.loop.samples.omega
        return np.asarray((omega >= self.bench.lines[0]) & (omega <= self.bench.lines[-1]))

    @cached_property
    def analysis(self) -> Analysis:
        """Stability, margins and the peaks of S and KS at the measured points. It takes a few milliseconds."""
        return Analysis(self.bench.envelope, self.loop, _UNWEIGHTED)

    @cached_property
    def result(self) -> SynthesisResult:
        """The controller with its certificate, as a design would give it."""
        bench = self.bench
        controller = self.draft.controller
        problem = FourBlockProblem(
            bench.plant, controller.param, self.limits.channels(), confidence=bench.confidence
        )
        certifier = bench.certifier(self.draft, self.limits)
        certificate = certifier(controller)
        design = Design(controller, certificate, Goal(robust=True, between=True, limits_only=True))
        stated = assumptions(certifier.envelope)
        return SynthesisResult(problem, design, [certificate.gamma], stated, True, particular(certifier.envelope))
