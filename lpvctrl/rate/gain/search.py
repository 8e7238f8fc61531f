"""The search for the motion and the signal with the largest gain. It proposes on a table of the loop."""

import math
from typing import final

import numpy as np
import scipy.optimize
from scipy.interpolate import RegularGridInterpolator

from lpvctrl.common import lti
from lpvctrl.common.checks import Real, nyquist
from lpvctrl.rate import frozen, witness
from lpvctrl.rate.gain.periodic import Period
from lpvctrl.rate.gain.witness import GainWitness, confirmed, standing
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.waves import Waves
from lpvctrl.rate.witness import Witness

#: By the number of variables, the values an axis between which the loop is interpolated.
NODES = {1: 65, 2: 13, 3: 9}

#: A period is followed in this many steps.
_STEPS = 32

#: How many motions are scanned, how many of the best are then improved, and the tries for each parameter in that.
_SCAN = 60
_STARTS = 2
_TRIES = 12

#: Periods run from this share of the fastest time constant to this many of the slowest.
_SHORTEST = 0.1
_LONGEST = 25.0

#: The least swing as a share of the widest, and the least share of a period that a ramp takes.
_SMALLEST_SWING = 0.01
_STEEPEST = 1e-3

#: Above any gain, so that a motion which destabilises beats every one that does not.
_DIVERGES = 1e100


def worst_frozen(mesh: Mesh) -> tuple[float, GainWitness]:
    """The largest gain with p held at a node, which may be infinite, and its witness."""
    nodes = mesh.lattice(NODES[mesh.k])
    gains, frequencies = frozen.peaks(mesh, nodes)
    worst = gains.argmax()
    return float(gains[worst]), standing(mesh.loop, mesh.places[nodes[worst]], float(frequencies[worst]))


def worst_motion(mesh: Mesh, bare: MovingLoop, rate: float, held: GainWitness) -> GainWitness | Witness:
    """The worst motion within `rate` that is found and confirmed, or else `held`, the worst frozen point.

    The `mesh` must not be balanced yet, and `bare` is its loop without the channel.
    """
    motions = _GainMotions(mesh, rate, held)
    scan = motions.scan()
    worst = held
    for start in scan[:_STARTS]:
        parameters = motions.improved(start)
        wave, period = motions.period(parameters)
        if period.growth(mesh.loop.loop_states) >= 1:
            if diverging := witness.confirmed(bare, wave):
                return diverging
            continue
        gain, signal = period.gain(math.exp(parameters[1]))
        is_promising = gain > worst.gain * mesh.loop.plant.mismatch * frozen.ACCURACY
        if is_promising and (found := confirmed(mesh.loop, wave, signal)):
            worst = max(worst, found, key=lambda each: each.gain)
    return worst


@final
class _GainMotions:
    """Motions within a rate, and carriers, by their parameters.

    Those are the logarithms of the period and of the carrier, and how much slower than allowed the ramps are. Then
    each variable has its centre, its swing as a share of the widest, how its rests divide between both ends, and
    its lead.
    """

    def __init__(self, mesh: Mesh, rate: float, held: GainWitness) -> None:
        self._loop = mesh.loop
        self._held = held
        self._speed = min(rate, mesh.loop.any_rate) * mesh.loop.pace
        nodes = mesh.lattice(NODES[mesh.k])
        axis = np.unique(mesh.places[nodes, 0])
        table = mesh.systems[nodes].reshape(*[len(axis)] * mesh.k, *mesh.systems.shape[1:])
        self._table = RegularGridInterpolator([axis] * mesh.k, table, bounds_error=False, fill_value=None)
        self._nodes = mesh.places[nodes]

        dt = mesh.loop.dt
        states = mesh.loop.loop_states
        poles = np.linalg.eigvals(mesh.generators[nodes]).astype(complex)
        self._poles = lti.s_plane(1 + dt * poles, dt) if dt else poles
        own = np.linalg.eigvals(mesh.generators[nodes][:, states[:, None], states]) if len(states) else poles
        lowest, highest = frozen.band(mesh)
        shortest = max(_SHORTEST / max(np.abs(poles).max(), lowest), 2 * dt)
        longest = max(_LONGEST / max(np.abs(own).min(), lowest), 10 * shortest)
        carriers = lowest, min(highest, nyquist(dt))
        each = np.repeat([[-1, 1], [_SMALLEST_SWING, 1], [0, 1], [0, 1]], mesh.k, axis=0)
        self._bounds = np.array([np.log([shortest, longest]), np.log(carriers), [0, 1], *each])

    def scan(self) -> Real:
        """Parameters spread over their bounds, each with the best of a few carriers, the largest gain first."""
        rows = []
        scores = []
        for row in self._guesses():
            period = self.period(row)[1]
            # A carrier below the motion's frequency stands for all its harmonics. A high one needs its own try.
            carriers = [row[1], self._bounds[1, 0], math.log(math.pi) - row[0], math.log(self._held.omega)]
            found = [(self._score(period, carrier), carrier) for carrier in np.clip(carriers, *self._bounds[1])]
            score, row[1] = max(found)
            rows.append(row)
            scores.append(score)
        return np.array(rows)[np.argsort(scores)[::-1]]

    def improved(self, start: Real) -> Real:
        """The parameters after a local search from `start`."""
        steps = np.append([0.3, 0.5], np.full(len(start) - 2, 0.25))
        inwards = np.where(start + steps > self._bounds[:, 1], -steps, steps)
        found = scipy.optimize.minimize(
            lambda row: -self._score(self.period(row)[1], row[1]),
            start,
            method="Nelder-Mead",
            bounds=self._bounds,
            options={
                "initial_simplex": np.vstack([start, start + np.diag(inwards)]),
                "maxfev": _TRIES * len(start),
            },
        )
        return np.asarray(found.x)

    def period(self, parameters: Real) -> tuple[Waves, Period]:
        """One motion, and the table's loop under it."""
        dt = self._loop.dt
        period = np.exp(parameters[:1])
        if dt:
            period = np.round(period / dt) * dt
        centre, share, rests, lead = parameters[3:].reshape(4, 1, -1)
        swing = share * np.minimum(self._speed * period / 4, 1)
        middle = centre * (1 - swing)
        fastest = np.maximum(2 * swing / self._speed, _STEEPEST * period)
        ramp = fastest + parameters[2] * (period / 2 - fastest)
        wave = Waves.ramping(period, middle - swing, middle + swing, 2 * swing / ramp, rests, lead)
        edges, places = wave.steps(_STEPS, dt)
        return wave, Period(self._table(places), self._loop.n_states, dt, edges)

    def _score(self, period: Period, log_carrier: float) -> float:
        growth = period.growth(self._loop.loop_states)
        if growth >= 1:
            return _DIVERGES * min(growth, 2.0)
        return period.gain(math.exp(log_carrier))[0]

    def _guesses(self) -> Real:
        """Wide and fast motions of all periods, each with a pole's frequency as its carrier.

        A third are tuned to twice a mode's frequency, which pumps it.
        """
        random = np.random.default_rng(0)  # The same loop gets the same answer.
        k = len(self._speed)
        centres, swings, rests = (slice(3 + i * k, 3 + (i + 1) * k) for i in range(3))
        low, high = self._bounds.T
        rows = random.uniform(low, high, size=(_SCAN, len(self._bounds)))
        rows[:, 0] = np.linspace(low[0], high[0], _SCAN)
        rows[:, 1] = np.log(np.maximum(np.abs(random.choice(self._poles.ravel(), _SCAN)), math.exp(low[1])))
        rows[:, 2] = 0
        rows[:, rests] = 0.5
        rows[:, swings] = np.maximum(rows[:, swings], random.random((_SCAN, k)) < 0.75)
        rows[::3, centres] = self._loop.places(np.reshape(self._held(0.0), (1, -1)))
        for row in rows[1::3]:
            node = random.integers(len(self._nodes))
            modes = self._poles[node].imag[self._poles[node].imag > 0]
            if len(modes):
                row[0] = math.log(math.pi / random.choice(modes))
                row[centres] = self._nodes[node]
        return np.asarray(np.clip(rows, low, high))
