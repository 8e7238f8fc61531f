"""How often the estimate's disks miss the true plant: python -m benchmarks.radii [count [first]].

It needs no design, so it can afford many machines. The constants were chosen on seeds below 200.
"""

import sys

import numpy as np

import lpvctrl as lpv
from benchmarks.laboratory import POINTS, TRADES, make_experiment
from lpvctrl.analysis.bounds import PEAK_SIGMAS
from lpvctrl.estimator.disks import SIGMAS
from lpvctrl.estimator.estimate import Estimate

#: The frequencies that are checked, in lines, and the ranges into which they are grouped.
LINES = np.concatenate([[0.001, 0.25, 0.5, 0.75], np.arange(1, 10, 0.5), np.arange(10, 2048, 7)])
RANGES = {"below the band": (0, 1), "lines 1 to 9": (1, 10), "up to line 200": (10, 201), "above": (201, np.inf)}


def misses(seed: int, trade: str, leaky: bool) -> np.ndarray:
    """The estimate's error over the radius for peaks, and over that for stability: (2, points, `LINES`)."""
    experiment = make_experiment(seed, trade, leaky)
    frf, machine = experiment.frf, experiment.machine
    omega = LINES * frf.omega[0]
    disks = Estimate(frf.omega, frf.response, frf.std, frf.dt, stable=machine.pilot is None).at(omega)
    truth = lpv.FrozenFRF.from_systems(machine.model, POINTS, omega).response
    error = np.abs(np.where(disks.inverted, 1 / disks.centre - 1 / truth, disks.centre - truth))
    return error / [
        PEAK_SIGMAS * disks.noise + disks.error,
        SIGMAS * disks.noise + 2 * disks.error + disks.reserve,
    ]


def main(count: int = 40, first: int = 200) -> None:
    """Print one row for each trade, and one for stages with leakage."""
    print("per cent outside the radius for peaks / for stability (worst error over the latter)")
    print(f"{'':8}" + "".join(f"{name:>22}" for name in RANGES))
    for trade, leaky in [*((trade, False) for trade in TRADES), ("stage", True)]:
        found = np.hstack([misses(seed, trade, leaky) for seed in range(first, first + count)])
        parts = (found[..., (low <= LINES) & (high > LINES)] for low, high in RANGES.values())
        cells = (f"{100 * np.mean(a > 1):.1f} / {100 * np.mean(b > 1):.1f} ({b.max():.2f})" for a, b in parts)
        print(f"{'leaky' if leaky else trade:8}" + "".join(f"{cell:>22}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
