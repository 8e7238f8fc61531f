"""Stable right factors of a fixed controller with several inputs or outputs."""

from collections.abc import Callable
from typing import Any, final

import control as ct
import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.scaling import equilibrate
from lpvctrl.errors import DataError

#: A pole counts as lying on the stability boundary within this share of the corner frequency.
MARGINAL = 1e-3

#: A mode is out of the errors' reach if its Gramian is singular to this share.
_UNREACHED = 1e-13

#: An entry whose terms cancel counts as this share of them. Its rounding would pass for a change of units.
_FLOOR = 1e-4

#: A zero this close to a pole, relative to the fastest one, belongs to a state that its entry does not have.
_CANCELLED = 1e-7

#: A zero this many times beyond the fastest pole lies at infinity, which rounding has made merely huge.
INFINITE = 1e9


@final
class MatrixFactors:
    """K = N_K D_K⁻¹ with both factors stable, and no mode of the given realisation lost.

    State feedback moves the poles that are not stable, and leaves the others. A change of units in one error
    or input scales the rows and columns of the factors and does nothing else.

    Parameters
    ----------
    system : control.StateSpace, control.TransferFunction or ndarray
        The controller. A continuous transfer function may be improper, like an ideal PID; so is N_K then.
    dt : float
        The time base of the loop.

    Attributes
    ----------
    shape : (int, int)
        The numbers of plant inputs and of errors.
    poles, zeros : ndarray
        In s or z. The zeros are the transmission zeros of a square controller, else those of its entries.
    """

    def __init__(self, system: Any, dt: float) -> None:
        self.dt = dt
        system, self._lag = _made_proper(system, dt)
        model = lti.matrices(system, "the controller", dt, siso=False).balanced()
        self._model = model
        self.shape: tuple[int, ...] = model.d.shape
        lags = np.roots(self._lag)
        self.poles: Complex = np.array([p for p in model.poles if not np.isclose(p, lags).any()], dtype=complex)
        self.zeros: Complex = _zeros(model)
        self._factors: dict[tuple[float, float], lti.Matrices] = {}

    def __call__(self, x: Complex, corner: float, slow: float = 0.0) -> tuple[Complex, Complex]:
        """N_K and D_K at the complex points `x`, of shapes ``(n_u, n_y, len(x))`` and ``(n_y, n_y, len(x))``.

        Their poles are those of K, with unstable ones mirrored and those on the stability boundary moved inside
        by `corner` rad/s. So are those below `slow` rad/s. D_K is the identity for a stable K.
        """
        if (corner, slow) not in self._factors:
            self._factors[corner, slow] = self._factored(corner, slow)
        both = self._factors[corner, slow].response(x)
        return both[: self.shape[0]] * np.polyval(self._lag, x), both[self.shape[0] :]

    def _factored(self, corner: float, slow: float) -> lti.Matrices:
        model = self._model
        dt = self.dt
        errors = self.shape[1]
        # The least feedback depends on how the errors are weighed, so that follows the controller's own gains.
        # They are probed near the corner, at odd values that are unlikely to be a pole or a zero.
        probes = lti.contour(corner * np.array([0.31, 0.97]), dt, -0.23 * corner)
        _, units = equilibrate(_entry_sizes(model, probes))
        b = model.b / units
        edge = MARGINAL * corner
        gain = _mirroring(model.a, b, dt, lambda s: s.real >= edge, 0.0)
        # A pole can be mirrored only from the right of the mirror, which stands at half the corner.
        slow = min(slow, corner / 4)
        gain += _mirroring(model.a + b @ gain, b, dt, lambda s: s.real > -edge or abs(s) < slow, corner / 2)
        gain = gain / units.T
        c = np.vstack([model.c + model.d @ gain, gain])
        d = np.vstack([model.d, np.eye(errors)])
        return lti.Matrices(model.a + model.b @ gain, model.b, c, d, dt)


def _entry_sizes(model: lti.Matrices, probes: Complex) -> Real:
    """The gain of each entry at the `probes`, but at least a share of the terms that make it up."""
    states = np.linalg.solve(probes[:, None, None] * np.eye(len(model.a)) - model.a, model.b[None])
    sizes = np.abs(model.c @ states + model.d).max(axis=0)
    return np.asarray(np.maximum(sizes, _FLOOR * (np.abs(model.c) @ np.abs(states)).max(axis=0)))


def _mirroring(a: Real, b: Real, dt: float, chosen: Callable[[complex], bool], shift: float) -> Real:
    """The least state feedback that mirrors the `chosen` poles in the line Re s = −`shift` (Bass's method)."""
    if not len(a):
        return np.zeros(b.T.shape)
    a, scale = lti.balance(a)
    upper, turn, kept = scipy.linalg.schur(
        a, sort=lambda re, im: not chosen(lti.s_plane(np.array([complex(re, im)]), dt)[0])
    )
    if kept == len(a):
        return np.zeros(b.T.shape)
    modes = turn[:, kept:].T / scale
    a = upper[kept:, kept:]
    b = modes @ b
    if dt:
        radius = np.exp(-shift * dt)
        b = np.linalg.solve(a, b).astype(float)
        gramian = scipy.linalg.solve_discrete_lyapunov(radius * np.linalg.inv(a), b @ b.T, method="bilinear")
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov(a + shift * np.eye(len(a)), b @ b.T)
    size = np.sqrt(np.abs(np.diag(gramian)))
    if not size.all() or np.linalg.eigvalsh(gramian / np.outer(size, size)).min() < _UNREACHED:
        raise DataError(
            "The controller has an unstable or marginal mode that its errors cannot reach, such as two "
            "integrators of the same signal, so no loop with it is internally stable. Give it as a StateSpace "
            "without the spare state."
        )
    return np.asarray(-np.linalg.solve(gramian / np.outer(size, size), b / size[:, None]).T / size @ modes)


def _made_proper(system: Any, dt: float) -> tuple[Any, Real]:
    """A continuous `system` divided by a stable polynomial that makes it proper, and that polynomial."""
    if dt or not isinstance(system, ct.TransferFunction):
        return system, np.ones(1)
    entries = lti.entries(system, "the controller")
    excess = max(len(num) - len(den) for row in entries for num, den in row)
    if excess <= 0:
        return system, np.ones(1)
    fastest = max(np.abs(np.roots(part)).max(initial=0.0) for row in entries for entry in row for part in entry)
    lag = np.poly(-(fastest or 1.0) * (2.0 + np.arange(excess))).astype(float)
    numerators = [[num for num, _ in row] for row in entries]
    return ct.tf(numerators, [[np.polymul(den, lag) for _, den in row] for row in entries], system.dt), lag


def _zeros(model: lti.Matrices) -> Complex:
    """The transmission zeros of a square system, or else those of its entries."""
    outputs, inputs = model.d.shape
    order = len(model.a)
    poles = model.poles
    if not order:
        return np.zeros(0, dtype=complex)
    fastest = np.abs(poles).max()
    rows, columns = equilibrate(_entry_sizes(model, np.array([(fastest or 1.0) * (1.3 + 0.7j)])))
    model = model.scaled(1 / rows, 1 / columns)
    if outputs == inputs:
        squares = [(list(range(outputs)), list(range(inputs)))]
    else:
        squares = [([i], [j]) for i in range(outputs) for j in range(inputs)]
    found = []
    for i, j in squares:
        pencil = lti.balance(np.block([[model.a, model.b[:, j]], [model.c[i], model.d[i][:, j]]]))[0]
        found.append(scipy.linalg.eigvals(pencil, np.diag([1.0] * order + [0.0] * len(i))))
    zeros = np.concatenate(found)
    zeros = zeros[np.abs(zeros) < INFINITE * max(1.0, fastest)]
    return np.asarray(zeros[np.abs(zeros[:, None] - poles).min(axis=1) > _CANCELLED * fastest], dtype=complex)
