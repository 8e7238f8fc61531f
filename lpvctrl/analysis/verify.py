"""Checking frozen loops against a parametric model, with python-control."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.classical.frozen_loop import FrozenLoop
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.controller_checks import extrapolated
from lpvctrl.analysis.ends import unbounded
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import REACH, flanks, is_undamped, quadrature, skeleton
from lpvctrl.analysis.loop import require_fit
from lpvctrl.analysis.words.remarks import remarks
from lpvctrl.analysis.words.report import FROZEN, Block, Bullets, Reported
from lpvctrl.analysis.words.tables import number
from lpvctrl.common import lti, stacks
from lpvctrl.common.checks import Complex, Flags, Real, coordinates, nyquist, operating_points
from lpvctrl.data.fixed_controllers import frozen_controllers
from lpvctrl.data.plant import frozen_systems
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel, in_gamma, labelled

#: A root under this share of the sample rate, or of 0.01 rad/s in continuous time, counts as an integrator.
_INTEGRATOR = 1e-7
_SLOW = 0.01

#: A peak is located to this share of the interval round it, where the curve is flat.
_POLISHED = 1e-2


@final
@dataclass(frozen=True, eq=False, repr=False)
class Verification(Reported):
    """What a controller achieves on a model. It comes from `verify`.

    Attributes
    ----------
    points : ndarray, shape (n, n_p)
    stable : ndarray of bool, shape (n,)
        Whether every closed-loop pole, cancelled ones too, is stable.
    poles : tuple of ndarray
        The closed-loop poles at each point.
    channels : dict of str to PerformanceChannel
    peaks : dict of str to ndarray, shape (n,)
        Each channel's weighted peak over all frequencies, or its H2 norm; infinite where the loop is unstable.
    gamma : float
        The largest peak among the channels without a bound, or among all if each has one; NaN without
        channels.
    findings : tuple of str
        What needs attention, such as points outside the controller's `p_range`.
    remarks : tuple of str
        What to know before switching the controller on, as in `Analysis.remarks`.
    """

    points: Real
    dt: float
    stable: Flags
    poles: tuple[Complex, ...]
    channels: dict[str, PerformanceChannel]
    peaks: dict[str, Real]
    gamma: float
    findings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def _blocks(self) -> list[Block]:
        headline = f"On the model: stable at {self.stable.sum()} of {len(self.stable)} operating points"
        rows = [["p", "loop", "max |pole|" if self.dt else "max Re pole", *self.peaks]]
        for i, (point, poles) in enumerate(zip(self.points, self.poles, strict=True)):
            worst = (np.abs(poles) if self.dt else poles.real).max(initial=0.0 if self.dt else -np.inf)
            peaks = (number(values[i]) for values in self.peaks.values())
            rows.append([coordinates(point), "stable" if self.stable[i] else "unstable", f"{worst:.6g}", *peaks])
        return [
            headline + (f"; γ = {self.gamma:.4g}." if self.peaks else "."),
            rows,
            Bullets("Findings", self.findings),
            Bullets("Remarks", self.remarks),
            FROZEN,
        ]


def verify(
    model: Any, controller: Any, points: ArrayLike, channels: Iterable[PerformanceChannel] = ()
) -> Verification:
    """Close each frozen loop in python-control, and find its poles and weighted peaks.

    Parameters
    ----------
    model : LPVPlant, function of the point, python-control system, or one system a point
        In the controller's time base: use `LPVPlant.discretize` for a sampled loop.
    controller : LPVController, python-control system, or one system a point
    points : array_like, shape (n,) or (n, n_p)
        Any operating points, those between the measured ones too.
    channels : sequence of PerformanceChannel, optional
        With "zw" among them the model is a general plant, whose last outputs and inputs close the loop.

    Returns
    -------
    Verification
    """
    where = operating_points(points)
    named = labelled(channels)
    plants, dt = frozen_systems(model, where)
    is_general = any(channel.is_outer for channel in named.values())
    loops = [
        _ModelLoop(point, plant, system, dt, is_general)
        for point, plant, system in zip(where, plants, frozen_controllers(controller, where), strict=True)
    ]
    peaks = {label: np.array([loop.norm(channel) for loop in loops]) for label, channel in named.items()}
    frozen = [loop.frozen() for loop in loops if loop.closed.is_stable]
    controller_poles = [(loop.point, loop.controller.poles) for loop in loops]
    return Verification(
        points=where,
        dt=dt,
        stable=np.array([loop.closed.is_stable for loop in loops]),
        poles=tuple(loop.closed.poles for loop in loops),
        channels=named,
        peaks=peaks,
        gamma=max((float(peaks[label].max()) for label in in_gamma(named)), default=np.nan),
        findings=extrapolated(controller, where),
        remarks=remarks(frozen, controller_poles, dt, lowest_line=0.0),
    )


@final
class _ModelLoop:
    """The loop at one operating point. Of a general model, `plant` is the part that the controller closes."""

    def __init__(self, point: Real, model: Any, controller: Any, dt: float, is_general: bool) -> None:
        self.point = point
        self.dt = dt
        whole = lti.matrices(model, "the model", dt, siso=False)
        self.controller = lti.matrices(controller, "the controller", dt, siso=False)
        self.plant = loop_within(whole, self.controller) if is_general else whole
        require_fit(self.plant.d.shape, self.controller.d.T.shape)
        lti.require_well_posed(self.plant, self.controller, point)
        self.closed = closed_round(whole, self.controller)

    def frozen(self) -> FrozenLoop:
        """The loop on the frequencies at which plant and controller are finite."""
        omega = self._grid(np.zeros(0, dtype=complex), np.zeros(0))
        # An open-loop pole may lie exactly on the grid.
        with np.errstate(invalid="ignore"):
            loop = self._sampled(omega, outer=False)[1]
        finite = np.isfinite(loop.characteristic[0])
        return FrozenLoop(self.point, omega[finite], loop.plant[:, :, 0, finite], loop.controller[:, :, 0, finite])

    def norm(self, channel: PerformanceChannel) -> float:
        """The channel's norm, from a sweep that resolves every pole. A peak is polished round its maximum."""
        if not self.closed.is_stable:
            return np.inf

        def weighted(omega: Real) -> Real:
            # An open-loop pole may lie exactly on the grid.
            with np.errstate(invalid="ignore"):
                samples, loop = self._sampled(omega, channel.is_outer)
                return np.nan_to_num(within(samples, channel).ratio(loop))

        omega = self._grid(*channel.features(self.point[None], self.dt), integral=channel.norm == 2)
        values = weighted(omega)[0]
        norm = float(np.sqrt(quadrature(omega, self.dt) @ values**2) if channel.norm == 2 else values.max())
        samples = self._sampled(omega[:1], channel.is_outer)[0]
        if unbounded(channel, weighted, omega, samples, self.dt, norm)[0].any():
            return np.inf
        if channel.norm == 2:
            return norm
        top = int(np.argmax(values))
        low = omega[max(top - 1, 0)]
        high = omega[min(top + 1, len(omega) - 1)]
        best = minimize_scalar(
            lambda w: -weighted(np.array([w])).item(),
            bounds=(low, high),
            options={"xatol": _POLISHED * (high - low)},
        )
        return float(max(norm, -best.fun))

    def _grid(self, weight_poles: Complex, edges: Real, integral: bool = False) -> Real:
        """Frequencies that resolve the poles of the loop and of a weight, with the `edges` among them."""
        dt = self.dt
        roots = np.concatenate([lti.s_plane(self.closed.poles, dt), weight_poles])
        sizes = np.abs(roots)
        sizes = np.minimum(sizes[sizes > _INTEGRATOR * (1 / dt if dt else _SLOW)], nyquist(dt))
        if not sizes.size:
            sizes = np.array([min(1.0, nyquist(dt))])
        known = np.concatenate([roots.imag[roots.imag > sizes.min() / REACH], edges])
        if integral:
            known = np.append(known, flanks(roots, dt))
        omega = skeleton(sizes.min(), sizes.max(), roots, dt, known[known < nyquist(dt)])
        # Exactly on an undamped pole of a weight, the product with the loop's zero would be lost in rounding.
        return np.setdiff1d(omega, weight_poles.imag[is_undamped(weight_poles)])

    def _sampled(self, omega: Real, outer: bool) -> tuple[Samples, Closed]:
        """The factors [G, I], and their loop with [K; I].

        For the `outer` channel G is the closed loop. That is itself a general plant, whose "zw" without further
        control is the one wanted.
        """
        x = lti.contour(omega, self.dt)
        plant = (self.closed if outer else self.plant).response(x)[:, :, None]
        inputs, errors = self.controller.d.shape
        gain = np.zeros((inputs, errors, 1, len(x)), complex) if outer else self.controller.response(x)[:, :, None]

        def unit(size: int) -> Real:
            return np.broadcast_to(stacks.identity(size, plant), (size, size, 1, len(x)))

        whole = Samples.exactly(omega, self.point[None], np.hstack([plant, unit(len(plant))]), measured=False)
        samples = whole.inner((errors, inputs))
        return samples, Closed(samples.centre, np.vstack([gain, unit(errors)]))


def loop_within(g: lti.Matrices, k: lti.Matrices) -> lti.Matrices:
    """The part of a general plant that this controller closes."""
    controls, measurements = k.d.shape
    if measurements >= len(g.d) or controls >= g.d.shape[1]:
        raise DataError(
            f"The channel 'zw' needs a model with more outputs and inputs than the controller's {measurements} "
            f"and {controls}; got {len(g.d)} and {g.d.shape[1]}. Give the whole plant, from (w, u) to (z, y)."
        )
    return g.last(measurements, controls)


def closed_round(g: lti.Matrices, k: lti.Matrices) -> lti.Matrices:
    """All of `g`, with the controller closed round its last outputs and inputs."""
    # The controller gets an idle output for each w and an idle input for each z, in front of its own.
    w = (g.d.shape[1] - len(k.d), 0)
    z = (len(g.d) - k.d.shape[1], 0)
    padded = lti.Matrices(k.a, np.pad(k.b, ((0, 0), z)), np.pad(k.c, (w, (0, 0))), np.pad(k.d, (w, z)), k.dt)
    return lti.matrices(ct.feedback(g.to_control(), padded.to_control()), "the closed loop", g.dt, siso=False)
