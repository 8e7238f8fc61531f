"""The page's blocks of text, as HTML. Whatever comes from the user or the library is escaped here."""

from html import escape
from typing import Any, final

from bokeh.models import Div, Pane, Styles
from bokeh.models.dom import HTML

from lpvctrl.analysis.words.assumptions import assumptions
from lpvctrl.analysis.words.tables import as_html
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.shaping.bench import Bench, Trial
from lpvctrl.shaping.page.style import TEXT
from lpvctrl.shaping.session import PageState
from lpvctrl.shaping.verdict import PageVerdict
from lpvctrl.tuning.pid.report import parameter_table

_COLUMNS = ("loop", "crossover", "bandwidth", "gain margin", "phase margin", "peak of S", "peak of KS")


@final
class Changing:
    """A place for HTML that changes. A change of a `Div` would lay out all plots anew, which takes too long."""

    def __init__(self, name: str, **styles: Any) -> None:
        self._content = HTML(html="")
        self.layout = Pane(name=name, elements=[self._content], stylesheets=[TEXT], styles=Styles(**styles))

    def show(self, html: str) -> None:
        """Replace the content."""
        self._content.html = html


def block(text: str, **options: Any) -> Div:
    """A place for HTML that stays as it is. Dollar signs in it stay text."""
    return Div(text=text, disable_math=True, stylesheets=[TEXT], **options)


def heading(text: str) -> str:
    """Bold print."""
    return f"<b>{escape(text)}</b>"


def labelled(name: str, unit: str) -> str:
    """The name of a quantity, with its unit in small print."""
    return f"{escape(name)} {hint(unit)}"


def hint(text: str) -> str:
    """Small print."""
    return f'<span class="hint">{escape(text)}</span>'


def banner(verdict: PageVerdict) -> str:
    """The verdict, in a box of a fixed size, so that the plots below it stay where they are."""
    tone = {True: "good", False: "bad", None: "pending"}[verdict.certified]
    details = escape(" ".join(verdict.details))
    return f'<div class="verdict {tone}" role="status"><strong>{escape(verdict.headline)}</strong>{details}</div>'


def note(state: PageState) -> str:
    """How the last action went."""
    return f'<span class="{"failed" if state.has_failed else ""}">{escape(state.note)}</span>'


def figures(trial: Trial, axis: FrequencyAxis, p_name: str, colors: list[str]) -> str:
    """The margins and peaks at each operating point. The table is the legend of the plots too."""
    analysis = trial.analysis
    names, *rows = analysis.key_figures.table()
    own = {"crossover": analysis.margins.crossover, "bandwidth": analysis.bandwidth}
    body = ""
    for index, (row, color) in enumerate(zip(rows, colors, strict=True)):
        cells = dict(zip(names, row, strict=True))
        cells |= {name: axis.name(omega[index]) for name, omega in own.items() if omega[index] > 0}
        for name, peaks in analysis.peaks.items():
            cells[f"peak of {name}"] = f"{peaks[index]:.3g}" if analysis.stable[index] else "–"
        swatch = f'<span class="swatch" style="background: {color}"></span>'
        body += f"<tr{'' if analysis.stable[index] else ' class=failed'}><td>{swatch}{escape(cells['p'])}</td>"
        body += "".join(f"<td>{escape(cells[name])}</td>" for name in _COLUMNS) + "</tr>"
    head = "".join(f"<th>{escape(name)}</th>" for name in (p_name, *_COLUMNS))
    return f"<table><tr>{head}</tr>{body}</table>"


def parameters(trial: Trial) -> str:
    """The table of parameters, as `lpvctrl tune` prints it."""
    return "".join(as_html(each) for each in parameter_table(trial.draft.controller) if isinstance(each, list))


def assumed(bench: Bench) -> str:
    """What every certificate on this data takes for granted, folded away."""
    items = "".join(f"<li>{escape(each)}</li>" for each in assumptions(bench.envelope))
    return f"<details><summary>What the certificate assumes</summary><ul>{items}</ul></details>"
