"""The handles on the plot of the open loop, and what dragging one does."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.elements.catalog import Notch
from lpvctrl.shaping.bench import Trial
from lpvctrl.shaping.draft import Draft, Node

#: A hand that drags sideways strays up or down by up to so many dB, which must not change a notch's depth.
_TREMOR = 1.5

#: Other handles than a notch's lie so many dB off the axis, poles above it, so that they do not cover each other.
_OFF_AXIS = 8.0


@dataclass(frozen=True, eq=False)
class Handle(ABC):
    """A spot at the frequency `omega` and the `level` in dB, which edits the `draft` at one `node` or at all."""

    label: str
    omega: float
    level: float
    draft: Draft
    node: Node

    @abstractmethod
    def dragged(self, factor: float, decibels: float) -> Draft:
        """The draft after a drag to `factor` times the frequency, and upwards by so many `decibels`."""

    def _scaled(self, factors: dict[str, float]) -> Draft:
        draft = self.draft
        for name, factor in factors.items():
            draft = draft.moved(name, factor * draft.knobs[name].at(self.node), self.node)
        return draft


@final
@dataclass(frozen=True, eq=False)
class FilterHandle(Handle):
    """Moves the parameter named `frequency` sideways and, for a notch, the one named `depth` up and down."""

    frequency: str
    depth: str | None = None

    def dragged(self, factor: float, decibels: float) -> Draft:
        factors = {self.frequency: factor}
        if self.depth is not None and abs(decibels) > _TREMOR:
            factors[self.depth] = 10 ** (decibels / 20)
        return self._scaled(factors)


@final
@dataclass(frozen=True, eq=False)
class GainHandle(Handle):
    """Scales an element's gains together, so that the open loop, with `levels` at `grid`, follows the pointer."""

    grid: Real
    levels: Real

    def dragged(self, factor: float, decibels: float) -> Draft:
        rise = self.level + decibels - float(np.interp(factor * self.omega, self.grid, self.levels))
        return self._scaled(dict.fromkeys(self.draft.gains(self.draft.carriers[0]), 10 ** (rise / 20)))


def handles(trial: Trial, node: Node) -> list[Handle]:
    """One handle for each frequency of a filter, and one for the gains at the crossover."""
    draft = trial.draft
    found: list[Handle] = []
    for label, kind in draft.kinds.items():
        names = [name for name in draft.names(label) if draft.knobs[name].quantity == "frequency"]
        for name in names:
            omega = draft.knobs[name].at(node)
            if kind is Notch:
                depth = f"{label}.depth"
                level = 20 * math.log10(max(draft.knobs[depth].at(node), TINY))
                found.append(FilterHandle(label, omega, level, draft, node, name, depth))
            else:
                text = label if len(names) == 1 else name.removesuffix("_frequency").replace(".", " ")
                level = _OFF_AXIS if ".pole" in name else -_OFF_AXIS
                found.append(FilterHandle(text, omega, level, draft, node, name))
    if draft.carriers:
        found.append(_gain_handle(trial, node))
    return found


def _gain_handle(trial: Trial, node: Node) -> GainHandle:
    """The handle where the open loop first falls below 0 dB within the band, or else comes nearest to that."""
    loop = trial.loop
    inside = trial.in_band
    numerators, denominators = (loop.samples.size[0] * loop.moduli)[..., inside]
    by_point = 20 * np.log10(numerators / (denominators + TINY) + TINY)
    if node is None:
        levels = by_point.mean(axis=0)
    else:
        distances = np.linalg.norm(loop.samples.points - trial.draft.schedule.nodes[node], axis=1)
        levels = by_point[distances.argmin()]
    falls = np.flatnonzero((levels[:-1] > 0) & (levels[1:] <= 0))
    column = falls[0] if falls.size else np.abs(levels).argmin()
    grid = loop.omega[inside]
    return GainHandle("gain", float(grid[column]), float(levels[column]), trial.draft, node, grid, levels)


def filter_levels(draft: Draft, node: Node, omega: Real) -> Real:
    """The gain in dB of each element without gains, for the values that the sliders show; one row each."""
    network = draft.controller.param.require_network("The filters")
    values = np.array([draft.knobs[name].at(node) for name in network.names])
    x = contour(omega, draft.dt)
    filters = [stage for stage in network.stages if stage.label not in draft.carriers]
    responses = np.reshape([stage.response(values, x) for stage in filters], (-1, len(omega)))
    return np.asarray(20 * np.log10(np.abs(responses) + TINY))
