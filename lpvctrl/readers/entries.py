"""Matrices of responses in a file: putting their entries together, and choosing one."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from lpvctrl.common.grids import same_grid
from lpvctrl.errors import DataError
from lpvctrl.readers.source import Convention, Trace, enumerated


def is_whole(entry: Any) -> bool:
    """Whether `entry` asks for the whole matrix in so many words."""
    return isinstance(entry, str) and entry == "all"


def chosen(trace: Trace, entry: Any, subject: str, example: str = "") -> Trace:
    """The `entry` of a trace whose response has the shape ``(n_y, n_u, n_omega)``; by default the whole."""
    at = _position(entry, trace.response.shape[:2], subject, example)
    if at is None:
        return trace
    return replace(trace, response=trace.response[at], std=None if trace.std is None else trace.std[at])


def _position(entry: Any, shape: tuple[int, ...], subject: str, example: str = "") -> tuple[int, int] | None:
    """The output and the input that `entry` selects; None for the whole of a matrix with several entries."""
    if entry is None or is_whole(entry):
        return (0, 0) if shape == (1, 1) else None
    at = tuple(np.ravel(np.array(entry, dtype=object)))
    if at not in set(np.ndindex(shape)):
        raise not_an_entry(entry, shape, subject, example)
    return int(at[0]), int(at[1])


def not_an_entry(entry: Any, shape: tuple[int, ...], subject: str, example: str) -> DataError:
    """The error for an `entry` that a matrix of this `shape` does not have."""
    return DataError(
        f"{subject} has {shape[0]} output(s) and {shape[1]} input(s); got entry={entry!r}. Choose one with "
        f"entry=(output, input), counted from 0, or the whole matrix with entry='all'. {example}".strip()
    )


def gathered(traces: list[Trace], entry: Any) -> list[Trace]:
    """The matrices whose entries are `traces`, or their `entry`. Traces of no or one place stay as they are."""
    places: dict[tuple[Any, Any], list[Trace]] = {}
    for trace in traces:
        if trace.place is not None:
            places.setdefault(trace.place, []).append(trace)
    if len(places) < 2:
        return traces
    outputs, inputs = (sorted(set(side)) for side in zip(*places, strict=True))
    layout = list(itertools.product(outputs, inputs))
    if len({len(places.get(place, ())) for place in layout}) > 1:
        listed = enumerated([trace.label for trace in traces])
        raise DataError(
            f"The file's {len(traces)} responses ({listed}) do not fill a matrix of their {len(outputs)} "
            f"output(s) and {len(inputs)} input(s). Choose one with run=0 or run={{point: 0, ...}}, and put such "
            "entries together with FrozenFRF.from_entries."
        )
    if at := _position(entry, (len(outputs), len(inputs)), "The file's matrix"):
        row, column = at
        return places[outputs[row], inputs[column]]
    repetitions = zip(*(places[place] for place in layout), strict=True)
    return [_matrix(parts, len(outputs), len(inputs)) for parts in repetitions]


def _matrix(parts: tuple[Trace, ...], outputs: int, inputs: int) -> Trace:
    """One trace of the entries in `parts`, which go row by row."""
    first = parts[0]
    shape = (outputs, inputs, -1)
    conventions = []
    for (i, j), part in zip(np.ndindex(outputs, inputs), parts, strict=True):
        if not same_grid(part.omega, first.omega):
            raise DataError(
                f"The responses {first.label!r} and {part.label!r} are on different lines. Read each with run=, "
                "and put them together with FrozenFRF.from_entries."
            )
        own = (*part.stated, Convention("between different places", part.place, part.label))
        conventions += [replace(each, aspect=f"{each.aspect} in entry [{i}, {j}]") for each in own]
    return replace(
        first,
        response=np.reshape([part.response for part in parts], shape),
        std=None if first.std is None else np.reshape(np.array([part.std for part in parts]), shape),
        label=f"a {outputs} × {inputs} matrix",
        unit="",
        conventions=tuple(conventions),
    )
