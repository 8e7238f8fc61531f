"""What `Tuner` needs to know of a kind of controller: its structures, and which of them to design first.

One kind is the free form, with `LaguerreCandidate` and `FreeFormShortlist`. The other is a PID, in `pid/`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback
from lpvctrl.analysis.words.report import Block
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.synthesis.initial import require_stabilising
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.task import Task

#: Designs whose γ lie within this factor are equally good, and the simpler one is taken.
AS_GOOD = 1.02


class Candidate(ABC):
    """A structure of the controller. It is hashable, and `str` names it in a report."""

    @property
    @abstractmethod
    def complexity(self) -> tuple[int, ...]:
        """Orders the candidates, the simplest first."""

    @abstractmethod
    def size(self, task: Task) -> int:
        """The number of free coefficients."""

    @abstractmethod
    def param(self, task: Task) -> LPVControllerParam:
        """The family of controllers."""

    @abstractmethod
    def code(self, task: Task) -> str:
        """The expression that builds that family."""

    @abstractmethod
    def simpler(self, task: Task) -> list["Candidate"]:
        """The candidates with the next fewer states."""

    @abstractmethod
    def richer(self, task: Task) -> list["Candidate"]:
        """The candidates with a few more states, for a task that has become harder."""

    @abstractmethod
    def scheduled(self, task: Task) -> list["Candidate"]:
        """Its scheduled version, if it is fixed and the operating points allow one."""

    @abstractmethod
    def suited_to(self, task: Task) -> "Candidate":
        """Itself, with the integrators that the task's added limits demand."""


class Shortlist(ABC):
    """Says which candidates deserve a full design. Call `survey` first."""

    def __init__(self, task: Task) -> None:
        self._task = task
        #: A γ of the present task is this many times the one that was surveyed.
        self._scale = 1.0

    def restate(self, task: Task, scale: float) -> None:
        """Go on with a task that differs only in that its γ is `scale` times as high."""
        self._task = task
        self._scale = scale

    def _require_solvable(self, plainest: Candidate) -> None:
        """Refuse what no structure can solve, and an initial controller that does not stabilise the plant."""
        task = self._task
        task.problem(plainest.param(task))
        if task.initial is not None:
            require_stabilising(Envelope(task.plant), Feedback.of(task.initial, task.plant))

    @abstractmethod
    def survey(self, report: Callable[[Progress], object], speed: float | None = None) -> None:
        """Survey the structures for a loop of about this `speed` (rad/s); by default that of the weights."""

    @property
    @abstractmethod
    def level(self) -> float:
        """The lowest rough γ; infinite without a stable loop."""

    @abstractmethod
    def batches(self, reached: Callable[[], float]) -> Iterator[list[Candidate]]:
        """Candidates to design side by side. `reached` gives the lowest certified γ of those before."""

    @abstractmethod
    def evidence(self) -> list[Block]:
        """How it came to them, for the report."""

    @abstractmethod
    def unfinished(self) -> list[SynthesisResult]:
        """The controllers that it has met on the way, for a user who interrupts."""
