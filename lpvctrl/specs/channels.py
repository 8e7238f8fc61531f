"""Weighted closed-loop blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Immutable, Index, Real, instance, positive_number
from lpvctrl.errors import DataError
from lpvctrl.specs.weights import as_weight

#: For each block, which factor of the plant and which of the controller form its numerator: 0 is N, 1 is D.
BLOCKS = {"S": (1, 1), "SG": (0, 1), "KS": (1, 0), "T": (0, 0)}


@dataclass(frozen=True, eq=False)
class Gains:
    """A weighted numerator or a radius, as gains on |N_K| and |D_K|; None stands for zero."""

    on_n: Real | None
    on_d: Real | None
    stacked: bool = False

    def at(self, rows: Index, columns: Index, gain: float) -> "Gains":
        """The gains at some points and frequencies, times `gain`."""
        on_n, on_d = (None if on is None else gain * on[rows, columns] for on in (self.on_n, self.on_d))
        return Gains(on_n, on_d, self.stacked)

    def __bool__(self) -> bool:
        return self.on_n is not None or self.on_d is not None

    def table(self, count: int) -> Real:
        """The two gains at `count` sites, shape ``(2, count)``."""
        return np.array([np.zeros(count) if on is None else on.ravel() for on in (self.on_n, self.on_d)])

    def __call__(self, n_k: Real, d_k: Real) -> Real:
        """The size of the numerator, given the moduli of the controller's factors."""
        parts = [gain * size for gain, size in ((self.on_n, n_k), (self.on_d, d_k)) if gain is not None]
        if len(parts) < 2:
            return parts[0] if parts else np.zeros(n_k.shape)
        return np.sqrt(parts[0] ** 2 + parts[1] ** 2) if self.stacked else parts[0] + parts[1]


@final
class PerformanceChannel(Immutable):
    """One or several weighted blocks of the closed loop, whose peak is minimised or limited.

    Parameters
    ----------
    name : {"S", "SG", "KS", "T"} or a sequence of them
        S = 1/(1 + GK), and T = 1 − S.
    weight : WeightingFilter, or one for each name
        Anything that `WeightingFilter` accepts may stand in its place.
    bound : float, optional
        Hold the weighted peak below this value instead of minimising it.
    combine : {"stack", "sum"}
        How several blocks become one: the 2-norm of mixed sensitivity, or the sum of moduli of robust
        performance.

    Attributes
    ----------
    names, weights : tuple
    name : str
        The label in reports, such as ``"S"``, ``"[S; KS]"`` or ``"S + T"``.
    """

    def __init__(
        self, name: str | Sequence[str], weight: Any, *, bound: float | None = None, combine: str = "stack"
    ) -> None:
        self.names = tuple(name) if isinstance(name, list | tuple) else (name,)
        for block in self.names or (None,):
            if not isinstance(block, str) or block not in BLOCKS:
                raise DataError(f"Unknown channel {block!r}. The four blocks are 'S', 'SG', 'KS' and 'T'.")
        given = weight if isinstance(weight, list | tuple) else [weight]
        if len(given) != len(self.names):
            raise DataError(f"Got {len(given)} weight(s) for {len(self.names)} block(s). Give one for each.")
        if combine not in ("stack", "sum"):
            raise DataError(f"combine must be 'stack' or 'sum'; got {combine!r}.")
        self.weights = tuple(as_weight(item) for item in given)
        self.bound = None if bound is None else positive_number(bound, "bound")
        self.combine = combine
        stacked = combine == "stack" and len(self.names) > 1
        self.name = f"[{'; '.join(map(str, self.names))}]" if stacked else " + ".join(map(str, self.names))

    def magnitudes(self, omega: Real, points: Real) -> list[Real]:
        """Internal: each block's weight, shape ``(n, n_omega)``. A pole on a line counts as one just beside it."""
        sizes = [weight.magnitude(omega, points) for weight in self.weights]
        return [
            np.where(np.isinf(size), weight.magnitude(omega * (1 - 1e-9) + 1e-12, points), size)
            if np.isinf(size).any()
            else size
            for size, weight in zip(sizes, self.weights, strict=True)
        ]

    def numerator(self, magnitudes: list[Real], n_g: Real, d_g: Real) -> Gains:
        """Internal: the channel's numerator for a plant whose factors have the moduli `n_g` and `d_g`."""
        gains: list[Real | None] = [None, None]
        for block, size in zip(self.names, magnitudes, strict=True):
            plant, controller = BLOCKS[str(block)]
            gain, other = size * (n_g, d_g)[plant], gains[controller]
            if other is not None:
                gain = np.hypot(gain, other) if self.combine == "stack" else gain + other
            gains[controller] = gain
        return Gains(gains[0], gains[1], self.combine == "stack")

    def __repr__(self) -> str:
        limit = "" if self.bound is None else f", bound={self.bound:g}"
        if len(self.names) == 1:
            return f"PerformanceChannel({self.name!r}, {self.weights[0]!r}{limit})"
        return f"PerformanceChannel({self.names}, {self.weights}, combine={self.combine!r}{limit})"


def labelled(channels: Iterable[PerformanceChannel] | PerformanceChannel) -> dict[str, PerformanceChannel]:
    """The channels by name; a second channel of one name is labelled like ``"S (2)"``."""
    found: dict[str, PerformanceChannel] = {}
    for channel in channels if isinstance(channels, Iterable) else [channels]:
        instance(channel, PerformanceChannel, "Each channel", "For example PerformanceChannel('S', weight).")
        count = sum(other.name == channel.name for other in found.values())
        found[f"{channel.name} ({count + 1})" if count else channel.name] = channel
    return found


def in_gamma(channels: dict[str, PerformanceChannel]) -> list[str]:
    """The labels that γ covers: the minimised channels, or all if every one is a hard limit."""
    return [label for label, channel in channels.items() if channel.bound is None] or list(channels)
