"""Controllers of elements, and their responses written out from the definitions."""

import numpy as np

import lpvctrl as lpv
from tests.controller.zoo import DT


class SeriesPI(lpv.Element):
    """A user's element with an integrator and a pole."""

    parameters = {"gain": "gain", "reset": "time", "corner": "frequency"}

    def polynomials(self, gain, reset, corner):
        return [gain * reset, gain], [reset / corner, reset, 0]


class Butterworth(lpv.Element):
    """A user's element of third order, which calls a function of NumPy."""

    parameters = {"stiffness": "ratio"}

    def polynomials(self, stiffness):
        omega = np.sqrt(stiffness)
        return [omega**3], [1, 2 * omega, 2 * stiffness, omega**3]


#: Each element with its values at both ends of the range.
TABLES = {
    lpv.Gain: {"k": [2, -0.5]},
    lpv.PI: {"kp": [2, 3], "ki": [5, 1]},
    lpv.PID: {"kp": [2, 3], "ki": [5, 4], "kd": [0.1, 0.3], "derivative_filter": [0.02, 0.03]},
    lpv.Lead: {"zero": [5, 9], "pole": [60, 40]},
    lpv.LowPass: {"frequency": [150, 200], "damping": [0.7, 1.5]},
    lpv.Notch: {"frequency": [50, 90], "depth": [0.1, 0.2], "width": [0.3, 0.2]},
    lpv.Biquad: {
        "zero_frequency": [30, 40],
        "zero_damping": [0.05, 0.1],
        "pole_frequency": [70, 60],
        "pole_damping": [0.5, 0.6],
    },
    SeriesPI: {"gain": [1, 2], "reset": [0.5, 0.3], "corner": [80, 120]},
    Butterworth: {"stiffness": [4000, 9000]},
}


def by_definition(kind, v, omega, dt):
    """The response of one element with the values `v`."""
    z = np.exp(1j * omega * dt)
    backward = (1 - 1 / z) / dt if dt else 1j * omega
    tustin = 2 / dt * (z - 1) / (z + 1) if dt else 1j * omega

    def over(frequency):
        return (z - 1) / (z + 1) / np.tan(frequency * dt / 2) if dt else 1j * omega / frequency

    def pair(frequency, damping):
        return over(frequency) ** 2 + 2 * damping * over(frequency) + 1

    return {
        lpv.Gain: lambda k: k + 0 * omega,
        lpv.PI: lambda kp, ki: kp + ki / backward,
        lpv.PID: lambda kp, ki, kd, lag: kp + ki / backward + kd * backward / (lag * backward + 1),
        lpv.Lead: lambda zero, pole: (1 + over(zero)) / (1 + over(pole)),
        lpv.LowPass: lambda f, damping: 1 / pair(f, damping),
        lpv.Notch: lambda f, depth, width: pair(f, depth * width) / pair(f, width),
        lpv.Biquad: lambda f0, d0, f1, d1: pair(f0, d0) / pair(f1, d1),
        SeriesPI: lambda gain, reset, corner: gain * (1 + 1 / (reset * tustin)) / (1 + over(corner)),
        Butterworth: lambda k: 1 / ((tustin / k**0.5 + 1) * (tustin**2 / k + tustin / k**0.5 + 1)),
    }[kind](*v)


#: For each controller, the kinds of element in each entry.
LAYOUTS = {kind.__name__: {(0, 0): [kind]} for kind in TABLES} | {
    "drive": {(0, 0): [lpv.PID, lpv.Notch, lpv.Notch, lpv.LowPass]},
    "two integrators": {(0, 0): [lpv.Lead, lpv.PI, lpv.PI, lpv.Gain]},
    "diagonal": {(0, 0): [lpv.PI, lpv.Notch], (1, 1): [lpv.Lead]},
    "square": {(0, 0): [lpv.PI, lpv.Notch], (0, 1): [lpv.PID], (1, 0): [lpv.PI], (1, 1): [SeriesPI]},
    "two actuators": {(0, 0): [lpv.Notch, lpv.PI], (1, 0): [lpv.PID]},
    "two sensors": {(0, 0): [lpv.PI, lpv.Biquad], (0, 1): [lpv.Lead, lpv.Gain]},
    "mixed column": {(0, 0): [lpv.PI], (1, 0): [lpv.Lead]},
}


def build(name, dt=DT, scheduling=None):
    layout = LAYOUTS[name]
    elements = {entry: [kind() for kind in kinds] for entry, kinds in layout.items()}
    param = lpv.LPVControllerParam.series(elements, scheduling or lpv.AffineScheduling(), dt=dt)
    tables = [table for kinds in layout.values() for kind in kinds for table in TABLES[kind].values()]
    return param.controller(dict(zip(param.network.names, tables, strict=True)), points=[0, 1])


def expected(name, p, omega, dt):
    """K of shape ``(n_u, n_y, len(omega))``."""
    layout = LAYOUTS[name]
    found = np.zeros((*np.max(list(layout), axis=0) + 1, len(omega)), dtype=complex)
    for entry, kinds in layout.items():
        values = [[np.interp(p, [0, 1], table) for table in TABLES[kind].values()] for kind in kinds]
        found[entry] = np.prod([by_definition(*each, omega, dt) for each in zip(kinds, values, strict=True)], 0)
    return found
