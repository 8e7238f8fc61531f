"""From the words on a command line to the values that the library takes. Each function is an argparse type."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

from lpvctrl.errors import DataError

Point = float | tuple[float, ...]


def number(word: str) -> float:
    """A finite number. A whole one stays an int, which reads better in code."""
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"expected a number such as 0.5 or 2e-3; got {word.strip()!r}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def numbers(word: str) -> Point:
    """One number, or a tuple of those between commas."""
    values = tuple(number(part) for part in word.split(","))
    return values[0] if len(values) == 1 else values


def positive(word: str) -> float:
    """A number above zero."""
    value = number(word)
    if value <= 0:
        raise ArgumentTypeError(f"expected a number above 0; got {word.strip()}")
    return value


def text(word: str) -> str:
    """Words to show. A byte that the terminal's encoding lacks becomes a question mark."""
    return word.strip().encode(errors="replace").decode()


def count(word: str) -> int:
    """A whole number from 0 on."""
    if not re.fullmatch(r"[0-9]+", word):
        raise ArgumentTypeError(f"expected a whole number from 0 on; got {word.strip()!r}")
    return int(word)


def file_at_point(word: str) -> tuple[Point | None, str]:
    """The operating point, if there is one, and the path in ``P=FILE``."""
    word = word.removeprefix(" ")
    point, path = (None, word) if os.path.exists(word) else at_point(str)(word)
    if not path or (point is None and "=" in path and not os.path.exists(os.path.expanduser(path))):
        raise ArgumentTypeError(
            f"{word.strip()!r} is neither a file nor P=FILE. P is a number, or one for each variable, as in "
            "0.5=a.csv or 0.5,20=a.csv"
        )
    return point, path


def at_point(kind: Callable[[str], Any]) -> Callable[[str], tuple[Point | None, Any]]:
    """The type of ``[P=]VALUE``, which gives the point or None, and the value of this `kind`."""

    def read(word: str) -> tuple[Point | None, Any]:
        before, equals, after = word.partition("=")
        try:
            point = numbers(before) if equals else None
        except ArgumentTypeError:
            point = None
        return point, kind(word if point is None else after)

    return read


def by_point(given: list[tuple[Point | None, Any]] | None, flag: str) -> Any:
    """From the uses of a flag of the type `at_point`: None, one value for all points, or a dict by point."""
    if not given:
        return None
    found = dict(given)
    if len(found) < len(given) or (None in found and len(found) > 1):
        raise DataError(f"Give {flag} once for all operating points, or once for each as {flag} P=VALUE.")
    return found.get(None, found)


def frequency(word: str) -> float:
    """A frequency in rad/s, from a number that may end in Hz, kHz or rad/s."""
    for unit, factor in (("khz", 2000 * math.pi), ("hz", 2 * math.pi), ("rad/s", 1)):
        if word.lower().endswith(unit):
            return number(word[: -len(unit)]) * factor
    return number(word)


def name_or_index(word: str) -> str | int:
    """A whole number counts from 0. Anything else is a name, and so is a number in quotes."""
    if re.fullmatch(r"[0-9]+", word):
        return int(word)
    quoted = re.fullmatch(r"(['\"])(.*)\1", word)
    return quoted[2] if quoted else word


def counts(word: str) -> int | list[int]:
    """One count, or a list of those between commas."""
    if not re.fullmatch(r"[0-9]+(,[0-9]+)*", word):
        raise ArgumentTypeError(f"expected a count such as 1, or one for each output as in 1,0; got {word!r}")
    values = [int(part) for part in word.split(",")]
    return values[0] if len(values) == 1 else values


def columns(word: str) -> tuple[str | None, ...] | dict[str | int, str]:
    """A word or nothing for each column, as in ``Hz,,dB,deg``, or words for some, as in ``f=Hz,2=dB``."""
    if "=" not in word:
        return tuple(part.strip() or None for part in word.split(","))
    pair = r"(.+?)=([^,=]+)(?:,|$)"
    if re.sub(pair, "", word):
        raise ArgumentTypeError(f"expected words as in Hz,dB,deg, or names with words as in f=Hz; got {word!r}")
    return {name_or_index(name.strip()): meaning.strip() for name, meaning in re.findall(pair, word)}


def run(word: str) -> int | str:
    """The number of a sweep, or "all"."""
    return word if word == "all" else count(word)


def controller(word: str) -> Point | str:
    """A gain, the parameters of a PI or a PID, or the path of a file."""
    if not re.fullmatch(r"[-+\d.,eE ]+", word):
        return word
    gains = numbers(word)
    if isinstance(gains, tuple) and len(gains) not in (2, 4):
        raise ArgumentTypeError(f"expected KP, KP,KI or KP,KI,KD,FILTER, or a file; got {word.strip()!r}")
    return gains
