"""Saving and loading controllers; docs/controller-file.md describes the format."""

import math
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lpvctrl.common.checks import SAME, finite_array, flag, positive_number, sample_time
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.basis import Basis, GeneralizedBasis, KautzBasis, LaguerreBasis, MatrixBasis, PulseBasis
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.parameters import is_number
from lpvctrl.controller.feedforward import Feedforward, Filters
from lpvctrl.controller.record import DesignRecord
from lpvctrl.controller.saving.document import read_document, require_entries, write_document
from lpvctrl.controller.saving.stored_elements import element_records, read_elements, require_same_elements
from lpvctrl.controller.saving.stored_scheduling import Functions, is_code, read_scheduling, scheduling_record
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.scheduling import SchedulingBasis
from lpvctrl.controller.span import ranges
from lpvctrl.errors import DataError

_BASES: dict[str, tuple[type, tuple[str, ...]]] = {
    "pulse": (PulseBasis, ("order",)),
    "laguerre": (LaguerreBasis, ("order", "pole")),
    "kautz": (KautzBasis, ("order", "pole")),
    "generalized": (GeneralizedBasis, ("poles",)),
}
_FACTORS = ("fixed_numerator", "fixed_denominator")
_FLAGS = ("stable", "strictly_proper")
_ENTRIES = (
    *("dt", "p_range", "w", "v", "scheduling", "integrators", "derivative_filter", "basis", "denominator_basis"),
    *_FLAGS,
    *_FACTORS,
)
#: The entries that version 2 adds. A single loop needs none.
_MATRIX_ENTRIES = ("shape", "pattern")
#: Version 3 adds the record of a design, to the entries of version 2 or to those of a controller of elements.
_ELEMENT_ENTRIES = ("shape", "dt", "p_range", "scheduling", "elements")
#: It may also have these.
_OPTIONAL = ("anti_windup_rule", "states", "feedforward")
_STATES_ENTRIES = ("knots", "degree", "denominator_first", "divisors", "table")
_FEEDFORWARD_ENTRIES = ("signal", "preview", "terms", "basis", "scheduling", "p_range", "table")


def save(controller: ScheduledController, path: str | os.PathLike[str]) -> None:
    """See `LPVController.save`. It writes the oldest version that can hold the controller."""
    param = controller.param
    shape = {"shape": list(param.shape)}
    content = {
        "dt": controller.dt,
        "p_range": None if controller.p_range is None else controller.p_range.tolist(),
        "scheduling": scheduling_record(param.scheduling, controller),
    }
    if controller.feedforward is not None:
        content["feedforward"] = _feedforward_record(controller.feedforward, controller)
    if (states := controller.states) is not None:
        content["states"] = {
            "knots": [axis.tolist() for axis in states.knots],
            "degree": states.degree,
            "denominator_first": param.denominator_first,
            "divisors": states.divisors.tolist(),
            "table": states.table.tolist(),
        }
    version = _oldest_version(controller)
    if param.network is not None:
        content = {**shape, **content, "elements": element_records(controller, param.network)}
        if param.network.cascade:
            content["cascade"] = True
    else:
        content |= _free_form_record(controller)
        if version > 1:
            content = {**shape, "pattern": param.pattern.astype(int).tolist(), **content}
    if version > 2:
        content = {"design": _design_record(controller.record), **content}
        if controller.anti_windup_rule != "local":
            content["anti_windup_rule"] = controller.anti_windup_rule
    write_document(path, version, content)


def _oldest_version(controller: ScheduledController) -> int:
    """Versions 1 and 2 imply the rule "median", which neither elements nor kept states can have."""
    has_additions = controller.record is not None or controller.feedforward is not None
    if controller.anti_windup_rule != "median" or has_additions or controller.param.structure.further_integrators:
        return 3
    return 1 if controller.param.shape == (1, 1) else 2


def _free_form_record(controller: ScheduledController) -> dict[str, Any]:
    param = controller.param
    structure = controller.param.structure
    shared = param.denominator_basis is param.basis
    return {
        "w": controller.w.tolist(),
        "v": controller.v.tolist(),
        "integrators": param.stated_integrators,
        **{name: getattr(param, name) for name in (*_FLAGS, "derivative_filter")},
        "basis": _basis_record(param.basis, structure.numerator),
        "denominator_basis": None if shared else _basis_record(param.denominator_basis, structure.denominator),
        **{name: _matrix_record(getattr(structure, name)) for name in _FACTORS},
    }


def _feedforward_record(feedforward: Feedforward, controller: ScheduledController) -> dict[str, Any]:
    scheduling = scheduling_record(feedforward.scheduling, feedforward)
    own = controller.param.scheduling
    if is_code(scheduling) and is_code(scheduling_record(own, controller)) and feedforward.scheduling is not own:
        raise DataError(
            "The controller and the feedforward each have scheduling functions of your own, and load takes only "
            "one set. Design the feedforward with scheduling=controller.param.scheduling, or with a built-in one."
        )
    basis = feedforward.basis
    return {
        "signal": feedforward.signal,
        "preview": feedforward.preview,
        "terms": list(feedforward.terms),
        "basis": None if basis is None else _basis_record(basis, basis.matrices()),
        "scheduling": scheduling,
        "p_range": feedforward.p_range.tolist(),
        "table": feedforward.table.tolist(),
    }


def _read_feedforward(
    record: Any, dt: float, functions: Functions | None, given: SchedulingBasis | None
) -> Feedforward:
    require_entries(record, _FEEDFORWARD_ENTRIES, "Its feedforward")
    if record["signal"] not in ("reference", "disturbance"):
        raise DataError(f"Its feedforward must read the 'reference' or a 'disturbance'; got {record['signal']!r}.")
    basis = None if record["basis"] is None else _read_basis(record["basis"], "feedforward.basis", dt)
    filters = Filters(record["terms"], basis, record["preview"], dt)
    supplied = (functions, given) if is_code(record["scheduling"]) else (None, None)
    scheduling = read_scheduling(record["scheduling"], *supplied)
    return Feedforward(filters, scheduling, record["table"], ranges(record["p_range"]), record["signal"])


def _design_record(record: DesignRecord | None) -> dict[str, Any] | None:
    if record is None:
        return None
    entries = {"gamma": _or_null(record.gamma), "certified": record.certified, "lpvctrl": record.version}
    if record.rate is None or record.found is None:
        return entries
    return {**entries, "rate": _or_null(record.rate), "found": _or_null(record.found)}


def _or_null(figure: float) -> float | None:
    """JSON has no infinity."""
    return figure if math.isfinite(figure) else None


def load(
    path: str | os.PathLike[str],
    functions: Functions | None,
    scheduling: SchedulingBasis | None,
    elements: Iterable[type[Element]],
    param_class: type[ControllerSet],
    controller_class: type[ScheduledController],
) -> Any:
    """See `LPVController.load`. It builds instances of the two classes."""
    try:
        version, content = read_document(path)
        optional = {name: content.pop(name) for name in _OPTIONAL if version > 2 and name in content}
        require_entries(content, _required_entries(version, content), "It")
        feedforward = None
        if "feedforward" in optional:
            record = optional["feedforward"]
            feedforward = _read_feedforward(record, sample_time(content["dt"]), functions, scheduling)
            if is_code(record["scheduling"]) and not is_code(content["scheduling"]):
                # What the user supplied was for the feedforward alone.
                functions = None
                scheduling = None
        stored = read_scheduling(content["scheduling"], functions, scheduling)
        if "elements" in content:
            controller = _read_network(content, stored, elements, param_class, controller_class)
        else:
            param = _read_param(param_class, version, content, stored)
            controller = param.controller(content["w"], content["v"], p_range=content["p_range"])
        # This call refuses tables whose rows do not fit the scheduling.
        controller.variable_count()
        rule = optional.get("anti_windup_rule", "local") if version > 2 else "median"
        controller = controller.with_anti_windup_rule(rule)
        if (states := optional.get("states")) is not None:
            require_entries(states, _STATES_ENTRIES, "Its entry 'states'")
            controller = controller.with_states(states.pop("knots") or [], **states)
        if content.get("design") is not None:
            controller = controller.with_record(_read_design(content["design"]))
        if feedforward is not None:
            controller = controller.with_feedforward(feedforward)
    except (DataError, OverflowError, RecursionError) as error:
        raise DataError(f"Cannot load the controller in {os.fspath(path)}. {error}") from None
    return controller


def _required_entries(version: int, content: dict[str, Any]) -> tuple[str, ...]:
    if version == 1:
        return _ENTRIES
    if version == 2:
        return (*_ENTRIES, *_MATRIX_ENTRIES)
    if "elements" not in content:
        return (*_ENTRIES, *_MATRIX_ENTRIES, "design")
    if content.get("cascade") is True and content.get("shape") == [1, 2]:
        return (*_ELEMENT_ENTRIES, "cascade", "design")
    return (*_ELEMENT_ENTRIES, "design")


def _read_design(record: Any) -> DesignRecord:
    has_rate = isinstance(record, dict) and "rate" in record
    names = ("gamma", "rate", "found") if has_rate else ("gamma",)
    require_entries(record, (*names, "certified", "lpvctrl"), "Its design")
    version = str(record["lpvctrl"])
    has_numbers = all(record[name] is None or is_number(record[name]) for name in names)
    # The version is written into C and tables again, so it must be no more than a version.
    if not has_numbers or not re.fullmatch(r"[\w.+-]+", version, re.ASCII):
        raise DataError(f"Its design must have a number for gamma, and a version; got {record!r:.99}. Restore it.")
    figures = {name: math.inf if record[name] is None else float(record[name]) for name in names}
    return DesignRecord(certified=flag(record["certified"], "certified"), version=version, **figures)


def _read_network(
    content: dict[str, Any],
    scheduling: SchedulingBasis,
    classes: Iterable[type[Element]],
    param_class: type[ControllerSet],
    controller_class: type[ScheduledController],
) -> ScheduledController:
    entries, columns = read_elements(content["elements"], classes)
    shape = finite_array(content["shape"], "shape").astype(int).tolist()
    param = param_class.of_elements(entries, scheduling, content["dt"], shape, None, "cascade" in content)
    table = finite_array(columns or np.zeros((0, 1)), "The tables of its parameters")
    if table.ndim != 2 or not table.shape[1] or (table.shape[1] > 1 and content["p_range"] is None):
        raise DataError(
            "Each parameter needs a list as its table, and a scheduled one a p_range. Restore the file."
        )
    controller = controller_class.from_table(param, table.T, content["p_range"])
    require_same_elements(content["elements"], controller, param.require_network("Loading"))
    return controller


def _read_param(
    param_class: type[ControllerSet], version: int, content: dict[str, Any], scheduling: SchedulingBasis
) -> ControllerSet:
    dt = sample_time(content["dt"])
    for name in _FACTORS:
        require_entries(content[name], "abcd", f"Its {name}")
    numerator, denominator = (_read_matrices(content[name], name, dt).to_control() for name in _FACTORS)
    other = content["denominator_basis"]
    param = param_class(
        _read_basis(content["basis"], "basis", dt),
        scheduling,
        denominator_basis=None if other is None else _read_basis(other, "denominator_basis", dt),
        integrators=content["integrators"],
        fixed_numerator=numerator,
        fixed_denominator=denominator,
        stable=content["stable"],
        strictly_proper=content["strictly_proper"],
        **(_read_shape(content) if version > 1 else {}),
    )
    lag = content["derivative_filter"]
    if lag is not None:
        param.derivative_filter = 0.0 if lag == 0 else positive_number(lag, "derivative_filter")
        if (param.basis.order, param.denominator_basis.order, param.integrators) != (2 if lag else 1, 0, 1):
            raise DataError("It has a derivative_filter but not the structure of a PI or PID. Set that to null.")
    return param


def _read_shape(content: dict[str, Any]) -> dict[str, Any]:
    pattern, shape = (finite_array(content[name], name) for name in ("pattern", "shape"))
    if shape.tolist() != list(pattern.shape):
        raise DataError(
            f"Its shape is {shape.tolist()}, but its pattern has shape {pattern.shape}. Restore the file."
        )
    return {"shape": pattern.shape, "pattern": pattern}


def _matrix_record(model: Matrices) -> dict[str, Any]:
    return {name: getattr(model, name).tolist() for name in "abcd"}


def _read_matrices(record: dict[str, Any], label: str, dt: float) -> Matrices:
    found = [finite_array(record[name], f"{label}.{name}") for name in "abcd"]
    states = len(np.atleast_1d(found[0]))
    outputs = len(np.atleast_1d(found[3]))
    shapes = [(states, states), (states, 1), (outputs, states), (outputs, 1)]
    for name, matrix, shape in zip("abcd", found, shapes, strict=True):
        if matrix.shape != shape and (matrix.size or 0 not in shape):
            raise DataError(f"{label}.{name} has shape {matrix.shape}; expected {shape}. Restore the file.")
    a, b, c, d = (matrix.reshape(shape) for matrix, shape in zip(found, shapes, strict=True))
    return Matrices(a, b, c, d, dt)


def _basis_record(basis: Basis, model: Matrices) -> dict[str, Any]:
    for kind, (cls, names) in _BASES.items():
        if type(basis) is cls:
            arguments = {name: np.asarray(getattr(basis, name)) for name in names}
            plain = {
                name: (np.stack([value.real, value.imag], axis=-1) if np.iscomplexobj(value) else value).tolist()
                for name, value in arguments.items()
            }
            return {"type": kind, **plain, **_matrix_record(model)}
    return {"type": "matrices", **_matrix_record(model)}


def _read_basis(record: Any, label: str, dt: float) -> Basis:
    kind = record.get("type") if isinstance(record, dict) else None
    if kind not in [*_BASES, "matrices"]:
        raise DataError(f"The type of its {label} must be one of {[*_BASES, 'matrices']}; got {kind!r}.")
    cls, names = _BASES.get(str(kind), (MatrixBasis, ()))
    require_entries(record, ("type", *names, *"abcd"), f"Its {label}")
    model = _read_matrices(record, label, dt)
    if cls is MatrixBasis:
        return MatrixBasis(model) if len(model.c) else GeneralizedBasis([], dt=dt)
    arguments = {name: record[name] for name in names}
    if cls in (KautzBasis, GeneralizedBasis):
        pairs = finite_array(record[names[-1]], f"{label}.{names[-1]}")
        if pairs.size and pairs.shape[-1:] != (2,):
            raise DataError(f"{label}.{names[-1]} must hold [real, imaginary] pairs; got {pairs.tolist()}.")
        arguments[names[-1]] = pairs.reshape(-1, 2) @ [1, 1j]
    basis: Basis = cls(**arguments, dt=dt)
    built = basis.matrices()
    for name in "abcd":
        ours = getattr(built, name)
        saved = getattr(model, name)
        if ours.shape != saved.shape or np.any(np.abs(ours - saved) > SAME * np.abs(saved).max(initial=0)):
            raise DataError(f"{label}.{name} is not the matrix of {basis!r}. Restore the file from a copy.")
    return basis
