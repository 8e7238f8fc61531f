"""Which elements each entry of K has, and which entries share an integrator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, structural_rank

from lpvctrl.common.checks import Flags, instance
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.pattern import controller_shape, numerator_pattern
from lpvctrl.errors import DataError

#: A row and a column of K: an actuator and an error.
Entry = tuple[int, int]


def series_entries(elements: Any, shape: Any, pattern: Any) -> tuple[dict[Entry, tuple[Element, ...]], Flags]:
    """The elements of each entry and the pattern of K, from the arguments of `LPVControllerParam.series`."""
    if shape is None and pattern is not None:
        shape = np.shape(np.array(pattern, dtype=object, ndmin=2))
    if not isinstance(elements, Mapping):
        mask = numerator_pattern(pattern, controller_shape((1, 1) if shape is None else shape))
        return {(row, column): _listed(elements) for row, column in np.argwhere(mask).tolist()}, mask

    places = np.array(list(elements), dtype=object)
    if places.shape[1:] != (2,) or not all(isinstance(i, int | np.integer) and i >= 0 for i in places.flat):
        raise DataError(
            f"A dict of elements needs the keys (row, column), counted from 0; got {list(elements)}. For example "
            "{(0, 0): [PI()], (1, 1): [PI(), Notch()]}."
        )
    size = controller_shape(places.max(axis=0) + 1 if shape is None else shape)
    used = np.array([[(row, column) in elements for column in range(size[1])] for row in range(size[0])])
    if used.sum() < len(elements) or (pattern is not None and (numerator_pattern(pattern, size) != used).any()):
        raise DataError(
            f"The elements are for the entries {list(elements)}, which do not fit the shape {size} or the "
            "pattern. With a dict of elements, leave out the pattern."
        )
    entries = {(row, column): _listed(elements[row, column]) for row, column in np.argwhere(used).tolist()}
    return entries, numerator_pattern(used, size)


def _listed(elements: Any) -> tuple[Element, ...]:
    listed = tuple(elements) if isinstance(elements, list | tuple) else (elements,)
    if not listed:
        raise DataError("The list of elements is empty. Give at least one, as in [PI(), Notch()].")
    for element in listed:
        remedy = "For example [PI(), Notch()], or for a matrix a dict from (row, column) to such a list."
        instance(element, Element, "Each element", remedy)
    return listed


def shared_integrators(entries: Mapping[Entry, tuple[Element, ...]], shape: tuple[int, int]) -> dict[Entry, str]:
    """For each entry that shares its integrator, whether it does so with its "row" or with its "column".

    A loop can hold one integrator for each error. Any more would be hidden from it, and drift. So entries that
    are linked through rows and columns get one for each actuator or, if the errors are fewer, for each error.
    """
    counts = np.zeros(shape, dtype=int)
    for entry, elements in entries.items():
        counts[entry] = sum(element.integrates for element in elements)
    _, groups = connected_components(counts.T @ counts, directed=False)
    sharing = {}
    for group in np.unique(groups):
        own = counts * (groups == group)
        linked = [(row, column) for row, column in np.argwhere(own).tolist()]
        if len(linked) < 2:
            continue
        errors = np.count_nonzero(own.any(axis=0))
        if structural_rank(scipy.sparse.csr_matrix(own)) < errors:
            raise DataError(
                f"The entries {linked} integrate {errors} errors, but not each of those has an actuator of its "
                "own. They cannot all be driven to zero, so no loop would be stable. Give some entries a Gain "
                "or a Lead in place of the PI or PID, with a dict from (row, column) to their elements."
            )
        if own.max() > 1:
            raise DataError(
                f"The entries {linked} share their integrators, so each may hold only one PI or PID. Replace the "
                "second by a Lead whose pole is below its zero."
            )
        actuators = np.count_nonzero(own.any(axis=1))
        sharing.update(dict.fromkeys(linked, "row" if actuators == errors else "column"))
    return sharing
