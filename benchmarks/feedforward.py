"""How much a feedforward from noisy data cuts the error of a move, on the true models of simulated stages."""

import argparse
import time
import warnings

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks.laboratory import POINTS, Machine, measure, stage

PREVIEW = 2

#: A stage moves as a rigid body up to this many times its crossover.
RIGID = 4

#: How long a move takes, in units of 1/crossover.
DURATIONS = {"fast": (3, 10), "slow": (10, 30)}


def move(samples: int) -> np.ndarray:
    """A move of seventh degree over so many samples, and as long again at rest."""
    x = np.clip(np.arange(-10, 2 * samples) / samples, 0, 1)
    return x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)


def true_errors(machine: Machine, design: lpv.FeedforwardDesign, r: np.ndarray, p: float) -> tuple[float, float]:
    """The RMS error of the true loop without and with the feedforward."""
    ahead = np.append(r[PREVIEW:], [r[-1]] * PREVIEW)
    push = ct.forced_response(design.frozen(p), U=ahead).outputs
    plant = machine.model(p)
    before = ct.forced_response(ct.feedback(1, plant * machine.pilot), U=r).outputs
    after = before - ct.forced_response(ct.feedback(plant, machine.pilot), U=push).outputs
    return float(np.sqrt(np.mean(before**2))), float(np.sqrt(np.mean(after**2)))


def noise_floor(machine: Machine, frf: lpv.FrozenFRF, exact: lpv.FrozenFRF, r: np.ndarray, p: float) -> float:
    """The RMS error that is left if all is known of the stage but its mass and friction, both affine in p.

    Those four numbers are fitted by least squares to the relative errors of the lines, and inverted exactly.
    """
    # An error δ in 1/G changes G by the share −G δ. The rigid body's terms only show well below the mode.
    lines = frf.omega < RIGID * machine.bandwidth
    g = exact.response[:, lines]
    terms = [(order, degree) for order in (1, 2) for degree in (0, 1)]
    columns = [-g * (1j * frf.omega[lines]) ** order * POINTS[:, None] ** degree for order, degree in terms]
    rows = np.reshape(columns, (len(terms), -1)).T
    shares = (frf.response[:, lines] / g - 1).ravel()
    errors = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.append(shares.real, shares.imag))[0]
    speed = np.gradient(r, machine.dt)
    derivatives = {1: speed, 2: np.gradient(speed, machine.dt)}
    push = sum(
        error * p**degree * derivatives[order] for error, (order, degree) in zip(errors, terms, strict=True)
    )
    left = ct.forced_response(ct.feedback(machine.model(p), machine.pilot), U=push).outputs
    return float(np.sqrt(np.mean(left**2)))


def run(seed: int, speed: str) -> tuple[float, float, bool, float]:
    """The factor on the worst error, that at the noise floor, whether the uncertainty held, and the CPU time."""
    rng = np.random.default_rng([seed, 23])
    machine = stage(rng)
    frf, exact = measure(machine, rng, leaky=False)
    r = move(int(rng.uniform(*DURATIONS[speed]) / machine.bandwidth / machine.dt))
    start = time.process_time()
    plant = lpv.CoprimeFactorPair.from_closed_loop(frf, machine.pilot)
    design = lpv.design_feedforward(plant, machine.pilot, r, preview=PREVIEW)
    seconds = time.process_time() - start
    between = (POINTS[1:] + POINTS[:-1]) / 2
    before, after = np.transpose([true_errors(machine, design, r, p) for p in (*POINTS, *between)])
    held = bool(np.all(np.abs(after[: len(POINTS)] - design.after) <= design.uncertainty))
    floor = max(noise_floor(machine, frf, exact, r, p) for p in POINTS)
    return before.max() / after.max(), before.max() / floor, held, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=80)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lpv.LPVWarning)
    for speed in DURATIONS:
        runs = [run(arguments.first + i, speed) for i in range(arguments.count)]
        factors, ideal, held, seconds = np.transpose(runs)
        print(f"{speed}: the worst error falls {np.median(factors):.0f} times in the median.")
        print(f"  the lowest factors: {np.sort(factors)[:8].round().tolist()}; {(factors < 35).sum()} below 35")
        print(f"  at the noise floor: {np.median(ideal):.0f} in the median, {(ideal < 35).sum()} below 35")
        print(f"  the uncertainty held for {held.sum():.0f} of {len(held)}; CPU time {np.median(seconds):.1f} s")


if __name__ == "__main__":
    main()
