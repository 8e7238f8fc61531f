"""Elements that come close to a given controller of another structure."""

from typing import final

import numpy as np
import scipy.optimize

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import spaced
from lpvctrl.analysis.loop import Loop
from lpvctrl.common import stacks
from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import contour
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.elements.factors import ElementFactors
from lpvctrl.synthesis.elements.sketches import Sketches
from lpvctrl.synthesis.newton.descent import as_rows

#: From one frequency of the fit to the next, the frequency or the given loop changes by about this share.
_STEP = 0.15

#: How many sketches are fitted, and the most evaluations for each.
_FITS = 4
_EVALUATIONS = 60


def copies(coordinates: Coordinates, certifier: Certifier, loop: Loop) -> list[Real]:
    """The θ whose loops come nearest to `loop`, the nearest first. Parameters of the same name start as given."""
    sketches = [Sketches(coordinates, certifier)]
    controller = loop.feedback.scheduled
    if controller is not None and controller.param.network is not None:
        given = coordinates.theta(coordinates.tuned.of(controller))
        sketches.append(Sketches(coordinates, certifier, given))
    misfit = _Misfit(coordinates, certifier, loop)
    scans = [scan for each in sketches for notched in (False, True) for scan in each.scans(notched=notched)]
    starts = sorted((min(scan, key=misfit.size) for scan in scans), key=misfit.size)[:_FITS]
    return sorted([*starts[:1], *map(misfit.fitted, starts)], key=misfit.size)


@final
class _Misfit:
    """S₀·(I + G K) − I within the measured band, where S₀ belongs to the given loop.

    While it is under 1, the loop of K has as many unstable poles as that one.
    """

    def __init__(self, coordinates: Coordinates, certifier: Certifier, loop: Loop) -> None:
        lines = certifier.envelope.omega
        steps = np.maximum(np.diff(np.log(loop.omega)), loop.steps.max(axis=0))
        kept = np.flatnonzero(spaced(steps / _STEP) & (loop.omega >= lines[0]) & (loop.omega <= lines[-1]))
        rows, columns = (index.ravel() for index in np.meshgrid(np.arange(len(loop.distance)), kept))
        psi = coordinates.tuned.psi(loop.samples.points)
        x = contour(loop.omega[columns], certifier.param.dt)
        self._factors = ElementFactors(coordinates, psi[rows], x)
        self._box = coordinates.box
        self._sites = np.arange(len(rows))
        given = Closed(loop.plant[..., rows, columns], loop.controller[..., rows, columns])
        inputs = given.shape[1]
        units = certifier.units[:, None]
        # With X₀ = Z₀ D₀⁻¹, the lower rows of X₀ P are S₀ [G, I]. The diagonal of the elements' D_K is fixed.
        left = stacks.product(given.x[inputs:], given.plant)
        left[:, inputs:] -= stacks.identity(len(left), left)
        self._left = left / units[..., None]
        denominator = coordinates.tuned.network.without_numerator(x)[inputs:]
        self._right = units / np.einsum("iis->is", denominator)

    def _rows(self, factors: Complex) -> Complex:
        """The misfit for each Z along the third axis of `factors`, as a column."""
        return as_rows(stacks.product(self._left[:, :, None], factors) * self._right[:, None])

    def _residuals(self, theta: Real) -> Real:
        misfit = self._rows(self._factors.factors(theta)[:, :, None])[:, 0]
        return np.concatenate([misfit.real, misfit.imag])

    def _jacobian(self, theta: Real) -> Real:
        slopes = self._rows(self._factors.jacobian(theta, np.eye(len(theta)), self._sites))
        return np.vstack([slopes.real, slopes.imag])

    def size(self, theta: Real) -> float:
        """The norm over all sites."""
        return float(np.linalg.norm(self._residuals(theta)))

    def fitted(self, theta: Real) -> Real:
        """The local minimum that is reached from θ."""
        effects = np.linalg.norm(self._jacobian(theta), axis=0) / np.sqrt(len(self._sites))
        scale = np.minimum(self._box.reach, 1 / np.where(effects > 0, effects, 1.0))
        bounds = self._box.lower / scale, self._box.upper / scale
        found = scipy.optimize.least_squares(
            lambda scaled: self._residuals(scaled * scale),
            theta / scale,
            lambda scaled: self._jacobian(scaled * scale) * scale,
            bounds,
            max_nfev=_EVALUATIONS,
        )
        return self._box.clip(found.x * scale)
