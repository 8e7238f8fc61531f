"""Scheduling bases in a saved controller, including those that are code and cannot be stored."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lpvctrl.common.checks import SAME, Real, finite_array, format_point, instance, operating_points
from lpvctrl.controller.feedforward import Feedforward
from lpvctrl.controller.saving.document import require_entries
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    FunctionScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    SchedulingBasis,
    schedule,
)
from lpvctrl.controller.span import spread
from lpvctrl.errors import DataError, warn

Functions = Mapping[str, Callable[[Any], float]]

_STORABLE: dict[str, tuple[type, tuple[str, ...]]] = {
    "constant": (ConstantScheduling, ()),
    "affine": (AffineScheduling, ()),
    "polynomial": (PolynomialScheduling, ("degree", "center")),
    "piecewise_linear": (PiecewiseLinearScheduling, ("knots",)),
}


def scheduling_record(scheduling: SchedulingBasis, owner: ScheduledController | Feedforward) -> dict[str, Any]:
    """The file's entry for the scheduling basis of a controller or of a feedforward."""
    for kind, (cls, names) in _STORABLE.items():
        if type(scheduling) is cls:
            return {"type": kind, **{name: _plain(getattr(scheduling, name)) for name in names}}
    if type(scheduling) is FunctionScheduling:
        return {"type": "functions", "names": _names(scheduling), "samples": _samples(owner)}
    return {"type": "custom", "name": type(scheduling).__name__, "samples": _samples(owner)}


def is_code(record: Any) -> bool:
    """Whether the user must supply the scheduling basis of this entry."""
    return isinstance(record, dict) and record.get("type") in ("functions", "custom")


def read_scheduling(record: Any, functions: Functions | None, given: SchedulingBasis | None) -> SchedulingBasis:
    """The scheduling basis of the entry `record`, with what the user supplied for it."""
    kind = record.get("type") if isinstance(record, dict) else None
    kinds = [*_STORABLE, "functions", "custom"]
    if kind not in kinds:
        raise DataError(f"The type of its scheduling must be one of {kinds}; got {kind!r}.")
    if kind in _STORABLE:
        cls, names = _STORABLE[kind]
        require_entries(record, ("type", *names), "Its scheduling")
        if functions is not None or given is not None:
            raise DataError(f"It holds its whole scheduling ({kind}). Leave out functions= and scheduling=.")
        stored: SchedulingBasis = cls(**{name: record[name] for name in names})
        return stored
    require_entries(record, ("type", "names" if kind == "functions" else "name", "samples"), "Its scheduling")
    if functions is not None and given is not None:
        raise DataError("Got both functions= and scheduling=. Pass one of them.")
    if given is None:
        if kind == "custom":
            raise DataError(
                f"Its scheduling basis {record['name']!r} is code, which a file cannot hold. Pass an instance "
                "of that class: LPVController.load(path, scheduling=...)."
            )
        given = _from_functions(record["names"], functions)
    instance(given, SchedulingBasis, "scheduling")
    _compare(given, record["samples"])
    return given


def _plain(value: Any) -> Any:
    return [axis.tolist() for axis in value] if isinstance(value, tuple) else np.asarray(value).tolist()


def _names(scheduling: FunctionScheduling) -> list[str]:
    """The functions' own names where these tell them apart, else f1, f2, … by position."""
    own = [str(getattr(function, "__name__", "")) for function in scheduling.functions]
    places = [f"f{i}" for i in range(1, len(own) + 1)]
    names = [n if n.isidentifier() and own.count(n) == 1 else place for n, place in zip(own, places, strict=True)]
    return names if len(set(names)) == len(names) else places


def _samples(owner: ScheduledController | Feedforward) -> dict[str, Any] | None:
    """Values by which `load` recognises the functions; None if no point is found at which they are defined."""
    spans: list[Real] = [np.tile([0.1, 0.9], (n_p, 1)) for n_p in range(1, 9)]
    for span in spans if owner.p_range is None else [owner.p_range]:
        points = []
        values = []
        for point in spread(span):
            try:
                with warnings.catch_warnings(action="ignore"):
                    values.append(owner.psi(point[None])[0].tolist())
            except Exception:  # A user's code may fail in any way at a point that they never chose.
                continue
            points.append(point.tolist())
        if points:
            return {"points": points, "values": values}
    return None


def _from_functions(names: Any, functions: Functions | None) -> FunctionScheduling:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise DataError(f"The names of its scheduling functions must be a list of strings; got {names!r:.60}.")
    if not isinstance(functions, Mapping) or not set(names) <= set(functions):
        wanted = ", ".join(f"{name!r}: ..." for name in names)
        got = list(functions) if isinstance(functions, Mapping) else functions
        raise DataError(
            f"Its scheduling functions are code, which a file cannot hold; got {got!r} for them. Pass them by "
            f"name: LPVController.load(path, functions={{{wanted}}})."
        )
    return FunctionScheduling([functions[name] for name in names])


def _compare(scheduling: SchedulingBasis, samples: Any) -> None:
    if samples is None:
        warn(
            "The file holds no values of its scheduling functions, so those passed to load are unchecked. "
            "Save the controller with a p_range to have them checked."
        )
        return
    require_entries(samples, ("points", "values"), "The entry samples")
    points = operating_points(samples["points"])
    saved = finite_array(samples["values"], "The sample values")
    found = schedule(scheduling, points)
    remedy = "Pass the functions with which the controller was designed."
    if found.shape != saved.shape:
        raise DataError(f"The scheduling passed gives values of shape {found.shape}, not {saved.shape}. {remedy}")
    wrong = np.argwhere(np.abs(found - saved) > SAME * np.abs(saved).max(axis=0))
    if len(wrong):
        row, column = wrong[0]
        raise DataError(
            f"Scheduling function {column} gives {found[row, column]:.12g} at {format_point(points[row])}, but "
            f"gave {saved[row, column]:.12g} when the file was saved. {remedy}"
        )
