"""A parametric plant that depends on the operating point."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, final

import control as ct
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import Immutable, Real, format_point, one_point, positive_number, user_point
from lpvctrl.data.plant_sampling import as_polynomials, sampled_state_space
from lpvctrl.errors import DataError
from lpvctrl.fitting.model_fit import ModelFit


@final
class LPVPlant(Immutable):
    """A model given by its frozen systems, for making data, verifying and simulating.

    Parameters
    ----------
    frozen : callable
        Maps an operating point (a float for one scheduling variable, else an array of shape ``(n_p,)``)
        to a python-control system.

    Attributes
    ----------
    fitted : ModelFit or None
        The details of the fit, if the model came from `FrozenFRF.fit` or `CoprimeFactorPair.fit`.
    misfit : float or None
        The relative error of such a model against its data, at the worst operating point.
    description : str
        A phrase that names the model and where p acts in it, for any result that rests on it.
    """

    def __init__(self, frozen: Callable[[Any], Any]) -> None:
        if isinstance(frozen, ct.InputOutputSystem) or not callable(frozen):
            raise DataError(
                f"LPVPlant needs a function from an operating point to a system; got {type(frozen).__name__}. "
                "For a fixed plant, pass lambda p: system."
            )
        self._frozen = frozen

    @property
    def fitted(self) -> ModelFit | None:
        if isinstance(self._frozen, _Sampled):
            return self._frozen.plant.fitted
        return self._frozen if isinstance(self._frozen, ModelFit) else None

    @property
    def misfit(self) -> float | None:
        return None if self.fitted is None else float(self.fitted.misfit.max())

    @property
    def description(self) -> str:
        if self.fitted is None:
            return "your model"
        errors = f"misfit {self.misfit:.1%}, and about {self.fitted.uncertainty:.0%} more between the points"
        return f"a model fitted to your data ({errors}; {self.fitted.placement})"

    def __call__(self, p: ArrayLike) -> Any:
        """The python-control system at the operating point `p`."""
        point = one_point(p)
        system = self._frozen(user_point(point))
        if not isinstance(system, ct.LTI):
            raise DataError(
                f"The plant function returned {type(system).__name__} at {format_point(point)}; "
                "it must return a python-control system."
            )
        return system

    def discretize(self, dt: float, method: str = "zoh") -> "LPVPlant":
        """The plant sampled at each point; `dt` is in seconds and `method` is as for `control.c2d`.

        The work is done in state space. A transfer function comes back as one only where polynomials can hold
        it to eight digits, and as a `control.StateSpace` otherwise, as at a high sample rate or for several
        inputs or outputs.
        """
        return LPVPlant(_Sampled(self, positive_number(dt, "dt"), method))

    def exact(self, p: ArrayLike) -> tuple[Any, bool]:
        """Internal: the system at `p` in its most accurate form, and whether it began as a transfer function."""
        if isinstance(self._frozen, _Sampled):
            return self._frozen.exact(p)
        system = self(p)
        return system, isinstance(system, ct.TransferFunction)

    def __repr__(self) -> str:
        if self.fitted is not None:
            return f"LPVPlant({self.fitted!r})"
        return f"LPVPlant({getattr(self._frozen, '__name__', 'function')})"

    def __str__(self) -> str:
        if self.fitted is None:
            return repr(self)
        sampled = f"Sampled at dt = {self._frozen.dt:g} s from:\n" if isinstance(self._frozen, _Sampled) else ""
        return f"{sampled}{self.fitted}"


@final
@dataclass(frozen=True)
class _Sampled:
    """The function of the operating point behind `LPVPlant.discretize`."""

    plant: LPVPlant
    dt: float
    method: str

    def exact(self, p: ArrayLike) -> tuple[ct.StateSpace, bool]:
        system, polynomial = self.plant.exact(p)
        return sampled_state_space(system, self.dt, self.method), polynomial

    def __call__(self, p: ArrayLike) -> Any:
        system, polynomial = self.exact(p)
        return as_polynomials(system) if polynomial and system.issiso() else system


def frozen_systems(systems: Any, points: Real) -> tuple[list[Any], float]:
    """One system a point, from a sequence, a function or one system, and their common dt."""
    if isinstance(systems, ct.LTI):
        found = [systems] * len(points)
    elif isinstance(systems, LPVPlant):
        found = [systems.exact(point)[0] for point in points]
    elif callable(systems):
        found = [systems(user_point(point)) for point in points]
    else:
        found = list(systems) if isinstance(systems, Iterable) else [systems]
    if len(found) != len(points):
        raise DataError(f"Got {len(found)} systems for {len(points)} operating points. Give one a point.")
    times = set()
    for system, point in zip(found, points, strict=True):
        name = f"the system at {format_point(point)}"
        if not isinstance(system, ct.LTI):
            remedy = " Frequency responses are no model: make one with .fit()." if hasattr(system, "fit") else ""
            raise DataError(f"Expected a python-control system as {name}; got {type(system).__name__}.{remedy}")
        if (system.noutputs, system.ninputs) != (found[0].noutputs, found[0].ninputs):
            raise DataError(
                f"The system at {format_point(point)} has {system.noutputs} output(s) and {system.ninputs} "
                f"input(s), but the first has {found[0].noutputs} and {found[0].ninputs}. Give all the same size."
            )
        if system.dt is not None:
            times.add(lti.timebase(system, name))
    if len(times) != 1:
        raise DataError(
            f"The systems must share one sample time; got dt = {sorted(times) or None}. "
            "Give each the same dt, 0 for continuous time."
        )
    return found, times.pop()
