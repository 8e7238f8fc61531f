"""A feedforward in C. It follows `Feeder`."""

from lpvctrl.controller.running.feeding import Feeder
from lpvctrl.export.c_law import clamped_point
from lpvctrl.export.c_scheduling import functions_of
from lpvctrl.export.c_syntax import Dialect, loop


def members(feeder: Feeder, c: Dialect) -> str:
    """What the state holds for the feedforward."""
    channels = feeder.channels
    count, order = feeder.model.c.shape
    return (
        f"    {c.real} r[{channels}], filters[{channels}][{max(order, 1)}], terms[{channels}][{count}];\n"
        "    int started;\n"
    )


def reset(feeder: Feeder, c: Dialect) -> list[str]:
    """Statements that put the filters at rest, wherever the first r will be."""
    count, order = feeder.model.c.shape
    zero = c.number(0)
    each = [
        f"state->r[j] = {zero};",
        *loop(max(order, 1), f"state->filters[j][i] = {zero};"),
        *loop(count, f"state->terms[j][i] = {zero};"),
    ]
    return ["int j;", *loop(feeder.channels, *each, counter="j"), "state->started = 0;"]


def functions(feeder: Feeder, name: str, c: Dialect) -> dict[str, list[str]]:
    """The static functions that `c_law` calls, by their signatures."""
    state = f"{name}_state *state"
    return {
        f"static int {name}_filter({state}, const {c.real} *r)": _filter(feeder, c),
        f"static int {name}_push(const {state}, const {c.real} *p, {c.real} *push)": _push(feeder, c),
    }


def _filter(feeder: Feeder, c: Dialect) -> list[str]:
    """Advance the filters by one sample of r. It returns 0, and leaves them as they were, if that fails."""
    model = feeder.model
    channels = feeder.channels
    count, order = model.c.shape
    each = [f"const {c.real} change = state->started ? r[j] - state->r[j] : {c.number(0)};"]
    for name, from_x, from_inputs in (("terms", model.c, model.d), ("next", model.a, model.b)):
        for i, (row, (from_change, from_r)) in enumerate(zip(from_x, from_inputs, strict=True)):
            value = c.sum((row, "state->filters[j]"), (from_change, "change"), (from_r, "r[j]"))
            each.append(f"{name}[j][{i}] = {value};")
    each += [
        "if (!isfinite(r[j]) || !isfinite(change)) return 0;",
        *loop(count, "if (!isfinite(terms[j][i])) return 0;"),
        *loop(order, "if (!isfinite(next[j][i])) return 0;"),
    ]
    keep = [
        "state->r[j] = r[j];",
        *loop(count, "state->terms[j][i] = terms[j][i];"),
        *loop(order, "state->filters[j][i] = next[j][i];"),
    ]
    return [
        "/* The filters act on the change of r, so a large offset of r costs no digits. */",
        f"{c.real} terms[{channels}][{count}]{f', next[{channels}][{order}]' if order else ''};",
        "int i, j;",
        *loop(channels, *each, counter="j"),
        *loop(channels, *keep, counter="j"),
        "state->started = 1;",
        "return 1;",
    ]


def _push(feeder: Feeder, c: Dialect) -> list[str]:
    """Fill push with what the feedforward adds to u. It returns 0 if p is not finite."""
    feedforward = feeder.feedforward
    functions, inputs, channels, count = feedforward.table.shape
    lines = [
        "/* One row for each scheduling function: by actuator, by channel of r and by term. */",
        *c.table("gains", feedforward.table.reshape(functions, -1)),
        f"{c.real} psi[{functions}];",
        "int i, j, k;",
    ]
    if feedforward.is_scheduled:
        n_p = len(feedforward.p_range)
        lines += [f"{c.real} s[{n_p}];", *clamped_point(n_p, feeder.p_range, c)]
        lines += functions_of(feedforward.scheduling, n_p, c)
    else:
        lines += ["(void)p;", f"psi[0] = {c.number(1)};"]
    term = [
        f"{c.real} gain = {c.number(0)};",
        *loop(functions, f"gain += psi[k] * gains[k][{channels * count} * i + j];", counter="k"),
        f"push[i] += gain * state->terms[j / {count}][j % {count}];",
    ]
    lines += loop(inputs, f"push[i] = {c.number(0)};", *loop(channels * count, *term, counter="j"))
    return [*lines, "return 1;"]
