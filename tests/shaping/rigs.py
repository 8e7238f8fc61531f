"""A machine to shape, with a model by which to check the page."""

from functools import cache

import control as ct
import numpy as np

import lpvctrl as lpv
from lpvctrl.shaping.bench import Bench
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.shaping.shaper import new_session

LOADS = [1, 2, 4]
DT = 0.001
MODES = 400 / np.sqrt(LOADS)
LIMITS = LoopLimits(2, 30)


def machine(load, dt=DT):
    s = ct.tf("s")
    mode = 400 / np.sqrt(load)
    model = ct.ss(20 / (load * s + 1) * mode**2 / (s**2 + 0.04 * mode * s + mode**2))
    return ct.c2d(model, dt) if dt else model


def measured(model, points, dt=DT, lines=300):
    omega = np.geomspace(0.03, np.pi / (dt or DT / 3), lines)
    return lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(model, points, omega))


@cache
def bench(dt=DT):
    return Bench(measured(lambda load: machine(load, dt), LOADS, dt))


def start(dt=DT):
    """A certified PI with a notch that follows the resonance."""
    elements = [lpv.PI(), lpv.Notch(depth=0.05, width=0.5)]
    param = lpv.LPVControllerParam.series(elements, lpv.PiecewiseLinearScheduling(LOADS), dt=dt)
    return param.controller({"pi.kp": [1, 2, 4], "pi.ki": 10, "notch.frequency": MODES})


def session(dt=DT, write=None):
    return new_session(bench(dt), start(dt), LIMITS, write)


def values(controller, name):
    return np.array([controller.parameters(load)[name] for load in LOADS])


def closed_loop(controller, load):
    return ct.feedback(machine(load, controller.dt) * controller.frozen(load))


def is_stable(controller, load):
    poles = closed_loop(controller, load).poles()
    return bool((np.abs(poles) < 1).all() if controller.dt else (poles.real < 0).all())


def peak(controller, load):
    """The peak of |S| on the model, by a dense sweep."""
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 3000))
    return np.abs(1 - closed_loop(controller, load)(z)).max()
