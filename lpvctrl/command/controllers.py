"""A controller that is given on the command line: by its gains, as a saved file, or by its response."""

import os
from argparse import Namespace
from typing import Any

import numpy as np

import lpvctrl as lpv
from lpvctrl.command.script import Script
from lpvctrl.command.values import Point, by_point
from lpvctrl.errors import DataError


def given_controller(options: Namespace, option: str, dt: float, script: Script) -> Any:
    """The controller of the flag with this name: None, one for all operating points, or a function of p."""
    given = by_point(getattr(options, option), f"--{option}")
    name = "running" if option == "controller" else option
    if not isinstance(given, dict):
        return None if given is None else _controller(given, name, dt, options, script)
    if set(given) != {point for point, _ in options.files}:
        raise DataError(f"Give --{option} once for all operating points, or once for each P that a P=FILE has.")
    table = {}
    for number, (point, value) in enumerate(given.items(), start=1):
        each = _controller(value, f"{name}_{number}", dt, options, script)
        if isinstance(each, lpv.LPVController):
            each = script.call(f"{name}_{number}", each, "frozen", point)
        table[point if isinstance(point, tuple) else (point,)] = each
    return script.name(
        lambda p: table[tuple(np.ravel(p))], f"lambda p: {script.code_of(table)}[tuple(np.ravel(p))]"
    )


def _controller(given: Point | str, name: str, dt: float, options: Namespace, script: Script) -> Any:
    if isinstance(given, tuple):
        element = script.call("element", lpv, "PI" if len(given) == 2 else "PID", *given)
        fixed = script.name(lpv.ConstantScheduling(), "lpv.ConstantScheduling()")
        param = script.call("param", lpv, "LPVControllerParam.series", [element], fixed, dt=dt)
        return script.call(name, param, "controller")
    if not isinstance(given, str):
        return given
    if given.lower().endswith(".json"):
        return script.call(name, lpv, "LPVController.load", os.path.expanduser(given))
    hints = {"decimal": options.decimal, "encoding": options.encoding, "band": options.band}
    return script.call(name, lpv, "FrozenFRF.from_files", {0: given}, dt=dt, **hints)
