"""What an engineer reads first about a loop: crossover, bandwidth, margins and the peak of S."""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.classical.frozen_loop import HALF_POWER
from lpvctrl.analysis.classical.margins import DiskMargins, Margins
from lpvctrl.analysis.words.report import Block, Bullets
from lpvctrl.analysis.words.tables import Table
from lpvctrl.common.checks import TINY, Index, Real, coordinates, describe_timebase, name_points
from lpvctrl.data.generalized import AnyPlant

_MISSING = "–"


def half_power_frequency(omega: Real, sensitivity: Real) -> float:
    """The lowest frequency at which the size of S reaches −3 dB; 0 if it is never below that."""
    level = np.log(sensitivity / HALF_POWER + TINY)
    first = int(np.argmax(level >= 0)) if level.max() >= 0 else len(level) - 1
    if not first:
        return 0.0
    around = slice(first - 1, first + 1)
    return math.exp(np.interp(0.0, level[around], np.log(omega[around])))


def in_both_units(omega: float) -> str:
    """A frequency, given in rad/s, in that unit and in Hz."""
    return f"{_rounded(omega)} rad/s ({_rounded(omega / (2 * math.pi))} Hz)"


def describe_data(plant: AnyPlant) -> str:
    """How much was measured, where, and over which band."""
    what = "1 response" if len(plant.points) == 1 else f"{len(plant.points)} responses"
    if (plant.noutputs, plant.ninputs) != (1, 1):
        what += f" of {plant.noutputs} output(s) to {plant.ninputs} input(s)"
    where = name_points(np.unique(plant.points, axis=0))
    band = f"from {in_both_units(plant.omega[0])} to {in_both_units(plant.omega[-1])}"
    return f"{what} at {where}, with {describe_timebase(plant.dt)}, on {len(plant.omega)} lines {band}"


@final
@dataclass(frozen=True, eq=False)
class KeyFigures:
    """The figures at each point, NaN unless its verdict is "stable". Only a matrix has `disk_margins`."""

    points: Real
    verdicts: tuple[str, ...]
    bandwidth: Real
    peak: Real
    margins: Margins
    disk_margins: DiskMargins | None
    #: What follows the table for a cascade.
    of_cascade: tuple[Block, ...] = ()

    @property
    def _stable(self) -> Index:
        return np.flatnonzero(np.array(self.verdicts) == "stable")

    def worst(self) -> dict[str, str]:
        """The worst of each figure over the stable points, by its name; empty if none is stable."""
        stable = self._stable
        if not stable.size:
            return {}
        margins = self.margins
        crossovers = margins.crossover[np.isfinite(margins.crossover)]
        bandwidth = self.bandwidth[stable].min()
        peak = self.peak[stable].max()
        figures = {
            "crossover": in_both_units(crossovers.min()) if crossovers.size else "none",
            "bandwidth": in_both_units(bandwidth) if bandwidth else "none",
            "gain margin": _gain_margin(margins.gain[stable].min(), margins.gain_reduction[stable].max()),
            "phase margin": _angle(margins.phase[stable].min()),
            "peak of S": f"{peak:.3g} ({20 * math.log10(peak + TINY):z.1f} dB)",
        }
        if self.disk_margins is not None:
            factor = self.disk_margins.gain[stable].min()
            angle = _angle(self.disk_margins.phase[stable].min())
            figures["disk margin, for all loops at once"] = f"{_gain_margin(factor, 1 / factor)} or {angle}"
        return figures

    @property
    def scope(self) -> str:
        """What `worst` is taken over."""
        if len(self.points) == 1:
            return "The loop"
        return f"At worst over the {'measured' if len(self._stable) == len(self.points) else 'stable'} points"

    def blocks(self, most_rows: int | None = None) -> list[Block]:
        """The worst of each figure, and a table with a row for each point or for the worst ones."""
        rows = self._worst_first()[:most_rows]
        listed = Bullets(self.scope, [f"{name}: {figure}" for name, figure in self.worst().items()])
        blocks: list[Block] = [listed, self.table(np.sort(rows))]
        if len(rows) < len(self.points):
            blocks.append(f"These are the worst of the {len(self.points)} points. Printing .analysis shows all.")
        return [*blocks, *self.of_cascade]

    def _worst_first(self) -> Index:
        """The points that are not stable, those at which a figure is at its worst, and the rest by their peak."""
        margins = self.margins
        rows = np.setdiff1d(np.arange(len(self.points)), self._stable).tolist()
        if self._stable.size:
            figures = (-self.peak, self.bandwidth, margins.phase, margins.gain, -margins.gain_reduction)
            rows += [int(np.nanargmin(figure)) for figure in figures]
        return np.array(list(dict.fromkeys([*rows, *np.argsort(-self.peak).tolist()])))

    def table(self, rows: Index | None = None) -> Table:
        """The figures at some points, or at all."""
        margins = self.margins
        names = ["crossover", "bandwidth", "gain margin", "phase margin", "peak of S", "delay margin"]
        table = [["p", "loop", *names]]
        for row in range(len(self.points)) if rows is None else rows.tolist():
            figures = [_MISSING] * len(names)
            if self.verdicts[row] == "stable":
                figures = [
                    _frequency(margins.crossover[row]),
                    _frequency(self.bandwidth[row]),
                    _gain_margin(margins.gain[row], margins.gain_reduction[row]),
                    _angle(margins.phase[row]),
                    f"{self.peak[row]:.3g}",
                    _delay(margins.delay[row]),
                ]
            table.append([coordinates(self.points[row]), self.verdicts[row], *figures])
        return table


def margin_cells(margins: Margins) -> list[str]:
    """The worst crossover, gain and phase margin, peak of S and delay margin; dashes unless all are known."""
    if np.isnan(margins.modulus).any():
        return [_MISSING] * 5
    return [
        _frequency(np.fmin.reduce(margins.crossover)),
        _gain_margin(margins.gain.min(), margins.gain_reduction.max()),
        _angle(margins.phase.min()),
        f"{1 / margins.modulus.min():.3g}",
        _delay(margins.delay.min()),
    ]


def _delay(seconds: float) -> str:
    return "unlimited" if math.isinf(seconds) else f"{seconds:.3g} s"


def _rounded(value: float) -> str:
    """Four significant digits, without an exponent for the frequencies that machines have."""
    return f"{float(f'{value:.4g}'):.7g}"


def _frequency(omega: float) -> str:
    return f"{_rounded(omega)} rad/s" if omega > 0 else _MISSING


def _angle(degrees: float) -> str:
    return "unlimited" if math.isinf(degrees) else f"{degrees:.1f}°"


def _gain_margin(rise: float, fall: float) -> str:
    """The changes of gain that make the loop unstable, in dB, from the factors by which it may rise and fall."""
    levels = [f"{20 * math.log10(factor):+.1f}" for factor in (rise, fall) if 0 < factor < math.inf]
    return f"{'/'.join(levels)} dB" if levels else "unlimited"
