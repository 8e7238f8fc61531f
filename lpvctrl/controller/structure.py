"""The fixed, linear parts of a controller, as matrices."""

from dataclasses import dataclass

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.basis import with_constant
from lpvctrl.errors import DataError


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything in a controller but its coefficients.

    The signal runs e → F_N → Σ w_i φ_i → (1 + Σ v_i φ_i)⁻¹ → F_D⁻¹ → integrators → u.
    """

    numerator: Matrices
    denominator: Matrices
    fixed_numerator: Matrices
    fixed_denominator: Matrices
    integrators: int
    shape: tuple[int, int] = (1, 1)

    @property
    def dt(self) -> float:
        """The sample time."""
        return self.numerator.dt

    @property
    def corner(self) -> float:
        """The a of a continuous integrator's factor s/(s + a): the slowest basis pole, else 1 rad/s."""
        poles = np.concatenate([self.numerator.poles, self.denominator.poles])
        return float(np.abs(poles).min()) if poles.size else 1.0

    @property
    def difference(self) -> Matrices:
        """One integrator's factor of D_K: 1 − z⁻¹, or s/(s + corner)."""
        one = np.ones((1, 1))
        if self.dt:
            return Matrices(0 * one, one, -one, one, self.dt)
        return Matrices(-self.corner * one, one, -self.corner * one, one, 0.0)

    @property
    def tail(self) -> Matrices:
        """F_D⁻¹ followed by the integrators."""
        chain = self.fixed_denominator.inverse()
        for _ in range(self.integrators):
            chain = chain.then(self.difference.inverse())
        return chain

    @property
    def poles(self) -> Complex:
        """The poles of N_K and D_K."""
        parts = (self.numerator, self.denominator, self.fixed_numerator, self.fixed_denominator)
        return np.concatenate([part.poles for part in parts])

    def regressors(self, x: Complex) -> tuple[Complex, Complex]:
        """F_N φ_i and F_D φ_i, integrators included, at the complex points `x`; one row for each i."""
        fixed = self.fixed_denominator(x) * self.difference(x) ** self.integrators
        return self.fixed_numerator(x) * with_constant(self.numerator, x), fixed * with_constant(
            self.denominator, x
        )

    def frozen(self, w: Real, v: Real) -> Matrices:
        """The controller for fixed coefficients w_0…w_n and v_0…v_n, which are the last axis."""
        if self.shape != (1, 1):
            inputs, errors = self.shape
            inner = combined(self.denominator, v).inverse().then(combined(self.numerator, w))
            front = self.fixed_numerator.repeated(errors)
            if inputs > errors:
                return front.then(self.tail.repeated(errors)).then(inner)
            return front.then(inner).then(self.tail.repeated(inputs))
        denominator = combined(self.denominator, v)
        if abs(denominator.d.item()) < 1e-12:
            raise DataError("D_K has no direct term at this operating point, so the controller is not causal.")
        chain = self.fixed_numerator.then(combined(self.numerator, w))
        return chain.then(denominator.inverse()).then(self.tail)


def combined(bank: Matrices, coefficients: Real) -> Matrices:
    """The filter Σ c_i φ_i for the coefficients c_0…c_n, of shape ``(n + 1,)`` or ``(rows, columns, n + 1)``."""
    table = coefficients if coefficients.ndim == 3 else coefficients[None, None]
    banks, rows = with_input(bank).repeated(table.shape[1]), table.reshape(len(table), -1)
    return Matrices(banks.a, banks.b, rows @ banks.c, rows @ banks.d, bank.dt)


def with_input(bank: Matrices) -> Matrices:
    """`bank` with φ_0 = 1 as its first output."""
    c = np.vstack([np.zeros((1, len(bank.a))), bank.c])
    return Matrices(bank.a, bank.b, c, np.vstack([np.ones((1, 1)), bank.d]), bank.dt)
