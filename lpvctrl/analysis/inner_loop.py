"""The inner loop of a cascade by itself, as it runs while it is commissioned."""

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import TINY, Complex, Real, name_points


def inner_plant(samples: Samples) -> Samples:
    """The single loop from the input to the second of two outputs.

    Where D_G couples the outputs, Cramer's rule gives its factors. They then hold the outer output's poles too.
    """
    given = (samples.error, samples.noise, samples.reserve)
    if samples.centre[1, 1].any():
        centre = _cramer(samples.centre, -1)
        common = _shared_integrators(centre, samples)
        centre = centre / common
        size = _cramer(samples.size, 1).real
        radii = [np.abs((_cramer(samples.size + radius, 1) - size) / common) for radius in given]
    else:
        centre = samples.centre[1:, ::2]
        radii = [radius[1:, ::2] for radius in given]
    return Samples(samples.omega, samples.points, samples.measured, centre, *radii)


def _shared_integrators(factors: Complex, samples: Samples) -> Complex:
    """s/(s + a) for each zero at s = 0 that both `factors` have: an integrator of the outer output alone."""
    omega = off_zero(samples.omega)
    sizes = np.linalg.norm(factors[0, :, :, :2], axis=0) + TINY
    count = round(float(np.log(sizes[:, 1] / sizes[:, 0]).min() / np.log(omega[1] / omega[0])))
    return np.asarray((1j * omega / (1j * omega + np.median(omega))) ** max(count, 0))


def _cramer(plant: Complex | Real, sign: int) -> Complex:
    """The second row of adj(D_G)·N_G, and det D_G. With the `sign` 1 it bounds their moduli instead."""
    return np.asarray(plant[0, 1] * plant[1:, ::2] + sign * plant[1, 1] * plant[:1, ::2])


def inner_loop(loop: Loop) -> Loop:
    """The cascade in `loop` with its outer loop open."""
    whole = loop.feedback

    def factors(x: Complex, points: Real) -> Complex:
        return whole.factors(x, points)[::2, 1:]

    return Loop(inner_plant(loop.samples), Feedback(factors, whole.poles, whole.dt))


def unstable_inner_loop(loops: list[Loop]) -> list[str]:
    """A finding if the `loops` are those of a cascade, unless its inner loop is shown to be stable in each."""
    for loop in loops:
        if loop.feedback.is_cascade and (doubted := ~inner_loop(loop).stable).any():
            return [
                "The inner loop by itself is not shown to be stable at "
                f"{name_points(loop.samples.points[doubted])}. Bound its gains, or measure it better. If "
                "only the outer output integrates, state the plant with from_integrating(frf, [1, 0])."
            ]
    return []
