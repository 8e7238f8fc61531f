"""What a serial monitor captures: lines behind their time of arrival, and values behind their names."""

import re
import statistics
from collections import Counter

from lpvctrl.readers.layout import NumberedLines, mostly
from lpvctrl.readers.logs.shapes import UNIT

_ARRIVAL = re.compile(r"\s*(?:\[([-\d:., ]+:[\d.,]+)\]|([\d:.,]+:[\d.,]+) *->) ?")
_NAMED_VALUE = re.compile(
    r"[\s,;|]*([^\W\d][^:=,;|\t]{0,60}?) *[:=] *([-+]?(?:\d+(?:[.,]\d+|\.)?(?:e[-+]?\d+)?|nan|inf)"
    rf"(?-i: ?(?:{UNIT})(?! *[:=]))?)(?=[\s,;|]|$)",
    re.I,
)


def without_arrivals(lines: NumberedLines) -> tuple[NumberedLines, dict[int, str]]:
    """The lines without a leading ``12:00:01.250 ->`` or ``[12:00:01.250]``, and that stamp by line."""
    if not mostly(_ARRIVAL.match, [line for _, line in lines], share=0.5):
        return lines, {}
    bare = []
    arrivals = {}
    for number, line in lines:
        if arrival := _ARRIVAL.match(line):
            arrivals[number] = arrival[1] or arrival[2]
            line = line[arrival.end() :]
        if line.strip():
            bare.append((number, line))
    return bare, arrivals


def tabulated(lines: NumberedLines) -> NumberedLines:
    """Lines such as ``u:0.5,y:0.25`` as rows under a header. Other lines, and other files, stay as they are."""
    if not mostly(_named_values, [line for _, line in lines], share=0.5):
        return lines
    values = [_named_values(line) for _, line in lines]
    # A name that comes only once is a setting, or was garbled when the capture began.
    counts = Counter(name for row in values for name in row)
    usual_order = statistics.mode(tuple(row) for row in values if row)
    names = [name for name in dict.fromkeys([*usual_order, *counts]) if counts[name] > 1]
    table: NumberedLines = []
    headed = False
    for (number, line), row in zip(lines, values, strict=True):
        if not row or not set(row) <= set(names):
            table.append((number, line))
            continue
        if not headed:
            table.append((number, "\t".join(names)))
            headed = True
        table.append((number, "\t".join(row.get(name, "") for name in names)))
    return table


def _named_values(line: str) -> dict[str, str]:
    """The values by name, if the line holds nothing else."""
    values: dict[str, str] = {}
    end = 0
    while (found := _NAMED_VALUE.match(line, end)) and found[1] not in values:
        values[found[1]] = found[2]
        end = found.end()
    return {} if line[end:].strip(" \t,;|") else values
