"""The structures of a PID with filters: its terms, its filters, and how much of it is scheduled."""

import textwrap
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, final

import numpy as np

from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.elements.catalog import PI, PID, Biquad, Gain, Lead, LowPass, Notch
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.parameters import Tunable
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    PiecewiseLinearScheduling,
    SchedulingBasis,
)
from lpvctrl.synthesis.problem import MAX_MATRIX_UNKNOWNS
from lpvctrl.tuning.candidates import Candidate
from lpvctrl.tuning.demands import demands, integrated_errors
from lpvctrl.tuning.structure import highest_degree
from lpvctrl.tuning.task import Task, rounded

#: The filters with their numbers of states. Of two that serve equally, the earlier is the simpler.
FILTERS: dict[type[Element], int] = {Lead: 1, LowPass: 2, Notch: 2, Biquad: 2}

#: The most filters, which is about what a drive offers, and the most knots of a table.
_MOST_FILTERS = 4
_MOST_KNOTS = 5

#: In printed code, a list that is longer than this gets a line for each item.
_ONE_LINE = 80

#: Under Tustin's rule a pole does not ring while tan(ω dt/2) is at most three times its damping, or 3 if it is
#: real. These bounds keep that: on ω·dt for a real pole and for a pair, and on the damping of the pair.
_CALM_REAL = 2.3
_CALM_PAIR = 1.4
_CALM_DAMPING = (0.3, 1.5)


@final
class Extent(IntEnum):
    """How much of the controller follows p, from the least on."""

    FIXED = 0
    GAINS = 1
    AFFINE = 2
    TABLE = 3

    def __str__(self) -> str:
        return ("fixed", "gains linear in p", "linear in p", "table over p")[self]


def schedules(task: Task) -> list[Extent]:
    """The schedules that the operating points determine."""
    if not highest_degree(task):
        return [Extent.FIXED]
    points = task.plant.points
    has_table = points.shape[1] == 1 and len(np.unique(points)) > 2
    return [each for each in Extent if has_table or each is not Extent.TABLE]


def calm_bounds(task: Task, kind: type[Element], name: str) -> Any:
    """The bounds on one parameter that keep an element from ringing, if the task asks for that; else None."""
    quantity = kind.parameters[name]
    if task.ringing or name.startswith("zero"):
        return None
    if quantity == "damping":
        return _CALM_DAMPING
    if quantity == "frequency" and task.plant.dt:
        highest = (_CALM_REAL if kind is Lead else _CALM_PAIR) / task.plant.dt
        return None, rounded(highest, highest)
    return None


@final
@dataclass(frozen=True)
class Series(Candidate):
    """A gain, a PI or, with `derivative`, a PID; a further PI for each further integrator; and the `filters`.

    The gains have the `sign`, as a drive takes them, unless that is 0. With more errors than inputs, those that
    cannot be integrated have a gain in place of the PI, and a lead in place of the derivative.
    """

    integrators: int
    derivative: bool
    filters: tuple[type[Element], ...]
    schedule: Extent
    sign: int = 0

    @property
    def _kinds(self) -> list[type[Element]]:
        if not self.integrators:
            return [Gain, *self.filters]
        further = [PI for _ in range(self.integrators - 1)]
        return [PID if self.derivative else PI, *further, *self.filters]

    @property
    def order(self) -> int:
        """The number of states besides the integrators."""
        of_filters = sum(FILTERS[kind] for kind in self.filters)
        return of_filters + 1 if self.derivative else of_filters

    def __str__(self) -> str:
        return f"{' × '.join(kind.__name__ for kind in self._kinds)}, {self.schedule}"

    @property
    def complexity(self) -> tuple[int, ...]:
        """The fewest states come first, then the plainest schedule, and then the most common filters."""
        ranks = sum(1 + list(FILTERS).index(kind) for kind in self.filters)
        return self.order, self.schedule, ranks, self.integrators

    def _elements(self, task: Task) -> list[Element]:
        elements = []
        for place, kind in enumerate(self._kinds):
            settings: dict[str, Any] = {}
            for name, quantity in kind.parameters.items():
                scheduled = self.schedule is not Extent.GAINS or quantity == "gain"
                settings[name] = Tunable(bounds=self._bounds(task, kind, name, place), scheduled=scheduled)
            if place and kind is PI:  # The first element already sets the gain.
                settings["kp"] = 1.0
            elements.append(kind(**settings))
        return elements

    def _columns(self, task: Task) -> list[list[Element]]:
        """The elements of the entries in each column of K."""
        plain = self.with_integrators(0, task)
        return [(self if integrated else plain)._elements(task) for integrated in integrated_errors(task)]

    def _entries(self, task: Task) -> list[Element] | dict[tuple[int, int], list[Element]]:
        """The first argument of `LPVControllerParam.series`."""
        if not self.integrators or integrated_errors(task).all():
            return self._elements(task)
        columns = self._columns(task)
        return {(row, column): columns[column] for row, column in np.ndindex(task.shape[::-1])}

    def _bounds(self, task: Task, kind: type[Element], name: str, place: int) -> Any:
        """The bounds of one parameter of the element at this `place`; None leaves them to the design."""
        if kind.parameters[name] != "gain":
            return calm_bounds(task, kind, name)
        # The first element carries the sign of the whole series.
        if place or self.sign > 0:
            return 0, None
        return (None, 0) if self.sign else None

    def _scheduling(self, task: Task) -> SchedulingBasis:
        if self.schedule is Extent.FIXED:
            return ConstantScheduling()
        if self.schedule is not Extent.TABLE:
            return AffineScheduling()
        points = np.unique(task.plant.points)
        places = np.linspace(0, len(points) - 1, min(len(points), _MOST_KNOTS))
        return PiecewiseLinearScheduling(points[places.round().astype(int)])

    def size(self, task: Task) -> int:
        functions = self._scheduling(task).evaluate(task.plant.points[:1]).shape[1]
        row = [element for column in self._columns(task) for element in column]
        settings = [setting for element in row for setting in element.settings.values()]
        counts = [functions if setting.scheduled else 1 for setting in settings if isinstance(setting, Tunable)]
        return task.plant.ninputs * sum(counts)

    def fits(self, task: Task) -> bool:
        """Whether it is within `max_order` and the limits on its size, and rolls off if the weights demand it."""
        if LowPass not in self.filters and demands(task).strictly_proper:
            return False
        is_small = len(self.filters) <= _MOST_FILTERS and self.size(task) < MAX_MATRIX_UNKNOWNS
        return is_small and self.order <= task.max_order

    def param(self, task: Task) -> LPVControllerParam:
        return LPVControllerParam.series(
            self._entries(task), self._scheduling(task), dt=task.plant.dt, shape=task.shape[::-1]
        )

    def code(self, task: Task) -> str:
        entries = self._entries(task)
        if isinstance(entries, dict):
            listed = _bracketed("{", [f"{entry}: {_code_of_list(own)}" for entry, own in entries.items()], "}")
        else:
            listed = _code_of_list(entries)
        arguments = [listed, f"lpv.{self._scheduling(task)!r}", f"dt={float(task.plant.dt)!r}"]
        if task.shape != (1, 1):
            arguments.append(f"shape={task.shape[::-1]}")
        return _bracketed("lpv.LPVControllerParam.series(", arguments, ")")

    def with_filter(self, kind: type[Element]) -> "Series":
        """The same with one more filter at its end."""
        return replace(self, filters=(*self.filters, kind))

    def with_lead(self) -> "Series":
        """The same with a derivative term if it can have one, and else with one more `Lead`."""
        if self.integrators and not self.derivative:
            return replace(self, derivative=True)
        return self.with_filter(Lead)

    def with_integrators(self, count: int, task: Task) -> "Series":
        """The same with so many integrators. The entries of a matrix can share only one."""
        count = count if task.shape == (1, 1) else min(count, 1)
        if self.derivative and not count:
            return replace(self, integrators=0, derivative=False, filters=(Lead, *self.filters))
        return replace(self, integrators=count)

    def simpler(self, task: Task) -> list[Candidate]:
        """Itself without what came last."""
        poorer = replace(self, filters=self.filters[:-1]) if self.filters else replace(self, derivative=False)
        return [poorer] if poorer != self and poorer.fits(task) else []

    def richer(self, task: Task) -> list[Candidate]:
        return [each for each in (self.with_lead(), self.with_filter(Notch)) if each.fits(task)]

    def scheduled(self, task: Task) -> list[Candidate]:
        affine = replace(self, schedule=Extent.AFFINE)
        is_open = self.schedule is Extent.FIXED and Extent.AFFINE in schedules(task)
        return [affine] if is_open and affine.fits(task) else []

    def suited_to(self, task: Task) -> Candidate:
        return self.with_integrators(max(self.integrators, min(demands(task).integrators)), task)


def _code_of_list(elements: list[Element]) -> str:
    return _bracketed("[", [_code_of(element) for element in elements], "]")


def _code_of(element: Element) -> str:
    settings = [f"{name}={setting!r}" for name, setting in element.settings.items()]
    given = [text.replace("Tunable", "lpv.Tunable") for text in settings if not text.endswith("Tunable()")]
    return _bracketed(f"lpv.{type(element).__name__}(", given, ")")


def _bracketed(opening: str, items: list[str], closing: str) -> str:
    inside = ", ".join(items)
    if len(inside) > _ONE_LINE:
        inside = "\n" + textwrap.indent("".join(f"{item},\n" for item in items), "    ")
    return opening + inside + closing
