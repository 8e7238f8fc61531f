"""Sketches of a controller of elements: guesses for all its parameters, with gains that suit the plant."""

import itertools
import math
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.closed import response
from lpvctrl.analysis.envelope.features import Features
from lpvctrl.analysis.envelope.simplices import nearest
from lpvctrl.analysis.grid import off_zero
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.elements.catalog import PID, Biquad, Lead, Notch
from lpvctrl.controller.elements.network import Chain
from lpvctrl.controller.elements.stage import Stage
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.elements.shapes import (
    FILTERS,
    SHAPES,
    Guess,
    LoopShape,
    Modes,
    placements,
    shaped,
    variations,
)

#: The crossovers that are tried lie this factor apart, and reach this factor below the lowest line.
_SPACING = 2.2
_BELOW_BAND = 3.0

#: The loop gain that a sketch aims at on its crossover, which leaves 60° of phase margin.
_AT_CROSSOVER = np.exp(-2j * np.pi / 3)

#: The inner loop of a cascade is sketched this many times as fast as the outer.
_FASTER = 4.0

#: This share of a ridge settles the gains of actuators that act alike.
_RIDGE = 1e-3

#: The most resonances, and the most antiresonances, on which a filter is tried.
_MODES = 3


@final
class Sketches:
    """Sketches for the plant of `certifier`. Each keeps the entries of θ that are `given`; NaN leaves one open.

    A table holds all the controller's parameters, with one row for each and one column for each node.

    Attributes
    ----------
    corners : ndarray
        The crossovers that are tried, in rad/s.
    filters : list of list of Stage
        For each entry of K, the stages that a first loop can do without.
    """

    def __init__(self, coordinates: Coordinates, certifier: Certifier, given: Real | None = None) -> None:
        self._coordinates = coordinates
        tuned = coordinates.tuned
        self._network = tuned.network
        self._given = np.full(tuned.size, np.nan) if given is None else given
        self._samples = certifier.grids.at
        self._lines = certifier.envelope.omega[certifier.envelope.omega > 0]
        low = self._lines[0] / _BELOW_BAND
        high = self._lines[-1] / _SPACING
        self.corners: Real = np.geomspace(low, high, 2 + int(abs(math.log(high / low, _SPACING))))
        self._units = certifier.units
        #: For each node, the measured plant that is nearest to it.
        self._rows = nearest(tuned.nodes, self._samples.points)
        self.filters = [_filters(chain) for chain in self._network.chains]
        open_gains = tuned.columns[np.isnan(self._given) & ~coordinates.is_logarithm]
        self._carriers = [_carrier(chain, open_gains) for chain in self._network.chains]

    @cached_property
    def modes(self) -> Modes:
        """The most prominent modes of the plant."""
        features = Features(self._samples, np.log(off_zero(self._samples.omega)), self._network.dt)
        peaks, heights = features.modes(self._rows)
        tracks = features.readings(self._rows)[0]
        resonances = list(np.exp(peaks[:, np.argsort(-heights.max(axis=0))].T))
        if not resonances:  # A mode may be plain at only some of the points.
            alone = max((features.resonances(row) for row in self._rows), key=len)
            resonances = [np.full(len(self._rows), omega) for omega in alone]
        dips = np.exp(tracks[:, ~np.isin(tracks[0], peaks[0])].T)
        return Modes(resonances[:_MODES], list(dips[:_MODES]))

    @property
    def can_notch(self) -> bool:
        """Whether there is a resonance, and an element to put on it."""
        has_notch = any(isinstance(stage.element, Notch | Biquad) for stage in self._network.stages)
        return has_notch and bool(self.modes.resonances)

    def scans(self, *, notched: bool) -> list[list[Real]]:
        """For each loop shape that the elements can take, a θ for each of the `corners`.

        If `notched`, the notches lie on the resonances.
        """
        elements = [stage.element for stage in self._network.stages]
        variants = max(len(variations(element, 1.0, self.modes)) for element in elements)
        can_lead = any(isinstance(element, PID | Lead) for element in elements)
        shapes = [shape for shape in SHAPES if can_lead or shape.lead == 1]
        scans = []
        for shape, variant in itertools.product(shapes, range(variants or 1)):
            tables = {corner: self._shaped(shape, variant, corner, notched) for corner in self.corners}
            scans.append([self._with_gain(tables[corner], corner, 1.0) for corner in self.corners])
        return scans

    def at_random(self, rng: np.random.Generator) -> Real:
        """A θ with a random shape, crossover and sign, whose parameters other than gains are scattered too."""
        shape = LoopShape(integral=10 ** rng.uniform(-3, 0), lead=10 ** rng.uniform(0, 1))
        corner = float(np.exp(rng.uniform(*np.log(self.corners[[0, -1]]))))
        table = self._shaped(shape, int(rng.integers(1000)), corner, notched=rng.random() < 0.5)
        is_positive = np.array([[parameter.quantity != "gain"] for parameter in self._network.parameters])
        table = self._admissible(table * np.exp(rng.normal(size=is_positive.shape) * is_positive))
        return self._with_gain(table, corner, float(rng.choice([1.0, 1.0, -1.0, 0.1, -0.1])))

    def completed(self) -> Real:
        """The given θ, in which the open elements do next to nothing."""
        return self._theta(self._shaped(SHAPES[0], 0, self._lines[-1], notched=False))

    def placed(self, theta: Real, stages: list[Stage], crossover: float | None) -> list[Real]:
        """The controller θ with these `stages` in each of their likely places."""
        corner = float(np.clip(crossover or np.median(self._lines), self._lines[0], self._lines[-1]))
        before = self._coordinates.at_nodes(theta)
        guesses = [placements(stage.element, corner, self.modes) for stage in stages]
        found = []
        for index in range(max(map(len, guesses))):
            table = before.copy()
            for stage, own in zip(stages, guesses, strict=True):
                _write(table, stage, own[index % len(own)])
            table = self._coordinates.at_nodes(self._theta(table))
            # A filter that raises the gain at the crossover could make the loop unstable.
            ratios = np.abs(self._responses(before, corner)) / (np.abs(self._responses(table, corner)) + TINY)
            found.append(self._theta(self._scaled(table, np.minimum(ratios, 1.0))))
        return found

    def _shaped(self, shape: LoopShape, variant: int, corner: float, notched: bool) -> Real:
        """The table of a loop `shape`. The gains of the carriers are right only in proportion."""
        guessed = np.ones((len(self._network.parameters), len(self._rows)))
        for chain, filters in zip(self._network.chains, self.filters, strict=True):
            speed = corner * (_FASTER if self._network.cascade and chain.column else 1.0)
            modes = iter(self.modes.resonances if notched else [])
            for stage in (link.stage for link in chain.links):
                own = shape._replace(lead=1.0) if stage in filters else shape
                mode = next(modes, None) if isinstance(stage.element, Notch | Biquad) else None
                _write(guessed, stage, shaped(stage.element, own, speed, mode))
                guesses = variations(stage.element, speed, self.modes) or [{}]
                _write(guessed, stage, guesses[variant % len(guesses)])
        return self._admissible(guessed)

    def _admissible(self, guessed: Real) -> Real:
        """The table within its bounds and with what is held or given, but for the gains of the carriers."""
        table = self._coordinates.at_nodes(self._theta(guessed))
        carried = np.concatenate(self._carriers)
        table[carried] = guessed[carried]
        return table

    def _with_gain(self, table: Real, corner: float, gain: float) -> Real:
        """The θ of `table`, with its carriers scaled so that the loop has this `gain` at the `corner`."""
        if self._network.cascade:
            return self._theta(self._scaled(table, self._nested(table, corner, gain)))
        chains = self._network.chains
        plant = self._plant(corner) / self._units[:, None, None]
        effects = plant[:, [chain.row for chain in chains]] * self._responses(table, corner)
        factors = np.zeros(effects.shape[1:])
        for error in {chain.column for chain in chains}:
            own = [place for place, chain in enumerate(chains) if chain.column == error]
            factors[own] = _decoupling(effects[:, own].transpose(2, 0, 1) * self._units[error], error).T
        return self._theta(self._scaled(table, gain * factors))

    def _nested(self, table: Real, corner: float, gain: float) -> Real:
        """The factors for the two lists of a cascade: first the faster inner loop, and then the outer round it."""
        fast = _FASTER * corner
        inner = _decoupling((self._plant(fast)[1, 0] * self._responses(table, fast)[1])[:, None, None], 0)[:, 0]
        to_outer, to_inner = self._plant(corner)[:, 0]
        minus_outer, of_inner = self._responses(table, corner)
        loop = -minus_outer * to_outer * inner * of_inner / (1 + to_inner * inner * of_inner)
        return np.array([gain * _decoupling(loop[:, None, None], 0)[:, 0], inner])

    def _plant(self, omega: float) -> Complex:
        """G at each node, on the next frequency of the grid."""
        column = min(int(np.searchsorted(self._samples.omega, omega)), len(self._samples.omega) - 1)
        return response(self._samples.centre[:, :, self._rows, column])

    def _responses(self, table: Real, omega: float) -> Complex:
        """Each chain of elements at each node, with the sign that it has in the factors."""
        stacked = self._network.factors(table, contour(np.array([omega]), self._network.dt))
        denominator = stacked[self._network.shape[0] :]
        entries = [(chain.row, chain.column) for chain in self._network.chains]
        return np.array([stacked[row, column] / denominator[column, column] for row, column in entries])

    def _scaled(self, table: Real, factors: Real) -> Real:
        """`table` with the gains of each entry's carrier multiplied by its row of `factors`."""
        table = table.copy()
        for carrier, factor in zip(self._carriers, factors, strict=True):
            table[carrier] *= factor
        return table

    def _theta(self, table: Real) -> Real:
        return np.where(np.isnan(self._given), self._coordinates.from_nodes(table), self._given)


def _decoupling(effects: Complex, error: int) -> Real:
    """At each node, the real gains that bring one column of G·K nearest to its aim, with a size of 1 on `error`.

    `effects` has the shape ``(nodes, outputs, entries)``. The aim is zero on the other outputs.
    """
    sizes = np.linalg.norm(effects, axis=1, keepdims=True) + TINY
    unit = effects / sizes
    normal = (unit.conj().swapaxes(1, 2) @ unit).real + _RIDGE * np.eye(unit.shape[2])
    aim = (unit[:, error].conj() * _AT_CROSSOVER).real
    gains = np.linalg.solve(normal, aim[..., None])[..., 0] / sizes[:, 0]
    reached = np.abs((effects[:, error] * gains).sum(axis=1, keepdims=True))
    return np.asarray(gains / (reached + TINY))


def _write(table: Real, stage: Stage, guess: Guess) -> None:
    for column, name in zip(stage.columns, stage.element.parameters, strict=True):
        table[column] = guess.get(name, table[column])


def _carrier(chain: Chain, open_gains: Index) -> Index:
    """The gains that set the size of an entry: those of its first element that has any of the `open_gains`."""
    gains = [np.intersect1d(link.stage.columns, open_gains).astype(np.intp) for link in chain.links]
    return next((own for own in gains if own.size), gains[0])


def _filters(chain: Chain) -> list[Stage]:
    """The stages of an entry that the first loop does without. It has one lead, if there is any."""
    stages = [link.stage for link in chain.links]
    leads = [stage for stage in stages if isinstance(stage.element, PID)]
    leads += [stage for stage in stages if isinstance(stage.element, Lead)]
    return [stage for stage in stages if isinstance(stage.element, FILTERS) and stage not in leads[:1]]
