"""Controllers of elements on their reference problems: python -m benchmarks.elements [PART ...].

The parts are "cases", "machines" and "speed". The measured cases need the data folder, in LPVCTRL_DATA or --data.
The constants of the search were chosen on the seeds below 10.
"""

import argparse
import os
import statistics
import sys
import time
from pathlib import Path

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks import link
from benchmarks.laboratory import TRADES, make_experiment
from benchmarks.measured import judge

s = ct.tf("s")
REFINED = lpv.Synthesizer(refine=True, progress=False)


def head_model() -> ct.StateSpace:
    """The head of a disk drive, from MathWorks' example of digital servo control, sampled at 70 µs."""
    dt, delay = 7e-5, 1e-5
    modes = [(1.15e-5, -0.00575, 0.05, 70), (0, 0.0230, 0.005, 2200), (0, 0.8185, 0.05, 4000)]
    modes.append((0.0273, 0.1642, 0.005, 9000))
    flexible = ct.ss([], [], [], 0)
    for a, b, damping, hertz in modes:
        omega = 2 * np.pi * hertz
        flexible += ct.ss([[0, omega], [-omega, -2 * damping * omega]], [[0], [omega]], [[b, a]], 0)
    model = flexible * ct.ss([[0, 1e3], [0, -12.5]], [[0], [1e3]], [[1, 0]], 0)
    # The last input still acts for the time of the delay, so it is one more state.
    whole, late = (ct.c2d(model, time) for time in (dt, dt - delay))
    a = np.block([[whole.A, whole.B - late.B], [np.zeros((1, model.nstates + 1))]])
    return ct.ss(a, np.vstack([late.B, 1]), np.hstack([model.C, [[0]]]), 0, dt)


def head() -> lpv.FourBlockProblem:
    """The least error from a step in load, within the peaks of the example's own design."""
    model = head_model()
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(1, np.pi / model.dt, 1500))
    param = lpv.LPVControllerParam.series(
        [lpv.PI(), lpv.Lead(), lpv.Notch()], lpv.ConstantScheduling(), dt=model.dt
    )
    limits = [
        lpv.PerformanceChannel(block, 1, bound=peak) for block, peak in (("S", 1.82), ("T", 1.42), ("KS", 225))
    ]
    return lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("SG", 1 / s), *limits])


def cascade_response(x: np.ndarray) -> np.ndarray:
    """The outer and the inner output of Skogestad and Postlethwaite's example 10.12, at the values `x` of s."""
    inner = 1 / ((6 * x + 1) * (0.4 * x + 1))
    return np.array([[inner * (1 - 0.6 * x) * np.exp(-x) / (6 * x + 1)], [inner]])


def cascade() -> lpv.FourBlockProblem:
    """Two nested PIs that beat the book's on the errors from steps in load and reference, within its peaks."""
    omega = np.geomspace(1e-3, 100, 600)
    frf = lpv.FrozenFRF(omega, cascade_response(1j * omega)[None], [0], dt=0)
    param = lpv.LPVControllerParam.cascade([lpv.PI()], [lpv.PI()], lpv.ConstantScheduling(), dt=0)

    def outer(weight: object) -> lpv.WeightingFilter:
        return lpv.WeightingFilter.diagonal([weight, 0])

    channels = [
        lpv.PerformanceChannel("SG", outer(1 / (0.115 * s))),
        lpv.PerformanceChannel("S", outer(1 / (4.41 * s)), input_weight=outer(1)),
        lpv.PerformanceChannel("S", outer(1), input_weight=outer(1), bound=1.72),
        lpv.PerformanceChannel("S_in", 1, bound=1.37),
        lpv.PerformanceChannel("KS", 1, bound=24.2),
    ]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)


def joint(folder: Path) -> lpv.FourBlockProblem:
    """A PI and a notch for a flexible joint at four loads."""
    frf = link.response(folder / "joint")
    param = lpv.LPVControllerParam.series([lpv.PI(), lpv.Notch()], lpv.AffineScheduling(), dt=frf.dt)
    weights = {"S": (s / 2 + 3) / (s + 0.003), "T": 0.6, "KS": 5}
    channels = [lpv.PerformanceChannel(block, weight) for block, weight in weights.items()]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)


def link_design(folder: Path) -> lpv.Tuning:
    """The PID with filters for the flexible link."""
    problem = link.problem(link.response(folder / "link"))
    return lpv.tune(problem.plant, problem.channels, structure="pid", progress=False)


def gearmotor(folder: Path, max_order: int = 12) -> lpv.FastestLoop:
    """The fastest PID for a speed loop with three gearboxes, within the peaks of its owner's controller."""
    plant = lpv.CoprimeFactorPair.from_stable(link.response(folder / "gearmotor"))
    return lpv.maximize_bandwidth(
        plant,
        peak=1.8,
        effort=lambda ratio: 0.22 * ratio,
        structure="pid",
        max_order=max_order,
        cancel=True,
        progress=False,
    )


def describe(result: lpv.SynthesisResult) -> str:
    """The elements of a design, and its scheduling."""
    param = result.problem.param
    elements = " ".join(type(stage.element).__name__ for stage in param.network.stages)
    return f"{elements}, {type(param.scheduling).__name__}"


def cases(folder: Path | None) -> bool:
    """Print each reference problem beside its target, and say whether all are met."""
    result = REFINED.solve(head())
    rows = [("head", result, "gamma", result.gamma, result.gamma <= 3.2e-4)]
    result = REFINED.solve(cascade())
    rows.append(("cascade", result, "gamma", result.gamma, result.gamma <= 0.98))
    if folder is not None:
        result = REFINED.solve(joint(folder))
        rows.append(("joint", result, "gamma", result.gamma, result.gamma <= 0.66))
        result = link_design(folder).result
        rows.append(
            ("link", result, "gamma on the estimate", result.gamma_estimate, result.gamma_estimate <= 0.71)
        )
        fastest = gearmotor(folder)
        rows.append(("gearmotor", fastest.result, "speed", fastest.speed, fastest.speed >= 48))
    for name, result, figure, value, met in rows:
        verdict = "met" if met and result.certified else "MISSED"
        print(f"{name:10} {figure} {value:.4g}, {verdict}; {describe(result)}", flush=True)
    return all(met and result.certified for _, result, _, _, met in rows)


def machines(seeds: range) -> bool:
    """Print the true γ of structure="pid" from noisy data, over that of the free form from exact data."""
    outcomes = []
    for seed in seeds:
        for trade in TRADES:
            experiment = make_experiment(seed, trade)
            channels = experiment.machine.channels
            result = lpv.tune(experiment.measured.plant, channels, structure="pid", progress=False).result
            exact = lpv.tune(experiment.exact.plant, channels, progress=False).result
            outcome = judge(experiment.machine, result, exact)
            outcomes.append(outcome)
            verdict = "FALSE" if outcome.false else "certified" if outcome.certified else "NOT CERTIFIED"
            print(f"{trade:8} {seed} {outcome.loss:.3f} {verdict}; {describe(result)}", flush=True)
    losses = [outcome.loss for outcome in outcomes]
    print(f"median {statistics.median(losses):.3f}, worst {max(losses):.3f}")
    sound = all(outcome.certified and not outcome.false for outcome in outcomes)
    return sound and statistics.median(losses) <= 1.05 and max(losses) <= 1.25


def speed(seeds: range) -> bool:
    """Print the processor time of four elements over that of the free form with as many states."""
    ratios = []
    for seed in seeds:
        for trade in TRADES:
            given = make_experiment(seed, trade).measured
            dt = given.plant.dt
            elements = [lpv.PI(), lpv.Lead(), lpv.Notch(), lpv.Notch()]
            series = lpv.LPVControllerParam.series(elements, lpv.AffineScheduling(), dt=dt)
            free = lpv.LPVControllerParam(lpv.PulseBasis(5, dt=dt), lpv.AffineScheduling(), integrators=1)
            seconds = []
            gammas = []
            for param in (series, free):
                # Fresh data for each, since the estimate of a plant is kept with it.
                plant = make_experiment(seed, trade).measured.plant
                began = time.process_time()
                gammas.append(REFINED.solve(lpv.FourBlockProblem(plant, param, given.channels)).gamma_overall)
                seconds.append(time.process_time() - began)
            ratios.append(seconds[0] / seconds[1])
            print(f"{trade:8} {seed} time {ratios[-1]:.2f}, gamma {gammas[0] / gammas[1]:.3f}", flush=True)
    print(f"time: median {statistics.median(ratios):.2f}, worst {max(ratios):.2f}")
    return statistics.median(ratios) <= 1


def main() -> int:
    """Run the parts, and fail if one misses its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["cases", "machines", "speed"])
    parser.add_argument("--data", type=Path, default=os.environ.get("LPVCTRL_DATA"))
    parser.add_argument("--first", type=int, default=300, help="the first seed")
    parser.add_argument("--count", type=int, default=4, help="the seeds of each trade")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    parts = {"cases": (cases, arguments.data), "machines": (machines, seeds), "speed": (speed, seeds)}
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {list(parts)}")
    met = [run(argument) for run, argument in map(parts.get, arguments.parts)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
