"""The program's arguments, the choice of a subcommand, and what happens when one fails."""

import argparse
import re
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn, final

from lpvctrl.command import demo, labs, shape, tune
from lpvctrl.command.console import complain, plain_warnings
from lpvctrl.common.version import VERSION
from lpvctrl.errors import DataError, LPVError
from lpvctrl.text import printable

#: Each subcommand is a module with `add_arguments(parser)` and `run(options)`, which returns the exit status.
#: The first line of its docstring is its line in the help.
SUBCOMMANDS: dict[str, ModuleType] = {"tune": tune, "shape": shape, "labs": labs}

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


@final
class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, which the long list of flags would bury."""
        self.exit(BAD_INPUT, printable(f"{self.prog}: {message}. See {self.prog} --help.\n"))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status."""
    command, options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with plain_warnings():
            return command.run(options)
    except (DataError, OSError) as error:
        complain(error)
        return BAD_INPUT
    except LPVError as error:
        complain(error)
        return FAILED
    except KeyboardInterrupt:
        complain("Interrupted.")
        return INTERRUPTED


def parse(arguments: Sequence[str]) -> tuple[ModuleType, argparse.Namespace]:
    """The module of the subcommand that the arguments name, or else of the demo, and its options."""
    program = _Parser(
        prog="lpvctrl",
        description="Gain-scheduled controllers from measured responses. Without a command, this runs a demo.",
    )
    program.add_argument("--version", action="version", version=f"lpvctrl {VERSION}")
    demo.add_arguments(program)
    choices = program.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, module in SUBCOMMANDS.items():
        description = module.__doc__ or name
        parser = choices.add_parser(
            name,
            help=description.splitlines()[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(parser)
        if arguments and arguments[0] == name:
            return module, parser.parse_intermixed_args([_as_value(word) for word in arguments[1:]])
    options = program.parse_args(arguments)
    if options.command is not None:
        program.error(f"put {options.command} first, and the flags after it")
    return demo, options


def _as_value(word: str) -> str:
    """A leading space keeps argparse from taking a word such as ``-1=cold.csv`` or ``-1e3`` for a flag."""
    return f" {word}" if re.match(r"-\.?\d", word) else word
