"""Designs from laboratory data against designs from exact data: python -m benchmarks.measured [count [first]].

It runs `count` seeds of each trade, and more of the stages, which vary most. The constants were chosen on seeds
below 200.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import repeat

import numpy as np

import lpvctrl as lpv
from benchmarks.laboratory import POINTS, TRADES, Machine, make_experiment

RANGE = np.linspace(0, 1, 25)

#: What a certificate allows a true peak under noise.
TOLERANCE = 1.10

#: The trade, whether it leaks, the form, and how many times the count of seeds it gets.
FAMILIES = [
    *((trade, False, "single", 4 if trade == "stage" else 1) for trade in TRADES),
    ("stage", True, "single", 4),
    ("stage", False, "factors", 4),
    *((trade, False, "coupled", 2 if trade == "stage" else 1) for trade in TRADES),
]


@dataclass
class Outcome:
    """The true γ over the whole range of p, over that of the design from exact data and over `gamma_between`."""

    certified: bool
    false: bool
    loss: float
    over_claim: float


def run_experiment(seed: int, trade: str, leaky: bool = False, form: str = "single") -> Outcome:
    """Design from the measured and from the exact data, and check both on the model."""
    experiment = make_experiment(seed, trade, leaky, form=form)
    refined = lpv.Synthesizer(refine=True, progress=False)
    return judge(experiment.machine, *map(refined.solve_quietly, (experiment.measured, experiment.exact)))


def judge(machine: Machine, result: lpv.SynthesisResult, exact: lpv.SynthesisResult) -> Outcome:
    """Check a design from measured data on the model, against one from `exact` data."""
    models = [machine.model(p) for p in RANGE]
    true, best = (lpv.verify(models, each.controller, RANGE, machine.channels) for each in (result, exact))
    at_points = np.isclose(RANGE[:, None], POINTS).any(axis=1)
    peak = max(values[at_points].max() for values in true.peaks.values())
    holds = (
        true.stable.all() and peak <= TOLERANCE * result.gamma and true.gamma <= TOLERANCE * result.gamma_between
    )
    return Outcome(
        result.certified,
        result.certified and not holds,
        true.gamma / best.gamma,
        true.gamma / result.gamma_between,
    )


def main(count: int = 6, first: int = 200) -> int:
    """Print one row for each of the `FAMILIES`; fail on a false or a missing certificate."""
    failed = False
    print(
        f"{'machines':15} certified  false  true gamma / that from exact data: median, worst  worst true / claim"
    )
    with ProcessPoolExecutor() as pool:
        for trade, leaky, form, times in FAMILIES:
            seeds = range(first, first + count * times)
            outcomes = list(pool.map(run_experiment, seeds, repeat(trade), repeat(leaky), repeat(form)))
            losses = [outcome.loss for outcome in outcomes]
            print(
                f"{'leaky' if leaky else trade:7} {form:7} "
                f"{sum(o.certified for o in outcomes):3} of {len(seeds):2} "
                f"{sum(o.false for o in outcomes):6} "
                f"{np.median(losses):42.3f} {max(losses):6.3f} {max(o.over_claim for o in outcomes):19.3f}",
                flush=True,
            )
            wrong = [seed for seed, o in zip(seeds, outcomes, strict=True) if o.false or not o.certified]
            if wrong:
                failed = True
                print(f"         failing seeds: {wrong}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
