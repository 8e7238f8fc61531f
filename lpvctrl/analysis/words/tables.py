"""Tables for reports, as text and as HTML."""

import html
import math
from collections.abc import Sequence

from lpvctrl.text import printable

Table = Sequence[Sequence[str]]


def number(value: float) -> str:
    """A table entry with four significant digits; a dash for NaN."""
    return "–" if math.isnan(value) else f"{value:.4g}"


def as_text(table: Table) -> str:
    """Right-aligned columns; the first row is the header."""
    table = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(cell.rjust(w) for cell, w in zip(row, widths, strict=True)) for row in table)


def as_html(table: Table) -> str:
    """An HTML table in which every cell stays text; the first row is the header."""
    header, *rows = table
    return f"<table>{_html_row(header, 'th')}{''.join(_html_row(row, 'td') for row in rows)}</table>"


def _html_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
