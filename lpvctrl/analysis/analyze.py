"""Stability, peaks and margins of any controller, from frequency-response data alone."""

import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from lpvctrl.analysis.bounds import highest, norms, within
from lpvctrl.analysis.classical.cascade import CascadeMargins, cascade_margins
from lpvctrl.analysis.classical.frozen_loop import FrozenLoop
from lpvctrl.analysis.classical.margins import DiskMargins, Margins, disk_margins, loop_at_a_time, worst
from lpvctrl.analysis.classical.spectra import ChannelSpectrum, channel_spectrum, without_control
from lpvctrl.analysis.closed import Partition
from lpvctrl.analysis.controller_checks import controller_poles, extrapolated
from lpvctrl.analysis.ends import on_data, unbounded
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.grid import dense_grid
from lpvctrl.analysis.inner_loop import unstable_inner_loop
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.analysis.words.findings import undecided
from lpvctrl.analysis.words.key_figures import KeyFigures, half_power_frequency
from lpvctrl.analysis.words.remarks import remarks
from lpvctrl.analysis.words.report import FROZEN, Block, Bullets, Reported
from lpvctrl.analysis.words.specification import SHOWN, Standing, has_pass_mark, standing
from lpvctrl.analysis.words.tables import Table, number
from lpvctrl.common import stacks
from lpvctrl.common.checks import Complex, Flags, Real, coordinates, format_point, instance
from lpvctrl.data.coprime.measured_controller import Integrators
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.generalized import AnyPlant, GeneralizedPlant
from lpvctrl.errors import DataError
from lpvctrl.specs.blocks import BLOCKS, FORMS, OUTER
from lpvctrl.specs.channels import PerformanceChannel, in_gamma, labelled, titled
from lpvctrl.text import printable

#: A peak between two lines counts once it is this many times the highest value on the lines.
_MISSED = 1.01

#: Outside the band a peak counts where the plant is known to within this share.
_KNOWN = 0.01


@final
@dataclass(frozen=True, eq=False)
class Limit:
    """The spot where a weighted peak lies: its `channel` label, `omega` in rad/s, `point` and `value`.

    For an H2 norm, `omega` is the frequency round which most of it arises.
    """

    channel: str
    omega: float
    point: Real
    value: float

    def __str__(self) -> str:
        return f"{self.channel} at {self.omega:.4g} rad/s, {format_point(self.point)}"


@final
class Analysis(Reported):
    """What a controller achieves on the data. It comes from `analyze`.

    Attributes
    ----------
    points : ndarray, shape (n, n_p)
    omega : ndarray, shape (n_omega,)
        The measured lines, on which all responses below are given.
    stable : ndarray of bool, shape (n,)
        True only where the data shows internal stability.
    verdicts : tuple of str
        "stable", "unstable" or "undecided" for each point.
    findings : tuple of str
        Why a verdict is undecided, and what to measure. It also names points outside the controller's `p_range`.
    channels : dict of str to PerformanceChannel
    weighted : dict of str to ndarray, shape (n, n_omega)
        Each channel's weighted magnitude; with a confidence, its worst case. For a matrix it is the largest
        singular value, and for an H2 channel the Frobenius norm.
    peaks : dict of str to ndarray, shape (n,)
        Each channel's weighted peak on the lines, or between two of them if it is over 1 % higher there;
        infinite where the loop is unstable. For an H2 channel it is that norm, over all frequencies and with the
        noise averaged out.
    gamma : float
        The largest peak among the channels without a bound, or among all if each has one; NaN without
        channels.
    """

    def __init__(
        self,
        envelope: Envelope,
        loop: Loop,
        channels: dict[str, PerformanceChannel],
        *,
        beyond_band: bool = False,
        findings: tuple[str, ...] = (),
    ) -> None:
        #: Internal: the estimate of the plant on which this rests, and the loop round it on a grid of its own.
        self.envelope = envelope
        self.loop = loop
        self._lines = Loop(envelope.lines, loop.feedback)
        self.points = envelope.points
        self.omega = envelope.omega
        self.dt = envelope.dt
        self.channels = channels
        unsure, found = undecided(envelope, loop)
        unstable = ~unsure & (loop.unstable_poles > 0)
        self.stable: Flags = ~unsure & ~unstable
        self.verdicts = tuple(np.select([unsure, unstable], ["undecided", "unstable"], "stable").tolist())
        self.findings = (*found, *findings)
        lines = envelope.lines
        self.weighted = {
            label: within(lines, c, lines.whole.error).ratio(self._lines) for label, c in channels.items()
        }
        #: Internal: each channel on the estimate, on the loop's own grid.
        self.estimated = {label: within(loop.samples, c).ratio(loop) for label, c in channels.items()}
        self.peaks: dict[str, Real] = {}
        self._limits: dict[str, Limit] = {}
        for label, channel in channels.items():
            peaks, row, omega = self._integral(label) if channel.norm == 2 else self._peak(label, beyond_band)
            self.peaks[label] = np.where(unstable, np.inf, peaks)
            self._limits[label] = Limit(label, float(omega), self.points[row], float(peaks.max()))
        self.gamma = max((float(self.peaks[label].max()) for label in in_gamma(channels)), default=np.nan)

    def _integral(self, label: str) -> tuple[Real, int, float]:
        """An H2 norm at each point, with the row and the frequency at which most of it arises."""
        channel = self.channels[label]
        loop = self.loop
        sizes = norms(channel, loop, self.estimated[label])
        far = on_data(self.envelope, loop.feedback, channel)
        infinite = unbounded(channel, far, loop.omega, loop.samples, self.dt, sizes)[0]
        row, column = highest(channel, loop, self.estimated[label])
        return np.where(infinite, np.inf, sizes), row, loop.omega[column]

    def _peak(self, label: str, beyond_band: bool) -> tuple[Real, int, float]:
        """A peak at each point, with the row and the frequency of the highest.

        The estimate counts only where it is well above the lines; with `beyond_band` also outside the band, where
        its trend is beyond doubt.
        """
        whole = self.loop.samples.whole
        known = (whole.omega >= self.omega[0]) & (whole.omega <= self.omega[-1])
        if beyond_band:
            known = known | (whole.error + whole.noise <= _KNOWN * whole.scale).all(axis=(0, 1))
        values = self.estimated[label]
        missed = known & (values > _MISSED * self.weighted[label].max(axis=1, keepdims=True))
        in_peak = [each for each in in_gamma(self.channels) if self.channels[each].norm != 2]
        if label in in_peak:  # The estimate raises γ only if it is as far above the lines of all channels.
            level = max(self.weighted[each].max() for each in in_peak)
            values = np.where(values > _MISSED * level, values, np.minimum(values, level))
        values = np.hstack([self.weighted[label], np.where(missed, values, 0.0)])
        row, column = highest(self.channels[label], self.loop, values)
        return values.max(axis=1), row, np.concatenate([self.omega, whole.omega])[column]

    def spectrum(self, label: str, *, control: bool = True) -> ChannelSpectrum:
        """The spectral density and the cumulative RMS value of an H2 channel, with the noise averaged out.

        Parameters
        ----------
        label : str
            A key of `channels`.
        control : bool
            False gives the same signal with the controller's output held at zero. What passes through the plant,
            as in "SG", then has a finite RMS value only where the data shows the plant to be stable.
        """
        labels = [name for name, channel in self.channels.items() if channel.norm == 2]
        if not isinstance(label, str) or label not in labels:
            raise DataError(
                f"{label!r} is not among this loop's H2 channels, which are {labels}. Name one of them, or pass "
                "a channel with norm=2 to analyze."
            )
        if not control:
            return without_control(self.envelope, self.loop, self.channels[label])
        return channel_spectrum(self.loop.omega, self.estimated[label], self.dt, self.peaks[label])

    @cached_property
    def input_margins(self) -> Margins:
        """The margins of each loop, broken at one input with the others closed; shapes ``(n, n_u)``."""
        return loop_at_a_time(self.loop, self.stable, at_output=False)

    @cached_property
    def output_margins(self) -> Margins:
        """The margins of each loop, broken at one output with the others closed; shapes ``(n, n_y)``."""
        return loop_at_a_time(self.loop, self.stable, at_output=True)

    @cached_property
    def margins(self) -> Margins:
        """Gain, phase, modulus and delay margins at each point, with the noise averaged out.

        For a MIMO plant each is the worst among `input_margins` and `output_margins`.
        """
        if self.loop.shape == (1, 1):
            return worst(self.output_margins)
        return worst(self.output_margins, self.input_margins)

    @cached_property
    def cascade_margins(self) -> CascadeMargins | None:
        """The margins of a cascade's inner and outer loop; None for any other controller."""
        return cascade_margins(self.loop, self.stable) if self.loop.feedback.is_cascade else None

    @cached_property
    def disk_margins(self) -> DiskMargins:
        """The changes of gain and phase that all loops bear at once, at each point."""
        return disk_margins(self.loop, self.stable)

    @cached_property
    def sensitivity(self) -> Real:
        """Internal: the size of S on the loop's own grid, or of S_in if there are more outputs than inputs."""
        outputs, inputs = self.loop.shape
        return stacks.norm(self.loop.block(FORMS["S" if outputs <= inputs else "S_in"]))

    @cached_property
    def sensitivity_peak(self) -> Real:
        """The peak of |S| at each point, with the noise averaged out; NaN where not shown stable.

        For a MIMO loop |S| is the largest singular value: that of S_in if there are more outputs than inputs.
        """
        return np.where(self.stable, self.sensitivity.max(axis=1), np.nan)

    @cached_property
    def bandwidth(self) -> Real:
        """The lowest frequency in rad/s at which that |S| reaches −3 dB, at each point; 0 if it starts above."""
        found = [half_power_frequency(self.loop.omega, row) for row in self.sensitivity]
        return np.where(self.stable, found, np.nan)

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """What to know before switching the controller on, each with its remedy.

        There is one if the loop has next to no margin or is slower than the lowest line, if the controller is
        unstable, and if it cancels a resonance, an antiresonance or a slow pole.
        """
        found = remarks(self.frozen_loops(), self.controller_poles, self.dt, float(self.omega[0]))
        return tuple(map(printable, found))

    @cached_property
    def controller_poles(self) -> list[tuple[Real, Complex]]:
        """Internal: operating points, each with the controller's own poles there."""
        return controller_poles(self.loop.feedback, self.points)

    def frozen_loops(self) -> Iterator[FrozenLoop]:
        """Internal: the loop at each point where it is stable, with the noise averaged out."""
        loop = self.loop
        for row in np.flatnonzero(self.stable):
            yield FrozenLoop(self.points[row], loop.omega, loop.plant[:, :, row], loop.controller[:, :, row])

    @cached_property
    def limit(self) -> Limit | None:
        """The channel, frequency and operating point that set γ; None without channels."""
        limits = (self._limits[label] for label in in_gamma(self.channels))
        return max(limits, key=lambda limit: limit.value, default=None)

    def _shaped(self, values: Complex) -> Complex:
        """Matrices on the lines in the shape of `FrozenFRF.response`."""
        return values[0, 0] if self.loop.shape == (1, 1) else np.moveaxis(values, 2, 0)

    @property
    def characteristic(self) -> Complex:
        """D = N_G N_K + D_G D_K, shape ``(n, n_omega)`` or ``(n, n_y, n_y, n_omega)``."""
        return self._shaped(stacks.product(self.envelope.scale, self._lines.matrix))

    @property
    def multiplier(self) -> Complex:
        """The witness α = D⁻¹ of Theorems 1 and 3, in the shape of D; NaN where not shown stable.

        D has no unstable zero, so α and 1/α are stable, and Re{Dα} = 1 > |W N α| / γ for any γ above the peak.
        """
        inverse = stacks.product(self._lines.inverse, stacks.inverse(self.envelope.scale))
        return self._shaped(np.where(self.stable[:, None], inverse, np.nan))

    @property
    def blocks(self) -> dict[str, Complex]:
        """The unweighted responses "S", "SG", "KS" and "T", each of shape ``(n, n_omega)``.

        A MIMO loop also has "S_in" and "T_in", and the shapes ``(n, outputs, inputs, n_omega)``. A
        `GeneralizedPlant` also has "zw", always with those four axes.
        """
        names = BLOCKS if self.loop.shape == (1, 1) else FORMS
        blocks = {name: self._shaped(self._lines.block(FORMS[name])).copy() for name in names}
        if self._lines.samples.outer is not None:
            parts = Partition.of(self._lines.samples.outer.centre, self.loop.shape)
            outer = parts.offset - stacks.product(parts.left, self._lines.x, parts.right)
            blocks[OUTER] = np.moveaxis(outer, 2, 0)
        return blocks

    def table(self) -> Table:
        """The verdict, each channel's weighted peak and the fields of `margins` as rows of text, one a point."""
        m = self.margins
        columns = {
            **self.peaks,
            "gain ↑": m.gain,
            "gain ↓": m.gain_reduction,
            "phase °": m.phase,
            "modulus": m.modulus,
            "delay s": m.delay,
        }
        if self.loop.shape != (1, 1):
            columns["disk"] = np.minimum(self.disk_margins.inputs, self.disk_margins.outputs)
        rows = [
            [coordinates(point), verdict, *(number(values[i]) for values in columns.values())]
            for i, (point, verdict) in enumerate(zip(self.points, self.verdicts, strict=True))
        ]
        return [["p", "loop", *columns], *rows]

    @property
    def key_figures(self) -> KeyFigures:
        """Internal: the figures that a report begins with."""
        disk = None if self.loop.shape == (1, 1) else self.disk_margins
        cascade = () if self.cascade_margins is None else tuple(self.cascade_margins.blocks())
        return KeyFigures(
            self.points, self.verdicts, self.bandwidth, self.sensitivity_peak, self.margins, disk, cascade
        )

    @property
    def standing(self) -> Standing:
        """Internal: whether the loop is stable and meets its specification."""
        count = len(self.stable)
        where = f"{self.stable.sum()} of {count} operating points"
        if not self.stable.all():
            fault = "UNSTABLE" if "unstable" in self.verdicts else "Stability UNDECIDED"
            headline = f"{fault}. Stable at {where}."
            if set(self.verdicts) == {"unstable"}:
                headline += " Is the sign right? The convention is u = K (r − y)."
            return Standing(False, headline)
        if not self.channels:
            return Standing(None, f"Stable at {where}.")
        bounds = {label: channel.bound for label, channel in self.channels.items() if channel.bound}
        broken = [label for label, bound in bounds.items() if self.peaks[label].max() > bound * SHOWN]
        own = standing(self.channels, self.gamma, broken, has_pass_mark(self.channels))
        return Standing(own.met, f"{own.headline}. Stable at {where}.")

    def channel_blocks(self) -> list[Block]:
        """Internal: a table of what each channel reaches and where, if there are channels and a stable loop."""
        if not self.channels or "unstable" in self.verdicts:
            return []
        rows = [["channel", "weighted peak", "hard limit", "reached at"]]
        titles = titled(self.channels)
        for label, channel in self.channels.items():
            spot = self._limits[label]
            value = f"RMS {number(spot.value)}" if channel.norm == 2 else number(spot.value)
            bound = "none" if channel.bound is None else number(channel.bound)
            rows.append([titles[label], value, bound, f"{spot.omega:.4g} rad/s, {format_point(spot.point)}"])
        return [rows]

    def _blocks(self) -> list[Block]:
        return [
            self.standing.headline,
            Bullets("Findings", self.findings),
            *self.key_figures.blocks(),
            Bullets("Remarks", self.remarks),
            *self.channel_blocks(),
            FROZEN,
        ]


def checked_plant(plant: AnyPlant, confidence: float | None) -> None:
    """Refuse a plant that is not a pair of factors, or a confidence that its data cannot support."""
    if isinstance(plant, GeneralizedPlant):
        plant = plant.pair
    remedy = "Make one from a FrozenFRF with CoprimeFactorPair.from_stable or .from_closed_loop."
    instance(plant, CoprimeFactorPair, "plant", remedy)
    if confidence is None:
        return
    if not isinstance(confidence, numbers.Real) or not 0 < float(confidence) < 1:
        raise DataError(f"confidence must be a probability between 0 and 1, such as 0.99; got {confidence!r}.")
    if plant.numerator.std is None and plant.denominator.std is None:
        raise DataError("confidence needs the data's std, and it has none. Pass std= or use from_time_data.")


def analyze(
    plant: AnyPlant,
    controller: Any,
    channels: Iterable[PerformanceChannel] = (),
    *,
    confidence: float | None = None,
    integrators: Integrators = 0,
) -> Analysis:
    """Judge a controller on the data, at each measured operating point.

    Stability follows from how often det(N_G N_K + D_G D_K) circles the origin, so it does not depend on the
    factors in which plant or controller are written. Where the data leaves that count open, the verdict is
    "undecided".

    Parameters
    ----------
    plant : CoprimeFactorPair or GeneralizedPlant
    controller : LPVController, python-control system, FrozenFRF, or one system a point
        In negative feedback. A model may be unstable. A frequency response (an FRD or a FrozenFRF) is taken
        to be stable, but for its `integrators`.
    channels : sequence of PerformanceChannel, optional
    confidence : float, optional
        Take the worst plant within this confidence disk on each line, as `FourBlockProblem` does.
    integrators : int, or one for each error
        How many integrators a controller has that is given as a frequency response.

    Returns
    -------
    Analysis
    """
    checked_plant(plant, confidence)
    named = labelled(channels)
    feedback = Feedback.of(controller, plant, integrators)
    return analysed(Envelope(plant, confidence), feedback, named, extrapolated(controller, plant.points))


def analysed(
    envelope: Envelope, feedback: Feedback, channels: dict[str, PerformanceChannel], findings: tuple[str, ...] = ()
) -> Analysis:
    """The analysis of any controller, on a grid of its own, with any `findings` about the controller itself."""
    loop = Loop.resolved(envelope, envelope.at(dense_grid(envelope, feedback.poles, channels)), feedback)
    return Analysis(envelope, loop, channels, findings=(*findings, *unstable_inner_loop([loop])))
