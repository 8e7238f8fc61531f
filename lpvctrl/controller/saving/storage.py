"""Saving and loading controllers; docs/controller-file.md describes the format."""

import os
from typing import Any

import numpy as np

from lpvctrl.common.checks import SAME, finite_array, positive_number, sample_time
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.basis import Basis, GeneralizedBasis, KautzBasis, LaguerreBasis, MatrixBasis, PulseBasis
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.saving.document import read_document, require_entries, write_document
from lpvctrl.controller.saving.stored_scheduling import Functions, read_scheduling, scheduling_record
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.scheduling import SchedulingBasis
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
#: The entries that version 2 adds. A single loop needs none, and is written as version 1 for older readers.
_MATRIX_ENTRIES = ("shape", "pattern")


def save(controller: ScheduledController, path: str | os.PathLike[str]) -> None:
    """See `LPVController.save`."""
    param, structure = controller.param, controller.param.structure
    shared = param.denominator_basis is param.basis
    content = {
        "dt": controller.dt,
        "p_range": None if controller.p_range is None else controller.p_range.tolist(),
        "w": controller.w.tolist(),
        "v": controller.v.tolist(),
        "scheduling": scheduling_record(controller),
        "integrators": param.integrators,
        **{name: getattr(param, name) for name in (*_FLAGS, "derivative_filter")},
        "basis": _basis_record(param.basis, structure.numerator),
        "denominator_basis": None if shared else _basis_record(param.denominator_basis, structure.denominator),
        **{name: _matrix_record(getattr(structure, name)) for name in _FACTORS},
    }
    if structure.is_single_loop:
        write_document(path, 1, content)
    else:
        write_document(
            path, 2, {"shape": list(param.shape), "pattern": param.pattern.astype(int).tolist(), **content}
        )


def load(
    path: str | os.PathLike[str],
    functions: Functions | None,
    scheduling: SchedulingBasis | None,
    family: type[ControllerSet],
) -> Any:
    """See `LPVController.load`. It gives a member of an instance of `family`."""
    try:
        version, content = read_document(path)
        param = _read_param(family, version, content, functions, scheduling)
        controller = param.controller(content["w"], content["v"], p_range=content["p_range"])
        controller.variable_count()  # refuses tables whose rows do not fit the scheduling
    except (DataError, OverflowError, RecursionError) as error:
        raise DataError(f"Cannot load the controller in {os.fspath(path)}. {error}") from None
    return controller


def _read_param(
    family: type[ControllerSet],
    version: int,
    content: dict[str, Any],
    functions: Functions | None,
    scheduling: SchedulingBasis | None,
) -> ControllerSet:
    require_entries(content, _ENTRIES + (_MATRIX_ENTRIES if version > 1 else ()), "It")
    dt = sample_time(content["dt"])
    for name in _FACTORS:
        require_entries(content[name], "abcd", f"Its {name}")
    numerator, denominator = (_read_matrices(content[name], name, dt).to_control() for name in _FACTORS)
    other = content["denominator_basis"]
    param = family(
        _read_basis(content["basis"], "basis", dt),
        read_scheduling(content["scheduling"], functions, scheduling),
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
    states, outputs = len(np.atleast_1d(found[0])), len(np.atleast_1d(found[3]))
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
        ours, saved = getattr(built, name), getattr(model, name)
        if ours.shape != saved.shape or np.any(np.abs(ours - saved) > SAME * np.abs(saved).max(initial=0)):
            raise DataError(f"{label}.{name} is not the matrix of {basis!r}. Restore the file from a copy.")
    return basis
