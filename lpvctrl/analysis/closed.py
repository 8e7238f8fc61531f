"""The algebra of a closed loop, at any set of sites.

With the plant's left factors in a row, P = [N_G, D_G], and the controller's right factors in a column,
Z = [N_K; D_K], the loop has D = P Z. With X = Z D⁻¹, all its blocks are in X P = [[T_in, KS], [SG, S]].
"""

from functools import cached_property
from typing import Any, NamedTuple, final

import numpy as np

from lpvctrl.common import stacks
from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.specs.blocks import Form

#: I − S has lost half of its digits below this, and G·KS takes its place.
CANCELLED = 1e-8


def factor(which: int, shape: tuple[int, int]) -> slice:
    """The columns of P, and the rows of Z, that hold N (0) or D (1), for a plant of this shape."""
    return slice(shape[1], sum(shape)) if which else slice(0, shape[1])


def plant_shape(plant: Complex) -> tuple[int, int]:
    """The outputs and inputs of the plant behind P."""
    return len(plant), plant.shape[1] - len(plant)


def response(plant: Complex) -> Complex:
    """G = D_G⁻¹ N_G."""
    n_g, d_g = (plant[:, factor(which, plant_shape(plant))] for which in (0, 1))
    return stacks.product(stacks.inverse(d_g), n_g)


@final
class Partition(NamedTuple):
    """The parts of a general plant's factors [[N_zw, N_zu, I, D_zy], [N_yw, N_yu, 0, D_yy]], or of their radii.

    The last rows say that [−u; y] = X·`right`·w, where X is that of the `loop` P = [N_yu, D_yy]. The first rows
    then give z = (`offset` − `left`·X·`right`)·w.
    """

    offset: stacks.Stack
    left: stacks.Stack
    right: stacks.Stack
    loop: stacks.Stack

    @classmethod
    def of(cls, whole: stacks.Stack, inner: tuple[int, int]) -> "Partition":
        """The parts round an `inner` loop with so many outputs and inputs."""
        outputs, inputs = plant_shape(whole)
        z = outputs - inner[0]
        w = inputs - inner[1]
        looped = np.hstack([whole[:, w:inputs], whole[:, inputs + z :]])
        return cls(whole[:z, :w], looped[:z], whole[z:, :w], looped[z:])


class Closed:
    """The loop of P, shape ``(n_y, n_u + n_y, ...)``, and Z, shape ``(n_u + n_y, n_y, ...)``."""

    def __init__(self, plant: Complex, controller: Complex) -> None:
        self.plant = plant
        self.controller = controller
        self.shape = plant_shape(plant)
        #: D, and its determinant, whose zeros are the closed-loop poles.
        self.matrix: Complex = stacks.product(plant, controller)
        self.characteristic: Complex = stacks.determinant(self.matrix)

    @cached_property
    def distance(self) -> Real:
        """|det D|, kept above zero."""
        return np.maximum(np.abs(self.characteristic), 1e-200)

    @cached_property
    def moduli(self) -> Real:
        """|N_K| and |D_K| of a single loop."""
        return np.abs(self.controller[:, 0])

    @cached_property
    def inverse(self) -> Complex:
        """D⁻¹."""
        return stacks.inverse(self.matrix)

    @cached_property
    def x(self) -> Complex:
        """X = Z D⁻¹, which does not depend on the factors in which the controller is written."""
        return stacks.product(self.controller, self.inverse)

    @cached_property
    def x_size(self) -> Real:
        """The moduli of the entries of X."""
        return np.abs(self.x)

    @property
    def log_slopes(self) -> Complex:
        """The matrix Γ with d log det D = Σ Γ∘dZ."""
        return stacks.product(self.inverse, self.plant).swapaxes(0, 1)

    def by_factors(self, by_x: Complex) -> Complex:
        """The slope by Z of a function with this slope by X, since dX = (I − X P) dZ D⁻¹."""
        slope = stacks.product(by_x, self.inverse.swapaxes(0, 1))
        return slope - stacks.product(self.plant.swapaxes(0, 1), stacks.product(self.x.swapaxes(0, 1), slope))

    def part(self, controller: int, plant: int) -> Complex:
        """One of the four blocks of X P."""
        return stacks.product(self.x[factor(controller, self.shape)], self.plant[:, factor(plant, self.shape)])

    def block(self, form: Form) -> Complex:
        """A block of the loop."""
        values = self.part(form.controller, form.plant)
        if not form.complement:
            return values
        values = stacks.identity(len(values), values) - values
        lost = np.abs(np.einsum("ii...->i...", values)).max(axis=0) < CANCELLED
        if form.plant and lost.any():
            values[:, :, lost] = stacks.product(response(self.plant[:, :, lost]), self.part(0, 1)[:, :, lost])
        return values

    @property
    def sensitivity(self) -> Real:
        """The geometric mean of the singular values of S, which does not depend on units."""
        rows = factor(1, self.shape)
        product = stacks.determinant(self.plant[:, rows]) * stacks.determinant(self.controller[rows])
        return np.asarray((np.abs(product) / self.distance) ** (1 / self.shape[0]))

    @property
    def slowest_sensitivity(self) -> Real:
        """The largest modulus among the eigenvalues of S, or of S_in if that is smaller. No unit changes it."""
        outputs, inputs = self.shape
        matrix = self.part(1, 1) if outputs <= inputs else stacks.identity(inputs, self.x) - self.part(0, 0)
        if len(matrix) == 1:
            return np.abs(matrix[0, 0])
        return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(stacks.last(matrix)))).max(axis=-1))

    def spread(self, radius: Real) -> Real:
        """How much of the way to a singular D the disks of this `radius` round the entries of P can cover.

        They change D to (I + ΔP X) D, which stays regular while the spectral radius of radius·|X| is below 1.
        That test does not depend on the units of any signal, and is exact for a single loop.
        """
        if self.shape == (1, 1):
            return np.asarray((radius[0] * self.moduli).sum(axis=0) / self.distance)
        return stacks.perron(stacks.product(radius, self.x_size))[0]


@final
class Part(Closed):
    """Some `sites` of a loop whose sites lie along one axis. It reuses what that loop computes."""

    def __init__(self, whole: Closed, sites: Index) -> None:
        self._whole: Closed = whole._whole if isinstance(whole, Part) else whole
        self._sites: Index = whole._sites[sites] if isinstance(whole, Part) else sites
        self.shape = whole.shape

    def _taken(self, name: str) -> Any:
        return getattr(self._whole, name).take(self._sites, axis=-1)

    plant = cached_property(lambda self: self._taken("plant"))
    controller = cached_property(lambda self: self._taken("controller"))
    characteristic = cached_property(lambda self: self._taken("characteristic"))
    distance = cached_property(lambda self: self._taken("distance"))
    moduli = cached_property(lambda self: self._taken("moduli"))
    inverse = cached_property(lambda self: self._taken("inverse"))
    x = cached_property(lambda self: self._taken("x"))
