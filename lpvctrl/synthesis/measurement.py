"""Which measurement would help a design most.

Wherever a constraint is about tight, the data's uncertainty takes a share of it. The largest share names the
measurement, by where that uncertainty comes from.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import PEAK_SIGMAS, is_uncertain, tolerance, worst_case
from lpvctrl.analysis.certificate import Certificate
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.envelope.simplices import mixes
from lpvctrl.analysis.grid import quadrature
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import TINY, Flags, Real, format_point, nyquist
from lpvctrl.estimator.noise import MIN_LINES
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.paths import cost_of_paths
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.text import printable

#: The data limits a design once its uncertainty takes this share of a tight constraint.
_LIMITING = 0.04

#: Scatter that only raises the reported γ counts from this factor on, and never before another need.
_SCATTERED = 1.1

#: A peak is tight from this share of its level on, and stability once the unknowns cover this share of its margin.
_TIGHT = 0.97
_TIGHT_MARGIN = 0.85

#: A band is extended by this factor, and the range to measure again reaches this factor to either side.
_EXTENSION = 10.0
_ROUND = 2.0

#: So many times the periods halve the noise, and so many times the lines follow a mode that fell between two.
_MORE = 4

#: Outside the band, doubt under this many times that on the nearest line comes from that line.
_INHERITED = 1.5


@final
@dataclass(frozen=True, eq=False)
class Measurement:
    """A measurement to add to the data. ``print`` gives it as a sentence.

    Attributes
    ----------
    kind : {"band", "lines", "periods", "point"}
        Measure `band`, which lies outside the present lines; put `factor` times as many lines in `band`;
        average `factor` times as many periods, above all in `band`; or measure at the new `point`.
    band : (float, float)
        Frequencies in rad/s.
    point : ndarray, shape (n_p,)
        The new operating point. For the other kinds, measure at every point; this one needs it most.
    factor : int
        1 for a band or a point.
    reason : str
        What the present data leaves open.
    """

    kind: str
    band: tuple[float, float]
    point: Real
    factor: int = 1
    reason: str = ""

    def __str__(self) -> str:
        band = f"from {self.band[0]:.3g} to {self.band[1]:.3g} rad/s"
        point = format_point(self.point)
        action = {
            "band": f"add the band {band}",
            "lines": f"put {self.factor} times as many lines {band}",
            "periods": f"average {self.factor} times as many periods or runs, or excite harder, above all {band}",
            "point": f"add the operating point {point}",
        }[self.kind]
        where = "" if self.kind == "point" else f" at {point}"
        return printable(f"The next measurement: {action}. {self.reason}{where}.")


#: A measurement, with the share of a tight constraint that is lost for want of it.
_Need = tuple[float, Measurement]


def next_measurement(problem: FourBlockProblem, design: Design, nominal: Design | None) -> Measurement | None:
    """The measurement that would help most, if the data limits `design`. The `nominal` one ignores uncertainty."""
    certificate = design.certificate
    envelope = certificate.analysis.envelope
    lines = envelope.omega[envelope.omega > 0]
    if len(envelope.omega) < MIN_LINES:
        factor = max(_MORE, math.ceil(MIN_LINES / len(lines)))
        band = float(lines[0] / _ROUND), min(float(lines[-1] * _ROUND), nyquist(envelope.dt))
        return Measurement("lines", band, envelope.points[0], factor, "So few lines cannot show the plant")
    if envelope.unseen.cut_short.any():
        point = envelope.points[envelope.unseen.cut_short][0]
        return Measurement("band", _above(envelope), point, reason="The plant's gain has not rolled off")
    if envelope.unstable.any() or "unstable" in certificate.analysis.verdicts:
        return None  # More of the same data would show the same.
    needs = [*_for_stability(certificate), *(_for_peaks(design) if certificate.stable else ())]
    if needs and nominal is not None and certificate.certified:
        # A tight constraint may be cheap to meet. What counts is what the uncertainty costs in all.
        cost = 1 - nominal.cost / (design.held_to(replace(nominal.goal, robust=True)).cost or 1.0)
        needs = [(cost, max(needs, key=_share)[1])]
    needs += _for_lines(design) if certificate.stable else ()
    if certificate.certified and (paths := cost_of_paths(design, problem)) is not None:
        reason = f"Not knowing how a resonance moves between the points costs {paths[0]:.0%} of γ"
        needs.append((paths[0], _new_point(envelope, paths[1], reason)))
    share, measurement = max(needs, key=_share, default=(0.0, None))
    return measurement if share >= _LIMITING else None


def _share(need: _Need) -> float:
    return need[0]


def _for_stability(certificate: Certificate) -> Iterator[_Need]:
    """Where the unknowns use up the margin of stability, or more."""
    envelope = certificate.analysis.envelope
    loop = certificate.loop
    between = certificate.between
    doubt = np.maximum(loop.doubt, envelope.pilot_doubt(loop.samples.omega))
    # Infinite doubt is a pole on the boundary. It counts only where the plant is uncertain enough to be the cause.
    doubt = np.where(np.isinf(doubt), loop.spread(loop.samples.stability_radius()), doubt)
    share, row, column = _largest(doubt, doubt > _TIGHT_MARGIN)
    if share:
        yield share, replace(_at_site(envelope, loop, row, column), reason=_open(share))
    if between is not None and certificate.analysis.stable.all():
        doubt_between = between.spread(between.samples.stability_radius())
        share, row, column = _largest(doubt_between, doubt_between > _TIGHT_MARGIN)
        if not share:
            return
        # A blend inherits the disks of its neighbours. Where those make up most of the doubt, no new point helps.
        line = int(np.abs(loop.samples.omega - between.samples.omega[column]).argmin())
        inherited = loop.spread(loop.samples.stability_radius())[:, line]
        if inherited.max() > share / 2:
            yield share, replace(_at_site(envelope, loop, int(inherited.argmax()), line), reason=_open(share))
        else:
            yield share, _new_point(envelope, between.samples.points[row], _open(share))


def _open(doubt: float) -> str:
    return (
        "The data leaves stability open there"
        if doubt >= 1
        else "The design gives way to stay surely stable there"
    )


def _tight(design: Design, channel: PerformanceChannel) -> float:
    """The value from which a channel's peak holds the design back."""
    minimised = design.goal.limits_only or not channel.bound
    return _TIGHT * (channel.bound or 1.0) * (design.overall if minimised else 1.0)


def _for_peaks(design: Design) -> Iterator[_Need]:
    """Where the disks round the estimate make a peak tight."""
    certificate = design.certificate
    analysis = certificate.analysis
    loop = certificate.loop
    samples = certificate.loop.samples
    for label, channel in analysis.channels.items() if is_uncertain(samples) else ():
        peaks = certificate.peaks[label]
        values = analysis.estimated[label]
        tight = _tight(design, channel)
        if peaks.claim <= tight:
            continue
        worst = worst_case(samples, channel).ratio(loop)
        if channel.norm == 2:
            added = (worst**2 - values**2) * quadrature(loop.omega, analysis.dt)
            share = 1 - peaks.estimate / peaks.claim
            _, row, column = _largest(added, added > 0)
        else:
            claims = worst / tolerance(samples)
            share, row, column = _largest(1 - values / (claims + TINY), claims >= tight)
        reason = _raises("Uncertainty", channel.name, share)
        yield share, replace(_at_site(analysis.envelope, loop, row, column), reason=reason)


def _for_lines(design: Design) -> Iterator[_Need]:
    """Where the scatter of single lines, or their confidence disks, make a peak tight."""
    analysis = design.certificate.analysis
    envelope = analysis.envelope
    columns = np.searchsorted(design.certificate.loop.samples.omega, envelope.omega)
    for label, channel in analysis.channels.items() if envelope.is_noisy or envelope.confidence else ():
        raw = np.where(envelope.outliers, 0.0, analysis.weighted[label])
        tight = _tight(design, channel)
        # A limit is held on every line. What is minimised rests on their average, and only the reported γ suffers.
        held = bool(channel.bound or envelope.confidence)
        if channel.norm == 2 or raw.max() < tight * (1.0 if held else _SCATTERED):
            continue
        shares = 1 - analysis.estimated[label][:, columns] / (raw + TINY)
        share, row, column = _largest(shares, raw >= (tight if held else raw.max()))
        band = _round(envelope, envelope.omega[column])
        reason = _raises("Scatter", channel.name, share)
        measurement = Measurement("periods", band, envelope.points[row], _MORE, reason)
        yield share if held else min(share, _LIMITING), measurement


def _raises(cause: str, block: str, share: float) -> str:
    return f"{cause} makes up {share:.0%} of the weighted {block} there"


def _largest(shares: Real, counted: Flags) -> tuple[float, int, int]:
    """The largest of the `counted` shares, or 0, with its row and column."""
    shares = np.where(counted, np.nan_to_num(shares), 0.0)
    row, column = np.unravel_index(np.argmax(shares), shares.shape)
    return float(shares[row, column]), int(row), int(column)


def _new_point(envelope: Envelope, point: Real, reason: str) -> Measurement:
    """The middle of the neighbouring points between which the blend at `point` lies."""

    def distance(place: tuple[Real, Real]) -> float:
        corners, weights = place
        return float(np.abs(weights @ corners - point).sum(axis=1).min())

    middle = min(mixes(envelope.points, ()), key=distance)[0].mean(axis=0)
    return Measurement("point", (float(envelope.omega[0]), float(envelope.omega[-1])), middle, reason=reason)


def _above(envelope: Envelope) -> tuple[float, float]:
    top = float(envelope.omega[-1])
    return top, nyquist(envelope.dt) if envelope.dt else _EXTENSION * top


def _round(envelope: Envelope, omega: float) -> tuple[float, float]:
    """The part of the band round `omega`, with at least the lines on both sides of it."""
    lines = envelope.omega[envelope.omega > 0]
    after = int(np.clip(np.searchsorted(lines, omega), 1, len(lines) - 1))
    low = min(omega / _ROUND, lines[after - 1])
    high = max(omega * _ROUND, lines[after])
    return float(max(low, lines[0])), float(min(high, lines[-1]))


def _at_site(envelope: Envelope, loop: Loop, row: int, column: int) -> Measurement:
    """What shrinks the plant's disk at one site of the loop."""
    samples = loop.samples
    point = envelope.points[row]
    measured = np.flatnonzero(samples.measured)
    nearest = int(np.clip(column, measured[0], measured[-1]))
    if column != nearest and samples.uncertainty[row, column] >= _INHERITED * samples.uncertainty[row, nearest]:
        first = float(envelope.omega[envelope.omega > 0][0])
        return Measurement("band", (first / _EXTENSION, first) if column < nearest else _above(envelope), point)
    whole = samples.whole
    noise, error = (whole.share(radius)[row, nearest] for radius in (whole.noise, whole.error))
    kind = "periods" if PEAK_SIGMAS * noise > error else "lines"
    return Measurement(kind, _round(envelope, samples.omega[nearest]), point, _MORE)
