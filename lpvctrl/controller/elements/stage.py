"""One element at its place in a controller: its response, and the filter that runs it.

In discrete time s stands for (z − 1)/(dt (α z + 1 − α)). That is Tustin's rule for α = ½, and the backward
difference for α = 1. Each frequency ω among the parameters is first moved to (2/dt) tan(ω dt/2), so that Tustin's
rule puts it back at ω.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.controller.elements.element import Element, Polynomial, Summands

#: Gives an intermediate value a name. That matters only where the arithmetic is written out as C.
Let = Callable[[str, Any], Any]

#: In continuous time an integrator's factor of D_K is s/(s + CORNER). The corner cancels in K.
CORNER = 1.0

#: The imaginary step h of the derivative Im f(x + jh)/h, which subtracts nothing and so loses no digits.
COMPLEX_STEP = 1e-40


def unnamed(name: str, value: Any) -> Any:
    """The `Let` for numbers."""
    return value


@final
class Gains(NamedTuple):
    """What multiplies the signals of a stage at one operating point; see `Stage.filter`."""

    integral: Any
    rate: Any
    ahead: Any
    scale: Any
    feedback: Sequence[Any]
    mix: Sequence[Any]

    def changed(self, change: Callable[[Any], Any]) -> "Gains":
        """These gains, each passed through `change` in turn."""
        integral, rate, ahead, scale = map(change, self[:4])
        return Gains(integral, rate, ahead, scale, list(map(change, self.feedback)), list(map(change, self.mix)))


@final
@dataclass(frozen=True, eq=False)
class Stage:
    """An `element` under its unique `label`, whose parameters are the controller's from `first` on.

    The methods take the `values` of all the controller's parameters, along the first axis. Any further axes
    broadcast against those of the complex frequencies `x`, which are values of s or z.
    """

    element: Element
    label: str
    first: int
    dt: float

    @property
    def columns(self) -> range:
        """The places of its parameters among the controller's."""
        return range(self.first, self.first + len(self.element.parameters))

    def summands(self, values: Any, let: Let = unnamed) -> Summands:
        """The element in s, with its frequencies prewarped."""
        named = {}
        for column, (name, quantity) in zip(self.columns, self.element.parameters.items(), strict=True):
            named[name] = values[column]
            if self.dt and quantity == "frequency":
                named[name] = let(f"warped_{name}", 2 / self.dt * np.tan(values[column] * (self.dt / 2)))
        return self.element.summands(named)

    def poles(self, values: Real) -> Complex:
        """The poles besides the integrator, in s or z, shape ``(n, order)`` for `values` of shape ``(k, n)``."""
        order = self.element.order
        denominator = self.summands(values).denominator
        companion = np.tile(np.eye(order, k=1), (values.shape[1], 1, 1))
        for power in range(order):
            companion[:, -1, power] = -denominator[power] / denominator[-1]
        s = np.linalg.eigvals(companion).astype(complex)
        if not self.dt:
            return s
        newest = self.element.newest_weight
        return np.asarray((1 + (1 - newest) * self.dt * s) / (1 - newest * self.dt * s))

    def polynomials(self, values: Real) -> tuple[Real, Real]:
        """For `values` of shape ``(k,)``, the element as equally long polynomials in falling powers of s or z."""
        integral, numerator, denominator = self.summands(values)
        above = np.array(numerator, dtype=float)
        below = np.array(denominator, dtype=float)
        if self.element.integrates:
            above = np.append(0.0, above) + integral * np.append(below, 0.0)
            below = np.append(0.0, below)
        if not self.dt:
            return above[::-1], below[::-1]
        newest = self.element.newest_weight
        factors = [np.array([1.0, -1.0]) / self.dt, np.array([newest, 1 - newest])]
        order = len(below) - 1
        powers = [
            reduce(np.convolve, [factors[0]] * n + [factors[1]] * (order - n), np.ones(1))
            for n in range(order + 1)
        ]
        return above @ powers, below @ powers

    def response(self, values: Real, x: Complex) -> Complex:
        """The element's response, times `difference` if it integrates, which makes it stable."""
        summands = self.summands(values)
        powers = self.powers(x)
        ratio = _sum(summands.numerator, powers) / _sum(summands.denominator, powers)
        return self.with_integral(summands.integral, ratio, x)

    def powers(self, x: Complex) -> list[Complex]:
        """s⁰ … sⁿ, all times the n-th power of the denominator of s, which vanishes at the Nyquist frequency."""
        order = self.element.order
        if not self.dt:
            return [x**power for power in range(order + 1)]
        newest = self.element.newest_weight
        above = (x - 1) / self.dt
        below = newest * x + 1 - newest
        return [above**power * below ** (order - power) for power in range(order + 1)]

    def with_integral(self, integral: Any, ratio: Complex, x: Complex) -> Complex:
        """`response`, given the integral gain and the `ratio` of the two polynomials."""
        if not self.element.integrates:
            return ratio
        newest = self.element.newest_weight
        difference_over_s = self.dt * (newest + (1 - newest) / x) if self.dt else 1 / (x + CORNER)
        return np.asarray(integral * difference_over_s + ratio * difference(x, self.dt))

    def gains(self, values: Any, let: Let = unnamed) -> Gains:
        """The gains of `filter` for these parameters."""
        integral, numerator, denominator = self.summands(values, let)
        order = self.element.order
        if not order:
            return Gains(integral, 0.0, 0.0, 1.0, [], [let("mix0", numerator[0] / denominator[0])])
        omega = let("omega", (denominator[0] / denominator[-1]) ** (1 / order))
        sizes = [omega**power / denominator[0] for power in range(order + 1)]
        mix = [let(f"mix{power}", numerator[power] * sizes[power]) for power in range(order + 1)]
        rate = let("rate", omega * (self.dt or 1.0))
        ahead = let("ahead", self.element.newest_weight * rate) if self.dt else 0.0
        feedback = [1.0]
        for power in range(1, order):
            feedback.append(let(f"feedback{power}", denominator[power] * sizes[power] + ahead * feedback[-1]))
        scale = let("scale", 1 / (1 + ahead * feedback[-1]))
        return Gains(integral, rate, ahead, scale, feedback, mix)

    def filter(self, gains: Gains, states: Sequence[Any], signal: Any, let: Let) -> tuple[Any, list[Any]]:
        """The output of the element without its integral, and the changes of its states: a state-variable filter.

        Let ω be the mean frequency of the poles. Tap 0 is the input through the poles alone, with a static gain
        of 1, and each further tap is the derivative of the one before over ω. The output is a mix of the taps.
        At rest tap 0 is the input and the others are zero whatever the parameters, so these may move.

        In discrete time a tap is its state plus `ahead` times the next tap. The gains `feedback` and `scale`
        solve that loop for the last tap.
        """
        order = len(states)
        taps = [signal] * (order + 1)
        if order:
            fed_back = sum(gain * state for gain, state in zip(gains.feedback, states, strict=True))
            taps[order] = let(f"tap{order}", gains.scale * (signal - fed_back))
        for power in reversed(range(order)):
            taps[power] = let(f"tap{power}", states[power] + gains.ahead * taps[power + 1])
        output = sum(gain * tap for gain, tap in zip(gains.mix, taps, strict=True))
        return output, [gains.rate * tap for tap in taps[1:]]


def difference(x: Complex, dt: float) -> Complex:
    """The stable factor of D_K for one integrator: 1 − z⁻¹, or s/(s + CORNER)."""
    return np.asarray(1 - 1 / x if dt else x / (x + CORNER))


def _sum(coefficients: Polynomial, powers: list[Complex]) -> Complex:
    return np.asarray(sum(coefficient * power for coefficient, power in zip(coefficients, powers, strict=True)))
