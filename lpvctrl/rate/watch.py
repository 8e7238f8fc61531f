"""The few samples at which a search for a Lyapunov function looks, and the inequalities that it takes."""

import itertools
from typing import final

import numpy as np
from numpy.polynomial import chebyshev

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate.lyapunov import Lyapunov, extreme_moves
from lpvctrl.rate.mesh import Mesh

#: By the number of variables: the degrees to try in turn after a constant, and the values an axis to watch.
DEGREES = {1: (1, 2, 4, 8), 2: (1, 2, 4), 3: (1, 2)}
_WATCHED = {1: 65, 2: 13, 3: 5}


@final
class Watch:
    """Some `samples` of a mesh, in ascending order. An *active* set holds one (sample, move) of them a row."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.samples = np.sort(mesh.lattice(_WATCHED[mesh.k]))

    def add(self, sample: int) -> None:
        """Also watch a sample at which the check has objected."""
        self.samples = np.union1d(self.samples, [sample])

    def spread(self, degree: int) -> Index:
        """The extreme moves at Chebyshev points: enough to fix the polynomial, and more for one variable."""
        count = 2 * degree + 5 if self._mesh.k == 1 else degree + 2
        wanted = np.array(list(itertools.product(chebyshev.chebpts2(count), repeat=self._mesh.k)))
        distances = np.abs(wanted[:, None] - self._mesh.places[self.samples]).sum(axis=2)
        nearest = np.unique(self.samples[distances.argmin(axis=1)])
        return np.array(list(itertools.product(nearest, extreme_moves(self._mesh, degree))))

    def grown(self, active: Index, candidate: Lyapunov, rate: float, scales: Real) -> Index:
        """`active` with the inequalities that `candidate` violates most, no two of them close together."""
        lowest = np.linalg.eigvalsh(candidate.inequalities(self.samples, rate, scales))[..., 0]
        places = self._mesh.places[self.samples]
        own = lowest[np.searchsorted(self.samples, active[:, 0]), active[:, 1]].min()
        added = []
        for move, depth in enumerate(lowest.T):
            while depth.min() < min(0, 2 * own):
                i = depth.argmin()
                added.append((self.samples[i], move))
                depth[np.abs(places - places[i]).max(axis=1) <= 1 / (candidate.degree + 2)] = np.inf
        return np.unique(np.array([*active, *added]), axis=0)
