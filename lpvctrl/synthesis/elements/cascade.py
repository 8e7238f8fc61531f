"""The guard that keeps the inner loop of a cascade stable by itself."""

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.inner_loop import inner_plant
from lpvctrl.analysis.measures.guards import Spread
from lpvctrl.common.lti import contour
from lpvctrl.controller.elements.network import Network
from lpvctrl.synthesis.constraints import INNER_LOOP, Constraint, ConstraintGrid, Kind

#: The inner loop stays stable if its plant changes by this share, which keeps the peak of its T under the inverse.
_MARGIN = 0.25


def inner_guard(network: Network, samples: Samples, robust: bool) -> ConstraintGrid:
    """With the inner plant's factors n and d, P = [[0, 1/δ, 0], [n, 0, d]] makes det P·Z the inner loop's D.

    Here δ is the outer integrators' factor of D_K. If `robust`, the inner plant's uncertainty counts too.
    """
    inner = inner_plant(samples)
    plant = np.zeros(samples.centre.shape, dtype=complex)
    plant[0, 1] = 1 / network.without_numerator(contour(off_zero(samples.omega), network.dt))[1, 0]
    plant[1:, ::2] = inner.centre
    radius = np.zeros(plant.shape)
    radius[1:, ::2] = robust * inner.stability_radius()
    radius[1, 0] = np.maximum(radius[1, 0], _MARGIN * inner.size[0, 0])
    guard = Constraint(INNER_LOOP, Kind.GUARD, Spread(radius))
    return ConstraintGrid(samples.omega, samples.points, network.dt, plant, [guard], closes_loop=False)
