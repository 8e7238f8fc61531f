"""The kinds of controller among which `structure=` chooses."""

from lpvctrl.errors import DataError
from lpvctrl.tuning.candidates import Shortlist
from lpvctrl.tuning.pid.shortlist import PidShortlist
from lpvctrl.tuning.shortlist import FreeFormShortlist
from lpvctrl.tuning.task import Task


def shortlist_of(structure: str, task: Task) -> Shortlist:
    """The shortlist for the argument `structure`."""
    if not isinstance(structure, str) or structure not in ("free", "pid"):
        raise DataError(
            f'structure must be "free" or "pid"; got {structure!r}. To choose the elements yourself, pass '
            "LPVControllerParam.series to FourBlockProblem."
        )
    return PidShortlist(task) if structure == "pid" else FreeFormShortlist(task)
