"""A controller as a linear fractional representation."""

from typing import TYPE_CHECKING, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Immutable, Real, format_point, one_point
from lpvctrl.controller.realization import Realization
from lpvctrl.errors import DataError

if TYPE_CHECKING:
    from lpvctrl.controller.controller import LPVController


@final
class LFR(Immutable):
    """A time-invariant system that gives the controller when closed with w = Δ(p) z; see `LPVController.lfr`.

    Attributes
    ----------
    system : control.StateSpace
        Inputs ``w[0] … w[size - 1], e`` and outputs ``z[0] … z[size - 1], u``. Its states are the runtime's.
    functions : tuple of int
        For each diagonal entry of Δ, the index of its scheduling function (0 is the constant). The entries
        of N_K come first, then those of D_K.
    size : int
        The number of rows of Δ.
    """

    def __init__(self, controller: "LPVController") -> None:
        self._controller = controller
        parts = Realization.from_structure(controller.param.structure)
        w, v = controller.w, controller.v
        scheduled = list(range(1, len(w)))
        in_denominator = scheduled if v.shape[1] > 1 else []
        nominal = v[0]
        if abs(nominal @ parts.d_v) < 1e-3:
            # The constant row of D_K has next to no direct term to invert, so it passes through Δ as well.
            nominal = np.eye(v.shape[1])[0]
            v, in_denominator = np.vstack([v[0] - nominal, v[1:]]), [0, *scheduled]
        self.functions: tuple[int, ...] = (*scheduled, *in_denominator)
        self.size = size = len(self.functions)

        # Each signal is a row over the columns (states, w, e).
        order = len(parts.a)
        x, loop, e = np.split(np.eye(order + size + 1), [order, order + size])
        numerator = parts.c_w @ x + np.outer(parts.d_w, e)
        fed_back = loop[: len(scheduled)].sum(axis=0) - loop[len(scheduled) :].sum(axis=0)
        q = (w[0] @ numerator - nominal @ parts.c_v @ x + fed_back) / (nominal @ parts.d_v)
        denominator = parts.c_v @ x + np.outer(parts.d_v, q)
        update = parts.a @ x + np.outer(parts.b_e, e) + np.outer(parts.b_q, q)
        out = np.vstack([w[1:] @ numerator, v[in_denominator] @ denominator, parts.c_u @ x + parts.d_u * q])
        self.system = ct.StateSpace(
            *np.hsplit(update, [order]),
            *np.hsplit(out, [order]),
            controller.dt,
            inputs=[*(f"w[{i}]" for i in range(size)), "e"],
            outputs=[*(f"z[{i}]" for i in range(size)), "u"],
            remove_useless_states=False,
        )

    def delta(self, p: ArrayLike) -> Real:
        """Δ(p), a diagonal matrix of shape ``(size, size)``; `p` is not clamped."""
        return np.diag(self._controller.scheduling_values(one_point(p)[None])[0, list(self.functions)])

    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """`system` closed with Δ(p), which equals `LPVController.frozen`."""
        delta, system, n = self.delta(p), self.system, self.size
        packed = np.block([[system.A, system.B], [system.C, system.D]])
        order = system.nstates
        loop, rest = np.arange(order, order + n), np.r_[:order, order + n]
        try:
            w = np.linalg.solve(np.eye(n) - delta @ packed[np.ix_(loop, loop)], delta @ packed[np.ix_(loop, rest)])
        except np.linalg.LinAlgError:
            raise DataError(
                f"D_K has no direct term at {format_point(one_point(p))}, so the controller is not causal there."
            ) from None
        m = packed[np.ix_(rest, rest)] + packed[np.ix_(rest, loop)] @ w
        return ct.StateSpace(
            m[:-1, :-1], m[:-1, -1:], m[-1:, :-1], m[-1:, -1:], system.dt, remove_useless_states=False
        )

    def __repr__(self) -> str:
        return f"LFR(states={self.system.nstates}, size={self.size}, dt={self.system.dt:g})"
