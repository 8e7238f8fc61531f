"""The periodic motions of p that a design in motion looks at."""

import itertools
import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Flags, Real

#: The instants of a period at which the loop is looked at.
INSTANTS = 12

#: The frequencies of the sweeps rise by about this ratio, or by more if there would be over so many.
_RATIO = 2.2
_MOST_FREQUENCIES = 7

#: The most sweeps of one frequency for each variable that moves.
_PLACES = 3


@final
@dataclass(frozen=True, eq=False)
class PeriodicSweep:
    """A motion that repeats at a `frequency` in rad/s, with its `points` at even instants."""

    frequency: float
    points: Real


def sweeps(
    span: Real, rates: Real, crossover: float, fastest: float, random: np.random.Generator
) -> list[PeriodicSweep]:
    """Random motions to and fro within `span`, at the `rates`, for a loop with this `crossover`.

    Their frequencies reach from below that of a sweep across the range up to the `fastest`.
    A slow one crosses the whole range and waits at its ends. A fast one covers only a part, so there are several
    in different places. Further variables move with the first, against it, or a quarter of a period apart.
    """
    width = np.ptp(span, axis=1)
    moves = width > 0
    crossing = np.pi * np.min(rates[moves] / width[moves])
    patterns = _lags(moves)
    lags = itertools.cycle(patterns)
    found = []
    for frequency in _frequencies(min(crossing, crossover / 2), fastest, random):
        reach = np.minimum(rates * np.pi / frequency, INSTANTS * width)
        extent = np.minimum(reach, width)
        needed = math.prod(np.ceil(0.99 * width[moves] / extent[moves]))
        count = int(min(max(needed, len(patterns)), _PLACES * moves.sum()))
        # The corners come first, since a loop is mostly at its worst there.
        ends = [(0.0, 1.0) if own else (0.0,) for own in moves]
        corners = random.permutation(list(itertools.product(*ends)))
        places = np.vstack([corners, random.uniform(0.15, 0.85, (count, len(span)))])
        for place in places[:count]:
            phase = (np.arange(INSTANTS)[:, None] / INSTANTS - next(lags)) % 1
            travel = np.clip(reach * (0.5 - np.abs(2 * phase - 1)), -extent / 2, extent / 2)
            points = span[:, 0] + place * (width - extent) + extent / 2 + travel
            found.append(PeriodicSweep(float(frequency), np.clip(points, *span.T)))
    return found


def _frequencies(anchor: float, fastest: float, random: np.random.Generator) -> Real:
    """The `anchor`, a slower one, and one in each step from there on."""
    anchor = min(anchor, fastest)
    count = min(round(math.log(fastest / anchor) / math.log(_RATIO)), _MOST_FREQUENCIES - 2)
    faster = (fastest / anchor) ** ((np.arange(count) + random.random(count)) / max(count, 1))
    return anchor * np.append([_RATIO ** -random.uniform(0.3, 1.5), 1.0], faster)


def _lags(moves: Flags) -> list[Real]:
    """The shares of a period by which each variable may lag the first that `moves`."""
    choices: list[tuple[float, ...]] = [(0.0, 0.5, 0.25, 0.75) if own else (0.0,) for own in moves]
    choices[int(moves.argmax())] = (0.0,)
    return [np.array(lags) for lags in itertools.product(*choices)]
