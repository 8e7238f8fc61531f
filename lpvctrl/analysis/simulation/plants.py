"""Plants as a simulation sees them: one sample at a time, with the input and p held in between."""

import warnings
from typing import Any, final

import control as ct
import numpy as np
import scipy.integrate

from lpvctrl.common import lti
from lpvctrl.common.checks import Real, format_point, same_timebase
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import DataError, warn

#: The most steps of the integrator in one sample. A stiff plant can need more than SciPy's default of 500.
_MOST_STEPS = 20_000


@final
class IntegrationFailure(ArithmeticError):
    """The plant's equations could not be integrated over one sample."""


@final
class SampledLinear:
    """An `LPVPlant`, discretised exactly for each new p."""

    def __init__(self, plant: LPVPlant, dt: float, shape: tuple[int, int], p: Real) -> None:
        self._plant = plant
        self._dt = dt
        self._shape = shape
        self._p = p
        self._model, self._warn_about_states = self._sampled(p)
        self.n_states = len(self._model.a)

    def output(self, t: float, x: Real, u: Real, p: Real) -> Real:
        """y at the start of a sample."""
        model = self._at(p)
        return np.asarray(model.c.dot(x) + model.d.dot(u))

    def advance(self, t: float, x: Real, u: Real, p: Real) -> Real:
        """The state one sample later."""
        model = self._at(p)
        return np.asarray(model.a.dot(x) + model.b.dot(u))

    def _at(self, p: Real) -> lti.Matrices:
        if p.tolist() != self._p.tolist():
            model, _ = self._sampled(p)
            if len(model.a) != self.n_states:
                raise DataError(
                    f"The plant has {len(model.a)} state(s) at {format_point(p)} but {self.n_states} at "
                    f"{format_point(self._p)}. Return a StateSpace with the same states at every point."
                )
            moved = not all(np.array_equal(getattr(model, m), getattr(self._model, m)) for m in "ac")
            if moved and self._warn_about_states:
                self._warn_about_states = False
                warn(
                    "The plant is given by transfer functions, which do not say how it behaves while p varies; "
                    "a canonical form is simulated. Return a StateSpace with physical states."
                )
            self._p = p
            self._model = model
        return self._model

    def _sampled(self, p: Real) -> tuple[lti.Matrices, bool]:
        """The discrete plant at `p`, and whether its states were chosen here rather than by the user."""
        system, polynomial = self._plant.exact(p)
        name = f"the plant at {format_point(p)}"
        static = lti.is_model(system) and system.dt is None and not len(system.poles())
        model = lti.matrices(system, name, self._dt if static else None, siso=False)
        if model.d.T.shape != self._shape:
            raise DataError(
                f"The controller needs a plant with {self._shape[0]} input(s) and {self._shape[1]} output(s), but "
                f"{name} has {model.d.shape[1]} and {len(model.d)}. Select those of the loop, as in system[0, 0]."
            )
        if model.dt:
            same_timebase(model.dt, name, self._dt, "the controller")
        else:
            model = lti.sampled(model, self._dt)
        return model, polynomial and len(model.a) > 0


@final
class SampledNonlinear:
    """A python-control nlsys with the inputs u, or u and p. A continuous one may be stiff."""

    def __init__(
        self, system: ct.NonlinearIOSystem, dt: float, shape: tuple[int, int], n_p: int, rtol: float, atol: float
    ) -> None:
        n_u, n_y = shape
        if system.noutputs != n_y or system.ninputs not in (n_u, n_u + n_p) or system.nstates is None:
            raise DataError(
                f"The plant has {system.ninputs} input(s), {system.noutputs} output(s) and {system.nstates} "
                f"state(s). Declare its states, {_count(n_y, 'output')}, and {_count(n_u, 'input')} for u, "
                f"which the {n_p} value(s) of p may follow."
            )
        self._continuous = not lti.timebase(system, "the plant")
        if not self._continuous:
            same_timebase(system.dt, "the plant", dt, "the controller")
        self._system = system
        self._dt = dt
        self._rtol = rtol
        self._atol = atol
        self.n_states: int = system.nstates

    def output(self, t: float, x: Real, u: Real, p: Real) -> Real:
        """y at the start of a sample."""
        y = np.asarray(self._system.output(t, x, self._inputs(u, p)), dtype=float)
        if y.size != self._system.noutputs:
            raise DataError(
                f"The plant's output function returned {y.size} values; it must return "
                f"{_count(self._system.noutputs, 'value')}."
            )
        return y.reshape(-1)

    def advance(self, t: float, x: Real, u: Real, p: Real) -> Real:
        """The state one sample later."""
        inputs = self._inputs(u, p)
        if not self._continuous or not self.n_states:
            return self._dynamics(x, t, inputs) if self.n_states else x
        try:
            with warnings.catch_warnings(action="error", category=scipy.integrate.ODEintWarning):
                path = scipy.integrate.odeint(
                    self._dynamics,
                    x,
                    [t, t + self._dt],
                    (inputs,),
                    rtol=self._rtol,
                    atol=self._atol,
                    mxstep=_MOST_STEPS,
                )
        except scipy.integrate.ODEintWarning:
            raise IntegrationFailure("the plant's equations could not be integrated to the tolerance") from None
        return np.asarray(path[-1])

    def _dynamics(self, x: Real, t: float, inputs: Real) -> Real:
        result = np.asarray(self._system.dynamics(t, x, inputs), dtype=float)
        if result.size != self.n_states:
            raise DataError(f"The plant's update function returned {result.size} values for {x.size} state(s).")
        return result

    def _inputs(self, u: Real, p: Real) -> Real:
        return np.append(u, p)[: self._system.ninputs]


def _count(number: int, noun: str) -> str:
    return f"one {noun}" if number == 1 else f"{number} {noun}s"


def sampled_plant(
    plant: Any, dt: float, shape: tuple[int, int], p: Real, rtol: float, atol: float
) -> SampledLinear | SampledNonlinear:
    """Wrap any plant that `simulate` accepts; `shape` is the controller's and `p` is the first operating point."""
    if lti.is_model(plant):
        return SampledLinear(LPVPlant(lambda _: plant), dt, shape, p)
    if isinstance(plant, LPVPlant):
        return SampledLinear(plant, dt, shape, p)
    if isinstance(plant, ct.NonlinearIOSystem):
        return SampledNonlinear(plant, dt, shape, len(p), rtol, atol)
    raise DataError(
        "plant must be an LPVPlant, a python-control StateSpace or TransferFunction, or a control.nlsys; got "
        f"{type(plant).__name__}. A frequency response cannot be simulated: use the model from its .fit(). "
        "Wrap a function of p in LPVPlant."
    )
