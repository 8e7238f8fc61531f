"""The model with the weights of one channel, as a function of the operating point and apart from the controller.

It is one system from (w, u) to (z, e), and the controller closes it as u = K e. The channel's γ is the gain from
w to z. Without a channel there is no w and no z, and only stability is left to ask about.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from lpvctrl.analysis.closed import factor
from lpvctrl.common import lti
from lpvctrl.common.checks import Real, format_point, same_timebase
from lpvctrl.controller.span import spread
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import DataError
from lpvctrl.rate.filters import Filter, NoStates, side_by_side
from lpvctrl.specs.blocks import Place, Shape
from lpvctrl.specs.channels import PerformanceChannel, in_gamma, labelled, on_signals
from lpvctrl.specs.targets import Target
from lpvctrl.specs.weights import WeightingFilter

#: The weights are looked at on this many points of the range before their states are chosen.
_FIRST_LOOK = 4


@final
class Model:
    """A user's model in the loop's time base `dt`, which is by default its own. Each point is evaluated once.

    Attributes
    ----------
    first : Matrices
        The model at the lowest corner of `span`, which has shape ``(n_p, 2)``.
    held : bool
        Whether it is continuous, and held over each sample.
    chose_states : bool
        Whether a transfer function was seen to change with p, so that its states were chosen here.
    """

    def __init__(self, given: Any, span: Real, dt: float | None = None) -> None:
        self.given = _plant(given)
        self.span = span
        system, self._polynomial = self.given.exact(span[:, 0])
        self.dt = lti.timebase(system, "the model", 0.0) if dt is None else dt
        self.held = bool(self.dt) and system.dt == 0
        self.chose_states = False
        self.first = self._evaluated(span[:, 0])
        self._known: dict[bytes, lti.Matrices] = {}

    def at(self, point: Real) -> lti.Matrices:
        """The model at an operating point of shape ``(n_p,)``."""
        if (known := self._known.get(point.tobytes())) is not None:
            return known
        g = self._evaluated(point)
        if g.b.shape != self.first.b.shape or g.c.shape != self.first.c.shape:
            raise DataError(
                f"The model has {len(g.a)} state(s) at {format_point(point)} but {len(self.first.a)} at "
                f"{format_point(self.span[:, 0])}, or other inputs or outputs. Return a StateSpace with the same "
                "states and signals at every point."
            )
        if self._polynomial and len(g.a) and not self.chose_states:
            self.chose_states = not all(np.array_equal(getattr(g, m), getattr(self.first, m)) for m in "abcd")
        self._known[point.tobytes()] = g
        return g

    def _evaluated(self, point: Real) -> lti.Matrices:
        system = self.given.exact(point)[0]
        name = f"the model at {format_point(point)}"
        plant = lti.matrices(system, name, self.dt if getattr(system, "dt", 0) is None else None, siso=False)
        if self.held and not plant.dt:
            return lti.sampled(plant, self.dt)
        if not len(plant.a):  # A static gain fits any time base.
            return replace(plant, dt=self.dt)
        same_timebase(plant.dt, name, self.dt, "the rest of the loop")
        return plant


@final
@dataclass(frozen=True, eq=False)
class Wiring:
    """Where some inputs v enter the loop, and which of its signals are the outputs s.

    Attributes
    ----------
    inputs
        From v to what is added to the model's inputs, and below that the reference r.
    outputs
        To s from the model's outputs, u and v, side by side.
    """

    inputs: Real
    outputs: Real

    @classmethod
    def none(cls, whole: Shape, inner: Shape) -> "Wiring":
        """No signals, for a model with `whole` outputs and inputs, of which the last `inner` close the loop."""
        return cls(np.zeros((whole[1] + inner[0], 0)), np.zeros((0, whole[0] + inner[1])))

    @classmethod
    def every(cls, whole: Shape, inner: Shape) -> "Wiring":
        """From the model's inputs and r, to the model's outputs and u."""
        inputs = whole[1] + inner[0]
        outputs = whole[0] + inner[1]
        return cls(np.eye(inputs), np.eye(outputs, outputs + inputs))

    @classmethod
    def outer(cls, whole: Shape, inner: Shape) -> "Wiring":
        """The signals of a general plant that lie outside its loop."""
        inputs = whole[1] - inner[1]
        outputs = whole[0] - inner[0]
        return cls(np.eye(whole[1] + inner[0], inputs), np.eye(outputs, whole[0] + inner[1] + inputs))

    @classmethod
    def blocks(cls, places: list[Place], whole: Shape, inner: Shape) -> "Wiring":
        """Named blocks. They are parts of the response of (u, e) to (−d, r), or the identity less that."""
        n_y, n_u = inner
        rows, columns = _spans(places, inner)
        select = np.zeros((rows[-1].stop, n_u + n_y))
        chosen = np.zeros((n_u + n_y, columns[-1].stop))
        unit = np.zeros((rows[-1].stop, columns[-1].stop))
        for form, row, column, sign in places:
            height, width = form.shape(inner)
            select[rows[row], factor(form.controller, inner)] = form.sign * sign * np.eye(height)
            chosen[factor(form.plant, inner), columns[column]] = sign * np.eye(width)
            if form.complement:
                unit[rows[row], columns[column]] = np.eye(height)
        of_u, of_e = np.hsplit(select, [n_u])
        load, reference = np.vsplit(chosen, [n_u])
        inputs = np.vstack([np.zeros((whole[1] - n_u, chosen.shape[1])), -load, reference])
        outputs = np.hstack([np.zeros((len(select), whole[0] - n_y)), -of_e, of_u, unit + of_e @ reference])
        return cls(inputs, outputs)

    def around(self, g: lti.Matrices, inner: Shape) -> lti.Matrices:
        """The model `g` as a system from (v, u) to (s, e)."""
        n_y, n_u = inner
        q, m = g.d.shape
        to_model = np.hstack([self.inputs[:m], np.eye(m, n_u, n_u - m)])
        from_model = np.vstack([self.outputs[:, :q], -np.eye(n_y, q, q - n_y)])
        to_s = np.hstack([self.outputs[:, q + n_u :], self.outputs[:, q : q + n_u]])
        to_e = np.hstack([self.inputs[m:], np.zeros((n_y, n_u))])
        d = from_model @ g.d @ to_model + np.vstack([to_s, to_e])
        return lti.Matrices(g.a, g.b @ to_model, from_model @ g.c, d, g.dt)


@final
class WeightedPlant:
    """The system from (w, u) to (z, e) for one `channel`. The loop has `inner` errors and inputs u.

    Its states are the model's, and then those of the targets, the input weights and the output weights.

    Raises
    ------
    NoStates
        If the channel has no gain in energy that a simulation could show.
    """

    def __init__(self, model: Model, inner: Shape, channel: PerformanceChannel | None = None) -> None:
        self.model = model
        self.inner = inner
        self.channel = channel
        self.wiring = Wiring.none(model.first.d.shape, inner)
        self.input_filters: list[Filter] = []
        self.output_filters: list[Filter] = []
        self._targets: list[tuple[Target, slice, slice]] = []
        self._errors = lti.Matrices.gain(np.eye(inner[0]), model.dt)
        self._controls = lti.Matrices.gain(np.eye(inner[1]), model.dt)
        if channel is not None:
            self._wire(channel)

    def at(self, point: Real) -> lti.Matrices:
        """The system at an operating point of shape ``(n_p,)``."""
        system = self.wiring.around(self.model.at(point), self.inner)
        if self.channel is None:
            return system
        for target, rows, columns in self._targets:
            system = _less(system, _sampled_target(target, point, self.model.dt), rows, columns)
        before = side_by_side(system.dt, self.input_filter(point), self._controls)
        after = side_by_side(system.dt, *(each.at(point) for each in self.output_filters), self._errors)
        # Transposing puts the input weights before the system, and yet their states behind the system's.
        driven = _followed(system.transposed(), before.transposed()).transposed()
        return _followed(driven, after)

    def input_filter(self, point: Real) -> lti.Matrices:
        """The input weights, from w to the inputs v of the `wiring`."""
        return side_by_side(self.model.dt, *(each.at(point) for each in self.input_filters))

    @property
    def filters(self) -> list[Filter]:
        """All weights."""
        return self.input_filters + self.output_filters

    @property
    def mismatch(self) -> float:
        """The factor by which sampling the weights may have changed the gain, at the points seen so far."""
        sides = (self.input_filters, self.output_filters)
        return math.prod(max((each.mismatch for each in side), default=1.0) for side in sides)

    @property
    def samples_a_target(self) -> bool:
        """Whether a continuous target stands in a sampled loop."""
        models = (target.models(self.model.span.T[:1])[0] for target, _, _ in self._targets)
        return bool(self.model.dt) and any(len(model.a) and not model.dt for model in models)

    def _wire(self, channel: PerformanceChannel) -> None:
        _require_a_gain(channel)
        whole = self.model.first.d.shape
        dt = self.model.dt
        points = spread(self.model.span, _FIRST_LOOK)
        channel.features(points, dt)  # This refuses weights that do not suit the loop's time base.
        weighting = channel.weighting(np.ones(1), points, self.inner)
        if channel.is_outer:
            self.wiring = Wiring.outer(whole, self.inner)
            places = [Place(channel.forms[0], 0, 0)]
            rows = [slice(0, len(self.wiring.outputs))]
            columns = [slice(0, self.wiring.inputs.shape[1])]
            on_signals(weighting.outputs[0], rows[0].stop, "zw", "output")
            on_signals(weighting.inputs[0], columns[0].stop, "zw", "input")
        else:
            places = channel.places(self.inner)
            self.wiring = Wiring.blocks(places, whole, self.inner)
            rows, columns = _spans(places, self.inner)
        given = channel.input_weight
        input_weights = given if isinstance(given, tuple) else [given or WeightingFilter(1)] * len(columns)
        for weight, across in zip(input_weights, columns, strict=True):
            self.input_filters.append(Filter(weight, across.stop - across.start, dt, points))
        for weight, down in zip(channel.weights, rows, strict=True):
            self.output_filters.append(Filter(weight, down.stop - down.start, dt, points))
        for name, place, target in zip(channel.names, places, channel.targets, strict=True):
            if target is not None:
                down = rows[place.row]
                across = columns[place.column]
                target.response(np.ones(1), points, (down.stop - down.start, across.stop - across.start), name)
                self._targets.append((target, down, across))


def weighted_plants(
    model: Model, inner: Shape, channels: Iterable[PerformanceChannel] | PerformanceChannel
) -> tuple[dict[str, WeightedPlant], dict[str, str]]:
    """The plant of each channel by its label, and why each of the others has none. Those are all limits.

    Raises
    ------
    DataError
        If a channel that counts in γ cannot be run in time.
    """
    named = labelled(channels)
    if not named:
        raise DataError("channels is empty. Give those of the design; for stability alone use verify_rate.")
    plants = {}
    reasons = {}
    for label, channel in named.items():
        try:
            plants[label] = WeightedPlant(model, inner, channel)
        except NoStates as reason:
            if label in in_gamma(named):
                raise DataError(
                    f"The channel {label} has no gain while p moves, since {reason}. Give a peak of one response "
                    "of the loop, with numbers or proper python-control systems as its weights, or leave it out."
                ) from None
            reasons[label] = str(reason)
    return plants, reasons


def closed(plant: lti.Matrices, k: lti.Matrices, point: Real) -> lti.Matrices:
    """The loop from w to z of a `WeightedPlant` at a `point` under the controller `k`, whose states come last."""
    n = len(plant.a)
    outputs, inputs = np.subtract(plant.d.shape, k.d.T.shape)
    b_w = plant.b[:, :inputs]
    b_u = plant.b[:, inputs:]
    through = plant.d[outputs:, inputs:]
    # Each signal is a matrix times (x, x_K, w).
    gap = np.zeros((n + len(plant.d), len(k.a)))
    free = np.hstack([np.vstack([plant.a, plant.c]), gap, np.vstack([b_w, plant.d[:, :inputs]])])
    own = slice(n, n + len(k.a))
    u = k.d @ free[n + outputs :]
    u[:, own] += k.c
    if through.any():
        lti.require_well_posed(lti.Matrices.gain(-through, k.dt), k, point)
        u = np.linalg.solve(np.eye(len(k.d)) - k.d @ through, u)
    change, z, e = np.vsplit(free + np.vstack([b_u, plant.d[:, inputs:]]) @ u, [n, n + outputs])
    change = np.vstack([change, k.b @ e])
    change[own, own] += k.a
    return lti.Matrices(change[:, : own.stop], change[:, own.stop :], z[:, : own.stop], z[:, own.stop :], plant.dt)


def _plant(model: Any) -> LPVPlant:
    if lti.is_model(model):
        return LPVPlant(lambda _: model)
    if isinstance(model, LPVPlant):
        return model
    if hasattr(model, "dt") or not callable(model):
        raise DataError(
            f"model must be an LPVPlant, a function from p to a system, or a linear python-control system; got "
            f"{type(model).__name__}. Frequency responses do not say what happens while p moves: pass frf.fit()."
        )
    return LPVPlant(model)


def _require_a_gain(channel: PerformanceChannel) -> None:
    if channel.norm == 2:
        raise NoStates("it is an H2 norm")
    if channel.is_structured or channel.is_sum:
        raise NoStates("it is a test of robustness at each frequency")
    if not channel.width and len({form.plant for form in channel.forms}) > 1:
        raise NoStates("its blocks have different inputs")


def _spans(places: list[Place], inner: Shape) -> tuple[list[slice], list[slice]]:
    """The outputs of each row of blocks, and the inputs of each column."""
    heights = {place.row: place.form.shape(inner)[0] for place in places}
    widths = {place.column: place.form.shape(inner)[1] for place in places}
    ends = [np.cumsum([0, *sizes.values()]).tolist() for sizes in (heights, widths)]
    rows, columns = (list(map(slice, own, own[1:])) for own in ends)
    return rows, columns


def _followed(first: lti.Matrices, second: lti.Matrices) -> lti.Matrices:
    """One system and then another, quickly if that has no states."""
    return first.then(second) if len(second.a) else replace(first, c=second.d @ first.c, d=second.d @ first.d)


def _sampled_target(target: Target, point: Real, dt: float) -> lti.Matrices:
    model = target.models(point[None])[0]
    return lti.sampled(model, dt, "bilinear") if dt and not model.dt else model


def _less(system: lti.Matrices, target: lti.Matrices, rows: slice, columns: slice) -> lti.Matrices:
    """The `system` with a `target` taken from one block. A SISO target stands for itself times the identity."""
    if target.d.shape == (1, 1):
        target = target.repeated(rows.stop - rows.start)
    both = side_by_side(system.dt, system, target)
    outputs, inputs = (np.eye(size) for size in system.d.shape)
    gather = np.hstack([outputs, -outputs[:, rows]])
    share = np.vstack([inputs, inputs[columns]])
    return replace(both, b=both.b @ share, c=gather @ both.c, d=gather @ both.d @ share)
