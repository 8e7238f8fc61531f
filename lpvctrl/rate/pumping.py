"""The search for the slowest periodic motion of p that pumps energy into the loop. It only proposes."""

import itertools
import math
from typing import final

import numpy as np
import scipy.linalg
import scipy.optimize

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.waves import Waves
from lpvctrl.rate.witness import Witness, confirmed

#: The growth a period that a witness should show, so that a simulation of modest length diverges plainly.
_GROWTH = math.log(1.05)

#: If no motion reaches that, the strongest is taken, unless it is this weak.
_WEAKEST = 1e-4

#: The factors on the swing with which a motion is put to the model, in case it falls just short.
_WIDER = (1.0, 1.5)

#: By the number of variables, the values an axis between which transitions are interpolated.
_NODES = {1: 65, 2: 13, 3: 5}

#: A period is followed in this many steps, each of up to `2 * _UNITS` units. That resolves periods to 0.4 %.
_STEPS = 32
_UNITS = 8

#: Periods run from this share of the fastest time constant to this many of the slowest, over so many octaves.
_SHORTEST = 0.5
_LONGEST = 25.0
_OCTAVES = 32

#: The least half swing as a share of the half range, and the least share of a period spent moving.
_SMALLEST_SWING = 0.01
_STEEPEST = 0.05

#: Motions that are tried at random, and the size and the generations of the population that then evolves.
_SCAN = 1200
_POPULATION = 40
_GENERATIONS = 40

#: The share of the tuned motions that pump two modes together, which is the rarer way.
_PAIRS = 0.3

#: Above the logarithm of any rate, so that a motion which destabilises beats every one that does not.
_STABLE = 1e3

#: How often the search is repeated among other motions, when the model does not confirm its result.
_ATTEMPTS = 3


def slowest_witness(mesh: Mesh) -> Witness | None:
    """The slowest destabilising motion that is found and confirmed, if any."""
    motions = _PumpingMotions(mesh)
    for _ in range(_ATTEMPTS):
        best, growth = motions.best()
        if growth < _WEAKEST:
            return None
        for factor in _WIDER:
            witness = confirmed(mesh.loop, motions.widened(best, factor))
            if witness is not None and math.log(witness.growth) >= growth / 2:
                return witness
        motions.distrust(best)
    return None


@final
class _PumpingMotions:
    """Motions by their parameters, with a table from which their growth is quickly estimated.

    The parameters are the logarithm of the period and the share of it spent moving, and then for each variable
    its centre, the logarithm of its swing, how its rests divide between both ends, and its lead.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._loop = mesh.loop
        self._k = mesh.k
        self._centres = slice(2, 2 + self._k)
        self._swings = slice(2 + self._k, 2 + 2 * self._k)
        nodes = mesh.lattice(_NODES[mesh.k])
        dt = mesh.loop.dt
        self._places = mesh.places[nodes]
        generators = mesh.generators[nodes]
        self._axis = np.unique(self._places[:, 0])
        poles = np.linalg.eigvals(generators).astype(complex)
        self._frequencies = np.angle(1 + dt * poles) / dt if dt else poles.imag
        shortest = max(_SHORTEST / np.abs(poles).max(), 2 * dt)
        longest = min(_LONGEST / max(np.abs(poles).min(), 1 / (shortest * 2**_OCTAVES)), shortest * 2**_OCTAVES)
        self._time = 1 / np.abs(poles).max()
        each = np.array([[-1, 1], [math.log(_SMALLEST_SWING), math.log(2)], [0, 1], [0, 1]])
        self._bounds = np.array([np.log([shortest, longest]), [_STEEPEST, 1], *np.repeat(each, self._k, axis=0)])

        # Entry _UNITS·j + i of the table is the transition over i·2^j units, for i up to 2·_UNITS.
        self._unit = dt or shortest / (_STEPS * _UNITS)
        identity = np.broadcast_to(np.eye(self._loop.n_states), generators.shape)
        step = identity + dt * generators if dt else scipy.linalg.expm(generators * self._unit)
        table = [identity]
        for i in range(_UNITS * (self._octaves(np.array(longest)) + 3)):
            if i > _UNITS and i % _UNITS == 0:
                step = step @ step
            table.append(table[-1] @ step)
        self._table = np.array(table)

    def best(self) -> tuple[Real, float]:
        """The parameters of the best motion, and the logarithm of its growth if that is below `_GROWTH`."""
        random = np.random.default_rng(0)  # The same loop gets the same answer.
        scan = self._guesses(random)
        scores = np.concatenate([self._scores(part.T) for part in np.split(scan, _SCAN // _POPULATION)])
        found = scipy.optimize.differential_evolution(
            self._scores,
            self._bounds,
            strategy="randtobest1bin",
            maxiter=_GENERATIONS,
            tol=0,
            seed=random,
            polish=False,
            init=scan[np.argsort(scores)[:_POPULATION]],
            updating="deferred",
            vectorized=True,
        )
        return found.x, min(_STABLE - found.fun, _GROWTH)

    def distrust(self, parameters: Real) -> None:
        """Leave out motions like this one, for which the table's estimate was wrong."""
        resolved = math.log(min(2 * np.diff(self._axis).max(), 1))
        if parameters[self._swings].min() < resolved and self._bounds[self._swings, 0].max() < resolved:
            self._bounds[self._swings, 0] = resolved  # The table blurs what lies between its nodes.
        else:  # In a long period the steps may do the pumping, and not the motion.
            self._bounds[0, 1] = max(parameters[0] - math.log(2), self._bounds[0, 0])

    def widened(self, parameters: Real, factor: float) -> Waves:
        """One motion, with its swing multiplied by `factor`."""
        wider = parameters.copy()
        wider[self._swings] += math.log(factor)
        return self.waves(wider[None])[0]

    def waves(self, parameters: Real) -> tuple[Waves, Real]:
        """The motions for parameters of shape ``(m, 2 + 4k)``, and their rates."""
        period = np.exp(parameters[:, 0])
        pace = self._loop.pace
        grain = self._unit * 2.0 ** self._octaves(period)
        period = np.round(period / grain) * grain
        centre, swing, rests, lead = np.split(parameters[:, 2:], 4, axis=1)
        low = np.maximum(centre - np.exp(swing), -1)
        high = np.minimum(centre + np.exp(swing), 1)
        rate = ((high - low) / pace).max(axis=1) / (parameters[:, 1] * period / 2)
        speed = rate[:, None] * pace
        return Waves.ramping(period, low, high, speed, rests, lead), rate

    def _guesses(self, random: np.random.Generator) -> Real:
        """Random motions. Half are tuned to twice a mode's frequency or to the sum of two, which pump it best."""
        scan = random.uniform(self._bounds[:, 0], self._bounds[:, 1], size=(_SCAN, len(self._bounds)))
        scan[1::4, self._swings] = self._bounds[self._swings, 1]
        for row in scan[::2]:
            node = random.integers(len(self._places))
            frequencies = np.sort(self._frequencies[node][self._frequencies[node] > 0])
            pair = (random.random(2) * len(frequencies)).astype(int)
            if len(frequencies):
                pumped = pair if random.random() < _PAIRS else pair[[0, 0]]
                row[0] = math.log(2 * math.pi / frequencies[pumped].sum())
                row[1] = math.sqrt(row[1])
                row[self._centres] = self._places[node]
                row[self._swings] = row[self._swings][0]
        return np.clip(scan, *self._bounds.T)

    def _scores(self, columns: Real) -> Real:
        """For each column of parameters, its log rate if it pumps enough; else worse, the less it pumps."""
        waves, rate = self.waves(columns.T)
        octaves = self._octaves(waves.period)[:, None]
        grain = self._unit * 2.0**octaves
        edges = np.arange(_STEPS + 1) * np.round(waves.period[:, None] / grain).astype(int) // _STEPS
        middles = (edges[:, 1:] + edges[:, :-1]) / 2 * grain - self._loop.dt / 2
        steps = self._transitions(_UNITS * octaves + np.diff(edges), waves.places(middles))
        with np.errstate(over="ignore", invalid="ignore"):
            while steps.shape[1] > 1:
                steps = steps[:, 1::2] @ steps[:, ::2]
        radius = np.abs(np.linalg.eigvals(np.nan_to_num(steps[:, 0], posinf=0, neginf=0))).max(axis=1)
        growth = np.log(np.maximum(radius, np.finfo(float).tiny))
        # A loop decays least in a short period, so decay is compared by its exponent.
        weak = _STABLE - np.where(growth > 0, growth, growth / waves.period * self._time)
        return np.where(growth >= _GROWTH, np.log(rate), weak)

    def _transitions(self, entries: Index, places: Real) -> Real:
        """The table's `entries`, interpolated at `places`."""
        count = len(self._axis)
        position = np.interp(places, self._axis, np.arange(count))
        below = np.minimum(position.astype(int), count - 2)
        share = position - below
        total = np.zeros((*entries.shape, *self._table.shape[2:]))
        for corner in itertools.product((0, 1), repeat=self._k):
            nodes = (below + corner) @ count ** np.arange(self._k)[::-1]
            weight = np.where(corner, share, 1 - share).prod(axis=-1)
            total += weight[..., None, None] * self._table[entries, nodes]
        return total

    def _octaves(self, period: Real) -> Index:
        """How often the table's unit must be doubled to suit each period."""
        return np.asarray(np.maximum(np.log2(period / (self._unit * _STEPS * _UNITS)), 0).astype(np.intp))
