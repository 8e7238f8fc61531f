"""Copy the teaching labs into a folder, with three example files to tune.

A file that is already there is never replaced, so running it again only adds what is missing.
"""

import argparse
from pathlib import Path

from lpvctrl.command.console import say
from lpvctrl.common.files import write_if_absent
from lpvctrl.errors import DataError, LPVError
from lpvctrl.examples.stage import stage_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of `lpvctrl labs`."""
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where the notebooks go")
    parser.add_argument("--solutions", action="store_true", help="add the worked solutions, in FOLDER/solutions")


def run(options: argparse.Namespace) -> int:
    """Copy the labs, and return 0."""
    folder = options.folder.expanduser()
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder} is not a folder. Name another.")
    source = notebooks_folder()
    notebooks = sorted(source.glob("*.ipynb"))
    if options.solutions:
        notebooks += sorted(source.glob("solutions/*.ipynb"))

    say(f"The labs, in {folder}:")
    for notebook in notebooks:
        name = notebook.relative_to(source)
        is_ours = write_if_absent(folder / name, notebook.read_bytes())
        say(f"  {name}" if is_ours else f"  {name}: yours differs, and was kept. Move it to get a fresh copy.")
    examples = stage_files(folder)
    say(f"Example files: {', '.join(path.name for path in examples.values())}")
    say('\nRun "jupyter lab" in that folder. It comes with "pip install jupyterlab ipywidgets".')
    return 0


def notebooks_folder() -> Path:
    """Where the labs are: inside an installed package, and beside the package in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "notebooks", package.parent / "notebooks"):
        if (folder / "1_first_design.ipynb").is_file():
            return folder
    raise LPVError(f"The labs are missing from {package}. Install lpvctrl again.")
