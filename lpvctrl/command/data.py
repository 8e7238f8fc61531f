"""The plant that the data arguments describe. `tune` and `shape` share it."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

import lpvctrl as lpv
from lpvctrl.command.controllers import given_controller
from lpvctrl.command.data_flags import OF_RECORDS, OF_RESPONSES
from lpvctrl.command.script import Script
from lpvctrl.command.values import by_point, name_or_index
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.errors import DataError, warn
from lpvctrl.readers.files import NO_POINTS


def read_plant(options: Namespace, script: Script | None = None) -> CoprimeFactorPair:
    """The plant that the data arguments describe. The `script` gets the calls that make it."""
    script = script or Script()
    _require_consistent(options)
    # A loop that was measured in continuous time ran under a continuous controller, so the hold comes last.
    is_analog_loop = options.analog and options.measured
    controller = given_controller(options, "controller", 0 if is_analog_loop else options.dt, script)
    if options.injected:
        return _from_closed_loop_records(options, controller, script)
    frf = _from_records(options, script) if options.u else _from_responses(options, script)
    if options.analog and not is_analog_loop:
        frf = script.call("frf", frf, "discretize", options.dt)
    plant = _factors(frf, options, controller, script)
    return script.call("plant", plant, "discretize", options.dt) if is_analog_loop else plant


def _require_consistent(options: Namespace) -> None:
    """Refuse flags that contradict each other, or that would have no effect."""
    if options.dt < 0 or (options.dt == 0 and (options.u or options.analog)):
        raise DataError(f"--dt is the controller's sample time in seconds, and must be above 0; got {options.dt}.")
    if bool(options.u) != bool(options.y):
        raise DataError("Time records need both --u and --y, the columns of the plant's input and output.")
    if options.u:
        _refuse(options, OF_RESPONSES, "is for frequency responses, but --u and --y name time records")
    else:
        _refuse(options, OF_RECORDS, "is for time records, whose columns you must name with --u and --y")
    if options.injected:
        _refuse(options, ("integrators", "measured", "check"), "has no use with --injected")
    else:
        _refuse(options, ("injection",), "needs --injected")
    if options.controller:
        _refuse(
            options, ("integrators",), "has no use with --controller, which serves any plant that it stabilises"
        )
    else:
        _refuse(options, ("controller_integrators",), "needs --controller")
    if options.measured and not options.controller:
        raise DataError(
            "--measured needs the --controller that ran. If you do not know it, pass --controller 1: the result "
            "then goes in series with the one that ran."
        )
    if options.u and options.controller and not options.injected and not options.measured:
        warn("Under feedback, noise biases the ratio of y to u. Name the test signal with --injected.")


def _refuse(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        value = getattr(options, name)
        if value is not None:
            raise DataError(f"--{'no-' if value is False else ''}{name.replace('_', '-')} {reason}.")


def _files(options: Namespace) -> dict[Any, Any]:
    """The path or paths at each operating point, or under the key None if the user gave no points."""
    files: dict[Any, list[str]] = {}
    for point, path in options.files:
        files.setdefault(point, []).append(path)
    if None in files and len(files) > 1:
        raise DataError(f"{files[None][0]} has no operating point, but other files have. Write each as P=FILE.")
    if len({np.size(point) for point in files}) > 1:
        raise DataError(
            "The operating points differ in their number of variables. A comma separates variables, so write "
            "fractions with a dot, as in 0.5=a.csv."
        )
    if options.matrix:
        return {point: _as_matrix(paths, *options.matrix) for point, paths in files.items()}
    return {point: paths[0] if len(paths) == 1 else paths for point, paths in files.items()}


def _as_matrix(paths: list[str], outputs: int, inputs: int) -> list[list[str]]:
    if len(paths) != outputs * inputs:
        raise DataError(
            f"--matrix {outputs} {inputs} needs {outputs * inputs} files at each point, row by row; got "
            f"{', '.join(paths)}."
        )
    return [paths[row * inputs : (row + 1) * inputs] for row in range(outputs)]


def _at_one_point(files: dict[Any, Any]) -> dict[Any, Any]:
    """Files without an operating point are all put at 0."""
    return {0: files[None]} if None in files else files


def _for_each_file(options: Namespace, name: str) -> Any:
    """The value of a flag that may differ between the points."""
    value = by_point(getattr(options, name), f"--{name}")
    points = [point for point, _ in options.files]
    for point in value if isinstance(value, dict) else ():
        if point not in points:
            raise DataError(f"--{name} names the operating point {point}, at which there is no file.")
    return value


def _hints(options: Namespace) -> dict[str, Any]:
    """The keywords that both readers take."""
    return {
        "dt": 0 if options.analog else options.dt,
        "sheet": _for_each_file(options, "sheet"),
        "variable": _for_each_file(options, "variable"),
        "decimal": options.decimal,
        "encoding": options.encoding,
    }


def _from_responses(options: Namespace, script: Script) -> FrozenFRF:
    files = _files(options)
    keywords = _hints(options) | {
        "columns": options.columns,
        "run": _for_each_file(options, "run"),
        "entry": tuple(options.entry) if isinstance(options.entry, list) else options.entry,
        "band": options.band,
    }
    frf = None
    if None in files and not options.matrix:
        # The user gave no points, so the files may state their own. If they do not, they are read again.
        try:
            stating = files[None] if isinstance(files[None], str) else files
            frf = script.call("frf", lpv, "FrozenFRF.from_files", stating, **keywords)
        except DataError as error:
            if NO_POINTS not in str(error):
                raise
    if frf is None:
        frf = script.call("frf", lpv, "FrozenFRF.from_files", _at_one_point(files), **keywords)
    return script.call("frf", frf, "average") if options.average else frf


def _signals(options: Namespace, groups: list[list[Any]], script: Script) -> list[Any]:
    """The records of each group of columns, and then their operating points."""
    names = list(dict.fromkeys(name for group in groups for name in group))
    if set(options.u) & set(options.y):
        raise DataError("--u and --y name the same column. Name the plant's input and its output.")
    keywords = _hints(options) | {name: getattr(options, name) for name in ("time", "time_unit", "header")}
    files = _at_one_point(_files(options))
    resample = _resampling(options.resample, names)
    logs = script.call("logs", lpv, "TimeRecords.from_files", files, names, **keywords, resample=resample)
    keys = [group[0] if len(group) == 1 else group for group in groups]
    records = [script.name(logs[key], f"logs[{script.code_of(key)}]") for key in keys]
    return [*records, script.name(logs.points, "logs.points")]


def _resampling(words: list[str] | None, names: list[Any]) -> str | dict[Any, str] | None:
    """From the uses of ``--resample [COLUMN=]METHOD``: one method for all signals, or one for each."""
    if not words:
        return None
    pairs = [word.rpartition("=") for word in words]
    own = {name_or_index(name): method for name, equals, method in pairs if equals}
    common = next((method for _, equals, method in pairs if not equals), "linear")
    return dict.fromkeys(names, common) | own if own else common


def _estimation(options: Namespace) -> dict[str, Any]:
    """The keywords of both kinds of `from_time_data`."""
    names = ("dt", "period", "skip", "segment", "threshold", "transient", "average")
    return {name: getattr(options, name) for name in names}


def _from_records(options: Namespace, script: Script) -> FrozenFRF:
    signals = _signals(options, [options.u, options.y], script)
    frf = script.call("frf", lpv, "FrozenFRF.from_time_data", *signals, **_estimation(options))
    return script.call("frf", frf, "select", band=options.band) if options.band else frf


def _from_closed_loop_records(options: Namespace, controller: Any, script: Script) -> CoprimeFactorPair:
    signals = _signals(options, [options.injected, options.u, options.y], script)
    keywords = _estimation(options) | {"controller": controller, "injection": options.injection}
    plant = _under_feedback("from_time_data", signals, keywords, options, script)
    return script.call("plant", plant, "select", band=options.band) if options.band else plant


def _factors(frf: FrozenFRF, options: Namespace, controller: Any, script: Script) -> CoprimeFactorPair:
    """The plant, on the user's word about its stability."""
    if options.measured:
        frf = script.call("frf", lpv, "FrozenFRF.from_loop", frf, controller, options.measured)
    if controller is not None:
        return _under_feedback("from_closed_loop", [frf, controller], {"check": options.check}, options, script)
    if options.integrators:
        keywords = {"integrators": options.integrators, "check": options.check}
        return script.call("plant", lpv, "CoprimeFactorPair.from_integrating", frf, **keywords)
    return script.call("plant", lpv, "CoprimeFactorPair.from_stable", frf, check=options.check)


def _under_feedback(
    constructor: str, arguments: list[Any], keywords: dict[str, Any], options: Namespace, script: Script
) -> Any:
    """The plant from a constructor whose `integrators` are those of the controller, and so have another flag."""
    keywords = keywords | {"integrators": options.controller_integrators}
    try:
        return script.call("plant", lpv, f"CoprimeFactorPair.{constructor}", *arguments, **keywords)
    except DataError as error:
        raise DataError(re.sub(r"^integrators|integrators(?==)", "controller_integrators", str(error))) from None
