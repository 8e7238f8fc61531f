"""The linear step of a controller of basis filters in C. It follows `Realization.step`."""

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.export.c_scheduling import scheduling_functions
from lpvctrl.export.c_syntax import Dialect, elimination, loop, scope


def free_form_step(law: ControlLaw, c: Dialect) -> list[str]:
    """Statements that fill next and u from s, x and e."""
    structure = law.controller.param.structure
    parts = structure.realization
    w, v = (table.reshape(len(table), -1) for table in law.controller.tables)
    n_w = len(parts.numerator_taps)
    n_v = len(parts.denominator_taps)
    of_x, _, _, _ = parts.columns

    def value(row: Real) -> str:
        return c.sum(*((row[part], name) for part, name in zip(parts.columns, "xeqn", strict=True)))

    lines = [
        "/* One row for each scheduling function: the matrix row by row, with each entry's basis filters. */",
        *c.table("w_table", w),
        *c.table("v_table", v),
        f"{c.real} psi[{len(w)}], w[{w.shape[1]}], v[{v.shape[1]}];",
        f"{c.real} taps[{max(n_w, n_v)}], q[{law.n_y}], n[{law.n_u}];",
        "int i, j;",
        "",
        "/* The coefficients at this operating point. */",
        *scheduling_functions(law, c),
    ]
    for name, table in (("w", w), ("v", v)):
        weighted = loop(len(table), f"{name}[i] += psi[j] * {name}_table[j][i];", counter="j")
        lines += loop(table.shape[1], f"{name}[i] = {c.number(0)};", *weighted)
    numerator = [
        "",
        "/* The numerator. */",
        *(f"taps[{k}] = {value(row)};" for k, row in enumerate(parts.numerator_taps)),
        f"for (i = 0; i < {law.n_u}; ++i) {{",
        f"    n[i] = {c.number(0)};",
        f"    for (j = 0; j < {n_w}; ++j) n[i] += w[{n_w} * i + j] * taps[j];",
        "}",
    ]
    denominator = [
        "",
        "/* The inverse of the denominator. */",
        *(f"taps[{k}] = {c.sum((row[of_x], 'x'))};" for k, row in enumerate(parts.denominator_taps)),
        *(f"q[{j}] = {value(row)};" for j, row in enumerate(parts.drive)),
        f"for (i = 0; i < {law.n_y}; ++i) {{",
        f"    for (j = 0; j < {n_v}; ++j) q[i] -= v[{n_v} * i + j] * taps[j];",
        "}",
        *(_solve_direct_term(law, c) if structure.denominator.d.any() else []),
    ]
    lines += numerator + denominator if parts.numerator_first else denominator + numerator
    lines += ["", "/* The output after the fixed poles and the integrators, and the next state. */"]
    lines += [f"u[{i}] = {value(row)};" for i, row in enumerate(parts.output)]
    lines += [f"next[{i}] = {value(row)};" for i, row in enumerate(parts.update)]
    if law.median and law.median.added.size:
        lines += _recovery(law.median.added, len(parts.update), c)
    return lines


def _recovery(added: Real, order: int, c: Dialect) -> list[str]:
    """Statements for the states that the anti-windup of a single loop adds, as in `MedianAntiWindup.extended`."""
    *to_states, to_u = (c.sum((row, "x")) for row in np.pad(added, [(0, 0), (order, 0)]))
    return [
        "",
        "/* The filter that shapes the recovery from a limit. Its states are zero until one is met. */",
        *(f"next[{i}] {'+=' if i < order else '='} {value};" for i, value in enumerate(to_states)),
        f"u[0] += {to_u};",
    ]


def _solve_direct_term(law: ControlLaw, c: Dialect) -> list[str]:
    """Statements that solve for q where the basis has feedthrough. A singular system leaves q not finite."""
    size = law.n_y
    parts = law.controller.param.structure.realization
    _, _, of_q, _ = parts.columns
    taps = parts.denominator_taps[:, of_q]
    rows = np.kron(np.eye(size), taps.T).astype(float).reshape(size, size, -1)
    lines = [
        "/* Its direct term. */",
        f"{c.real} m[{size}][{size + 1}];",
        *(f"m[{i}][{j}] = {c.sum((rows[i, j], 'v'))};" for i, j in np.ndindex(size, size)),
        *elimination(size, "q", c),
    ]
    return scope(lines)
