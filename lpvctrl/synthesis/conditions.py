"""The design conditions, kept as Kronecker factors so that the matrix of all cones never exists.

Every condition reads  Re{αD} − r_N |N_K| − r_D |D_K| ≥ load(|N_K|, |D_K|)  on a grid of operating points
and frequencies. The left side is called the room; r_N and r_D are the radii of the plant's factors.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from lpvctrl._checks import Complex, Index, Real
from lpvctrl.specs.channels import Load
from lpvctrl.synthesis.unknowns import Unknowns

NO_LOAD = Load(None, None)


class Kind(Enum):
    """What a demand is for."""

    OBJECTIVE = "its load is divided by γ"
    LIMIT = "a user's hard limit"
    GUARD = "stability, with a reserve"


@dataclass(frozen=True, eq=False)
class Demand:
    """One load that the room must carry."""

    label: str
    kind: Kind
    load: Load


@dataclass(frozen=True, eq=False)
class Values:
    """A family's conditions for one θ, each of shape ``(n, n_omega)``; `scale` is a positive size of D."""

    room: Real
    scale: Real
    loads: list[Real]


@dataclass(frozen=True, eq=False)
class Rows:
    """Some conditions as matrices on θ: `real` ≥ Σ |terms| + ‖`stack`‖, the last two being complex."""

    real: Real
    terms: list[Complex]
    stack: list[Complex]


@dataclass(frozen=True, eq=False)
class Family:
    """Demands that share a grid and a multiplier α.

    Attributes
    ----------
    plant
        α N_G and α D_G with |α| = 1, shape ``(2, n, n_omega)``.
    typical
        A size of D that does not depend on the iterate, below a small share of which D may not sink.
    """

    unknowns: Unknowns
    omega: Real
    points: Real
    psi: Real
    filters: tuple[Complex, Complex]
    plant: Complex
    radius: Real | None
    typical: Real
    demands: list[Demand]

    def evaluate(self, theta: Real) -> Values:
        """All conditions at θ."""
        n_k, d_k = self.unknowns.factors(theta, self.psi, self.filters)
        characteristic = self.plant[0] * n_k + self.plant[1] * d_k
        sizes = np.abs(n_k), np.abs(d_k)
        room = np.ascontiguousarray(characteristic.real)
        if self.radius is not None:
            room -= self.radius[0] * sizes[0] + self.radius[1] * sizes[1]
        scale = np.maximum(np.abs(room), 0.05 * np.abs(characteristic.imag))
        scale = np.maximum(scale, 1e-6 * np.mean(scale / self.typical) * self.typical + 1e-300)
        return Values(room, scale, [demand.load(*sizes) for demand in self.demands])

    @cached_property
    def travel(self) -> Real:
        """A measure along the frequency axis that grows where the filters turn, and slowly elsewhere."""
        turn = np.zeros(len(self.omega) - 1)
        for bank in self.filters:
            unit = bank / (np.linalg.norm(bank, axis=0) + 1e-300)
            turn += np.linalg.norm(np.diff(unit), axis=0)
        decades = np.diff(np.log(np.maximum(self.omega, self.omega[self.omega > 0][0])))
        return np.concatenate([[0.0], np.cumsum(turn / (turn.sum() or 1) + 0.5 * decades / (decades.sum() or 1))])

    def plain_level(self, demand: Demand) -> float:
        """A low quantile of the demand's ratio at a loop gain of 1, which tells what size γ may have."""
        stride = max(1, len(self.omega) // 50)
        n_g, d_g = np.abs(self.plant[:, :, ::stride])
        i, k = np.indices(n_g.shape)
        ratio = demand.load.at(i, k * stride, 1.0)(1 / (n_g + 1e-150), 1 / (d_g + 1e-150))
        ratio = ratio[(ratio > 0) & (ratio < 1e100)]
        return float(np.quantile(ratio, 0.1)) if ratio.size else 0.0

    def rows(self, load: Load, sites: Index, gain: float) -> Rows:
        """The conditions with `load` times `gain` at the flat indices `sites`."""
        i, k = np.divmod(sites, len(self.omega))
        factors = self.unknowns.rows(self.psi[i], self.filters[0].T[k], self.filters[1].T[k])
        radii = np.zeros((2, len(sites))) if self.radius is None else self.radius[:, i, k]
        return assemble(factors, self.plant[:, i, k], radii, load.at(i, k, gain))


def assemble(factors: tuple[Complex, Complex], plant: Complex, radii: Real, load: Load) -> Rows:
    """The conditions at some sites, from the matrices of N_K and D_K and the plant's factors there."""
    real = (plant[0, :, None] * factors[0] + plant[1, :, None] * factors[1]).real
    loads = np.array([np.zeros(len(real)) if on is None else on for on in (load.on_n, load.on_d)])

    def weighted(gains: Real) -> list[Complex]:
        return [gain[:, None] * factor for gain, factor in zip(gains, factors, strict=True)]

    if load.stacked and load.on_n is not None and load.on_d is not None:
        return Rows(real, weighted(radii), weighted(loads))
    return Rows(real, weighted(radii + loads), [])
