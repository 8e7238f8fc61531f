"""The one state-space realisation that defines a controller while p varies."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.structure import Structure, with_input


@dataclass(frozen=True, eq=False)
class Realization:
    """The fixed matrices round the scheduled coefficients w(p) and v(p).

    With q the output of the scheduled part, and x⁺ the next state or, in continuous time, its rate::

        q  = (w · (c_w x + d_w e) − v · c_v x) / (v · d_v)
        u  = c_u x + d_u q
        x⁺ = a x + b_e e + b_q q

    The states are those of F_N, the numerator basis, the denominator basis, F_D⁻¹ and the integrators, in
    that order, as in `Structure.frozen`.
    """

    a: Real
    b_e: Real
    b_q: Real
    c_w: Real
    d_w: Real
    c_v: Real
    d_v: Real
    c_u: Real
    d_u: float
    dt: float

    @classmethod
    def from_structure(cls, structure: Structure) -> "Realization":
        """Stack the parts of `structure`."""
        front = structure.fixed_numerator.then(with_input(structure.numerator))
        bank, tail = with_input(structure.denominator), structure.tail
        c = scipy.linalg.block_diag(front.c, bank.c, tail.c)
        return cls(
            a=scipy.linalg.block_diag(front.a, bank.a, tail.a),
            b_e=np.concatenate([front.b[:, 0], np.zeros(len(bank.a) + len(tail.a))]),
            b_q=np.concatenate([np.zeros(len(front.a)), bank.b[:, 0], tail.b[:, 0]]),
            c_w=c[: len(front.c)],
            d_w=front.d[:, 0],
            c_v=c[len(front.c) : -1],
            d_v=bank.d[:, 0],
            c_u=c[-1],
            d_u=tail.d.item(),
            dt=structure.dt,
        )

    def frozen(self, w: Real, v: Real) -> Matrices:
        """The system from e to u for fixed coefficients."""
        c_q, d_q = (w @ self.c_w - v @ self.c_v) / (v @ self.d_v), w @ self.d_w / (v @ self.d_v)
        a, b = self.a + np.outer(self.b_q, c_q), self.b_e + self.b_q * d_q
        return Matrices(a, b[:, None], (self.c_u + self.d_u * c_q)[None], np.array([[self.d_u * d_q]]), self.dt)
