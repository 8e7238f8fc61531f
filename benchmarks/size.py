"""A million cones: python -m benchmarks.size. It reports the peak memory of the whole process (Unix)."""

import itertools
import resource
import sys
import time

import control as ct
import numpy as np

import lpvctrl as lpv

DT = 0.002


def plant(p: np.ndarray) -> ct.TransferFunction:
    """A lag whose gain follows one variable, and a mode whose frequency follows the other."""
    mode = 200 + 60 * p[1]
    return ct.c2d(ct.tf([20 * (1 + p[0])], [1, 5]) * ct.tf([mode**2], [1, 0.2 * mode, mode**2]), DT)


def main() -> None:
    """Design for 25 points, 10,000 lines and 4 channels."""
    points = list(itertools.product(np.linspace(0, 1, 5), repeat=2))
    frf = lpv.FrozenFRF.from_systems(plant, points, np.geomspace(0.05, np.pi / DT, 10_000))
    channels = [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(20)),
        lpv.PerformanceChannel("SG", 0.5),
        lpv.PerformanceChannel("KS", 0.1),
        lpv.PerformanceChannel("T", lpv.WeightingFilter.complementary(150)),
    ]
    param = lpv.LPVControllerParam(lpv.PulseBasis(5, dt=DT), lpv.AffineScheduling(), integrators=1)
    problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)
    for refine in (False, True):
        began = time.perf_counter()
        result = lpv.Synthesizer(refine=refine, progress=False).solve(problem)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(
            f"{frf.response.size * len(channels):,} cones, refine={refine}: gamma = {result.gamma:.4f}, "
            f"certified={result.certified}, {time.perf_counter() - began:.1f} s, peak memory {peak / 1e6:.0f} MB"
        )
        del result  # or it would count in the next design's peak


if __name__ == "__main__":
    main()
