"""The controller that is being shaped. It never changes: each edit returns another draft."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import SAME, Real, nyquist
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.elements.catalog import Gain
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.parameters import Setting, Tunable
from lpvctrl.controller.scheduling import ConstantScheduling
from lpvctrl.errors import DataError
from lpvctrl.shaping.schedules import Schedule

#: A slider or a drag stops a frequency at this share of the Nyquist frequency.
_BELOW_NYQUIST = 0.99

#: The place of a node of the schedule, or None for all of them.
Node = int | None


@final
@dataclass(frozen=True, eq=False)
class Knob:
    """One parameter: its kind of `quantity`, and its `values` at the nodes of the schedule.

    They are equal unless it is `scheduled`. Tuning leaves it alone if it is `held`.
    """

    quantity: str
    values: Real
    scheduled: bool
    held: bool = False

    def at(self, node: Node) -> float:
        """The value at one node, or the mean over all."""
        if node is None and self.scheduled:
            return float(self.values.mean())
        return float(self.values[node or 0])

    def set_to(self, value: float, node: Node) -> "Knob":
        """The knob for which `at` gives this `value`. Over all nodes, the values keep their proportions."""
        if node is not None:
            values = self.values.copy()
            values[node] = value
            return replace(self, values=values, scheduled=len(values) > 1)
        mean = self.at(None)
        if not self.scheduled or abs(mean) <= SAME * np.abs(self.values).max():
            return replace(self, values=np.full(len(self.values), value))
        return replace(self, values=self.values * (value / mean))


@final
@dataclass(frozen=True, eq=False)
class Draft:
    """Elements in series: the `kinds` by label, such as "notch2", and the `knobs` by the parameters' names."""

    dt: float
    schedule: Schedule
    kinds: Mapping[str, type[Element]]
    knobs: Mapping[str, Knob]

    @classmethod
    def of(cls, controller: LPVController, schedule: Schedule) -> "Draft":
        """The draft that equals a controller of elements at the nodes.

        A plain number in an element is held, unless all parameters are such numbers.
        """
        network = controller.param.require_network("Shaping a loop by hand")
        is_tunable = any(isinstance(parameter.setting, Tunable) for parameter in network.parameters)
        knobs = {}
        for parameter, values in zip(network.parameters, controller.values_at(schedule.nodes).T, strict=True):
            held = is_tunable and not isinstance(parameter.setting, Tunable)
            knobs[parameter.name] = Knob(parameter.quantity, values, _varies(values), held)
        kinds = {stage.label: type(stage.element) for stage in network.stages}
        return cls(controller.dt, schedule, kinds, knobs)

    def names(self, label: str) -> list[str]:
        """The names of one element's parameters."""
        return [f"{label}.{key}" for key in self.kinds[label].parameters]

    def gains(self, label: str) -> list[str]:
        """The names of those that are gains."""
        return [name for name in self.names(label) if self.knobs[name].quantity == "gain"]

    @property
    def carriers(self) -> list[str]:
        """The labels of the elements that have gains, and so can set the size of the loop gain."""
        return [label for label in self.kinds if self.gains(label)]

    def sign(self, name: str, node: Node) -> float:
        """The sign of a parameter. One that is zero takes that of its element's gains."""
        siblings = sum(self.knobs[gain].at(node) for gain in self.gains(name.partition(".")[0]))
        return -1.0 if (self.knobs[name].at(node) or siblings) < 0 else 1.0

    # The library's objects.

    def param(self, setting: Callable[[str], Setting]) -> LPVControllerParam:
        """The set of controllers in which each parameter has the `setting` for its name."""
        elements = []
        for label, kind in self.kinds.items():
            settings: dict[str, Any] = {key: setting(f"{label}.{key}") for key in kind.parameters}
            elements.append(kind(**settings, name=label))
        is_scheduled = any(knob.scheduled for knob in self.knobs.values())
        scheduling = self.schedule.scheduling if is_scheduled else ConstantScheduling()
        return LPVControllerParam.series(elements, scheduling, dt=self.dt)

    def member_of(self, param: LPVControllerParam) -> LPVController:
        """The controller of that set which has the draft's values."""
        values = {name: knob.values if knob.scheduled else knob.at(None) for name, knob in self.knobs.items()}
        return param.controller(values, points=self.schedule.nodes, p_range=self.schedule.span)

    @cached_property
    def controller(self) -> LPVController:
        """The controller. It is refused if a parameter has a value that it may not have."""
        return self.member_of(self.param(lambda name: Tunable(scheduled=self.knobs[name].scheduled)))

    # Edits of the parameters.

    def _with(self, name: str, knob: Knob) -> "Draft":
        return replace(self, knobs={**self.knobs, name: knob})

    def with_value(self, name: str, value: float, node: Node = None) -> "Draft":
        """One parameter set at one node, which schedules it, or with this mean over all."""
        return self._with(name, self.knobs[name].set_to(value, node))

    def moved(self, name: str, value: float, node: Node = None) -> "Draft":
        """`with_value` for a slider or a drag, which stops where a frequency would pass the Nyquist frequency."""
        knob = self.knobs[name]
        if knob.quantity == "frequency":
            highest = knob.values.max() if node is None else knob.values[node]
            value = min(value, knob.at(node) * _BELOW_NYQUIST * nyquist(self.dt) / highest)
        return self.with_value(name, value, node)

    def with_held(self, name: str, held: bool) -> "Draft":
        """One parameter held, or left to tuning."""
        return self._with(name, replace(self.knobs[name], held=held))

    def with_scheduled(self, name: str, scheduled: bool) -> "Draft":
        """One parameter free to follow p, or with its mean at every p."""
        knob = self.knobs[name]
        values = knob.values if scheduled else np.full(len(knob.values), knob.at(None))
        return self._with(name, replace(knob, values=values, scheduled=scheduled))

    def with_schedule(self, schedule: Schedule) -> "Draft":
        """The same controller at the nodes of another schedule."""
        return replace(self, schedule=schedule).with_values_of(self.controller)

    def with_values_of(self, controller: LPVController) -> "Draft":
        """The values of a controller with the same elements. What is held or scheduled stays so."""
        given = Draft.of(controller, self.schedule).knobs
        return replace(self, knobs={name: replace(k, values=given[name].values) for name, k in self.knobs.items()})

    # Edits of the elements.

    def added(self, kind: type[Element], values: Mapping[str, Any]) -> "Draft":
        """One more element, with one number or one a node for each of its parameters.

        A `Gain` goes first, since after an integrator it would move u whenever p moves.
        """
        label, knobs = self._new(kind, values)
        new = {label: kind}
        kinds = {**new, **self.kinds} if kind is Gain else {**self.kinds, **new}
        return replace(self, kinds=kinds, knobs={**self.knobs, **knobs})

    def removed(self, label: str) -> "Draft":
        """The draft without one element."""
        if list(self.kinds) == [label] or self.carriers == [label]:
            raise DataError(f"The loop would have no gain without {label}. Add another Gain, PI or PID first.")
        kinds = {other: kind for other, kind in self.kinds.items() if other != label}
        knobs = {name: knob for name, knob in self.knobs.items() if name not in self.names(label)}
        return replace(self, kinds=kinds, knobs=knobs)

    def replaced(self, label: str, kind: type[Element], values: Mapping[str, Any]) -> "Draft":
        """Another kind of element in the place of one, with `values` as for `added`."""
        new, knobs = self._new(kind, values)
        kinds = dict((new, kind) if other == label else (other, own) for other, own in self.kinds.items())
        kept = {name: knob for name, knob in self.knobs.items() if name not in self.names(label)}
        return replace(self, kinds=kinds, knobs={**kept, **knobs})

    def _new(self, kind: type[Element], values: Mapping[str, Any]) -> tuple[str, dict[str, Knob]]:
        """A label that is not in use, and the knobs for it."""
        stem = kind.__name__.lower()
        labels = itertools.chain([stem], (f"{stem}{count}" for count in itertools.count(2)))
        label = next(each for each in labels if each not in self.kinds)
        knobs = {}
        for key, quantity in kind.parameters.items():
            at_nodes = np.full(len(self.schedule.nodes), values[key], dtype=float)
            knobs[f"{label}.{key}"] = Knob(quantity, at_nodes, _varies(at_nodes))
        return label, knobs


def _varies(values: Real) -> bool:
    return bool(np.ptp(values) > SAME * np.abs(values).max())
