"""Shape a loop by hand, on a page in your web browser.

  lpvctrl shape 1=light.csv 4=heavy.csv --dt 0.0005 --effort 2
  lpvctrl shape 1=light.csv 4=heavy.csv --dt 0.0005 --initial axis/controller.json

The page's Save button writes the same files as lpvctrl tune. Ctrl-C closes the page.
"""

import argparse
import webbrowser

from lpvctrl.analysis.words.key_figures import describe_data
from lpvctrl.analysis.words.report import as_paragraphs
from lpvctrl.command import values
from lpvctrl.command.console import say
from lpvctrl.command.controllers import given_controller
from lpvctrl.command.data import read_plant
from lpvctrl.command.data_flags import add_data_arguments
from lpvctrl.command.results import add_result_arguments, handover_of
from lpvctrl.command.script import Script
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.shaping.shaper import Shaper, require_bokeh


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The page, the results and the data."""
    parser.usage = "%(prog)s [P=]FILE ... --dt SECONDS [flags]"
    add = parser.add_argument_group("the page").add_argument
    add("--effort", type=values.positive, metavar="LIMIT", help="the first limit on |KS| (default: none)")
    add("--peak", type=values.positive, default=2, metavar="LIMIT", help="the first limit on |S| (default: 2)")
    add("--confidence", type=values.number, metavar="LEVEL", help="hold the limits within the noise, as in 0.99")
    add(
        "--initial",
        type=lambda word: [(None, values.controller(word))],
        metavar="K",
        help="the controller to start from: KP,KI or KP,KI,KD,FILTER, or a controller.json of elements",
    )
    add("--port", type=values.count, default=0, metavar="N", help="on 127.0.0.1 (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_result_arguments(parser, "lpvctrl-shaped")
    add_data_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Serve the page until Ctrl-C."""
    require_bokeh()
    limits = LoopLimits(options.peak, options.effort)
    plant = read_plant(options)
    say(as_paragraphs([f"Read {describe_data(plant)}."]))
    initial = given_controller(options, "initial", options.dt, Script())
    handover = handover_of(options, plant)
    with Shaper(handover, options.output, initial, limits, options.confidence, options.port) as page:
        say(f"The page is at {page.url}\nPress Ctrl-C here to close it.", flush=True)
        if not options.no_browser:
            webbrowser.open(page.url)
        page.wait()
    return 0
