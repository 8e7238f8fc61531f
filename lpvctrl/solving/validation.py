"""Leaving one operating point out, to see whether the schedule interpolates."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.analyze import analyze
from lpvctrl.analysis.words.report import Block, Bullets, Reported
from lpvctrl.analysis.words.tables import number
from lpvctrl.common.checks import Flags, Real, format_point, instance
from lpvctrl.errors import DataError
from lpvctrl.solving.sweep import Sweep, SweepEntry, sweep
from lpvctrl.solving.synthesizer import Synthesizer
from lpvctrl.synthesis.problem import FourBlockProblem


@final
@dataclass(frozen=True, eq=False, repr=False)
class Validation(Reported):
    """What `leave_one_out` returns, with one row for each distinct operating point.

    Attributes
    ----------
    points : ndarray, shape (n, n_p)
    designs : Sweep
        The design without each point; ``designs.gamma`` is what each claims.
    gamma : ndarray, shape (n,)
        What that design reaches at the point left out; NaN without a design.
    verdicts : tuple of str
        "stable", "unstable" or "undecided" there, or "no design".
    extrapolated : ndarray of bool, shape (n,)
        Whether the point lies outside the range of the others. The controller is not clamped there.
    """

    points: Real
    designs: Sweep
    gamma: Real
    verdicts: tuple[str, ...]
    extrapolated: Flags

    @property
    def stable(self) -> Flags:
        """Whether each design is shown to be stable at the point left out."""
        return np.array([verdict == "stable" for verdict in self.verdicts])

    def _blocks(self) -> list[Block]:
        rows = [["left out", "position", "claimed γ", "γ there", "loop there"]]
        for i, entry in enumerate(self.designs):
            position = "outside" if self.extrapolated[i] else "inside"
            rows.append([entry.label, position, number(entry.gamma), number(self.gamma[i]), self.verdicts[i]])
        notes = [f"Without {entry.label}: {entry.message}" for entry in self.designs if entry.message]
        blocks: list[Block] = [self._headline(), rows, Bullets("Notes", notes)]
        if not self.extrapolated.all():
            blocks.append(
                "Where γ at an inside point is near the claim or below it, the schedule interpolates. Where it is "
                "far above, measure more points nearby or use fewer scheduling functions."
            )
        if self.extrapolated.any():
            blocks.append(
                "An outside point lies beyond the range of the others, so its row tests extrapolation. The design "
                "on all points needs none, as long as the machine stays within the measured range."
            )
        return blocks

    def _headline(self) -> str:
        inside = ~self.extrapolated
        if not inside.any():
            return "No operating point lies inside the range of the others, so interpolation is not tested."
        return f"Stable at {self.stable[inside].sum()} of {inside.sum()} inside point(s) when each is left out."


def leave_one_out(
    problem: FourBlockProblem, synthesizer: Synthesizer | None = None, *, executor: Executor | None = None
) -> Validation:
    """Design without each operating point in turn, and analyse that design on the point's data.

    Parameters
    ----------
    problem : FourBlockProblem
        Its rate, if it has one, is left out: these designs are for p held.
    synthesizer, executor
        As for `sweep`.

    Returns
    -------
    Validation
    """
    instance(problem, FourBlockProblem, "problem", "For a result, pass its .problem.")
    plant = problem.plant
    points = np.unique(plant.points, axis=0)
    if len(points) < 2:
        raise DataError("leave_one_out needs at least two distinct operating points; the data has one.")
    at = [(plant.points == point).all(axis=1) for point in points]
    reduced: dict[int, FourBlockProblem] = {}
    entries: dict[int, SweepEntry] = {}
    for i, rows in enumerate(at):
        others = plant.select(index=np.flatnonzero(~rows))
        try:
            reduced[i] = FourBlockProblem(others, problem.param, problem.channels, confidence=problem.confidence)
        except DataError as error:
            entries[i] = SweepEntry(i, "failed", math.nan, message=str(error))
    if not reduced:
        raise DataError(f"No operating point can be left out. {entries[0].message}")
    entries |= {entry.label: entry for entry in sweep(reduced, synthesizer, executor=executor)}
    gamma = np.full(len(points), math.nan)
    verdicts = ["no design"] * len(points)
    outside = []
    for i, (point, rows) in enumerate(zip(points, at, strict=True)):
        outside.append(
            np.any((point < plant.points[~rows].min(axis=0)) | (point > plant.points[~rows].max(axis=0)))
        )
        if (result := entries[i].result) is not None:
            left_out = plant.select(index=np.flatnonzero(rows))
            found = analyze(left_out, result.controller, problem.channels, confidence=problem.confidence)
            gamma[i] = found.gamma
            verdicts[i] = max(found.verdicts, key=["stable", "undecided", "unstable"].index)
    designs = Sweep(tuple(replace(entries[i], label=format_point(point)) for i, point in enumerate(points)))
    return Validation(points, designs, gamma, tuple(verdicts), np.array(outside))
