"""Choosing the terms, the basis and the scheduling: from the richest, drop what only fits noise."""

import math
from collections.abc import Iterable, Iterator
from typing import final

import numpy as np

from lpvctrl.analysis.controller_checks import controller_poles
from lpvctrl.analysis.loop import Feedback
from lpvctrl.common import lti
from lpvctrl.common.checks import Real, instance
from lpvctrl.controller.basis import Basis, GeneralizedBasis
from lpvctrl.controller.feedforward import TERMS, Feedforward, Filters
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    SchedulingBasis,
    schedule,
)
from lpvctrl.controller.span import spanned
from lpvctrl.errors import DataError, InfeasibleError, SolverError
from lpvctrl.feedforward.program import Program, TableFit
from lpvctrl.feedforward.responses import Responses

#: A simpler feedforward is as good if its error is within this factor.
_AS_GOOD = 1.02

#: A curved scheduling, a basis or a position term can follow the noise, so each must gain this many standard
#: deviations. The derivatives cannot, since every line of the band bears on them.
_NOISE = 2.0

#: A slope in p is judged last, on the few filters that are left, and must gain this many.
_SLOPE = 1.0

#: The poles of a chosen basis, as multiples of the loop's bandwidth, the most useful first.
_LADDER = (1, 4, 1 / 4, 16, 1 / 16, 2, 1 / 2, 8, 1 / 8, 1 / 64)

#: A pole of the basis must fit this many time constants into the time that the loop takes to settle.
_TIME_CONSTANTS = 6

#: The most coefficients that the table may have.
_MOST_COEFFICIENTS = 1500


@final
class Chooser:
    """Designs the simplest feedforward that is as good as the richest. What the user has named is kept."""

    def __init__(
        self,
        responses: Responses,
        feedback: Feedback,
        terms: Iterable[str] | None,
        basis: Basis | None,
        scheduling: SchedulingBasis | None,
        solver: str,
    ) -> None:
        self._task = responses.task
        self._points = self._task.plant.points
        dt = self._task.plant.dt
        self._chooses_terms = terms is None
        self._poles = _poles(responses, feedback) if terms is None and basis is None else None
        if self._poles is not None:
            basis = GeneralizedBasis(self._poles, dt=dt)
        if terms is None:
            terms = TERMS if dt else TERMS[:1]
        self._richest = Filters(terms, basis, self._task.preview, dt)
        if not self._richest.names:
            raise DataError(f"The feedforward has no terms and no basis. Name some terms among {list(TERMS)}.")
        self._schedulings = self._affordable(_schedulings(self._points, scheduling))
        self._program = Program(responses, self._richest, solver)

    def design(self) -> Feedforward:
        """The feedforward."""
        filters = self._richest
        scheduling = self._schedulings[-1]
        fit = self._program.fit(filters, scheduling)
        if fit is None:
            raise InfeasibleError(
                "No feedforward of this structure keeps the loop within the limits on effort and overshoot. Check "
                "that effort covers the u that holds the output at rest. Otherwise relax them, slow the move, "
                "or leave out terms=, basis= and scheduling=."
            )
        between = [(filters, each) for each in self._schedulings[1:-1]]
        fit = self._first_as_good(between, fit, _NOISE)
        shorter = [(each, fit.scheduling) for each in self._shorter_bases()]
        fit = self._first_as_good(shorter, fit, _NOISE)
        if self._chooses_terms:
            fit = self._without(fit, "position", _NOISE)
            for derivative in reversed(TERMS[1:]):
                fit = self._without(fit, derivative, 0.0)
        if len(self._schedulings) > 1:
            fit = self._first_as_good([(fit.filters, self._schedulings[0])], fit, _SLOPE)

        table = fit.table.reshape(len(fit.table), self._task.plant.ninputs, self._task.channels, -1)
        return Feedforward(fit.filters, fit.scheduling, table, spanned(self._points), self._task.signal)

    def _without(self, fit: TableFit, term: str, noise: float) -> TableFit:
        """The `fit` without one term, if it has that and others, and is as good without it."""
        own = fit.filters
        fewer = Filters([other for other in own.terms if other != term], own.basis, own.preview, own.dt)
        if 0 < len(fewer.names) < len(own.names):
            return self._first_as_good([(fewer, fit.scheduling)], fit, noise)
        return fit

    def _first_as_good(
        self, simpler: list[tuple[Filters, SchedulingBasis]], fit: TableFit, noise: float
    ) -> TableFit:
        """The first of the `simpler` structures that is as good as `fit`, give or take `noise` times its doubt."""
        allowed = math.hypot(_AS_GOOD * fit.error, noise * fit.doubt)
        for filters, scheduling in simpler:
            try:
                trial = self._program.fit(filters, scheduling)
            except SolverError:
                continue  # A structure at the edge of infeasibility is not as good.
            if trial is not None and trial.error <= allowed:
                return trial
        return fit

    def _shorter_bases(self) -> Iterator[Filters]:
        """The filters without the chosen basis, and then with more and more of its poles."""
        if self._poles is None:
            return
        richest = self._richest
        yield Filters(richest.terms, None, richest.preview, richest.dt)
        for count in range(max(richest.preview, 1), len(self._poles)):
            basis = GeneralizedBasis(self._poles[:count], dt=richest.dt)
            yield Filters(richest.terms, basis, richest.preview, richest.dt)

    def _affordable(self, schedulings: list[SchedulingBasis]) -> list[SchedulingBasis]:
        each = self._task.plant.ninputs * self._task.channels * len(self._richest.names)
        sizes = [each * schedule(scheduling, self._points).shape[1] for scheduling in schedulings]
        if sizes[0] > _MOST_COEFFICIENTS:
            raise DataError(
                f"The feedforward has {sizes[0]} coefficients, past the limit of {_MOST_COEFFICIENTS}. Name "
                "its terms, or use a shorter preview, a smaller basis or a plainer scheduling."
            )
        return [each for each, size in zip(schedulings, sizes, strict=True) if size <= _MOST_COEFFICIENTS]


def _poles(responses: Responses, feedback: Feedback) -> list[complex]:
    """The poles of the chosen basis, with one of each complex pair. Delays come first, to use the whole preview.

    The ideal F for a target M is G⁻¹M + K (M − I), so it has the poles of M and of K. A ladder does the rest.
    """
    task = responses.task
    dt = task.plant.dt
    known = np.zeros(0, dtype=complex)
    if task.target is not None:
        own = controller_poles(feedback, task.plant.points)
        middle = np.argmin([np.linalg.norm(point - task.plant.points.mean(axis=0)) for point, _ in own])
        known = np.concatenate([task.target.poles, own[middle][1]])
        known = np.unique(known[known.imag >= 0])
    ladder = -responses.bandwidth * np.array(_LADDER)
    if dt:
        ladder = np.exp(ladder * dt)
    poles = np.concatenate([known, ladder])
    decay = -lti.s_plane(poles, dt).real * responses.settling * responses.interval
    return [0j] * task.preview + poles[decay > _TIME_CONSTANTS].tolist()


def _schedulings(points: Real, given: SchedulingBasis | None) -> list[SchedulingBasis]:
    """The schedulings to choose from, the plainest first. A curved one must leave a point to spare."""
    distinct = np.unique(points, axis=0)
    if given is not None:
        instance(given, SchedulingBasis, "scheduling", "Use one such as AffineScheduling().")
        if not _is_determined(given, distinct):
            raise DataError(
                f"The {len(distinct)} operating point(s) do not determine {given!r}. Use a plainer "
                "scheduling, or measure at more points."
            )
        return [given]
    found: list[SchedulingBasis] = [ConstantScheduling(), AffineScheduling()]
    quadratic = PolynomialScheduling(2, center=spanned(points).mean(axis=1))
    if schedule(quadratic, distinct).shape[1] < len(distinct):
        found.append(quadratic)
    axes = [np.unique(values) for values in points.T]
    if min(map(len, axes)) > 1 and 2 < math.prod(map(len, axes)) == len(distinct):
        found.append(PiecewiseLinearScheduling(axes))
    return [scheduling for scheduling in found if _is_determined(scheduling, distinct)]


def _is_determined(scheduling: SchedulingBasis, points: Real) -> bool:
    psi = schedule(scheduling, points)
    sizes = np.linalg.norm(psi, axis=0)
    return bool(sizes.all() and np.linalg.matrix_rank(psi / sizes) == len(sizes))
