"""The body of the generated step function. It follows `ControlLaw` and the anti-windup schemes line by line."""

import math

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.running.antiwindup import MatrixAntiWindup, SingleLoopAntiWindup
from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.running.observer import ObserverGains
from lpvctrl.export.c_scheduling import coefficients, read_point
from lpvctrl.export.c_syntax import Dialect, scope

_X, _MEMORY = "state->x", "state->memory"


def single_loop_step(law: ControlLaw, skip: str, c: Dialect) -> list[str]:
    """The statements for a single loop, whose signals are numbers; `skip` abandons the sample."""
    parts, controller, scheme = law.parts, law.controller, law.anti_windup
    recovery = scheme.recovery if isinstance(scheme, SingleLoopAntiWindup) else Matrices.gain(1.0, law.dt)
    x, _, q, _ = parts.columns
    n_w, n_v, d_u = controller.w.shape[1], controller.v.shape[1], parts.output[0, q].item()

    def value(row: Real) -> str:
        return c.sum((row[x], _X), (row[x.stop], "e"), (row[q.start], "q"))

    lines = [
        "/* One row for each scheduling function, one column for each basis filter. */",
        *c.table("w_table", controller.w),
        *c.table("v_table", controller.v),
        f"{c.real} psi[{len(controller.w)}], w[{n_w}], v[{n_v}], next[{max(law.order + scheme.size, 1)}];",
        f"{c.real} q, stored, linear, demand, u;",
        "int i, j;",
        "",
        f"if (!isfinite(e)) {skip}",
        "",
        *coefficients(law, skip, c),
        "",
        "/* The numerator, the inverse of the denominator, then the fixed poles and integrators. */",
        *(f"q {'+=' if i else '='} w[{i}] * ({value(row)});" for i, row in enumerate(parts.numerator_taps)),
        *(f"q -= v[{i}] * ({c.sum((parts.denominator_taps[i, x], _X))});" for i in range(1, n_v)),
        f"q /= {c.sum((parts.denominator_taps[:, q.start], 'v'))};",
        f"stored = {c.sum((parts.output[0, x], _X))};",
        f"linear = {c.sum((1.0, 'stored'), (d_u, 'q'))};",
        f"demand = {c.sum((1.0, 'linear'), (-recovery.c[0], _MEMORY))};",
        *_limited("demand", "u", law.low[0], law.high[0], skip, c),
    ]
    if isinstance(scheme, SingleLoopAntiWindup):
        lines += [
            "/* Anti-windup: the states follow the input that the plant really gets. */",
            f"if (u < linear || u > linear) q = (u - stored) / {c.number(d_u)};",
        ]
    updates = [value(row) for row in parts.update]
    updates += [c.sum((recovery.a[i], _MEMORY), (recovery.b[i, 0], "(demand - u)")) for i in range(scheme.size)]
    return [*lines, *_next_state(updates, c), *_keep(law, skip), "state->u = u;", "return u;"]


def matrix_step(law: ControlLaw, skip: str, c: Dialect) -> list[str]:
    """The statements for a MIMO controller, whose signals are arrays; `skip` abandons the sample."""
    parts, scheme, n_u, n_y = law.parts, law.anti_windup, law.n_u, law.n_y
    w, v = (table.reshape(len(table), -1) for table in law.controller.tables)
    n_w, n_v = len(parts.numerator_taps), len(parts.denominator_taps)

    def value(row: Real) -> str:
        return c.sum(*((row[part], name) for part, name in zip(parts.columns, (_X, "e", "q", "n"), strict=True)))

    lines = [
        "/* One row for each scheduling function: the matrix row by row, with each entry's basis filters. */",
        *c.table("w_table", w),
        *c.table("v_table", v),
        f"{c.real} psi[{len(w)}], w[{w.shape[1]}], v[{v.shape[1]}], next[{max(law.order + scheme.size, 1)}];",
        f"{c.real} taps[{max(n_w, n_v)}], q[{n_y}], n[{n_u}], demand[{n_u}], out[{n_u}];",
        "int i, j;",
        "",
        *(f"if (!isfinite(e[{j}])) {skip}" for j in range(n_y)),
        "",
        *coefficients(law, skip, c),
        "",
        "/* The inverse of the denominator. */",
        *(f"taps[{k}] = {c.sum((row[: law.order], _X))};" for k, row in enumerate(parts.denominator_taps)),
        *(f"q[{j}] = {value(row)};" for j, row in enumerate(parts.drive)),
        f"for (i = 0; i < {n_y}; ++i) {{",
        f"    for (j = 0; j < {n_v}; ++j) q[i] -= v[{n_v} * i + j] * taps[j];",
        "}",
        *(_solve_direct_term(law, c) if law.structure.denominator.d.any() else []),
        "",
        "/* The numerator. */",
        *(f"taps[{k}] = {value(row)};" for k, row in enumerate(parts.numerator_taps)),
        f"for (i = 0; i < {n_u}; ++i) {{",
        f"    n[i] = {c.number(0)};",
        f"    for (j = 0; j < {n_w}; ++j) n[i] += w[{n_w} * i + j] * taps[j];",
        "}",
        "",
        "/* Each actuator's demand and limits. */",
    ]
    for i, row in enumerate(parts.output):
        lines.append(f"demand[{i}] = {value(row)}{f' + {_MEMORY}[{i}]' if scheme.size else ''};")
        lines += _limited(f"demand[{i}]", f"out[{i}]", law.low[i], law.high[i], skip, c)
    lines += _next_state([*map(value, parts.update), *(f"{_MEMORY}[{i}]" for i in range(scheme.size))], c)
    if isinstance(scheme, MatrixAntiWindup) and law.order + scheme.size:
        lines += [*(_fade(law, scheme, c) if scheme.size else []), *_correct(law, scheme.table, skip, c)]
    return [*lines, *_keep(law, skip), f"for (i = 0; i < {n_u}; ++i) u[i] = state->u[i] = out[i];"]


def _limited(demand: str, u: str, low: float, high: float, skip: str, c: Dialect) -> list[str]:
    lines = [f"if (!isfinite({demand})) {skip}", f"{u} = {demand};"]
    for comparison, limit in (("<", low), (">", high)):
        if math.isfinite(limit):
            lines.append(f"if ({u} {comparison} {c.number(limit)}) {u} = {c.number(limit)};")
    return lines


def _next_state(updates: list[str], c: Dialect) -> list[str]:
    lines = ["", "/* The next state, kept only if all of it is finite. */"]
    return lines + [f"next[{i}] = {update};" for i, update in enumerate(updates or [c.number(0)])]


def _keep(law: ControlLaw, skip: str) -> list[str]:
    n_x, n_m = law.order, law.anti_windup.size
    lines = [f"for (i = 0; i < {max(n_x + n_m, 1)}; ++i) {{", f"    if (!isfinite(next[i])) {skip}", "}"]
    if n_x:
        lines.append(f"for (i = 0; i < {n_x}; ++i) {_X}[i] = next[i];")
    if n_m:
        lines.append(f"for (i = 0; i < {n_m}; ++i) {_MEMORY}[i] = next[{n_x} + i];")
    return lines


def _solve_direct_term(law: ControlLaw, c: Dialect) -> list[str]:
    """Statements that solve for q where the basis has feedthrough. A singular system leaves q not finite."""
    size, taps = law.n_y, law.parts.denominator_taps[:, law.parts.columns[2]]
    rows = np.kron(np.eye(size), taps.T).astype(float).reshape(size, size, -1)
    lines = [
        "/* Its direct term, by Gauss-Jordan elimination with row pivoting. */",
        f"{c.real} m[{size}][{size + 1}], t;",
        "int k, pivot;",
        *(f"m[{i}][{j}] = {c.sum((rows[i, j], 'v'))};" for i, j in np.ndindex(size, size)),
        f"for (i = 0; i < {size}; ++i) m[i][{size}] = q[i];",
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
        f"for (i = 0; i < {size}; ++i) q[i] = m[i][{size}] / m[i][i];",
    ]
    return scope(lines)


def _fade(law: ControlLaw, scheme: MatrixAntiWindup, c: Dialect) -> list[str]:
    lines = [
        "/* Anti-windup: the actuators' offsets fade as far as the limits leave room. */",
        f"{c.real} room = {c.number(1)};",
    ]
    for i, travel in enumerate(scheme.travel):
        for comparison, limit, sign in ((">", law.low[i], 1), ("<", law.high[i], -1)):
            if math.isfinite(limit):
                share = f"(out[{i}] - ({c.number(limit)})) / {c.number(sign * travel)}"
                lines.append(f"if ({_MEMORY}[{i}] {comparison} {c.number(0)} && {share} < room) room = {share};")
    factor = f"{c.number(1)} - {c.number(scheme.fade)} * room"
    return scope([*lines, f"for (i = 0; i < {scheme.size}; ++i) next[{law.order} + i] *= {factor};"])


def _correct(law: ControlLaw, table: ObserverGains, skip: str, c: Dialect) -> list[str]:
    count, states, n_u = table.gains.shape
    lines = [
        "/* Anti-windup: the states follow what the plant really gets, with the nearest point's gain. */",
        *c.table("gains", table.gains.reshape(count, -1)),
        "int nearest = 0;",
    ]
    if count > 1:
        lines += [
            *c.table("points", table.points),
            *c.table("weights", table.weights),
            f"{c.real} least = {c.number(0)};",
            *read_point(law, skip, c),
            f"for (i = 0; i < {count}; ++i) {{",
            f"    {c.real} distance = {c.number(0)};",
            f"    for (j = 0; j < {len(table.weights)}; ++j) {{",
            f"        {c.real} gap = (s[j] - points[i][j]) * weights[j];",
            "        distance += gap * gap;",
            "    }",
            "    if (i == 0 || distance < least) { least = distance; nearest = i; }",
            "}",
        ]
    lines += [
        f"for (i = 0; i < {states}; ++i) {{",
        f"    for (j = 0; j < {n_u}; ++j) next[i] += gains[nearest][{n_u} * i + j] * (out[j] - demand[j]);",
        "}",
    ]
    return scope(lines)
