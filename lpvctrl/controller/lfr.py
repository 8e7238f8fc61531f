"""A controller as a linear fractional representation."""

from typing import final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Immutable, Index, Real, format_point, one_point
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.elements.lifting import flat_gains, lifted
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.span import spread, telling_points
from lpvctrl.controller.states import KeptStates
from lpvctrl.errors import DataError

#: The determinant below which the direct term of the constant part of D_K is not worth inverting.
_INVERTIBLE = 1e-3


@final
class LFR(Immutable):
    """A time-invariant system that gives the controller when closed with w = Δ(p) z; see `LPVController.lfr`.

    Attributes
    ----------
    system : control.StateSpace
        Inputs ``w[0] … w[size - 1], e`` and outputs ``z[0] … z[size - 1], u``; a MIMO controller has
        ``e[0], e[1], …`` and ``u[0], u[1], …``. Its states are the runtime's.
    functions : tuple of int
        For each diagonal entry of Δ, the index of its scheduling function (0 is the constant). The entries
        of N_K come first, n_u for each function, then those of D_K, n_y for each. It is empty for a
        controller of elements, whose Δ holds the gains of its signal flow that move with p.
        If the controller keeps other `LPVController.states`, the entries of T(p) that move follow in Δ, twice.
    size : int
        The number of rows of Δ.
    """

    def __init__(self, controller: ScheduledController) -> None:
        self._controller = controller
        network = controller.param.network
        if network is None:
            matrix, self._places = _lifted(controller)
            self.functions = tuple(self._places)
        else:
            matrix, self._places = lifted(network, _samples(controller))
            self.functions = ()
        order = controller.param.order
        if controller.states is not None:
            matrix = _in_kept_states(matrix, len(self._places), controller.states, controller.dt)
        self.size = len(matrix) - order - controller.param.shape[0]
        self.system = ct.StateSpace(
            *np.hsplit(matrix[:order], [order]),
            *np.hsplit(matrix[order:], [order]),
            controller.dt,
            inputs=[*(f"w[{i}]" for i in range(self.size)), *controller.param.error_names],
            outputs=[*(f"z[{i}]" for i in range(self.size)), *controller.param.input_names],
            remove_useless_states=False,
        )

    def delta(self, p: ArrayLike) -> Real:
        """Δ(p), a diagonal matrix of shape ``(size, size)``; `p` is not clamped."""
        controller = self._controller
        network = controller.param.network
        point = one_point(p)[None]
        if network is None:
            entries = controller.psi(point)[0]
        else:
            entries = flat_gains(network, controller.values_at(point)[0])
        states = controller.states
        if states is None:
            return np.diag(entries[self._places])
        moving = (states.at(point[0]) - states.table[0])[_moving_entries(states)]
        return np.diag(np.concatenate([entries[self._places], moving, moving]))

    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """`system` closed with Δ(p), which equals `LPVController.frozen`."""
        delta = self.delta(p)
        system = self.system
        order = self.system.nstates
        packed = np.block([[system.A, system.B], [system.C, system.D]])
        loop = np.arange(order, order + self.size)
        z = packed[loop]
        rest = np.delete(packed, loop, axis=0)
        try:
            w = np.linalg.solve(np.eye(self.size) - delta @ z[:, loop], delta @ np.delete(z, loop, axis=1))
        except np.linalg.LinAlgError:
            raise DataError(
                f"D_K has no direct term at {format_point(one_point(p))}, so the controller is not causal there."
            ) from None
        upper, lower = np.vsplit(np.delete(rest, loop, axis=1) + rest[:, loop] @ w, [order])
        a, b = np.hsplit(upper, [order])
        c, d = np.hsplit(lower, [order])
        return Matrices(a, b, c, d, system.dt).to_control()

    def __repr__(self) -> str:
        return f"LFR(states={self.system.nstates}, size={self.size}, dt={self.system.dt:g})"


def _lifted(controller: ScheduledController) -> tuple[Real, list[int]]:
    """For the free form: the matrix from (x, w, e) to (x⁺, z, u), and the scheduling function of each w."""
    structure = controller.param.structure
    parts = structure.realization
    inputs, errors = structure.shape
    w, v = controller.tables
    scheduled = list(range(1, len(w)))
    in_denominator = scheduled if v.shape[-1] > 1 else []
    nominal = v[0]
    if abs(np.linalg.det(parts.direct_term(nominal))) < _INVERTIBLE:
        # Then the constant part passes through Δ as well.
        nominal = np.eye(errors)[:, :, None] * np.eye(v.shape[-1])[0]
        v = np.concatenate([v[:1] - nominal, v[1:]])
        in_denominator = [0, *scheduled]
    above = np.repeat(scheduled, inputs).tolist()
    below = np.repeat(in_denominator, errors).tolist()
    size = len(above) + len(below)

    # Each signal is a row over the columns (states, w, e).
    order = len(parts.update)
    width = len(parts.update) + size + errors
    x, into_n, into_d, e = np.split(np.eye(width), np.cumsum([order, len(above), len(below)]))
    signals = parts.close(
        parts.coefficients(w[0], nominal),
        np.vstack([x, e, np.zeros((errors + inputs, width))]),
        (into_n.reshape(-1, inputs, width).sum(axis=0), into_d.reshape(-1, errors, width).sum(axis=0)),
    )
    rows = [
        w[1:].reshape(-1, len(parts.numerator_taps)) @ parts.numerator_taps,
        v[in_denominator].reshape(-1, len(parts.denominator_taps)) @ parts.denominator_taps,
        parts.output,
    ]
    return np.vstack([parts.update, *rows]) @ signals, [*above, *below]


def _moving_entries(states: KeptStates) -> tuple[Index, ...]:
    """The rows and the columns of the entries of T that change with p."""
    return np.nonzero(np.ptp(states.table, axis=0))


def _in_kept_states(matrix: Real, size: int, states: KeptStates, dt: float) -> Real:
    """The matrix from (x, w, e) to (x⁺, z, u), whose Δ has this `size`, in the states T x.

    With T = T₀ + δ, the kept state k gives x = T₀⁻¹(k − δ x), and changes by T₀ + δ times the change of x. Each
    entry of δ that moves has a channel in both products.
    """
    first = states.table[0]
    order = len(first)
    rows, columns = _moving_entries(states)
    summed = np.eye(order)[:, rows]
    unit = np.eye(matrix.shape[1] + 2 * len(rows))
    kept, w, into_own, into_kept, e = np.split(unit, np.cumsum([order, size, len(rows), len(rows)]))
    x = np.linalg.solve(first, kept - summed @ into_own)
    following, z, u = np.split(matrix @ np.vstack([x, w, e]), [order, order + size])
    change = following - x * bool(dt)
    return np.vstack([kept * bool(dt) + first @ change + summed @ into_kept, z, x[columns], change[columns], u])


def _samples(controller: ScheduledController) -> Real:
    """The parameters at enough points to show each gain that moves."""
    span = controller.span()
    if span is None:
        return controller.table[:1]
    return controller.values_at(np.vstack([spread(span), telling_points(controller.param.scheduling, span)]))
