"""What a feedforward is asked to do, with its arguments checked."""

from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import (
    SAME,
    Complex,
    Flags,
    Real,
    finite_array,
    name_points,
    positive_for_each,
    same_timebase,
)
from lpvctrl.controller.feedforward import checked_preview
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.responses.stability import looks_integrating
from lpvctrl.errors import DataError, warn
from lpvctrl.estimator.disks import Disks
from lpvctrl.estimator.estimate import Estimate

#: Channels move together if their increments, each scaled to a size of 1, have a singular value below this.
_TOGETHER = 1e-3


@final
class FeedforwardTask:
    """The arguments of `design_feedforward` that do not concern the structure.

    Attributes
    ----------
    channels : int
        How many channels the signal has that the feedforward reads.
    counted : ndarray of bool, shape (n_y,)
        The outputs whose errors count.
    moves : ndarray of shape (moves, channels, n), or None for a unit step of some channels `in_turn`
    target : Matrices or None
        The reference model, with one input and one output for each output of the plant.
    effort : ndarray of shape (n_u,), or None
    """

    def __init__(
        self,
        plant: CoprimeFactorPair,
        reference: ArrayLike | None,
        preview: int,
        target: Any,
        disturbance: Any,
        effort: ArrayLike | None,
        overshoot: float | None,
        outputs: ArrayLike | None,
    ) -> None:
        if reference is None and target is None and disturbance is None:
            raise DataError(
                "The feedforward has nothing to do. Give a reference record, a target= response for a step, "
                "or the response from a measured disturbance=."
            )
        if disturbance is not None and (target is not None or overshoot is not None):
            raise DataError(
                "target and overshoot concern a reference, and this feedforward reads a disturbance. Leave them "
                "out, or design one feedforward for each signal."
            )
        self.plant = plant
        self.preview = checked_preview(preview)
        self.signal = "reference" if disturbance is None else "disturbance"
        self.channels = plant.noutputs
        self.counted = _counted(outputs, plant.noutputs)
        self._disturbance = None
        if disturbance is not None:
            frf = _disturbance_response(disturbance, plant)
            self.channels = frf.ninputs
            self._disturbance = _estimate(frf)
        self.target = None if target is None else _target(target, plant)
        self.effort = None
        if effort is not None:
            remedy = "It is the largest |u| allowed."
            self.effort = positive_for_each(effort, "effort", plant.ninputs, "actuator", remedy)
        self.overshoot = None if overshoot is None else _overshoot(overshoot)
        self.moves = None if reference is None else self._moves(reference)

    def in_turn(self, record: Real) -> Real:
        """A move for each disturbance, or each reference that counts, in which it alone follows the `record`."""
        moves = np.eye(self.channels)[..., None] * record
        if self.signal == "disturbance":
            return moves
        if self.counted.sum() > self.plant.ninputs:
            raise DataError(
                f"With {self.plant.ninputs} input(s), {self.counted.sum()} outputs cannot each follow a reference "
                "while the others rest. Say which should, as with outputs=[0], or give a record with a row for "
                "each output, which they can follow together."
            )
        return moves[self.counted]

    def disturbance(self, omega: Real) -> Disks | None:
        """The response from the disturbance to the outputs, shape ``(n_y, channels, n, n_omega)``."""
        return None if self._disturbance is None else self._disturbance.at(omega)

    def wanted(self, omega: Real) -> Complex:
        """The response from the signal that the outputs should have, shape ``(n_y, channels, n_omega)``."""
        if self.target is not None:
            return self.target.response(lti.contour(omega, self.plant.dt))
        shape = (self.plant.noutputs, self.channels)
        level = np.eye(*shape) if self.signal == "reference" else np.zeros(shape)
        return np.repeat(level[..., None], len(omega), axis=2).astype(complex)

    def _moves(self, reference: ArrayLike) -> Real:
        if not self.plant.dt:
            raise DataError(
                "A record needs a sample time, but the loop is continuous (dt = 0). Use plant.discretize(dt) and "
                "controller.discretize(dt) with the machine's sample time."
            )
        record = finite_array(reference, "reference")
        count = self.channels
        if record.ndim not in (1, 2) or record.shape[:-1] not in ((), (count,)) or record.shape[-1] < 2:
            raise DataError(
                f"reference must be a record with one value a sample, of shape (n,) or ({count}, n); got shape "
                f"{record.shape}. For a unit step leave it out, and give a target=."
            )
        if not record.any():
            raise DataError("The record is zero throughout, so there is no error to cut. Give one that moves.")
        increments = np.diff(np.atleast_2d(record), prepend=0.0)
        largest = np.abs(increments[:, 1:]).max(axis=1)
        if self.signal == "reference" and np.any((np.abs(increments[:, 0]) > 2 * largest) & (largest > 0)):
            warn(
                "The loop starts at zero, so the first value of the reference counts as a step. For a move "
                "from that value, subtract it from the record."
            )
        if record.ndim == 1:
            return self.in_turn(record)
        if self.signal == "reference":
            increments = increments[self.counted]
        sizes = np.linalg.norm(increments, axis=1, keepdims=True)
        if not sizes.all() or np.linalg.matrix_rank(increments / sizes, _TOGETHER) < len(increments):
            warn(
                "The channels of the record do not move independently, so the feedforward fits only moves in the "
                "same direction. Move them one after another, or give one row, which each then follows in turn."
            )
        return record[None]


def _counted(outputs: ArrayLike | None, count: int) -> Flags:
    chosen = np.arange(count) if outputs is None else finite_array(outputs, "outputs")
    if chosen.ndim > 1 or not chosen.size or not np.isin(chosen, range(count)).all():
        raise DataError(f"outputs must list some of the plant's outputs, from 0 to {count - 1}; got {outputs!r}.")
    return np.isin(range(count), chosen)


def _disturbance_response(disturbance: Any, plant: CoprimeFactorPair) -> FrozenFRF:
    if lti.is_model(disturbance):
        disturbance = [disturbance] * len(plant.points)
    if callable(disturbance) or (isinstance(disturbance, list | tuple) and all(map(lti.is_model, disturbance))):
        disturbance = FrozenFRF.from_systems(disturbance, plant.points, plant.omega)
    if not isinstance(disturbance, FrozenFRF):
        raise DataError(
            "disturbance must be the open-loop response from the disturbance to the outputs, as a FrozenFRF or a "
            f"model; got {type(disturbance).__name__}. A record of the disturbance goes in place of the reference."
        )
    same_timebase(disturbance.dt, "the disturbance", plant.dt, "the plant")
    if disturbance.noutputs != plant.noutputs:
        raise DataError(
            f"The disturbance's response has {disturbance.noutputs} output(s) but the plant has {plant.noutputs}. "
            "Give its response at each of the plant's outputs."
        )
    same_count = disturbance.points.shape == plant.points.shape
    if not same_count or not np.allclose(disturbance.points, plant.points, rtol=SAME, atol=0):
        raise DataError(
            f"The disturbance was measured at {name_points(disturbance.points)}, but the plant at "
            f"{name_points(plant.points)}. Bring both to the same points, in the same order, with select."
        )
    return disturbance


def _estimate(frf: FrozenFRF) -> Estimate:
    values = np.moveaxis(frf.matrices, 0, 2)
    std = None if frf.matrix_std is None else np.moveaxis(frf.matrix_std, 0, 2)
    return Estimate(frf.omega, values, std, frf.dt, stable=not looks_integrating(frf.omega, frf.matrices).any())


def _target(target: Any, plant: CoprimeFactorPair) -> lti.Matrices:
    if plant.dt and lti.is_model(target) and target.dt == 0:
        model = lti.sampled(lti.matrices(target, "target", 0.0, siso=False), plant.dt)
    else:
        model = lti.matrices(target, "target", plant.dt, siso=False)
    outputs = plant.noutputs
    if model.d.shape not in ((1, 1), (outputs, outputs)):
        raise DataError(
            f"target has {model.d.shape[0]} output(s) and {model.d.shape[1]} input(s); the plant has {outputs} "
            f"output(s). Give one response for all of them, or a matrix of {outputs} × {outputs}."
        )
    if not model.is_stable:
        raise DataError("target is not stable. Give the closed-loop response that you want from r to y.")
    return model.repeated(outputs // len(model.d))


def _overshoot(overshoot: float) -> float:
    share = finite_array(overshoot, "overshoot")
    if share.ndim or not 0 <= share < 1:
        raise DataError(f"overshoot must be a share of the move below 1, such as 0.02 for 2 %; got {overshoot!r}.")
    return float(share)
