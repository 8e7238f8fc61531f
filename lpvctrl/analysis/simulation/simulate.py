"""The closed loop in time, with the operating point varying."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.simulation.instant import SampledLoop
from lpvctrl.analysis.simulation.plants import IntegrationFailure, sampled_plant
from lpvctrl.common.checks import (
    Flags,
    Real,
    finite_array,
    instance,
    one_point,
    positive_number,
    user_point,
    whole_samples,
)
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.running.arguments import Limits
from lpvctrl.controller.running.feeding import Memory
from lpvctrl.controller.running.law import ControlLaw, require_discrete
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import DataError, warn

Signal = ArrayLike | Callable[[float], Any]

#: The share of a sample by which an instant may be off the controller's grid, as after printing with few digits.
_OFF_GRID = 1e-3


@final
@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The signals of a closed loop at its n sampling instants.

    The shapes below are those of a single loop. For MIMO, as in python-control, r, noise, y and e have shape
    ``(n_y, n)``, and disturbance, u and saturated have shape ``(n_u, n)``.

    Attributes
    ----------
    t : ndarray, shape (n,)
        Time in seconds.
    r, disturbance, noise : ndarray, shape (n,)
        The inputs of the loop.
    y : ndarray, shape (n,)
        The plant's output, without the noise.
    e : ndarray, shape (n,)
        The controller's input, r − (y + noise).
    u : ndarray, shape (n,)
        The controller's output after the limits, without the disturbance.
    p : ndarray, shape (n, n_p)
        The operating point given to the controller, before clamping.
    x : ndarray, shape (n, n_x)
        The plant's state.
    saturated, clamped : ndarray of bool, shape (n,)
        Where u was cut off at a limit, and where p was moved into the design range.
    completed : bool
        False if the loop blew up; y, e, u, p and x are NaN from there on. True does not prove stability.
    """

    t: Real
    r: Real
    disturbance: Real
    noise: Real
    y: Real
    e: Real
    u: Real
    p: Real
    x: Real
    saturated: Flags
    clamped: Flags
    completed: bool

    def __repr__(self) -> str:
        parts = [f"{len(self.t)} samples to t = {self.t[-1]:g} s"]
        if self.completed:
            signals = {"e": self.e, "u": self.u}
            parts += [f"max |{name}| = {np.abs(own).max():.4g}" for name, own in signals.items() if own.size]
        else:
            parts.append(f"blew up at t = {self.t[np.isnan(self.p[:, 0])][0]:g} s")
        counts = {name: np.atleast_2d(getattr(self, name)).any(axis=0).sum() for name in ("saturated", "clamped")}
        parts += [f"{name} in {count}" for name, count in counts.items() if count]
        return f"Simulation({', '.join(parts)})"


def simulate(
    plant: Any,
    controller: LPVController,
    t: ArrayLike,
    *,
    reference: Signal = 0.0,
    disturbance: Signal = 0.0,
    noise: Signal = 0.0,
    p: Signal | None = None,
    p_from_output: Callable[[Any], Any] | None = None,
    x0: ArrayLike | None = None,
    limits: Limits = None,
    anti_windup: bool = True,
    tracking_time: float | None = None,
    clamp: bool = True,
    keep_direction: bool = False,
    feedforward: Any = None,
    measured: Signal | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-12,
) -> Simulation:
    """Close the loop round a plant, with u and p held between the controller's samples.

    Parameters
    ----------
    plant : LPVPlant, python-control model or control.nlsys
        Continuous, or discrete with the controller's dt. An nlsys has the outputs y and the inputs u, or u
        and p; it may be stiff. The frozen systems of an `LPVPlant` must share their states.
    controller : LPVController
        Discrete. It starts at rest.
    t : float or array_like of shape (n,)
        The duration in seconds, or the sampling instants themselves.
    reference, disturbance, noise : float, array_like of shape (n,), or function of time
        The disturbance adds to the plant's input and the noise to its measured output. For MIMO each may also
        be one number a channel, a function that returns those, or an array of shape (channels, n).
    p : one operating point, array_like of shape (n,) or (n, n_p), or function of time
        The operating point of both plant and controller.
    p_from_output : callable
        Instead of `p`: maps y, an array if there are several outputs, to the operating point. The plant gets it
        from the true output, the controller from the measured one.
    x0 : array_like of shape (n_x,), optional
        The plant's initial state; zero by default.
    limits, anti_windup, tracking_time, clamp, keep_direction
        As for `LPVController.runtime`. Only the controller's p is clamped.
    feedforward : FeedforwardDesign or Feedforward, optional
        It reads its signal `preview` samples ahead, and an array keeps its last value. Before the start the
        signal was zero or, with `x0`, at its first value.
    measured : like `reference`, optional
        What a feedforward from a disturbance reads, if that is not `disturbance`.
    rtol, atol : float
        Tolerances on the state of a continuous nlsys.

    Warns
    -----
    LPVWarning
        If the loop blows up. The samples before that are kept.
    """
    instance(controller, LPVController, "controller", "For a fixed linear loop use control.forced_response.")
    require_discrete(controller, "simulate")
    law = ControlLaw(controller, limits, anti_windup, tracking_time, clamp, keep_direction, feedforward)
    time = _instants(t, controller.dt)
    r = _signal(reference, time, "reference", law.n_y)
    d = _signal(disturbance, time, "disturbance", law.n_u)
    n = _signal(noise, time, "noise", law.n_y)
    terms = _filtered(law, time, (reference, r), (disturbance, d), measured, x0 is not None)
    points = _given_points(p, p_from_output, time, law, isinstance(plant, LPVPlant))
    # With p from the output, the first sample starts its search from here.
    point = points[0] if p_from_output is None else _start(law, p_from_output)
    law.point(point)
    tolerances = positive_number(rtol, "rtol"), positive_number(atol, "atol")
    sampled = sampled_plant(plant, controller.dt, controller.param.shape, point, *tolerances)
    loop = SampledLoop(sampled, law, p_from_output)
    x = np.zeros(loop.plant.n_states) if x0 is None else finite_array(x0, "x0").reshape(-1).copy()
    if len(x) != loop.plant.n_states:
        raise DataError(f"x0 has {len(x)} value(s) but the plant has {loop.plant.n_states} state(s).")

    y = np.full_like(r, np.nan)
    u = np.full_like(d, np.nan)
    seen = np.full((len(time), len(point)), np.nan)
    states = np.full((len(time), len(x)), np.nan)
    saturated = np.zeros(u.shape, dtype=bool)
    clamped = np.zeros(len(time), dtype=bool)
    step = law.at_rest()
    for k, now in enumerate(time):
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                if k:
                    x = loop.plant.advance(time[k - 1], x, step.u + d[k - 1], point)
                where = points[k] if p_from_output is None else point
                sample = loop.close(now, x, step, where, r[k], d[k], n[k], terms[k])
        except (IntegrationFailure, OverflowError) as reason:
            warn(
                f"The simulation stopped at t = {now:g} s: {reason}. The loop is probably unstable. The signals "
                "are NaN from there on."
            )
            break
        step = sample.step
        point = sample.plant_point
        y[k] = sample.y
        u[k] = step.u
        seen[k] = sample.measured_point
        states[k] = x
        saturated[k] = step.saturated
        clamped[k] = step.clamped

    signals: dict[str, Any] = {
        "r": r,
        "disturbance": d,
        "noise": n,
        "y": y,
        "e": r - y - n,
        "u": u,
        "saturated": saturated,
    }
    shaped = {name: values[:, 0] if law.is_single_loop else values.T for name, values in signals.items()}
    return Simulation(t=time, p=seen, x=states, clamped=clamped, completed=not np.isnan(y).any(), **shaped)


def _instants(t: ArrayLike, dt: float) -> Real:
    time = finite_array(t, "t")
    if time.ndim == 0:
        return np.arange(whole_samples(positive_number(t, "The duration t"), dt) + 1, dtype=np.float64) * dt
    is_row = time.ndim == 1 and time.size > 0
    if not is_row or np.abs(time - time[0] - np.arange(len(time)) * dt).max() > _OFF_GRID * dt:
        raise DataError(
            f"t must be a duration, or instants spaced by the controller's dt = {dt:g} s; got shape {time.shape} "
            f"starting {time.ravel()[:3].tolist()}. Use np.arange(n) * controller.dt."
        )
    return time


def _signal(value: Signal, time: Real, name: str, count: int) -> Real:
    """A signal of `count` channels with the instants first, shape ``(n, count)``."""
    n = len(time)
    values = finite_array([value(float(now)) for now in time] if callable(value) else value, name)
    if not callable(value) and values.shape in ((count,), (count, 1), (count, n)):
        rows = values.reshape(count, -1).T
    elif values.shape in ((), (n,), (n, 1)) or (callable(value) and values.shape == (n, count)):
        rows = values.reshape(n if values.ndim else 1, -1)
    else:
        got = f"returns shape {values.shape[1:]}" if callable(value) else f"has shape {values.shape}"
        several = (
            f" For {count} channels give {count} numbers, a function that returns them, or shape ({count}, {n})."
        )
        raise DataError(
            f"{name} {got}; expected a number, a function of time, or one value for each of the {n} instants from "
            f"{time[0]:g} to {time[-1]:g} s.{several if count > 1 else ''}"
        )
    return np.broadcast_to(rows, (n, count)).copy()


def _filtered(
    law: ControlLaw,
    time: Real,
    reference: tuple[Signal, Real],
    disturbance: tuple[Signal, Real],
    measured: Signal | None,
    settled: bool,
) -> list[Real | None]:
    """The outputs of the feedforward's filters at each instant. They start `settled` on the signal, or at zero.

    The reference and the disturbance come as they were given, and as samples.
    """
    feeder = law.feeder
    if measured is not None and (feeder is None or feeder.feedforward.signal == "reference"):
        raise DataError("measured is read by a feedforward from a disturbance. Pass one, or leave measured out.")
    if feeder is None:
        return [None] * len(time)
    name = feeder.feedforward.signal
    given, signal = reference if name == "reference" else disturbance
    if measured is not None:
        given = measured
        signal = _signal(measured, time, "measured", feeder.channels)
    elif name == "disturbance" and feeder.channels != law.n_u:
        raise DataError(
            f"The feedforward reads {feeder.channels} disturbance(s), but disturbance= adds to the plant's "
            f"{law.n_u} input(s). Give what it reads as measured=."
        )
    preview = feeder.feedforward.preview
    later = np.repeat(signal[-1:], preview, axis=0)
    if preview and callable(given):
        later = _signal(given, time[-1] + law.dt * np.arange(1.0, preview + 1), name, feeder.channels)
    memory: Memory | None = feeder.resting(signal[0] if settled else np.zeros(feeder.channels))
    found: list[Real | None] = []
    for value in np.vstack([signal, later])[preview:]:
        memory, terms = feeder.advance(memory, value)
        found.append(terms)
    return found


def _given_points(p: Signal | None, p_from_output: Any, time: Real, law: ControlLaw, needed: bool) -> Real:
    """The operating points given in time, shape ``(n, n_p)``; zeros if there are none."""
    if p_from_output is not None and (p is not None or not callable(p_from_output)):
        raise DataError("p_from_output must be a function of y, and replaces p. Give only one of the two.")
    if p is None:
        if p_from_output is None and (needed or law.needs_p):
            raise DataError("The operating point is missing. Give p (in time) or p_from_output (a function of y).")
        return np.zeros((len(time), law.n_p or 1))
    values = finite_array([one_point(p(float(now))) for now in time] if callable(p) else p, "p")
    if values.ndim == 0 or (values.ndim == 1 and len(values) == law.n_p):
        return np.tile(values, (len(time), 1))
    if values.ndim > 2 or len(values) != len(time) or not values.size:
        raise DataError(
            f"p has shape {values.shape}; expected one operating point, a function of time, or one row for each "
            f"of the {len(time)} instants."
        )
    return values.reshape(len(time), -1)


def _start(law: ControlLaw, p_from_output: Callable[[Any], Any]) -> Real:
    """The operating point at y = 0 or, if the function is not defined there, mid-range."""
    try:
        with np.errstate(all="ignore"):
            return one_point(p_from_output(user_point(np.zeros(law.n_y))))
    except (ArithmeticError, ValueError):
        span = law.controller.p_range
        return np.ones(law.n_p or 1) if span is None else span.mean(axis=1)
