"""C statements that evaluate the scheduling functions and the coefficients at the operating point."""

import itertools

from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.scheduling import AffineScheduling, PiecewiseLinearScheduling, PolynomialScheduling
from lpvctrl.errors import DataError
from lpvctrl.export.c_syntax import Dialect, scope


def coefficients(law: ControlLaw, skip: str, c: Dialect) -> list[str]:
    """Statements that fill psi, and w and v from w_table and v_table. They use the counters i and j."""
    controller = law.controller
    lines = [
        "/* The coefficients at this operating point. */",
        f"psi[0] = {c.number(1)};",
        *(_functions(law, skip, c) if law.scheduled else ["(void)p;"]),
    ]
    for table, count in (("w", controller.w[0].size), ("v", controller.v[0].size)):
        lines += [
            f"for (i = 0; i < {count}; ++i) {{",
            f"    {table}[i] = {c.number(0)};",
            f"    for (j = 0; j < {len(controller.w)}; ++j) {table}[i] += psi[j] * {table}_table[j][i];",
            "}",
        ]
    return lines


def read_point(law: ControlLaw, skip: str, c: Dialect) -> list[str]:
    """Statements that declare s and fill it with p, checked and clamped."""
    n_p = law.n_p or 1
    lines = [f"{c.real} s[{n_p}];"]
    for k in range(n_p):
        lines += [f"s[{k}] = p[{k}];", f"if (!isfinite(s[{k}])) {skip}"]
        if law.p_range is not None:
            for comparison, end in zip("<>", map(c.number, law.p_range[k]), strict=True):
                lines.append(f"if (s[{k}] {comparison} {end}) s[{k}] = {end};")
    return lines


def _functions(law: ControlLaw, skip: str, c: Dialect) -> list[str]:
    """A block that fills psi[1…]."""
    scheduling, n_p = law.controller.param.scheduling, law.n_p or 1
    lines = read_point(law, skip, c)
    if type(scheduling) is AffineScheduling:
        values = [f"s[{k}]" for k in range(n_p)]
    elif type(scheduling) is PolynomialScheduling:
        if scheduling.center.any():
            lines += [f"s[{k}] -= {c.number(scheduling.center[k % len(scheduling.center)])};" for k in range(n_p)]
        values = [" * ".join(f"s[{k}]" for k in term) for term in scheduling.monomials(n_p)[1:]]
    elif type(scheduling) is PiecewiseLinearScheduling:
        for k, axis in enumerate(scheduling.knots):
            knots, hat, last = f"knots{k}", f"hat{k}", len(axis) - 1
            lines += [
                *c.table(knots, axis),
                f"{c.real} {hat}[{len(axis)}] = {{0}};",
                f"if (s[{k}] < {knots}[0]) s[{k}] = {knots}[0];",
                f"if (s[{k}] > {knots}[{last}]) s[{k}] = {knots}[{last}];",
                "i = 0;",
                f"while (i < {last - 1} && s[{k}] >= {knots}[i + 1]) ++i;",
                f"{hat}[i + 1] = (s[{k}] - {knots}[i]) / ({knots}[i + 1] - {knots}[i]);",
                f"{hat}[i] = {c.number(1)} - {hat}[i + 1];",
            ]
        corners = itertools.product(*(range(len(axis)) for axis in scheduling.knots))
        values = [" * ".join(f"hat{k}[{i}]" for k, i in enumerate(corner)) for corner in corners][1:]
    else:
        raise DataError(
            f"{scheduling!r} is Python code, which cannot be turned into C. Design with affine, polynomial or "
            "piecewise-linear scheduling, or compute the functions on the machine and schedule affinely on "
            "their values. export_table takes any scheduling."
        )
    lines += [f"psi[{i}] = {value};" for i, value in enumerate(values, start=1)]
    return scope(lines)
