"""Reading columns as a response or, where their names leave it open, saying what would settle it."""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvctrl.errors import DataError
from lpvctrl.readers.columns import FORMS, Column, Unclear, resolve, with_hint
from lpvctrl.readers.labels import KINDS, is_time, suggests_records
from lpvctrl.readers.source import LISTED, Columns, Trace, enumerated

#: The words to offer for a column whose kind is known and whose unit is not.
_GUESSES = {"frequency": ("Hz",), "magnitude": ("dB", "abs"), "phase": ("deg",)}
#: The words to offer for two columns of which nothing is known.
_UNLABELLED = (("dB", "deg"), ("abs", "deg"), ("real", "imag"))
#: A response takes up to this many columns. In a wider table, one that counts is likelier the row number.
_WIDEST = 3
#: In a sweep, or in a few in a row, more than this share of the steps goes one way.
_MONOTONIC = 0.7

#: A word of `KINDS` for each of some columns.
Meanings = dict[Column, str]


def interpret(columns: list[Column], hint: Columns | None, file: str) -> Trace:
    """The response that the columns hold. Arrays of several responses keep their shape."""
    try:
        columns = with_hint(columns, hint, file)
        return resolve(columns, file)
    except Unclear as problem:
        raise _explained(columns, str(problem), file) from None


def time_records(names: Sequence[str]) -> DataError:
    """The error for time records where a frequency response was expected."""
    signals = [name for name in names if name and not is_time(name)]
    return DataError(
        f"The file holds time records ({', '.join(map(repr, names[:LISTED]))}), not a frequency response. Read "
        f"them with TimeRecords.from_files, naming the input and the output as in {signals[:2]}, and pass those "
        "to FrozenFRF.from_time_data."
    )


def _explained(columns: list[Column], problem: str, file: str) -> DataError:
    """The error for a `problem` with the labels. It offers values of the keyword columns that do work."""
    values: dict[Column, NDArray[Any]] = {}
    faults = []
    for column in sorted(columns, key=lambda column: not column.label.kind)[:LISTED]:
        try:
            values[column] = column.read()
        except DataError as fault:
            faults.append(f" {fault}")
    names = [column.name for column in columns]
    has_complex = any(column.label.kind == "complex" for column in values)
    has_sweep = any(column.label.kind == "frequency" and _is_sweep(values[column]) for column in values)
    if suggests_records(names) and not (has_complex or has_sweep):
        return time_records(names)
    found = enumerated([f"{column.name!r} ({column.preview})" for column in columns])
    message = f"{problem}. Columns found: {found}."
    choices = _working(columns, values, file)
    if not choices:
        return DataError(
            f"{message} No choice among them makes a response, which needs a sweep of frequencies and, for each, "
            f"a complex number or two real ones.{''.join(faults[:1])} For time records, use "
            "TimeRecords.from_files."
        )
    examples = " or ".join(f"columns={_hint(columns, choice)}" for choice in choices)
    guessed = ", ".join(repr(column.name) for column in choices[0] if not column.label.word)
    caution = ""
    if guessed:
        caution = f" The file does not state the unit of {guessed}, so check the example against its source."
    return DataError(
        f"{message} Say what they hold with columns=, for example {examples}.{caution} The words are "
        f"{', '.join(KINDS)}."
    )


def _hint(columns: list[Column], choice: Meanings) -> dict[str | int, str]:
    """The value for `columns`, with the position of a column whose name is not its own."""
    names = [column.name for column in columns]
    choice = choice | {column: "std" for column in columns if column.hinted and column.label.kind == "std"}
    return {
        c.name if c.name and names.count(c.name) == 1 else columns.index(c): word for c, word in choice.items()
    }


def _working(columns: list[Column], values: dict[Column, NDArray[Any]], file: str) -> list[Meanings]:
    """The readings of the likeliest columns that do give a response."""
    for group in _candidates(values):
        working = []
        for choice in group:
            with suppress(DataError, Unclear):
                trace = resolve(with_hint(columns, _hint(columns, choice), file), file)
                if np.isfinite(trace.response).any():
                    working.append(choice)
        if working:
            return working
    return []


def _candidates(values: dict[Column, NDArray[Any]]) -> Iterator[list[Meanings]]:
    """For each set of columns, from the likeliest down, the ways to read it."""
    unknown = [c for c in values if not (c.label.kind or is_time(c.name) or np.iscomplexobj(values[c]))]
    if unknown and len(values) > _WIDEST and _counts_rows(values[unknown[0]]):
        unknown.append(unknown.pop(0))
    frequencies = [column for column in values if column.label.kind == "frequency"]
    sweeps = [c for c in frequencies + unknown if _is_sweep(values[c]) or (c.label.word and values[c].ndim == 1)]
    for parts, readings in _responses(list(values), unknown):
        fitting = [
            sweep for sweep in sweeps if sweep not in parts and len(values[sweep]) in values[parts[0]].shape
        ]
        fitting.sort(key=lambda sweep: (not sweep.hinted, sweep in unknown, -_kinship(sweep, parts[0])))
        for sweep in fitting:
            # Among columns of which nothing is known, the frequency stands before the response.
            if sweep in unknown and set(parts) & set(unknown[: unknown.index(sweep)]):
                continue
            unit = sweep.label.word or ("rad/s" if sweep.label.stem[-1:] == ("w",) else "Hz")
            yield [{sweep: unit} | dict(zip(parts, words, strict=True)) for words in readings]


def _responses(
    columns: list[Column], unknown: list[Column]
) -> Iterator[tuple[Sequence[Column], Sequence[Sequence[str]]]]:
    """Columns that may be a response, with the words that they may have: those that the file names first."""

    def unlikeliness(parts: Sequence[Column]) -> tuple[int, ...]:
        return -sum(c.hinted for c in parts), sum(c in unknown for c in parts), len({c.label.stem for c in parts})

    def words_for(column: Column, kind: str) -> tuple[str, ...]:
        return (column.label.word,) if column.label.word else _GUESSES.get(kind, (kind,))

    options = []
    for form in FORMS:
        for_each_part = [[column for column in columns if column.label.kind == kind] + unknown for kind in form]
        for parts in itertools.product(*for_each_part):
            if any(part.label.kind for part in parts):
                options.append((parts, list(itertools.product(*map(words_for, parts, form)))))
    yield from sorted(options, key=lambda option: unlikeliness(option[0]))
    yield from ((parts, _UNLABELLED) for parts in itertools.combinations(unknown, 2))


def _kinship(first: Column, second: Column) -> int:
    """How much two names share at their start, as those in one struct do."""
    return len(os.path.commonprefix([first.name, second.name]))


def _counts_rows(values: NDArray[Any]) -> bool:
    """Whether numbers count the rows, from 0 or from 1."""
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _is_sweep(values: NDArray[Any]) -> bool:
    """Whether numbers can be the frequencies of a sweep."""
    if values.ndim != 1 or np.iscomplexobj(values) or not np.all(values >= 0):
        return False
    steps = np.sign(np.diff(values.astype(float)))
    return bool(max(np.sum(steps > 0), np.sum(steps < 0)) >= _MONOTONIC * len(steps))
