"""Dates and times of day, as numbers whose differences are the time that has passed."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError

#: A date, two or three fields between colons, a fraction, and a zone or am/pm. Only the fields are required.
_STAMP = re.compile(
    r"(?:(?P<date>(?=[^:]*\d)[\w ,./-]+?)[T _-])??(?P<fields>\d+(?::\d\d?){1,2})"
    r"(?:(?P<mark>[.,:])(?P<fraction>\d+))?"
    r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)|(?P<half>[AaPp])[Mm])?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: The positions of year, month and day in the dates of the world.
_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))
_HOUR = 3600
_DAY = 24 * _HOUR


def is_stamp(cell: str) -> bool:
    """Whether a cell is a time such as 12:00:00.010, 12:00:00:010 or 00:01.5, with or without a date."""
    return ":" in cell and bool(_STAMP.fullmatch(cell))


def unit_of(cell: str) -> str:
    """The unit in which `elapsed` counts stamps like this one. It is empty for 12:01, which leaves it open."""
    stamp = _STAMP.fullmatch(cell)
    return "" if stamp and _is_short(stamp) and not stamp["fraction"] and not _ends_in_minutes(stamp) else "s"


def resolution(cells: Sequence[str]) -> float:
    """The value of the last digit of the stamps."""
    stamps = [stamp for cell in cells if (stamp := _STAMP.fullmatch(cell))]
    return min(60.0 if _ends_in_minutes(stamp) else 10.0 ** -len(stamp["fraction"] or "") for stamp in stamps)


def elapsed(cells: Sequence[str], lines: Sequence[int], name: str) -> Real:
    """The stamps as numbers. Without a date, a clock that starts again is taken to have gone round once."""
    stamps = []
    for cell, line in zip(cells, lines, strict=True):
        if not (stamp := _STAMP.fullmatch(cell)):
            raise DataError(
                f"In line {line}, column {name!r} holds {cell[:40]!r}. Expected a time like {cells[0]!r}. "
                "Correct that line."
            )
        stamps.append(stamp)
    # After a colon, digits of varying number count milliseconds: 1:02:03:7 comes before 1:02:03:10.
    width = max((len(stamp["fraction"]) for stamp in stamps if stamp["mark"] == ":"), default=0)
    unpadded = any(stamp["mark"] == ":" and len(stamp["fraction"]) < width for stamp in stamps)
    times = np.array([_time_of_day(stamp, max(width, 3) if unpadded else 0) for stamp in stamps])
    if _is_short(stamps[0]) and not _ends_in_minutes(stamps[0]):
        # The fields are minutes and seconds, or hours and minutes.
        return _unwrapped(times, (60 * 60, 24 * 60))
    hours = {int(stamp["fields"].partition(":")[0]) for stamp in stamps}
    may_be_half_days = 12 in hours and hours <= set(range(1, 13)) and not stamps[0]["half"]
    days = _days([stamp["date"] or "" for stamp in stamps])
    if days is None or may_be_half_days:
        return _unwrapped(times, (_DAY // 2,) if may_be_half_days else (_DAY,))
    return times + _DAY * days


def _is_short(stamp: re.Match[str]) -> bool:
    """Whether a stamp has two fields, and not three."""
    return stamp["fields"].count(":") == 1


def _ends_in_minutes(stamp: re.Match[str]) -> bool:
    """Whether a date or am/pm shows that two fields are hours and minutes."""
    return _is_short(stamp) and not stamp["fraction"] and bool(stamp["date"] or stamp["half"])


def _time_of_day(stamp: re.Match[str], fraction_digits: int) -> float:
    fields = [int(field) for field in stamp["fields"].split(":")]
    if _ends_in_minutes(stamp):
        fields.append(0)
    if stamp["half"]:
        fields[0] = fields[0] % 12 + (12 if stamp["half"] in "Pp" else 0)
    time = sum(field * 60**power for power, field in enumerate(reversed(fields)))
    if stamp["zone"]:
        time -= _HOUR * int(stamp["zone"]) + 60 * int(stamp["zone"][0] + stamp["zone_minutes"])
    return time + float("0." + (stamp["fraction"] or "0").zfill(fraction_digits))


def _unwrapped(times: Real, dials: tuple[int, ...]) -> Real:
    """The times without the jumps back by most of a dial. The smallest dial that holds them counts."""
    dial = min((dial for dial in dials if dial > np.ptp(times)), default=np.inf)
    turns = np.cumsum(np.diff(times, prepend=times[0]) < -dial / 2)
    return times + dial * turns if turns.any() else times


def _days(dates: list[str]) -> Real | None:
    """The day of each date, in the order of fields that makes the log shortest; None if they are no dates."""
    distinct = list(dict.fromkeys(dates))
    readings = []
    for order in _ORDERS:
        with suppress(ValueError, OverflowError):
            readings.append([_day(date, order) for date in distinct])
    if not readings:
        return None
    shortest = min(readings, key=lambda days: max(days) - min(days))
    days = dict(zip(distinct, shortest, strict=True))
    return np.array([days[date] - days[dates[0]] for date in dates], dtype=float)


def _day(date: str, order: tuple[int, int, int]) -> int:
    fields = []
    for word in re.findall(r"\d+|[a-z]+", date.lower()):
        if word.isdigit():
            fields.append(int(word))
        elif word[:3] in _MONTHS:
            fields.append(_MONTHS.index(word[:3]) + 1)
    if len(fields) != len(order):
        raise ValueError(date)
    year, month, day = (fields[position] for position in order)
    return datetime.date(year + 2000 if year < 100 else year, month, day).toordinal()
