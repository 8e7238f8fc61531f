"""Starts for one order of the free form: the orders below with a new pole, and controllers placed afresh.

The poles of a start are placed by the loop's own crossover, so the poles of the basis do not decide the result.
"""

import itertools
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Part
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.common.lti import contour
from lpvctrl.synthesis.free_form.nesting import Order
from lpvctrl.synthesis.free_form.unknowns import Unknowns
from lpvctrl.synthesis.newton.descent import Iterate, as_rows
from lpvctrl.synthesis.newton.fits import least_squares, stabilised
from lpvctrl.synthesis.newton.sites import Sites
from lpvctrl.synthesis.parametrisation import Rung

#: Where a new pole and the zero that cancels it are put, in crossovers: at first, and if that gains little.
_NEW_POLE = 10.0
_SLOWER_POLES = (0.2, 1.5)

#: The same for all closed-loop poles of a fresh start.
_FRESH_POLES = 4.0
_SLOWER_FRESH_POLES = 0.7

#: A cautious start has the controller's poles at so many times the closed loop's, and heeds the weights this much.
_FAR_POLES = 20.0
_LITTLE_HEED = 1e-3

#: Hardly any control is often a local optimum. If the error lies this many crossovers higher, starts go there too.
_OUT_OF_REACH = 10.0

#: The slowest direction of a coupled loop gets starts of its own if it crosses over this many times lower. A pole
#: that starts decades from where it is needed takes hundreds of steps to get there.
_APART = 3.0

#: The damping of a new pair of poles, with its pair of zeros, at a resonance; and how many resonances get one.
_NOTCH_DAMPING = 0.3
_NOTCHES = 2

#: |S| passes this at the crossover.
_CROSSOVER = 0.7

#: How much the weighted blocks count in a start, beside the distance of D from its target.
_REGULARISATION = 0.1

#: A start is pushed this often towards a Re{D} of at least this share of its target.
_PUSHES = 12
_PUSHED_TO = 0.5


def crossover(omega: Real, sensitivity: Real) -> float | None:
    """The lowest of the frequencies `omega` at which |S| rises past `_CROSSOVER`; rows may follow each other."""
    rises = (sensitivity[1:] >= _CROSSOVER) & (sensitivity[:-1] < _CROSSOVER) & (np.diff(omega) > 0)
    return float(omega[1:][rises].min()) if rises.any() else None


def nearest(sites: Sites, target: Complex | float, space: Real, heed: float = 1.0) -> Real:
    """The θ in `space` whose D is nearest to `target`·I at the probes, and within 90° of it if possible.

    `heed` scales how much the weighted blocks count.
    """
    factors = _regressors(sites, space, sites.probes) * (sites.units[:, None, None] / target)
    plant = sites.plant[:, :, None, sites.probes] / sites.units[:, None, None, None]
    matrix = as_rows(stacks.product(plant, factors))
    gains = sites.gains[:, None, None, sites.probes] * (heed * _REGULARISATION / sites.fair_level)
    solve = least_squares(matrix, as_rows(gains * factors))
    wanted = np.eye(len(plant), dtype=np.complex128)[..., None].repeat(len(sites.probes), axis=2)
    for _ in range(_PUSHES):
        solution = solve(wanted.ravel())
        reached = (matrix @ solution).reshape(wanted.shape)
        least, direction = stacks.lowest((reached + stacks.adjoint(reached)) / 2)
        if least.min() > _PUSHED_TO / 10:
            break
        wanted += np.maximum(_PUSHED_TO - least, 0) * 2 * stacks.product(direction, stacks.adjoint(direction))
    return space @ solution


def _regressors(sites: Sites, space: Real, some: Index) -> Complex:
    """Z for each column of `space` as θ. Since Z is linear, that is its Jacobian anywhere."""
    return sites.controller.jacobian(np.zeros(len(space)), space, some)


@final
class FreeFormStarts:
    """The starts for one `rung`, which is the last order of `ladder`."""

    def __init__(self, unknowns: Unknowns, ladder: list[Order], rung: Rung) -> None:
        self._unknowns = unknowns
        self._ladder = ladder
        self._rung = rung
        self._sites = rung.descent.sites
        self._poles = np.concatenate([order.poles for order in ladder])
        omega = rung.certifier.envelope.omega
        self._lines = omega[omega > 0]

    def likely(self) -> list[Real]:
        """The starts that win most often."""
        rung = self._rung
        if not rung.space[: self._unknowns.split].any():  # A strictly proper controller of order 0 is zero.
            return []
        if rung.best is None:
            return self._first()
        return self._round(rung.best, (_NEW_POLE,), _FRESH_POLES) + self._with_notches()

    def slower(self) -> list[Real]:
        """Starts with slower poles."""
        return [] if self._rung.best is None else self._round(self._rung.best, _SLOWER_POLES, _SLOWER_FRESH_POLES)

    def _round(self, best: Iterate, new_poles: tuple[float, ...], fresh_poles: float) -> list[Real]:
        """The order below with a new pole, and fresh starts, at these multiples of the `best` loop's crossover."""
        corners = self._crossovers(best)
        old = self._ladder[-1].poles
        starts = []
        for below in filter(None, self._rung.lower[-1:]):
            for corner, share in itertools.product(corners, new_poles):
                starts.append(self._raised(below, old, np.full(len(old), -share * corner)))
        if not self._rung.fresh:
            return starts
        demand = self._demand(best)
        if demand > _OUT_OF_REACH * max(corners):
            corners.append(demand)
        return starts + self._placed([fresh_poles * corner for corner in corners])

    def _first(self) -> list[Real]:
        """While no loop is known, the corners run through the whole band."""
        low, high = self._lines[[0, -1]]
        has_poles = len(self._poles) + self._unknowns.param.integrators > 0
        return self._placed(list(np.geomspace(low, high, 2 + int(np.log(high / low)) if has_poles else 1)))

    def _placed(self, corners: list[float]) -> list[Real]:
        """Fresh starts that heed the weights or, if none of those is stable, that seek stability alone."""
        descent = self._rung.descent
        space = self._rung.space
        starts = [self._fresh(corner, space) for corner in corners]
        if any(descent.is_stable(descent.loop(theta)) for theta in starts):
            return starts
        # With more outputs than inputs D cannot follow a multiple of the identity, but det D can follow its power.
        starts = [self._cautious(corner) for corner in corners]
        for corner in corners:
            target = self._target(corner) ** len(self._sites.units)
            starts.append(stabilised(descent, self._fresh(corner, space, heed=0.0), space, target))
        return starts

    def _with_notches(self) -> list[Real]:
        """The controller with two poles fewer, with the new pair at each resonance of the plant."""
        for back, below in enumerate(reversed(self._rung.lower[-2:]), start=1):
            old = np.concatenate([order.poles for order in self._ladder[-back:]])
            if len(old) == 2 and below is not None:
                pair = np.array([1j, -1j]) - _NOTCH_DAMPING
                resonances = self._rung.certifier.resonances[:_NOTCHES]
                return [self._raised(below, old, pair * omega) for omega in resonances]
        return []

    def _crossovers(self, iterate: Iterate) -> list[float]:
        """The loop's crossover, and that of its slowest direction if that lies well below."""
        omega = self._sites.omega
        loop = Part(iterate.loop, np.arange(len(omega)))
        mean = crossover(omega, loop.sensitivity) or float(np.median(self._lines))
        slowest = crossover(omega, loop.slowest_sensitivity) or mean
        mean, slowest = np.clip([mean, slowest], self._lines[0], self._lines[-1])
        return [mean, slowest] if _APART * slowest < mean else [mean]

    def _demand(self, iterate: Iterate) -> float:
        """The lowest frequency at which the weighted error is about at its highest."""
        sites = self._sites
        errors = slice(iterate.loop.shape[1], None)
        weight = (sites.gains[errors] / (sites.columns[errors] + TINY)).max(axis=0)
        error = (weight * iterate.loop.sensitivity)[: len(sites.omega)]
        return float(min(sites.omega[error >= _CROSSOVER * error.max()].min(), self._lines[-1]))

    def _moved(self, some: Index, old: Complex, new: Complex) -> Complex:
        """The filter that replaces the basis poles `old` by `new` (rad/s), at `some` sites."""
        dt = self._unknowns.param.dt
        x = contour(self._sites.omega[some], dt)[:, None]
        return np.asarray(((x - contour(new.imag, dt, -new.real)) / (x - old)).prod(axis=1))

    def _raised(self, lower: Iterate, old: Complex, new: Complex) -> Real:
        """The controller `lower` in a higher order, with poles and zeros that cancel at `new`."""
        descent = self._rung.descent
        space = self._rung.space
        some = self._sites.probes
        factors = _regressors(self._sites, space, some) / self._moved(some, old, new)
        wanted = descent.relative(lower.loop, some, lower.loop.controller[:, :, None, some])
        return space @ least_squares(descent.relative(lower.loop, some, factors))(wanted.ravel())

    def _target(self, corner: float) -> Complex:
        """At the probes, the D of a loop with all its new poles at `corner` rad/s."""
        structure = self._unknowns.param.structure
        old = np.concatenate([self._poles, np.repeat(structure.difference.poles, structure.integrators)])
        return self._moved(self._sites.probes, old, np.full(len(old), -corner))

    def _fresh(self, corner: float, space: Real, heed: float = 1.0) -> Real:
        return nearest(self._sites, self._target(corner), space, heed)

    def _cautious(self, corner: float) -> Real:
        """A fresh start that seeks only stability, and like a PID controller has its own poles far above `corner`.

        Weights that ask for the impossible, or poles that are free to cross the axis, can spoil all other starts.
        """
        space = self._rung.space
        probes = self._sites.probes
        split = self._unknowns.split
        of_n = space[:, space[:split].any(axis=0)]
        of_d = space[:, ~space[:split].any(axis=0)]
        far = _regressors(self._sites, np.eye(len(space))[:, [split]], probes)
        far *= self._moved(probes, self._poles, np.full(len(self._poles), -_FAR_POLES * corner))
        size = np.abs(far).max(axis=(0, 1, 2)) + TINY
        fit = least_squares(as_rows(_regressors(self._sites, of_d, probes) / size))((far / size).ravel())
        return self._fresh(corner, np.column_stack([of_n, of_d @ fit]), _LITTLE_HEED)
