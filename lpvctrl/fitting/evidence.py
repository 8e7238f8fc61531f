"""What the user gives a fit about where p acts: a statement, a record, or nothing."""

from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Real, format_point, instance, same_timebase
from lpvctrl.errors import DataError, warn
from lpvctrl.fitting import findings
from lpvctrl.fitting.decision import decide
from lpvctrl.fitting.model_fit import OVERHANG, ModelFit
from lpvctrl.fitting.placement import PLACES, Placement, WherePActs
from lpvctrl.fitting.record import MovingRecord


@final
@dataclass(frozen=True, eq=False)
class Evidence:
    """The arguments `p_acts` and `record` of a fit, of which at most one is given."""

    place: WherePActs | None
    record: MovingRecord | None

    @classmethod
    def checked(cls, p_acts: Any, record: Any, points: Real, shape: tuple[int, ...], dt: float) -> "Evidence":
        """The arguments, checked against data with these `points`, `shape` (outputs, inputs) and `dt`."""
        if p_acts not in (None, *PLACES):
            raise DataError(
                f"p_acts must be 'input', 'after delay' or 'output'; got {p_acts!r}. If you do not know, leave "
                "it out, or give a record that was taken with p moving."
            )
        if record is not None:
            if p_acts is not None:
                raise DataError("fit got both p_acts and a record. Leave out p_acts to let the record decide.")
            instance(record, MovingRecord, "record", "Write record=MovingRecord(u, y, p, dt=dt).")
            _require_match(record, points, shape, dt)
        return cls(p_acts, record)

    def applied(self, fit: ModelFit) -> ModelFit:
        """The `fit` with p where the evidence puts it."""
        realizations = fit.realizations
        if self.record is not None:
            placement, remarks = decide(realizations, float(fit.misfit.max()), self.record)
        elif self.place is not None:
            placement = Placement(realizations.possible(self.place), "stated")
            remarks = []
        else:
            return fit
        if placement.place == "output":
            remarks += findings.unmoved_gain(realizations.output_states.unchanged)
        for remark in remarks:
            warn(remark)
        return replace(fit, placement=placement, findings=(*fit.findings, *remarks))


def _require_match(record: MovingRecord, points: Real, shape: tuple[int, ...], dt: float) -> None:
    given = (len(record.y), len(record.u), record.p.shape[1])
    expected = (*shape, points.shape[1])
    if given != expected:
        counts = "{} output(s), {} input(s) and {} scheduling variable(s)"
        raise DataError(
            f"The record has {counts.format(*given)}, but the data has {counts.format(*expected)}. "
            "Give the same signals, in the same order."
        )
    if dt:
        same_timebase(record.dt, "the record", dt, "the data")
    margin = OVERHANG * np.ptp(points, axis=0)
    low = points.min(axis=0)
    high = points.max(axis=0)
    outside = np.flatnonzero(((record.p < low - margin) | (record.p > high + margin)).any(axis=1))
    if len(outside):
        raise DataError(
            f"At sample {outside[0]} the record has {format_point(record.p[outside[0]])}, but the data reaches "
            f"only from {format_point(low)} to {format_point(high)}. Check the units of p, or cut the record to "
            "a stretch within that range."
        )
