"""From a mapping of operating points to files, to one response for each row of a FrozenFRF."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import PAST_NYQUIST, Real, describe_timebase, format_point, nyquist, one_point
from lpvctrl.common.grids import ROUNDED, lines_within
from lpvctrl.errors import DataError, warn
from lpvctrl.readers import entries, matlab, npz, tdms, text, uff, workbook
from lpvctrl.readers.arrays import SAME_DT
from lpvctrl.readers.formats import format_of
from lpvctrl.readers.source import FilePath, Hints, Trace, checked_path, enumerated, is_position, naming

NO_POINTS = "The file does not state its operating points. Give them, as in {point: path}."

_READERS = {
    "npz": npz.read,
    "workbook": workbook.read,
    "matlab": matlab.read,
    "uff": uff.read,
    "tdms": tdms.read,
    "text": text.read,
}


def read_files(
    files: Any, dt: float, hints: Hints, variable: Any, sheet: Any, run: Any, band: ArrayLike | None
) -> list[tuple[FilePath, Real, Trace]]:
    """The file, operating point and response of each row. The arguments are those of `from_files`."""
    if isinstance(files, str | os.PathLike):
        files = {None: files}
    # Several points may take their runs from one file, which is then parsed only once.
    parsed: dict[tuple[Path, str], list[Trace]] = {}
    rows = []
    for key, path, file_hints in each_file(files, hints, variable, sheet):
        point = None if key is None else one_point(key)
        with naming(path):
            file = checked_path(path)
            identity = (file, repr(file_hints))
            if identity not in parsed:
                parsed[identity] = _READERS[format_of(file)](file, file_hints)
            traces = parsed[identity]
            file_run = _for_point(run, key)
            # A run counts single responses, unless the user has asked for whole matrices.
            if file_run is None or entries.is_whole(hints.entry):
                traces = entries.gathered(traces, hints.entry)
            for trace in _chosen_runs(traces, point, file_run):
                rows.append((path, _point_of(trace, point), _checked(trace, dt, band, path)))
    _warn_of_differences(rows)
    return rows


def each_file(files: Any, hints: Hints, variable: Any, sheet: Any) -> Iterator[tuple[Any, FilePath, Hints]]:
    """The key, path and hints of each file in a mapping from operating points to a path or a list of them."""
    if not isinstance(files, Mapping) or not files:
        raise DataError(f"files must map operating points to paths, as in {{0.5: 'a.csv'}}; got {files!r}.")
    for key, paths in files.items():
        file_hints = replace(hints, variable=_for_point(variable, key), sheet=_for_point(sheet, key))
        for path in paths if isinstance(paths, list | tuple) and paths else [paths]:
            yield key, path, file_hints


def _warn_of_differences(rows: list[tuple[FilePath, Real, Trace]]) -> None:
    """Warn where the responses, which are to be those of one plant, are stated in different ways."""
    aspects: dict[str, dict[object, str]] = {}
    for path, _, trace in rows:
        for each in trace.stated:
            aspects.setdefault(each.aspect, {}).setdefault(each.value, f"{each.shown} in {path}")
    found = [f"{aspect} ({', '.join(values.values())})" for aspect, values in aspects.items() if len(values) > 1]
    if found:
        warn(
            f"The files give the response {', and '.join(found)}. They were not converted. Export them alike, or "
            "read them apart, correct the responses and join them."
        )


def _for_point(hint: Any, key: Any) -> Any:
    """A hint for one operating point. The user gives one for all points, or a mapping."""
    return hint.get(key) if isinstance(hint, Mapping) else hint


def _chosen_runs(traces: list[Trace], point: Real | None, run: Any) -> list[Trace]:
    """The responses that `run` selects. By default they are those that the file marks with this `point`."""
    if is_position(run, len(traces)):
        return [traces[run]]
    if run == "all":
        return traces
    if run is not None:
        problem = f"run={run!r} is none of them"
    elif point is None or len(traces) == 1:
        return traces
    elif marked := [trace for trace in traces if _is_at(trace, point)]:
        return marked
    else:
        problem = f"none is marked {format_point(point)}"
    labels = [
        trace.label + ("" if trace.point is None else f" at {format_point(trace.point)}") for trace in traces
    ]
    raise DataError(
        f"The file holds {len(traces)} response(s) ({enumerated(labels)}), and {problem}. Choose with run=0 or "
        "run={point: 0, ...}, or take them as several plants at one point with run='all'."
    )


def _is_at(trace: Trace, point: Real) -> bool:
    if trace.point is None or trace.point.shape != point.shape:
        return False
    return np.allclose(trace.point, point, rtol=1e-6, atol=0)


def _point_of(trace: Trace, given: Real | None) -> Real:
    point = trace.point if given is None else given
    if point is None:
        raise DataError(NO_POINTS)
    return point


def _checked(trace: Trace, dt: float, band: ArrayLike | None, path: FilePath) -> Trace:
    """The trace within the band, after checking it against the sample time."""
    if trace.dt and not math.isclose(trace.dt, dt, rel_tol=SAME_DT):
        raise DataError(
            f"The file states dt = {trace.dt:g} s, but got {describe_timebase(dt)}. Pass the file's dt."
        )
    if trace.dt == 0 and dt:
        warn(
            f"{path} is marked as continuous time but is read with dt = {dt:g} s. That is right only if it was "
            "measured through the sampled loop. Otherwise read it with dt=0 and call discretize."
        )
    trace = _ending_at_nyquist(trace, dt)
    keep = lines_within(trace.omega, band) | ~np.isfinite(trace.omega)
    omega = trace.omega[keep]
    response = trace.response[..., keep]
    finite = np.isfinite(response).all(axis=tuple(range(response.ndim - 1)))
    if not finite.all():
        raise DataError(
            f"The response is NaN or infinite at {omega[~finite][0]:g} rad/s. Correct it, or "
            "leave that line out with band=(lowest, highest)."
        )
    if omega.max() > nyquist(dt) * (1 + PAST_NYQUIST):
        raise DataError(
            f"The sweep reaches {omega.max():g} rad/s, above the Nyquist frequency {nyquist(dt):g} rad/s of "
            f"dt = {dt:g} s, so a unit may be wrong. Read a continuous-time measurement with dt=0 and call "
            f"discretize. For one through the sampled loop, pass band=(0, {nyquist(dt):.10g})."
        )
    return replace(trace, omega=omega, response=response, std=None if trace.std is None else trace.std[..., keep])


def _ending_at_nyquist(trace: Trace, dt: float) -> Trace:
    """The trace with its highest line on the Nyquist frequency, if only the file's digits keep it from there."""
    top = np.fmax.reduce(trace.omega)
    limit = nyquist(dt)
    if not math.isclose(top, limit, rel_tol=ROUNDED):
        return trace
    if trace.rounded_step:
        return replace(trace, omega=trace.omega / top * limit)
    return replace(trace, omega=np.minimum(trace.omega, limit))
