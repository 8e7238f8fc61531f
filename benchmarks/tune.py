"""The one call: python -m benchmarks.tune cases [FOLDER], or laboratory | fastest | advice [count [first]].

The constants were chosen on seeds below 200.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks.laboratory import POINTS, TRADES, Machine, make_experiment, piezo, process, stage
from benchmarks.measured import RANGE, judge
from tests import cases

REFINED = lpv.Synthesizer(refine=True, progress=False)

#: A measurement has helped if it lowers γ by this factor.
HELPED = 1.02


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's value, and the processor's seconds."""
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def both(problem: lpv.FourBlockProblem) -> tuple[lpv.Tuning, lpv.SynthesisResult, float]:
    """`tune` without the problem's structure, the design with it, and the ratio of their costs."""
    tuned, seconds = timed(partial(lpv.tune, progress=False), problem.plant, problem.channels)
    by_hand, once = timed(REFINED.solve_quietly, problem)
    return tuned, by_hand, seconds / once


def reference_cases(*folders: str) -> int:
    """The problems with known answers; fail if one misses its figure."""
    problems = {
        "resonance": (cases.resonance().problem, 1.45),
        "mixed": (cases.mixed().problem, 1.375),
        "gantry": (lpv.examples.gantry_problem(), 0.86),
    }
    for folder in map(Path, folders):
        problems |= {"link": (cases.link(folder).problem, 0.71), "joint": (cases.joint(folder).problem, 0.66)}
    failed = False
    for name, (problem, figure) in problems.items():
        tuned, by_hand, cost = both(problem)
        chosen = f"{tuned.structure}, gamma {tuned.result.gamma:.4g}"
        print(f"{name:10} {chosen}; by hand {by_hand.gamma:.4g}; cost {cost:.1f}", flush=True)
        failed |= not tuned.result.certified or tuned.result.gamma > figure
    return int(failed)


def laboratory(count: str = "8", first: str = "300") -> int:
    """The laboratory family; fail on a false or a missing certificate."""
    failed = False
    for trade in TRADES:
        outcomes, costs = [], []
        for seed in range(int(first), int(first) + int(count)):
            experiment = make_experiment(seed, trade)
            tuned, _, cost = both(experiment.measured)
            outcomes.append(judge(experiment.machine, tuned.result, REFINED.solve_quietly(experiment.exact)))
            costs.append(cost)
        losses = [outcome.loss for outcome in outcomes]
        print(
            f"{trade:8} certified {sum(o.certified for o in outcomes)}, false {sum(o.false for o in outcomes)}; "
            f"true gamma / that from exact data: median {np.median(losses):.3f}, worst {max(losses):.3f}; "
            f"cost: median {np.median(costs):.1f}, worst {max(costs):.1f}",
            flush=True,
        )
        failed |= any(outcome.false or not outcome.certified for outcome in outcomes)
    return int(failed)


def load_left(machine: Machine, fast: lpv.FastestLoop) -> float:
    """On the model, the largest share of the error from a step in load that is left after 20 / bandwidth."""
    time = np.arange(0, 40 / fast.bandwidth, machine.dt)
    shares = []
    for p in POINTS:
        error = ct.step_response(ct.feedback(machine.model(p), fast.controller.frozen(p)), time).outputs
        shares.append(abs(error[len(time) // 2 :].mean()) / np.abs(error).max())
    return max(shares)


def fastest(count: str = "1", first: str = "300") -> int:
    """`maximize_bandwidth` by default, beside the fastest loop of all; fail if it is unsound or too slow."""
    failed = False
    for trade in TRADES:
        for seed in range(int(first), int(first) + int(count)):
            experiment = make_experiment(seed, trade)
            machine = experiment.machine
            effort = 1 / machine.channels[1].weights[0].magnitude(1.0).item()
            design = partial(lpv.maximize_bandwidth, experiment.measured.plant, effort=effort, max_order=6)
            fast, seconds = timed(design)
            raw, raw_seconds = timed(partial(design, cancel=True, stable=False))
            left = load_left(machine, fast)
            print(
                f"{trade:8} {seed} certified {fast.result.certified}; speed {fast.speed / raw.speed:.3f}, "
                f"bandwidth {fast.bandwidth / raw.bandwidth:.3f}; load left {left:.2f} for "
                f"{load_left(machine, raw):.2f}; remarks {len(fast.result.remarks)} for "
                f"{len(raw.result.remarks)}; cost {seconds / raw_seconds:.1f}",
                flush=True,
            )
            is_stable = lpv.verify(machine.model, fast.controller, RANGE).stable.all()
            failed |= not (fast.result.certified and is_stable) or fast.speed < 0.8 * raw.speed
    return int(failed)


@dataclass(frozen=True)
class Plan:
    """What is measured on a machine: its lines, its operating points, and the noise relative to the response."""

    machine: Machine
    omega: np.ndarray
    points: np.ndarray
    noise: float

    def design(self, rng: np.random.Generator, initial: lpv.LPVController | None = None) -> lpv.SynthesisResult:
        """Measure, and design in a fixed structure."""
        machine, dt = self.machine, self.machine.dt
        exact = lpv.FrozenFRF.from_systems(machine.model, self.points, self.omega).response
        std = self.noise * np.abs(exact)
        response = exact + std * (rng.normal(size=std.shape) + 1j * rng.normal(size=std.shape)) / np.sqrt(2)
        frf, pair = lpv.FrozenFRF(self.omega, response, self.points, dt=dt, std=std), lpv.CoprimeFactorPair
        plant = pair.from_stable(frf) if machine.pilot is None else pair.from_closed_loop(frf, machine.pilot)
        basis = lpv.LaguerreBasis(3, np.exp(-3 * machine.bandwidth * dt), dt=dt)
        param = lpv.LPVControllerParam(basis, lpv.AffineScheduling(), integrators=1)
        return REFINED.solve_quietly(lpv.FourBlockProblem(plant, param, machine.channels), initial)

    def true_gamma(self, result: lpv.SynthesisResult) -> float:
        """What a design reaches on the model, over the whole range of p."""
        return lpv.verify(self.machine.model, result.controller, RANGE, self.machine.channels).gamma

    def following(self, advice: lpv.Measurement) -> "Plan":
        """The plan with this measurement added."""
        if advice.kind == "periods":
            return replace(self, noise=self.noise / np.sqrt(advice.factor))
        if advice.kind == "point":
            return replace(self, points=np.union1d(self.points, advice.point))
        low, high = advice.band
        present = np.sum((self.omega >= low) & (self.omega <= high))
        count = advice.factor * present if advice.kind == "lines" else 10 + round(40 * np.log10(high / low))
        kept = self.omega[(self.omega < low * (1 - 1e-9)) | (self.omega > high * (1 + 1e-9))]
        return replace(self, omega=np.union1d(kept, np.geomspace(low, high, count)))


def poor_plan(fault: str, rng: np.random.Generator) -> Plan:
    """A measurement with one fault."""
    machine = {"noise": process, "short band": process, "late start": stage}.get(fault, piezo)(rng)
    speed, top = machine.bandwidth, np.pi / machine.dt
    plan = Plan(machine, np.geomspace(speed / 100, top, 200), POINTS, 0.002)
    if fault == "few points":  # the payload is scheduled by a variable along which the modes move in a curve
        curved = lpv.LPVPlant(lambda p: machine.model(1.5 * p**2))
        lines = np.geomspace(speed / 30, top, 700)
        channels = [
            lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(2.5 * speed)),
            *machine.channels[1:],
        ]
        return Plan(replace(machine, model=curved, channels=channels), lines, np.linspace(0, 1, 3), 0.0)
    return {
        "noise": replace(plan, noise=rng.uniform(0.2, 0.35)),
        "short band": replace(plan, omega=np.geomspace(speed / 100, rng.uniform(1, 2) * speed, 120)),
        "late start": replace(plan, omega=np.geomspace(rng.uniform(0.4, 0.8) * speed, top, 200), noise=0.03),
        "few lines": replace(plan, omega=np.geomspace(speed / 30, top, int(rng.integers(30, 60)))),
    }[fault]


def advice(count: str = "6", first: str = "300") -> int:
    """Follow the advice once on plants with each fault, with a certified design as the start of the next."""
    for number, fault in enumerate(("noise", "short band", "late start", "few lines", "few points")):
        kinds, effects, ratios, true = Counter(), Counter(), [], []
        for seed in range(int(first), int(first) + int(count)):
            rng = np.random.default_rng([seed, number, 2])
            plan = poor_plan(fault, rng)
            before = plan.design(rng)
            if before.next_measurement is None:
                kinds["none" if before.certified else "none, though not certified"] += 1
                continue
            kinds[before.next_measurement.kind] += 1
            after = plan.following(before.next_measurement).design(
                rng, before.controller if before.certified else None
            )
            if before.certified and after.certified:
                ratios.append(after.gamma_between / before.gamma_between)
                true.append(plan.true_gamma(after) / plan.true_gamma(before))
                effects["lower gamma" if HELPED * ratios[-1] < 1 else "no gain"] += 1
            else:
                effects["certificate won" if after.certified else "not certified"] += 1
        print(f"{fault:11} {dict(kinds)} {dict(effects)}")
        print(f"{'':11} after / before: claimed {np.round(ratios, 2)}, true {np.round(true, 2)}", flush=True)
    return 0


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    part, *rest = sys.argv[1:] or ["cases"]
    parts = {"cases": reference_cases, "laboratory": laboratory, "fastest": fastest, "advice": advice}
    sys.exit(parts[part](*rest))
