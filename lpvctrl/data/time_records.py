"""Logged signals, on their way from files to an estimate."""

import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Immutable, Real, finite_array, one_point, operating_points, positive_number
from lpvctrl.errors import DataError
from lpvctrl.readers.files import each_file
from lpvctrl.readers.labels import SECONDS
from lpvctrl.readers.logs import signals as reader
from lpvctrl.readers.logs.resampling import METHODS
from lpvctrl.readers.source import Hints, checked_path, naming
from lpvctrl.text import printable


@final
class TimeRecords(Immutable):
    """Named signals, with one record of each for every experiment. It comes from `TimeRecords.from_files`.

    ``records[name]`` is the tuple of a signal's records, as `FrozenFRF.from_time_data` and
    `CoprimeFactorPair.from_time_data` take it. ``records["u1", "u2"]`` gives several signals as the channels of
    one, each record of shape ``(channels, n_samples)``.

    Attributes
    ----------
    names : tuple
        The signals, in the order asked.
    points : ndarray, shape (n, n_p)
        The operating point of each experiment.
    dt : float
        The sample time in seconds.
    """

    def __init__(self, signals: Mapping[Any, Sequence[ArrayLike]], points: ArrayLike, *, dt: float) -> None:
        self._signals = {
            name: tuple(finite_array(record, f"A record of {name!r}") for record in records)
            for name, records in signals.items()
        }
        self.names = tuple(signals)
        self.points: Real = operating_points(points)
        self.dt = positive_number(dt, "dt")

    @classmethod
    def from_files(
        cls,
        files: Mapping[Any, Any],
        signals: Sequence[str | int],
        *,
        dt: float | None = None,
        time: str | int | bool | None = None,
        time_unit: str | None = None,
        resample: bool | str | Mapping[str | int, str] = False,
        header: int | bool | None = None,
        sheet: str | int | Mapping[Any, str | int] | None = None,
        variable: str | Mapping[Any, str] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> "TimeRecords":
        """Read signals from text tables, Excel workbooks, .mat, .npz or .tdms files, and check their sample time.

        Parameters
        ----------
        files : mapping
            ``{point: path}``, where a point is a number or a tuple. A list of paths gives several experiments
            at one point.
        signals : sequence of str or int
            The columns or arrays to read, by name or by number from 0. A name may leave out the unit in
            brackets, and the structs round an array.
        dt : float
            Sample time in seconds. It must be given, and agree with the file's time column and the step
            that the file states, unless you pass `resample`.
        time : str, int or False, optional
            The time column, if it has no usual name such as "t" or "Time (ms)". False skips the checks.
        time_unit : {"s", "ms", "us", "ns", "min", "h"}, optional
            The unit of the time column. By default it is read from the name, and else is seconds.
        resample : bool, {"linear", "cubic", "hold"} or mapping, optional
            Interpolate the signals from their own instants to a step of `dt`, over the time that all of them
            cover. True is "linear". "hold" keeps each value until the next. A mapping gives some signals a
            method of their own, and leaves the others "linear".
        header : int or False, optional
            The line of a table that names its columns, counted from 1, or False if none does. By default it is
            found.
        sheet, variable, decimal, encoding
            As in `FrozenFRF.from_files`.

        Raises
        ------
        DataError
            If the time has another step than `dt`, or shows lost, repeated or unevenly spaced samples, or if
            the signals do not start together.

        Warns
        -----
        LPVWarning
            If a file has nothing to check `dt` against, if signals are cut to one length, or if the files give a
            signal in different units.
        """
        if dt is None:
            raise DataError(
                "from_files got no dt. Pass the sample time of the records in seconds, as in dt=0.001; the "
                "file's time column is checked against it."
            )
        keys = list(signals) if isinstance(signals, Sequence) and not isinstance(signals, str) else []
        if not keys or not all(map(_is_key, keys)):
            raise DataError(f"signals must list names or numbers of columns, as in ['u', 'y']; got {signals!r}.")
        if not (time is None or time is False or _is_key(time)):
            raise DataError(f"time must be the name or number of a column, None or False; got {time!r}.")
        if time_unit not in (None, *SECONDS):
            raise DataError(f"time_unit must be one of {', '.join(SECONDS)}; got {time_unit!r}.")
        if not isinstance(files, Mapping) or None in files:
            raise DataError(f"files must map operating points to paths, as in {{0.5: 'log.csv'}}; got {files!r}.")
        is_line = isinstance(header, numbers.Integral) and header is not True and header > 0
        if not (is_line or header is None or header is False):
            raise DataError(f"header must be the number of a line from 1, None or False; got {header!r}.")
        methods = _resampling_methods(resample, keys)
        if methods and time is False:
            raise DataError("resample needs the time of each sample, but got time=False. Leave out one of them.")
        dt = positive_number(dt, "dt, the sample time of the records,")
        request = reader.Request(keys, dt, time, time_unit, methods, header)
        points = []
        records = []
        for key, path, hints in each_file(files, Hints(decimal=decimal, encoding=encoding), variable, sheet):
            points.append(one_point(key))
            with naming(path):
                records.append(reader.read(checked_path(path), request, hints))
        reader.warn_of_different_units(keys, records)
        by_name = {key: [record.signals[i] for record in records] for i, key in enumerate(keys)}
        return cls(by_name, points, dt=dt)

    def __getitem__(self, name: str | int | Sequence[str | int]) -> tuple[Real, ...]:
        if isinstance(name, list | tuple) and name:
            records = list(zip(*(self[each] for each in name), strict=True))
            if any(len({channel.shape for channel in record}) > 1 for record in records):
                raise DataError(
                    f"The signals {list(name)} differ in length. Cut them to the same stretch of time."
                )
            return tuple(np.vstack(record) for record in records)
        if not isinstance(name, Hashable) or name not in self._signals:
            raise DataError(
                f"There is no signal {name!r}. The records hold {list(self.names)}, named as they were read."
            )
        return self._signals[name]

    def __iter__(self) -> Iterator[str | int]:
        return iter(self.names)

    def __repr__(self) -> str:
        return printable(
            f"TimeRecords({list(self.names)} in {len(self.points)} experiment(s), dt = {self.dt:g} s)"
        )


def _resampling_methods(resample: Any, keys: list[str | int]) -> list[str]:
    """The method for each signal, or an empty list if none is to be resampled."""
    if resample is False or resample is None:
        return []
    if isinstance(resample, Mapping):
        if unknown := [key for key in resample if key not in keys]:
            raise DataError(f"resample names {unknown[0]!r}, which is not among the signals {keys}.")
        methods = [resample.get(key, "linear") for key in keys]
    else:
        methods = ["linear" if resample is True else resample] * len(keys)
    if not all(isinstance(method, str) and method in METHODS for method in methods):
        raise DataError(
            f"resample must be True, one of {', '.join(METHODS)}, or a mapping from signals to these; got "
            f"{resample!r}. The new step is dt."
        )
    return methods


def _is_key(key: Any) -> bool:
    return isinstance(key, str | numbers.Integral) and not isinstance(key, bool)
