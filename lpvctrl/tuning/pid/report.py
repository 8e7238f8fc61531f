"""What the report on a PID with filters adds: its parameters, and what the free form would gain."""

import math

import numpy as np

from lpvctrl.analysis.words.report import Block
from lpvctrl.analysis.words.tables import number
from lpvctrl.common.checks import Real, format_point
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.elements.parameters import UNITS
from lpvctrl.controller.elements.tables import table_points
from lpvctrl.controller.pid import named_parameters
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD
from lpvctrl.tuning.shortlist import FreeFormShortlist
from lpvctrl.tuning.task import Task

_ONLY_FROZEN = (
    "This table gives the controller only while p is constant. What is said of a moving p holds for the C code, "
    "which keeps other states than a drive with these parameters does. In it a change of p can scale u even at "
    "rest. So if a part of u must not follow p, such as a valve's neutral position, add it outside the controller."
)


def parameter_table(controller: LPVController, points: Real | None = None) -> list[Block]:
    """Each parameter at the `points`, or at those of its table. A frequency has a second row, in Hz."""
    introduction = "The parameters at the measured points:"
    if points is None:
        introduction = "The parameters, to be interpolated linearly between the columns:"
        points = table_points(controller.param.scheduling, None, controller.p_range)
    assert points is not None
    headings = [format_point(point) for point in points]
    if not controller.is_scheduled:
        introduction = "The parameters, which are the same at every p:"
        headings = ["value"]
    network = controller.param.network
    units = {} if network is None else {each.name: UNITS[each.quantity] for each in network.parameters}
    rows = [["parameter", "unit", *headings]]
    parameters = parameters_at(controller, points[: len(headings)])
    for name, values in parameters.items():
        rows.append([name, units.get(name, ""), *map(number, values)])
        if units.get(name) == "rad/s":
            rows.append(["", "Hz", *map(number, values / (2 * math.pi))])
    depths = {name: values.max() for name, values in parameters.items() if name.endswith(".depth")}
    notes = [_peak(name, depth) for name, depth in depths.items() if depth > 1]
    if controller.states is not None:
        notes.append(_ONLY_FROZEN)
    return [introduction, rows, *notes]


def _peak(name: str, depth: float) -> str:
    return (
        f"Where {name} is above 1 the filter is a peak, not a notch: it raises the gain by up to "
        f"{20 * math.log10(depth):.3g} dB. Some drives take that only as a biquad, with both frequencies at the "
        "notch's, zeros of damping depth·width and poles of damping width."
    )


def parameters_at(controller: LPVController, points: Real) -> dict[str, Real]:
    """Each parameter's values at the `points`."""
    rows = [named_parameters(controller.param, values) for values in controller.values_at(points)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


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
