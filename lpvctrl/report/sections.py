"""What the report says, section by section."""

import numpy as np

from lpvctrl.analysis.words.assumptions import assumptions
from lpvctrl.analysis.words.key_figures import describe_data
from lpvctrl.analysis.words.report import Bullets
from lpvctrl.analysis.words.tables import Table, number
from lpvctrl.controller.controller import LPVController
from lpvctrl.plot.colors import Names, variable_names
from lpvctrl.plot.parameter_curves import moving_parameters
from lpvctrl.report.comparison import Comparison
from lpvctrl.report.markup import Banner, Picture, SectionPart, Tiles
from lpvctrl.report.pictures import Pictures
from lpvctrl.report.subject import Subject
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.tuning.bandwidth import FastestLoop
from lpvctrl.tuning.pid.report import parameter_table


def banner(subject: Subject) -> Banner:
    """The verdict. Only a certified design that meets its specification is green."""
    misses = subject.judged.standing.met is False
    headline = subject.headline
    if subject.design is not None and not subject.design.certified:
        words, _, doubt = headline.partition(": ")
        return Banner("alarm", words, f"Settle the findings before this goes on a machine: {doubt}")
    if not subject.analysis.stable.all():
        return Banner("alarm", "NOT SHOWN STABLE", headline)
    if subject.design is None:
        sentence = f"{headline} An analysis says nothing of the plants between the points."
        return Banner(
            "short" if misses or subject.analysis.findings else "plain",
            "Analysed, without a certificate",
            sentence,
        )
    if subject.design.fails_in_motion:
        return Banner("alarm", "FAILS WHILE p MOVES", headline)
    if misses:
        return Banner("short", "Stable, but short of its specification", headline)
    return Banner("good", "Certified", headline)


def summary(subject: Subject, p_name: Names) -> list[SectionPart]:
    """The findings, the figures of the loop and the remarks."""
    figures = subject.analysis.key_figures
    parts: list[SectionPart] = [Bullets("Findings", subject.judged.findings)]
    if subject.design is not None:
        parts += subject.design.motion_blocks()
    if figures.worst():
        parts += [f"{figures.scope}, with the noise averaged out:", Tiles(figures.worst())]
    header, *rows = figures.table()
    variables = ", ".join(variable_names(p_name, figures.points.shape[1]))
    parts += [[[variables, *header[1:]], *rows], *figures.of_cascade, Bullets("Remarks", subject.analysis.remarks)]
    if isinstance(subject.choice, FastestLoop):
        parts.append(subject.choice.obstacle())
    if subject.design is not None and subject.design.next_measurement is not None:
        parts.append(str(subject.design.next_measurement))
    return parts


def controller(subject: Subject, pictures: Pictures) -> list[SectionPart]:
    """The controller's parameters, if it has any, and its response."""
    law = subject.controller
    points = np.unique(subject.analysis.points, axis=0)
    parts: list[SectionPart] = ["The feedback is u = K (r − y)."]
    if subject.choice is not None:
        parts = [f"The feedback is u = K (r − y), with the structure {subject.choice.structure}."]
    if law is not None and (law.param.network is not None or law.param.derivative_filter is not None):
        parts += parameter_table(law, None if subject.choice else points)
        parts.append(Bullets("The elements, which are in series", _formulas(law)))
        if moving_parameters(law, points):
            caption = "The parameters that follow the operating point. Dots mark the measured points."
            parts.append(Picture(pictures.parameters(law), caption))
    return [*parts, Picture(pictures.controller(), "The controller's response at the operating points.")]


def _formulas(law: LPVController) -> list[str]:
    """The response of each kind of element in the controller, which is the first line of its documentation."""
    network = law.param.network
    kinds = dict.fromkeys(type(stage.element) for stage in network.stages) if network else {}
    documented = {kind.__name__: (kind.__doc__ or "").strip() for kind in kinds}
    return [f"{name}: {text.splitlines()[0]}" for name, text in documented.items() if text]


def data(subject: Subject, pictures: Pictures) -> list[SectionPart]:
    """What was measured."""
    return [
        f"{describe_data(subject.analysis.envelope.plant)}.",
        Picture(pictures.data(), "The plant as measured."),
    ]


def loop(subject: Subject, pictures: Pictures) -> list[SectionPart]:
    """The open loop, the sensitivity and the Nyquist diagram."""
    notes = ""
    if subject.analysis.loop.shape != (1, 1):
        notes += " Each loop is broken in turn, with the others closed."
    if not subject.analysis.stable.all():
        notes += " Dotted loops are not shown to be stable."
    return [
        Picture(pictures.open_loop(), f"The open loop with the noise averaged out, and its least margins.{notes}"),
        Picture(
            pictures.sensitivity(),
            "S is the share of a disturbance that remains, and KS the effort for one unit of reference or noise. "
            "Where the measured lines scatter, they show in pale.",
        ),
        Picture(pictures.nyquist(), f"The Nyquist diagram of the measured lines.{notes}"),
    ]


def steps(subject: Subject, pictures: Pictures) -> list[SectionPart]:
    """The responses to steps."""
    stable = subject.analysis.stable
    if not stable.any():
        return ["No loop is shown to be stable, so there is no step response to draw."]
    note = (
        "These follow from the frequency responses, with p frozen and no limit on the actuator. Their fastest and "
        "slowest parts rest on the trend of the data beyond its band."
    )
    if not stable.all():
        note += " Loops that are not shown to be stable are left out."
    return [
        note,
        Picture(pictures.steps("T"), "The output after a step in the reference."),
        Picture(pictures.steps("KS"), "The controller's output after that step."),
        Picture(pictures.steps("SG"), "The output after a step in load, which is added to the plant's input."),
    ]


def fixed_against_scheduled(comparison: Comparison | None, pictures: Pictures) -> list[SectionPart]:
    """What scheduling gains."""
    if comparison is None:
        return []
    if comparison.fixed is None or comparison.scheduled is None:
        return [comparison.note]
    subjects = {"Fixed": comparison.fixed, "Scheduled": comparison.scheduled}
    picture = Picture(pictures.side_by_side(subjects), "Both controllers with p held, on the same scales.")
    return [comparison.note, _side_by_side(subjects), picture]


def _side_by_side(subjects: dict[str, Subject]) -> Table:
    fixed, scheduled = subjects.values()
    share_a_gamma = bool(fixed.analysis.channels) and _minimised(fixed) == _minimised(scheduled)
    are_designs = fixed.design is not None and scheduled.design is not None
    columns = []
    for subject in subjects.values():
        column = {"verdict": _verdict_word(subject), **subject.analysis.key_figures.worst()}
        if share_a_gamma:
            gamma = subject.design.gamma_overall if subject.design and are_designs else subject.judged.gamma
            column["γ, where lower is better"] = number(gamma)
        columns.append(column)
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, "–") for column in columns)] for name in names]
    return [["at the worst point", *subjects], *rows]


def _minimised(subject: Subject) -> list[PerformanceChannel]:
    """The channels that make up γ, which are those without a bound."""
    return [channel for channel in subject.analysis.channels.values() if not channel.bound]


def _verdict_word(subject: Subject) -> str:
    if subject.design is None:
        return "stable" if subject.analysis.stable.all() else "NOT SHOWN STABLE"
    if not subject.design.certified:
        return "NOT CERTIFIED"
    return "FAILS WHILE p MOVES" if subject.design.fails_in_motion else "certified"


def verdict(subject: Subject) -> list[SectionPart]:
    """What is claimed, and all that it rests on."""
    parts: list[SectionPart] = [subject.headline]
    if isinstance(subject.choice, FastestLoop):
        parts.append(subject.choice.legend())
    parts += subject.analysis.channel_blocks()
    design = subject.design
    if design is None:
        return [*parts, Bullets("This assumes", assumptions(subject.analysis.envelope, between=False))]
    parts += [design.summary(), Bullets("This assumes", design.assumptions)]
    if design.gamma_moving is not None:
        parts.append(Bullets("What is said of a moving p assumes", design.gamma_moving.assumptions))
    return parts
