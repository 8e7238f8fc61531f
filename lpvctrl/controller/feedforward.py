"""A feedforward as it runs: fixed filters of the signal, and scheduled coefficients that add their outputs."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, final

import control as ct
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lpvctrl.common.checks import (
    Immutable,
    Real,
    finite_array,
    instance,
    one_point,
    same_timebase,
    whole_number,
)
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.basis import Basis
from lpvctrl.controller.scheduling import SchedulingBasis, schedule
from lpvctrl.errors import DataError

#: The terms that drives have. The place of each is the order of its derivative.
TERMS = ("position", "velocity", "acceleration", "jerk", "snap")

#: Each sample of preview costs a state, and a coefficient in a chosen basis.
_LONGEST_PREVIEW = 200


@final
class Filters(Immutable):
    """The filters of a feedforward: some of the `TERMS`, and then those of a basis.

    They read the signal `preview` samples ahead. Each filter of the basis has its static gain times the position
    taken off, so that the position alone acts at rest.

    Attributes
    ----------
    names : tuple of str
        The terms, and then "basis[i]" for φ_i. Without a preview nothing is left of φ_0.
    bank : Matrices
        From the signal to the output of each filter.
    """

    def __init__(self, terms: Iterable[str], basis: Basis | None, preview: int, dt: float) -> None:
        self.terms = _checked_terms(terms)
        self.basis = basis
        self.preview = checked_preview(preview)
        self.dt = dt
        if not dt and (self.preview or set(self.terms) - {"position"}):
            raise DataError(
                "A preview, and the terms from velocity to snap, need samples, but the loop is continuous "
                "(dt = 0). Use plant.discretize(dt) and controller.discretize(dt) with the machine's sample time."
            )
        self.bank = self._terms_bank() if basis is None else self._with_basis(basis)
        last = -1 if basis is None else basis.order
        self.names = self.terms + tuple(f"basis[{i}]" for i in range(0 if self.preview else 1, last + 1))

    def _terms_bank(self, extra: tuple[str, ...] = ()) -> Matrices:
        """The terms on one line of delays."""
        weights = [_difference(TERMS.index(term), self.preview, self.dt) for term in self.terms + extra]
        length = max(map(len, weights), default=1)
        taps = np.array([np.pad(row, (0, length - len(row))) for row in weights]).reshape(-1, length)
        return Matrices(np.eye(length - 1, k=-1), np.eye(length - 1, 1), taps[:, 1:], taps[:, :1], self.dt)

    def _with_basis(self, basis: Basis) -> Matrices:
        instance(basis, Basis, "basis", "Use one such as LaguerreBasis(4, pole, dt=dt).")
        free = basis.matrices()
        same_timebase(free.dt, "the basis", self.dt, "the loop")
        line = self._terms_bank(extra=("position",))
        outputs = np.vstack([np.zeros((1, len(free.a))), free.c])
        direct = np.vstack([[1.0], free.d])
        static = outputs @ _resting(free) + direct
        first = 0 if self.preview else 1
        c = np.block(
            [
                [line.c[:-1], np.zeros((len(self.terms), len(free.a)))],
                [(-static * line.c[-1])[first:], outputs[first:]],
            ]
        )
        d = np.vstack([line.d[:-1], (direct - static * line.d[-1])[first:]])
        return Matrices(scipy.linalg.block_diag(line.a, free.a), np.vstack([line.b, free.b]), c, d, self.dt)

    @cached_property
    def running(self) -> Matrices:
        """The discrete bank with two inputs: the signal's increment since the last sample, and the signal.

        Its states are zero at rest, wherever that is. So a large offset of the signal costs no digits.
        """
        bank = self.bank
        static = np.array([[float(name == "position")] for name in self.names])
        b = np.hstack([bank.b - _resting(bank), np.zeros_like(bank.b)])
        return Matrices(bank.a, b, bank.c, np.hstack([bank.d - static, static]), self.dt)


def _resting(model: Matrices) -> Real:
    """The states of a stable system under a constant input of 1."""
    return np.linalg.solve(np.eye(len(model.a)) * bool(model.dt) - model.a, model.b).astype(float)


def _difference(order: int, preview: int, dt: float) -> Real:
    """The weights of a derivative, the newest sample first. It is as central as the preview allows."""
    weights = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)]) / dt**order
    reach = math.ceil(order / 2)
    if order % 2 and preview >= reach:
        weights = np.convolve(weights, [0.5, 0.5])
    return np.pad(weights, (max(preview - reach, 0), 0))


def checked_preview(preview: int) -> int:
    """Return `preview` as a number of samples."""
    if whole_number(preview, "preview") > _LONGEST_PREVIEW:
        raise DataError(f"preview is {preview} samples, past the limit of {_LONGEST_PREVIEW}. Use a shorter one.")
    return int(preview)


def _checked_terms(terms: Any) -> tuple[str, ...]:
    named = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    if not all(isinstance(term, str) and term in TERMS for term in named):
        raise DataError(f"terms must be a list of names among {list(TERMS)}; got {terms!r}.")
    return tuple(term for term in TERMS if term in named)


@final
class Feedforward(Immutable):
    """F(p) in u = K e + F r. It comes from `design_feedforward`.

    Its filters are fixed and only the coefficients on their outputs follow p, so it is stable however p moves.

    Attributes
    ----------
    terms : tuple of str
    basis : Basis or None
    scheduling : SchedulingBasis
    preview : int
        How many samples ahead it reads the signal.
    signal : {"reference", "disturbance"}
        What it reads.
    dt : float
    p_range : ndarray, shape (n_p, 2)
        The range of the measured points, to which the runtime clamps p.
    table : ndarray, shape (m, n_u, n_r, k)
        For each scheduling function, actuator and channel of the signal, the coefficient of each filter.
    """

    def __init__(
        self, filters: Filters, scheduling: SchedulingBasis, table: ArrayLike, p_range: Real, signal: str
    ) -> None:
        self.filters = filters
        self.terms = filters.terms
        self.basis = filters.basis
        self.preview = filters.preview
        self.dt = filters.dt
        self.scheduling = scheduling
        self.p_range = p_range
        self.signal = signal
        self.table: Real = finite_array(table, "The table of the feedforward")
        expected = (schedule(scheduling, p_range.T[:1]).shape[1], len(filters.names))
        if self.table.ndim != 4 or not self.table.size or self.table.shape[::3] != expected:
            raise DataError(
                f"The table of the feedforward has shape {self.table.shape}; expected ({expected[0]}, n_u, n_r, "
                f"{expected[1]}), with one row for each scheduling function and one column for each filter."
            )
        self.shape: tuple[int, int] = self.table.shape[1:3]
        self.is_scheduled = len(self.table) > 1

    def psi(self, points: Real) -> Real:
        """Internal: ψ(p) at points of shape ``(n, n_p)``."""
        if points.shape[1] != len(self.p_range):
            raise DataError(
                f"The feedforward has {len(self.p_range)} scheduling variable(s); got a point with "
                f"{points.shape[1]}. Give one value for each variable."
            )
        return schedule(self.scheduling, points)

    def coefficients(self, p: ArrayLike | None) -> Real:
        """Internal: the `table` at one operating point, shape ``(n_u, n_r, k)``."""
        if not self.is_scheduled:
            return np.asarray(self.table[0])
        if p is None:
            raise DataError("The feedforward is scheduled. Say at which operating point p to read it.")
        return np.tensordot(self.psi(one_point(p)[None])[0], self.table, 1)

    def parameters(self, p: ArrayLike | None = None) -> dict[str, Any]:
        """The gain of each term at the operating point `p`, by name; for MIMO, matrices of shape ``(n_u, n_r)``.

        "acceleration" is in the unit of u per unit of r/s², and so on. Those of the basis are "basis[i]".
        """
        gains = np.moveaxis(self.coefficients(p), -1, 0)
        values = gains.ravel().tolist() if self.shape == (1, 1) else gains
        return dict(zip(self.filters.names, values, strict=True))

    def frozen(self, p: ArrayLike | None = None) -> ct.StateSpace:
        """The causal filter at the operating point `p`. It acts on the signal advanced by `preview` samples."""
        return self.matrices(p).to_control()

    def matrices(self, p: ArrayLike | None) -> Matrices:
        """Internal: those of `frozen`."""
        gains = self.coefficients(p).reshape(self.shape[0], -1)
        bank = self.filters.bank.repeated(self.shape[1])
        return Matrices(bank.a, bank.b, gains @ bank.c, gains @ bank.d, self.dt)

    def __repr__(self) -> str:
        return (
            f"Feedforward(terms={self.terms}, basis={self.basis!r}, scheduling={self.scheduling!r}, "
            f"preview={self.preview})"
        )
