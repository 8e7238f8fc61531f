"""Refined designs here and in another checkout: python -m benchmarks.side_by_side CHECKOUT [FOLDER with mirror/].

Each design runs in a process of its own. The two checkouts take turns, since a machine's speed drifts.
"""

import os
import statistics
import subprocess
import sys
from pathlib import Path

#: It prints the median processor time of some designs from a fresh problem, and their γ.
PROGRAM = """
import pathlib, statistics, sys, time
import lpvctrl as lpv
from benchmarks import coupled_problems
times = []
for _ in range({repeats}):
    problem = {problem}
    began = time.process_time()
    result = lpv.Synthesizer(refine=True, progress=False).solve(problem)
    times.append(time.process_time() - began)
assert result.certified
print(statistics.median(times), result.gamma)
"""

TURNS = 3


def timed(checkout: Path, problem: str, repeats: int, folder: str) -> tuple[float, float]:
    """The time in seconds and γ, with the package in `checkout`."""
    command = [sys.executable, "-c", PROGRAM.format(problem=problem, repeats=repeats), folder]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    printed = subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True).stdout
    seconds, gamma = map(float, printed.split())
    return seconds, gamma


def main(other: str, folder: str = "") -> None:
    """Print both times, the median of their ratios, and both values of γ."""
    problems = {
        "resonance": ("lpv.examples.resonance_problem()", 5),
        "gantry": ("lpv.examples.gantry_problem()", 1),
    }
    if folder:
        problems["mirror"] = ("coupled_problems.mirror(pathlib.Path(sys.argv[1]))", 1)
    checkouts = Path(__file__).parents[1], Path(other).resolve()
    print("problem     here s  there s  ratio  gamma here  there")
    for name, (problem, repeats) in problems.items():
        turns = [
            [timed(each, problem, repeats, os.path.abspath(folder)) for each in checkouts] for _ in range(TURNS)
        ]
        here, there = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
        ratio = statistics.median(turn[0][0] / turn[1][0] for turn in turns)
        print(
            f"{name:10} {here:7.2f} {there:8.2f} {ratio:6.2f} {turns[0][0][1]:11.3f} {turns[0][1][1]:6.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
