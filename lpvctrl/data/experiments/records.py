"""Validation of time records: the experiments at each operating point, each with all its signals."""

from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Real, finite_array, flag, format_point, name_points
from lpvctrl.common.grids import repeated_rows
from lpvctrl.errors import DataError, warn

#: The places of the signals. In open loop there are two, and the excitation is the plant's input.
EXCITATION = 0
INPUT = -2
OUTPUT = -1

#: An argument has at most the axes of points, experiments, channels and time. That of one point lacks the first.
_ALL_AXES = 4
_AXES_OF_A_POINT = 3


@final
@dataclass(frozen=True, eq=False)
class Experiments:
    """The experiments at one operating point, each of shape ``(channels, n_samples)``.

    `widths` is the number of channels of each signal: `EXCITATION`, `INPUT` and `OUTPUT`.
    """

    point: Real
    records: list[Real]
    widths: tuple[int, ...]

    @property
    def where(self) -> str:
        """The operating point as it appears in messages."""
        return format_point(self.point)

    def of_signal(self, signal: int) -> list[Real]:
        """The channels of one `signal` in each experiment."""
        return [np.split(record, np.cumsum(self.widths)[:-1])[signal] for record in self.records]


def experiments(signals: dict[str, Any], points: Real, average: bool | None) -> list[Experiments]:
    """The experiments for each row of an estimate; see `FrozenFRF.from_time_data` for the layouts."""
    names = list(signals)
    count = len(points)
    values = [_listed(value, name) for name, value in signals.items()]
    if count == 1:  # The experiments of a lone point need no list round them.
        values = [[value] if _depth(value) == _AXES_OF_A_POINT and len(value) > 1 else value for value in values]
    nested = any(map(_lists_experiments, values))
    # One excitation may serve all points.
    if _depth(values[EXCITATION]) == (_AXES_OF_A_POINT if nested else 1):
        values[EXCITATION] = [values[EXCITATION]] * count
    by_signal = [_rows(value, name, count, nested) for name, value in zip(names, values, strict=True)]
    rows = zip(*by_signal, strict=True)
    found = [_checked(names, row, point) for row, point in zip(rows, points, strict=True)]
    for each in found:
        if each.widths != found[0].widths:
            raise DataError(
                f"The signals {', '.join(names)} have {each.widths} channels at {each.where}, but "
                f"{found[0].widths} at {found[0].where}. Give the same channels everywhere."
            )
    by_point = _by_point(found)
    if average is None:
        average = not nested and found[0].widths[EXCITATION] > 1
        if not average and len(by_point) < len(found):
            warn(
                f"The {len(found)} records are at only {len(by_point)} operating point(s), "
                f"{name_points(points)}. Each was kept as a plant of its own. Pass average=True to average the "
                "runs at a point, or average=False if they are different plants."
            )
    if flag(average, "average"):
        found = by_point
    for each in found:
        _require_motion(names, each)
    return found


def _by_point(found: list[Experiments]) -> list[Experiments]:
    """The experiments with those at the same point put together, in the order of their first appearance."""
    groups = repeated_rows(np.array([each.point for each in found]))
    return [
        replace(found[rows[0]], records=[record for row in rows for record in found[row].records])
        for rows in groups
    ]


def _listed(value: Any, name: str) -> Any:
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or len(value) == 0:
        raise DataError(f"{name} must hold one time record a point; got {type(value).__name__} without any.")
    return value


def _depth(value: Any) -> int:
    """The number of axes, down to that of time; lists may be ragged, and a column counts as a vector."""
    sizes = []
    while isinstance(value, list | tuple) and value:
        sizes.append(len(value))
        value = value[0]
    sizes += np.shape(value)
    while len(sizes) > 1 and sizes[-1] == 1:
        sizes.pop()
    return len(sizes)


def _lists_experiments(value: Any) -> bool:
    """Whether an argument has all four axes, and more than one experiment or channel at its first point."""
    return _depth(value) == _ALL_AXES and (len(value[0]) > 1 or len(value[0][0]) > 1)


def _rows(value: Any, name: str, count: int, nested: bool) -> list[list[Real]]:
    """For each point, the record of each experiment with the shape ``(channels, n_samples)``."""
    single = _depth(value) == 1
    found = [value] if single else list(value)
    if len(found) != count:
        hint = " Transpose it." if _depth(value) == 2 and np.size(value[0]) == count else ""
        raise DataError(
            f"{name} holds {len(found)} record(s) for {count} operating point(s). "
            f"Give a list with one record a point, or an array with time along the last axis.{hint}"
        )
    return [
        [_record(each, f"Record {i} of {name}") for each in (row if nested and _depth(row) > 1 else [row])]
        for i, row in enumerate(found)
    ]


def _record(value: Any, name: str) -> Real:
    record = np.atleast_2d(finite_array(value, name).squeeze())
    if record.ndim > 2 or len(record) > record.shape[1] or not record.size:
        remedy = " Transpose it." if record.ndim == 2 else ""
        raise DataError(
            f"{name} must be one signal in time, or have the shape (channels, n_samples); got shape "
            f"{record.shape}.{remedy}"
        )
    return record


def _checked(names: list[str], signals: tuple[list[Real], ...], point: Real) -> Experiments:
    def require_same(what: str, sizes: list[int], unit: str, remedy: str) -> None:
        if len(set(sizes)) > 1:
            found = ", ".join(f"{name} has {size}" for name, size in zip(names, sizes, strict=True))
            raise DataError(f"The records at {format_point(point)} differ in {what}: {found} {unit}. {remedy}")

    remedy = "Give each signal at a point the shape (experiments, channels, n_samples)."
    require_same("number", [len(signal) for signal in signals], "experiment(s)", remedy)
    widths = tuple(len(signal[0]) for signal in signals)
    for parts in zip(*signals, strict=True):
        require_same(
            "length", [part.shape[1] for part in parts], "samples", "Cut them to the same stretch of time."
        )
        if tuple(map(len, parts)) != widths:
            raise DataError(f"The experiments at {format_point(point)} differ in their channels. {remedy}")
    return Experiments(point, [np.vstack(parts) for parts in zip(*signals, strict=True)], widths)


def _require_motion(names: list[str], found: Experiments) -> None:
    """A channel may rest in one experiment, but not in all."""
    labels = [
        name if width == 1 else f"Channel {i} of {name}"
        for name, width in zip(names, found.widths, strict=True)
        for i in range(width)
    ]
    moves = np.any([np.ptp(record, axis=1) for record in found.records], axis=0)
    if not moves.all():
        first = int(moves.argmin())
        is_one_of_several_inputs = found.widths[EXCITATION] > max(1, first)
        apart = ", and the experiments do not tell the inputs apart" if is_one_of_several_inputs else ""
        raise DataError(
            f"{labels[first]} is constant at {found.where}, so it shows nothing of the plant{apart}. "
            "Check that the right channel was logged. A step test must include samples from before the step, and "
            "go on until the output has settled."
        )
