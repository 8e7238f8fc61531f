"""What the certificate and the search ask of a measure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, final

import numpy as np

from lpvctrl.analysis.closed import Closed
from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.common.stacks import Stack

#: A function that picks some sites from an array whose last axes are those of all sites.
Pick = Callable[[Any], Any]


@final
class Curvature(NamedTuple):
    """The quadratic form Σ dzᴴ·`hermitian`·dz + Re(dzᵀ·`symmetric`·dz) over some `sites`.

    The vector dz is the change of Z at one site, row after row. Both matrices have the sites as their first axis.
    """

    sites: Index
    hermitian: Complex
    symmetric: Complex


@final
class Derivatives(NamedTuple):
    """How some terms t change with the controller's factors Z.

    Attributes
    ----------
    sites
        The sites on which each term depends, shape ``(terms, k)``.
    slopes
        The matrices Γ with d log t = Re Σ Γ∘dZ, shape ``(n_u + n_y, n_y, terms · k)``.
    curvature
        The weighted sum of d²(t²)/(2t²) over the terms; None takes it as zero.
    """

    sites: Index
    slopes: Complex
    curvature: Curvature | None = None


@final
@dataclass(frozen=True)
class Weighed:
    """Some `terms` of a measure, with their `weights` in a norm of this `power`.

    The `sample` is about how many sites it takes to estimate the curvature of the whole norm.
    """

    terms: Index
    weights: Real
    power: float
    sample: int

    def drawn(self) -> tuple[Index, Real]:
        """The places among the terms of their share of that sample, and the weights that those stand for."""
        kept, times = sampled(self.weights, math.ceil(self.sample * self.weights.sum()))
        return kept, self.weights[kept] * times


class Measure(ABC):
    """A size of the loop at each site, which is one operating point at one frequency.

    A measure is a frozen dataclass whose arrays have the sites as their last axes. The certificate reads only
    `ratio`. The search lays the sites along one axis, and lowers a smooth maximum of the `terms`.

    Attributes
    ----------
    radius
        The disks round the entries of P within which the measure takes the worst case; None for P itself.
    """

    radius: Real | None

    @abstractmethod
    def ratio(self, loop: Closed) -> Real:
        """A bound from above at every site; infinite where the disks let D be singular."""

    def terms(self, loop: Closed) -> Real:
        """Finite, smooth numbers whose largest stands for the largest `ratio`."""
        return self.ratio(loop)

    def terms_of_norm(self, loop: Closed, power: float) -> Real:
        """The `terms` for a norm of this `power`. A measure with a minimum of its own smooths that to match."""
        return self.terms(loop)

    @abstractmethod
    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        """The derivatives of the `wanted` terms."""

    def gains(self, columns: Real, units: Real) -> Real:
        """How strongly each row of Z acts on the measure, given how strongly it acts on D. This scales steps."""
        return np.zeros(columns.shape)

    def at(self, pick: Pick) -> Self:
        """The measure at some of its sites."""
        found: Self = mapped(pick, self)
        return found

    @property
    def kind(self) -> Hashable:
        """Measures of one kind are `joined`, since one long array is quicker than several short ones."""
        return self

    @classmethod
    def joined(cls, parts: Sequence["Placed"]) -> "Placed":
        """Measures of one `kind` as one."""
        measure = mapped(lambda *arrays: np.concatenate(arrays, axis=-1), *(part.measure for part in parts))
        return Placed(np.concatenate([part.sites for part in parts]), measure)


@final
class Placed(NamedTuple):
    """A measure, and where its sites lie in a longer list."""

    sites: Index
    measure: Measure


def mapped(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """The dataclass `first`, with each array in it replaced by a `function` of that array and its counterparts."""
    if isinstance(first, np.ndarray):
        return function(first, *others)
    names = getattr(first, "__dataclass_fields__", None)
    if names is None:
        return first
    parts = (first, *others)
    return type(first)(**{name: mapped(function, *[getattr(each, name) for each in parts]) for name in names})


def sampled(chance: Real, count: float) -> tuple[Index, Real]:
    """About `count` evenly drawn entries, each with its `chance`, and for how many entries each stands."""
    chance = np.minimum(chance * (count / chance.sum()), 1)
    total = chance.cumsum() + 0.5
    kept = (total % 1 < chance).nonzero()[0]  # The total passes a whole number there.
    return kept, 1 / chance[kept]


def outer_sum(first: Complex, second: Complex) -> Complex:
    """For each site, the sum of the outer products of rows; both have the shape ``(sites, rows, size)``."""
    return np.asarray(first.swapaxes(1, 2) @ second)


def signs(values: Stack) -> Complex:
    """The slope of the modulus: d|x| = Re(sign·dx)."""
    return np.asarray(values.conj() / (np.abs(values) + 1e-300))
