"""Step responses of stable loops, straight from their frequency responses and with no model.

A stable, causal H has the step response y(t) = (2/π) ∫ Re H(jω) · sin(ωt)/ω dω. In discrete time the integral
ends at the Nyquist frequency, and for sample k its kernel is sin((k + ½) ω dt) · (dt/2) / sin(ω dt/2). Between
two frequencies Re H is taken to be a straight line, and the integral of that is exact.
"""

import math

import numpy as np
from scipy.special import sici

from lpvctrl.common.checks import Complex, Real

#: A response has settled once it stays this share of its largest swing from its final value.
_SETTLED = 0.02

#: The most instants at which a response is drawn.
_INSTANTS = 600


def step_response(omega: Real, response: Complex, dt: float, t: Real) -> Real:
    """The step response at the instants `t`, which take the place of the last axis of `response`.

    The frequencies `omega` ascend from far below the loop's slowest pole to the Nyquist frequency, or to far
    above its fastest pole. In discrete time the instants are multiples of `dt`.
    """
    level = response.real / np.sinc(omega * dt / (2 * np.pi))
    elapsed = np.maximum(t + dt / 2, 1e-9 / omega[-1])
    angle = omega[:, None] * elapsed
    # With g = level − its last value, parts give ∫ g dSi = −∫ Si dg, and x·Si(x) + cos x is the integral of Si.
    integral = (angle * sici(angle)[0] - 2 * np.sin(angle / 2) ** 2) / elapsed
    mean_sine_integral = np.diff(integral, axis=0) / np.diff(omega)[:, None]
    at_the_end = sici(angle[-1])[0] if dt else np.pi / 2
    return np.asarray(2 / np.pi * (level[..., -1:] * at_the_end - np.diff(level) @ mean_sine_integral))


def settling_instants(omega: Real, response: Complex, dt: float) -> Real:
    """At most `_INSTANTS` even instants from 0 to a little after all step responses have settled."""
    trial = np.geomspace(1 / omega[-1], 1 / omega[0], 200)
    if dt:
        trial = np.unique(np.round(trial / dt)) * dt
    distance = np.abs(step_response(omega, response, dt, trial) - response.real[..., :1])
    distance = distance.reshape(-1, len(trial)).max(axis=0)
    moving = trial[distance > _SETTLED * distance.max()]
    end = 1.5 * moving.max(initial=trial[1])
    if not dt:
        return np.linspace(0, end, _INSTANTS)
    samples = max(math.ceil(end / dt), 20)
    return np.arange(0, samples + 1, math.ceil(samples / (_INSTANTS - 1))) * dt
