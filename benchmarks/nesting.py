"""Whether a richer structure is ever worse: python -m benchmarks.nesting [count [first seed]].

The count is for each kind of grid. The search was developed on seeds below 1000.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import lpvctrl as lpv
from benchmarks.random_problems import make_trial

ORDERS = (1, 2, 3, 5)

#: By how much a structure may be worse than one that it contains.
ALLOWED = 1.02


def levels(seed: int, grid: str) -> np.ndarray:
    """`gamma_overall` for each scheduling (rows) and order; infinite without a certificate."""
    problem = make_trial(seed, grid).problem
    plant, own = problem.plant, problem.param
    schedulings = [lpv.ConstantScheduling()] + [lpv.AffineScheduling()] * (len(plant.points) > 1)
    found = np.full((len(schedulings), len(ORDERS)), np.inf)
    for (row, scheduling), (column, order) in itertools.product(enumerate(schedulings), enumerate(ORDERS)):
        pole = own.structure.poles[0].real
        basis = lpv.PulseBasis(order, dt=plant.dt) if plant.dt else lpv.LaguerreBasis(order, pole, dt=0)
        param = lpv.LPVControllerParam(basis, scheduling, integrators=own.integrators)
        try:
            result = lpv.Synthesizer(refine=True, progress=False).solve_quietly(
                lpv.FourBlockProblem(plant, param, problem.channels)
            )
        except lpv.InfeasibleError:
            continue
        found[row, column] = result.gamma_overall if result.certified else np.inf
    return found


def losses(table: np.ndarray) -> np.ndarray:
    """Each structure's level over the best of the others that it contains, where one of those is certified."""
    best = np.pad(np.minimum.accumulate(np.minimum.accumulate(table), axis=1), (1, 0), constant_values=np.inf)
    contained = np.minimum(best[:-1, 1:], best[1:, :-1])
    return table[np.isfinite(contained)] / contained[np.isfinite(contained)]


def main(count: int = 8, first: int = 1000) -> int:
    """Print one row for each kind of grid; fail if a structure loses more than it may."""
    print(f"grid   structures  worse by over {ALLOWED - 1:.0%}  worst")
    failed, seeds = False, range(first, first + count)
    with ProcessPoolExecutor() as pool:
        for grid in ("good", "noisy", "short"):
            tables = list(pool.map(levels, seeds, itertools.repeat(grid)))
            ratios = np.concatenate([losses(table) for table in tables])
            print(f"{grid:6} {len(ratios):10} {np.sum(ratios > ALLOWED):17}  {ratios.max():.3f}", flush=True)
            for seed, table in zip(seeds, tables, strict=True):
                if np.any(losses(table) > ALLOWED):
                    failed = True
                    print(f"       seed {seed}: {table.round(3).tolist()}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
