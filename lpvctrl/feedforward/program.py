"""The convex program: the least expected squared error over the operating points, within the limits."""

from dataclasses import dataclass
from typing import final

import numpy as np
import picos

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.controller.feedforward import Filters
from lpvctrl.controller.scheduling import SchedulingBasis, schedule
from lpvctrl.errors import SolverError
from lpvctrl.feedforward.limits import MoveLimits
from lpvctrl.feedforward.responses import Responses
from lpvctrl.synthesis.solvers import solve

#: An error below this share of that without a feedforward is not worth more effort or more terms.
_NEGLIGIBLE = 1e-5

#: Each coefficient costs this share of the error that it would cause by itself. That keeps filters that are
#: nearly alike from cancelling each other with huge coefficients.
_RIDGE = 1e-7

#: The most rounds of adding the samples that pass a limit.
_ROUNDS = 60

#: The solver's tolerance.
_SOLVED = 1e-8


@final
@dataclass(frozen=True, eq=False)
class TableFit:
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
    """

    def __init__(self, responses: Responses, filters: Filters, solver: str) -> None:
        self._responses = responses
        self._solver = solver
        self._names = filters.names
        self._costs: list[Real] = []
        self._doubts: list[Real] = []
        self._limits = MoveLimits(responses, filters)
        taps = responses.banded.taps(filters)
        for row in range(len(responses.task.plant.points)):
            self._add_point(taps, row)

    def _add_point(self, taps: Complex, row: int) -> None:
        loop = self._responses.banded
        task = self._responses.task
        # One set of signals for a unit of each coefficient, and a last one without a feedforward.
        entries = np.eye(task.plant.ninputs * task.channels).reshape(-1, task.plant.ninputs, task.channels, 1)
        each = [loop.added(entry * tap, row) for entry in entries for tap in taps] + [loop.unaided(row)]
        trust = loop.trust(row, self._responses.bandwidth)
        _, miss, effort, own_output, signal = (np.array(columns) * trust for columns in zip(*each, strict=True))

        doubted = zip(loop.doubts(row, safe=False), (effort, own_output, signal), strict=True)
        doubt = np.vstack([_squares(columns * np.linalg.norm(radii, axis=0)) for radii, columns in doubted])
        price = _NEGLIGIBLE * np.linalg.norm(miss[-1]) / (np.linalg.norm(effort[-1]) or np.inf)
        self._costs.append(_triangle(np.vstack([_squares(miss), doubt, _squares(price * effort)])))
        self._doubts.append(doubt)

    def fit(self, filters: Filters, scheduling: SchedulingBasis) -> TableFit | None:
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
            watched = [over_table(rows, point) for point, rows in enumerate(self._limits.rows)]
            found = _least_step(np.vstack(watched) @ whitening, step, self._solver)
            if found is None:
                return None
            step = found
            table = (whitening @ np.append(step, 1.0))[:-1].reshape(psi.shape[1], -1)
            values = np.zeros((len(psi), self._costs[0].shape[1]))
            values[:, chosen] = orthogonal @ table
            values[:, -1] = 1.0
            passed = [self._limits.add_passed(point, own[:-1]) for point, own in enumerate(values)]
            if not any(passed):
                errors = [np.linalg.norm(cost @ own) for cost, own in zip(self._costs, values, strict=True)]
                doubts = [np.linalg.norm(cost @ own) for cost, own in zip(self._doubts, values, strict=True)]
                return TableFit(
                    filters, scheduling, np.linalg.solve(triangle, table), float(max(errors)), float(max(doubts))
                )
        raise SolverError(
            f"The limits of the feedforward were not met in {_ROUNDS} rounds. This does not mean that they cannot "
            "be: try another solver, or fewer terms."
        )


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
