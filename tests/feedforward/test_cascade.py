"""With fewer inputs than outputs, a feedforward serves the outputs that count."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.feedforward.rigs import DT, move, rms

OMEGA = np.geomspace(0.1, np.pi / DT, 150)
AXIS = ct.c2d(ct.ss([[0, 1], [0, -2]], [[0], [50]], np.eye(2), 0), DT)
CASCADE = lpv.LPVControllerParam.cascade(
    [lpv.Gain(30)], [lpv.PI(2, 40)], lpv.ConstantScheduling(), dt=DT
).controller()


@pytest.fixture(scope="module")
def plant():
    return lpv.CoprimeFactorPair.from_integrating(lpv.FrozenFRF.from_systems([AXIS], [0], OMEGA), [1, 0])


@pytest.mark.parametrize("with_speed", [False, True])
def test_the_position_of_a_cascade_follows_its_move(plant, with_speed):
    r = np.array([move(), with_speed * np.gradient(move(), DT)])
    design = lpv.design_feedforward(plant, CASCADE, r if with_speed else r[0], preview=2, overshoot=0.01)
    t = np.arange(r.shape[1]) * DT
    before, after = (
        rms(lpv.simulate(AXIS, CASCADE, t, reference=r, feedforward=each).e[0]) for each in (None, design)
    )
    assert design.before[0] == pytest.approx(before, rel=0.01)
    assert after < before / 1000 and abs(after - design.after[0]) <= design.uncertainty[0]


def test_the_inner_output_is_free_to_move_against_a_disturbance():
    s = ct.tf("s")
    omega = np.geomspace(0.01, 1e3, 100)
    heater = lpv.FrozenFRF.from_systems([ct.ss([[-1, 1], [0, -5]], [[0], [5]], np.eye(2), 0)], [0], omega)
    door = ct.combine_tf([[1 / (s + 1) / (s + 2)], [0 * s]])
    controller = lpv.LPVControllerParam.cascade([lpv.PI(2, 2)], [lpv.Gain(2)], lpv.ConstantScheduling(), dt=0)
    design = lpv.design_feedforward(
        lpv.CoprimeFactorPair.from_stable(heater), controller.controller(), disturbance=door
    )
    # The inner output must be −d/(s + 2). That takes (s + 5)/5 times as much u, and the inner gain resists it.
    assert design.frozen()(1j) == pytest.approx(-((1j + 5) / 5 + 2) / (1j + 2), rel=0.01)


def test_any_other_controller_needs_to_be_told_which_outputs_count(plant):
    frozen = CASCADE.frozen(0)
    with pytest.raises(lpv.DataError, match=r"outputs=\[0\]"):
        lpv.design_feedforward(plant, frozen, move())
    for outputs in ([], [2], [0.5]):
        with pytest.raises(lpv.DataError, match="from 0 to 1"):
            lpv.design_feedforward(plant, frozen, move(), outputs=outputs)
    design = lpv.design_feedforward(plant, frozen, move(), preview=2, outputs=[0])
    assert design.after[0] < design.before[0] / 1000
