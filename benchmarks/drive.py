"""Track following with two actuators, for the least RMS error: python -m benchmarks.drive FOLDER [--quick].

FOLDER holds drive/frf.npz. --quick leaves out the round of the published method, which needs CVXPY.
"""

import sys
from pathlib import Path

import lpvctrl as lpv
from benchmarks.coupled_problems import TRACK, drive
from benchmarks.speed import timed


def show(name: str, found: lpv.Analysis) -> None:
    """Print three times the RMS error as a share of a track, and the four limited norms."""
    limits = ", ".join(f"{found.peaks[k].max():.3f} of {c.bound}" for k, c in found.channels.items() if c.bound)
    print(f"{name:22} {3 * found.gamma / TRACK:6.2%} of a track; limits: {limits}", flush=True)


def main(folder: Path, quick: bool) -> None:
    """Compare the design with the benchmark's own controller, and its time with one round on all lines."""
    problem, own = drive(folder)
    show("the benchmark's own", lpv.analyze(problem.plant, own, problem.channels))
    seconds, result = timed(lambda: lpv.Synthesizer(refine=True, progress=False).solve(problem, own))
    show("refined", result.analysis)
    print(f"certified: {result.certified}; {seconds:.1f} s", flush=True)
    if not quick:
        from benchmarks.published import Rounds

        one, _ = timed(Rounds(problem, result.controller).cone_round)
        print(f"one round on all lines: {one:.0f} s; the design takes {seconds / one:.2f} rounds")


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--quick" in sys.argv)
