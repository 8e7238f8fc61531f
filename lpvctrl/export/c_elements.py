"""The linear step of a controller of elements in C. It is `Network.flow` itself, run on expressions."""

import itertools
import math
import re
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Real, coordinates
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.elements.parameters import UNITS, Parameter
from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.scheduling import AffineScheduling, PiecewiseLinearScheduling
from lpvctrl.export.c_expression import Expression, as_text
from lpvctrl.export.c_scheduling import scheduling_functions
from lpvctrl.export.c_syntax import Dialect

#: Parameters are written with so many digits, which drops the rounding that adding up a table leaves.
_DIGITS = 13

#: Names with an underscore that C or math.h has taken.
_TAKEN = ("static_assert", "thread_local", "typeof_unqual", "math_errhandling", "float_t", "double_t", "size_t")


@final
class _Writer:
    """Collects statements, and gives each value a C name that no other has."""

    def __init__(self, c: Dialect) -> None:
        self.c = c
        self.lines: list[str] = []
        self._names = set(_TAKEN)

    def identifier(self, name: str) -> str:
        """A new name such as notch_0_1_width for "notch[0,1].width"."""
        stem = re.sub(r"[\W_]+", "_", name).lower()
        candidates = itertools.chain([stem], (f"{stem}_{count}" for count in itertools.count(2)))
        found = next(candidate for candidate in candidates if candidate not in self._names)
        self._names.add(found)
        return found

    def let(self, name: str, value: Any) -> Any:
        """A constant that holds `value`, unless that is a number or a name already."""
        if not isinstance(value, Expression) or re.fullmatch(r"[\w\[\]]+", value.text):
            return value
        identifier = self.identifier(name)
        self.lines.append(f"const {self.c.real} {identifier} = {value.text};")
        return Expression(identifier, self.c)


def elements_step(law: ControlLaw, network: Network, c: Dialect) -> list[str]:
    """Statements that fill next and u from s, x and e. They return 0 where a parameter is not allowed."""
    writer = _Writer(c)
    values = _write_parameters(law, network, writer)
    writer.lines += ["", "/* The gains of the filters. */"]
    gains = network.gains(values, writer.let)
    writer.lines += ["", "/* The signal passes the elements in turn. */"]
    x = [Expression(f"x[{i}]", c) for i in range(law.order)]
    e = [Expression(f"e[{j}]", c) for j in range(law.n_y)]
    following, u = network.flow(gains, x, e, writer.let)
    writer.lines += [f"u[{i}] = {as_text(value, c)};" for i, value in enumerate(u)]
    writer.lines += [f"next[{i}] = {as_text(value, c)};" for i, value in enumerate(following)]
    return _without_unused(writer.lines, c)


def _write_parameters(law: ControlLaw, network: Network, writer: _Writer) -> list[Expression]:
    """Define each parameter, as a constant or as the weighted sum of its table, and return their names."""
    c = writer.c
    nodes = _nodes(law)
    tables = law.controller.table if nodes is None else law.controller.values_at(nodes)
    definitions = []
    sums = []
    values = []
    for parameter, table, coefficients in zip(network.parameters, tables.T, law.controller.table.T, strict=True):
        constant, *slopes = coefficients
        name = writer.identifier(parameter.name)
        unit = f" /* {UNITS[parameter.quantity]} */" if UNITS[parameter.quantity] else ""
        if any(slopes):
            numbers = np.array([float(f"{number:.{_DIGITS}g}") for number in table])
            (definition,) = c.table(writer.identifier(f"{name}_table"), numbers)
            definitions.append(definition + unit)
            weighted = " + ".join(f"psi[{i}] * {name}_table[{i}]" for i in range(len(numbers)))
            sums += [f"const {c.real} {name} = {weighted};", *_check(parameter, name, law.dt, c)]
        else:
            definitions.append(f"const {c.real} {name} = {c.number(constant)};{unit}")
        values.append(Expression(name, c))
    if sums:
        writer.lines += [f"/* The parameters. A table has {_about_tables(nodes)}. */", *definitions, ""]
        writer.lines += [f"{c.real} psi[{len(tables)}];", *_weights(law, nodes, c), *sums]
    else:
        writer.lines += ["/* The parameters. */", *definitions]
    return values


def _nodes(law: ControlLaw) -> Real | None:
    """The points between which a drive would interpolate the parameters, if the scheduling is of that kind."""
    scheduling = law.controller.param.scheduling
    span = law.controller.span()
    if type(scheduling) is PiecewiseLinearScheduling:
        nodes = np.array(list(itertools.product(*scheduling.knots)))
        return None if len(law.controller.outside(nodes)) else nodes
    if type(scheduling) is AffineScheduling and span is not None and len(span) == 1 and np.ptp(span):
        return span.T
    return None


def _about_tables(nodes: Real | None) -> str:
    if nodes is None:
        return "the weight of each scheduling function psi"
    return f"the values at p = {', '.join(map(coordinates, nodes))}"


def _weights(law: ControlLaw, nodes: Real | None, c: Dialect) -> list[str]:
    """Statements that fill psi with the weight of each entry of a table."""
    if nodes is None:
        return scheduling_functions(law, c)
    if type(law.controller.param.scheduling) is PiecewiseLinearScheduling:
        return scheduling_functions(law, c, every_knot=True)
    low, high = nodes[:, 0]
    share = (Expression("s[0]", c) - low) / (high - low)
    return [f"psi[1] = {share.text};", f"psi[0] = {c.number(1)} - psi[1];"]


def _check(parameter: Parameter, name: str, dt: float, c: Dialect) -> list[str]:
    """The statement that returns 0 if a parameter leaves its interval, unless that is unbounded."""
    ends = zip("><", parameter.interval(dt), strict=True)
    tests = [f"{name} {sign} {c.number(end)}" for sign, end in ends if math.isfinite(end)]
    return [f"if (!({' && '.join(tests)})) return 0;"] if tests else []


def _without_unused(lines: list[str], c: Dialect) -> list[str]:
    """The statements less the constants that nothing reads, of which a compiler would warn."""
    kept: list[str] = []
    for line in reversed(lines):
        defined = re.match(rf"const {c.real} (\w+) =", line)
        if defined is None or any(re.search(rf"\b{defined[1]}\b", later) for later in kept):
            kept.append(line)
    return kept[::-1]
