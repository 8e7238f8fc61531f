"""The one state-space realisation that defines a controller while p varies."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import Matrices


@final
class Coefficients(NamedTuple):
    """w and v at one point as matrices that multiply the taps, and the inverse of the direct term of v.

    That inverse is None for a basis without feedthrough, where it is I.
    """

    w: Real
    v: Real
    inverse: Real | None


@final
@dataclass(frozen=True, eq=False)
class Realization:
    """The fixed wiring round the scheduled coefficients w(p) and v(p).

    Each matrix maps the signals s = (x, e, q, n) to others. Here x is the state, e the error, q the output of
    the inverted denominator and n that of the numerator. With x⁺ the next state, or its rate::

        n = w · numerator_taps s
        v · denominator_taps s = drive s        (which is solved for q)
        u = output s
        x⁺ = update s

    A single loop and a matrix differ only in this wiring; see `wire`.
    """

    numerator_taps: Real
    denominator_taps: Real
    drive: Real
    output: Real
    update: Real
    dt: float

    @classmethod
    def wire(
        cls,
        fronts: list[Matrices],
        numerator: Matrices,
        denominator: Matrices,
        tail: Matrices,
        shape: tuple[int, int],
        denominator_first: bool = False,
    ) -> "Realization":
        """Connect F_N, the two banks with φ_0, and F_D⁻¹ with the integrators. States come in signal order.

        The `fronts` are F_N for each error, with any integrators that only this error passes.
        The numerator and the inverted denominator of a single loop commute, and the numerator runs first. In
        a matrix the denominator must, and then equal banks share their states. The tail runs last, where a
        change of p does not bump u, unless the inputs outnumber the errors: a copy for each input would then
        hold integrators that no error can reach. With `denominator_first` a single loop is wired as a matrix is.
        """
        inputs, errors = shape
        single = shape == (1, 1) and not denominator_first
        shared = not single and all(np.array_equal(getattr(numerator, m), getattr(denominator, m)) for m in "abcd")
        order = sum(len(front.a) for front in fronts)
        order += errors * (len(denominator.a) + (0 if shared else len(numerator.a)))
        order += min(shape) * len(tail.a)
        x, e, q, n = np.split(np.eye(order + 2 * errors + inputs), np.cumsum([order, errors, errors]))
        update = np.zeros_like(x)
        used = 0

        def through(part: Matrices, signal: Real) -> Real:
            nonlocal used
            copies = part.repeated(len(signal))
            own = slice(used, used + len(copies.a))
            used = own.stop
            update[own] = copies.a @ x[own] + copies.b @ signal
            return copies.c @ x[own] + copies.d @ signal

        filtered = np.vstack([through(front, error[None]) for front, error in zip(fronts, e, strict=True)])
        if single:
            above = through(numerator, filtered)
            below = through(denominator, q)
            return cls(above, below, n, through(tail, q), update, tail.dt)
        drive = through(tail, filtered) if inputs > errors else filtered
        below = through(denominator, q)
        above = below if shared else through(numerator, q)
        return cls(above, below, drive, n if inputs > errors else through(tail, n), update, tail.dt)

    @cached_property
    def columns(self) -> tuple[slice, slice, slice, slice]:
        """Where x, e, q and n lie among the signals."""
        ends = np.cumsum([len(self.update), len(self.drive), len(self.drive), len(self.output)]).tolist()
        return slice(0, ends[0]), slice(*ends[:2]), slice(*ends[1:3]), slice(*ends[2:])

    @cached_property
    def numerator_first(self) -> bool:
        """Whether n drives the denominator, rather than q the numerator."""
        return bool(self.drive[:, self.columns[3]].any())

    @cached_property
    def _has_feedthrough(self) -> bool:
        return int(np.count_nonzero(self.denominator_taps[:, self.columns[2]])) > len(self.drive)

    def direct_term(self, v: Real) -> Real:
        """The direct term of Σ v_i φ_i, for `v` of shape ``(n_y, n_y, order + 1)``."""
        return v.reshape(len(self.drive), -1) @ self.denominator_taps[:, self.columns[2]]

    def coefficients(self, w: Real, v: Real) -> Coefficients:
        """Prepare frozen coefficients for `close`. A denominator that is not causal raises `LinAlgError`."""
        inverse = np.linalg.inv(self.direct_term(v)).astype(float) if self._has_feedthrough else None
        return Coefficients(w.reshape(len(self.output), -1), v.reshape(len(self.drive), -1), inverse)

    def close(self, at: Coefficients, signals: Real, added: tuple[Real, Real] | None = None) -> Real:
        """Fill in q and n, which must be zero in `signals`; `added` is added to the sums over w and v.

        `signals` is one vector of values, or a matrix whose rows express the signals in other variables.
        """
        _, _, q, n = self.columns
        # This runs at every sample, and on small arrays `dot` takes half the time of `@`.
        for stage in (n, q) if self.numerator_first else (q, n):
            if stage is n:
                total = at.w.dot(self.numerator_taps.dot(signals))
                signals[n] = total + added[0] if added else total
            else:
                rest = self.drive.dot(signals) - at.v.dot(self.denominator_taps.dot(signals))
                rest = rest - added[1] if added else rest
                signals[q] = rest if at.inverse is None else at.inverse.dot(rest)
        return signals

    def step(self, at: Coefficients, x: Real, e: Real) -> tuple[Real, Real]:
        """The next state, or its rate, and u."""
        signals = self.close(at, np.concatenate([x, e, np.zeros(len(self.drive) + len(self.output))]))
        return self.update.dot(signals), self.output.dot(signals)

    def frozen(self, w: Real, v: Real) -> Matrices:
        """The system from e to u for fixed coefficients."""
        x, e, _, n = self.columns
        signals = self.close(self.coefficients(w, v), np.eye(n.stop, e.stop))
        update = self.update @ signals
        output = self.output @ signals
        return Matrices(update[:, x], update[:, e], output[:, x], output[:, e], self.dt)
