"""The control law as a python-control system, whose state and input are each one vector."""

from typing import Any, final

import control as ct
import numpy as np

from lpvctrl.common.checks import Real, whole_number
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.running.law import ControlLaw, State, Step


def to_nlsys(law: ControlLaw, n_p: int | None, name: str | None) -> ct.NonlinearIOSystem:
    """See `LPVController.to_nlsys`."""
    variables = (law.n_p or 1) if n_p is None else whole_number(n_p, "n_p", 1)
    law.point(np.zeros(variables))
    packed = _Packed(law, variables)
    param = law.controller.param
    return ct.nlsys(
        packed.update,
        packed.output,
        inputs=[*param.error_names, *_labels("p", variables), *_signal_labels(law)],
        outputs=param.input_names,
        states=sum(packed.sizes),
        dt=law.dt,
        name=name,
    )


def _labels(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}[{i}]" for i in range(count)]


def _signal_labels(law: ControlLaw) -> list[str]:
    """What a feedforward reads. With a preview it has its own name, or `interconnect` would feed it too late."""
    if law.feeder is None:
        return []
    feedforward = law.feeder.feedforward
    name = "r" if feedforward.signal == "reference" else "d"
    return _labels(f"{name}_ahead" if feedforward.preview else name, law.feeder.channels)


@final
class _Packed:
    """The state holds that of the law, any offsets, in discrete time the last u, and a feedforward's filters."""

    def __init__(self, law: ControlLaw, variables: int) -> None:
        self._law = law
        self._variables = variables
        self._filters: Matrices | None = None
        if law.feeder is not None:
            self._filters = law.feeder.feedforward.filters.bank.repeated(law.feeder.channels)
        self.sizes = [
            law.order,
            law.n_u if law.has_offsets else 0,
            law.n_u if law.dt else 0,
            0 if self._filters is None else len(self._filters.a),
        ]

    def update(self, t: float, packed: Real, inputs: Real, params: Any) -> Real:
        step, memory = self._evaluate(packed, inputs)
        parts = zip((*step.state, memory), self.sizes, strict=True)
        return np.concatenate([part[:size] for part, size in parts])

    def output(self, t: float, packed: Real, inputs: Real, params: Any) -> Real:
        return self._evaluate(packed, inputs)[0].u

    def _evaluate(self, packed: Real, inputs: Real) -> tuple[Step, Real]:
        """The step of the law, and the next state of the filters or its rate."""
        law = self._law
        x, offsets, u, memory = np.split(np.asarray(packed, dtype=float), np.cumsum(self.sizes[:-1]))
        e, p, signal = np.split(np.asarray(inputs, dtype=float), [law.n_y, law.n_y + self._variables])
        state = State(x, offsets if law.has_offsets else np.zeros(law.n_u), u)
        filters = self._filters
        if filters is None:
            return law(state, e, p), memory
        with np.errstate(all="ignore"):
            terms = (filters.c @ memory + filters.d @ signal).reshape(len(signal), -1)
        if np.isfinite(signal).all():  # Otherwise the law skips the sample, and the filters keep their state.
            memory = filters.a @ memory + filters.b @ signal
        return law(state, e, p, terms=terms), memory
