"""The arguments that name the data. A flag has the name of the library's argument wherever it can."""

import argparse

from lpvctrl.command import values
from lpvctrl.data.identification.controller import INJECTIONS
from lpvctrl.readers.labels import SECONDS

#: The options that only frequency responses take, and those that only time records take.
OF_RESPONSES = ("columns", "run", "entry", "matrix", "analog")
OF_RECORDS = (
    *("injected", "injection", "period", "skip", "transient", "segment", "threshold"),
    *("time", "time_unit", "resample", "header"),
)


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files, and the flags that say what they hold."""
    _add_files(parser)
    _add_plant(parser)
    _add_responses(parser)
    _add_records(parser)


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data").add_argument
    add(
        "files",
        nargs="+",
        type=values.file_at_point,
        metavar="[P=]FILE",
        help="a measurement at the operating point P, such as 0.5, or 0.5,20 for two variables. Leave P out if "
        "there is only one point, or if the file states its points.",
    )
    add("--dt", type=values.number, required=True, metavar="SECONDS", help="the controller's sample time")
    add(
        "--band",
        nargs=2,
        type=values.frequency,
        metavar=("LOW", "HIGH"),
        help="the frequencies to keep, in rad/s or as in 500Hz",
    )
    add(
        "--average",
        action=argparse.BooleanOptionalAction,
        help="whether several files at one point are runs on one plant, or plants that must all be served",
    )
    add(
        "--sheet",
        action="append",
        type=values.at_point(values.name_or_index),
        metavar="[P=]SHEET",
        help="the sheet of a workbook, by name or from 0",
    )
    add(
        "--variable",
        action="append",
        type=values.at_point(str),
        metavar="[P=]NAME",
        help="the struct, matrix or group in a .mat, .npz or .tdms file",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if the numbers leave it open")
    add("--encoding", metavar="NAME", help="the code page of a text file, such as cp1251")


def _add_plant(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the plant, which is taken to be stable unless you say more").add_argument
    add(
        "--integrators",
        type=values.counts,
        metavar="N",
        help="it is stable but for so many integrators: 1 for a position or a level, 2 for a free mass",
    )
    add(
        "--controller",
        action="append",
        type=values.at_point(values.controller),
        metavar="[P=]K",
        help="the controller that ran, and stabilises it: KP, KP,KI or KP,KI,KD,FILTER for KP + KI/s + "
        "KD s/(FILTER s + 1), a controller.json, or a file with its frequency response",
    )
    add(
        "--controller-integrators",
        type=values.counts,
        metavar="N",
        help="the integrators of a controller that is given by its frequency response",
    )
    add(
        "--measured",
        choices=("T", "S", "L", "T_in", "S_in", "L_in"),
        help="the files hold the closed loop, the sensitivity or the loop gain under that controller",
    )
    add(
        "--no-check",
        dest="check",
        action="store_const",
        const=False,
        help="your word on stability stands even if the data looks otherwise",
    )


def _add_responses(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("frequency responses").add_argument
    add(
        "--analog",
        action="store_const",
        const=True,
        help="they were measured or simulated in continuous time, so a zero-order hold is added",
    )
    add(
        "--columns",
        type=values.columns,
        metavar="WORDS",
        help="what the columns hold, as in Hz,dB,deg or Hz,,real,imag or f=Hz,H1=complex",
    )
    add(
        "--run",
        action="append",
        type=values.at_point(values.run),
        metavar="[P=]N",
        help="which of the sweeps in a file, from 0, or all",
    )
    add(
        "--entry",
        nargs=2,
        type=values.name_or_index,
        metavar=("OUTPUT", "INPUT"),
        help="one entry of a file's matrix, from 0",
    )
    add("--all-entries", dest="entry", action="store_const", const="all", help="the whole matrix of a network")
    add(
        "--matrix",
        nargs=2,
        type=values.count,
        metavar=("OUTPUTS", "INPUTS"),
        help="the files at each point are the entries of a matrix, row by row",
    )


def _add_records(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("time records, whose columns go by name or by number from 0").add_argument
    for flag, signal in (
        ("--u", "the plant's input; repeat the flag for several"),
        ("--y", "the plant's output; repeat the flag for several"),
        ("--injected", "the test signal, if the loop was closed"),
    ):
        add(flag, action="append", type=values.name_or_index, metavar="COLUMN", help=signal)
    add("--injection", choices=INJECTIONS, help="where the test signal entered, if the records leave it open")
    add("--period", type=values.count, metavar="SAMPLES", help="the period of a PRBS or a multisine")
    add("--skip", type=values.count, metavar="PERIODS", help="the periods to drop at the start (default: 1)")
    add("--transient", action="store_const", const=True, help="the records are step or pulse tests, from rest")
    add("--segment", type=values.count, metavar="SAMPLES", help="the length of a window, for noise or a sweep")
    add("--threshold", type=values.number, metavar="SHARE", help="drop weaker excitation (default: 0.01)")
    add("--time", type=values.name_or_index, metavar="COLUMN", help="the time, if it has no usual name")
    add("--no-time", dest="time", action="store_const", const=False, help="do not check the time against --dt")
    add("--time-unit", choices=list(SECONDS), help="its unit, if the file gives none and it is not seconds")
    add(
        "--resample",
        action="append",
        metavar="[COLUMN=]METHOD",
        help="interpolate uneven samples, or another rate, to --dt: linear, cubic or hold",
    )
    add("--header", type=values.count, metavar="LINE", help="the line with the names, from 1")
    add("--no-header", dest="header", action="store_const", const=False, help="no line has names")
