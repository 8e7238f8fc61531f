"""Weighted closed-loop blocks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Complex, Immutable, Real, instance, positive_number
from lpvctrl.errors import DataError
from lpvctrl.specs.targets import Target
from lpvctrl.specs.weights import WeightingFilter, as_weight


@final
class Form(NamedTuple):
    """A block is (a factor of K)·D⁻¹·(a factor of G), or the identity less that. 0 is N, and 1 is D."""

    controller: int
    plant: int
    complement: bool = False

    @property
    def scalar(self) -> tuple[int, int]:
        """The factors of G and of K whose product over D is the block of a single loop."""
        return (1 - self.plant, 1 - self.controller) if self.complement else (self.plant, self.controller)

    def shape(self, plant: tuple[int, int]) -> tuple[int, int]:
        """The block's outputs and inputs, given those of the plant."""
        return plant[1 - self.controller], plant[1 - self.plant]


FORMS = {
    "S": Form(1, 1),
    "SG": Form(1, 0),
    "KS": Form(0, 1),
    "T": Form(1, 1, True),
    "S_in": Form(0, 0, True),
    "T_in": Form(0, 0),
}

#: The blocks that differ in a single loop.
BLOCKS = ("S", "SG", "KS", "T")

#: A pole of a weight on a line counts as one this far beside it, relative to the line and in rad/s.
_BESIDE = 1e-9, 1e-12


@final
@dataclass(frozen=True, eq=False)
class Weighting:
    """A channel's weights on a grid: on the `outputs` and `inputs` of each block, each ``(k, n, n_omega)``."""

    outputs: list[Real]
    inputs: list[Real]

    @cached_property
    def sizes(self) -> list[Real]:
        """The largest weight on any entry of each block, shape ``(n, n_omega)``."""
        return [
            left.max(axis=0) * right.max(axis=0) for left, right in zip(self.outputs, self.inputs, strict=True)
        ]


@final
class PerformanceChannel(Immutable):
    """One or several weighted blocks of the closed loop, whose norm is minimised or limited.

    The channel is `weight`·(block − `target`)·`input_weight`.

    Parameters
    ----------
    name : {"S", "SG", "KS", "T", "S_in", "T_in"} or a sequence of them
        S = (I + GK)⁻¹ and T = I − S are at the plant's output, and S_in = (I + KG)⁻¹ and T_in at its input.
    weight : WeightingFilter, or one for each name
        The weight on the block's outputs. Anything that `WeightingFilter` accepts may stand in its place.
    bound : float, optional
        Hold the norm below this value instead of minimising it.
    combine : {"stack", "sum"}
        How several blocks become one: stacked as in mixed sensitivity, or the sum of moduli of robust
        performance. In a MIMO loop, blocks whose peak is stacked share their input, and there is no sum.
    input_weight : WeightingFilter, optional
        The weight on the block's inputs: the size of each reference or disturbance.
    norm : {"inf", 2}
        The peak over frequency of the largest singular value, or the H2 norm as `control.norm` scales it. That is
        the RMS response to white noise of unit variance in discrete time, and of unit intensity in continuous
        time.
    target : system, function of the operating point, or one for each name, optional
        A stable response that the block should match. A continuous one is evaluated at s = jω, on a discrete
        problem too.
    between : bool
        Hold the `bound` between the operating points too. That takes ``Synthesizer(refine=True)``.

    Attributes
    ----------
    names, weights : tuple
    name : str
        The label in reports, such as ``"S"``, ``"[S; KS]"``, ``"S + T"`` or ``"T − target (H2)"``.
    bound, combine, input_weight, norm, between
    """

    def __init__(
        self,
        name: str | Sequence[str],
        weight: Any,
        *,
        bound: float | None = None,
        combine: str = "stack",
        input_weight: Any = None,
        norm: str | float = "inf",
        target: Any = None,
        between: bool = False,
    ) -> None:
        self.names = tuple(name) if isinstance(name, list | tuple) else (name,)
        for block in self.names or (None,):
            if not isinstance(block, str) or block not in FORMS:
                raise DataError(
                    f"Unknown channel {block!r}. The four blocks are 'S', 'SG', 'KS' and 'T'; at the plant's "
                    "input there are also 'S_in' and 'T_in'."
                )
        if combine not in ("stack", "sum"):
            raise DataError(f"combine must be 'stack' or 'sum'; got {combine!r}.")
        if isinstance(norm, np.ndarray) or norm not in ("inf", math.inf, 2):
            raise DataError(f"norm must be 'inf' for the peak or 2 for the RMS value; got {norm!r}.")
        hint = " For one weight a signal, use WeightingFilter.diagonal([...])."
        self.weights = tuple(map(as_weight, self._one_a_block(weight, "weight", hint)))
        self.input_weight = None if input_weight is None else as_weight(input_weight)
        self.bound = None if bound is None else positive_number(bound, "bound")
        self.between = bool(between) and bound is not None
        self.combine, self.norm = combine, 2 if norm == 2 else "inf"
        given = [None] * len(self.names) if target is None else self._one_a_block(target, "target", " None is 0.")
        #: Internal: the form and the target of each block.
        self.forms = tuple(FORMS[str(block)] for block in self.names)
        self.targets = tuple(None if each is None else Target(each) for each in given)
        if self.is_sum and (self.norm == 2 or any(self.targets)):
            raise DataError("combine='sum' is a test on peaks, without norm=2 or a target. Use 'stack'.")
        parts = [
            f"{block} − target" if own else str(block) for block, own in zip(self.names, self.targets, strict=True)
        ]
        stacked = combine == "stack" and len(parts) > 1
        self.name = (f"[{'; '.join(parts)}]" if stacked else " + ".join(parts)) + " (H2)" * (self.norm == 2)

    def _one_a_block(self, value: Any, what: str, hint: str) -> Sequence[Any]:
        given = value if isinstance(value, list | tuple) else [value]
        if len(given) != len(self.names):
            raise DataError(f"Got {len(given)} {what}(s) for {len(self.names)} block(s). Give one for each.{hint}")
        return given

    @property
    def is_sum(self) -> bool:
        """Internal: whether the moduli of several blocks add up."""
        return self.combine == "sum" and len(self.names) > 1

    def is_scalar(self, plant: tuple[int, int]) -> bool:
        """Internal: whether it is a peak that depends only on the moduli of a single loop's factors."""
        return plant == (1, 1) and self.norm == "inf" and not any(self.targets)

    def weighting(self, omega: Real, points: Real, plant: tuple[int, int]) -> Weighting:
        """Internal: the weights for a plant with so many outputs and inputs; refuses what does not fit it."""
        if plant != (1, 1) and self.is_sum:
            raise DataError(
                f"{self.name} adds moduli, which proves robust performance for a single loop only. For a MIMO "
                "plant stack the blocks, or give each a channel of its own."
            )
        if plant != (1, 1) and self.norm != 2 and len({form.plant for form in self.forms}) > 1:
            raise DataError(
                f"The blocks of {self.name} have different inputs, so they do not stack in a MIMO loop. S, KS and "
                "T stack, and so do SG, S_in and T_in. Make two channels."
            )
        outputs, inputs = [], []
        for name, form, weight in zip(self.names, self.forms, self.weights, strict=True):
            rows, columns = form.shape(plant)
            outputs.append(_on_signals(weight, omega, points, rows, f"The weight of {name}", "output"))
            inputs.append(
                _on_signals(self.input_weight, omega, points, columns, f"The input_weight of {name}", "input")
            )
        return Weighting(outputs, inputs)

    def features(self, points: Real, dt: float) -> tuple[Complex, Real]:
        """Internal: the poles in rad/s of weights and targets, and the frequencies that a grid must hold."""
        found = [weight.features(points, dt) for weight in (*self.weights, self.input_weight) if weight]
        poles = [part[0] for part in found] + [target.poles(points, dt) for target in self.targets if target]
        return np.concatenate(poles), np.concatenate([part[1] for part in found])

    def __repr__(self) -> str:
        single = len(self.names) == 1
        parts = [repr(self.names[0]), repr(self.weights[0])] if single else [str(self.names), str(self.weights)]
        parts += [] if single else [f"combine={self.combine!r}"]
        parts += [] if self.bound is None else [f"bound={self.bound:g}"] + ["between=True"] * self.between
        parts += [] if self.input_weight is None else [f"input_weight={self.input_weight!r}"]
        parts += ["norm=2"] * (self.norm == 2) + ["target=<system>"] * any(self.targets)
        return f"PerformanceChannel({', '.join(parts)})"


def _on_signals(
    weight: WeightingFilter | None, omega: Real, points: Real, count: int, what: str, side: str
) -> Real:
    """The weight on each of `count` signals, shape ``(count, n, n_omega)``."""
    if weight is None:
        return np.broadcast_to(1.0, (count, len(points), len(omega)))
    size = weight.magnitude(omega, points)
    if np.isinf(size).any():
        size = np.where(np.isinf(size), weight.magnitude(omega * (1 - _BESIDE[0]) + _BESIDE[1], points), size)
    if size.ndim == 2:
        return np.broadcast_to(size, (count, *size.shape))
    if size.shape[1] != count:
        raise DataError(
            f"{what} has {size.shape[1]} entries, but the block has {count} {side}(s). Give one for each; "
            "0 leaves a signal out."
        )
    return size.swapaxes(0, 1)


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
