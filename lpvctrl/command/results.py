"""The flags that say where the results go and what they are like. `tune` and `shape` share them."""

import argparse
from pathlib import Path

from lpvctrl.command import values
from lpvctrl.command.remedies import in_flags
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError
from lpvctrl.report.handover import Handover


def add_result_arguments(parser: argparse.ArgumentParser, folder: str) -> argparse._ArgumentGroup:
    """Add the flags, with this default `folder`, and return their group."""
    group = parser.add_argument_group("the results")
    add = group.add_argument
    add("--output", type=Path, default=folder, metavar="FOLDER", help="default: ./%(default)s")
    add("--name", default="controller", help="of the C files, and the prefix of their symbols")
    add(
        "--limits",
        action="append",
        nargs=2,
        type=values.number,
        metavar=("LOW", "HIGH"),
        help="of the actuator, for the C code's anti-windup; once for all actuators, or once for each",
    )
    add("--precision", choices=("double", "single"), default="double", help="of the C code (default: double)")
    add("--title", type=values.text, default="Controller report", metavar="TEXT", help="of the report")
    add("--p-name", action="append", type=values.text, metavar="TEXT", help="what each variable of p is called")
    add("--unit", choices=("rad/s", "Hz"), default="rad/s", help="of the frequency axes (default: rad/s)")
    return group


def handover_of(options: argparse.Namespace, plant: CoprimeFactorPair) -> Handover:
    """What the flags ask for. It refuses now what would otherwise fail only after the design."""
    variables = plant.points.shape[1]
    if options.p_name and len(options.p_name) != variables:
        raise DataError(f"Give --p-name once for each of the {variables} variable(s) of the operating point.")
    limits = options.limits or []
    if len(limits) not in (0, 1, plant.ninputs) or any(low >= high for low, high in limits):
        raise DataError(
            f"--limits needs LOW below HIGH, once for all or once for each of the {plant.ninputs} actuator(s)."
        )
    return Handover(
        plant,
        name=options.name,
        limits=limits[0] if len(limits) == 1 else options.limits,
        precision=options.precision,
        title=options.title,
        p_name=options.p_name,
        unit=options.unit,
        wording=in_flags,
    )
