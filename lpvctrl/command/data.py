"""The arguments that name the data, and the plant that they describe. `tune` and `shape` share them."""

import argparse
from typing import Any

import lpvctrl as lpv
from lpvctrl.command import values
from lpvctrl.command.script import Script
from lpvctrl.data.factors import CoprimeFactorPair


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files, and the flags that say what they hold."""
    parser.add_argument(
        "files",
        nargs="+",
        type=values.file_at_point,
        metavar="[P=]FILE",
        help="a measurement at the operating point P",
    )
    parser.add_argument(
        "--dt", type=values.number, required=True, metavar="SECONDS", help="the controller's sample time"
    )


def read_plant(options: argparse.Namespace, script: Script | None = None) -> CoprimeFactorPair:
    """The plant that the data arguments describe. The `script` gets the calls that make it."""
    script = script or Script()
    files: dict[Any, list[str]] = {}
    for point, path in options.files:
        files.setdefault(point or 0, []).append(path)
    frf = script.call("frf", lpv, "FrozenFRF.from_files", files, dt=options.dt)
    return script.call("plant", lpv, "CoprimeFactorPair.from_stable", frf)
