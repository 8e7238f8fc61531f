"""Whether `analyze` ever calls an unstable loop stable: python -m benchmarks.verdicts [count [first]].

Each machine of `benchmarks.rough` is judged just above its true gain margin, and at a fifth of that gain.
The estimator was developed on seeds below 5000.
"""

import sys
import warnings

import lpvctrl as lpv
from benchmarks.rough import EXPERIMENTS, is_stable, measure

#: The gain of the unstable loop, as a multiple of the true gain margin.
JUST_ABOVE = 1.02


def judge(seed: int, experiment: str, faint: bool = False) -> tuple[bool, bool]:
    """Whether the unstable loop is called stable, and whether the loop at a fifth of its gain is."""
    machine, plant = measure(seed, experiment, faint)
    high = JUST_ABOVE * machine.critical
    low = high / 5
    assert not is_stable(machine.plant * high) and is_stable(machine.plant * low)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpv.LPVWarning)
        return bool(lpv.analyze(plant, high).stable[0]), bool(lpv.analyze(plant, low).stable[0])


def main(count: int = 250, first: int = 5000) -> None:
    """Print one row for each kind of experiment, and one for scatter that may bury the modes."""
    print(f"{'experiment':12}{'cases':>6}{'stable at a fifth':>20}  seeds of false verdicts")
    for experiment, faint in [*((each, False) for each in EXPERIMENTS), ("scatter", True)]:
        verdicts = {seed: judge(seed, experiment, faint) for seed in range(first, first + count)}
        false = [seed for seed, (above, _) in verdicts.items() if above]
        kept = sum(fifth for _, fifth in verdicts.values())
        print(
            f"{'faint modes' if faint else experiment:12}{count:6}{kept / count:20.0%}  {false or 'none'}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
