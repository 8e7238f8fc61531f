"""The model and its weights under some sweeps: a `Sweeper` makes each, and a `Course` is a set of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real, nyquist
from lpvctrl.common.lti import Matrices, contour, s_plane
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.pieces import Pieces
from lpvctrl.motion.harmonics import INNER, SweptLoop, SweptPlant, is_stable
from lpvctrl.motion.sweeps import INSTANTS, PeriodicSweep, sweeps
from lpvctrl.rate.loop import packed
from lpvctrl.rate.plant import WeightedPlant, closed

#: Frequencies under half a sweep's own, as shares of it. With their harmonics they cover the low end.
_SHARES = (0.15, 0.45)

#: From the loop's slowest pole up to those, each frequency is this many times the one before.
_SLOW_RATIO = 5.0

#: Above those, each frequency is this many times the one before, up to so many times the crossover.
_RATIO = 2.0
_ABOVE_CROSSOVER = 20.0

#: A closed-loop pole with less damping than this gets a frequency of its own.
_RESONANT = 0.1

#: The lowest frequency lies below the slowest pole of a weight, but at no less than this share of the crossover.
_LOWEST = 1e-4

#: Sweeps, and the frequencies on which the states' size is judged, reach at most this many times the crossover.
_BROADBAND = 300.0


@final
class Sweeper:
    """The `plants` of the channels, as tables on a `grid`.

    A stabilising `controller` shows which frequencies matter. Its crossover is sought among the lines `omega`.
    """

    def __init__(self, plants: list[WeightedPlant], grid: Pieces, controller: LPVController, omega: Real) -> None:
        model = plants[0].model
        self._span = model.span
        self._dt = model.dt
        self._grid = grid
        self._controller = controller
        self._shape = controller.param.shape
        self._bare = WeightedPlant(model, plants[0].inner)
        middle = model.span.mean(axis=1)
        self._tables = [np.array([packed(each.at(node)) for node in grid.nodes]) for each in (self._bare, *plants)]
        self._orders = [len(plant.at(middle).a) for plant in plants]
        self._crossover = self._crossover_at(middle, omega[omega > 0])
        own = np.abs(s_plane(controller.matrices(middle).poles, self._dt)).max(initial=0.0)
        self._fastest = float(np.clip(own, _ABOVE_CROSSOVER * self._crossover / 2, _BROADBAND * self._crossover))
        if self._dt:
            self._fastest = min(self._fastest, 2 * np.pi / (INSTANTS * self._dt))
        poles = np.concatenate([self._poles(plant, middle) for plant in plants])
        self._lowest = max(np.abs(poles).min(initial=self._crossover) / 3, _LOWEST * self._crossover)

    def drawn(self, rates: Real, tilt: float, random: np.random.Generator) -> list[SweptPlant]:
        """The plants under random sweeps at these `rates`, each with this `tilt` one way or the other."""
        found = sweeps(self._span, rates, self._crossover, self._fastest, random)
        tilts = tilt * random.choice([-1.0, 1.0], (len(found), len(self._span)))
        return [self.swept(sweep, tilt=own) for sweep, own in zip(found, tilts, strict=True)]

    def swept(self, sweep: PeriodicSweep, *more: float, tilt: Real | float = 0.0) -> SweptPlant:
        """The plants under a `sweep`, at the frequencies that matter and any `more`.

        The gain at their input changes by the share `tilt` over half the range of each variable.
        """
        own = sweep.frequency
        # No harmonic may fall on zero, where an integrator has no response.
        first = (INNER + 1.25) * own
        last = min(_ABOVE_CROSSOVER * self._crossover, nyquist(self._dt))
        above = first * _RATIO ** np.arange(np.log(last / first) / np.log(_RATIO))
        poles = self._poles(self._bare, sweep.points.mean(axis=0))
        resonant = poles.imag[-poles.real < _RESONANT * poles.imag]
        lowest = min(self._lowest, own / 100)
        # A slow mode of the loop gathers what a fast sweep rectifies.
        slowest = max(np.abs(poles).min(initial=own), lowest)
        slow = slowest * _SLOW_RATIO ** np.arange(np.log(_SHARES[0] * own / slowest) / np.log(_SLOW_RATIO) - 0.5)
        omega = np.r_[lowest, slow, own * np.array(_SHARES), above, resonant, np.maximum(more, lowest)]
        places = 2 * (sweep.points - sweep.points.mean(axis=0)) / (np.ptp(self._span, axis=1) + TINY)
        plants = list(zip(self._along(sweep)[1:], self._orders, strict=True))
        for matrices, _ in plants:
            matrices[..., -self._shape[0] :] *= 1 + (places * tilt).sum(axis=1)[:, None, None]
        return SweptPlant.of(sweep, omega, plants, self._shape, self._dt)

    def course(self, plants: list[SweptPlant]) -> "Course":
        """These `plants` together."""
        return Course(plants, [self._along(plant.sweep)[0] for plant in plants], self._dt)

    def typical_states(self, controller: Matrices, point: Real) -> Real:
        """Rows of the states of a `controller` in the frozen loop at a `point`, for a reference of pink noise."""
        top = min(_BROADBAND * self._crossover, nyquist(self._dt))
        x = contour(np.geomspace(self._crossover / 10, top, 60), self._dt)
        loop = self._loop_gain(controller, point, x)
        to_states = replace(controller, c=np.eye(len(controller.a)), d=0 * controller.b).response(x)
        rows = np.vstack(list(np.linalg.solve(np.eye(loop.shape[1]) - loop.mT, to_states.T)))
        return np.vstack([rows.real, rows.imag])

    def _loop_gain(self, controller: Matrices, point: Real, x: Complex) -> Complex:
        """From e round the frozen loop to e, with the values `x` of s or z as the first axis."""
        return np.nan_to_num(np.moveaxis(controller.then(self._bare.at(point)).response(x), 2, 0))

    def _along(self, sweep: PeriodicSweep) -> list[Real]:
        weights = self._grid.weights(sweep.points)
        return [np.tensordot(weights, table, 1) for table in self._tables]

    def _poles(self, plant: WeightedPlant, point: Real) -> Complex:
        return s_plane(closed(plant.at(point), self._controller.matrices(point), point).poles, self._dt)

    def _crossover_at(self, point: Real, omega: Real) -> float:
        """Where the largest loop gain first falls through 1, or through half its peak if that is lower."""
        loop = self._loop_gain(self._controller.matrices(point), point, contour(omega, self._dt))
        gains = np.abs(np.linalg.eigvals(loop)).max(axis=1)
        above = gains >= min(1.0, gains.max() / 2 + TINY)
        return float(omega[np.append(above[:-1] & ~above[1:], True).argmax()])


@final
@dataclass(frozen=True, eq=False)
class Course:
    """Swept `plants`, each with its `bare` matrices from u to e. Methods take a controller's at the `points`."""

    plants: list[SweptPlant]
    bare: list[Real]
    dt: float

    @cached_property
    def _distinct(self) -> tuple[Real, Index]:
        points = np.vstack([plant.sweep.points for plant in self.plants])
        shares = np.round(points / (np.ptp(points, axis=0) + TINY), 9)
        _, first, rows = np.unique(shares, axis=0, return_index=True, return_inverse=True)
        return points[first], rows.reshape(-1, INSTANTS)

    @property
    def points(self) -> Real:
        """Where the sweeps pass, shape ``(n, n_p)``."""
        return self._distinct[0]

    @property
    def rows(self) -> Index:
        """For each sweep and instant, its row of the `points`."""
        return self._distinct[1]

    def diverges(self, controller: Real) -> Flags:
        """For each sweep, whether the loop fails to die out."""
        triples = zip(self.plants, self.bare, controller[self.rows], strict=True)
        return np.array([not is_stable(plant.sweep, g, k, plant.shape, self.dt) for plant, g, k in triples])

    def loops(self, controller: Real) -> list[SweptLoop]:
        """The loop under each sweep."""
        return [SweptLoop(plant, own) for plant, own in zip(self.plants, controller[self.rows], strict=True)]

    def take(self, frequencies: list[Flags]) -> "Course":
        """The course of some `frequencies` of each sweep."""
        kept = [index for index, own in enumerate(frequencies) if own.any()]
        plants = [self.plants[index].take(frequencies[index]) for index in kept]
        return Course(plants, [self.bare[index] for index in kept], self.dt)
