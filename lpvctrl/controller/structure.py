"""The fixed, linear parts of a controller, as matrices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.basis import with_constant
from lpvctrl.controller.realization import Realization
from lpvctrl.errors import DataError

#: A value of a monic factor that is zero but for rounding.
_NEGLIGIBLE = 1e-12


@final
@dataclass(frozen=True, eq=False)
class Structure:
    """Everything in a controller but its coefficients.

    All parts are scalar. `shape` is (n_u, n_y), and `realization` says in which order the signal passes them.
    Every error passes the `integrators`. If some pass more, `further_integrators` has that number for each error.
    """

    numerator: Matrices
    denominator: Matrices
    fixed_numerator: Matrices
    fixed_denominator: Matrices
    integrators: int
    shape: tuple[int, int] = (1, 1)
    further_integrators: tuple[int, ...] = ()
    denominator_first: bool = False

    @property
    def dt(self) -> float:
        """The sample time."""
        return self.numerator.dt

    @property
    def corner(self) -> float:
        """The a of a continuous integrator's factor s/(s + a): the slowest basis pole, else 1 rad/s."""
        poles = np.concatenate([self.numerator.poles, self.denominator.poles])
        return float(np.abs(poles).min()) if poles.size else 1.0

    @cached_property
    def difference(self) -> Matrices:
        """One integrator's factor of D_K: 1 − z⁻¹, or s/(s + corner)."""
        one = np.ones((1, 1))
        if self.dt:
            return Matrices(0 * one, one, -one, one, self.dt)
        return Matrices(-self.corner * one, one, -self.corner * one, one, 0.0)

    @cached_property
    def further_difference(self) -> Matrices:
        """A further integrator's factor of its row of D_K: s/(s + corner), or that under Tustin's rule.

        It is about 1 above the slowest basis pole, as the rows without an integrator are.
        """
        if not self.dt:
            return self.difference
        poles = np.concatenate([self.numerator.poles, self.denominator.poles])
        corner = min(np.abs((poles - 1) / (poles + 1)), default=1.0)
        gain = np.full((1, 1), 1 / (1 + corner))
        pole = (1 - corner) * gain
        return Matrices(pole, np.ones((1, 1)), gain * (pole - 1), gain, self.dt)

    def row_factors(self, x: Complex) -> Complex:
        """What the further integrators multiply each row of [N_K; D_K] by, shape ``(n_u + n_y, len(x))``."""
        counts = np.array([0] * self.shape[0] + list(self.further_integrators or [0] * self.shape[1]))
        return np.asarray(self.further_difference(x) ** counts[:, None])

    def with_further_integrators(self, factors: Complex, x: Complex) -> Complex:
        """`factors` of shape ``(n_u + n_y, n_y, n, len(x))`` from the `regressors`, times the `row_factors`."""
        return factors * self.row_factors(x)[:, None, None] if self.further_integrators else factors

    @property
    def tail(self) -> Matrices:
        """F_D⁻¹ followed by the integrators."""
        chain = self.fixed_denominator.inverse()
        for _ in range(self.integrators):
            chain = chain.then(self.difference.inverse())
        return chain

    @cached_property
    def poles(self) -> Complex:
        """The poles of N_K and D_K."""
        parts = (self.numerator, self.denominator, self.fixed_numerator, self.fixed_denominator)
        return np.concatenate([part.poles for part in parts])

    def regressors(self, x: Complex) -> tuple[Complex, Complex]:
        """F_N φ_i and F_D φ_i, integrators included, at the complex points `x`; one row for each i."""
        fixed = self.fixed_denominator(x)
        bank = with_constant(self.numerator, x)
        if self.integrators:
            fixed = fixed * self.difference(x) ** self.integrators
        other = bank if self.denominator is self.numerator else with_constant(self.denominator, x)
        return self.fixed_numerator(x) * bank, fixed * other

    @property
    def is_single_loop(self) -> bool:
        """Whether there is one error and one input, so that signals are numbers and tables have no matrix axes."""
        return self.shape == (1, 1)

    def split(self, values: Real) -> tuple[Real, Real]:
        """w and v, each of shape ``(n, rows, n_y, order + 1)``, from rows that hold the entries of both."""
        inputs, errors = self.shape
        count = inputs * errors * (len(self.numerator.c) + 1)
        w = values[:, :count].reshape(len(values), inputs, errors, -1)
        v = values[:, count:].reshape(len(values), errors, errors, -1)
        return w, v

    @cached_property
    def realization(self) -> Realization:
        """The parts wired together."""
        banks = with_input(self.numerator), with_input(self.denominator)
        fronts = [self.fixed_numerator] * self.shape[1]
        for error, count in enumerate(self.further_integrators):
            for _ in range(count):
                fronts[error] = fronts[error].then(self._further_integrator)
        return Realization.wire(fronts, *banks, self.tail, self.shape, self.denominator_first)

    @property
    def _further_integrator(self) -> Matrices:
        """The inverse of `further_difference`, with its pole free of rounding."""
        return replace(self.further_difference.inverse(), a=np.full((1, 1), float(bool(self.dt))))

    def frozen(self, w: Real, v: Real) -> Matrices:
        """The controller for fixed coefficients w_0…w_n and v_0…v_n, which are the last axis."""
        if abs(np.linalg.det(self.realization.direct_term(v))) < _NEGLIGIBLE:
            raise DataError("D_K has no direct term at this operating point, so the controller is not causal.")
        return self.realization.frozen(w, v)


def combined(bank: Matrices, coefficients: Real) -> Matrices:
    """The filter Σ c_i φ_i for the coefficients c_0…c_n, of shape ``(n + 1,)`` or ``(rows, columns, n + 1)``."""
    table = coefficients if coefficients.ndim == 3 else coefficients[None, None]
    banks = with_input(bank).repeated(table.shape[1])
    rows = table.reshape(len(table), -1)
    return Matrices(banks.a, banks.b, rows @ banks.c, rows @ banks.d, bank.dt)


def with_input(bank: Matrices) -> Matrices:
    """`bank` with φ_0 = 1 as its first output."""
    c = np.vstack([np.zeros((1, len(bank.a))), bank.c])
    return Matrices(bank.a, bank.b, c, np.vstack([np.ones((1, 1)), bank.d]), bank.dt)
