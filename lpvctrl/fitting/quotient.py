"""What a fit takes from coprime factors: the plant's response, and how many unstable poles it has."""

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Real

#: The phase of det D_G is followed if no step between lines exceeds this many radians.
_FOLLOWED = 2.0

#: D_G has reached its final value if it changes by less than this share over the top half of the band.
_LEVEL = 0.5

#: A line on which det D_G is this small against its neighbours lies on a pole of the plant.
_ON_POLE = 1e-9


def independent_std(numerator: Real | None, denominator: Real | None) -> Real | None:
    """From the std of each factor, that which G inherits. The errors of two noisy factors are not independent."""
    return numerator if denominator is None else None


def quotient(numerator: Complex, denominator: Complex, std: Real | None) -> tuple[Flags, Complex, Real | None]:
    """The lines on which G = D_G⁻¹ N_G is finite, and there G and what it inherits from the `std` of N_G."""
    size = np.abs(np.linalg.det(np.moveaxis(denominator, -1, 1)))
    padded = np.pad(size, ((0, 0), (1, 1)))
    finite = np.all(size > _ON_POLE * np.maximum(padded[:, :-2], padded[:, 2:]), axis=0)
    inverse = np.linalg.inv(np.moveaxis(denominator[..., finite], -1, 1))
    response = np.einsum("nlik,nkjl->nijl", inverse, numerator[..., finite])
    if std is None:
        return finite, response, None
    std = std.reshape(numerator.shape)[..., finite]
    return finite, response, np.sqrt(np.einsum("nlik,nkjl->nijl", np.abs(inverse) ** 2, std**2))


def winding(omega: Real, denominator: Complex) -> Real:
    """For each point, the half turns that det D_G falls back over the band; NaN where that is not plain.

    By the argument principle it is one for each unstable pole of the plant, and a half for each below the band.
    """
    values = np.linalg.det(np.moveaxis(denominator, -1, 1))[:, omega > 0]
    steps = np.angle(values[:, 1:] / values[:, :-1])
    top = values[:, omega[omega > 0] >= omega[-1] / 2]
    level = np.median(np.abs(top / top[:, -1:] - 1), axis=1) < _LEVEL / 2
    return np.where(level & np.all(np.abs(steps) < _FOLLOWED, axis=1), -steps.sum(axis=1) / np.pi, np.nan)


def contradicts(poles: Complex, lowest: float, turns: Real, copies: int = 1) -> Flags:
    """For each row of `poles`, whether it cannot belong to a plant with this `winding`.

    Poles below the `lowest` line need not show in D_G, whose own poles may lie there too. Each pole may
    stand for up to so many `copies`.
    """
    # Seen from a pole, the lowest line lies at an angle that is a half turn if the pole is fast and unstable,
    # a quarter turn if it is near the origin, and zero if it is fast and stable.
    most = ((np.angle(1j * lowest - poles) + np.pi / 2) % (2 * np.pi) - np.pi / 2).sum(axis=1) / np.pi
    least = np.count_nonzero((poles.real > 0) & (np.abs(poles) > lowest), axis=1)
    return np.asarray((turns > copies * most + 0.5) | (turns < least - 0.5))
