"""What the report on a PID with filters adds: its parameters, and what the free form would gain."""

import math

from lpvctrl.analysis.report import Block
from lpvctrl.analysis.tables import number
from lpvctrl.common.checks import format_point
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.elements.parameters import UNITS
from lpvctrl.controller.elements.tables import table_points
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD
from lpvctrl.tuning.shortlist import FreeFormShortlist
from lpvctrl.tuning.task import Task


def parameter_table(controller: LPVController) -> list[Block]:
    """Each parameter at the points of its table. A frequency has a second row, in Hz."""
    points = table_points(controller.param.scheduling, None, controller.p_range)
    assert points is not None
    introduction = "The parameters, to be interpolated linearly between the columns:"
    headings = [format_point(point) for point in points]
    if not controller.is_scheduled:
        introduction = "The parameters, which are the same at every p:"
        headings = ["value"]
    rows = [["parameter", "unit", *headings]]
    parameters = controller.param.require_network("A table of parameters").parameters
    for parameter, values in zip(parameters, controller.values_at(points[: len(headings)]).T, strict=True):
        rows.append([parameter.name, UNITS[parameter.quantity], *map(number, values)])
        if parameter.quantity == "frequency":
            rows.append(["", "Hz", *map(number, values / (2 * math.pi))])
    return [introduction, rows]


def gain_of_free_form(result: SynthesisResult, task: Task) -> float:
    """About how many times lower the γ of `result` would be in the free form, by a survey of the same task."""
    shortlist = FreeFormShortlist(task)
    shortlist.survey(lambda progress: None)
    ratio = result.gamma_overall / shortlist.level if shortlist.level else math.inf
    return 1.0 if math.isnan(ratio) else max(ratio, 1.0)


def free_form_verdict(gain: float) -> str:
    """The sentence on that `gain`."""
    if gain < AS_GOOD:
        return f"The free form would gain next to nothing: a survey of it lowers γ by under {AS_GOOD - 1:.0%}."
    return f'By a survey, the free form (structure="free") would lower γ by about {1 - 1 / gain:.0%}.'
