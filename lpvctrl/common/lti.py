"""Linear systems as plain matrices: conversion from python-control and fast evaluation.

python-control drops cancelled poles when slycot is installed and evaluates one frequency at a time when
it is not. These functions do neither, so results are the same on every machine.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import control as ct
import numpy as np
import scipy.linalg
import scipy.signal

from lpvctrl.common.checks import TINIEST, Complex, Real, finite_array, format_point, same_timebase, sample_time
from lpvctrl.common.digits import warn_of_lost_digits
from lpvctrl.common.minimal import Entries, minimal_states
from lpvctrl.common.scaling import norms
from lpvctrl.errors import DataError

#: Rounding can move a pole off the stability boundary. So a discrete pole is stable only if it lies this far
#: inside the unit circle, and a continuous one if it lies left of the axis by this share of the fastest pole.
_INSIDE = 1e-12
_LEFT = 1e-14

#: The determinant of I + GK at infinity below which no input satisfies both plant and controller.
_SINGULAR = 1e-12


def contour(omega: Real, dt: float, shift: float | Real = 0.0) -> Complex:
    """The points s = jω − shift, or z = exp(s·dt) in discrete time."""
    s = 1j * omega - shift
    return np.asarray(np.exp(s * dt) if dt else s, dtype=np.complex128)


def s_plane(roots: Complex, dt: float) -> Complex:
    """Poles or zeros in rad/s; a negative real part means stable in both time bases."""
    values = np.log(np.where(roots == 0, TINIEST, roots).astype(complex)) / dt if dt else roots
    return np.asarray(values, dtype=np.complex128)


def balance(a: Real) -> tuple[Real, Real]:
    """A similar matrix with rows and columns of like size, and the scale of each state."""
    balanced, _, _, scale, _ = scipy.linalg.lapack.dgebal(a, scale=1, permute=0)
    return balanced, scale


@final
@dataclass(frozen=True, eq=False)
class Matrices:
    """A state-space system: shapes ``(n, n)``, ``(n, m)``, ``(q, n)`` and ``(q, m)``."""

    a: Real
    b: Real
    c: Real
    d: Real
    dt: float

    @classmethod
    def gain(cls, value: float | Real, dt: float) -> "Matrices":
        """A system without states, from a number or a matrix."""
        d = np.array(value, dtype=float, ndmin=2)
        return cls(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d, dt)

    @property
    def poles(self) -> Complex:
        """Eigenvalues of the state matrix."""
        return np.linalg.eigvals(self.a).astype(complex)

    @property
    def is_stable(self) -> bool:
        """Whether every pole lies inside the stable region by more than rounding."""
        poles = self.poles
        if self.dt:
            return bool(np.all(np.abs(poles) < 1 - _INSIDE))
        return bool(np.all(poles.real < -_LEFT * np.abs(poles).max(initial=0.0)))

    def visibility(self, pole: complex) -> float:
        """How well the outputs see the mode at this `pole`, from 0 to 1, by Hautus' test on the rank."""
        outputs = self.c * (np.linalg.norm(self.a) or 1.0) / norms(self.c, axis=1)
        gains = scipy.linalg.svdvals(np.vstack([pole * np.eye(len(self.a)) - self.a, outputs]))
        return float(gains[-1] / (gains[0] + TINIEST))

    def __call__(self, x: Complex) -> Complex:
        """The response at the complex points `x` of a system with one input, shape ``(q, len(x))``."""
        return self.response(x).reshape(len(self.d), len(x))

    @cached_property
    def _triangular(self) -> tuple[Complex, Complex, Complex]:
        """a, b and c in the states of a complex Schur form."""
        balanced, scale = balance(self.a)
        upper, unitary = scipy.linalg.schur(balanced, output="complex")
        return upper, unitary.conj().T @ (self.b / scale[:, None]), (self.c * scale) @ unitary

    def response(self, x: Complex) -> Complex:
        """The response at the complex points `x`, shape ``(q, m, len(x))``."""
        order = len(self.a)
        outputs, inputs = self.d.shape
        if order == 0:
            return np.repeat(self.d[..., None], len(x), axis=2).astype(np.complex128)
        upper, drive, sense = self._triangular
        states = np.empty((order, inputs * len(x)), dtype=complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            for i in reversed(range(order)):
                later = (upper[i, i + 1 :] @ states[i + 1 :]).reshape(inputs, len(x))
                states[i] = ((drive[i, :, None] + later) / (x - upper[i, i])).ravel()
            values = (sense @ states).reshape(outputs, inputs, len(x))
            return np.asarray(values + self.d[..., None], dtype=np.complex128)

    def then(self, other: "Matrices") -> "Matrices":
        """This system followed by `other`."""
        a = np.block([[self.a, np.zeros((len(self.a), len(other.a)))], [other.b @ self.c, other.a]])
        b = np.vstack([self.b, other.b @ self.d])
        return Matrices(a, b, np.hstack([other.d @ self.c, other.c]), other.d @ self.d, self.dt)

    def inverse(self) -> "Matrices":
        """The inverse of a square, biproper system."""
        d = np.linalg.inv(self.d).astype(float)
        return Matrices(self.a - self.b @ d @ self.c, self.b @ d, -d @ self.c, d, self.dt)

    @classmethod
    def of_ratio(cls, numerator: Real, denominator: Real, dt: float, name: str) -> "Matrices":
        """The companion form of a proper ratio of polynomials whose `denominator` is monic."""
        return cls(*_companion(numerator, denominator, name), dt)

    def repeated(self, count: int) -> "Matrices":
        """`count` copies side by side, each with its own states, inputs and outputs."""
        a, b, c, d = (np.kron(np.eye(count), part).astype(float) for part in (self.a, self.b, self.c, self.d))
        return Matrices(a, b, c, d, self.dt)

    def transposed(self) -> "Matrices":
        """The dual system, whose response is the transpose."""
        return Matrices(self.a.T, self.c.T, self.b.T, self.d.T, self.dt)

    def last(self, outputs: int, inputs: int) -> "Matrices":
        """The part between so many of the last outputs and inputs, with every state kept."""
        return Matrices(self.a, self.b[:, -inputs:], self.c[-outputs:], self.d[-outputs:, -inputs:], self.dt)

    def scaled(self, outputs: Real, inputs: Real) -> "Matrices":
        """The response times the column `outputs` and the row `inputs`, entry by entry."""
        return Matrices(self.a, self.b * inputs, self.c * outputs, self.d * outputs * inputs, self.dt)

    def balanced(self) -> "Matrices":
        """The same system with its states scaled by `balance`."""
        if not len(self.a):
            return self
        a, scale = balance(self.a)
        return Matrices(a, self.b / scale[:, None], self.c * scale, self.d, self.dt)

    def to_control(self) -> ct.StateSpace:
        """The same system in python-control, with every state kept."""
        return ct.StateSpace(self.a, self.b, self.c, self.d, self.dt, remove_useless_states=False)


def timebase(system: Any, name: str, default: float | None = None) -> float:
    """The sample time of a python-control system; `default` serves one that leaves it open (dt=None)."""
    if system.dt is None and default is not None:
        return default
    return sample_time(system.dt, f"The dt of {name}")


def require_frd_timebase(system: ct.FrequencyResponseData, name: str, dt: float, other_name: str) -> None:
    """Refuse an FRD with another sample time than `dt`. Arithmetic on an FRD resets its own to 0, so 0 passes."""
    if system.dt and system.dt is not True:
        same_timebase(system.dt, name, dt, other_name)


def is_model(system: Any) -> bool:
    """Whether `system` is a parametric python-control system."""
    return isinstance(system, ct.StateSpace | ct.TransferFunction)


def require_siso(system: Any, name: str) -> None:
    """Refuse a python-control system with several inputs or outputs."""
    if not system.issiso():
        raise DataError(
            f"{name} has {system.ninputs} input(s) and {system.noutputs} output(s), but must be SISO. "
            "Select one entry, as in system[0, 0]."
        )


def require_well_posed(plant: Matrices, controller: Matrices, point: Real) -> None:
    """Refuse a loop whose direct terms leave its signals undetermined."""
    if abs(np.linalg.det(np.eye(len(plant.d)) + plant.d @ controller.d)) < _SINGULAR:
        raise DataError(
            f"The loop is not well posed at {format_point(point)}: I + GK is singular at infinity. Give the plant "
            "the delay or roll-off that it has on the machine."
        )


def polynomials(system: ct.TransferFunction, name: str) -> tuple[Real, Real]:
    """Numerator and monic denominator of a SISO transfer function, highest power first.

    It warns of a discrete one whose coefficients have lost their digits.
    """
    require_siso(system, name)
    return entries(system, name)[0][0]


def entries(system: ct.TransferFunction, name: str) -> Entries:
    """The `polynomials` of each entry of a transfer function, row by row."""

    def entry(i: int, j: int) -> tuple[Real, Real]:
        own = name if system.issiso() else f"entry [{i}, {j}] of {name}"
        num = np.trim_zeros(finite_array(system.num[i][j], f"The numerator of {own}"), "f")
        den = np.trim_zeros(finite_array(system.den[i][j], f"The denominator of {own}"), "f")
        num = (num if num.size else np.zeros(1)) / den[0]
        den = den / den[0]
        if system.dt:
            warn_of_lost_digits(num, den, system.dt, own)
        return num, den

    return [[entry(i, j) for j in range(system.ninputs)] for i in range(system.noutputs)]


def matrices(system: Any, name: str, dt: float | None = None, *, siso: bool = True) -> Matrices:
    """Convert a proper python-control system, a number or, unless `siso`, a constant matrix.

    Nothing is cancelled, except in a matrix of transfer functions: its realisation is minimal, so a pole that
    entries share is not duplicated. With `dt` given, the system must have that time base; a static gain fits any.
    """
    if dt is not None and isinstance(system, int | float | np.number):
        return Matrices.gain(float(finite_array(system, name)), dt)
    if dt is not None and isinstance(system, np.ndarray) and system.ndim == 2 and (system.size == 1 or not siso):
        return Matrices.gain(finite_array(system, name), dt)
    if not is_model(system):
        raise DataError(
            f"{name} must be a python-control StateSpace or TransferFunction; got {type(system).__name__}."
        )
    if siso:
        require_siso(system, name)
    if isinstance(system, ct.TransferFunction):
        a, b, c, d = _realised(entries(system, name), name, dt if system.dt is None else system.dt)
    else:
        a, b, c, d = (finite_array(m, name) for m in (system.A, system.B, system.C, system.D))
    own = dt if dt is not None and len(a) == 0 else timebase(system, name, dt)
    if dt is not None:
        same_timebase(own, name, dt, "the rest of the loop")
    return Matrices(a, b, c, d, own)


def _realised(rows: Entries, name: str, dt: float | None) -> tuple[Real, Real, Real, Real]:
    parts = [_companion(num, den, name) for row in rows for num, den in row]
    if len(parts) == 1:
        return parts[0]
    outputs = len(rows)
    inputs = len(rows[0])
    # Each entry has states of its own. It reads the input of its column, and adds to the output of its row.
    a, b, c, d = (scipy.linalg.block_diag(*blocks) for blocks in zip(*parts, strict=True))
    b = b @ np.tile(np.eye(inputs), (outputs, 1))
    c = np.repeat(np.eye(outputs), inputs, axis=1) @ c
    d = np.diag(d).reshape(outputs, inputs)
    minimal = minimal_states(rows, dt or 0.0)
    if minimal is not None and len(minimal.a) < len(a):
        a, b, c = minimal
    return a, b, c, d


def _companion(num: Real, den: Real, name: str) -> tuple[Real, Real, Real, Real]:
    order = len(den) - 1
    if len(num) > len(den):
        raise DataError(f"{name} is improper (more zeros than poles). Add a roll-off pole.")
    num = np.concatenate([np.zeros(len(den) - len(num)), num])
    a = np.eye(order, k=-1)
    a[:1] = -den[1:]
    return a, np.eye(order, 1), (num[1:] - num[0] * den[1:])[None], num[:1, None]


def sampled(model: Matrices, dt: float, method: str = "zoh") -> Matrices:
    """A continuous system at the sample time `dt`, in the same states. `method` is as for `control.c2d`."""
    if not len(model.a):
        return Matrices.gain(model.d, dt)
    # The entries of a companion form span dozens of decades, and the small ones would drown.
    a, scale = balance(model.a)
    b = model.b / scale[:, None]
    c = model.c * scale
    # Dividing by a power of 2 brings b to a size of about 1 without any rounding.
    size = 2.0 ** np.frexp(np.abs(b).max())[1]
    try:
        a, b, c, d, _ = scipy.signal.cont2discrete((a, b / size, c * size, model.d), dt, method)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise DataError(
            f"The method {method!r} cannot sample this system at dt = {dt:g} s ({error}). Use 'zoh', or another "
            "that control.c2d knows; 'matched' is for transfer functions."
        ) from None
    return Matrices(a * scale[:, None] / scale, b * size * scale[:, None], c / size / scale, d, dt)


def respond_matrix(system: Any, omega: Real, name: str) -> Complex:
    """The frequency response of a model in its own time base, shape ``(q, m, len(omega))``. It may be improper."""
    dt = timebase(system, name, 0.0)
    x = contour(omega, dt)
    if not isinstance(system, ct.TransferFunction):
        return matrices(system, name, dt, siso=False).response(x)
    rows = entries(system, name)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([[np.polyval(num, x) / np.polyval(den, x) for num, den in row] for row in rows])
