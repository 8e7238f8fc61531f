"""The convex program: the least expected squared error over the operating points, within the limits."""

from dataclasses import dataclass
from typing import final

import numpy as np
import picos

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.controller.feedforward import Filters
from lpvctrl.controller.scheduling import SchedulingBasis, schedule
from lpvctrl.errors import SolverError
from lpvctrl.feedforward.responses import Responses
from lpvctrl.synthesis.solvers import solve

#: An error below this share of that without a feedforward is not worth more effort or more terms.
_NEGLIGIBLE = 1e-5

#: Each coefficient costs this share of the error that it would cause by itself. That keeps filters that are
#: nearly alike from cancelling each other with huge coefficients.
_RIDGE = 1e-7

#: The limits are met to this share, and in at most so many rounds of adding the samples that pass them.
_ACCURACY = 1e-4
_ROUNDS = 60

#: The design stays this share inside a limit, for what lies between the samples of a continuous loop.
_ROOM = 5e-4

#: The solver's tolerance.
_SOLVED = 1e-8


@final
@dataclass(frozen=True, eq=False)
class Fit:
    """The best `table` of a structure, of shape ``(m, coefficients)``.

    `error` is its expected error at the worst point, and `doubt` the part of that which is due to uncertainty.
    """

    filters: Filters
    scheduling: SchedulingBasis
    table: Real
    error: float
    doubt: float


@final
class Program:
    """The data of the program at each operating point, for any selection of the `filters`.

    With θ the coefficients at a point, its expected error is ‖cost·[θ; 1]‖. That holds the error on the estimate
    and the variance that the estimate's uncertainty adds, so F does not lean on what the data does not show.
    The limits are limits·[θ; 1] ≤ 0, with one row for each sample.
    """

    def __init__(self, responses: Responses, filters: Filters, solver: str) -> None:
        self._responses = responses
        self._solver = solver
        self._names = filters.names
        self._costs: list[Real] = []
        self._doubts: list[Real] = []
        self._limits: list[Real] = []
        for row in range(len(responses.task.plant.points)):
            self._add_point(filters, row)
        #: The samples that have passed a limit so far. They are a good start for the next selection.
        self._watched = [np.zeros(len(limits), dtype=bool) for limits in self._limits]

    def _add_point(self, filters: Filters, row: int) -> None:
        responses = self._responses
        transform = responses.transform
        error, effort = responses.columns(filters, row)
        output = responses.output(error)
        miss = output.copy()
        miss[-1] -= responses.wanted
        trust = responses.trust(row) * np.sqrt(transform.energy)

        variance = []
        signals = responses.doubted(error, effort, row)
        for doubt, signal in zip(responses.doubts(row, safe=False), signals, strict=True):
            weighted = signal * np.linalg.norm(doubt, axis=0) * trust
            variance.append(_squares(weighted))
        price = _NEGLIGIBLE * np.linalg.norm(miss[-1]) / (np.linalg.norm(effort[-1]) or np.inf)
        doubt = np.vstack(variance)
        cost = np.vstack([_squares(miss * trust), doubt, _squares(price * effort * trust)])
        self._costs.append(_triangle(cost))
        self._doubts.append(doubt)

        limits = [np.zeros((len(error), 0))]
        if responses.task.effort is not None:
            shares = transform.signal(effort) / responses.task.effort[:, None]
            limits += [_below(shares, 1.0), _below(-shares, 1.0)]
        if responses.task.overshoot is not None:
            limits.append(_below(beyond(responses.moves, transform.signal(output)), responses.task.overshoot))
        self._limits.append(np.hstack(limits).T)

    def fit(self, filters: Filters, scheduling: SchedulingBasis) -> Fit | None:
        """The best use of some of the filters under a scheduling; None if it cannot meet the limits."""
        task = self._responses.task
        chosen = np.flatnonzero(np.tile(np.isin(self._names, filters.names), task.plant.ninputs * task.channels))
        psi = schedule(scheduling, task.plant.points)
        orthogonal, triangle = np.linalg.qr(psi)

        def over_table(rows: Real, point: int) -> Real:
            """Rows over [θ; 1] at a point, as rows over the table and 1."""
            return np.hstack([np.kron(orthogonal[point], rows[:, chosen]), rows[:, -1:]])

        stacked = np.vstack([over_table(cost, point) for point, cost in enumerate(self._costs)])
        ridge = _RIDGE * np.diag(np.linalg.norm(stacked, axis=0) + TINY)[:-1]
        whitening = _whitening(np.vstack([stacked, ridge]))

        step = np.zeros(len(whitening) - 1)
        for _ in range(_ROUNDS):
            watched = [over_table(rows[self._watched[point]], point) for point, rows in enumerate(self._limits)]
            found = _least_step(np.vstack(watched) @ whitening, step, self._solver)
            if found is None:
                return None
            step = found
            table = (whitening @ np.append(step, 1.0))[:-1].reshape(psi.shape[1], -1)
            values = np.zeros((len(psi), self._costs[0].shape[1]))
            values[:, chosen] = orthogonal @ table
            values[:, -1] = 1.0
            if not self._watch_more(values):
                errors = [np.linalg.norm(cost @ own) for cost, own in zip(self._costs, values, strict=True)]
                doubts = [np.linalg.norm(cost @ own) for cost, own in zip(self._doubts, values, strict=True)]
                return Fit(
                    filters, scheduling, np.linalg.solve(triangle, table), float(max(errors)), float(max(doubts))
                )
        raise SolverError(
            f"The limits of the feedforward were not met in {_ROUNDS} rounds. This does not mean that they cannot "
            "be: try another solver, or fewer terms."
        )

    def _watch_more(self, values: Real) -> bool:
        """Watch the top of each excursion beyond a limit, and say whether there was any."""
        passed = False
        for limits, watched, own in zip(self._limits, self._watched, values, strict=True):
            excess = limits @ own
            tops = (excess > _ACCURACY) & (excess >= np.roll(excess, 1)) & (excess >= np.roll(excess, -1))
            highest = np.flatnonzero(tops)[np.argsort(-excess[tops])[: len(own)]]
            watched[highest] = True
            passed |= bool(highest.size)
        return passed


def beyond(moves: Real, outputs: Real) -> Real:
    """How far the columns of the outputs lie beyond the ends of their `moves`, as shares of the way.

    An end counts only if the reference moves towards it. The result has the shape ``(columns, ends, length)``.
    """
    found = []
    for move, channel in np.ndindex(moves.shape[:2]):
        record = np.append(0.0, moves[move, channel])
        for sign in (1, -1):
            if np.any(sign * np.diff(record) > 0):
                past = sign * outputs[:, move, channel]
                past[-1] -= (sign * record).max()
                found.append(past / np.ptp(record))
    return np.stack(found, axis=1)


def _below(columns: Real, limit: float) -> Real:
    """Columns that are at most zero where these are at most the `limit`, with some room to spare."""
    excess = columns.reshape(len(columns), -1).copy()
    excess[-1] -= max(limit * (1 - _ROOM) - _ACCURACY, 0.0)
    return excess


def _squares(columns: Complex) -> Real:
    """A small matrix R with ‖R x‖ equal to the size of the combination x of the `columns`."""
    rows = columns.reshape(len(columns), -1).T
    return _triangle(np.vstack([rows.real, rows.imag]))


def _triangle(rows: Real) -> Real:
    """The factor R of a QR decomposition."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _whitening(rows: Real) -> Real:
    """The map from [step; 1] to [table; 1] in which ‖rows·[table; 1]‖ is proportional to ‖[step; 1]‖.

    A feedforward cuts the error by decades, so the solver works round the least-squares solution.
    """
    triangle = _triangle(rows)
    triangle[-1, -1] = abs(triangle[-1, -1]) + TINY
    return np.asarray(triangle[-1, -1] * np.linalg.inv(triangle))


def _least_step(limits: Real, start: Real, solver: str) -> Real | None:
    """The step with the least ‖[step; 1]‖ under limits·[step; 1] ≤ 0, or None if there is none.

    The least-squares solution may pass a limit a millionfold. So the unknown is the change from `start`, the step
    of the last round, and each round refines the one before.
    """
    slopes = limits[:, :-1]
    excess = limits @ np.append(start, 1.0)
    distances = excess / (np.linalg.norm(slopes, axis=1) + TINY)
    unit = max(distances.max(initial=1.0), np.linalg.norm(start))
    scale = np.abs(excess).clip(1.0)
    unknowns = picos.RealVariable("unknowns", len(start) + 1)
    change = unknowns[:-1]
    error = unknowns[-1]
    program = picos.Problem()
    program.set_objective("min", error)
    program.add_constraint(abs((change + start / unit) // (1 / unit)) <= error)
    if len(limits):
        program.add_constraint(picos.Constant(unit * slopes / scale[:, None]) * change + excess / scale <= 0)
    found = solve(program, unknowns, solver, _SOLVED)
    return None if found is None else start + unit * found[:-1]
