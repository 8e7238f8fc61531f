"""First guesses for the parameters of each kind of element, from a crossover and the modes of the plant.

A guess gives some parameters by name, as one number or one for each node. Those that it leaves out are 1.
Its gains count only in proportion.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.elements.catalog import PI, PID, Biquad, Lead, LowPass, Notch
from lpvctrl.controller.elements.element import Element

Guess = dict[str, Any]

#: The elements that can be added to a working loop without upsetting it.
FILTERS = (Lead, LowPass, Notch, Biquad)

#: A filter that is not in use lies this many times above the crossover.
_FAR = 30.0

#: The most guesses for an element of the user's own.
_OWN_GUESSES = 8


@final
class LoopShape(NamedTuple):
    """A loop shape: the corner of the `integral` action in crossovers, and the `lead`.

    A lead of a has its zero a times below the crossover, and its pole a times above.
    """

    integral: float
    lead: float


#: From nearly pure integral action, for a plant that is flat up to its resonances, to 75° of lead for a mass.
SHAPES = (LoopShape(8.0, 1.0), LoopShape(0.3, 1.0), LoopShape(0.1, 2.5), LoopShape(0.03, 8.0))


@final
@dataclass(frozen=True, eq=False)
class Modes:
    """The plant's resonances and antiresonances in rad/s. Each has one frequency for each node."""

    resonances: list[Real]
    antiresonances: list[Real]


def shaped(element: Element, shape: LoopShape, crossover: float, mode: Real | None) -> Guess:
    """The element in a loop of this `shape`. A notch or a biquad is put on the `mode`, or else does nothing."""
    lead = shape.lead
    if isinstance(element, PID):
        derivative = {"kd": (lead - 1 / lead) / crossover, "derivative_filter": 1 / (max(lead, 3) * crossover)}
        return {"kp": 1.0, "ki": shape.integral * crossover, **derivative}
    if isinstance(element, Lead):
        return {"zero": crossover / lead, "pole": crossover * lead}
    if isinstance(element, LowPass):
        return {"frequency": _FAR * crossover, "damping": 0.7}
    if isinstance(element, Notch | Biquad):
        return _notch(element, _FAR * crossover, 1.0, 0.5) if mode is None else _notch(element, mode, 0.1, 0.5)
    if isinstance(element, PI):
        return {"kp": 1.0, "ki": shape.integral * crossover}
    return {}


def placements(element: Element, crossover: float, modes: Modes) -> list[Guess]:
    """Places at which a derivative term or one of the `FILTERS` may improve a loop with this `crossover`."""
    if isinstance(element, PID):
        return [{"derivative_filter": 1 / (share * crossover)} for share in (2.0, 10.0)]
    if isinstance(element, Lead):
        return [{"zero": share * crossover, "pole": share * crossover} for share in (0.2, 1.5, 8.0)]
    if isinstance(element, LowPass):
        return [{"frequency": share * crossover, "damping": 0.7} for share in (4.0, _FAR)]
    return [
        *(_notch(element, mode, 0.3, 0.3) for mode in modes.resonances),
        *(_notch(element, mode, 2.0, 0.1) for mode in modes.antiresonances),
        *(_notch(element, share * crossover, 1.0, 0.5) for share in (1.0, 4.0)),
    ]


def variations(element: Element, crossover: float, modes: Modes) -> list[Guess]:
    """For an element of the user's own, a fixed sample of what the kinds of its parameters suggest."""
    frequencies: list[Any] = [crossover / 5, crossover, 5 * crossover, *modes.resonances, *modes.antiresonances]
    choices: dict[str, list[Any]] = {
        "frequency": frequencies,
        "time": [1 / frequency for frequency in frequencies],
        "damping": [0.5, 0.1],
        "ratio": [0.2, 1.0, 3.0],
    }
    own = {name: choices[kind] for name, kind in element.parameters.items() if kind in choices}
    if not own or isinstance(element, (PID, *FILTERS)):
        return []
    sizes = [len(values) for values in own.values()]
    picks: Any = itertools.product(*map(range, sizes))
    if np.prod(sizes, dtype=float) > _OWN_GUESSES:
        picks = np.random.default_rng(0).integers(sizes, size=(_OWN_GUESSES, len(sizes)))
    return [{name: own[name][index] for name, index in zip(own, pick, strict=True)} for pick in picks]


def _notch(element: Element, frequency: Real | float, depth: float, width: float) -> Guess:
    if isinstance(element, Notch):
        return {"frequency": frequency, "depth": depth, "width": width}
    zeros = {"zero_frequency": frequency, "zero_damping": depth * width}
    return {**zeros, "pole_frequency": frequency, "pole_damping": width}
