"""A rough γ for many series of elements: filters are added while they pay, and then spare ones are dropped."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.elements.catalog import Biquad, LowPass, Notch
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.elements.form import ElementForm
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.continuation import Continuation
from lpvctrl.synthesis.progress import Progress
from lpvctrl.tuning.candidates import AS_GOOD
from lpvctrl.tuning.demands import demands
from lpvctrl.tuning.pid.series import FILTERS, Extent, Series, schedules
from lpvctrl.tuning.task import Task

#: Where a table lowers γ by this factor even without filters, they are chosen with it. They would otherwise be
#: added only to bend the schedule.
_TABLE_FIRST = 1.1


@final
@dataclass(frozen=True, eq=False)
class Surveyed:
    """The best controller that was found for a series, and about its γ. Without a stable one that is infinite."""

    level: float
    controller: LPVController | None = None


@final
class PidSurvey:
    """Tries series on a coarse grid, and tells `report` of each with the best level. `trials` holds them."""

    def __init__(self, task: Task, report: Callable[[Progress], object]) -> None:
        self._task = task
        self._report = report
        self._asked = demands(task)
        self._schedules = schedules(task)
        schedule = min(self._schedules[-1], Extent.AFFINE)
        filters = (LowPass,) if self._asked.strictly_proper else ()
        plainest = Series(0, False, filters, schedule)
        self.plainest = plainest.with_integrators(self._asked.integrators[0], task)
        if not self.plainest.fits(task):
            self.plainest = replace(self.plainest, schedule=Extent.FIXED)
        self._certifiers: dict[tuple[int, bool], Certifier] = {}
        self.trials: dict[Series, Surveyed] = {}

    @property
    def level(self) -> float:
        """The lowest level of all."""
        return min((trial.level for trial in self.trials.values()), default=math.inf)

    def simplest(self, within: float, among: list[Series] | None = None) -> Series:
        """The simplest series whose level is `within` this factor of the lowest; by default among all."""
        levels = {series: self.trials[series].level for series in among or self.trials}
        good = [series for series, level in levels.items() if level <= within * min(levels.values())]
        return min(good, key=lambda series: (series.complexity, levels[series]))

    def run(self) -> None:
        """Grow a series from the plainest that is stable, and then simplify it."""
        series = self._with_one_sign(self._first())
        if math.isinf(self.level):
            return

        series = self._with_table(series, _TABLE_FIRST)
        series = self._grown(series)
        series = self._with_other_integrators(series)
        series = self._with_table(series, AS_GOOD)
        series = self._pruned(series)
        self._try_plainer_schedules(series)

    def _first(self) -> Series:
        """The plainest series, with a lead if that pays. Further elements are added until one is stable."""
        series = self.plainest
        with_lead = series.with_lead()
        self._try(series)
        for richer in (with_lead, with_lead.with_lead(), with_lead.with_filter(Notch)):
            self._try(richer)
            if math.isfinite(self.level):
                break
        return self.simplest(AS_GOOD)

    def _with_one_sign(self, series: Series) -> Series:
        """`series` with all gains of the sign that acts at rest, if a single loop can be stable that way."""
        controller = self.trials[series].controller
        if controller is None or self._task.shape != (1, 1):
            return series
        at_rest = 1 if series.integrators else 0  # The column of ki, or else of the only gain.
        signs = np.sign(controller.values_at(self._task.plant.points)[:, at_rest])
        if np.ptp(signs):
            return series
        free = self.trials
        self.trials = {}
        for each, trial in free.items():
            self._try(replace(each, sign=int(signs[0])), trial.controller)
        if math.isinf(self.level):
            self.trials = free
        return self.simplest(AS_GOOD)

    def _grown(self, series: Series) -> Series:
        """Add the filter that gains the most, for as long as one does, or a resonance has none yet."""
        resonances = len(self._certifier(series).resonances)
        while True:
            here = self.trials[series]
            # A biquad can do about what any other filter can, so the others are tried only if it gains.
            richer = [series.with_filter(Biquad)]
            pays = AS_GOOD * self._try(richer[0], here.controller) < here.level
            tries_all = pays or not richer[0].fits(self._task)
            if tries_all:
                richer += [series.with_lead(), *(series.with_filter(kind) for kind in FILTERS)]
            elif series.order // 2 < resonances:  # Two resonances may limit the loop until both have a notch.
                richer.append(series.with_filter(Notch))
            else:
                return series
            stable = [each for each in richer if math.isfinite(self._try(each, here.controller))]
            gaining = [each for each in stable if AS_GOOD * self.trials[each].level < here.level]
            if not gaining and (tries_all or not stable):
                return series
            series = self.simplest(AS_GOOD, gaining or stable)

    def _pruned(self, series: Series) -> Series:
        """Drop any filter or term that the later ones have made spare."""
        while True:
            filters = series.filters
            poorer = [replace(series, filters=filters[:i] + filters[i + 1 :]) for i in range(len(filters))]
            if series.derivative:
                poorer.append(replace(series, derivative=False))
            for each in poorer:
                self._try(each, self.trials[series].controller)
            best = self.simplest(AS_GOOD)
            if best == series:
                return series
            series = best

    def _with_table(self, series: Series, least_gain: float) -> Series:
        """`series` with a table in place of straight lines, if that lowers the level by this factor."""
        if series.schedule is not Extent.AFFINE or Extent.TABLE not in self._schedules:
            return series
        table = replace(series, schedule=Extent.TABLE)
        here = self.trials[series]
        return table if least_gain * self._try(table, here.controller) < here.level else series

    def _with_other_integrators(self, series: Series) -> Series:
        """The number of integrators that the weights suggest is kept, unless another gains."""
        outputs, inputs = self._task.shape
        for count in self._asked.integrators[1:]:
            if not count and outputs > inputs and self._asked.all_but_integrates(self.level):
                continue  # It would gain only by imitating an integrator on every error, with very slow lags.
            other = series.with_integrators(count, self._task)
            if AS_GOOD * self._try(other) < self._try(series):
                series = other
            elif other != series:
                self.trials.pop(other, None)
        return series

    def _try_plainer_schedules(self, series: Series) -> None:
        """Go on to ever plainer schedules while they serve."""
        parent = self.trials[series]
        for schedule in reversed(self._schedules[: series.schedule]):
            plainer = replace(series, schedule=schedule)
            if schedule is Extent.GAINS and not series.order:  # It has nothing but gains.
                continue
            if self._try(plainer, parent.controller) > AS_GOOD * self.level:
                break
            parent = self.trials[plainer]

    def _certifier(self, series: Series) -> Certifier:
        """A certifier sees only the integrators and the knots of a series, so many series share one."""
        key = series.integrators, series.schedule is Extent.TABLE
        if key not in self._certifiers:
            task = self._task
            self._certifiers[key] = Certifier(
                task.plant, series.param(task), labelled(task.channels), task.confidence
            )
        return self._certifiers[key]

    def _try(self, series: Series, parent: LPVController | None = None) -> float:
        """The level of a series, from the values of a `parent` or else afresh; infinite if it is too large."""
        task = self._task
        if series in self.trials:
            return self.trials[series].level
        if series != self.plainest and not series.fits(task):
            return math.inf
        certifier = self._certifier(series)
        form = ElementForm(series.param(task), task.plant.points, task.plant.omega, parent)
        goal = Goal(robust=certifier.envelope.can_decide, between=True, limits_only=task.limits_only)
        continuation = Continuation(certifier, form, goal)
        trial = Surveyed(math.inf)
        if proposals := list(continuation.climb()):
            polished = continuation.finish(proposals[-1].theta, proposals[-1].space)
            if math.isfinite(polished.level):
                trial = Surveyed(polished.level, form.controller(polished.theta))
        self.trials[series] = trial
        self._report(Progress(f"survey of {series}", 0, self.level, 0.0))
        return trial.level
