"""Words for what the data leaves open, and for what to measure."""

import numpy as np

from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import Flags, name_points, nyquist
from lpvctrl.data.responses.stability import OVERRULE
from lpvctrl.estimator.disks import SIGMAS
from lpvctrl.estimator.noise import MIN_LINES

#: Doubt outside the band is put down to the last line if it is under this many times the doubt there.
_CARRIED = 1.5

_ON_THE_BOUNDARY = (
    "a closed-loop pole lies on or next to the stability boundary, as when a zero cancels an integrator, or the "
    "data is too thin"
)


def _above(envelope: Envelope) -> str:
    top = envelope.omega[-1]
    goal = f"the Nyquist frequency, {nyquist(envelope.dt):.4g}" if envelope.dt else f"{10 * top:.2g}"
    return f"above the highest line, {top:.4g} rad/s. Measure up to {goal} rad/s"


def what_to_measure(envelope: Envelope, loop: Loop, row: int, column: int) -> str:
    """Where one sample of the loop lies relative to the data, and which measurement would settle it."""
    samples = loop.samples
    lines = envelope.omega
    measured = np.flatnonzero(samples.measured)
    edge = int(np.clip(column, measured[0], measured[-1]))
    there, at_edge = samples.uncertainty[row, [column, edge]]
    if at_edge > 0 and there < _CARRIED * at_edge:
        column = edge
    omega = samples.omega[column]
    if omega < lines[0]:
        return f"below the lowest line, {lines[0]:.4g} rad/s. Measure down to {lines[0] / 10:.2g} rad/s or lower"
    if omega > lines[-1]:
        return _above(envelope)
    site = Closed(loop.plant[:, :, row, [column]], loop.controller[:, :, row, [column]])
    noise, error = (site.spread(radius[:, :, row, [column]]) for radius in (samples.noise, samples.error))
    if samples.outer is not None:  # The doubt may lie in entries outside the loop.
        noise, error = (samples.outer.share(r)[row, [column]] for r in (samples.outer.noise, samples.outer.error))
    if SIGMAS * noise > 2 * error:
        return (
            f"near {omega:.4g} rad/s, where the lines scatter or state a large std. Average more periods, excite "
            "harder or measure more lines there"
        )
    i = int(np.clip(np.searchsorted(lines, omega), 1, len(lines) - 1))
    return f"between the lines at {lines[i - 1]:.4g} and {lines[i]:.4g} rad/s. Measure more lines there"


def undecided(envelope: Envelope, loop: Loop) -> tuple[Flags, list[str]]:
    """The points at which the data cannot decide stability, and why."""
    points = envelope.points
    count = len(envelope.omega)
    if count < MIN_LINES:
        return np.ones(len(points), dtype=bool), [
            f"{count} frequency line(s) cannot show what the plant does between them. Measure at least "
            f"{MIN_LINES}: 20 lines a decade, and more round resonances."
        ]
    omega = loop.samples.omega
    lines = envelope.omega
    unsure = np.maximum(loop.doubt, envelope.pilot_doubt(omega))
    doubtful = unsure.max(axis=1) >= 1
    contradictory = envelope.unstable | ((loop.unstable_poles < 0) & ~doubtful)
    found = []
    if contradictory.any():
        rising = " The gain keeps rising below the lowest line." if envelope.estimate.contradicts.any() else ""
        overrule = f" {OVERRULE}" if envelope.plant.checked else ""
        found.append(
            f"The plant's factors do not look stable at {name_points(points[contradictory])}, and every "
            f"conclusion needs that.{rising} For an unstable plant use from_closed_loop with a stabilising "
            f"controller; else check the sign and unit of the phase.{overrule}"
        )
    if envelope.unseen.cut_short.any():
        found.append(
            f"Stability is undecided at {name_points(points[envelope.unseen.cut_short])}: the plant's gain "
            f"has not rolled off, so nothing bounds it {_above(envelope)}."
        )
    for zone in (omega < lines[0], (omega >= lines[0]) & (omega <= lines[-1]), omega > lines[-1]):
        doubt = np.where(zone & ~contradictory[:, None], unsure, 0.0)
        if doubt.max() < 1:
            continue
        row, column = (int(i) for i in np.unravel_index(np.argmax(doubt), doubt.shape))
        where = name_points(points[doubt.max(axis=1) >= 1])
        cause = _ON_THE_BOUNDARY if np.isinf(doubt[row, column]) else "the plant is too uncertain"
        found.append(f"Stability is undecided at {where}: {cause} {what_to_measure(envelope, loop, row, column)}.")
    return doubtful | contradictory | envelope.unseen.cut_short, list(dict.fromkeys(found))
