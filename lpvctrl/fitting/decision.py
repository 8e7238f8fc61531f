"""Where p acts, by a record: the place that predicts it best wins, unless noise or misfit could explain that."""

from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import TINY, Real
from lpvctrl.fitting.placement import DEFAULT, PLACES, Placement, WherePActs
from lpvctrl.fitting.prediction import Prediction, predict
from lpvctrl.fitting.realization import Realizations
from lpvctrl.fitting.record import MovingRecord

#: A difference counts from this many standard deviations on.
_CLEAR = 3.0

#: The scatter of a sum over the record is judged from this many stretches of it.
_STRETCHES = 20

#: p has hardly moved if it covers less than this share of the data's range.
_STILL = 0.02

#: A record belongs to another plant if the model's gain is off by this share on it.
_FOREIGN = 0.3


@final
@dataclass(frozen=True, eq=False)
class _Judge:
    """Compares predictions, with each output in the `units` of its least error.

    A model whose frozen responses are off by the share `misfit` has an error of up to that share of its
    `Prediction.response`, even with p in the right place. No verdict may rest on so little.
    """

    units: Real
    misfit: float

    def lead(self, best: Prediction, rival: Prediction) -> float:
        """By how many standard deviations `best` predicts better than `rival`, beyond the rival's misfit.

        With the rival's error as e + g, the squared errors differ by g² + 2·e·g. Only the last term is chance.
        """
        error = best.error / self.units
        gap = rival.error / self.units - error
        # A lead beyond the whole response to u comes from the noise, whose source may lie anywhere.
        lead = min(np.sum(gap**2 + 2 * error * gap), np.sum((best.response / self.units) ** 2))
        lead -= np.sum((self.misfit * rival.response / self.units) ** 2)
        return max(float(lead / _scatter(2 * error * gap)), 0.0)

    def lies_between(self, best: Prediction, rival: Prediction) -> bool:
        """Whether a blend of the two predicts clearly better than `best`, which it cannot if `best` is right."""
        error = best.error / self.units
        towards = error - rival.error / self.units
        excused = self.misfit * np.linalg.norm(best.response / self.units) * np.linalg.norm(towards)
        return bool(np.sum(error * towards) - excused > _CLEAR * _scatter(error * towards))

    def gain_error(self, prediction: Prediction) -> float:
        """The share by which the record clearly shows the gain of the model to be off."""
        response = prediction.response / self.units
        products = response * prediction.error / self.units
        return max(float((abs(products.sum()) - _CLEAR * _scatter(products)) / (np.sum(response**2) + TINY)), 0.0)


def decide(realizations: Realizations, misfit: float, record: MovingRecord) -> tuple[Placement, list[str]]:
    """Where the `record` shows p to act, and the warning if it does not."""
    default = realizations.possible(DEFAULT)
    if reason := _nothing_to_see(realizations, record):
        return _undecided(default, 0.0, reason)

    places = dict.fromkeys(map(realizations.possible, PLACES))
    predictions = {place: predict(partial(_sampled, realizations, place, record.dt), record) for place in places}
    ranking = sorted(places, key=lambda place: predictions[place].cost)
    winner = ranking[0]
    best = predictions[winner]
    rival = predictions[ranking[1] if winner == "output" else "output"]

    units = np.sqrt(np.mean(best.error**2, axis=0)) + TINY
    gain_error = _Judge(units, misfit).gain_error(best)
    if gain_error > _FOREIGN:
        reason = "it does not follow the frozen responses. Check the signs, units and timing of u, y and p"
        return _undecided(default, 0.0, reason)

    judge = _Judge(units, max(misfit, gain_error))
    clarity = judge.lead(best, rival)
    if judge.lies_between(best, rival):
        warning = (
            "The record shows that p acts neither at the input nor at the output alone, but inside the plant or "
            f"at both. The model takes the nearer place, {PLACES[winner]}. Check what matters with the other too."
        )
        return Placement(winner, "nearest", clarity), [warning]
    if clarity < _CLEAR:
        reason = (
            "the input and the output predict it alike, within its noise and the model's misfit. Move p faster "
            "and excite the plant more. If that changes nothing, the place matters little"
        )
        return _undecided(default, clarity, reason)
    return Placement(winner, "record", clarity), []


def _nothing_to_see(realizations: Realizations, record: MovingRecord) -> str:
    """Why the record need not be looked at, or an empty string."""
    measured = np.ptp(realizations.modal.terms.span, axis=1)
    if np.all(np.ptp(record.p, axis=0) <= _STILL * measured):
        return "p hardly moves in it. Sweep p over its range, as fast as it will move in use"
    if not np.ptp(record.u, axis=1).any():
        return "u is constant in it. Excite the plant while p moves"
    if not np.diff(record.y).std(axis=1).all():
        return "an output shows no response and no noise in it. Check that y is the measured signal"
    return ""


def _undecided(default: WherePActs, clarity: float, reason: str) -> tuple[Placement, list[str]]:
    warning = f"The record cannot tell where p acts: {reason}. The model assumes that it acts {PLACES[default]}."
    return Placement(default, "undecided", clarity), [warning]


def _sampled(realizations: Realizations, place: WherePActs, dt: float, point: Real) -> lti.Matrices:
    system = realizations.matrices(point, place)
    return system if system.dt else lti.sampled(system, dt)


def _scatter(terms: Real) -> float:
    """The standard deviation of the sum of `terms` whose mean is zero, however they are coloured."""
    sums = [stretch.sum() for stretch in np.array_split(terms, _STRETCHES)]
    return float(np.std(sums, ddof=1) * np.sqrt(_STRETCHES) + TINY)
