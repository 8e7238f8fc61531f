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
from lpvctrl.common.checks import (
    Complex,
    Flags,
    Real,
    coordinates,
    nyquist,
    operating_points,
)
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
    stable = []
    poles = []
    peaks = []
    loops = []
    controller_poles = []
    for point, plant, system in zip(where, plants, frozen_controllers(controller, where), strict=True):
        g, k = (lti.matrices(*each, dt, siso=False) for each in ((plant, "the model"), (system, "the controller")))
        whole = g
        if is_general:
            g = loop_within(whole, k)
        require_fit(g.d.shape, k.d.T.shape)
        lti.require_well_posed(g, k, point)
        closed = closed_round(whole, k)
        stable.append(closed.is_stable)
        poles.append(closed.poles)
        # The closed loop is itself a general plant, whose "zw" without further control is the one wanted.
        pairs = [(closed, lti.Matrices.gain(0 * k.d, dt)) if c.is_outer else (g, k) for c in named.values()]
        peaks.append(
            [
                _norm(*pair, closed.poles, channel, point) if stable[-1] else np.inf
                for pair, channel in zip(pairs, named.values(), strict=True)
            ]
        )
        controller_poles.append((point, k.poles))
        if stable[-1]:
            loops.append(_frozen_loop(g, k, closed.poles, point))
    table = dict(zip(named, np.array(peaks).T, strict=True))
    gamma = max((float(table[label].max()) for label in in_gamma(named)), default=np.nan)
    findings = extrapolated(controller, where)
    flaws = remarks(loops, controller_poles, dt, lowest_line=0.0)
    return Verification(where, dt, np.array(stable), tuple(poles), named, table, gamma, findings, flaws)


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
    w, z = ((whole - inner, 0) for whole, inner in zip(g.d.T.shape, k.d.shape, strict=True))
    padded = lti.Matrices(k.a, np.pad(k.b, ((0, 0), z)), np.pad(k.c, (w, (0, 0))), np.pad(k.d, (w, z)), k.dt)
    return lti.matrices(ct.feedback(g.to_control(), padded.to_control()), "the closed loop", g.dt, siso=False)


def _closed(g: lti.Matrices, k: lti.Matrices, omega: Real, point: Real) -> tuple[Samples, Closed]:
    """The factors [G, I] at one operating point, and their loop with [K; I]."""
    plant, gain = (system.response(lti.contour(omega, g.dt))[:, :, None] for system in (g, k))

    def unit(size: int) -> Real:
        return np.broadcast_to(stacks.identity(size, plant), (size, size, *plant.shape[2:]))

    whole = Samples.exactly(omega, point[None], np.hstack([plant, unit(len(plant))]), measured=False)
    samples = whole.inner((gain.shape[1], len(gain)))
    return samples, Closed(samples.centre, np.vstack([gain, unit(gain.shape[1])]))


def _grid(roots: Complex, dt: float, edges: Real) -> Real:
    """Frequencies that resolve these `roots` in rad/s, with the `edges` among them."""
    sizes = np.minimum(np.abs(roots[np.abs(roots) > _INTEGRATOR * (1 / dt if dt else _SLOW)]), nyquist(dt))
    low, high = (sizes.min(), sizes.max()) if sizes.size else (min(1.0, nyquist(dt)),) * 2
    edges = np.concatenate([roots.imag[roots.imag > low / REACH], edges])
    return skeleton(low, high, roots, dt, edges[edges < nyquist(dt)])


def _frozen_loop(g: lti.Matrices, k: lti.Matrices, poles: Complex, point: Real) -> FrozenLoop:
    """The stable loop with these `poles`, on the frequencies at which plant and controller are finite."""
    omega = _grid(lti.s_plane(poles, g.dt), g.dt, np.zeros(0))
    with np.errstate(invalid="ignore"):  # an open-loop pole exactly on the grid
        loop = _closed(g, k, omega, point)[1]
    finite = np.isfinite(loop.characteristic[0])
    return FrozenLoop(point, omega[finite], loop.plant[:, :, 0, finite], loop.controller[:, :, 0, finite])


def _norm(g: lti.Matrices, k: lti.Matrices, poles: Complex, channel: PerformanceChannel, point: Real) -> float:
    """The channel's norm, from a sweep that resolves every pole. A peak is polished round its maximum."""
    dt = g.dt

    def weighted(omega: Real) -> Real:
        with np.errstate(invalid="ignore"):  # an open-loop pole exactly on the grid
            samples, loop = _closed(g, k, omega, point)
            return np.nan_to_num(within(samples, channel).ratio(loop))

    weight_poles, edges = channel.features(point[None], dt)
    roots = np.concatenate([lti.s_plane(poles, dt), weight_poles])
    if channel.norm == 2:
        edges = np.concatenate([edges, flanks(roots, dt)])
    # Exactly on an undamped pole of a weight, the product with the loop's zero would be lost in rounding.
    omega = np.setdiff1d(_grid(roots, dt, edges), weight_poles.imag[is_undamped(weight_poles)])
    values = weighted(omega)[0]
    norm = float(np.sqrt(quadrature(omega, dt) @ values**2) if channel.norm == 2 else values.max())
    samples = _closed(g, k, omega[:1], point)[0]
    if unbounded(channel, weighted, omega, samples, dt, norm)[0].any():
        return np.inf
    if channel.norm == 2:
        return norm
    i = int(np.argmax(values))
    bounds = omega[max(i - 1, 0)], omega[min(i + 1, len(omega) - 1)]
    best = minimize_scalar(
        lambda w: -weighted(np.array([w])).item(),
        bounds=bounds,
        options={"xatol": _POLISHED * (bounds[1] - bounds[0])},
    )
    return float(max(values[i], -best.fun))
