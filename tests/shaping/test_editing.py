"""Edits of the controller, without a browser."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from lpvctrl.shaping.bench import Bench
from lpvctrl.shaping.guesses import ELEMENTS, with_element, with_kind
from lpvctrl.shaping.handles import handles
from lpvctrl.shaping.limits import LoopLimits
from lpvctrl.shaping.schedules import offered
from lpvctrl.shaping.shaper import new_session
from tests.shaping import rigs
from tests.shaping.rigs import DT, LOADS, MODES, values


@pytest.fixture
def session():
    return rigs.session()


def now(session):
    return session.state.trial.draft.controller


def handle(session, label, node=None):
    return next(each for each in handles(session.state.trial, node) if each.label == label)


def test_the_start_is_the_given_controller(session):
    np.testing.assert_allclose(now(session).table, rigs.start().table, atol=1e-12)
    knobs = session.state.trial.draft.knobs
    assert [name for name in knobs if knobs[name].held] == ["notch.depth", "notch.width"]
    assert [name for name in knobs if knobs[name].scheduled] == ["pi.kp", "notch.frequency"]


def test_a_move_at_all_points_keeps_their_proportions(session):
    session.edit(lambda trial: trial.draft.with_value("pi.kp", 7))
    assert values(now(session), "pi.kp") == pytest.approx([3, 6, 12])


def test_a_move_at_one_point_schedules_the_parameter(session):
    session.edit(lambda trial: trial.draft.with_value("pi.ki", 16, node=1))
    assert values(now(session), "pi.ki") == pytest.approx([10, 16, 10])
    assert now(session).parameters(3)["pi.ki"] == pytest.approx(13)
    session.edit(lambda trial: trial.draft.with_scheduled("pi.ki", False))
    assert values(now(session), "pi.ki") == pytest.approx([12, 12, 12])


def test_a_controller_with_nothing_scheduled_ignores_p(session):
    session.edit(lambda trial: trial.draft.with_scheduled("pi.kp", False).with_scheduled("notch.frequency", False))
    assert not now(session).is_scheduled


def test_a_straight_line_keeps_the_ends_of_a_table(session):
    session.edit(lambda trial: trial.draft.with_schedule(session.schedules[1]))
    assert values(now(session), "notch.frequency") == pytest.approx([400, 400 - 200 / 3, 200])


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [("notch.frequency", 4000, "Nyquist"), ("notch.width", -1, "above 0"), ("pi.ki", np.nan, "NaN")],
)
def test_a_value_that_is_not_allowed_changes_nothing(session, name, value, reason):
    before = session.state.trial
    session.edit(lambda trial: trial.draft.with_value(name, value))
    assert session.state.trial is before and not session.can_undo
    assert session.state.has_failed and reason in session.state.note


def test_a_drag_moves_a_notch_and_stops_below_nyquist(session):
    dragged = handle(session, "notch").dragged(1.5, -20).controller
    assert values(dragged, "notch.frequency") == pytest.approx(1.5 * MODES)
    assert values(dragged, "notch.depth") == pytest.approx(0.005)
    far = values(handle(session, "notch").dragged(100, 0).controller, "notch.frequency")
    assert far / MODES == pytest.approx(0.99 * np.pi / DT / 400)


def test_the_open_loop_follows_the_handle_for_the_gain(session):
    grip = handle(session, "gain", node=1)
    dragged = grip.dragged(2, 6).controller
    z = np.exp(2j * grip.omega * DT)
    level = 20 * np.log10(abs(rigs.machine(2)(z) * dragged.frozen(2)(z)))
    assert level == pytest.approx(grip.level + 6, abs=0.01)
    assert values(dragged, "pi.kp")[[0, 2]] == pytest.approx([1, 4])


def test_a_new_notch_lies_on_the_resonance_of_each_point(session):
    session.edit(lambda trial: trial.draft.removed("notch"))
    session.edit(lambda trial: with_element(trial, lpv.Notch))
    assert values(now(session), "notch.frequency") == pytest.approx(MODES, rel=0.02)


def test_a_pi_becomes_a_pid_with_its_gains_and_place(session):
    session.edit(lambda trial: with_kind(trial, "pi", lpv.PID))
    assert list(session.state.trial.draft.kinds) == ["pid", "notch"]
    assert values(now(session), "pid.kp") == pytest.approx([1, 2, 4])
    assert values(now(session), "pid.ki") == pytest.approx(10)


def test_the_last_gain_cannot_be_removed(session):
    session.edit(lambda trial: trial.draft.removed("pi"))
    assert "no gain without pi" in session.state.note and "pi.kp" in now(session).parameters(1)


def test_one_gesture_is_undone_as_a_whole(session):
    for gesture, value in [("first", 11), ("first", 12), ("second", 13), ("second", 14)]:
        session.edit(lambda trial, value=value: trial.draft.with_value("pi.ki", value), gesture)
    session.undo()
    assert values(now(session), "pi.ki") == pytest.approx(12)
    session.undo()
    assert values(now(session), "pi.ki") == pytest.approx(10) and not session.can_undo


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 99), st.floats(-3, 3)), min_size=1, max_size=6))
def test_any_edits_give_a_controller_and_can_be_undone(edits):
    session = rigs.session()

    def edited(trial, action, pick, size):
        draft = trial.draft
        node = [None, 0, 1, 2][pick % 4]
        if action == 0:
            return draft.added(lpv.Lead, {"zero": 10, "pole": 100})
        if action == 1:
            return draft.removed(list(draft.kinds)[pick % len(draft.kinds)])
        if action == 2:
            grips = handles(trial, node)
            return grips[pick % len(grips)].dragged(10**size, 10 * size)
        name = list(draft.knobs)[pick % len(draft.knobs)]
        return draft.moved(name, 10**size * draft.knobs[name].at(node), node)

    for edit in edits:
        session.edit(lambda trial, edit=edit: edited(trial, *edit))
        assert not session.state.has_failed or "no gain" in session.state.note
        for name, knob in session.state.trial.draft.knobs.items():
            assert values(now(session), name) == pytest.approx(knob.values, rel=1e-6)
    while session.can_undo:
        session.undo()
    np.testing.assert_allclose(now(session).table, rigs.start().table, atol=1e-12)


@pytest.mark.parametrize("dt", [0, DT])
def test_every_element_can_be_added(dt):
    session = rigs.session(dt)
    for kind in ELEMENTS:
        session.edit(lambda trial, kind=kind: with_element(trial, kind))
    labels = ["gain", "pi", "notch", "notch2", "lead", "lowpass", "biquad", "pi2", "pid"]
    assert list(session.state.trial.draft.kinds) == labels


@pytest.mark.parametrize(
    ("points", "names"),
    [
        ([3], ["none"]),
        ([3, 3], ["none"]),
        ([1, 2], ["straight line"]),
        ([1, 2, 4], ["table", "straight line"]),
        ([[0, 0], [0, 1], [1, 0]], ["straight line"]),
        ([[0, 0], [0, 1], [1, 0], [1, 1]], ["table", "straight line"]),
        ([[0, 0], [1, 1]], ["none"]),
    ],
)
def test_only_schedules_that_the_points_determine_are_offered(points, names):
    plant = rigs.measured(lambda p: rigs.machine(1), points, lines=30)
    assert [schedule.name for schedule in offered(plant)] == names


def test_the_first_guess_has_the_sign_that_the_plant_needs():
    plant = rigs.measured(lambda load: ct.c2d(ct.tf([-5], [load, 1]), DT), LOADS, lines=100)
    trial = new_session(Bench(plant), None, LoopLimits(1.5, 10), None).state.trial
    assert trial.result.certified and (trial.analysis.bandwidth > 3).all()
    assert trial.draft.sign(trial.draft.gains(trial.draft.carriers[0])[0], None) == -1


def test_a_start_that_keeps_other_states_is_warned_of():
    start = rigs.start()
    keeping = start.with_states([1, 4], [np.eye(start.param.order), 2 * np.eye(start.param.order)])
    with pytest.warns(lpv.LPVWarning, match="takes only its parameters"):
        session = new_session(rigs.bench(), keeping, rigs.LIMITS, None)
    assert session.state.trial.draft.controller.states is None
