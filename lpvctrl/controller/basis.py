"""The stable filters φ_i from which the controller's factors are built."""

import inspect
from abc import ABC, abstractmethod
from functools import cached_property
from typing import final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import SAME, Complex, Immutable, finite_array, sample_time, whole_number
from lpvctrl.errors import DataError

#: The highest order of a built-in basis.
MAX_ORDER = 500

#: A pole whose imaginary part is under this share of it is real but for rounding.
_REAL = 1e-12


class Basis(ABC):
    """A bank of stable filters φ_1…φ_n; φ_0 = 1 is always added.

    A subclass writes `realization`. The order, the time base and the response all derive from it, so the
    filter that is optimised is the filter that runs. `check_basis` tests a subclass.
    """

    @abstractmethod
    def realization(self) -> ct.StateSpace:
        """A stable system with one input whose outputs are φ_1…φ_n."""

    def matrices(self) -> lti.Matrices:
        """Internal: the validated matrices of `realization`."""
        name = f"{type(self).__name__}.realization()"
        system = self.realization()
        if not isinstance(system, ct.StateSpace):
            raise DataError(f"{name} must return a control.StateSpace; got {type(system).__name__}.")
        if system.ninputs != 1 and system.nstates + system.noutputs:
            raise DataError(f"{name} must have one input; got {system.ninputs}. Stack the filters as outputs.")
        model = lti.matrices(system, name, siso=False)
        if not model.is_stable:
            worst = model.poles[np.argmax(lti.s_plane(model.poles, model.dt).real)]
            raise _unstable(name, worst, model.dt)
        return lti.Matrices(model.a, model.b.reshape(-1, 1), model.c, model.d.reshape(-1, 1), model.dt)

    # Cached rather than read-only properties, so that a subclass may keep its own `order` and `dt`.
    @cached_property
    def order(self) -> int:
        """The number n of filters besides φ_0."""
        return len(self.matrices().c)

    @cached_property
    def dt(self) -> float:
        """The sample time in seconds, 0 for continuous time."""
        return self.matrices().dt

    def response(self, omega: ArrayLike) -> Complex:
        """φ_0…φ_n at the frequencies `omega` in rad/s, shape ``(order + 1, n_omega)``."""
        model = self.matrices()
        return with_constant(model, lti.contour(finite_array(omega, "omega").reshape(-1), model.dt))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order}, dt={self.dt:g})"


def with_constant(bank: lti.Matrices, x: Complex) -> Complex:
    """The response of a bank of filters at the complex points `x`, below a first row of ones."""
    return np.vstack([np.ones((1, len(x))), bank(x)])


def _unstable(name: str, pole: complex, dt: float) -> DataError:
    region = (
        "inside the unit circle (for a corner at ω rad/s, exp(−ω·dt))"
        if dt
        else "at a negative real part (they are locations: −20, not 20)"
    )
    shown = f"{pole.real:g}" if pole.imag == 0 else f"{pole:g}"
    return DataError(f"{name} is unstable: it has the pole {shown}. Place basis poles {region}.")


@final
class MatrixBasis(Immutable, Basis):
    """A basis known only by its matrices, as after loading or discretising."""

    def __init__(self, model: lti.Matrices) -> None:
        self._model = model

    def realization(self) -> ct.StateSpace:
        return self._model.to_control()


class _Orthonormal(Immutable, Basis):
    """A Takenaka–Malmquist basis: the states of a cascade of balanced all-pass sections."""

    @abstractmethod
    def __init__(self, poles: ArrayLike, dt: float) -> None:
        self.dt = sample_time(dt)
        self.poles: Complex = finite_array(poles, "The basis poles", complex).reshape(-1)
        self.order = _order(len(self.poles))
        for pole in self.poles:
            if (abs(pole) >= 1) if self.dt else (pole.real >= 0):
                raise _unstable(type(self).__name__, pole, self.dt)

    def matrices(self) -> lti.Matrices:
        # A python-control system cannot have one input and nothing else.
        if not self.order:
            return lti.Matrices(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((0, 0)), np.zeros((0, 1)), self.dt)
        return super().matrices()

    def realization(self) -> ct.StateSpace:
        if not self.order:
            return ct.StateSpace([], [], [], np.zeros((0, 0)), self.dt)
        chain = lti.Matrices.gain(1.0, self.dt)
        for pole in self.poles[self.poles.imag >= 0]:
            chain = chain.then(_all_pass(pole, self.dt))
        outputs = np.eye(self.order)
        return lti.Matrices(chain.a, chain.b, outputs, np.zeros((self.order, 1)), self.dt).to_control()

    def __repr__(self) -> str:
        names = [name for name in inspect.signature(type(self)).parameters if hasattr(self, name)]
        shown = (f"{name}={np.real_if_close(getattr(self, name)).tolist()}" for name in names)
        return f"{type(self).__name__}({', '.join(shown)})"


def _all_pass(pole: complex, dt: float) -> lti.Matrices:
    """An all-pass section for a real pole or a conjugate pair, with the identity as its Gramians."""
    size = abs(pole)
    if dt and pole.imag == 0:
        root = np.sqrt(1 - size**2)
        packed = [[pole.real, root], [root, -pole.real]]
    elif dt:
        b = 2 * pole.real / (1 + size**2)
        c = -(size**2)
        rb = np.sqrt(1 - b**2)
        rc = np.sqrt(1 - c**2)
        packed = [[b, c * rb, rb * rc], [rb, -b * c, -b * rc], [0.0, rc, -c]]
    elif pole.imag == 0:
        root = np.sqrt(2 * size)
        packed = [[pole.real, root], [-root, 1.0]]
    else:
        root = np.sqrt(-4 * pole.real)
        packed = [[2 * pole.real, -size, root], [size, 0.0, 0.0], [-root, 0.0, 1.0]]
    m = np.array(packed, dtype=float)
    return lti.Matrices(m[:-1, :-1], m[:-1, -1:], m[-1:, :-1], m[-1:, -1:], dt)


def _order(order: int) -> int:
    if whole_number(order, "order") > MAX_ORDER:
        raise DataError(f"A basis of order {order} is past the limit of {MAX_ORDER}. Use a lower order.")
    return int(order)


def _one_pole(pole: complex) -> complex:
    value = finite_array(pole, "pole", complex)
    if value.size != 1:
        raise DataError(f"pole must be one number; got {value.size}. For several, use GeneralizedBasis.")
    return complex(value.item())


@final
class PulseBasis(_Orthonormal):
    """The delays φ_i = z⁻ⁱ, for discrete time.

    Parameters
    ----------
    order : int
        The number of delays.
    dt : float
        Sample time in seconds.
    """

    def __init__(self, order: int, *, dt: float) -> None:
        if _order(order) and sample_time(dt) == 0:
            raise DataError("PulseBasis needs discrete time (dt > 0). In continuous time use LaguerreBasis.")
        super().__init__(np.zeros(order), dt)


@final
class LaguerreBasis(_Orthonormal):
    """Orthonormal filters that repeat one real pole.

    Parameters
    ----------
    order : int
        The number of filters.
    pole : float
        Its location: inside (−1, 1) in discrete time, negative (rad/s) in continuous time.
    dt : float
        Sample time in seconds, 0 for continuous time.
    """

    def __init__(self, order: int, pole: float, *, dt: float) -> None:
        if _one_pole(pole).imag:
            raise DataError(f"LaguerreBasis needs a real pole; got {pole}. For a complex one use KautzBasis.")
        self.pole = _one_pole(pole).real
        super().__init__(np.full(_order(order), self.pole), dt)


@final
class KautzBasis(_Orthonormal):
    """Orthonormal filters that repeat one complex pair of poles.

    Parameters
    ----------
    order : int
        The number of filters, which is even: two for each pair.
    pole : complex
        The location of either pole of the pair.
    dt : float
        Sample time in seconds, 0 for continuous time.
    """

    def __init__(self, order: int, pole: complex, *, dt: float) -> None:
        if _order(order) % 2:
            raise DataError(
                f"KautzBasis has two filters for each pair of poles, so its order must be even; got {order}. "
                "To add a real pole, use GeneralizedBasis."
            )
        self.pole = _one_pole(pole)
        super().__init__([self.pole, self.pole.conjugate()] * (order // 2), dt)


@final
class GeneralizedBasis(_Orthonormal):
    """Orthonormal (Takenaka–Malmquist) filters with any stable poles.

    Parameters
    ----------
    poles : array_like
        Pole locations. A complex pole whose conjugate is not listed gets it added.
    dt : float
        Sample time in seconds, 0 for continuous time.
    """

    def __init__(self, poles: ArrayLike, *, dt: float) -> None:
        paired: list[complex] = []
        awaited: list[complex] = []
        for pole in finite_array(poles, "The basis poles", complex).reshape(-1):
            partner = [other for other in awaited if abs(other - pole) <= SAME * abs(pole)]
            if partner:
                awaited.remove(partner[0])
            elif abs(pole.imag) > _REAL * abs(pole):
                paired += [pole, pole.conjugate()]
                awaited.append(pole.conjugate())
            else:
                paired.append(pole.real)
        super().__init__(paired, dt)
