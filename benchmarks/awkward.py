"""Plants on which a search is likely to fail: python -m benchmarks.awkward [count [first seed]].

Each seed draws an unstable or lightly damped plant, and an LQG controller that the structure holds. A design
from no start must be certified, hold on the model, and be no worse than that controller. The search was developed
on seeds below 1000.
"""

import math
import sys
from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.linalg

import lpvctrl as lpv

KINDS = ("unstable", "not square", "zero weights", "hard limits")

#: The outputs and inputs of the plants of each kind.
SHAPES = {
    "unstable": ((1, 1), (1, 1), (2, 2)),
    "not square": ((2, 1), (2, 1), (3, 1), (1, 2), (3, 2)),
    "zero weights": ((2, 1), (2, 1), (2, 2), (3, 2)),
    "hard limits": ((1, 1), (2, 1), (1, 2), (2, 2)),
}


@dataclass
class Trial:
    """A problem, its true model, and the γ of a controller that solves it."""

    problem: lpv.FourBlockProblem
    model: ct.StateSpace
    reference: float


def random_plant(rng: np.random.Generator, shape: tuple[int, int], unstable: bool) -> ct.StateSpace:
    """Two modes between 0.3 and 10 rad/s. The first may topple like a pendulum, or have negative damping."""
    blocks = []
    for first in (True, False):
        w, damping = 10 ** rng.uniform(-0.5, 1), 10 ** rng.uniform(-1.5, -0.2)
        stiffness = 1.0
        if first and unstable:
            stiffness, damping = (-1.0, damping) if rng.random() < 0.6 else (1.0, -damping)
        blocks.append([[0, w], [-stiffness * w, -2 * damping * w]])
    drive = np.kron(rng.normal(size=(2, shape[1])), [[0], [1]])
    sense = rng.normal(size=(shape[0], 4)) * [1, 0.3, 1, 0.3]
    return ct.ss(scipy.linalg.block_diag(*blocks), 10 ** rng.uniform(0, 1) * drive, sense, 0)


def lqg(plant: ct.StateSpace) -> ct.StateSpace:
    """An observer with state feedback, in the convention u = K (r − y)."""
    a, b, c = plant.A, plant.B, plant.C
    feedback = b.T @ scipy.linalg.solve_continuous_are(a, b, 10 * c.T @ c, np.eye(plant.ninputs))
    observer = scipy.linalg.solve_continuous_are(a.T, c.T, 10 * b @ b.T, np.eye(plant.noutputs)) @ c.T
    return ct.ss(a - b @ feedback - observer @ c, observer, feedback, 0)


def make_trial(seed: int, kind: str) -> Trial:
    """The problem of this seed and kind."""
    rng = np.random.default_rng([seed, KINDS.index(kind), 2])
    outputs, inputs = shape = SHAPES[kind][rng.integers(len(SHAPES[kind]))]
    model = random_plant(rng, shape, kind == "unstable" or rng.random() < 0.6)
    controller = lqg(model)
    plant = lpv.CoprimeFactorPair.from_systems(model, [0], np.geomspace(1e-2, 1e4, 500))

    def peak(channel: lpv.PerformanceChannel) -> float:
        return lpv.verify(model, controller, [0], [channel]).gamma

    channels = [lpv.PerformanceChannel("SG", 1), lpv.PerformanceChannel("KS", 10 ** rng.uniform(-2, -0.5))]
    if kind == "zero weights":
        first = np.eye(outputs)[0]
        tracking = lpv.WeightingFilter.diagonal([ct.tf(2, [1, 0.2]), *first[1:]])
        effort = ct.tf([1, 0], [1, 300]) * 10 ** rng.uniform(-1.5, 0)
        only_first = lpv.WeightingFilter.diagonal(first)
        channels = [lpv.PerformanceChannel(["S", "KS"], [tracking, effort], input_weight=only_first)]
    if kind == "hard limits":
        names = ("KS", "S_in" if inputs <= outputs else "S")
        bounds = [rng.uniform(1.02, 1.3) * peak(lpv.PerformanceChannel(name, 1)) for name in names]
        channels[1:] = [lpv.PerformanceChannel(n, 1, bound=bound) for n, bound in zip(names, bounds, strict=True)]
    basis = lpv.LaguerreBasis(math.ceil(model.nstates / outputs), -(10 ** rng.uniform(0.3, 1.5)), dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), shape=(inputs, outputs))
    reference = max(peak(channel) for channel in channels if channel.bound is None)
    return Trial(lpv.FourBlockProblem(plant, param, channels), model, reference)


def run_trial(seed: int, kind: str) -> tuple[str, float]:
    """The verdict, and γ over that of the reference. A certificate that does not hold on the model is "FALSE"."""
    trial = make_trial(seed, kind)
    try:
        result = lpv.Synthesizer(refine=True, progress=False).solve_quietly(trial.problem)
    except (lpv.InfeasibleError, lpv.SolverError):
        return "no design", math.inf
    if not result.certified:
        return "not certified", result.gamma / trial.reference
    true = lpv.verify(trial.model, result.controller, [0], trial.problem.channels)
    holds = all(true.peaks[label].max() <= 1.02 * (c.bound or result.gamma) for label, c in true.channels.items())
    return "certified" if holds else "FALSE", result.gamma / trial.reference


def main(count: int = 25, first: int = 1000) -> int:
    """Print one row for each kind; fail on a false certificate."""
    print("kind          certified  false  above the reference  gamma / reference: median, worst")
    failed = False
    for kind in KINDS:
        seeds = range(first, first + count)
        verdicts, ratios = zip(*(run_trial(seed, kind) for seed in seeds), strict=True)
        print(
            f"{kind:13} {verdicts.count('certified'):3} of {count:2} {verdicts.count('FALSE'):6} "
            f"{np.sum(np.array(ratios) > 1):20} {np.median(ratios):26.3f} {max(ratios):6.3f}",
            flush=True,
        )
        for seed, verdict, ratio in zip(seeds, verdicts, ratios, strict=True):
            if verdict != "certified" or ratio > 1:
                print(f"              seed {seed}: {verdict}, {ratio:.3f}")
        failed |= "FALSE" in verdicts
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
