"""Weighted closed-loop blocks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Complex, Immutable, Real, instance, positive_number
from lpvctrl.errors import DataError
from lpvctrl.specs.blocks import FORMS, OUTER, Place, Shape, block_sizes, in_matrix, stacked
from lpvctrl.specs.targets import Target
from lpvctrl.specs.weights import WeightingFilter, as_weight

#: Where a weight has a pole on a line, it is taken this share below that line, plus so many rad/s for a line at 0.
_BESIDE_SHARE = 1e-9
_BESIDE_ZERO = 1e-12

_DIAGONAL_HINT = "For one weight a signal, use WeightingFilter.diagonal([...])."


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
    name : {"S", "SG", "KS", "T", "S_in", "T_in", "zw"}, a sequence of them, or a matrix of them
        S = (I + GK)⁻¹ and T = I − S are at the plant's output, and S_in = (I + KG)⁻¹ and T_in at its input.
        A matrix is a list of rows, such as ``[["T_in", "KS"], ["SG", "S"]]``. "zw" stands alone: it is the
        closed loop of a `GeneralizedPlant`, from its disturbances to its performance outputs.
    weight : WeightingFilter, or one for each name, or one for each row of a matrix
        The weight on the block's outputs. Anything that `WeightingFilter` accepts may stand in its place.
    bound : float, optional
        Hold the norm below this value instead of minimising it.
    combine : {"stack", "sum"}
        How several blocks become one: stacked as in mixed sensitivity, or the sum of moduli of robust
        performance. In a MIMO loop, blocks whose peak is stacked share their input, and there is no sum.
    input_weight : WeightingFilter, or one for each column of a matrix, optional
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
    structure : sequence of int, optional
        Measure the channel by the upper bound of μ, for an uncertainty of complex blocks of these sizes on a
        diagonal. A block that is not square is a pair: the outputs that it takes, and the inputs that it drives.

    Attributes
    ----------
    names, weights : tuple
    name : str
        The label in reports, such as ``"S"``, ``"[S; KS]"``, ``"S + T"``, ``"T − target (H2)"`` or
        ``"[T_in, KS; SG, S] (μ)"``.
    bound, combine, input_weight, norm, between, structure
    """

    #: Internal: what the channel is for, in a word or two, if the library made it.
    purpose = ""

    def __init__(
        self,
        name: str | Sequence[str] | Sequence[Sequence[str]],
        weight: Any,
        *,
        bound: float | None = None,
        combine: str = "stack",
        input_weight: Any = None,
        norm: str | float = "inf",
        target: Any = None,
        between: bool = False,
        structure: Sequence[int | tuple[int, int]] | None = None,
    ) -> None:
        names, width = _block_names(name)
        self.names = names
        #: Internal: how many blocks each row of a matrix has; 0 if the blocks are not given as a matrix.
        self.width = width
        #: Internal: whether it is the channel of a general plant, whose size only that plant knows.
        self.is_outer = OUTER in names
        if combine not in ("stack", "sum"):
            raise DataError(f"combine must be 'stack' or 'sum'; got {combine!r}.")
        if isinstance(norm, np.ndarray) or norm not in ("inf", math.inf, 2):
            raise DataError(f"norm must be 'inf' for the peak or 2 for the RMS value; got {norm!r}.")
        rows = len(names) // (width or 1)
        weights = _one_each(weight, "weight", rows, "row" if width else "block", _DIAGONAL_HINT)
        self.weights = tuple(map(as_weight, weights))
        self.input_weight = _input_weight(input_weight, width)
        self.bound = None if bound is None else positive_number(bound, "bound")
        self.between = bool(between) and bound is not None
        self.combine = combine
        self.norm = 2 if norm == 2 else "inf"
        self.structure = None if structure is None else block_sizes(structure)
        #: Internal: the form and the target of each block.
        self.forms = tuple(FORMS["SG" if block == OUTER else block] for block in names)
        self.targets = _targets(target, len(names), width)
        if self.is_sum and (self.norm == 2 or any(self.targets)):
            raise DataError("combine='sum' is a test on peaks, without norm=2 or a target. Use 'stack'.")
        if self.is_sum and (width or self.structure):
            raise DataError("combine='sum' takes neither a matrix of blocks nor a structure. Leave it out.")
        if self.structure and self.norm == 2:
            raise DataError("A structure makes the channel a peak of μ, which has no norm=2. Leave one out.")
        self.name = self._label()

    def _label(self) -> str:
        parts = [f"{name} − target" if own else name for name, own in zip(self.names, self.targets, strict=True)]
        if self.is_sum or len(parts) == 1:
            label = " + ".join(parts)
        else:
            label = f"[{'; '.join(map(', '.join, _in_rows(parts, self.width or 1)))}]"
        if self.norm == 2:
            label += " (H2)"
        if self.is_structured:
            label += " (μ)"
        return label

    @property
    def is_structured(self) -> bool:
        """Internal: whether μ differs from the largest singular value, as it does for several blocks."""
        return self.structure is not None and len(self.structure) > 1

    @property
    def _input_weights(self) -> tuple[WeightingFilter | None, ...]:
        """The input weight of each block."""
        if isinstance(self.input_weight, tuple):
            return self.input_weight * len(self.weights)
        return (self.input_weight,) * len(self.names)

    def places(self, plant: Shape) -> list[Place]:
        """Internal: where each block stands in the channel's matrix."""
        return in_matrix(self.forms, self.width, plant, self.name) if self.width else stacked(self.forms)

    @property
    def is_sum(self) -> bool:
        """Internal: whether the moduli of several blocks add up."""
        return self.combine == "sum" and len(self.names) > 1

    def is_scalar(self, plant: Shape) -> bool:
        """Internal: whether it is a peak that depends only on the moduli of a single loop's factors."""
        is_plain = not any(self.targets) and not self.width and not self.is_outer
        return plant == (1, 1) and self.norm == "inf" and is_plain

    def weighting(self, omega: Real, points: Real, plant: Shape) -> Weighting:
        """Internal: the weights for a plant with so many outputs and inputs; refuses what does not fit it.

        Those of "zw" have one row if they serve all its signals.
        """
        if self.is_outer:
            return Weighting([_sizes(self.weights[0], omega, points)], [_sizes(self.input_weight, omega, points)])
        if plant != (1, 1) and self.is_sum:
            raise DataError(
                f"{self.name} adds moduli, which proves robust performance for a single loop only. For a MIMO "
                "plant stack the blocks, or give each a channel of its own."
            )
        is_stack = not self.width and self.norm != 2
        if plant != (1, 1) and is_stack and len({form.plant for form in self.forms}) > 1:
            raise DataError(
                f"The blocks of {self.name} have different inputs, so they do not stack in a MIMO loop. S, KS and "
                "T stack, and so do SG, S_in and T_in. Make two channels, or a matrix such as [['SG', 'S']]."
            )
        outputs = []
        inputs = []
        for name, place, right in zip(self.names, self.places(plant), self._input_weights, strict=True):
            rows, columns = place.form.shape(plant)
            outputs.append(_counted(_sizes(self.weights[place.row], omega, points, rows), rows, name, "output"))
            inputs.append(_counted(_sizes(right, omega, points, columns), columns, name, "input"))
        width = self.width or 1
        first_column = outputs[::width]
        first_row = inputs[:width]
        self.require_size((sum(map(len, first_column)), sum(map(len, first_row))))
        return Weighting(outputs, inputs)

    def require_size(self, shape: Shape) -> None:
        """Internal: refuse a `structure` that does not cover a channel with so many outputs and inputs."""
        if self.structure is None:
            return
        rows, columns = map(sum, zip(*self.structure, strict=True))
        if (rows, columns) != shape:
            raise DataError(
                f"The structure of {self.name} covers {rows} output(s) and {columns} input(s), but the channel "
                f"has {shape[0]} and {shape[1]}. Its sizes must add up to those: a block for each uncertainty, "
                "then one for the performance. Write a block that is not square as (outputs, inputs)."
            )

    def features(self, points: Real, dt: float) -> tuple[Complex, Real]:
        """Internal: the poles in rad/s of weights and targets, and the frequencies that a grid must hold."""
        weights = dict.fromkeys((*self.weights, *self._input_weights))
        poles, lines = zip(*(weight.features(points, dt) for weight in weights if weight), strict=True)
        target_poles = [target.poles(points, dt) for target in self.targets if target]
        return np.concatenate([*poles, *target_poles]), np.concatenate(lines)

    def __repr__(self) -> str:
        if self.width:
            parts = [str(_in_rows(self.names, self.width)), str(self.weights)]
        elif len(self.names) == 1:
            parts = [repr(self.names[0]), repr(self.weights[0])]
        else:
            parts = [str(self.names), str(self.weights), f"combine={self.combine!r}"]
        if self.bound is not None:
            parts.append(f"bound={self.bound:g}")
            if self.between:
                parts.append("between=True")
        if self.input_weight is not None:
            parts.append(f"input_weight={self.input_weight!r}")
        if self.norm == 2:
            parts.append("norm=2")
        if any(self.targets):
            parts.append("target=<system>")
        if self.structure:
            parts.append(f"structure={[q if q == m else (q, m) for q, m in self.structure]}")
        return f"PerformanceChannel({', '.join(parts)})"


def _block_names(given: Any) -> tuple[tuple[str, ...], int]:
    """The names of a channel's blocks, and how many stand in each row of a matrix, or else 0."""
    names, width = _flattened(given)
    for block in names or (None,):
        if not isinstance(block, str) or block not in (*FORMS, OUTER):
            raise DataError(
                f"Unknown channel {block!r}. The four blocks are 'S', 'SG', 'KS' and 'T'; at the plant's "
                "input there are also 'S_in' and 'T_in'. A GeneralizedPlant has 'zw'."
            )
    if OUTER in names and (len(names) > 1 or width):
        raise DataError("'zw' is a channel of its own. Add the other signals to z or w, or make two channels.")
    return tuple(names), width


def _input_weight(given: Any, width: int) -> Any:
    """One weight or None for all blocks, or a tuple with one for each column of a matrix."""
    if width and isinstance(given, list | tuple):
        columns = _one_each(given, "input_weight", width, "column", _DIAGONAL_HINT)
        return tuple(as_weight(1 if each is None else each) for each in columns)
    return None if given is None else as_weight(given)


def _targets(given: Any, count: int, width: int) -> tuple[Target | None, ...]:
    """The target of each of `count` blocks."""
    if given is None:
        return (None,) * count
    if width:
        given, targets_a_row = _flattened(given)
        if targets_a_row != width:
            raise DataError("The target of a matrix must have the same rows and columns. None is 0.")
    targets = _one_each(given, "target", count, "block", "None is 0.")
    return tuple(None if each is None else Target(each) for each in targets)


def _flattened(given: Any) -> tuple[list[Any], int]:
    """The entries of one value, a list or a list of rows; and the length of those rows, or else 0."""
    if not isinstance(given, list | tuple):
        return [given], 0
    lengths = {len(row) if isinstance(row, list | tuple) else None for row in given}
    if lengths <= {None}:
        return list(given), 0
    if len(lengths) > 1:
        raise DataError(
            "A matrix of blocks is a list of rows of equal length, as in [['T_in', 'KS'], ['SG', 'S']]."
        )
    return [entry for row in given for entry in row], len(given[0])


def _in_rows(entries: Sequence[str], width: int) -> list[list[str]]:
    return [list(entries[start : start + width]) for start in range(0, len(entries), width)]


def _one_each(value: Any, what: str, count: int, part: str, hint: str) -> Sequence[Any]:
    given = value if isinstance(value, list | tuple) else [value]
    if len(given) != count:
        raise DataError(f"Got {len(given)} {what}(s) for {count} {part}(s). Give one for each. {hint}")
    return given


def _sizes(weight: WeightingFilter | None, omega: Real, points: Real, count: int = 1) -> Real:
    """The modulus of each entry of a weight, shape ``(k, n, n_omega)``. A scalar weight gives `count` entries."""
    if weight is None:
        return np.broadcast_to(1.0, (count, len(points), len(omega)))
    size = weight.magnitude(omega, points)
    if np.isinf(size).any():
        beside = omega * (1 - _BESIDE_SHARE) + _BESIDE_ZERO
        size = np.where(np.isinf(size), weight.magnitude(beside, points), size)
    return np.broadcast_to(size, (count, *size.shape)) if size.ndim == 2 else size.swapaxes(0, 1)


def on_signals(sizes: Real, count: int, block: str, side: str) -> Real:
    """The `sizes` of a weight on each of a block's `count` signals on one `side`, "input" or "output"."""
    if len(sizes) == 1:
        return np.broadcast_to(sizes, (count, *sizes.shape[1:]))
    return _counted(sizes, count, block, side)


def _counted(sizes: Real, count: int, block: str, side: str) -> Real:
    """The `sizes` of a weight, after checking that there is one for each of the `count` signals."""
    if len(sizes) != count:
        argument = "input_weight" if side == "input" else "weight"
        raise DataError(
            f"The {argument} of {block} has {len(sizes)} entries, but the block has "
            f"{count} {side}(s). Give one for each; 0 leaves a signal out."
        )
    return sizes


def labelled(channels: Iterable[PerformanceChannel] | PerformanceChannel) -> dict[str, PerformanceChannel]:
    """The channels by name; a second channel of one name is labelled like ``"S (2)"``."""
    found: dict[str, PerformanceChannel] = {}
    for channel in channels if isinstance(channels, Iterable) else [channels]:
        instance(channel, PerformanceChannel, "Each channel", "For example PerformanceChannel('S', weight).")
        count = sum(other.name == channel.name for other in found.values())
        found[f"{channel.name} ({count + 1})" if count else channel.name] = channel
    return found


def titled(channels: dict[str, PerformanceChannel]) -> dict[str, str]:
    """What a report calls each label. A channel that the library made goes by its purpose, as in "S (peak)"."""
    return {label: f"{c.name} ({c.purpose})" if c.purpose else label for label, c in channels.items()}


def in_gamma(channels: dict[str, PerformanceChannel]) -> list[str]:
    """The labels that γ covers: the minimised channels, or all if every one is a hard limit."""
    return [label for label, channel in channels.items() if channel.bound is None] or list(channels)
