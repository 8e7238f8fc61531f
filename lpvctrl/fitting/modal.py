"""A state-space model in modal form whose entries are polynomials in the operating point.

A mode is a block of A: rate·[−α] for a real pole, or rate·[[0, 1], [−α₀, −α₁]] for a pair, which may pass from
complex to real or through the origin. Its first state is its share of the output, so C has a fixed part and the
gain moves in B. Modes that overlap stand in series, as a chain: side by side they would have to cancel each other
to many digits at every p. In discrete time the blocks are in w = (2/dt)(z − 1)/(z + 1), which keeps stability a
matter of signs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, final

import numpy as np
from scipy.special import expit

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Flags, Index, Real
from lpvctrl.fitting.lines import AveragedLines
from lpvctrl.fitting.polynomials import Polynomials

#: A positive coefficient equals its polynomial until that falls this many times below its least measured value.
_KNEE = 8.0


@final
class Parts(NamedTuple):
    """The entries of a model, with a first axis for the points or the terms.

    `alpha` has one column a state and a last one for the delay in seconds.
    """

    alpha: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    def flat(self) -> np.ndarray:
        """All entries side by side."""
        return np.hstack([part.reshape(len(part), -1) for part in self])

    def like(self, flat: np.ndarray) -> "Parts":
        """The inverse of `flat`, for any number of rows."""
        pieces = []
        start = 0
        for part in self:
            pieces.append(flat[:, start : start + part[0].size].reshape(len(flat), *part.shape[1:]))
            start += part[0].size
        return Parts(*pieces)


@final
@dataclass(frozen=True, eq=False)
class Bounds:
    """Keeps coefficients above `floor` by a bend of the width `knee`. Those without a knee are free."""

    floor: Real
    knee: Real

    @classmethod
    def below(cls, values: Real, floor: Real) -> "Bounds":
        """Bounds that leave the columns of `values` as they are. One that is not always positive is free."""
        least = values.min(axis=0)
        return cls(np.minimum(floor, least / 2), np.where(least > 0, least / _KNEE, 0.0))

    def __call__(self, raw: Real) -> tuple[Real, Real]:
        """The bounded values, floor + knee·log(1 + exp((raw − floor)/knee)), and their slopes."""
        bent = self.knee > 0
        x = (raw - self.floor) / np.where(bent, self.knee, 1)
        return np.where(bent, self.floor + self.knee * np.logaddexp(0, x), raw), np.where(bent, expit(x), 1.0)


@final
@dataclass(frozen=True, eq=False)
class Modal:
    """The model, in the units of its `AveragedLines`.

    Attributes
    ----------
    sizes : ndarray of int, shape (modes,)
        The states of each mode, 1 or 2.
    feeds : ndarray of bool, shape (modes,)
        Whether a mode drives the one before it in a chain.
    static : ndarray of bool, shape (modes,)
        Whether the polynomials in a mode's rows of B give its static gain, and not that at high frequencies.
    rate : ndarray, shape (states,)
        A typical frequency of each state's mode.
    bounds : Bounds
        Keeps each α of a stable mode positive, and a delay that may have any length.
    coefficients : Parts
        One row for each term of `terms`.
    direct : bool
        Whether D may differ from zero.
    """

    sizes: Index
    feeds: Flags
    static: Flags
    rate: Real
    bounds: Bounds
    terms: Polynomials
    coefficients: Parts
    direct: bool
    dt: float

    @cached_property
    def first(self) -> Index:
        """For each state, the first state of its mode."""
        return np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)

    @cached_property
    def last(self) -> Index:
        """For each state, the last state of its mode."""
        return np.repeat(np.cumsum(self.sizes) - 1, self.sizes)

    @cached_property
    def head(self) -> Index:
        """For each state, the first state of its chain."""
        return np.maximum.accumulate(self.first * ~np.repeat(self.feeds, self.sizes))

    @cached_property
    def paths(self) -> Flags:
        """Row k marks the α₀ of every mode through which state k reaches the output, its own included."""
        states = np.arange(len(self.rate))
        return np.asarray((self.first == states) & (states >= self.head[:, None]) & (states <= states[:, None]))

    @property
    def delay_moves(self) -> bool:
        """Whether there is a delay that may have any length."""
        return bool(self.bounds.knee[-1])

    @cached_property
    def _flat(self) -> Real:
        return self.coefficients.flat()

    @cached_property
    def _static_paths(self) -> Flags:
        """Row k marks the α₀ by which row k of B is multiplied."""
        return self.paths & np.repeat(self.static, self.sizes)[:, None]

    def stiffness(self, alpha: Real) -> Real:
        """The factor on each row of B, shape ``(n, states, 1)``: the α₀ on its path if it is `static`."""
        return np.asarray(np.where(self._static_paths, alpha[:, None, :-1], 1.0).prod(axis=2, keepdims=True))

    def raw(self, points: Real) -> Real:
        """The values of the polynomials, as one flat row for each of the `points`."""
        return self.terms(points) @ self._flat

    def at(self, points: Real) -> Parts:
        """The entries at the `points`."""
        return self.entries(self.raw(points))

    def entries(self, values: Real) -> Parts:
        """The entries for these `raw` values: α within its bounds, and B with its `stiffness`."""
        raw = self.coefficients.like(values)
        alpha = self.bounds(raw.alpha)[0]
        return raw._replace(alpha=alpha, b=raw.b * self.stiffness(alpha))

    def slopes(self, points: Real) -> Real:
        """The derivative of the flat entries by their polynomials, shape ``(n, entries, entries)``."""
        raw = self.coefficients.like(self.raw(points))
        states = len(self.rate)
        alpha, slope = self.bounds(raw.alpha)
        factor = self.stiffness(alpha) * np.ones(raw.b.shape)
        own = Parts(slope, factor, np.ones(raw.c.shape), np.ones(raw.d.shape)).flat()
        found = own[:, :, None] * np.eye(own.shape[1])
        # A static row of B is multiplied by each α₀ on its path, so it moves with them: ∂B/∂α₀ = B/α₀.
        relative = self._static_paths * (slope / np.where(alpha > 0, alpha, 1))[:, None, :-1]
        moved = (raw.b * factor)[..., None] * relative[:, :, None]
        found[:, states + 1 : states + 1 + raw.b[0].size, :states] = moved.reshape(len(points), -1, states)
        return found

    def state_matrix(self, alpha: Real) -> Real:
        """A in s or w, for the `alpha` of one point."""
        a = np.diag((self.head[1:] == self.head[:-1]).astype(float), 1)
        a[self.last, np.arange(len(a))] = -alpha[:-1]
        return np.asarray(a * self.rate[:, None])

    def poles(self, alpha: Real) -> Complex:
        """The poles in s or w, shape ``(n, states)``. The first of a pair is the upper or the slower one."""
        stiffness = alpha[:, self.first]
        damping = alpha[:, self.last]
        root = np.sqrt(damping**2 / 4 - stiffness + 0j) * np.where(self.last > np.arange(len(self.rate)), 1, -1)
        return np.asarray(self.rate * np.where(self.first == self.last, -stiffness, root - damping / 2))

    def factors(self, parts: Parts, lines: AveragedLines, *, left: bool = True) -> tuple[Complex, Complex]:
        """C·R of shape ``(n, n_y, states, bins)`` and R·B of shape ``(n, n_u, states, bins)``.

        R is the resolvent of A, for which each mode has its own closed form. Without `left`, C·R is left empty.
        """
        first = self.first
        last = self.last
        states = np.arange(len(self.rate))
        partner = first + last - states  # The other state of a pair; a real pole is its own partner.
        paired = (first < last)[:, None]
        leads = (last > states)[:, None]

        # With s in units of a mode's rate, R is 1/(s + α₀) for a real pole, and for a pair it is
        # [[s + α₁, 1], [−α₀, s]] / (s² + α₁·s + α₀). Each state's row has an entry for itself and one across.
        s = lines.w / self.rate[:, None]
        stiffness = parts.alpha[:, first, None]
        damping = parts.alpha[:, last, None]
        inverse = 1 / (stiffness + s * np.where(paired, s + damping, 1))
        own = inverse * np.where(paired, s + damping * leads, 1)
        across = inverse * np.where(leads, 1.0, -stiffness * paired)

        # In a chain, the first state of a mode drives the last state of the mode before it.
        links = np.unique(first)[self.feeds]
        b = parts.b.transpose(0, 2, 1)[..., None]
        driven = own[:, None] * b + across[:, None] * b[:, :, partner]
        for link in links[::-1]:
            fed = states[last == link - 1]
            through = np.where((fed == link - 1)[:, None], own[:, fed], across[:, fed])
            driven[:, :, fed] += through[:, None] * driven[:, :, link, None]
        if not left:
            return driven[:0], driven

        c = parts.c[..., None]
        seen = own[:, None] * c + across[:, None, partner] * c[:, :, partner]
        for link in links:
            feeding = states[first == link]
            through = np.where((feeding == link)[:, None], own[:, [link]], across[:, [link]])
            seen[:, :, feeding] += through[:, None] * seen[:, :, link - 1, None]
        return seen, driven

    def response(self, parts: Parts, lines: AveragedLines, driven: Complex | None = None) -> Complex:
        """The response on the `lines` with an exact delay, from the second of the `factors` if it is at hand."""
        driven = self.factors(parts, lines, left=False)[1] if driven is None else driven
        modes = (parts.c[:, None] @ driven.view(float)).view(complex).transpose(0, 2, 1, 3)
        return np.asarray((modes * lines.hold + parts.d[..., None]) * lateness(parts, lines)[:, None, None])

    def modes(self, point: Real) -> lti.Matrices:
        """The system at one point in s or w, without its delay."""
        alpha, b, c, d = (part[0] for part in self.at(point[None]))
        return lti.Matrices(self.state_matrix(alpha), self.rate[:, None] * b, c, d, 0.0)


def lateness(parts: Parts, lines: AveragedLines) -> Complex:
    """The response of the delay at each point, shape ``(n, bins)``."""
    return np.asarray(np.exp(-1j * lines.omega * parts.alpha[:, -1:]))
