"""The limits, the anti-windup and tracking in C. They follow `ControlLaw` line by line.

All signals are arrays here, also for a single loop. Each function gives the statements of one C function.
"""

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.grid import Grid
from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.running.median import Nearest
from lpvctrl.export.c_syntax import Dialect, loop, scope


def last_u(law: ControlLaw) -> str:
    """Entry i of the last output. A single loop keeps it as a number."""
    return "state->u" if law.is_single_loop else "state->u[i]"


def states(law: ControlLaw) -> list[tuple[int, str, str]]:
    """For each member that holds a part of the law's x: its length, its entry i, and the index of that in x."""
    own = law.controller.param.order
    return [(own, "state->x[i]", "i"), (law.order - own, "state->memory[i]", f"{own} + i")]


def offsets_member(law: ControlLaw) -> str:
    """The member that holds the offsets. It is memory, unless the anti-windup has states to keep there."""
    return "offsets" if law.order > law.controller.param.order else "memory"


def read(law: ControlLaw, c: Dialect) -> list[str]:
    """Check e and p, and fill s with the clamped p. It returns 0 if the sample must be skipped."""
    lines = ["int i;", *loop(law.n_y, "if (!isfinite(e[i])) return 0;")]
    if not law.scheduled:
        return [*lines, "(void)p;", f"s[0] = {c.number(0)};", "return 1;"]
    return [*lines, *clamped_point(law.n_p or 1, law.p_range, c), "return 1;"]


def clamped_point(n_p: int, p_range: Real | None, c: Dialect) -> list[str]:
    """Statements that fill s with the clamped p, and return 0 if that is not finite."""
    lines = []
    for k in range(n_p):
        lines += [f"s[{k}] = p[{k}];", f"if (!isfinite(s[{k}])) return 0;"]
        if p_range is not None:
            for comparison, end in zip("<>", map(c.number, p_range[k]), strict=True):
                lines.append(f"if (s[{k}] {comparison} {end}) s[{k}] = {end};")
    return lines


def look_up(grid: Grid, c: Dialect) -> list[str]:
    """Interpolate a table with `width` values for each node at s, as `Grid.at` does."""
    moving = [(k, axis) for k, axis in enumerate(grid.axes) if len(axis) > 1]
    if not moving:
        return ["int i;", "(void)s;", *loop("width", "found[i] = table[i];")]
    count = len(moving)
    lines = [f"{c.real} share[{count}];", f"int below[{count}], corner, i;"]
    corner = [f"{c.real} weight = {c.number(1)};", "int node = 0;"]
    for place, (k, axis) in enumerate(moving):
        lines += scope(
            [
                *c.table("nodes", axis),
                "i = 0;",
                f"while (i < {len(axis) - 2} && s[{k}] > nodes[i + 1]) ++i;",
                f"below[{place}] = i;",
                f"share[{place}] = (s[{k}] - nodes[i]) / (nodes[i + 1] - nodes[i]);",
                f"if (share[{place}] < {c.number(0)}) share[{place}] = {c.number(0)};",
                f"if (share[{place}] > {c.number(1)}) share[{place}] = {c.number(1)};",
            ]
        )
        above = f"((corner >> {place}) & 1)"
        corner += [
            f"weight *= {above} ? share[{place}] : {c.number(1)} - share[{place}];",
            f"node = node * {len(axis)} + below[{place}] + {above};",
        ]
    corner += loop("width", "found[i] += weight * table[node * width + i];")
    return [*lines, *loop("width", f"found[i] = {c.number(0)};"), *loop(2**count, *corner, counter="corner")]


def limits(law: ControlLaw, c: Dialect) -> list[str]:
    """Fill low and high with the limits that hold now."""
    lowest, highest = law.limits
    return [
        *c.table("lowest", lowest),
        *c.table("highest", highest),
        "int i;",
        *loop(
            law.n_u,
            "low[i] = state->limits_changed ? state->low[i] : lowest[i];",
            "high[i] = state->limits_changed ? state->high[i] : highest[i];",
        ),
    ]


def skip(law: ControlLaw, name: str, c: Dialect) -> list[str]:
    """Count a sample that is skipped, and hold the last output within the limits."""
    u = last_u(law)
    return [
        f"{c.real} low[{law.n_u}], high[{law.n_u}];",
        "int i;",
        f"{name}_limits(state, low, high);",
        *loop(law.n_u, f"if ({u} < low[i]) {u} = low[i];", f"if ({u} > high[i]) {u} = high[i];"),
        "state->stepped = 0;",
        "++state->faults;",
    ]


def advance(law: ControlLaw, name: str, c: Dialect) -> list[str]:
    """One sample. It returns 0, and leaves the state as it was, if the sample must be skipped."""
    n_u = law.n_u
    offsets = f"state->{offsets_member(law)}"
    lines = [
        *_declarations(law, c),
        f"{c.real} x[{max(law.order, 1)}] = {{0}}, demand[{n_u}], u[{n_u}];",
        *_fed(law, name, c, f"!{name}_filter(state, r)"),
        *(line for count, member, i in states(law) for line in loop(count, f"x[{i}] = {member};")),
        f"if (!{name}_read(e, p, s)) return 0;",
        *_if_kept(law, f"{name}_kept_at(s, to_kept);", f"{name}_to_own(to_kept, x);"),
        f"if (!{name}_linear(s, x, e, next, demand)) return 0;",
        f"{name}_limits(state, low, high);",
        *loop(n_u, f"demand[i] += {offsets}[i];"),
        *loop(n_u if law.feeder else 0, "demand[i] += push[i];"),
        *loop(n_u, "if (!isfinite(demand[i])) return 0;", "u[i] = demand[i];"),
    ]
    if law.keep_direction:
        lines += _scaled(n_u, c)
    lines += loop(n_u, "if (u[i] < low[i]) u[i] = low[i];", "if (u[i] > high[i]) u[i] = high[i];")
    lines += _faded(law, offsets, c)
    if law.corrects and law.limited:
        lines += _corrected(law, name, c)
    return [
        *lines,
        *_if_kept(law, f"{name}_to_kept(to_kept, state->x, x, next);", *loop(law.order, "x[i] = state->x[i];")),
        *_require_finite(law),
        "/* This sample's start is kept, in case the actuator turns out to have got another u. */",
        *loop(law.order, "state->x_before[i] = x[i];"),
        *loop(n_u, f"state->memory_before[i] = {offsets}[i];"),
        *loop(law.n_y, "state->e[i] = e[i];"),
        *_keep(law, stepped=True),
    ]


def follow(law: ControlLaw, name: str, c: Dialect) -> list[str]:
    """One sample in which something else gives the actuators u. It returns 0 if the sample must be skipped."""
    n_u = law.n_u
    n_y = law.n_y
    order = law.order
    width = n_y + n_u
    channels = law.feeder.channels if law.feeder else 0
    resting = law.resting if order else np.zeros((len(law.anti_windup.gains), 1, width))
    lines = [
        "/* For each node, the state at rest for a unit of each e and then of each u. */",
        *c.table("resting_table", resting.ravel()),
        *_declarations(law, c),
        f"{c.real} resting[{resting[0].size}], x[{max(order, 1)}], offsets[{n_u}];",
        f"{c.real} now[{n_u}], following[{n_u}], moved[{n_u}], gap[{n_u}];",
        f"int {'j, ' if order else ''}same_sample = state->stepped, same_u = 1;",
        # Equality is written as >= and <=, since compilers warn of == between floating-point numbers.
        *loop(n_y, "if (!(e[i] >= state->e[i] && e[i] <= state->e[i])) same_sample = 0;"),
        *loop(channels, "if (!(r[i] >= state->r[i] && r[i] <= state->r[i])) same_sample = 0;"),
        *loop(n_u, f"if (!(u[i] >= {last_u(law)} && u[i] <= {last_u(law)})) same_u = 0;"),
        "if (same_sample && same_u) return 1;",
        *_fed(law, name, c, f"(!same_sample && !{name}_filter(state, r))"),
        f"if (!{name}_read(e, p, s)) return 0;",
        f"{name}_limits(state, low, high);",
        f"{name}_look_up(resting_table, {resting[0].size}, s, resting);",
        "",
        "/* Start from where the step of this sample did, or else from rest. */",
        f"x[0] = next[0] = {c.number(0)};",
        *loop(
            order,
            f"x[i] = {c.number(0)};",
            *loop(n_y, f"x[i] += resting[{width} * i + j] * e[j];", counter="j"),
            "if (same_sample) x[i] = state->x_before[i];",
        ),
        *_if_kept(law, f"{name}_kept_at(s, to_kept);", f"if (same_sample) {name}_to_own(to_kept, x);"),
        *loop(n_u, f"offsets[i] = same_sample ? state->memory_before[i] : {c.number(0)};"),
        f"if (!{name}_linear(s, x, e, next, now) || !{name}_linear(s, next, e, x, following)) return 0;",
        *_faded(law, "offsets", c),
        "",
        "/* The states take what they can hold of the gap to u, and the offsets take the rest. */",
        *loop(n_u, "gap[i] = u[i] - now[i] - offsets[i];"),
        *loop(n_u if law.feeder else 0, "gap[i] -= push[i];"),
        *loop(n_u, *loop(order, f"next[i] += resting[{width} * i + {n_y} + j] * gap[j];"), counter="j"),
        f"if (!{name}_linear(s, next, e, x, moved)) return 0;",
        *loop(n_u, "memory[i] += gap[i] - (moved[i] - following[i]);"),
        *_if_kept(law, *loop(order, f"x[i] = {c.number(0)};"), f"{name}_to_kept(to_kept, x, x, next);"),
    ]
    return [*lines, *_require_finite(law), *_keep(law, stepped=False)]


def _declarations(law: ControlLaw, c: Dialect) -> list[str]:
    return [
        f"{c.real} s[{law.n_p or 1}], next[{max(law.order, 1)}];",
        f"{c.real} memory[{law.n_u}], low[{law.n_u}], high[{law.n_u}];",
        *_if_kept(law, f"{c.real} to_kept[{law.order**2}];"),
        "int i;",
    ]


def _if_kept(law: ControlLaw, *lines: str) -> list[str]:
    """The `lines`, if the controller keeps other states than those of its structure."""
    return [] if law.controller.states is None else list(lines)


def _fed(law: ControlLaw, name: str, c: Dialect, filter_fails: str) -> list[str]:
    """Statements that fill push with what a feedforward adds to u."""
    if law.feeder is None:
        return []
    return [f"{c.real} push[{law.n_u}];", f"if ({filter_fails} || !{name}_push(state, p, push)) return 0;"]


def _scaled(n_u: int, c: Dialect) -> list[str]:
    """Statements that scale u down as a whole, so that it keeps its direction."""
    zero = c.number(0)
    return scope(
        [
            "/* The largest share of the demand that passes no limit. */",
            f"{c.real} share = {c.number(1)};",
            *loop(
                n_u,
                f"const {c.real} limit = demand[i] > {zero} ? high[i] : low[i];",
                f"if (limit * demand[i] > {zero} && limit / demand[i] < share) share = limit / demand[i];",
            ),
            *loop(n_u, "u[i] *= share;"),
        ]
    )


def _faded(law: ControlLaw, offsets: str, c: Dialect) -> list[str]:
    """Statements that fill memory with the `offsets` after one sample."""
    scheme = law.fading
    zero = c.number(0)
    one = c.number(1)
    if not scheme.has_spare_inputs:
        return loop(law.n_u, f"memory[i] = {offsets}[i] * ({one} - {c.number(scheme.fade)});")
    return scope(
        [
            "/* The offsets fade as far as the limits leave room. */",
            *c.table("travel", scheme.travel),
            f"{c.real} room = {one};",
            *loop(
                law.n_u,
                f"const {c.real} own = ({offsets}[i] > {zero} ? u[i] - low[i] : high[i] - u[i]) / travel[i];",
                f"if (({offsets}[i] > {zero} || {offsets}[i] < {zero}) && own < room) room = own;",
            ),
            f"if (room < {zero}) room = {zero};",
            *loop(law.n_u, f"memory[i] = {offsets}[i] * ({one} - {c.number(scheme.fade)} * room);"),
        ]
    )


def _corrected(law: ControlLaw, name: str, c: Dialect) -> list[str]:
    """Statements that correct next and memory for what the limits cut off the demand."""
    gains = (law.median or law.anti_windup).gains
    n_u = law.n_u
    width = gains[0].size
    if law.median:
        reading = _nearest(law.median.grid, width, c)
    else:
        reading = [f"{name}_look_up(gains_table, {width}, s, gains);"]
    return scope(
        [
            "/* Anti-windup: the states and the offsets follow what the plant really gets. */",
            *c.table("gains_table", gains.ravel()),
            f"{c.real} gains[{width}];",
            "int j;",
            *reading,
            *loop(
                n_u,
                f"const {c.real} cut = u[j] - demand[j];",
                *loop(law.order, f"next[i] += gains[{n_u} * i + j] * cut;"),
                *loop(n_u, f"memory[i] += gains[{n_u} * ({law.order} + i) + j] * cut;"),
                counter="j",
            ),
        ]
    )


def _nearest(grid: Nearest, width: int, c: Dialect) -> list[str]:
    """Statements that fill gains with those of the point nearest to s, as `Nearest.at` does."""
    if len(grid.points) == 1:
        return loop(width, "gains[i] = gains_table[i];")
    return [
        *c.table("points", grid.points),
        *c.table("weights", grid.weights),
        f"{c.real} least = {c.number(0)};",
        "int nearest = 0;",
        *loop(
            len(grid.points),
            f"{c.real} distance = {c.number(0)};",
            *loop(
                len(grid.weights),
                f"const {c.real} gap = (s[j] - points[i][j]) * weights[j];",
                "distance += gap * gap;",
                counter="j",
            ),
            "if (i == 0 || distance < least) { least = distance; nearest = i; }",
        ),
        *loop(width, f"gains[i] = gains_table[{width} * nearest + i];"),
    ]


def _require_finite(law: ControlLaw) -> list[str]:
    return [
        "",
        *loop(law.order, "if (!isfinite(next[i])) return 0;"),
        *loop(law.n_u, "if (!isfinite(memory[i])) return 0;"),
    ]


def _keep(law: ControlLaw, *, stepped: bool) -> list[str]:
    """Statements that store next, memory and u in the state, and return 1."""
    return [
        *(line for count, member, i in states(law) for line in loop(count, f"{member} = next[{i}];")),
        *loop(law.n_u, f"state->{offsets_member(law)}[i] = memory[i];", f"{last_u(law)} = u[i];"),
        f"state->stepped = {int(stepped)};",
        "return 1;",
    ]
