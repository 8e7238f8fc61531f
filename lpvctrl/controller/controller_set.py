"""The arguments that define a set of controllers, validated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import (
    Complex,
    Flags,
    Immutable,
    Real,
    flag,
    instance,
    same_timebase,
    sample_time,
)
from lpvctrl.controller.basis import Basis
from lpvctrl.controller.elements.entries import series_entries
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.elements.stage import difference
from lpvctrl.controller.pattern import (
    controller_shape,
    denominator_pattern,
    integrator_counts,
    numerator_pattern,
    require_input_for_each_error,
)
from lpvctrl.controller.ringing import rings
from lpvctrl.controller.scheduling import ConstantScheduling, SchedulingBasis
from lpvctrl.controller.structure import Structure
from lpvctrl.errors import DataError

#: Maps the state and e to the next state, or its rate, and u. It leaves out the limits.
LinearStep = Callable[[Real, Real], tuple[Real, Real]]

#: A value of a monic factor that is zero but for rounding.
_NEGLIGIBLE = 1e-12


class ControllerSet(Immutable, ABC):
    """The abstract base of `LPVControllerParam`, which documents the arguments.

    The code that runs, converts and saves controllers knows only this class, so that the public one can call it.
    A set has either a `structure` of basis filters, the free form, or a `network` of elements. The methods hide
    which: they take `values`, a member's coefficients or parameters at an operating point.
    """

    derivative_filter: float | None = None
    network: Network | None = None
    ringing: bool = True
    held_tables: Mapping[str, Real] = {}

    def __init__(
        self,
        basis: Basis,
        scheduling: SchedulingBasis,
        *,
        denominator_basis: Basis | None = None,
        integrators: int | Sequence[int] = 0,
        fixed_numerator: Any = None,
        fixed_denominator: Any = None,
        stable: bool = False,
        ringing: bool = True,
        strictly_proper: bool = False,
        shape: tuple[int, int] = (1, 1),
        pattern: ArrayLike | None = None,
    ) -> None:
        instance(basis, Basis, "basis", "For example PulseBasis(5, dt=0.01).")
        instance(scheduling, SchedulingBasis, "scheduling", "For example AffineScheduling().")
        self.basis = basis
        self.scheduling = scheduling
        self.denominator_basis = basis if denominator_basis is None else denominator_basis
        instance(self.denominator_basis, Basis, "denominator_basis")
        numerator = basis.matrices()
        denominator = numerator if self.denominator_basis is basis else self.denominator_basis.matrices()
        self.dt = numerator.dt
        same_timebase(denominator.dt, "the denominator basis", self.dt, "the basis")
        self.ringing = flag(ringing, "ringing")
        self.stable = flag(stable, "stable") or not self.ringing
        self.strictly_proper = flag(strictly_proper, "strictly_proper")
        if not self.ringing and rings(np.append(numerator.poles, denominator.poles), self.dt):
            raise DataError(
                "ringing=False needs a basis that does not ring itself, but a pole of the basis has too little "
                "damping. Move that pole, or use stable=True."
            )
        self.shape = controller_shape(shape)
        self.pattern = numerator_pattern(pattern, self.shape)
        self.denominator_pattern = denominator_pattern(self.pattern)
        counts = integrator_counts(integrators, self.pattern)
        self.integrators = min(counts)
        further = tuple(count - self.integrators for count in counts)
        self.structure = Structure(
            numerator,
            denominator,
            _fixed_factor(fixed_numerator, "fixed_numerator", self.dt),
            _fixed_factor(fixed_denominator, "fixed_denominator", self.dt),
            self.integrators,
            self.shape,
            further if any(further) else (),
        )
        if self.structure.fixed_denominator.d.item() == 0:
            raise DataError(
                "fixed_denominator is strictly proper, so the controller would not be causal. Give it as "
                "many zeros as poles, like s/(s + 1)."
            )
        if self.strictly_proper and not len(numerator.c) and self.structure.fixed_numerator.d.item():
            raise DataError("A strictly proper controller of order 0 is zero. Use a basis of order 1 or more.")
        if not self.integrators and not self.structure.tail.is_stable:
            cause = "The unstable or marginal pole that fixed_denominator sets"
            require_input_for_each_error(self.pattern, cause, "move that pole into the stable region")

    @classmethod
    def of_elements(
        cls, elements: Any, scheduling: SchedulingBasis, dt: float, shape: Any, pattern: Any, cascade: bool = False
    ) -> Self:
        """See `LPVControllerParam.series`. A `cascade` has its two lists of elements as the entries of a row."""
        instance(scheduling, SchedulingBasis, "scheduling", "For example AffineScheduling().")
        param = cls.__new__(cls)
        param.scheduling = scheduling
        param.dt = sample_time(dt)
        entries, param.pattern = series_entries(elements, shape, pattern)
        param.shape = controller_shape(param.pattern.shape)
        param.network = Network(entries, param.shape, param.dt, cascade)
        param.integrators = min(param.network.integrators)
        param.stable = False
        param.strictly_proper = False
        return param

    def holding(self, tables: Mapping[str, Real]) -> Self:
        """The same set, in which a design holds these parameters at a table over p in place of their numbers.

        Each table has the weights of the scheduling functions, as a column of a controller's `table` does.
        """
        return self._copy_with(held_tables=dict(tables))

    @cached_property
    def structure(self) -> Structure:
        """The basis filters and the fixed parts. The constructor of the free form sets it."""
        raise DataError(
            "This needs a controller of basis filters, LPVControllerParam(basis, scheduling), but got one of "
            "elements. Read such a controller with parameters(p) or frozen(p)."
        )

    def require_network(self, purpose: str) -> Network:
        """The `network`, without which `purpose` is refused."""
        if self.network is None:
            raise DataError(
                f"{purpose} needs a controller of elements, but this one is made of basis filters. Build it with "
                "LPVControllerParam.series."
            )
        return self.network

    @property
    def denominator_first(self) -> bool:
        """Whether it is a single loop of basis filters that runs its denominator before its numerator."""
        return self.network is None and self.structure.denominator_first

    def wired(self, denominator_first: bool) -> Self:
        """The same set, with a single loop of basis filters running in this order. Others have only one."""
        if self.network is not None or self.shape != (1, 1) or denominator_first == self.denominator_first:
            return self
        return self._copy_with(structure=replace(self.structure, denominator_first=denominator_first))

    def unscheduled(self) -> Self:
        """The same structure, in which nothing depends on p."""
        return self._copy_with(scheduling=ConstantScheduling(), held_tables={})

    @property
    def fixed_poles(self) -> Complex:
        """The poles of N_K and D_K that all members have, in rad/s."""
        return lti.s_plane((self.network or self.structure).poles, self.dt)

    def common_denominator(self, x: Complex) -> Complex:
        """The factor of D_K that all members have on all errors, at the values `x` of s or z."""
        if self.network is None:
            return np.asarray(self.structure.regressors(x)[1][0])
        return difference(x, self.dt) ** self.integrators

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.structure.realization.update) if self.network is None else self.network.order

    @property
    def integrated_errors(self) -> Flags:
        """Which errors pass an integrator, of whatever origin."""
        if self.network is not None:
            counts = np.array(self.network.integrators)
            return (np.cumsum(counts[::-1])[::-1] if self.network.cascade else counts) > 0
        at_rest = self.common_denominator(np.array([1.0 if self.dt else 0.0], dtype=complex)).item()
        on_all = abs(at_rest) <= _NEGLIGIBLE * abs(self.structure.fixed_denominator.d.item())
        return np.full(self.shape[1], on_all) | (np.array(self.stated_integrators) > 0)

    @property
    def stated_integrators(self) -> int | list[int]:
        """The argument `integrators` of a free form: one number, or one for each error if they differ."""
        return [self.integrators + count for count in self.structure.further_integrators] or self.integrators

    @property
    def error_names(self) -> list[str]:
        """The labels of e in python-control."""
        return ["e"] if self.shape == (1, 1) else [f"e[{j}]" for j in range(self.shape[1])]

    @property
    def input_names(self) -> list[str]:
        """The labels of u in python-control."""
        return ["u"] if self.shape == (1, 1) else [f"u[{i}]" for i in range(self.shape[0])]

    def frozen(self, values: Real) -> lti.Matrices:
        """The system from e to u for `values` of shape ``(k,)``, in the states of `linear_step`."""
        if self.network is not None:
            return self.network.frozen(self.network.gains(values))
        w, v = self.structure.split(values[None])
        return self.structure.frozen(w[0], v[0])

    def linear_step(self, values: Real) -> LinearStep | None:
        """One sample of the controller with `values` of shape ``(k,)``; None if it cannot run with those."""
        if self.network is not None:
            if not self.network.allows(values):
                return None
            return partial(self.network.step, self.network.gains(values))
        w, v = self.structure.split(values[None])
        try:
            return partial(self.structure.realization.step, self.structure.realization.coefficients(w[0], v[0]))
        except np.linalg.LinAlgError:
            return None

    def stacked_factors(self, values: Real, x: Complex) -> Complex:
        """[N_K; D_K] for `values` of shape ``(n, k)``, with the shape ``(n_u + n_y, n_y, n, len(x))``."""
        if self.network is not None:
            return self.network.factors(values.T[..., None], x)
        pairs = zip(self.structure.split(values), self.structure.regressors(x), strict=True)
        # The tables are real, so the real and imaginary parts of the filters can share one real product.
        factors = np.vstack([np.moveaxis(table, 0, 2) @ filters.view(float) for table, filters in pairs])
        return self.structure.with_further_integrators(factors.view(complex), x)

    def moving_poles(self, values: Real) -> Complex:
        """The poles of N_K and D_K for `values` of shape ``(n, k)`` that are not among `fixed_poles`, in rad/s."""
        if self.network is None:
            return np.zeros(0, dtype=complex)
        return np.unique(lti.s_plane(self.network.moving_poles(values.T), self.dt))

    @abstractmethod
    def controller(self, w: Any = None, v: ArrayLike | None = None, *, p_range: ArrayLike | None = None) -> Any:
        """The member of the set with these coefficients."""

    def __repr__(self) -> str:
        if self.network is not None:
            entries = {entry: list(elements) for entry, elements in self.network.entries.items()}
            if self.network.cascade:
                lists = f"{entries[0, 0]}, {entries[0, 1]}"
                return f"LPVControllerParam.cascade({lists}, {self.scheduling!r}, dt={self.dt:g})"
            shown = f"{entries[0, 0]}" if self.shape == (1, 1) else f"{entries}"
            shape = "" if self.shape == (1, 1) else f", shape={self.shape}"
            return f"LPVControllerParam.series({shown}, {self.scheduling!r}, dt={self.dt:g}{shape})"
        parts = [repr(self.basis), repr(self.scheduling)]
        if self.denominator_basis is not self.basis:
            parts.append(f"denominator_basis={self.denominator_basis!r}")
        for name in ("fixed_numerator", "fixed_denominator"):
            factor = getattr(self.structure, name)
            if len(factor.a) or factor.d.item() != 1:
                parts.append(f"{name}=<order {len(factor.a)}>")
        if self.stated_integrators:
            parts.append(f"integrators={self.stated_integrators}")
        options = ("stable", "strictly_proper")
        parts += [f"{name}={getattr(self, name)}" for name in options if getattr(self, name)]
        if not self.ringing:
            parts.append("ringing=False")
        if self.shape != (1, 1):
            parts.append(f"shape={self.shape}")
        if not self.pattern.all():
            parts.append(f"pattern={self.pattern.astype(int).tolist()}")
        return f"LPVControllerParam({', '.join(parts)})"


def _fixed_factor(system: Any, name: str, dt: float) -> lti.Matrices:
    model = lti.matrices(1.0 if system is None else system, name, dt)
    if not model.is_stable:
        raise DataError(
            f"{name} must be stable; its poles are {np.round(model.poles, 6).tolist()}. A fixed unstable pole "
            "of the controller is a zero of fixed_denominator; for an integrator use integrators=1."
        )
    if not model.d.any() and not model.c.any():
        raise DataError(f"{name} is zero. Leave it out, or give a non-zero system.")
    return model
