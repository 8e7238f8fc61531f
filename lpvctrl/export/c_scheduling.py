"""C statements that evaluate the scheduling functions at the operating point."""

import itertools

from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    SchedulingBasis,
)
from lpvctrl.errors import DataError
from lpvctrl.export.c_syntax import Dialect, scope


def scheduling_functions(law: ControlLaw, c: Dialect, *, every_knot: bool = False) -> list[str]:
    """Statements that fill psi from s. With `every_knot`, psi[0] is the hat function of the first knot, not 1."""
    if not law.scheduled:
        return [f"psi[0] = {c.number(1)};"]
    return functions_of(law.controller.param.scheduling, law.n_p or 1, c, every_knot=every_knot)


def functions_of(scheduling: SchedulingBasis, n_p: int, c: Dialect, *, every_knot: bool = False) -> list[str]:
    """The same for any `scheduling` of `n_p` variables."""
    first = c.number(1)
    lines = []
    if type(scheduling) is AffineScheduling:
        values = [f"s[{k}]" for k in range(n_p)]
    elif type(scheduling) is PolynomialScheduling:
        for k in range(n_p):
            centre = scheduling.center[k % len(scheduling.center)]
            lines.append(f"const {c.real} centred{k} = s[{k}] - ({c.number(centre)});")
        values = [" * ".join(f"centred{k}" for k in term) for term in scheduling.monomials(n_p)[1:]]
    elif type(scheduling) is PiecewiseLinearScheduling:
        lines += [f"{c.real} inside;", "int knot;"]
        for k, axis in enumerate(scheduling.knots):
            knots = f"knots{k}"
            hat = f"hat{k}"
            last = len(axis) - 1
            lines += [
                *c.table(knots, axis),
                f"{c.real} {hat}[{len(axis)}] = {{0}};",
                f"inside = s[{k}];",
                f"if (inside < {knots}[0]) inside = {knots}[0];",
                f"if (inside > {knots}[{last}]) inside = {knots}[{last}];",
                "knot = 0;",
                f"while (knot < {last - 1} && inside >= {knots}[knot + 1]) ++knot;",
                f"{hat}[knot + 1] = (inside - {knots}[knot]) / ({knots}[knot + 1] - {knots}[knot]);",
                f"{hat}[knot] = {c.number(1)} - {hat}[knot + 1];",
            ]
        corners = itertools.product(*(range(len(axis)) for axis in scheduling.knots))
        lowest, *values = [" * ".join(f"hat{k}[{i}]" for k, i in enumerate(corner)) for corner in corners]
        if every_knot:
            first = lowest
    else:
        raise DataError(
            f"{scheduling!r} is Python code, which cannot be turned into C. Design with affine, polynomial or "
            "piecewise-linear scheduling, or compute the functions on the machine and schedule affinely on "
            "their values. export_table takes any scheduling."
        )
    lines += [f"psi[{i}] = {value};" for i, value in enumerate([first, *values])]
    return scope(lines)
