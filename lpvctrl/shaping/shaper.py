"""Opening the page for shaping a loop by hand."""

import html
import importlib.util
import os
import sys
import webbrowser
from pathlib import Path
from typing import Self, final

from lpvctrl.analysis.loop import Feedback
from lpvctrl.common.checks import instance
from lpvctrl.controller.controller import LPVController
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError, warn
from lpvctrl.plot.colors import Names, variable_names
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.report.folder import ResultFolder
from lpvctrl.report.handover import Handover
from lpvctrl.shaping.bench import Bench, Trial
from lpvctrl.shaping.draft import Draft
from lpvctrl.shaping.guesses import first_draft
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.shaping.schedules import Schedule, offered
from lpvctrl.shaping.session import Session, Writer
from lpvctrl.synthesis.result import SynthesisResult


@final
class Shaper:
    """The page that `shape` has opened. In a notebook it shows itself.

    It is served until `close`, the end of a ``with`` block, or the end of Python.

    Attributes
    ----------
    url : str
        The page's address. It holds a random key, without which the server answers nothing.
    """

    def __init__(
        self,
        handover: Handover,
        output: Path,
        controller: LPVController | None,
        limits: LoopLimits,
        confidence: float | None,
        port: int,
    ) -> None:
        # Bokeh is an extra, and slow to import.
        from lpvctrl.shaping.page.page import Page
        from lpvctrl.shaping.page.server import Server

        bench = Bench(handover.plant, confidence)
        axis = FrequencyAxis(bench.lines, handover.unit)
        p_name = ", ".join(variable_names(handover.p_name, bench.plant.points.shape[1]))
        session = new_session(bench, controller, limits, writer(handover, output))
        self._session = session
        self._server = Server(lambda document: Page(document, session, axis, p_name), port)
        self.url = self._server.url

    @property
    def controller(self) -> LPVController:
        """The controller that the page shows now."""
        return self.result.controller

    @property
    def result(self) -> SynthesisResult:
        """That controller with its certificate, for the limits that the page shows now."""
        return self._session.state.trial.result

    def wait(self) -> None:
        """Keep a script running, and so the page alive, until Ctrl-C. Then close the page."""
        try:
            self._server.wait()
        except KeyboardInterrupt:
            self.close()

    def close(self) -> None:
        """Stop serving the page. `controller` and `result` stay."""
        self._server.close()
        self._session.stop_tuning()
        if self._session.state.busy == "saving":
            self._session.finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Shaper at {self.url}>"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        return (
            f'<iframe src="{url}" title="Loop shaping" style="width: 100%; height: 900px; border: 0"></iframe>'
            f'<p><a href="{url}" target="_blank">Open the page in a tab of its own</a></p>'
        )


def shape(
    plant: CoprimeFactorPair,
    controller: LPVController | None = None,
    *,
    peak: float = 2,
    effort: float | None = None,
    confidence: float | None = None,
    output: str | os.PathLike[str] = "lpvctrl-shaped",
    unit: str = "rad/s",
    p_name: Names = None,
    port: int = 0,
    browser: bool | None = None,
) -> Shaper:
    """Open a page on which to shape a single loop by hand, with the certificate's verdict on every move.

    It needs the extra ``shape``, and no internet. The call returns at once, so end a script with ``.wait()``.

    Parameters
    ----------
    plant : CoprimeFactorPair
        With one input and one output.
    controller : LPVController, optional
        The start, which must be made of elements. By default a PI or PID that suits the plant.
    peak, effort : float, optional
        The limits on |S| and |KS|, as for `maximize_bandwidth`. The page can change them.
    confidence : float, optional
        As for `FourBlockProblem`.
    output : path
        The folder into which the page saves what ``lpvctrl tune`` writes. It replaces no other files.
    unit, p_name : optional
        See `lpvctrl.plot`.
    port : int
        The port on 127.0.0.1. By default any that is free.
    browser : bool, optional
        Whether to open the page in the web browser. By default it is opened unless this is a notebook.

    Returns
    -------
    Shaper
    """
    require_bokeh()
    handover = Handover(plant, p_name=p_name, unit=unit)
    shaper = Shaper(handover, Path(output), controller, LoopLimits(peak, effort), confidence, port)
    if browser or (browser is None and "ipykernel" not in sys.modules):
        webbrowser.open(shaper.url)
    return shaper


def require_bokeh() -> None:
    """Say how to get the extra, if it is missing."""
    if importlib.util.find_spec("bokeh") is None:
        raise DataError(
            "The page for loop shaping needs Bokeh, which comes with the extra 'shape'. Run pip install bokeh."
        )


def writer(handover: Handover, output: Path) -> Writer:
    """What saves into `output`. A folder that cannot take the files is refused now, before any work is done."""
    path = output.expanduser().absolute()
    names = Handover.file_names(handover.name, handover.plant.dt)
    folder = ResultFolder(path, names)

    def write(result: SynthesisResult) -> Path:
        with folder.writing() as scratch:
            # A comparison would design a fixed controller, which says little beside one that was made by hand.
            handover.write(result, scratch, fixed=False)
        return path

    return write


def new_session(bench: Bench, controller: LPVController | None, limits: LoopLimits, write: Writer) -> Session:
    """The session that starts from the user's controller, in its own schedule, or else from a first guess."""
    schedules = offered(bench.plant)
    if controller is None:
        draft = first_draft(bench, schedules[0], limits)
    else:
        instance(controller, LPVController, "The controller to start from", "Give one that is made of elements.")
        Feedback.of(controller, bench.plant)  # This refuses another shape or sample time.
        if controller.states is not None:
            warn(
                "The controller was given the states to keep while p moves, and the page takes only its "
                "parameters. What was found for a moving p does not hold for the controller that the page saves."
            )
        schedule = schedules[0]
        if controller.is_scheduled:
            scheduling = controller.param.scheduling
            same = [each for each in schedules if repr(each.scheduling) == repr(scheduling)]
            schedule = same[0] if same else Schedule.of("as given", scheduling, bench.plant)
        schedules = list(dict.fromkeys([*schedules, schedule]))
        draft = Draft.of(controller, schedule)
    return Session(Trial(bench, draft, limits), schedules, write)
