"""The change between the states that a controller keeps and those of its structure, in C."""

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.states import KeptStates
from lpvctrl.export.c_syntax import Dialect, elimination, loop, scope


def functions(states: KeptStates, name: str, c: Dialect) -> dict[str, list[str]]:
    """The static functions that `c_law` calls, by their signatures."""
    order = states.table.shape[1]
    given = f"const {c.real} *"
    filled = f"{c.real} *"
    return {
        f"static void {name}_kept_at({given}s, {filled}to_kept)": _evaluated(states, c),
        f"static void {name}_to_own({given}to_kept, {filled}x)": [
            "/* From z to x in place. A singular T leaves x not finite. */",
            f"{c.real} m[{order}][{order + 1}];",
            "int i, j;",
            *loop(order, *loop(order, f"m[i][j] = to_kept[{order} * i + j];", counter="j")),
            *elimination(order, "x", c),
        ],
        f"static void {name}_to_kept({given}to_kept, {given}z, {given}x, {filled}next)": [
            "/* From next to T next, given z = T x. Only the change passes T, so no integrator drifts. */",
            f"{c.real} change[{order}];",
            "int i, j;",
            *loop(order, "change[i] = next[i] - x[i];"),
            *loop(
                order,
                f"{c.real} sum = {c.number(0)};",
                *loop(order, f"sum += to_kept[{order} * i + j] * change[j];", counter="j"),
                "next[i] = z[i] + sum;",
            ),
        ],
    }


def _evaluated(states: KeptStates, c: Dialect) -> list[str]:
    """Statements that fill to_kept with T at s, row by row."""
    terms = states.degree + 1
    width = states.table[0].size
    moving = [(k, knots) for k, knots in enumerate(states.knots) if len(knots) > 1]
    lines = [
        "/* The states z = T x are kept while p moves. For each piece, d T and d as Chebyshev series. */",
        *c.table("series", _series(states).reshape(-1, width + 1)),
        f"{c.real} chebyshev[{max(len(moving), 1)}][{terms}], divisor = {c.number(0)};",
        f"int i, term, first[{max(len(moving), 1)}];",
    ]
    one = c.number(1)
    term = [f"{c.real} weight = {one};", "int row = 0;"]
    for place, (k, knots) in enumerate(moving):
        own = f"chebyshev[{place}]"
        lines += scope(
            [
                *c.table("knots", knots),
                "i = 0;",
                f"while (i < {len(knots) - 2} && s[{k}] > knots[i + 1]) ++i;",
                f"first[{place}] = {terms} * i;",
                f"{own}[0] = {one};",
                f"{own}[1] = {c.number(2)} * (s[{k}] - knots[i]) / (knots[i + 1] - knots[i]) - {one};",
                f"if ({own}[1] < -{one}) {own}[1] = -{one};",
                f"if ({own}[1] > {one}) {own}[1] = {one};",
                *loop(terms - 2, f"{own}[i + 2] = {c.number(2)} * {own}[1] * {own}[i + 1] - {own}[i];"),
            ]
        )
        order = f"term / {terms**place} % {terms}"
        term += [
            f"weight *= {own}[{order}];",
            f"row = row * {terms * (len(knots) - 1)} + first[{place}] + {order};",
        ]
    term += loop(width, "to_kept[i] += weight * series[row][i];")
    term.append(f"divisor += weight * series[row][{width}];")
    return [
        *lines,
        *loop(width, f"to_kept[i] = {c.number(0)};"),
        *loop(terms ** len(moving), *term, counter="term"),
        *loop(width, "to_kept[i] /= divisor;"),
        "(void)s, (void)chebyshev, (void)first; /* T may be constant. */",
    ]


def _series(states: KeptStates) -> Real:
    """The coefficients of d·T and d. Each variable has an axis, on which those of its pieces follow each other."""
    pieces = states.pieces
    series = states.polynomials.reshape(*map(len, pieces.axes), -1)
    for axis, knots in enumerate(states.knots):
        if len(knots) > 1:
            nodes = states.degree * np.arange(len(knots) - 1)[:, None] + np.arange(states.degree + 1)
            values = np.moveaxis(series, axis, -1)[..., nodes]
            series = np.moveaxis((values @ pieces.to_series.T).reshape(*values.shape[:-2], -1), -1, axis)
    return series
