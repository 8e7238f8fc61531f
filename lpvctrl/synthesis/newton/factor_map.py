"""All that Newton's method knows of a controller: its factors Z at some sites, as a function of θ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.optimize

from lpvctrl.common.checks import TINY, Complex, Index, Real

#: The step of a finite difference of slopes, as a share of the `Box.reach`.
_STEP = 1e-4


@final
@dataclass(frozen=True, eq=False)
class Box:
    """The `lower` and `upper` bounds of θ, which may be infinite, and the finite `reach` of each entry.

    The reach is a change over which Z is still roughly linear, such as 1 for a logarithm. It keeps steps short in
    a parameter that happens to have no effect.
    """

    lower: Real
    upper: Real
    reach: Real

    def clip(self, theta: Real) -> Real:
        """The nearest θ in the box."""
        return np.clip(theta, self.lower, self.upper)

    def nearest(self, theta: Real, axes: Real) -> Real:
        """The point θ + `axes`·y in the box with the shortest y.

        That is a least-distance program, which Lawson and Hanson (Solving Least Squares Problems, chapter 23)
        reduce to non-negative least squares.
        """
        needed = np.concatenate([self.lower - theta, theta - self.upper])
        if needed.max() <= 0:
            return theta
        rows = np.column_stack([np.vstack([axes, -axes]), needed])[np.isfinite(needed)]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + TINY
        last = np.eye(rows.shape[1])[-1]
        residual = rows.T @ scipy.optimize.nnls(rows.T, last, maxiter=30 * len(rows))[0] - last
        return self.clip(theta - axes @ residual[:-1] / min(residual[-1], -TINY))


class FactorMap(ABC):
    """Z = [N_K; D_K] at a list of sites. The `box` is None only if Z is linear in an unbounded θ."""

    box: Box | None = None

    @abstractmethod
    def factors(self, theta: Real) -> Complex:
        """Z at every site, shape ``(n_u + n_y, n_y, sites)``."""

    @abstractmethod
    def jacobian(self, theta: Real, directions: Real, sites: Index) -> Complex:
        """dZ along each column of `directions` at some sites, shape ``(n_u + n_y, n_y, directions, sites)``."""

    def slopes(self, theta: Real, by_factors: Complex, sites: Index) -> Real:
        """At each site, the slope by θ of a function with this slope by Z; shape ``(len(theta), sites)``."""
        jacobian = self.jacobian(theta, np.eye(len(theta)), sites)
        return np.asarray(np.einsum("rcs,rcts->ts", by_factors, jacobian).real)

    def bend(self, theta: Real, directions: Real, by_factors: Complex, sites: Index) -> Real:
        """The Hessian along `directions` that the curvature of Z gives to the sum of those functions."""
        assert self.box is not None
        steps = _STEP / np.abs(directions / self.box.reach[:, None]).max(axis=0)
        here = self.slopes(theta, by_factors, sites).sum(axis=1)
        moved = [self.slopes(theta + step, by_factors, sites).sum(axis=1) for step in (directions * steps).T]
        return np.asarray((np.array(moved) - here) @ directions / steps[:, None])
