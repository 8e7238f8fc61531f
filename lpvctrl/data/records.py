"""Validation of time records: one of each signal for every operating point."""

from typing import Any

import numpy as np

from lpvctrl.common.checks import Real, finite_array, format_point
from lpvctrl.errors import DataError


def experiments(signals: dict[str, Any], points: Real) -> list[Real]:
    """For each point, its records as floats of shape ``(len(signals), n_samples)``.

    The first signal is the excitation. One record of it may serve all points.
    """
    names = list(signals)
    records = [_records(value, name, len(points), name == names[0]) for name, value in signals.items()]
    result = []
    for point, group in zip(points, zip(*records, strict=True), strict=True):
        if len({len(record) for record in group}) > 1:
            sizes = ", ".join(f"{name} has {len(record)}" for name, record in zip(names, group, strict=True))
            raise DataError(
                f"The records at {format_point(point)} differ in length: {sizes} samples. "
                "Cut them to the same stretch of time."
            )
        for name, record in zip(names, group, strict=True):
            if np.ptp(record) == 0:
                raise DataError(
                    f"{name} is constant at {format_point(point)}, so it shows nothing of the plant. "
                    "Check that the right channel was logged."
                )
        result.append(np.array(group))
    return result


def _records(value: Any, name: str, count: int, shared: bool) -> list[Real]:
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or len(value) == 0:
        raise DataError(f"{name} must hold one time record a point; got {type(value).__name__} without any.")
    single = np.size(value[0]) == 1
    found = [value] * (count if shared else 1) if single else list(value)
    if len(found) != count:
        hint = " Transpose it." if not single and np.size(value[0]) == count else ""
        raise DataError(
            f"{name} holds {len(found)} record(s) for {count} operating point(s). "
            f"Give a list with one record a point, or an array with time along the last axis.{hint}"
        )
    records = [finite_array(record, f"Record {i} of {name}").squeeze() for i, record in enumerate(found)]
    for i, record in enumerate(records):
        if record.ndim != 1:
            raise DataError(f"Record {i} of {name} must be one signal in time; got shape {record.shape}.")
    return records
