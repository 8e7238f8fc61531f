"""A controller's elements and how they are connected: its factors, and the signal flow that runs it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Complex, Real, format_point
from lpvctrl.common.lti import Matrices, s_plane
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.entries import Entry, shared_integrators
from lpvctrl.controller.elements.parameters import Parameter
from lpvctrl.controller.elements.stage import CORNER, Gains, Let, Stage, difference, unnamed
from lpvctrl.errors import DataError

#: The row of [N_K; D_K] that belongs to the inner error of a cascade.
_INNER_ERROR = 2


@final
@dataclass(frozen=True, eq=False)
class Link:
    """A stage in the signal flow, with the places of its states.

    Attributes
    ----------
    integrator
        The place of its integrator, which it may share with other entries of a matrix; None without one.
    owner
        Whether it is the first of the links that share that integrator.
    gain_first
        Whether the integral gain acts before the integrator, where a change of it does not move the output.
    """

    stage: Stage
    states: range
    integrator: int | None
    owner: bool
    gain_first: bool


@final
@dataclass(frozen=True, eq=False)
class Chain:
    """The links from the error `column` to the actuator `row`, in the order in which the signal passes them.

    The rows after the actuators are the errors, as in [N_K; D_K]. A chain with such a row adds to that error.
    """

    row: int
    column: int
    links: tuple[Link, ...]

    @property
    def integrators(self) -> int:
        """How many of its elements integrate."""
        return sum(link.integrator is not None for link in self.links)


@final
class Network:
    """Everything in a controller of elements but the values of its parameters.

    Methods take those `values` as `Stage` does, in the order of `parameters`. The factors are N_K = K D_K and a
    diagonal D_K that holds only the integrators. So D_K depends on no parameter, and both are stable.

    A `cascade` has the entries (0, 0) and (0, 1) for its outer and its inner elements. With their stable responses
    R and their integrators' factors δ, it has N_K = [0, R_inner] and D_K = [[δ_outer, 0], [−R_outer, δ_inner]].

    Attributes
    ----------
    entries : dict of (int, int) to tuple of Element
        The elements of each entry of K, as the user gave them.
    stages : list of Stage
    parameters : list of Parameter
    chains : list of Chain
    order : int
        The number of states.
    integrators : list of int
        For each error, the most integrators that it passes.
    """

    def __init__(
        self,
        entries: Mapping[Entry, tuple[Element, ...]],
        shape: tuple[int, int],
        dt: float,
        cascade: bool = False,
    ) -> None:
        self.cascade = cascade
        self.entries = dict(entries)
        self.shape = shape
        self.dt = dt
        self.stages: list[Stage] = []
        self.parameters: list[Parameter] = []
        self.order = 0
        sharing = {} if cascade else shared_integrators(entries, shape)
        places: dict[object, int] = {}
        self.chains = [self._chain(entry, sharing.get(entry), places) for entry in entries]
        self.integrators = [
            max((chain.integrators for chain in self.chains if chain.column == column), default=0)
            for column in range(shape[1])
        ]
        for parameter in self.parameters:
            parameter.require_consistent(dt)

    def _stages(self, entry: Entry) -> list[Stage]:
        """Add the stages of one entry, and their parameters. A second notch is called "notch2"."""
        suffix = "" if self.shape == (1, 1) else f"[{entry[0]},{entry[1]}]"
        prefix = ""
        if self.cascade:
            prefix = ("outer.", "inner.")[entry[1]]
            suffix = ""
        seen: Counter[str] = Counter()
        start = len(self.stages)
        for element in self.entries[entry]:
            name = prefix + (element.name or type(element).__name__.lower())
            seen[name] += 1
            if element.name is None and seen[name] > 1:
                name += str(seen[name])
            if any(stage.label == name + suffix for stage in self.stages):
                raise DataError(f"Two elements are called {name + suffix!r}. Give one of them another name=.")
            self.stages.append(Stage(element, name + suffix, len(self.parameters), self.dt))
            for key, quantity in element.parameters.items():
                self.parameters.append(Parameter(f"{name}{suffix}.{key}", quantity, element.settings[key]))
        return self.stages[start:]

    def _chain(self, entry: Entry, shared: str | None, places: dict[object, int]) -> Chain:
        """Add one entry. An integrator that its "row" shares must come last, and one of its "column" first."""
        stages = self._stages(entry)
        if shared is not None:
            stages.sort(key=lambda stage: stage.element.integrates == (shared == "row"))
        links = []
        for stage in stages:
            states = range(self.order, self.order + stage.element.order)
            self.order = states.stop
            integrator = None
            owner = False
            if stage.element.integrates:
                key = stage if shared is None else (shared, entry[0] if shared == "row" else entry[1])
                owner = key not in places
                integrator = places.setdefault(key, self.order)
                self.order += owner
            links.append(Link(stage, states, integrator, owner, gain_first=shared != "column"))
        row = _INNER_ERROR if self.cascade and entry == (0, 0) else entry[0]
        return Chain(row, entry[1], tuple(links))

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return [parameter.name for parameter in self.parameters]

    @property
    def poles(self) -> Complex:
        """The poles of N_K and D_K that no parameter moves, in s or z."""
        pole = 0.0 if self.dt else -CORNER
        return np.array([pole] if any(self.integrators) else [], dtype=complex)

    def moving_poles(self, values: Real) -> Complex:
        """The other poles in s or z, shape ``(n, poles)`` for `values` of shape ``(k, n)``."""
        return np.hstack([stage.poles(values) for stage in self.stages])

    def allows(self, values: Real) -> bool:
        """Whether each of the `values` of shape ``(k,)`` is one that its parameter may have."""
        pairs = zip(self.parameters, values.tolist(), strict=True)
        return all(parameter.allows(value, self.dt) for parameter, value in pairs)

    def require_allowed(self, values: Real, points: Real | None) -> None:
        """Refuse `values` of shape ``(k, n)`` at these `points` if an element is unstable or cannot run."""

        def where(index: Any) -> str:
            return "" if points is None else f" at {format_point(points[index])}"

        for parameter, row in zip(self.parameters, values, strict=True):
            for index in np.flatnonzero(~parameter.allows(row, self.dt))[:1]:
                parameter.require_allowed(row[index], self.dt, where(index))
        for stage in self.stages:
            try:
                with np.errstate(all="ignore"):
                    stable = (s_plane(stage.poles(values), self.dt).real < 0).all(axis=1)
            except np.linalg.LinAlgError:
                raise DataError(
                    f"The denominator of {stage.label} is not finite, or starts with 0. Change its parameters."
                ) from None
            if not stable.all():
                raise DataError(
                    f"{stage.label} has a pole that is not stable{where(np.argmin(stable))}. Only an integrator "
                    "may be; change the element's parameters, or bound them."
                )

    def factors(self, values: Real, x: Complex) -> Complex:
        """[N_K; D_K], shape ``(n_u + n_y, n_y, ...)``."""
        stacked = self.without_numerator(x, np.broadcast_shapes(values.shape[1:], x.shape))
        for chain in self.chains:
            responses = [link.stage.response(values, x) for link in chain.links]
            stacked[chain.row, chain.column] = math.prod(responses, start=self.missing(chain, x))
        return stacked

    def without_numerator(self, x: Complex, sites: tuple[int, ...] = ()) -> Complex:
        """[0; D_K], which no parameter changes. Its last axes are those of `x`, unless `sites` gives them."""
        inputs, errors = self.shape
        stacked = np.zeros((inputs + errors, errors, *(sites or x.shape)), dtype=complex)
        for column, count in enumerate(self.integrators):
            stacked[inputs + column, column] = difference(x, self.dt) ** count
        return stacked

    def missing(self, chain: Chain, x: Complex) -> Any:
        """The factors of D_K for the integrators that other entries of the column have and this one lacks.

        A chain that adds to an error lacks none, but has the sign −1 in D_K.
        """
        if chain.row >= self.shape[0]:
            return -1.0
        count = self.integrators[chain.column] - chain.integrators
        return difference(x, self.dt) ** count if count else 1.0

    def gains(self, values: Any, let: Let = unnamed) -> dict[Stage, Gains]:
        """What `flow` needs of the parameters at one operating point."""
        return {stage: stage.gains(values, _within(stage, let)) for stage in self.stages}

    def flow(
        self, gains: Mapping[Stage, Gains], x: Sequence[Any], e: Sequence[Any], let: Let = unnamed
    ) -> tuple[list[Any], list[Any]]:
        """The next state, or its rate in continuous time, and u.

        This is the one definition of the controller while p moves. It uses only sums and products, so a signal
        may be a number, a row of a state-space matrix, or an expression in C.
        """
        following = [state if self.dt else 0 * state for state in x]
        signals = [0 * e[0]] * self.shape[0] + list(e)
        for chain in self.chains:
            signal = signals[self.shape[0] + chain.column]
            for link in chain.links:
                own = gains[link.stage]
                named = _within(link.stage, let)
                output, changes = link.stage.filter(own, [x[place] for place in link.states], signal, named)
                for place, change in zip(link.states, changes, strict=True):
                    following[place] = following[place] + change
                if link.integrator is not None:
                    integral, change = self._integral(link, own.integral, x[link.integrator], signal, named)
                    following[link.integrator] = following[link.integrator] + change
                    output = output + integral
                signal = named("output", output)
            signals[chain.row] = signals[chain.row] + signal
        return following, signals[: self.shape[0]]

    def _integral(self, link: Link, gain: Any, state: Any, signal: Any, let: Let) -> tuple[Any, Any]:
        """The link's integral term, and what it adds to the integrator. What is shared counts once."""
        step = self.dt or 1.0
        newest = link.stage.element.newest_weight if self.dt else 0.0
        if link.gain_first:
            change = let("increment", step * (gain * signal))
            return (state if link.owner else 0.0) + newest * change, change
        change = step * signal
        return gain * (state + newest * change), (change if link.owner else 0.0)

    def step(self, gains: Mapping[Stage, Gains], x: Real, e: Real) -> tuple[Real, Real]:
        """`flow` for vectors of numbers."""
        following, u = self.flow(gains, x.tolist(), e.tolist())
        return np.array(following, dtype=float), np.array(u, dtype=float)

    def frozen(self, gains: Mapping[Stage, Gains]) -> Matrices:
        """The system from e to u, in the states of `flow`."""
        unit = list(np.eye(self.order + self.shape[1]))
        following, u = self.flow(gains, unit[: self.order], unit[self.order :])
        upper, lower = np.vsplit(np.array(following + u), [self.order])
        a, b = np.hsplit(upper, [self.order])
        c, d = np.hsplit(lower, [self.order])
        return Matrices(a, b, c, d, self.dt)


def _within(stage: Stage, let: Let) -> Let:
    """`let` with the stage's label in front of each name."""
    if let is unnamed:
        return let
    return lambda name, value: let(f"{stage.label}.{name}", value)
