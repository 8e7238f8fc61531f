"""The number of poles, the delay and the stability, chosen from separate fits at the operating points."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Real, nyquist
from lpvctrl.fitting import delay
from lpvctrl.fitting.lines import AveragedLines, level
from lpvctrl.fitting.quotient import contradicts
from lpvctrl.fitting.vector_fitting import PointFit

#: A state must lower the squared residual by this share, beyond what fitting noise would give.
STATE_PRICE = 0.04

#: The same for an unstable pole that no factors vouch for, lest stable data yield one by chance.
_UNSTABLE_PRICE = 0.3

#: Where the factors tell how many unstable poles there are: the price of each, and that of any other number.
_VOUCHED = 0.08
_CONTRADICTION = 0.6

#: A stable fit within this factor of the noise leaves nothing for an unstable one to explain.
_NEAR = 2.0

#: Samples of delay that differ between the points cost as much as this many states.
_VARYING = 2

#: The most poles that are tried unless the user asks for more.
_MOST_POLES = 40

#: From this many on, poles are added in pairs.
_IN_PAIRS = 8

#: The additions that may fail in a row before the search ends.
_PATIENCE = 3

#: Above this level whole modes are missing. Each may gain little until the last is found, so the search goes on.
_FAR = 10.0


@final
@dataclass(frozen=True, eq=False)
class PoleTrial:
    """Fits with the same number of poles at all points, their weighted residuals, and their score."""

    fits: tuple[PointFit, ...]
    residual: Complex
    score: float

    @property
    def poles(self) -> Complex:
        """The poles in s or w, one row a point."""
        return np.array([fit.poles for fit in self.fits])

    @property
    def count(self) -> int:
        """The number of poles."""
        return len(self.fits[0].poles)

    @property
    def direct(self) -> bool:
        """Whether there is a direct term."""
        return self.fits[0].direct

    @property
    def delays(self) -> Real:
        """The delay at each point in seconds."""
        return np.array([fit.delay for fit in self.fits])


@final
@dataclass(frozen=True, eq=False)
class StructureSearch:
    """A descent over trials, each of which starts from the poles of another.

    Throughout, `reach` is the frequency in rad/s below which poles may be unstable: 0 for a stable model.

    Attributes
    ----------
    order : int or None
        The number of states that the user asks for. They then come at half the price.
    turns : ndarray of shape (n,), or None
        The `quotient.winding` of the factors at each point, NaN where it is unknown. None forbids unstable poles.
    """

    lines: AveragedLines
    order: int | None
    turns: Real | None

    def best(self) -> PoleTrial:
        """The best trial found. Samples of delay are the same at all points, unless others do clearly better."""
        lines = self.lines
        seconds = delay.guess(self.lines)
        best = self._with_common_samples(seconds)
        if not lines.tick or np.ptp(seconds) < lines.tick / 2 or best.count == 1:
            return best
        seconds = np.concatenate([self._alone(row).best().delays for row in range(len(seconds))])
        if not np.ptp(seconds):
            return best
        reach = np.inf if (best.poles.real > 0).any() else 0.0
        varying = self._resized(self._trial(self._start(seconds), reach), reach, _PATIENCE)
        return min(best, varying, key=_score)

    def _alone(self, row: int) -> "StructureSearch":
        """The search at one point by itself."""
        turns = None if self.turns is None else self.turns[[row]]
        return StructureSearch(self.lines.of_point(row), self.order, turns)

    def _contradicted(self, poles: Complex) -> bool:
        """Whether the factors show other unstable poles than these, at any point."""
        lines = self.lines
        return self.turns is not None and bool(contradicts(poles, lines.lowest, self.turns, lines.channels).any())

    def _start(self, seconds: Real) -> list[PointFit]:
        """One pole at each point, with these delays."""
        pole = np.array([-self.lines.lowest + 0j])
        return [PointFit(self.lines, i, pole, own, False) for i, own in enumerate(seconds)]

    def _with_common_samples(self, seconds: Real) -> PoleTrial:
        """The best trial from a guess at the delays. An unstable one must beat the best stable one."""
        lines = self.lines
        if lines.tick:
            # Start two samples short: one is in the poles, and too little delay does less harm than too much.
            seconds = np.full(len(seconds), max(round(seconds.min() / lines.tick) - 2, 0) * lines.tick)
        elif np.median(seconds) > 0:
            seconds = np.maximum(seconds, np.median(seconds) / 2)
        else:
            seconds = np.zeros(len(seconds))
        while self._room(seconds) < 1:
            seconds = (seconds - lines.tick).clip(0) if lines.tick else 0 * seconds
        best = self._descend(self._start(seconds), 0.0)
        if self.turns is None:
            return best
        demanded = self._contradicted(best.poles)
        if not demanded and level(best.residual) < _NEAR * lines.noise_level:
            return best
        # Unstable poles further out would only make up for a missing delay or alias.
        reach = np.inf if demanded else min(lines.omega[-1], nyquist(lines.dt) / 2)
        free = self._resized(self._trial(best.fits, reach), reach, _PATIENCE)
        if demanded or (free.poles.real > 0).any():
            others = (self._descend(starts, reach) for starts in (free.fits, self._start(seconds)))
            return min(best, *others, key=_score)
        return best

    def delay_order(self, seconds: Real) -> int:
        """The states that this delay takes in each signal."""
        lines = self.lines
        if lines.tick:
            return round(seconds.max() / lines.tick)
        if not seconds.any():
            return 0
        most = delay.PADE_ORDER if self.order is None else max(self.order // (2 * lines.channels), 1)
        return delay.pade_order(lines, seconds.max(), most)

    def _room(self, seconds: Real) -> int:
        """The most poles that the order and the number of lines allow beside this delay."""
        if self.order is None:
            return min(_MOST_POLES, len(self.lines.omega) // 2)
        return self.order - self.lines.channels * self.delay_order(seconds)

    def _trial(self, starts: Iterable[PointFit], reach: float) -> PoleTrial:
        """The fits from these `starts`, without unstable poles from `reach` rad/s on."""
        fits = tuple(fit.relocated(reach) for fit in starts)
        residual = np.array([fit.solve().residual for fit in fits])
        count = len(fits[0].poles)
        entries = residual.shape[1]
        sliding = fits[0].delay > 0 and not self.lines.tick
        unknowns = len(fits) * (count + entries * (count + fits[0].direct) + sliding)
        return PoleTrial(fits, residual, self.lines.score(residual, unknowns) + self._price(fits, sliding))

    def _price(self, fits: tuple[PointFit, ...], sliding: bool) -> float:
        """What the structure costs. A delay of any length counts as two poles, and whole samples hardly at all."""
        poles = np.array([fit.poles for fit in fits])
        samples = np.array([fit.delay for fit in fits]) / (self.lines.tick or np.inf)
        states = poles.shape[1] if self.order is None else poles.shape[1] / 2
        states += fits[0].direct
        delay_states = np.log1p(samples.max())
        if sliding:
            delay_states += 2
        if np.ptp(samples) > 0:
            delay_states += _VARYING
        states += delay_states
        each = _UNSTABLE_PRICE if self.turns is None else np.where(np.isnan(self.turns), _UNSTABLE_PRICE, _VOUCHED)
        unstable = (each * np.count_nonzero(poles.real > 0, axis=1)).max()
        return float(STATE_PRICE * states + unstable + _CONTRADICTION * self._contradicted(poles))

    def _descend(self, starts: Iterable[PointFit], reach: float) -> PoleTrial:
        """Find the number of poles, and try the neighbouring delays for as long as one is better."""
        best = self._resized(self._trial(starts, reach), reach, _PATIENCE)
        seen = {self._kind(best.delays, best.direct)}
        while True:
            for seconds, direct in self._neighbours(best):
                if self._kind(seconds, direct) in seen or self._room(seconds) < 1:
                    continue
                seen.add(self._kind(seconds, direct))
                fits = [
                    replace(fit, delay=own, direct=direct) for fit, own in zip(best.fits, seconds, strict=True)
                ]
                while len(fits[0].poles) > self._room(seconds):
                    fits = [fit.shrunk() for fit in fits]
                other = self._resized(self._trial(fits, reach), reach, 1)
                if other.score < best.score:
                    best = other
                    break
            else:
                return best

    def _kind(self, seconds: Real, direct: bool) -> tuple[int, bool]:
        """What tells trials apart: the samples of delay or whether there is any, and the direct term."""
        return round(seconds[0] / self.lines.tick) if self.lines.tick else int(seconds.any()), direct

    def _neighbours(self, trial: PoleTrial) -> list[tuple[Real, bool]]:
        """The delays to try next, each with or without a direct term."""
        seconds = trial.delays
        dt = self.lines.tick
        if not dt:
            return [(0 * seconds, trial.direct), (seconds, not trial.direct), (0 * seconds, not trial.direct)]
        # A model with a direct term needs one sample less of delay.
        samples = round(seconds[0] / dt) - trial.direct
        tried = [samples + 1, samples - 1, samples // 2]
        if level(trial.residual) > _FAR:
            tried += [samples - 2, samples - 4]
        return [(np.full(len(seconds), max(k, 0) * dt), k < 0) for k in tried if k >= -1]

    def _resized(self, best: PoleTrial, reach: float, patience: int) -> PoleTrial:
        """Add poles for as long as that pays, and then take away those that do not.

        Each way ends after `patience` steps in a row that do not lower the score.
        """
        trial = best
        failures = 0
        while failures < patience:
            step = 2 if trial.count >= _IN_PAIRS else 1
            count = min(step, self._room(trial.delays) - trial.count)
            if count < 1:
                break
            grown = (fit.grown(count, own) for fit, own in zip(trial.fits, trial.residual, strict=True))
            trial = self._trial(grown, reach)
            modes_missing = patience > 1 and level(best.residual) > _FAR
            if trial.score < best.score:
                best = trial
                failures = 0
            elif not modes_missing:
                failures += 1

        trial = best
        failures = 0
        while failures < patience and trial.count > 1:
            trial = self._trial((fit.shrunk() for fit in trial.fits), reach)
            if trial.score < best.score:
                best = trial
                failures = 0
            else:
                failures += 1
        return best


def _score(trial: PoleTrial) -> float:
    return trial.score
