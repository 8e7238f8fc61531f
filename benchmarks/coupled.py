"""MIMO designs with known answers, and their speed: python -m benchmarks.coupled [FOLDER with mirror/] [--quick].

--quick leaves out the published method, which needs CVXPY.
"""

import sys
from functools import partial
from pathlib import Path

import lpvctrl as lpv
from benchmarks import coupled_problems as problems
from benchmarks.speed import design, timed

#: The published method stops within our own tolerance of our γ, or after so many times our time.
SAME, PATIENCE = 0.001, 30


def race(name: str, problem: lpv.FourBlockProblem, seconds: float, gamma: float, bandwidth: float) -> None:
    """Run the published method from a slow integrator until it reaches `gamma`, or has clearly lost."""
    from benchmarks.published import matrix_rounds

    for count, (spent, in_solver, reached) in enumerate(matrix_rounds(problem, bandwidth), 1):
        if reached <= gamma * (1 + SAME) or spent > PATIENCE * seconds:
            print(
                f"{name}, published method: gamma = {reached:.3f} after {count} round(s) and {spent:.0f} s "
                f"({in_solver:.0f} s in the solver), {spent / seconds:.0f} times our time",
                flush=True,
            )
            return


def main(folders: list[Path], quick: bool) -> None:
    """Print γ and the time of each refined, certified design."""
    gantry = lpv.examples.gantry_problem
    builders = {
        "two-by-two": problems.two_by_two,
        "two-by-two, ten times the lines": partial(problems.two_by_two, lines=4000),
        "two-by-two, second output fast": partial(problems.two_by_two, (0.25, 25)),
        "two-by-two, first output fast": partial(problems.two_by_two, (25, 0.25)),
        "column": problems.column,
        "column, diagonal": partial(problems.column, diagonal=True),
        "gantry": gantry,
        "gantry, ten times the lines": partial(gantry, lines=6000),
        "gantry, diagonal": partial(gantry, diagonal=True),
    } | ({"mirror": partial(problems.mirror, folders[0])} if folders else {})
    found = {}
    for name, build in builders.items():
        found[name] = timed(partial(design, build(), refine=True))
        print(f"{name:34} {found[name][0]:6.2f} s  gamma = {found[name][1]:.4f}", flush=True)
    for name, bandwidth in () if quick else (("two-by-two", 0.02), ("gantry", 2.0)):
        race(name, builders[name](), *found[name], bandwidth)


if __name__ == "__main__":
    main([Path(word) for word in sys.argv[1:] if word != "--quick"], "--quick" in sys.argv)
