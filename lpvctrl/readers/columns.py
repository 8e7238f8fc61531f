"""From named columns of numbers to a frequency response, refusing whatever the names leave open."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.phase_units import column_is_in_degrees, column_is_in_radians
from lpvctrl.errors import DataError, warn
from lpvctrl.readers.labels import KINDS, Label, gain_unit, is_named
from lpvctrl.readers.source import Columns, Trace, is_position

_HERTZ = {"Hz": 1, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rpm": 1 / 60}

#: The kinds of the columns that together make a response.
FORMS = (("complex",), ("real", "imag"), ("magnitude", "phase"))

#: Columns hold the same response, or the same frequencies, if they agree to these shares. An instrument may print
#: one of them with few digits.
_SAME_RESPONSE = 0.02
_SAME_LINES = 1e-3

#: The most columns of one kind that are tried in pairs.
_MOST_PAIRED = 16


@final
class Unclear(Exception):
    """The labels do not settle which columns are the response. `suggestions.interpret` explains it to the user."""


@final
@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table or an array of a file. `read` runs only if its numbers are needed.

    It is `hinted` if its label comes from the user's keyword ``columns``.
    """

    name: str
    label: Label
    read: Callable[[], NDArray[Any]]
    preview: str
    hinted: bool = False


def in_rad_per_second(values: Real, unit: str) -> Real:
    """Convert frequencies in a unit that `KINDS` lists."""
    if unit.startswith("log10 "):
        if np.any(np.abs(values) > 12):
            raise DataError(
                f"The frequency is labelled {unit} but reaches {np.abs(values).max():g}, which is no logarithm. "
                "State its unit with columns=."
            )
        values = 10.0**values
        unit = unit.removeprefix("log10 ")
    return values if unit == "rad/s" else values * (2 * np.pi * _HERTZ[unit])


def from_parts(first: Real, second: Real, words: tuple[str, ...]) -> Complex:
    """The response from its two parts, which hold what the `words` of `KINDS` say."""
    if words == ("real", "imag"):
        return np.asarray(first + 1j * second)
    with np.errstate(over="ignore", invalid="ignore"):
        gain = 10 ** (first / 20) if "dB" in words else first
        phase = np.radians(second) if "deg" in words else second
        return np.asarray(gain * np.exp(1j * phase))


def resolve(columns: list[Column], file: str) -> Trace:
    """The response that the labels of the columns point to; `Unclear` if they leave it open."""
    omega = _frequency(columns)
    options = _responses(columns)
    response, *others = map(_combine, options)
    if not all(_agree(response, other, _SAME_RESPONSE) for other in others):
        names = "; ".join(" with ".join(repr(part.name) for part in parts) for parts in options[:6])
        raise Unclear(f"The file holds several different responses: {names}")
    parts = options[0]
    _warn_of_reference(columns, parts, file)
    spreads = _of_kind(columns, "std")
    if parts[0].label.kind == "magnitude":
        _warn_of_phase_unit(parts[1], omega, np.abs(response), file)
        # Beside a gain in dB, a column called std could be in dB too.
        spreads = [column for column in spreads if column.hinted]
    std = _real(spreads[0]) if len(spreads) == 1 else None
    return Trace(omega, response, std, unit=gain_unit(parts[0].name))


def with_hint(columns: list[Column], hint: Columns | None, file: str) -> list[Column]:
    """The columns with the labels that the user gives them."""
    if hint is None:
        return columns
    if not isinstance(hint, Mapping):
        if isinstance(hint, str) or not isinstance(hint, Sequence) or len(hint) != len(columns):
            raise Unclear(f"columns is {hint!r}, which does not give one word, or None, for each column")
        hint = dict(enumerate(hint))
    result = list(columns)
    for key, given in hint.items():
        i = _position(columns, key)
        old = columns[i].label
        if given is None:
            result[i] = replace(columns[i], label=Label())
            continue
        word = _word(given)
        if old.word and old.word != word:
            warn(f"{file}: {columns[i].name!r} is labelled {old.word}, but is read as {word} as columns= says.")
        result[i] = replace(columns[i], label=Label(KINDS[word], word, old.stem), hinted=True)
    return result


def _word(given: Any) -> str:
    """The word of `KINDS` that the user means. Its case matters only for mHz and MHz."""
    words = [word for word in KINDS if word == given] or [w for w in KINDS if w.lower() == str(given).lower()]
    if len(words) != 1:
        raise DataError(f"columns holds {given!r}; expected None or one of {', '.join(KINDS)}.")
    return words[0]


def _position(columns: list[Column], key: Any) -> int:
    """The place of the column with this number or name. The name may differ in case, and lack its structs."""
    if is_position(key, len(columns)):
        return int(key)
    found = [i for i, column in enumerate(columns) if column.name == key]
    if not found and isinstance(key, str):
        found = [i for i, column in enumerate(columns) if is_named(column.name, key)]
    if len(found) != 1:
        raise Unclear(f"columns names {key!r}, which fits {len(found)} columns")
    return found[0]


def _of_kind(columns: list[Column], kind: str) -> list[Column]:
    """The columns of one kind whose unit is known: those that the user named, else those that the file names."""
    found = [column for column in columns if column.label.kind == kind]
    hinted = [column for column in found if column.hinted]
    named = [column for column in found if column.label.certain]
    return [column for column in hinted or named or found if column.label.word]


def _frequency(columns: list[Column]) -> Real:
    found = _of_kind(columns, "frequency")
    if not found:
        raise Unclear("The file does not say which column is the frequency, or in which unit")
    grids = [in_rad_per_second(_real(column), column.label.word) for column in found]
    if not all(_agree(grids[0], other, _SAME_LINES) for other in grids[1:]):
        raise Unclear("The file holds several different frequency columns")
    return grids[0]


def _responses(columns: list[Column]) -> list[tuple[Column, ...]]:
    """All columns, alone or in pairs, that make a response. If the user has named some, only those count."""
    options: list[tuple[Column, ...]] = []
    for form in FORMS:
        groups = list(itertools.product(*(_of_kind(columns, kind)[:_MOST_PAIRED] for kind in form)))
        namesakes = [parts for parts in groups if len({part.label.stem for part in parts}) == 1]
        possible = [parts for parts in groups if _hinted(parts) or len(set(map(_channel, parts)) - {""}) < 2]
        options += namesakes or possible
    if any(column.hinted and column.label.kind not in ("frequency", "std") for column in columns):
        options = [parts for parts in options if _hinted(parts)]
    if not options:
        raise Unclear("The file does not say which columns are the response, or in which units")
    return options


def _hinted(parts: tuple[Column, ...]) -> bool:
    return any(part.hinted for part in parts)


def _channel(column: Column) -> str:
    """The number of the instrument channel that the name mentions, or an empty string."""
    pairs = itertools.pairwise(column.label.stem)
    return next((number for word, number in pairs if word in ("ch", "chan", "channel", "c")), "")


def _real(column: Column) -> Real:
    values = column.read()
    if np.iscomplexobj(values) and values.imag.any():
        raise DataError(f"{column.name!r} holds complex numbers, but {column.label.word} needs real ones.")
    return np.asarray(values.real, dtype=float)


def _combine(parts: tuple[Column, ...]) -> Complex:
    if len(parts) == 1:
        return np.asarray(parts[0].read(), dtype=complex)
    first, second = (_real(part) for part in parts)
    if first.shape != second.shape:
        raise DataError(
            f"{parts[0].name!r} has shape {first.shape} but {parts[1].name!r} has {second.shape}. "
            "Name the two parts of one response with columns=."
        )
    if parts[0].label.word == "abs" and np.any(first < 0):
        raise DataError(
            f"{parts[0].name!r} is taken as an absolute magnitude but holds {first.min():g}. "
            "If it is in dB, say so with columns=."
        )
    return from_parts(first, second, tuple(part.label.word for part in parts))


def _agree(first: NDArray[Any], second: NDArray[Any], tolerance: float) -> bool:
    """Whether two columns hold the same numbers, though one may be printed with few digits."""
    floor = 1e-4 * np.nanmedian(np.abs(first))
    return first.shape == second.shape and np.allclose(first, second, rtol=tolerance, atol=floor, equal_nan=True)


def _warn_of_phase_unit(column: Column, omega: Real, gain: Real, file: str) -> None:
    """Warn if the numbers of a phase do not fit the unit in which it is read."""
    if not gain.size or gain.shape[-1:] != omega.shape:
        return
    phase = _real(column)
    rows = list(zip(gain.reshape(-1, len(omega)), phase.reshape(-1, len(omega)), strict=True))
    if column.label.word == "rad" and any(column_is_in_degrees(omega, *row) for row in rows):
        likelier = "deg"
    elif column.label.word == "deg" and all(column_is_in_radians(*row) for row in rows):
        likelier = "rad"
    else:
        return
    units = {"deg": "degrees", "rad": "radians"}
    warn(
        f"{file}: {column.name!r} is read as {units[column.label.word]}, but runs from {np.nanmin(phase):.3g} to "
        f"{np.nanmax(phase):.3g}, which looks like {units[likelier]}. If so, correct the file's label, or call "
        f"that column {likelier!r} in columns=."
    )


def _warn_of_reference(columns: list[Column], parts: tuple[Column, ...], file: str) -> None:
    """Warn if another channel of the instrument, which may be the reference, is some 10 % off unit gain."""
    for column in _of_kind(columns, "magnitude"):
        if _hinted(parts) or _channel(column) in ("", _channel(parts[0])):
            continue
        unit_gain, tolerance = (0.0, 1.1) if column.label.word == "dB" else (1.0, 0.1)
        if np.abs(_real(column) - unit_gain).max() > tolerance:
            warn(
                f"{file}: {parts[0].name!r} is read as the gain, and is not divided by {column.name!r}, which is "
                "not at unit gain. Check that the instrument exported a ratio, and confirm it with columns=."
            )
