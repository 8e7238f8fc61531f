"""Speed on the disk, side by side in one run: python -m benchmarks.speed [--quick].

--quick leaves out the two slow baselines, which need CVXPY.
"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import lpvctrl as lpv

#: The quick routes take turns so often before the slow ones and again after, since a machine's speed drifts.
TURNS = 7


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The wall time of `work` in seconds, and its result."""
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def design(given: lpv.FourBlockProblem, refine: bool = False) -> float:
    """From bare arrays to a certified result."""
    plant = given.plant
    factors = (plant.numerator, plant.denominator)
    pair = lpv.CoprimeFactorPair(
        *(lpv.FrozenFRF(plant.omega, f.response, plant.points, dt=plant.dt) for f in factors)
    )
    problem = lpv.FourBlockProblem(pair, given.param, given.channels)
    result = lpv.Synthesizer(refine=refine, progress=False).solve(problem)
    assert result.certified
    return result.gamma


def main() -> None:
    """Print each route's time, its ratio to the convex design, and its γ."""
    disk, dense = lpv.examples.disk_problem(), lpv.examples.disk_problem(lines=4000)
    quick = {
        "lpvctrl, convex, certified": lambda: design(disk),
        "lpvctrl, ten times the frequencies": lambda: design(dense),
        "lpvctrl, refined": lambda: design(disk, refine=True),
    }
    slow = {}
    if "--quick" not in sys.argv:
        from benchmarks.baselines import cvxpy_bisection, picos_step

        slow["CVXPY and Clarabel, all cones, 14 bisection steps"] = lambda: cvxpy_bisection(disk)
        slow["PICOS, a constraint a cone, one step"] = lambda: picos_step(disk, 1.2)
    runs: dict[str, list[tuple[float, Any]]] = {name: [] for name in quick | slow}
    for name, work in [*quick.items()] * TURNS + [*slow.items()] + [*quick.items()] * TURNS:
        runs[name].append(timed(work))
    times = {name: statistics.median(seconds for seconds, _ in own) for name, own in runs.items()}
    print(f"{'route':50} {'time s':>8} {'ratio':>7}  gamma")
    for name, seconds in times.items():
        gamma = runs[name][0][1]
        shown = "" if isinstance(gamma, bool) else f"{gamma:.4f}"
        print(f"{name:50} {seconds:8.3f} {seconds / times[next(iter(quick))]:7.1f}  {shown}")


if __name__ == "__main__":
    main()
