"""What the weights and the plant demand of a structure before any design: integrators, roll-off and speed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Flags, Real, nyquist
from lpvctrl.specs.blocks import Form
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.tuning.task import Task

#: A weight counts as falling by n orders from a slope of n less this on.
_SLACK = 0.3

#: The weights are read at so many frequencies a decade, and this factor beyond both ends of the band.
_PER_DECADE = 4
_BEYOND = 1e5

#: The plant's slope is that of its lowest lines: those within this factor of the first, and at least so many.
_LOWEST = 3.0
_FEWEST = 3

#: A weight on the error has levelled off within this factor of its least value.
_LEVELLED = 1.5

#: Where the weights ask for the steady error to shrink by this factor, they all but ask for an integrator.
#: In the free form it then costs no more than 2 %.
_AS_AN_INTEGRATOR = 100.0


@final
@dataclass(frozen=True)
class Demands:
    """The demands of a task.

    Attributes
    ----------
    integrators
        The numbers of integrators that are worth a try, the most likely first. They act on the
        `integrated_errors`.
    depth
        At γ = 1, by what factor the weights ask for the steady error to shrink.
    strictly_proper
        Whether a weight rules out feedthrough.
    speed
        Where the weights stop asking for a small error, in rad/s; else the middle of the band.
    """

    integrators: tuple[int, ...]
    depth: float
    strictly_proper: bool
    speed: float

    def all_but_integrates(self, level: float) -> bool:
        """Whether a loop with this γ has a gain at rest that is as good as an integrator."""
        return self.depth > _AS_AN_INTEGRATOR * level


def demands(task: Task) -> Demands:
    """Read the weights from far below the band to far above it.

    A weight on the error that still falls as 1/ωⁿ at the lowest frequencies needs n integrators. One that falls so
    anywhere may gain from them.
    """
    lines = task.lines
    dt = task.plant.dt
    omega = _frequencies(task)
    own = plant_integrators(task)
    needed = 0
    wanted = 0
    depth = 0.0
    knees = []
    proper = False
    for channel, form, on_error, weight in _weights(task, omega):
        if not on_error:
            # An H2 norm needs the whole product to fall, and a peak needs it only not to rise.
            growth = -_falls(weight)[-1]
            if channel.norm == 2 and weight[-1]:
                growth += 1
            if not dt and form.scalar[0] == 1 and growth > _SLACK:
                proper = True
            continue
        # The plant's own integrators make S small, and bring T to its target. They do nothing for SG.
        is_unitless = form.controller == form.plant
        given = own if is_unitless else 0
        falls = _falls(np.minimum.accumulate(weight))
        at_rest = math.floor(falls[0] + _SLACK)
        steepest = math.floor(falls.max() + _SLACK)
        needed = max(needed, at_rest - given)
        wanted = max(wanted, steepest - given, min(steepest, 1))
        if is_unitless and channel.bound is None:
            depth = max(depth, weight[0])
        if steepest:
            knees.append(omega[np.argmax(weight <= _LEVELLED * weight.min())])
    likeliest = max(needed, min(wanted, 1))
    counts = dict.fromkeys([likeliest, *range(wanted, needed - 1, -1)])
    speed = max((knee for knee in knees if lines[0] <= knee < lines[-1]), default=math.sqrt(lines[0] * lines[-1]))
    integrators = tuple(counts) if integrated_errors(task).any() else (0,)
    return Demands(integrators, float(depth), proper, float(speed))


def integrated_errors(task: Task) -> Flags:
    """The errors that get the integrators: all, unless they outnumber the inputs.

    Then each input can hold one. They go to the outputs whose weights rise the most towards low frequencies.
    """
    outputs, inputs = task.shape
    if inputs >= outputs:
        return np.ones(outputs, dtype=bool)
    omega = _frequencies(task)
    rises = np.zeros(outputs)
    for channel in task.channels:
        if channel.is_outer:
            continue
        weighting = channel.weighting(omega, task.plant.points, task.shape)
        blocks = zip(channel.forms, channel.targets, weighting.outputs, weighting.inputs, strict=True)
        for form, target, left, right in blocks:
            if form.controller and _is_error(form, target):
                rises = np.maximum(rises, [_rise(row.max(axis=0)) for row in left * right.max(axis=0)])
    ranks = np.argsort(np.argsort(-rises, kind="stable"))
    return np.asarray((ranks < inputs) & (rises > 0))


def _rise(weight: Real) -> float:
    """By how many decades a weight rises towards low frequencies; 0 if never as steeply as an integrator."""
    falls = _falls(np.minimum.accumulate(weight))
    return float(falls.sum() / _PER_DECADE) if falls.max() + _SLACK >= 1 else 0.0


def _frequencies(task: Task) -> Real:
    """From far below the band to far above it."""
    lines = task.lines
    dt = task.plant.dt
    low = lines[0] / _BEYOND
    high = nyquist(dt) if dt else lines[-1] * _BEYOND
    return np.geomspace(low, high, round(_PER_DECADE * math.log10(high / low)) + 1)


def _is_error(form: Form, target: object) -> bool:
    """Whether a high gain makes this block small, or brings it to its `target`."""
    return bool(form.scalar[1]) or (target is not None and form.scalar[0] == 0)


def _weights(task: Task, omega: Real) -> Iterator[tuple[PerformanceChannel, Form, bool, Real]]:
    """Each block, whether a high gain makes it small, and its largest weight at `omega`."""
    for channel in task.channels:
        sizes = channel.weighting(omega, task.plant.points, task.shape).sizes
        for form, target, size in zip(channel.forms, channel.targets, sizes, strict=True):
            yield channel, form, _is_error(form, target), size.max(axis=0)


def _falls(weight: Real) -> Real:
    """By how many orders a weight falls over each decade; by none where it is zero."""
    before = weight[:-_PER_DECADE]
    after = weight[_PER_DECADE:]
    return np.where((before > 0) & (after > 0), np.log10((before + TINY) / (after + TINY)), 0.0)


def least_gain(task: Task) -> Real:
    """The plant's smallest singular value on each line above zero, shape ``(n, n_omega)``."""
    plant = task.plant
    n_g, d_g = (np.moveaxis(f.matrices[..., plant.omega > 0], -1, 1) for f in (plant.numerator, plant.denominator))
    return np.asarray(np.linalg.svd(np.linalg.pinv(d_g) @ n_g, compute_uv=False)[..., -1])


def plant_integrators(task: Task) -> int:
    """How many integrators the lowest lines show in every direction and at every point."""
    lines = task.lines
    count = max(int(np.sum(lines <= _LOWEST * lines[0])), _FEWEST)
    if len(lines) < count:
        return 0
    slopes = np.polyfit(np.log(lines[:count]), np.log(least_gain(task)[:, :count] + TINY).T, 1)[0]
    return max(math.floor(_SLACK - slopes.max()), 0)
