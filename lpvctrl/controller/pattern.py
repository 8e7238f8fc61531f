"""The size of a controller, and which of its entries may be used."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import structural_rank

from lpvctrl.common.checks import Flags, whole_number
from lpvctrl.errors import DataError


def controller_shape(shape: Any) -> tuple[int, int]:
    """Return `shape` as (n_u, n_y)."""
    if not isinstance(shape, tuple | list | np.ndarray) or np.shape(np.array(shape, dtype=object)) != (2,):
        raise DataError(
            f"shape must be (n_u, n_y), the numbers of the plant's inputs and outputs; got {shape!r}. "
            "Use shape=(plant.ninputs, plant.noutputs)."
        )
    return whole_number(shape[0], "n_u in shape", 1), whole_number(shape[1], "n_y in shape", 1)


def numerator_pattern(pattern: Any, shape: tuple[int, int]) -> Flags:
    """Return `pattern` as a read-only mask of the given shape; None allows every entry."""
    given = np.ones(shape) if pattern is None else np.array(pattern, dtype=object)
    if given.shape != shape:
        raise DataError(
            f"pattern has shape {given.shape}, but the controller has shape {shape}. Give shape=(n_u, n_y), and "
            "a pattern with one row for each of the plant's inputs and one column for each of its outputs."
        )
    if not all(np.ndim(entry) == 0 and entry in (0, 1) for entry in given.flat):
        raise DataError(f"pattern must hold only True and False, or 1 and 0; got {given.tolist()}.")
    mask = given.astype(bool)
    if not mask.any():
        raise DataError("pattern allows no entry, so the controller would be zero. Mark the usable entries True.")
    mask.flags.writeable = False
    return mask


def denominator_pattern(pattern: Flags) -> Flags:
    """The entries of D_K that keep N_K D_K⁻¹ inside `pattern`.

    Error k may be mixed into channel j if every input that j drives may be driven by k as well. That relation
    is transitive, so D_K⁻¹ has the same pattern as D_K.
    """
    mask = np.asarray(np.all(pattern[:, :, None] <= pattern[:, None, :], axis=0))
    mask.flags.writeable = False
    return mask


def integrator_counts(integrators: Any, pattern: Flags) -> list[int]:
    """Return `integrators` as one number for each error, if the inputs can hold that many."""
    errors = pattern.shape[1]
    is_listed = isinstance(integrators, tuple | list) or np.ndim(integrators) > 0
    counts = [
        whole_number(count, "integrators") for count in (integrators if is_listed else [integrators] * errors)
    ]
    if len(counts) != errors:
        raise DataError(f"integrators must be one number, or one for each of {errors} error(s); got {counts}.")
    if any(counts):
        remedy = "use no integrator (nor pi or pid)"
        if errors > 1:
            remedy = f"integrate fewer errors, as with integrators={[1] + [0] * (errors - 1)}, or {remedy}"
        require_input_for_each_error(pattern[:, np.flatnonzero(counts)], "An integrator", remedy)
    return counts


def require_input_for_each_error(pattern: Flags, cause: str, remedy: str) -> None:
    """Refuse a pole on every error that the inputs are too few to stabilise; `cause` names its origin."""
    inputs, errors = pattern.shape
    usable = int(structural_rank(scipy.sparse.csr_matrix(pattern)))
    if usable < errors:
        limit = f"there are only {inputs} input(s)"
        wider = ""
        if inputs >= errors:
            limit = f"the pattern gives only {usable} of them an input of their own"
            wider = "allow more entries in the pattern, "
        raise DataError(
            f"{cause} would act on each of the {errors} errors, but {limit}. The errors cannot all be driven to "
            f"zero, so no loop would be stable. Either {wider}control fewer outputs, or {remedy} and ask for a "
            "high gain at low frequencies through the weight on S."
        )
