"""How soon the page's plots follow a move: python -m benchmarks.shape. It needs Chromium and the extra dev.

The time runs in the browser, from a change of a slider until every plot has been painted with the new curves.
The CPU time that goes with it tells what an idle machine would take.
"""

import math
import time
from unittest import mock

import control as ct
import numpy as np
import psutil

import lpvctrl as lpv
from tests.shaping.browser import Browser

DT = 0.0005
LOADS = [1, 1.5, 2, 2.5, 3, 4]
MOVES = 20

#: The first moves are left out, since the browser still compiles its code.
WARM_UP = 5

#: Moves a slider, and answers once the steps, which are sent last, have arrived and all plots are painted.
#: A plot's promise `ready` does not serve, since BokehJS may never keep it when paints follow closely.
_MOVE = """
const [name, change, answer] = arguments
const named = name => Bokeh.documents[0].get_model_by_name(name)
const began = performance.now()
const arrived = () => {
    named("steps").properties.data.change.disconnect(arrived)
    const plots = ["magnitude", "phase", "sensitivity", "nyquist", "step"].map(n => Bokeh.index.get_one(named(n)))
    const painted = () => plots.every(plot => plot._needs_paint === false)
    const look = () => painted() ? answer((performance.now() - began) / 1000) : afterFrame()
    const afterFrame = () => requestAnimationFrame(() => setTimeout(look))
    afterFrame()
}
named("steps").properties.data.change.connect(arrived)
named(name).value += change
"""


def machine(load: float) -> ct.StateSpace:
    """A speed loop whose inertia and resonance follow the load."""
    s = ct.tf("s")
    mode = 900 / np.sqrt(load)
    return ct.c2d(ct.ss(20 / (load * s + 5) * mode**2 / (s**2 + 0.04 * mode * s + mode**2)), DT)


def measured(lines: int, noise: float) -> lpv.CoprimeFactorPair:
    """That machine on evenly spaced lines, with this relative noise."""
    omega = np.arange(1, lines + 1) * np.pi / DT / (lines + 1)
    exact = lpv.FrozenFRF.from_systems(machine, LOADS, omega).response
    scatter = np.random.default_rng(0).normal(size=(*exact.shape, 2)) @ [1, 1j] / np.sqrt(2)
    frf = lpv.FrozenFRF(omega=omega, response=exact * (1 + noise * scatter), points=LOADS, dt=DT)
    return lpv.CoprimeFactorPair.from_stable(frf)


def start() -> lpv.LPVController:
    """A PID, a notch on the resonance, and a low-pass."""
    elements = [lpv.PID(derivative_filter=0.002), lpv.Notch(depth=0.05, width=0.5), lpv.LowPass(2500, 0.7)]
    param = lpv.LPVControllerParam.series(elements, lpv.PiecewiseLinearScheduling(LOADS), dt=DT)
    loads = np.array(LOADS)
    gains = {"pid.kp": 5 * loads, "pid.ki": 80 * loads, "pid.kd": 0.003 * loads}
    return param.controller(gains | {"notch.frequency": 900 / np.sqrt(loads)})


def cpu_seconds(processes: list[psutil.Process]) -> np.ndarray:
    """What Python has used so far, and what the browser's `processes` have."""
    return np.array([time.process_time(), sum(sum(each.cpu_times()[:2]) for each in processes)])


def following(plant: lpv.CoprimeFactorPair, browser: Browser) -> np.ndarray:
    """For each move, the seconds until its picture: by the clock, of Python's CPU and of the browser's."""
    rows = []
    with lpv.shape(plant, start(), effort=100, browser=False) as page:
        browser.open(page.url)
        processes = psutil.Process(browser.driver.service.process.pid).children(recursive=True)
        # The moves stand for one drag. On a busy machine the page would take their gaps for pauses, and certify.
        with mock.patch("lpvctrl.shaping.page.page._REST", math.inf):
            for move in range(WARM_UP + MOVES):
                change = 0.01 * (-1) ** (move // 5)
                before = cpu_seconds(processes)
                seconds = browser.driver.execute_async_script(_MOVE, "slide notch.frequency", change)
                rows.append([seconds, *(cpu_seconds(processes) - before)])
    return np.array(rows[WARM_UP:])


def main() -> None:
    browser = Browser()
    try:
        print("lines  noise   median  slowest  CPU: Python  browser")
        for lines, noise in [(4000, 0.0), (4000, 0.05)]:
            rows = following(measured(lines, noise), browser)
            clock, python, chromium = np.median(rows, axis=0)
            slowest = rows[:, 0].max()
            print(f"{lines:5} {noise:6.0%} {clock:6.3f} s {slowest:6.3f} s {python:10.3f} s {chromium:6.3f} s")
    finally:
        browser.driver.quit()


if __name__ == "__main__":
    main()
