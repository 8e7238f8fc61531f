"""A first controller for a plant, and first values for an element that the user adds."""

import math
from typing import Any

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.classical.frozen_loop import HALF_POWER
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import nyquist
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.elements.catalog import PI, PID, Biquad, Gain, Lead, LowPass, Notch
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.parameters import Tunable
from lpvctrl.controller.elements.tuned import TunedValues
from lpvctrl.shaping.bench import Bench, Trial
from lpvctrl.shaping.draft import Draft
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.shaping.schedules import Schedule
from lpvctrl.specs.blocks import FORMS
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.elements.sketches import Sketches

#: The elements that the user can add, and those of which one can take the place of another.
ELEMENTS: tuple[type[Element], ...] = (Notch, Lead, LowPass, Biquad, PI, PID, Gain)
INTERCHANGEABLE: tuple[type[Element], ...] = (Gain, PI, PID)


def first_draft(bench: Bench, schedule: Schedule, limits: LoopLimits) -> Draft:
    """The fastest of the search's own sketches of a PI and a PID that keeps the limits; else the nearest to it."""
    sketched = []
    for element in (PI(), PID(derivative_filter=Tunable(scheduled=False))):
        param = LPVControllerParam.series([element], schedule.scheduling, dt=bench.plant.dt)
        coordinates = _coordinates(bench, param)
        certifier = Certifier(bench.plant, param, {}, bench.confidence)
        for scan in Sketches(coordinates, certifier).scans(notched=False):
            sketched += [coordinates.tuned.controller(coordinates.values(theta)) for theta in scan]
    drafts = [Draft.of(controller, schedule) for controller in sketched]
    # A PID without its derivative term is among the PIs already.
    drafts = [draft for draft in drafts if all(knob.values.any() for knob in draft.knobs.values())]
    return min(drafts, key=lambda draft: _shortcomings(Trial(bench, draft, limits).loop, limits))


def _coordinates(bench: Bench, param: LPVControllerParam) -> Coordinates:
    return Coordinates(TunedValues(param, bench.plant.points, (bench.lines[0], bench.lines[-1])))


def _shortcomings(loop: Loop, limits: LoopLimits) -> tuple[bool, float, float]:
    """Orders loops, the best first: by stability, by the excess over the limits, and by their bandwidth."""
    sensitivity = loop.sensitivity.max(axis=0)
    effort = np.abs(loop.block(FORMS["KS"])).max()
    excess = max(1.0, sensitivity.max() / limits.peak, effort / (limits.effort or math.inf))
    bandwidth = loop.omega[np.argmax(sensitivity >= HALF_POWER)]
    return not loop.stable.all(), excess, -bandwidth


def crossover(trial: Trial) -> float:
    """About where the loop works, in rad/s: where |S| first reaches −3 dB at a typical point, within the band."""
    loop = trial.loop
    reached = loop.omega[np.argmax(loop.sensitivity >= HALF_POWER, axis=1)]
    return float(np.clip(np.median(reached), trial.bench.lines[0], trial.bench.lines[-1]))


def with_element(trial: Trial, kind: type[Element]) -> Draft:
    """The draft with one more element. A notch or a biquad lies on the next resonance that has none."""
    corner = crossover(trial)
    highest = nyquist(trial.draft.dt) / 2
    if kind in INTERCHANGEABLE:
        return trial.draft.added(kind, _gains(1.0, corner))
    if kind is Lead:
        return trial.draft.added(kind, {"zero": min(corner, highest / 3), "pole": min(3 * corner, highest)})
    if kind is LowPass:
        return trial.draft.added(kind, {"frequency": min(10 * corner, highest), "damping": 0.7})
    frequency = _next_resonance(trial)
    if frequency is None:
        frequency = min(10 * corner, highest)
    notch = {"frequency": frequency, "depth": 0.1, "width": 0.5}
    biquad = {"zero_frequency": frequency, "zero_damping": 0.05, "pole_frequency": frequency, "pole_damping": 0.5}
    return trial.draft.added(kind, notch if kind is Notch else biquad)


def with_kind(trial: Trial, label: str, kind: type[Element]) -> Draft:
    """The draft with a `Gain`, `PI` or `PID` turned into another of those. The gains that both have stay."""
    draft = trial.draft
    kept = {name.removeprefix(f"{label}."): draft.knobs[name].values for name in draft.names(label)}
    proportional = kept["k"] if "k" in kept else kept["kp"]
    return draft.replaced(label, kind, _gains(proportional, crossover(trial)) | kept)


def _gains(proportional: Any, corner: float) -> dict[str, Any]:
    """Values for a `Gain`, `PI` or `PID` whose other terms change little at the crossover `corner`."""
    return {
        "k": proportional,
        "kp": proportional,
        "ki": proportional * corner / 10,
        "kd": proportional / (5 * corner),
        "derivative_filter": 1 / (10 * corner),
    }


def _next_resonance(trial: Trial) -> Any:
    """The frequency at each node of the next resonance, after one for each notch; None if there is no more."""
    draft = trial.draft
    param = LPVControllerParam.series([Notch()], draft.schedule.scheduling, dt=draft.dt)
    sketches = Sketches(_coordinates(trial.bench, param), trial.bench.certifier(draft, trial.limits))
    taken = sum(kind in (Notch, Biquad) for kind in draft.kinds.values())
    left = sketches.modes.resonances[taken:]
    return left[0] if left else None
