"""Models fitted to laboratory data against the true plants: python -m benchmarks.fit [count [first]].

It runs `count` seeds of each trade. The constants were chosen on seeds below 100. With LPVCTRL_DATA set, it also
fits the measured machines, and each again without one inner point.
"""

import os
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import lpvctrl as lpv
from benchmarks.laboratory import POINTS, TRADES, make_experiment

BETWEEN = (POINTS[1:] + POINTS[:-1]) / 2
RANGE = np.linspace(0, 1, 25)

#: The error allowed on the lines from a third of the crossover to three times it.
TARGET = 0.08

MEASURED = {"link": "link/frf", "joint": "joint/frf", "mirror": "mirror/frf", "mirror 3 x 3": "mirror/mimo"}


@dataclass
class Outcome:
    """One fit. `errors` has a row for each point between those measured, and a column for each line."""

    errors: np.ndarray
    spare_states: int
    stable: bool
    warned: bool
    seconds: float


def timed_fit(plant: lpv.CoprimeFactorPair) -> tuple[lpv.LPVPlant, float]:
    """The model and its time on the processor. Its warnings are left in its findings."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=lpv.LPVWarning):
        return plant.fit(), time.process_time() - start


def run_experiment(seed: int, trade: str, leaky: bool = False) -> Outcome:
    """Fit the measured data. The model must be stable, or be stabilised by the controller of the experiment."""
    experiment = make_experiment(seed, trade, leaky)
    machine, omega = experiment.machine, experiment.measured.plant.omega
    model, seconds = timed_fit(experiment.measured.plant)
    near = omega[(omega >= machine.bandwidth / 3) & (omega <= 3 * machine.bandwidth)]
    fitted, true = (lpv.FrozenFRF.from_systems(each, BETWEEN, near).response for each in (model, machine.model))
    stable = lpv.verify(model, 0.0 if machine.pilot is None else machine.pilot, RANGE).stable.all()
    spare = model(0).nstates - machine.model(0).nstates
    return Outcome(np.abs(fitted / true - 1), spare, bool(stable), bool(model.fitted.findings), seconds)


def show_measured(folder: Path) -> None:
    """Print each machine's fit, and the median error at an inner point that a fit has not seen, at worst."""
    print("\nmachine       states  misfit  noise  seconds  warnings  a point left out: median error, and with it")
    for name, file in MEASURED.items():
        data = np.load(folder / f"{file}.npz")
        frf = lpv.FrozenFRF(data["omega"], data["response"], data["points"], dt=data["dt"], std=data.get("std"))
        pair, rows = lpv.CoprimeFactorPair.from_stable(frf, check=False), np.arange(len(frf.points))
        model, seconds = timed_fit(pair)
        unseen = max(_error(timed_fit(pair.select(index=rows != i))[0], frf.select(index=i)) for i in rows[1:-1])
        seen, fitted = max(_error(model, frf.select(index=i)) for i in rows[1:-1]), model.fitted
        print(
            f"{name:13} {fitted.order:6} {model.misfit:7.1%} {fitted.noise.max():6.1%} {seconds:8.1f} "
            f"{len(fitted.findings):9} {unseen:31.1%} {seen:12.1%}",
            flush=True,
        )


def _error(model: lpv.LPVPlant, frf: lpv.FrozenFRF) -> float:
    """The median relative distance from the data at one point, on lines evenly spread in log frequency."""
    lines = np.searchsorted(frf.omega, np.geomspace(frf.omega[0], 0.99 * frf.omega[-1], 500))
    data, fitted = frf.matrices[0], lpv.FrozenFRF.from_systems(model, frf.points, frf.omega).matrices[0]
    return float(
        np.median((np.linalg.norm(fitted - data, axis=(0, 1)) / np.linalg.norm(data, axis=(0, 1)))[lines])
    )


def main(count: int = 30, first: int = 200) -> int:
    """Print one row for each trade; fail if a model is unstable, or misses the target on most lines of a point."""
    failed = False
    print("trade    met  stable  warned  least share within 8 %  error: median, worst  spare states  seconds")
    for trade, leaky in [*((trade, False) for trade in TRADES), ("stage", True)]:
        outcomes = {seed: run_experiment(seed, trade, leaky) for seed in range(first, first + count)}
        found = list(outcomes.values())
        shares = {seed: (o.errors <= TARGET).mean(axis=1).min() for seed, o in outcomes.items()}
        errors, spare = np.concatenate([o.errors.ravel() for o in found]), [o.spare_states for o in found]
        print(
            f"{'leaky' if leaky else trade:8} {sum(s > 0.5 for s in shares.values()):3} "
            f"{sum(o.stable for o in found):7} {sum(o.warned for o in found):7} {min(shares.values()):23.0%} "
            f"{np.median(errors):14.1%} {errors.max():6.1%} {min(spare):+7} to {max(spare):+} "
            f"{np.median([o.seconds for o in found]):8.1f}",
            flush=True,
        )
        wrong = [seed for seed, o in outcomes.items() if shares[seed] <= 0.5 or not o.stable]
        if wrong:
            failed = True
            print(f"         failing seeds: {wrong}")
    if "LPVCTRL_DATA" in os.environ:
        show_measured(Path(os.environ["LPVCTRL_DATA"]))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
