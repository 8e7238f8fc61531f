"""Count false certificates on random problems: python -m benchmarks.certificate [--mimo] [count [first seed]].

The count is for each kind of grid. The constants were chosen on seeds below 1000.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from benchmarks.random_problems import GRIDS, run_trial


def main(count: int = 100, first: int = 1000, *, coupled: bool = False) -> int:
    """Print one row for each kind of grid; fail on a false certificate or an uncertified good grid."""
    failures = 0
    print("grid   certified  not certified (unstable)  infeasible  false  assumption broken  worst true / claim")
    with ProcessPoolExecutor() as pool:
        for grid in GRIDS:
            outcomes = list(pool.map(run_trial, range(first, first + count), repeat(grid), repeat(coupled)))
            tally = Counter(outcome.verdict for outcome in outcomes)
            unstable = sum(o.verdict == "not certified" and not o.stable for o in outcomes)
            worst = max((o.ratio for o in outcomes if o.verdict in ("certified", "FALSE")), default=float("nan"))
            print(
                f"{grid:6} {tally['certified']:9} {tally['not certified']:14} {f'({unstable})':10} "
                f"{tally['infeasible']:11} {tally['FALSE']:6} {tally['assumption broken']:18}  {worst:.3f}",
                flush=True,
            )
            wrong = ("FALSE", "solver failed") + ("not certified",) * (grid == "good")
            seeds = [seed for seed, outcome in enumerate(outcomes, first) if outcome.verdict in wrong]
            if seeds:
                print(f"       failing seeds: {seeds}")
            for seed, o in enumerate(outcomes, first):
                if o.verdict == "assumption broken":
                    print(f"       seed {seed}: stable={o.stable}, true gamma / certified gamma = {o.ratio:.2f}")
            failures += len(seeds)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*(int(word) for word in sys.argv[1:] if word != "--mimo"), coupled="--mimo" in sys.argv))
