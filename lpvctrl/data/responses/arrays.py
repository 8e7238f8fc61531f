"""The arrays of a FrozenFRF: their shapes, their entries, and their values from systems or estimates."""

import contextlib
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import grids, lti
from lpvctrl.common.checks import Complex, Index, Real, finite_array
from lpvctrl.errors import DataError, warn

#: A response, and its std if that is known.
WithStd = tuple[Complex, Real | None]


def shaped(response: ArrayLike, std: ArrayLike | None, count: int, lines: int) -> WithStd:
    """Response and std for `count` points, each ``(n, n_omega)`` for a single loop and else 4-D."""
    given = finite_array(response, "response", complex)
    values = given[None] if given.ndim == 3 and count == 1 else np.atleast_2d(given)
    if values.ndim == 2 and values.shape != (count, lines):
        hint = "Transpose it." if values.shape == (lines, count) else "Give one row a point."
        raise DataError(
            f"response has shape {values.shape}, but {count} operating point(s) and {lines} frequencies need "
            f"shape {(count, lines)}. {hint}"
        )
    if values.ndim > 2 and (
        values.ndim != 4 or (len(values), values.shape[-1]) != (count, lines) or not values.size
    ):
        raise DataError(
            f"response has shape {given.shape}, but {count} operating point(s) and {lines} frequencies need "
            f"shape {(count, lines)} for a single loop, or ({count}, n_y, n_u, {lines}) for n_y outputs and n_u "
            "inputs. Reorder the axes with np.moveaxis, and keep an axis of length 1 for a single input or output."
        )
    kept = (count, lines) if values.size == count * lines else values.shape
    if std is None:
        return values.reshape(kept), None
    spread = finite_array(std, "std")
    if np.any(spread < 0):
        raise DataError("std holds a negative value. Give the standard deviation, which is at least 0.")
    # For a matrix, the rows of a 2-D std could be points, outputs or inputs.
    is_ambiguous = spread.ndim == 2 and len(kept) == 4 and len(spread) > 1
    with contextlib.suppress(ValueError):
        if not is_ambiguous:
            spread = np.broadcast_to(spread, values.shape if spread.ndim > 2 else kept)
            return values.reshape(kept), spread.reshape(kept)
    raise DataError(f"std has shape {spread.shape}; it must fit the response's shape {values.shape}.")


def chosen_signals(key: Any, outputs: int, inputs: int) -> tuple[Index, Index]:
    """The outputs and the inputs that ``frf[key]`` names."""
    with contextlib.suppress(IndexError, TypeError, ValueError):
        rows, columns = key if isinstance(key, tuple) else ()
        found = np.atleast_1d(np.arange(outputs)[rows]), np.atleast_1d(np.arange(inputs)[columns])
        if all(each.ndim == 1 and each.size for each in found):
            return found
    raise DataError(
        f"Index a response with {outputs} output(s) and {inputs} input(s) as frf[output, input], each a number "
        f"from 0, a slice or a list; got {key!r}. To choose operating points or a band, use select."
    )


def evaluate(system: Any, omega: Real) -> Complex:
    """The response of a model, or of an FRD that holds the lines `omega`, shape ``(n_y, n_u, n_omega)``."""
    if not isinstance(system, ct.FrequencyResponseData):
        return lti.respond_matrix(system, omega, "the system")
    order = np.argsort(system.omega)
    index, missing = grids.locate(system.omega[order], omega)
    if missing.any():
        raise DataError(
            f"An FRD has no line at {omega[missing][0]:g} rad/s. Pass its own omega, and use FrozenFRF.resample "
            "to change the grid."
        )
    return np.asarray(system.frdata, dtype=complex)[..., order[index]]


def stack_estimates(estimates: list[WithStd], join: Callable[[list[Any]], Any] = np.stack) -> WithStd:
    """The estimates as one array, by default along a new first axis. There is a std only if each has one."""
    spreads = [std for _, std in estimates if std is not None]
    if 0 < len(spreads) < len(estimates):
        warn(f"Only {len(spreads)} of the {len(estimates)} responses have a std, so the result has none.")
    return join([row for row, _ in estimates]), join(spreads) if len(spreads) == len(estimates) else None
