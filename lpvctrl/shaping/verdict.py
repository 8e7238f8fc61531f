"""The certificate of a trial, in the words of the page."""

import math
from dataclasses import dataclass
from typing import final

from lpvctrl.common.checks import name_points
from lpvctrl.errors import LPVError
from lpvctrl.shaping.bench import Trial


@final
@dataclass(frozen=True)
class PageVerdict:
    """Whether a trial is `certified`, which is None while that is not known, with a `headline` and `details`."""

    certified: bool | None
    headline: str
    details: tuple[str, ...] = ()


PENDING = PageVerdict(None, "Checking…")


def verdict(trial: Trial) -> PageVerdict:
    """What the certificate says of this trial."""
    try:
        result = trial.result
    except LPVError as error:
        return PageVerdict(False, "NOT certified: the loop cannot be judged", (str(error),))
    points = result.analysis.points
    unstable = [each == "unstable" for each in result.analysis.verdicts]
    if any(unstable):
        return PageVerdict(False, f"NOT certified: unstable at {name_points(points[unstable])}", result.findings)
    # The last sentence of a remark is a remedy in Python, which the page cannot follow.
    remarks = [remark.rpartition(". ")[0] + "." for remark in result.remarks]
    if math.isinf(result.gamma_bound):
        return PageVerdict(False, "NOT certified: stability is not shown", result.findings)
    if not result.certified:
        return PageVerdict(
            False, f"NOT certified: stable, but not shown to keep {trial.limits}", (*result.findings, *remarks)
        )
    where = "" if len(points) == 1 else ", at and between the operating points"
    scope = "It holds for a frozen or slowly moving p, under the assumptions below."
    return PageVerdict(True, f"Certified: stable with {trial.limits}{where}", (scope, *remarks))
