"""Designs for a rate on laboratory machines whose p crosses its range in 10/bandwidth.

Run ``python -m benchmarks.motion [--tune] [FIRST_SEED [SEEDS]]``. Every γ in motion is found on the true plant.
With ``--wu`` it designs for Wu's plant at a rate of 5 instead, and seeks a proof.
"""

import argparse
import time
import warnings
from dataclasses import replace

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks import general, laboratory

PLACES = ("input", "output", "inside")


def machine_of(seed: int, trade: str, place: str) -> tuple[laboratory.Machine, np.random.Generator]:
    """A machine whose dynamics move with p, or whose gain at one end rises 1.5 to 3 times over the range."""
    rng = np.random.default_rng([seed, laboratory.TRADES.index(trade), PLACES.index(place)])
    machine = getattr(laboratory, trade)(rng)
    if place == "inside":
        return machine, rng
    g, ratio = machine.model(0.5), rng.uniform(1.5, 3)

    def model(p: float) -> ct.StateSpace:
        gain = 2 * (1 + (ratio - 1) * p) / (1 + ratio)
        b, c = (gain * g.B, g.C) if place == "input" else (g.B, gain * g.C)
        return ct.ss(g.A, b, c, gain * g.D, g.dt)

    return replace(machine, model=lpv.LPVPlant(model)), rng


def row(seed: int, trade: str, place: str, by_tune: bool) -> list[float]:
    """The frozen γ; γ in motion without a rate, with it, and without scheduling; and the ratio of the times."""
    machine, rng = machine_of(seed, trade, place)
    frf = laboratory.measure(machine, rng, leaky=False)[0]
    pair = lpv.CoprimeFactorPair
    plant = pair.from_stable(frf) if machine.pilot is None else pair.from_closed_loop(frf, machine.pilot)
    basis = lpv.LaguerreBasis(int(rng.integers(3, 6)), np.exp(-3 * machine.bandwidth * machine.dt), dt=machine.dt)
    param = lpv.LPVControllerParam(basis, lpv.AffineScheduling(), integrators=1)
    rate = machine.bandwidth / 10

    def solved(param: lpv.LPVControllerParam, **motion: object) -> lpv.SynthesisResult:
        return lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(plant, param, machine.channels, **motion))

    def designed(**motion: object) -> lpv.SynthesisResult:
        return lpv.tune(plant, machine.channels, **motion).result if by_tune else solved(param, **motion)

    def found(result: lpv.SynthesisResult) -> float:
        return lpv.gamma_at_rate(machine.model, result.controller, machine.channels, (0, 1), rate, budget=0).found

    start = time.process_time()
    frozen = designed()
    middle = time.process_time()
    # A fit can be told of a gain at one end. How the states inside move takes a model from physics.
    moving = designed(rate=rate, model=machine.model if place == "inside" else plant.fit(p_acts=place))
    cost = (time.process_time() - middle) / (middle - start)
    fixed = solved(frozen.problem.param.unscheduled())
    return [frozen.gamma_overall, found(frozen), found(moving), found(fixed), cost, moving.certified]


def wu() -> None:
    frozen = general.wu_problem()
    problem = lpv.FourBlockProblem(frozen.plant, frozen.param, frozen.channels, rate=5, model=general.wu)
    result = lpv.Synthesizer().solve(problem)
    moving = result.gamma_moving
    if moving.proven == np.inf:
        moving = lpv.gamma_at_rate(general.wu, result.controller, problem.channels, None, 5)
    print(f"frozen γ = {result.gamma:.4g}; in motion {moving.verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=100)
    parser.add_argument("seeds", type=int, nargs="?", default=1)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--wu", action="store_true")
    options = parser.parse_args()
    if options.wu:
        wu()
        return
    warnings.simplefilter("ignore", lpv.LPVWarning)
    print("seed  machine  p acts    frozen   no rate      rate     fixed  time ratio  certified")
    for seed in range(options.first, options.first + options.seeds):
        for trade in laboratory.TRADES:
            for place in PLACES:
                *gammas, cost, certified = row(seed, trade, place, options.tune)
                figures = "".join(f"{gamma:10.4g}" for gamma in gammas)
                print(f"{seed:4}  {trade:7}  {place:6}{figures}{cost:12.1f}  {certified}", flush=True)


if __name__ == "__main__":
    main()
