"""Following the advice on what to measure next."""

import numpy as np

import lpvctrl as lpv
from benchmarks.tune import poor_plan
from tests import cases


def design(omega, noise=0.0):
    exact = cases.lag(omega, points=(0.0,))[0].numerator
    scatter = np.random.default_rng(1).normal(size=(2, len(omega))).T @ [1, 1j] / np.sqrt(2)
    frf = lpv.FrozenFRF(omega, exact.response * (1 + noise * scatter), [0.0], dt=exact.dt)
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=frf.dt), lpv.ConstantScheduling(), integrators=1)
    problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, cases.lag_channels())
    return lpv.Synthesizer(refine=True).solve_quietly(problem)


def helped(before, after):
    return after.certified and (not before.certified or after.gamma < 0.9 * before.gamma)


def test_noise_asks_for_more_periods():
    omega = np.geomspace(0.01, 157, 100)
    before = design(omega, 0.2)
    advice = before.next_measurement
    assert advice.kind == "periods" and str(advice) in before.advice
    assert helped(before, design(omega, 0.2 / np.sqrt(advice.factor)))


def test_a_short_band_asks_for_the_rest_and_then_for_nothing():
    omega = np.geomspace(0.01, 5, 60)
    before = design(omega)
    advice = before.next_measurement
    after = design(np.union1d(omega, np.geomspace(*advice.band, 40)[1:]))
    assert advice.kind == "band" and helped(before, after) and after.next_measurement is None


def test_doubt_that_the_blends_inherit_asks_for_no_new_point():
    rng = np.random.default_rng([300, 1, 2])
    assert poor_plan("short band", rng).design(rng).next_measurement.kind == "band"
