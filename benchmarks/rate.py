"""The proven and the unstable rate: python -m benchmarks.rate [--family FIRST_SEED COUNT].

Without an option it runs the known loops, and times them against a refined design.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks.speed import design
from lpvctrl import examples
from tests.rate import loops


def chain(masses: int = 9) -> tuple[lpv.LPVPlant, lpv.LPVController]:
    """Lightly damped masses in a row, under a scheduled lead. p stiffens one end and loads the other."""

    def frozen(p: float) -> ct.StateSpace:
        stretch, first, last = np.eye(masses) - np.eye(masses, k=-1), *np.eye(masses)[[0, -1]]
        stiffness = 1e5 * stretch.T @ np.diag(1 + 1.5 * p * first) @ stretch
        forces = np.hstack([stiffness, 2e-4 * stiffness + 1.5 * np.eye(masses)]) / (1 + 2 * p * last)[:, None]
        a = np.vstack([np.eye(masses, 2 * masses, masses), -forces])
        return ct.ss(a, 1e5 * np.eye(2 * masses, 1, -masses), np.eye(1, 2 * masses), 0)

    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=1e-3), lpv.AffineScheduling())
    return lpv.LPVPlant(frozen), param.controller([[2.2, -2], [0.5, -0.5]], [[1, -0.5], [0, 0]], p_range=(0, 1))


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """The processor time of `work` in seconds, and its result."""
    began = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - began, result


def known() -> None:
    """Print each known loop's bracket and time."""
    for name, problem in {"disk": examples.disk_problem(), "resonance": examples.resonance_problem()}.items():
        print(f"a refined design of the {name}: {timed(design, problem, refine=True)[0]:.1f} s")
    cases = {
        "Mathieu": (loops.MATHIEU, None, (-1, 1), 1),
        "Mathieu, sampled at 1 MHz": (loops.MATHIEU, loops.idle(1e-6), (-1, 1), 1),
        "the paper's disk": (examples.disk_model(), examples.paper_controller(), (0, 1), 1),
        "chain": (*chain(), (0, 1), 1),
        "chain, budget 5": (*chain(), (0, 1), 5),
    }
    print(f"{'loop':28} {'states':>6} {'proven':>8} {'unstable':>8} {'time s':>7}")
    for name, (*loop, budget) in cases.items():
        seconds, found = timed(lpv.verify_rate, *loop, budget=budget, progress=False)
        print(f"{name:28} {found.n_states:6} {found.proven:8.4g} {found.unstable:8.4g} {seconds:7.1f}", flush=True)


def family(first: int, count: int) -> None:
    """Check each result on the seeded family with python-control and in simulation."""
    ratios, faults, witnesses, anywhere, unproven = [], 0, 0, 0, 0
    for seed in range(first, first + count):
        model, controller, span = loops.random_loop(seed)
        seconds, found = timed(lpv.verify_rate, model, controller, span, progress=False)
        sound = not found.proven or loops.lyapunov_holds(model, controller, found)
        if found.witness:
            sound &= loops.diverges(found.witness.simulate())
            sound &= loops.growth(model, controller, loops.one_period(found.witness), found.witness.dt) > 1
        if found.witness and found.proven:
            sound &= loops.slowed_growth(model, controller, found) < 1
            ratios.append(found.unstable / found.proven)
        faults, witnesses = faults + (not sound), witnesses + bool(found.witness)
        anywhere, unproven = (
            anywhere + (found.proven == math.inf),
            unproven + (found.frozen_stable and not found.proven),
        )
        print(
            f"seed {seed}: {found.n_states} states, {len(span)} variable(s), proven {found.proven:.4g}, unstable "
            f"{found.unstable:.4g}, {seconds:.1f} s{'' if sound else ', FALSE'}",
            flush=True,
        )
    print(
        f"{count} loops: {faults} false, {anywhere} proven at any rate, {unproven} at none, {witnesses} witnesses"
    )
    if ratios:
        print(
            f"unstable / proven in {len(ratios)} brackets: median {np.median(ratios):.2f}, worst {max(ratios):.2f}"
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--family"]:
        family(*map(int, sys.argv[2:]))
    else:
        known()
