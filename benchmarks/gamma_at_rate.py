"""The bracket round γ at a rate: python -m benchmarks.gamma_at_rate [--family FIRST_SEED COUNT].

Without an option it runs the known loops. The code was developed on seeds below 100.
"""

import math
import sys

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks.general import solved, wu, wu_problem
from benchmarks.rate import timed
from tests.rate import gains, loops


def commutator(p: float) -> ct.StateSpace:
    """p·G − G·p for G = 1/(s + 1)."""
    return ct.ss(-np.eye(2), [[1], [p]], [[p, -1]], 0)


def known() -> None:
    """Print each known loop's bracket and time."""
    design, seconds = solved(wu_problem())
    print(f"a design for wu without a rate: {seconds:.1f} s")
    cases = [("pG - Gp", commutator, None, (-1, 1), rate) for rate in (0.2, 1, math.inf)]
    cases += [("wu", wu, design.controller, (-np.pi, np.pi), rate) for rate in (0, 1, 5)]
    channels = [lpv.PerformanceChannel("zw", 1)]
    print(f"{'loop':8} {'rate':>5} {'found':>8} {'proven':>8} {'time s':>7}")
    for name, model, controller, span, rate in cases:
        seconds, found = timed(lpv.gamma_at_rate, model, controller, channels, span, rate)
        print(f"{name:8} {rate:5g} {found.found:8.4f} {found.proven:8.4f} {seconds:7.1f}", flush=True)


def family(first: int, count: int) -> None:
    """Check each bracket on the seeded family in simulations of its own."""
    widths, shown, times, faults, diverging = [], [], [], 0, 0
    for seed in range(first, first + count):
        problem = gains.random_problem(seed)
        seconds, found = timed(problem.bracket)
        times.append(seconds)
        witness = found.witness
        if isinstance(witness, lpv.Witness):
            path = loops.one_period(witness)
            inner = gains.inner_loop(problem)
            sound = witness.rate <= problem.rate * 1.000001
            sound &= loops.growth(inner, problem.controller, path, witness.dt) > 1
            diverging += 1
            seen = "diverges"
        else:
            gain, speed = problem.witnessed(witness)
            random = np.random.default_rng(seed)
            other = max(problem.random_gain(random) for _ in range(3))
            sound = max(gain, other) <= found.proven and speed <= 1.000001
            shown.append(gain / found.found)
            widths.append(found.proven / found.found)
            seen = f"the witness has {gain:.4g}, random motions {other:.4g}"
        faults += not sound
        print(
            f"seed {seed}: {problem.block}, frozen {found.frozen:.4g}, found {found.found:.4g}, proven "
            f"{found.proven:.4g}, {seen}, {seconds:.1f} s{'' if sound else ', FALSE'}",
            flush=True,
        )
    proven = [width for width in widths if width < math.inf]
    print(
        f"{count} loops: {faults} false, {diverging} diverge, {len(widths) - len(proven)} others without a proof"
    )
    print(f"proven / found: median {np.median(proven):.3f}, worst {max(proven):.3f}")
    print(f"the witness in simulation / found: from {min(shown):.3f} to {max(shown):.3f}")
    print(f"time: median {np.median(times):.1f} s, longest {max(times):.1f} s")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--family"]:
        family(*map(int, sys.argv[2:]))
    else:
        known()
