"""The state behind the page, and all that the user can do to it."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, final

from lpvctrl.errors import LPVError
from lpvctrl.shaping.bench import Trial
from lpvctrl.shaping.draft import Draft
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.shaping.retuning import tuned
from lpvctrl.shaping.schedules import Schedule
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult

_log = logging.getLogger("lpvctrl")

#: Saves a result, and returns the folder.
Writer = Callable[[SynthesisResult], Path]

#: How many steps can be undone.
_MOST_UNDONE = 200


@final
@dataclass(frozen=True, eq=False)
class PageState:
    """All that a page shows. The `note` says how the last action went, and the next edit clears it.

    While the session is `busy` with tuning or saving, it ignores edits.
    """

    trial: Trial
    note: str = ""
    has_failed: bool = False
    busy: Literal["tuning", "saving"] | None = None


@final
class Session:
    """Holds the current `state`, which every action replaces as a whole, so that any thread may read it.

    An action that cannot be done leaves the controller as it is, and says why in the note.

    Parameters
    ----------
    trial
        The start.
    schedules
        Those among which the user may choose.
    write
        What the button that saves calls.
    """

    def __init__(self, trial: Trial, schedules: list[Schedule], write: Writer) -> None:
        self.state = PageState(trial)
        self.schedules = schedules
        self._write = write
        self._earlier: list[tuple[Draft, LoopLimits]] = []
        self._gesture: object = None
        self._stop = threading.Event()
        self._worker: threading.Thread | None = None

    def edit(self, change: Callable[[Trial], Draft], gesture: object = None) -> None:
        """Take the draft that `change` makes of the trial. Edits in a row with one `gesture` are undone as one."""
        self._try(lambda trial: replace(trial, draft=change(trial)), gesture)

    def set_limits(self, peak: float, effort: float | None) -> None:
        """Hold the loop against other limits."""
        self._try(lambda trial: replace(trial, limits=LoopLimits(peak, effort)), None)

    def _try(self, change: Callable[[Trial], Trial], gesture: object) -> None:
        state = self.state
        if state.busy:
            return
        try:
            trial = change(state.trial)
            _ = trial.draft.controller  # This refuses values that are not allowed.
        except LPVError as error:
            self.refuse(str(error))
            return
        if gesture is None or gesture != self._gesture:
            self._remember(state.trial)
        self._gesture = gesture
        self.state = PageState(trial)

    def refuse(self, reason: str) -> None:
        """Say why an action was not done."""
        if not self.state.busy:
            self.state = PageState(self.state.trial, reason, has_failed=True)

    def _remember(self, trial: Trial) -> None:
        self._earlier = [*self._earlier[1 - _MOST_UNDONE :], (trial.draft, trial.limits)]
        self._gesture = None

    @property
    def can_undo(self) -> bool:
        """Whether there is a step to undo."""
        return bool(self._earlier) and not self.state.busy

    def undo(self) -> None:
        """Go back by one edit, or to before the last tuning."""
        if self.can_undo:
            self._gesture = None
            self.state = PageState(Trial(self.state.trial.bench, *self._earlier.pop()))

    def tune(self) -> None:
        """Start to tune the parameters that are not held."""
        self._start("tuning", self._tuned)

    def stop_tuning(self) -> None:
        """End the tuning at its next step, with the best controller so far."""
        self._stop.set()

    def save(self) -> None:
        """Start to write the current controller, with its own verdict."""
        self._start("saving", self._saved)

    def finish(self) -> None:
        """Return once the session is not busy."""
        if self._worker is not None:
            self._worker.join()

    def _start(self, busy: Literal["tuning", "saving"], work: Callable[[Trial], PageState]) -> None:
        """Do the `work` in another thread, so that the page goes on answering."""
        if self.state.busy:
            return
        trial = self.state.trial

        def run() -> None:
            try:
                self.state = work(trial)
            except (LPVError, OSError) as error:
                self.state = PageState(trial, str(error), has_failed=True)
            except Exception as error:  # The page must not stay locked, whatever went wrong.
                _log.exception("The %s failed", busy)
                self.state = PageState(trial, f"The {busy} failed with {error!r}.", has_failed=True)

        self._stop.clear()
        self.state = PageState(trial, f"{busy.capitalize()}…", busy=busy)
        self._worker = threading.Thread(target=run, name=f"lpvctrl {busy}", daemon=True)
        self._worker.start()

    def _tuned(self, trial: Trial) -> PageState:
        def report(progress: Progress) -> None:
            if self._stop.is_set():
                raise KeyboardInterrupt
            self.state = PageState(trial, f"{progress.stage}…", busy="tuning")

        try:
            draft = tuned(trial, report)
            note = "Tuned for the fastest loop within the limits."
        except SynthesisInterrupted as stop:
            if stop.result is None:
                return PageState(trial, "Stopped, with nothing changed.")
            draft = trial.draft.with_values_of(stop.result.controller)
            note = "Stopped, with the best controller so far."
        self._remember(trial)
        return PageState(replace(trial, draft=draft), note)

    def _saved(self, trial: Trial) -> PageState:
        folder = self._write(trial.result)
        if trial.result.certified:
            return PageState(trial, f"Saved in {folder}.")
        return PageState(trial, f"Saved in {folder}, although it is NOT certified.", has_failed=True)
