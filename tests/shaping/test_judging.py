"""The curves, the verdict and the tuning, held against the model."""

import threading

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.shaping import session as sessions
from lpvctrl.shaping.bench import Bench, Trial
from lpvctrl.shaping.curves import curves, step_responses
from lpvctrl.shaping.guesses import with_kind
from lpvctrl.shaping.shaper import new_session
from lpvctrl.shaping.verdict import verdict
from tests.shaping import rigs
from tests.shaping.rigs import DT, LOADS, MODES, values


def after(change, dt=DT):
    session = rigs.session(dt)
    session.edit(lambda trial: change(trial.draft))
    assert not session.state.has_failed
    return session.state.trial


def test_the_curves_are_those_of_the_model():
    trial = rigs.session().state.trial
    for curve, load in zip(curves(trial, 0.03), LOADS, strict=True):
        z = np.exp(1j * curve.omega * DT)
        loop = rigs.machine(load)(z) * trial.draft.controller.frozen(load)(z)
        np.testing.assert_allclose(curve.loop_gain, loop, rtol=1e-3, atol=1e-9)
        np.testing.assert_allclose(curve.sensitivity, 1 / (1 + loop), rtol=1e-3)


def test_thinning_dense_noisy_lines_loses_no_peak():
    omega = np.linspace(0.1, np.pi / DT, 3000)
    z = np.exp(1j * omega * DT)
    noise = np.random.default_rng(0).normal(size=(3000, 2)) @ [0.03, 0.03j]
    response = ct.c2d(ct.tf([50], [1, 50]), DT)(z) * (1 + noise)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(omega=omega, response=[response], points=[0], dt=DT))
    controller = lpv.LPVControllerParam.series([lpv.PI(12, 300)], lpv.ConstantScheduling(), dt=DT).controller()
    (curve,) = curves(new_session(Bench(plant), controller, rigs.LIMITS, None).state.trial, 0.03)
    assert len(curve.omega) < 1000
    highest = np.abs(1 / (1 + response * controller.frozen(0)(z))).max()
    assert np.abs(curve.sensitivity).max() == pytest.approx(highest)


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("gain", [1, 3.5])
def test_the_steps_are_those_of_the_model(dt, gain):
    trial = after(lambda draft: draft.with_value("pi.kp", gain * 7 / 3), dt)
    time, outputs = step_responses(trial, 0.199)
    for output, load in zip(outputs, LOADS, strict=True):
        exact = ct.step_response(rigs.closed_loop(trial.draft.controller, load), np.arange(202) * DT)
        np.testing.assert_allclose(output, np.interp(time, exact.time, exact.outputs), atol=0.005)


def test_an_unstable_point_has_no_step_and_no_certificate():
    trial = after(lambda draft: draft.with_value("notch.depth", 3, node=2))
    assert [rigs.is_stable(trial.draft.controller, load) for load in LOADS] == [True, True, False]
    assert np.isnan(step_responses(trial, 0.2)[1]).all(axis=1).tolist() == [False, False, True]
    assert verdict(trial).headline == "NOT certified: unstable at p = 4"
    assert not trial.result.controller.record.certified


def test_the_verdict_follows_the_limits():
    session = rigs.session()
    highest = max(rigs.peak(rigs.start(), load) for load in LOADS)
    assert highest < 2 and verdict(session.state.trial).certified
    session.set_limits(0.98 * highest, None)
    assert verdict(session.state.trial).headline.startswith("NOT certified: stable, but")
    session.set_limits(2, 3)
    assert "KS (effort) reaches" in verdict(session.state.trial).details[0]
    session.set_limits(0.5, None)
    assert "must exceed 1" in session.state.note and session.state.trial.limits.peak == 2


def test_a_notch_that_misses_the_resonance_between_the_points_is_not_certified():
    elements = [lpv.PI(ki=10), lpv.Notch(depth=0.05, width=0.2)]
    param = lpv.LPVControllerParam.series(elements, lpv.AffineScheduling(), dt=DT)
    controller = param.controller({"pi.kp": [2, 8], "notch.frequency": [400, 200]}, p_range=(1, 4))
    trial = new_session(Bench(rigs.measured(rigs.machine, [1, 4])), controller, rigs.LIMITS, None).state.trial
    assert [rigs.is_stable(controller, load) for load in LOADS] == [True, False, True]
    assert trial.analysis.stable.all() and verdict(trial).headline == "NOT certified: stability is not shown"


def test_tuning_speeds_the_loop_up_and_leaves_what_is_held():
    session = rigs.session()
    session.edit(lambda trial: trial.draft.with_held("notch.frequency", True).with_value("pi.kp", 0.5))
    session.edit(lambda trial: trial.draft.with_value("pi.ki", 1))
    before = session.state.trial
    session.tune()
    session.finish()
    trial = session.state.trial
    controller = trial.draft.controller
    assert session.state.note.startswith("Tuned") and verdict(trial).certified
    assert values(controller, "notch.frequency") == pytest.approx(MODES)
    assert values(controller, "notch.depth") == pytest.approx(0.05)
    assert np.ptp(values(controller, "pi.ki")) == 0 < np.ptp(values(controller, "pi.kp"))
    assert trial.analysis.bandwidth.min() > 2 * before.analysis.bandwidth.min()
    assert all(rigs.is_stable(controller, load) and rigs.peak(controller, load) < 2.04 for load in (1, 1.5, 3, 4))
    session.undo()
    assert session.state.trial.draft is before.draft


def test_edits_are_ignored_while_it_tunes_and_it_can_be_stopped(monkeypatch):
    edited = threading.Event()
    tuned = sessions.tuned
    monkeypatch.setattr(sessions, "tuned", lambda *arguments: edited.wait() and tuned(*arguments))
    session = rigs.session()
    before = session.state.trial
    session.tune()
    session.edit(lambda trial: trial.draft.with_value("pi.ki", 99))
    assert session.state.trial is before and session.state.busy == "tuning"
    session.stop_tuning()
    edited.set()
    session.finish()
    assert session.state.note.startswith("Stopped") and not session.state.busy


def all_held(trial: Trial, but=""):
    draft = trial.draft
    for name in draft.knobs:
        draft = draft.with_held(name, name != but)
    return draft


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (all_held, "nothing to tune"),
        (lambda trial: with_kind(trial, "pi", lpv.Gain), "needs an integrator"),
        (lambda trial: all_held(trial, but="notch.width").with_value("pi.ki", -10), "no stable loop"),
    ],
)
def test_tuning_that_cannot_succeed_says_why_and_changes_nothing(change, reason):
    session = rigs.session()
    session.edit(change)
    before = session.state.trial
    session.tune()
    session.finish()
    assert reason in session.state.note and session.state.has_failed
    assert session.state.trial is before and not session.state.busy
