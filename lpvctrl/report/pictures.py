"""The report's figures. They are made without pyplot, so that they need no display and open no window."""

import math
from typing import Any, final

import numpy as np
from matplotlib.figure import Figure

from lpvctrl import plot
from lpvctrl.common import stacks
from lpvctrl.controller.controller import LPVController
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.estimated_step import draw_steps, instants
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.matrices import plant_of
from lpvctrl.plot.open_loop import draw_block, draw_open_loop, mark_nyquist, shown_band
from lpvctrl.plot.parameter_curves import draw_parameters, moving_parameters
from lpvctrl.plot.verdict import Verdict
from lpvctrl.report.subject import Subject

#: The width of the page in inches.
_WIDTH = 9.6


@final
class Pictures:
    """Draws the figures on one `subject`, all with the same colours and the same unit of frequency."""

    def __init__(self, subject: Subject, p_name: Names, unit: str) -> None:
        self._subject = subject
        self._analysis = subject.analysis
        self._p_name = p_name
        self._unit = FrequencyAxis(self._analysis.omega, unit).unit
        self._palette = Palette(self._analysis.points, p_name)
        self._outputs, self._inputs = self._analysis.loop.shape
        #: With more outputs than inputs, S is 1 or more in some direction, and S_in tells what the loop does.
        self._sensitivity = "S" if self._outputs <= self._inputs else "S_in"

    def data(self) -> Figure:
        """The measured responses."""
        return self._bode(plant_of(self._analysis.envelope.plant, "bode"), "G")

    def controller(self) -> Figure:
        """The controller's response."""
        loop = self._analysis.loop
        band = shown_band(self._analysis)
        factors = loop.controller[..., band]
        gain = stacks.product(factors[: self._inputs], stacks.inverse(factors[self._inputs :]))
        response = np.moveaxis(gain, 2, 0)
        rows = slice(1) if (response == response[0]).all() else slice(None)
        frf = FrozenFRF(loop.omega[band], response[rows], self._analysis.points[rows], dt=self._analysis.dt)
        return self._bode(frf, "K")

    def parameters(self, controller: LPVController) -> Figure:
        """The parameters that move with p."""
        count = len(moving_parameters(controller, self._analysis.points))
        columns = min(count, 3)
        figure, grid = _figure(math.ceil(count / columns), columns, 2.3)
        axes = list(grid.flat)
        for spare in axes[count:]:
            spare.remove()
        draw_parameters(axes[:count], controller, self._analysis.points, self._p_name, self._unit)
        _stamp(self._subject, axes[:count])
        return figure

    def open_loop(self) -> Figure:
        """The Bode diagram of each loop."""
        figure, axes = _figure(2, min(self._outputs, self._inputs), 2.5, sharex=True)
        draw_open_loop(axes, self._analysis, self._palette, self._unit)
        return self._finished(figure, axes)

    def sensitivity(self) -> Figure:
        """S beside KS."""
        figure, axes = _figure(1, 2, 3.4)
        for ax, block in zip(axes.flat, (self._sensitivity, "KS"), strict=True):
            draw_block(ax, self._analysis, block, self._palette, self._unit)
        return self._finished(figure, axes)

    def nyquist(self) -> Figure:
        """The Nyquist diagram of each loop."""
        figure, axes = _figure(1, self._outputs, 5.0 if self._outputs == 1 else 8.0 / self._outputs)
        plot.nyquist(self._subject.judged, unit=self._unit, p_name=self._p_name, ax=axes)
        if not Verdict.of(self._subject.judged).alarm:
            axes[0, 0].set_title("")
        if self._analysis.loop.shape == (1, 1):
            figure.set_figwidth(6.6)
            mark_nyquist(axes[0, 0], self._analysis)
        return figure

    def steps(self, block: str) -> Figure:
        """The steps of one block at the stable points."""
        rows = self._inputs if block == "KS" else self._outputs
        columns = self._inputs if block == "SG" else self._outputs
        figure, axes = _figure(rows, columns, 2.6 if rows == 1 else 2.1, sharex=True, sharey="row")
        t = instants(self._analysis, "T" if block == "KS" else block)
        draw_steps(axes, self._analysis, block, self._palette, t)
        return self._finished(figure, axes)

    def side_by_side(self, subjects: dict[str, Subject]) -> Figure:
        """A column for each named subject, on common scales: S and, for a single loop, the step in reference."""
        has_steps = self._analysis.loop.shape == (1, 1) and all(s.analysis.stable.any() for s in subjects.values())
        figure, axes = _figure(2 if has_steps else 1, len(subjects), 2.9, sharex="row", sharey="row")
        for ax, (name, subject) in zip(axes[0], subjects.items(), strict=True):
            ax.set_title(name)
            draw_block(ax, subject.analysis, self._sensitivity, self._palette, self._unit)
        if has_steps:
            t = max((instants(subject.analysis, "T") for subject in subjects.values()), key=np.max)
            for column, subject in enumerate(subjects.values()):
                draw_steps(axes[1:, [column]], subject.analysis, "T", self._palette, t)
        for column, subject in enumerate(subjects.values()):
            _stamp(subject, list(axes[:, column]))
        self._palette.bar(list(axes.flat))
        return figure

    def _bode(self, frf: FrozenFRF, name: str) -> Figure:
        figure, axes = _figure(2 * frf.noutputs, frf.ninputs, 2.3 if frf.noutputs == 1 else 1.6, sharex=True)
        plot.bode(frf, unit=self._unit, p_name=self._p_name, ax=axes)
        for ax in axes.flat:
            ax.set_ylabel(ax.get_ylabel().replace("G", name))
        if name == "K":
            _stamp(self._subject, list(axes.flat))
        return figure

    def _finished(self, figure: Figure, axes: Any) -> Figure:
        self._palette.bar(list(axes.flat))
        _stamp(self._subject, list(axes.flat))
        return figure


def _figure(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, with a grid of panels that are each `height` inches high."""
    figure = Figure((_WIDTH, 0.4 + rows * height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.grid(True, alpha=0.3)
    return figure, axes


def _stamp(subject: Subject, axes: list[Any]) -> None:
    """Write an alarm across the panels, so that it stays with a figure that is copied out of the report."""
    verdict = Verdict.of(subject.judged)
    if verdict.alarm:
        verdict.write(axes)
