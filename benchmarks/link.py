"""Design for the measured flexible link: python -m benchmarks.link FOLDER.

FOLDER holds frf.npz, and optionally the time records logs_<point>.mat, for the validation on other periods.
The data is from an EPFL course, at github.com/hugo-peni/ACS (GPL-3.0).
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import control as ct
import numpy as np
import scipy.io

import lpvctrl as lpv

DT, PERIOD = 0.002, 8191


def problem(
    frf: lpv.FrozenFRF,
    scheduling: lpv.SchedulingBasis | None = None,
    confidence: float | None = None,
    order: int = 6,
) -> lpv.FourBlockProblem:
    """So many delays, an integrator, and weights on S, T and KS."""
    param = lpv.LPVControllerParam(
        lpv.PulseBasis(order, dt=DT), scheduling or lpv.AffineScheduling(), integrators=1
    )
    channels = [
        lpv.PerformanceChannel("S", ct.tf([1 / 2, 10], [1, 0.01])),
        lpv.PerformanceChannel("T", ct.tf([1, 100], [0.1, 150])),
        lpv.PerformanceChannel("KS", 0.1),
    ]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels, confidence=confidence)


def response(folder: Path) -> lpv.FrozenFRF:
    """The response in the folder's frf.npz."""
    with np.load(folder / "frf.npz") as data:
        return lpv.FrozenFRF(data["omega"], data["response"], data["points"], dt=data["dt"], std=data.get("std"))


def periods(folder: Path, first: int, last: int) -> lpv.FrozenFRF:
    """The response estimated from the periods `first` to `last`, counted from 1."""
    points, kept = range(1, 12, 2), slice((first - 1) * PERIOD, last * PERIOD)
    logs = [scipy.io.loadmat(folder / f"logs_{p}.mat", simplify_cells=True)["data"] for p in points]
    u, y = ([log[key][kept] for log in logs] for key in ("InputData", "OutputData"))
    return lpv.FrozenFRF.from_time_data(u, y, points, dt=DT, period=PERIOD, skip=0)


def left_out(frf: lpv.FrozenFRF, order: int, point: float | None) -> float:
    """γ at `point` over the γ that a design without it claims; for None, γ of the design on all points."""
    kept = frf.points[:, 0] != point
    result = lpv.Synthesizer(refine=True, progress=False).solve(problem(frf.select(index=kept), order=order))
    if point is None:
        return result.gamma
    there = problem(frf.select(index=~kept), lpv.ConstantScheduling())
    return lpv.analyze(there.plant, result.controller, there.channels).gamma / result.gamma


def main() -> None:
    """Print the designs, the leave-one-out table and the check on other periods."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder = folder / "link" if (folder / "link").is_dir() else folder
    if not (folder / "frf.npz").is_file():
        parser.error(f"{folder} holds no frf.npz")
    frf, refined = response(folder), lpv.Synthesizer(refine=True, progress=False)
    print(refined.solve(problem(frf)), end="\n\n")
    inner = frf.points[1:-1, 0]
    print("order  gamma  with each inner point left out: gamma there / claim")
    with ProcessPoolExecutor() as pool:
        for order in range(3, 9):
            whole, *others = pool.map(left_out, repeat(frf), repeat(order), [None, *inner])
            print(
                f"{order:5} {whole:6.3f} ",
                *(f"p = {p:g}: {ratio:.3f}" for p, ratio in zip(inner, others, strict=True)),
                flush=True,
            )
    if (folder / "logs_1.mat").is_file():
        print("\nDesigned on periods 2 to 5, analysed on periods 6 to 9:")
        early, late = periods(folder, 2, 5), problem(periods(folder, 6, 9))
        for confidence in (None, 0.99):
            result = refined.solve(problem(early, confidence=confidence))
            reached = lpv.analyze(late.plant, result.controller, late.channels).gamma
            print(f"confidence={confidence}: claims {result.gamma:.3f}, reaches {reached:.3f}")


if __name__ == "__main__":
    main()
