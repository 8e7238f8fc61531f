"""Numbers, sums and tables as C text."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError


@final
@dataclass(frozen=True)
class Dialect:
    """C in one floating-point type, ``"double"`` or ``"float"``."""

    real: str

    def number(self, value: float) -> str:
        """A literal that reads back as `value`, rounded to the type."""
        if np.isinf(value):
            return f"{'-' if value < 0 else ''}({self.real})INFINITY"
        if self.real == "double":
            return repr(float(value))
        if abs(value) > float(np.finfo(np.float32).max):
            raise DataError(
                f"The constant {value:g} does not fit single precision. Rescale e, u or p, or use double."
            )
        # str() would follow NumPy's print options, of which the legacy ones keep six digits.
        return f"{float(np.format_float_scientific(np.float32(value), unique=True))!r}f"

    def sum(self, *parts: tuple[Real, str] | tuple[float, str]) -> str:
        """Σ factor · operand without its zero terms. A row of factors goes with the elements of a C array."""
        terms: list[tuple[float, str]] = []
        for factors, operand in parts:
            if isinstance(factors, np.ndarray):
                terms += [(factors[i], f"{operand}[{i}]") for i in np.flatnonzero(factors)]
            elif factors:
                terms.append((factors, operand))
        text = " ".join(
            f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else self.number(abs(factor)) + ' * '}{operand}"
            for factor, operand in terms
        )
        return text.removeprefix("+ ") or self.number(0)

    def table(self, name: str, values: Real) -> list[str]:
        """The definition of a constant array of one or two dimensions."""
        head = f"static const {self.real} {name}{''.join(f'[{n}]' for n in values.shape)} = "
        rows = ["{" + ", ".join(map(self.number, row)) + "}" for row in np.atleast_2d(values)]
        return [f"{head}{rows[0]};"] if values.ndim == 1 else [head + "{", *(f"    {row}," for row in rows), "};"]


def scope(lines: Iterable[str]) -> list[str]:
    """The lines between braces, so that what they declare is their own."""
    return ["{", *(f"    {line}" for line in lines), "}"]


def loop(count: int | str, *body: str, counter: str = "i") -> list[str]:
    """A for loop over `body`; nothing if `count` is 0."""
    if not count or not body:
        return []
    head = f"for ({counter} = 0; {counter} < {count}; ++{counter})"
    return [f"{head} {body[0]}"] if len(body) == 1 else [f"{head} {{", *scope(body)[1:]]


def elimination(size: int, vector: str, c: Dialect) -> list[str]:
    """Statements that replace `vector` by m⁻¹ times it. They need i, j and a spare last column of m."""
    lines = [
        "/* Gauss-Jordan elimination with row pivoting. */",
        f"{c.real} t;",
        "int k, pivot;",
        f"for (i = 0; i < {size}; ++i) m[i][{size}] = {vector}[i];",
        f"for (k = 0; k < {size}; ++k) {{",
        "    pivot = k;",
        f"    for (i = k; i < {size}; ++i) if (m[i][k] * m[i][k] > m[pivot][k] * m[pivot][k]) pivot = i;",
        f"    for (j = k; j <= {size}; ++j) {{ t = m[k][j]; m[k][j] = m[pivot][j]; m[pivot][j] = t; }}",
        f"    for (i = 0; i < {size}; ++i) {{",
        "        if (i == k) continue;",
        "        t = m[i][k] / m[k][k];",
        f"        for (j = k; j <= {size}; ++j) m[i][j] -= t * m[k][j];",
        "    }",
        "}",
        f"for (i = 0; i < {size}; ++i) {vector}[i] = m[i][{size}] / m[i][i];",
    ]
    return scope(lines)


def block(lines: Iterable[str]) -> str:
    """The lines of a function's body, indented and wrapped."""
    return "\n".join(
        textwrap.fill(
            line,
            100,
            initial_indent=" " * 4,
            subsequent_indent=" " * 12,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for line in lines
    )
