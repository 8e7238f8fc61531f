"""Step responses from frequency responses, against python-control's simulation."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.classical.steps import settling_instants, step_response
from lpvctrl.specs.blocks import FORMS

s = ct.tf("s")
LOOPS = {
    "resonant": (400 / (s**2 + 0.8 * s + 400) / (s + 1), 0.3 + 0.5 / s),
    "unstable": (1 / (s - 1), 4 + 2 / s),
    "inverse response": ((1 - s) / (s + 1) ** 2, 0.4 + 0.3 / s),
}


@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("name", LOOPS)
def test_steps_match_a_simulation_and_last_until_they_settle(name, dt):
    g, k = (ct.c2d(ct.ss(each), dt) if dt else ct.ss(each) for each in LOOPS[name])
    omega = np.geomspace(0.01, np.pi / dt if dt else 1e3, 300)
    loop = lpv.analyze(lpv.CoprimeFactorPair.from_systems([g], [0], omega), k).loop
    for block, system in {"T": ct.feedback(g * k), "KS": ct.feedback(k, g), "SG": ct.feedback(g, k)}.items():
        response = loop.block(FORMS[block])[0, 0, 0]
        t = settling_instants(loop.omega, response, dt)
        fine = np.arange(round(t[-1] / dt) + 1) * dt if dt else t
        true = np.interp(t, fine, ct.step_response(system, fine).outputs)
        swing = np.abs(true - system.dcgain()).max()
        assert step_response(loop.omega, response, dt, t) == pytest.approx(true, abs=0.01 * swing)
        assert abs(true[-1] - system.dcgain()) < 0.03 * swing < np.abs(true[len(t) // 4 :] - true[-1]).max() * 3
