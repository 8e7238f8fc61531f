"""How often a noisy record decides rightly where p acts: python -m benchmarks.placement [count [first]].

Each seed draws a plant of one of five kinds, and runs it with p at the input, at the output and inside. The method
was developed on seeds below 100.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.signal

import lpvctrl as lpv
from benchmarks.moving_plants import Gain, Sandwich

s = ct.tf("s")
DT = 0.02
OMEGA = np.geomspace(0.1, 150, 120)
POINTS = np.linspace(0, 1, 4)
TIME = DT * np.arange(1500)

#: The frequency in rad/s round which the plants have their dynamics, and the loops their crossover.
BANDWIDTH = 5.0

KINDS = ("lags", "resonance", "integrator", "unstable", "matrix")

#: For each kind of record: the time in which p crosses its range, in units of 1/BANDWIDTH, and the excitation.
RECORDS = {"fast": (3.0, 1.0), "slow": (30.0, 1.0), "not excited": (3.0, 0.0)}


@dataclass(frozen=True)
class Machine:
    """Two parts in series, a gain to put before, between or after them, and the controller of the experiments."""

    first: ct.StateSpace
    second: ct.StateSpace
    gain: Gain
    controller: ct.StateSpace | None

    def plant(self, place: str) -> Sandwich:
        if place == "inside":
            return Sandwich(self.first, self.gain, self.second)
        build = Sandwich.at_input if place == "input" else Sandwich.at_output
        return build(self.second * self.first, self.gain)


def draw_machine(kind: str, rng: np.random.Generator) -> Machine:
    """A plant whose gain grows by a factor of 1.5 to 2.5 over the range. The first two kinds run in open loop."""
    slope = rng.uniform(0.5, 1.5)
    lag, pole = rng.uniform(0.6, 1.6, 2) * BANDWIDTH
    first = ct.ss(lag / (s + lag))
    controller = None
    if kind == "lags":
        second = pole / (s + pole)
    elif kind == "resonance":
        second = 4 * pole**2 / (s**2 + 0.2 * pole * s + 4 * pole**2)
    elif kind == "integrator":
        second = BANDWIDTH / s
        controller = ct.c2d(ct.ss(0.4 + 0.2 / s), DT)
    elif kind == "unstable":
        second = BANDWIDTH / (s - pole / 5)
        controller = ct.ss([], [], [], 0.8, DT)
    else:
        poles = np.diag([lag, pole])
        first = ct.ss(-poles, poles, np.eye(2), 0)
        second = ct.ss(-2 * poles, 2 * poles, np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2)), 0)
        controller = ct.ss([], [], [], 0.5 * np.eye(2), DT)
    identity = np.eye(first.ninputs)
    return Machine(ct.c2d(first, DT), ct.c2d(ct.ss(second), DT), lambda p: (1 + slope * p) * identity, controller)


def measure_frozen(plant: Sandwich, rng: np.random.Generator) -> lpv.FrozenFRF:
    """The frozen responses, with 2 % of noise on each line."""
    exact = plant.frf(POINTS, OMEGA).response
    real, imaginary = 0.02 * rng.normal(size=(2, *exact.shape)) / np.sqrt(2)
    return lpv.FrozenFRF(OMEGA, exact * (1 + real + 1j * imaginary), POINTS, dt=DT)


def take_record(
    machine: Machine, place: str, rng: np.random.Generator, crossing: float = 3.0, excitation: float = 1.0
) -> lpv.MovingRecord:
    """A record with white and drifting sensor noise, a slow load, and offsets that move with p."""

    def coloured(corner: float) -> np.ndarray:
        white = rng.normal(size=(machine.first.ninputs, len(TIME)))
        signal = scipy.signal.lfilter([1], [1, -np.exp(-corner * DT)], white)
        return signal / signal.std()

    p = (1 + np.sin(np.pi * BANDWIDTH / crossing * TIME + rng.uniform(0, 2 * np.pi))) / 2
    noise = 0.05 * coloured(np.inf) + 0.05 * coloured(BANDWIDTH / 5)
    load = 0.1 * coloured(BANDWIDTH / 2)
    u, y = machine.plant(place).run(p, excitation * coloured(BANDWIDTH), machine.controller, noise, load)
    # The first samples are dropped, so that the record does not start at rest.
    return lpv.MovingRecord((u + 3 - p)[:, 100:], (y + 10 + 2 * p**2)[:, 100:], p[100:], dt=DT)


def verdict(placement: lpv.Placement) -> str:
    """What the record said."""
    if placement.basis == "record":
        return "output" if placement.place == "output" else "input"
    return "inside" if placement.basis == "nearest" else "cannot tell"


def main(count: int = 25, first: int = 1000) -> int:
    """Print the verdicts; fail if a record puts at one end what acts at the other."""
    answers = ("input", "output", "inside", "cannot tell")
    print(f"{'record':12} {'p acts':7}" + "".join(f"{answer:>12}" for answer in answers) + "  seconds")
    wrong = 0
    for name, (crossing, excitation) in RECORDS.items():
        for place in answers[:3]:
            tally: Counter[str] = Counter()
            start = time.process_time()
            for seed in range(first, first + count):
                rng = np.random.default_rng(seed)
                machine = draw_machine(KINDS[seed % len(KINDS)], rng)
                frf = measure_frozen(machine.plant(place), rng)
                with warnings.catch_warnings(action="ignore", category=lpv.LPVWarning):
                    model = frf.fit(record=take_record(machine, place, rng, crossing, excitation))
                tally[verdict(model.fitted.placement)] += 1
            seconds = (time.process_time() - start) / count
            print(
                f"{name:12} {place:7}" + "".join(f"{tally[answer]:12}" for answer in answers) + f"{seconds:9.1f}"
            )
            wrong += tally[{"input": "output", "output": "input"}.get(place, "")]
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
