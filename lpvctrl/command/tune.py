"""Tune the fastest PID with filters on measured files, and write it out for a drive.

  lpvctrl tune 1=light.csv 4=heavy.csv --dt 0.0005 --effort 2 --output axis
  lpvctrl tune step.csv --u valve --y level --transient --dt 1 --effort 5

It writes report.html, controller.json, parameters.csv and the C files. The exit status
is 0 if the controller is certified, 1 if it is not or there is none, and 2 for bad input.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import lpvctrl as lpv
from lpvctrl.analysis.words.key_figures import describe_data
from lpvctrl.analysis.words.report import Block, as_paragraphs
from lpvctrl.command import values
from lpvctrl.command.console import say, showing_progress
from lpvctrl.command.controllers import given_controller
from lpvctrl.command.data import read_plant
from lpvctrl.command.data_flags import add_data_arguments
from lpvctrl.command.remedies import in_flags
from lpvctrl.command.results import add_result_arguments, handover_of
from lpvctrl.command.script import Script
from lpvctrl.errors import DataError
from lpvctrl.plot.matrices import plant_of
from lpvctrl.report.folder import ResultFolder
from lpvctrl.report.handover import Handover
from lpvctrl.report.markup import reworded

#: A PID with two filters of second order. Each further filter about doubles the time that the design takes.
_USUAL_ORDER = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The specification, the results and the data."""
    parser.usage = "%(prog)s [P=]FILE ... --dt SECONDS --effort LIMIT [flags]"
    add = parser.add_argument_group("the specification").add_argument
    add(
        "--effort",
        action="append",
        type=values.at_point(values.positive),
        metavar="[P=]LIMIT",
        help="the limit on |KS|: the most input that one unit of reference or of sensor noise may cause. Limits "
        "at several P are interpolated.",
    )
    add(
        "--peak",
        type=values.positive,
        metavar="LIMIT",
        help="the limit on |S|, which sets the margins (default: 2)",
    )
    add(
        "--max-order",
        type=values.count,
        default=_USUAL_ORDER,
        metavar="N",
        help="the most states besides the integrator (default: %(default)s, a PID with two notches)",
    )
    add("--cancel", action="store_const", const=True, help="may cancel slow and lightly damped poles of the plant")
    add("--confidence", type=values.number, metavar="LEVEL", help="hold the limits within the noise, as in 0.99")
    add(
        "--rate",
        type=values.numbers,
        metavar="RATE",
        help="design for a P that moves this fast, in its units a second, on a model fitted to the data",
    )
    add(
        "--p-acts",
        choices=("input", "output"),
        help="for --rate: whether a change in P acts on the plant's input or on its output",
    )
    add(
        "--initial",
        action="append",
        type=values.at_point(values.controller),
        metavar="[P=]K",
        help="a stabilising controller to start from, written as for --controller",
    )

    add = add_result_arguments(parser, "lpvctrl-tuned").add_argument
    add("--no-comparison", action="store_true", help="save the time to design a fixed controller for the report")
    add_data_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Check all input, design, and write the files. Return 0 for a certified controller that bears any --rate."""
    if options.p_acts and options.rate is None:
        raise DataError("--p-acts matters only while P moves. Give its speed with --rate, or leave the flag out.")
    names = Handover.file_names(options.name, options.dt)
    folder = ResultFolder(options.output.expanduser(), names)
    _require_unread(options, [folder.path / name for name in names])
    script = Script()
    plant = read_plant(options, script)
    handover = handover_of(options, plant)
    effort = _effort(options, plant, script)
    say(as_paragraphs([_what_was_read(options, plant)]), file=sys.stderr)

    with warnings.catch_warnings():
        # The printed result says so itself.
        warnings.filterwarnings("ignore", ".*NOT certified|This controller FAILS", lpv.LPVWarning)
        fastest = _design(options, plant, effort, script)
        say(as_paragraphs(_result(fastest)), end="\n\n", flush=True)
        compares = fastest.controller.is_scheduled and not options.no_comparison
        say(f"Writing the report{', with a fixed controller to compare' if compares else ''}.", file=sys.stderr)
        with folder.writing() as scratch, showing_progress() as progress:
            handover.write(fastest, scratch, fixed=not options.no_comparison, code=str(script), progress=progress)

    say(f"Wrote {', '.join(names)} in {folder.path}", end="\n\n")
    notes = []
    if not fastest.result.certified:
        notes.append("The controller is NOT CERTIFIED: settle the findings before it goes on a machine.")
    higher = options.max_order + 2
    if fastest.result.certified and fastest.could_grow_with(higher):
        notes.append(f"One more filter might make the loop faster: --max-order {higher} allows it.")
    if not options.dt:
        notes.append("A controller in continuous time has no C code: for that, pass --analog and a sample time.")
    elif not options.limits:
        notes.append("The C code has no limits on the actuator, and so no anti-windup: --limits gives it both.")
    if folder.leftovers():
        notes.append(f"Left from an earlier design: {', '.join(folder.leftovers())}.")
    say(as_paragraphs([*notes, "This Python repeats the design:"]), script, sep="\n\n")
    return 0 if fastest.result.certified and not fastest.result.fails_in_motion else 1


def _require_unread(options: argparse.Namespace, results: list[Path]) -> None:
    """Refuse to replace a file that this design reads, such as the controller of an earlier run."""
    given = [*options.files, *(options.controller or ()), *(options.initial or ())]
    inputs = {os.path.realpath(os.path.expanduser(value)) for _, value in given if isinstance(value, str)}
    for result in results:
        if os.path.realpath(result) in inputs:
            raise DataError(f"{result} is an input, and would be replaced. Name another folder with --output.")


def _what_was_read(options: argparse.Namespace, plant: lpv.CoprimeFactorPair) -> str:
    text = f"Read {describe_data(plant)}."
    if len(plant.points) > 1 and not np.ptp(plant.points, axis=0).any():
        text += " One fixed controller must serve them all; to schedule it, give each its own point as P=FILE."
    if options.dt and not options.u and not options.analog:
        text += " The data is taken to include the sampled loop's hold and delay; if it does not, pass --analog."
    return text


def _effort(options: argparse.Namespace, plant: lpv.CoprimeFactorPair, script: Script) -> Any:
    """The limit on |KS|, as a number or a function of p."""
    effort = values.by_point(options.effort, "--effort")
    if effort is None:
        raise DataError(
            "--effort is missing. It is the most input that one unit of reference or of sensor noise may cause: "
            "about the actuator's range over the largest step, or the ripple it may have over the sensor's noise."
            + _effort_to_try(options, plant)
        )
    if not isinstance(effort, dict):
        return effort
    if plant.points.shape[1] > 1 or any(isinstance(point, tuple) for point in effort):
        raise DataError("--effort P=LIMIT is for one variable. With several, give one limit for all points.")
    points = sorted(effort)
    limits = [effort[point] for point in points]
    return script.name(lambda p: np.interp(p, points, limits), f"lambda p: np.interp(p, {points}, {limits})")


def _effort_to_try(options: argparse.Namespace, plant: lpv.CoprimeFactorPair) -> str:
    """A first value for a stable plant, which needs the inverse of its static gain just to follow."""
    if options.integrators or options.controller or options.injected:
        return ""
    lowest = plant_of(plant, "bode").matrices[..., 0]
    gain = np.linalg.svd(lowest, compute_uv=False).min()
    return f" This plant needs more than {1 / gain:.3g}, so try {float(f'{5 / gain:.2g}'):g}." if gain else ""


def _design(
    options: argparse.Namespace, plant: lpv.CoprimeFactorPair, effort: Any, script: Script
) -> lpv.FastestLoop:
    initial = given_controller(options, "initial", options.dt, script)
    wishes = {name: getattr(options, name) for name in ("peak", "max_order", "cancel", "confidence", "rate")}
    if options.p_acts:
        wishes["model"] = script.call("model", plant, "fit", p_acts=options.p_acts)
    with showing_progress() as progress:
        script.name(progress, "True")
        fastest = script.call(
            "fastest",
            lpv,
            "maximize_bandwidth",
            plant,
            effort=effort,
            **wishes,
            initial=initial,
            structure="pid",
            progress=progress,
        )
    script.add("controller = fastest.controller")
    return fastest


def _result(fastest: lpv.FastestLoop) -> list[Block]:
    """The verdict, the margins and the parameters, with remedies in terms of flags."""
    blocks = [fastest.headline, *fastest.first_blocks(), fastest.obstacle()]
    if fastest.result.next_measurement is not None:
        blocks.append(str(fastest.result.next_measurement))
    return [reworded(block, in_flags) for block in blocks]
