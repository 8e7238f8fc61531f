"""The change between the states that a controller keeps and those of its structure, in C."""

from lpvctrl.controller.states import KeptStates
from lpvctrl.export.c_law import look_up
from lpvctrl.export.c_syntax import Dialect, elimination, loop


def functions(states: KeptStates, name: str, c: Dialect) -> dict[str, list[str]]:
    """The static functions that `c_law` calls, by their signatures."""
    order = states.table.shape[1]
    width = order**2
    given = f"const {c.real} *"
    filled = f"{c.real} *"
    return {
        f"static void {name}_interpolate({given}table, int width, {given}s, {filled}found)": look_up(
            states.grid, c
        ),
        f"static void {name}_kept_at({given}s, {filled}to_kept)": [
            "/* For each node, row by row, the matrix T of the states z = T x that are kept while p moves. */",
            *c.table("table", states.table.ravel()),
            f"{name}_interpolate(table, {width}, s, to_kept);",
        ],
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
