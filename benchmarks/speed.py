"""Speed on the disk, side by side in one run: python -m benchmarks.speed [--quick].

--quick leaves out the two slow baselines, which need CVXPY.
"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import lpvctrl as lpv


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time of `work` in seconds, and its result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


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
    base, gamma = timed(lambda: design(disk), 7)

    def row(name: str, seconds: float, level: float | None) -> None:
        print(
            f"{name:50} {seconds:8.3f} {seconds / base:7.1f}  {'' if level is None else f'{level:.4f}'}",
            flush=True,
        )

    print(f"{'route':50} {'time s':>8} {'ratio':>7}  gamma")
    row("lpvctrl, convex, certified", base, gamma)
    row("lpvctrl, ten times the frequencies", *timed(lambda: design(dense), 7))
    row("lpvctrl, refined", *timed(lambda: design(disk, refine=True), 7))
    if "--quick" not in sys.argv:
        from benchmarks.baselines import cvxpy_bisection, picos_step

        row("CVXPY and Clarabel, all cones, 14 bisection steps", *timed(lambda: cvxpy_bisection(disk)))
        row("PICOS, a constraint a cone, one step", timed(lambda: picos_step(disk, 1.2))[0], None)


if __name__ == "__main__":
    main()
