"""Writing the report."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np

from lpvctrl.analysis.words.report import Code
from lpvctrl.common.files import write_atomically
from lpvctrl.errors import DataError
from lpvctrl.plot.colors import Names
from lpvctrl.report import sections
from lpvctrl.report.comparison import Comparison, compare
from lpvctrl.report.markup import OPENING, SectionPart, page, reworded
from lpvctrl.report.pictures import Pictures
from lpvctrl.report.subject import Subject
from lpvctrl.synthesis.progress import Progress


def export_report(
    source: Any,
    path: str | os.PathLike[str],
    *,
    title: str = "Controller report",
    fixed: Any = True,
    p_name: Names = None,
    unit: str = "rad/s",
    code: str | None = None,
    wording: Callable[[str], str] = str,
    progress: bool | Callable[[Progress], object] | None = None,
) -> Path:
    """Write one HTML file that needs no network and no scripts, to hand to a colleague.

    It holds the verdict and the margins, the parameters over p, the data, the open loop, S, the Nyquist diagram,
    steps in reference and load, fixed against scheduled, and the assumptions. The steps need no model.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Analysis
    path : path
        An earlier report there is replaced; any other file is left alone.
    title : str
    fixed : bool, or a result like `source`
        What to put beside a scheduled controller. True designs the same structure without scheduling, which takes
        one or two more designs; for an `Analysis` it holds the controller at the middle of the points. False
        leaves the comparison out.
    p_name, unit
        As in `lpvctrl.plot`.
    code : str, optional
        Text to show as the way to repeat the design. By default it is the ``code`` of a `Tuning` or `FastestLoop`.
    wording : callable, optional
        Rewrites each paragraph, for a program whose users know its own options and not Python's arguments.
    progress : bool or callable, optional
        As for `Synthesizer`, while the fixed controller is designed.

    Returns
    -------
    Path
        The file.
    """
    subject = Subject.of(source, "source")
    target = Path(path).expanduser()
    _require_free(target)
    pictures = Pictures(subject, p_name, unit)
    if isinstance(fixed, bool):
        comparison = compare(subject, progress) if fixed else None
    else:
        comparison = _with_given(subject, Subject.of(fixed, "fixed, unless it is True or False,"))
    if code is None and subject.choice is not None:
        code = subject.choice.code
    # The user's own style may be dark, or need LaTeX.
    with matplotlib.style.context("default"):
        contents: dict[str, list[SectionPart]] = {
            "Summary": sections.summary(subject, p_name),
            "The controller": sections.controller(subject, pictures),
            "The data": sections.data(subject, pictures),
            "The loop": sections.loop(subject, pictures),
            "Steps": sections.steps(subject, pictures),
            "Fixed against scheduled": sections.fixed_against_scheduled(comparison, pictures),
            "The verdict and its assumptions": sections.verdict(subject),
            "To repeat the design": [Code(str(code))] if code else [],
        }
        contents = {heading: [reworded(part, wording) for part in parts] for heading, parts in contents.items()}
        banner = sections.banner(subject)
        text = page(str(title), replace(banner, sentence=wording(banner.sentence)), contents)
    write_atomically(target, text.encode("utf-8", "backslashreplace"))
    return target


def _require_free(target: Path) -> None:
    """Refuse a path that cannot take the report, before any time goes into it."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: the folder {target.parent} does not exist. Create it.")
    if target.exists() and not (target.is_file() and target.read_bytes().startswith(OPENING.encode())):
        raise DataError(f"{target} exists and is not a report of lpvctrl. Move it, or choose another path.")


def _with_given(subject: Subject, fixed: Subject) -> Comparison:
    own = subject.analysis
    other = fixed.analysis
    if not np.array_equal(own.points, other.points) or (own.loop.shape, own.dt) != (other.loop.shape, other.dt):
        raise DataError(
            "fixed is a result for other operating points or another plant than source. Pass "
            "analyze(plant, controller) on the plant of source."
        )
    return Comparison("The fixed controller was supplied for this comparison.", fixed, subject)
