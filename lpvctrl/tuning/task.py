"""What `tune` is asked to design for: a problem without a structure."""

import math
from dataclasses import dataclass
from typing import Any, final

from lpvctrl.analysis.analyze import checked_plant
from lpvctrl.common.checks import Real, flag, whole_number
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.data.plant import LPVPlant
from lpvctrl.motion.setting import MotionSetting
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.problem import FourBlockProblem, checked_rate

#: The import that printed code needs if it holds each of these names.
_IMPORTS = {
    "ct.tf(": "import control as ct",
    "np.": "import numpy as np",
    "RBFInterpolator": "from scipy.interpolate import RBFInterpolator",
}


def rounded(value: float, scale: float) -> float:
    """`value` to the second significant digit of `scale`, so that a printed call is short and exact."""
    return round(float(value), 1 - math.floor(math.log10(scale))) if scale else float(value)


@final
@dataclass(frozen=True, eq=False)
class AddedLimit:
    """A hard limit that the user did not state: its name in a report, its channel, and the code for that."""

    name: str
    channel: PerformanceChannel
    code: str


@final
@dataclass(frozen=True, eq=False)
class RateRequest:
    """The `rate` to design for and the `model` to judge it on, with the arguments that say so in `code`."""

    rate: float | tuple[float, ...]
    model: LPVPlant
    code: str

    @classmethod
    def asked(cls, task: "Task", rate: Any, model: Any) -> "RateRequest | None":
        """That of the user's arguments. What cannot serve is refused here, before any design."""
        checked = checked_rate(rate, model, task.plant.points)
        if checked is None:
            return None
        code = f", rate={checked!r}".replace("inf", "np.inf") + ("" if model is None else ", model=model")
        return cls(checked, MotionSetting(task.plant, task.channels, checked, model).model, code)


@final
@dataclass(frozen=True, eq=False)
class Task:
    """The arguments of `tune`, with the `stated` channels, and what it adds to make a design fit for a machine."""

    plant: AnyPlant
    stated: tuple[PerformanceChannel, ...]
    max_order: int = 12
    confidence: float | None = None
    initial: Any = None
    stable: bool | None = None
    ringing: bool = True
    added: tuple[AddedLimit, ...] = ()
    motion: RateRequest | None = None

    def __post_init__(self) -> None:
        checked_plant(self.plant, self.confidence)
        whole_number(self.max_order, "max_order")
        if self.stable is not None:
            flag(self.stable, "stable, unless it is None,")

    @property
    def channels(self) -> tuple[PerformanceChannel, ...]:
        """The stated channels and the added ones."""
        return *self.stated, *(limit.channel for limit in self.added)

    @property
    def shape(self) -> tuple[int, int]:
        """The plant's outputs and inputs."""
        return self.plant.noutputs, self.plant.ninputs

    @property
    def lines(self) -> Real:
        """The measured frequencies above zero."""
        return self.plant.omega[self.plant.omega > 0]

    @property
    def limits_only(self) -> bool:
        """Whether every channel has a bound."""
        return all(channel.bound for channel in self.channels)

    @property
    def conditions(self) -> list[str]:
        """What a design must meet beyond the stated channels, in a word or two each."""
        names = [limit.name for limit in self.added]
        if not self.ringing:
            names.append("no ringing")
        elif self.stable:
            names.append("stable controller")
        if self.motion is not None:
            names.append("in motion")
        return names

    def problem(self, param: LPVControllerParam) -> FourBlockProblem:
        """The problem for this family of controllers."""
        rate = None if self.motion is None else self.motion.rate
        model = None if self.motion is None else self.motion.model
        return FourBlockProblem(
            self.plant, param, self.channels, confidence=self.confidence, rate=rate, model=model
        )

    def code(self, param: str, channels: str = "") -> str:
        """The statements that design with the expression `param`, after any that build the `channels`."""
        statements = [channels] if channels else []
        if self.added:
            statements += ["limits = []", *(limit.code for limit in self.added)]
        arguments = "[*channels, *limits]" if self.added else "channels"
        if self.confidence is not None:
            arguments += f", confidence={float(self.confidence)!r}"
        if self.motion is not None:
            arguments += self.motion.code
        initial = "" if self.initial is None else ", initial=initial"
        statements.append(f"param = {param}")
        statements.append(f"problem = lpv.FourBlockProblem(plant, param, {arguments})")
        statements.append(f"result = lpv.Synthesizer(refine=True).solve(problem{initial})")
        body = "\n".join(statements)
        imports = "".join(f"{line}\n" for name, line in _IMPORTS.items() if name in body)
        return f"{imports}\n{body}" if imports else body
