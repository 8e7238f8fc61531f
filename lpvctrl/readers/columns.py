"""From named columns of numbers to a frequency response, refusing whatever the names leave open."""

import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.phase_units import column_is_in_degrees, column_is_in_radians
from lpvctrl.errors import DataError, warn
from lpvctrl.readers.labels import KINDS, Label, gain_unit
from lpvctrl.readers.source import Columns, Trace

_HERTZ = {"Hz": 1, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rpm": 1 / 60}
FORMS = (("complex",), ("real", "imag"), ("magnitude", "phase"))

#: Columns hold the same response, or the same frequencies, if they agree to these shares. An instrument may print
#: one of them with few digits.
_SAME_RESPONSE = 0.02
_SAME_LINES = 1e-3


@final
class Unclear(Exception):
    """The labels do not settle which columns are the response. `suggestions.interpret` explains it to the user."""


@final
@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table or an array of a file. `read` runs only if its numbers are needed."""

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


def resolve(columns: list[Column], file: str) -> Trace:
    """The response that the labels of the columns point to; `Unclear` if they leave it open."""
    omega = _frequency(columns)
    options = _responses(columns)
    values = [_combine(parts) for parts in options]
    if not all(_agree(values[0], other, _SAME_RESPONSE) for other in values[1:]):
        names = "; ".join(" with ".join(repr(part.name) for part in parts) for parts in options[:6])
        raise Unclear(f"The file holds several different responses: {names}")
    _warn_of_reference(columns, options[0], file)
    _warn_of_phase_unit(options[0][-1], omega, np.abs(values[0]), file)
    # Beside a gain in dB, a column called std could be in dB too.
    spreads = [c for c in _of_kind(columns, "std") if c.hinted or options[0][0].label.kind != "magnitude"]
    std = _real(spreads[0]) if len(spreads) == 1 else None
    return Trace(omega, values[0], std, unit=gain_unit(options[0][0].name))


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
        words = [word for word in KINDS if word == given] or [w for w in KINDS if w.lower() == str(given).lower()]
        if len(words) != 1:
            raise DataError(f"columns holds {given!r}; expected None or one of {', '.join(KINDS)}.")
        if old.word and old.word != words[0]:
            warn(
                f"{file}: {columns[i].name!r} is labelled {old.word}, but is read as {words[0]} as columns= says."
            )
        result[i] = replace(columns[i], label=Label(KINDS[words[0]], words[0], old.stem), hinted=True)
    return result


def _position(columns: list[Column], key: Any) -> int:
    if isinstance(key, numbers.Integral):
        found = [int(key)] if 0 <= int(key) < len(columns) else []
    else:
        found = [i for i, c in enumerate(columns) if c.name == key] or [
            i for i, c in enumerate(columns) if f".{c.name.lower()}".endswith(f".{str(key).strip().lower()}")
        ]
    if len(found) != 1:
        raise Unclear(f"columns names {key!r}, which fits {len(found)} columns")
    return found[0]


def _of_kind(columns: list[Column], kind: str) -> list[Column]:
    """The columns of one kind: those that the user named, else those that the file names, else all."""
    found = [column for column in columns if column.label.kind == kind]
    stated = [column for column in found if column.label.word]
    named = [column for column in found if column.label.certain]
    return [c for c in stated if c.hinted] or [c for c in stated if c.label.certain or not named]


def _frequency(columns: list[Column]) -> Real:
    found = _of_kind(columns, "frequency")
    if not found:
        raise Unclear("The file does not say which column is the frequency, or in which unit")
    grids = [in_rad_per_second(_real(column), column.label.word) for column in found]
    if not all(_agree(grids[0], other, _SAME_LINES) for other in grids[1:]):
        raise Unclear("The file holds several different frequency columns")
    return grids[0]


def _responses(columns: list[Column]) -> list[tuple[Column, ...]]:
    options: list[tuple[Column, ...]] = []
    for form in FORMS:
        groups = list(itertools.product(*(_of_kind(columns, kind)[:16] for kind in form)))
        matched = [group for group in groups if len({part.label.stem for part in group}) == 1]
        options += matched or [g for g in groups if len({_channel(part) for part in g} - {""}) < 2 or _hinted(g)]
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
    if parts[0].label.word == "real":
        return np.asarray(first + 1j * second)
    if parts[0].label.word == "abs" and np.any(first < 0):
        raise DataError(
            f"{parts[0].name!r} is taken as an absolute magnitude but holds {first.min():g}. "
            "If it is in dB, say so with columns=."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        gain = 10 ** (first / 20) if parts[0].label.word == "dB" else first
        return np.asarray(gain * np.exp(1j * (np.radians(second) if parts[1].label.word == "deg" else second)))


def _agree(first: NDArray[Any], second: NDArray[Any], tolerance: float) -> bool:
    """Whether two columns hold the same numbers, though one may be printed with few digits."""
    floor = 1e-4 * np.nanmedian(np.abs(first))
    return first.shape == second.shape and np.allclose(first, second, tolerance, floor, equal_nan=True)


def _warn_of_phase_unit(column: Column, omega: Real, gain: Real, file: str) -> None:
    if column.label.kind != "phase" or not gain.size or gain.shape[-1:] != omega.shape:
        return
    phase = _real(column)
    rows = list(zip(gain.reshape(-1, len(omega)), phase.reshape(-1, len(omega)), strict=True))
    if column.label.word == "rad" and any(column_is_in_degrees(omega, *row) for row in rows):
        read = "radians"
        seen = "degrees"
        word = "deg"
    elif column.label.word == "deg" and all(column_is_in_radians(*row) for row in rows):
        read = "degrees"
        seen = "radians"
        word = "rad"
    else:
        return
    warn(
        f"{file}: {column.name!r} is read as {read}, but runs from {np.nanmin(phase):.3g} to "
        f"{np.nanmax(phase):.3g}, which looks like {seen}. If so, correct the file's label, or call that column "
        f"{word!r} in columns=."
    )


def _warn_of_reference(columns: list[Column], parts: tuple[Column, ...], file: str) -> None:
    for column in _of_kind(columns, "magnitude"):
        other = _channel(column) not in ("", _channel(parts[0])) and not _hinted(parts)
        if (
            other
            and np.abs(_real(column) - (column.label.word == "abs")).max() > (column.label.word == "dB") + 0.1
        ):
            warn(
                f"{file}: {parts[0].name!r} is read as the gain, and is not divided by {column.name!r}, which is "
                "not at unit gain. Check that the instrument exported a ratio, and confirm it with columns=."
            )
