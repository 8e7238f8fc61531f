"""From the words on a command line to the values that the library takes. Each function is an argparse type."""

import math
import re
from argparse import ArgumentTypeError
from pathlib import Path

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


def file_at_point(word: str) -> tuple[Point | None, str]:
    """The operating point, if there is one, and the path in ``P=FILE``."""
    point, equals, path = word.partition("=")
    if not equals or Path(word).is_file():
        return None, word
    try:
        return numbers(point), path
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{word.strip()!r} is neither a file nor P=FILE. P is a number, or one for each variable, as in "
            "0.5=a.csv or 0.5,20=a.csv"
        ) from None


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
