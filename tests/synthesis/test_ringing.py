"""A controller that must not ring near the Nyquist frequency."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv

DT = 0.05


def delayed_lag():
    def model(p):
        return ct.c2d(ct.ss(-1, 1, 1 + p, 0), DT) * ct.ss(ct.tf(1, [1, 0, 0, 0], DT))

    frf = lpv.FrozenFRF.from_systems(model, [0, 1], np.geomspace(0.01, np.pi / DT, 80))
    return lpv.CoprimeFactorPair.from_stable(frf)


def test_the_poles_stay_in_their_disk_for_little_of_gamma():
    weight = lpv.WeightingFilter.sensitivity(2)
    channels = [lpv.PerformanceChannel("S", weight), lpv.PerformanceChannel("KS", 0.05)]
    gamma, reach = {}, {}
    for ringing in (True, False):
        basis = lpv.PulseBasis(3, dt=DT)
        param = lpv.LPVControllerParam(basis, lpv.AffineScheduling(), integrators=1, ringing=ringing)
        result = lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(delayed_lag(), param, channels))
        poles = np.concatenate([result.controller.frozen(p).poles() for p in (0, 0.3, 0.5, 1)])
        gamma[ringing] = result.gamma
        reach[ringing] = np.abs(poles - 0.25).max()
    assert reach[False] < 0.77 and reach[True] > 0.85
    assert gamma[False] < 1.04 * gamma[True]


@pytest.mark.parametrize("dt", [0, 0.002])
def test_a_pole_on_a_sharp_antiresonance_gets_some_damping(dt):
    s = ct.tf("s")
    model = ct.ss(500 / (s + 0.5) / (s + 25) * (s**2 + 0.1 * s + 225) / (s**2 + 9 * s + 400))
    frf = lpv.FrozenFRF.from_systems([ct.c2d(model, dt) if dt else model], [0], np.geomspace(0.02, 1570, 200))
    weight = lpv.WeightingFilter.sensitivity(30)
    channels = [lpv.PerformanceChannel("S", weight), lpv.PerformanceChannel("KS", 0.002)]
    basis = lpv.LaguerreBasis(4, np.exp(-30 * dt) if dt else -30, dt=dt)
    damping = {}
    for ringing in (True, False):
        param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), ringing=ringing)
        problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)
        controller = lpv.Synthesizer(refine=True).solve(problem).controller.frozen(0)
        damping[ringing] = ct.damp(controller, doprint=False)[1].min()
    assert damping[True] < 0.015 and damping[False] > 0.019


def test_a_basis_that_rings_is_refused():
    with pytest.raises(lpv.DataError, match="pole of the basis"):
        lpv.LPVControllerParam(lpv.LaguerreBasis(2, -0.8, dt=DT), lpv.ConstantScheduling(), ringing=False)
