"""The bracket on loops whose answer is known, and what is said about it."""

import math

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import examples
from lpvctrl.rate import interior
from tests.rate import loops
from tests.rate.loops import MATHIEU, oscillator


def quick(*arguments, **options):
    return lpv.verify_rate(*arguments, **{"samples": 65, **options})


@pytest.fixture(scope="module")
def mathieu():
    return lpv.verify_rate(MATHIEU, None, (-1, 1))


def test_mathieu_is_bracketed(mathieu):
    # A triangle wave destabilises it at 0.39.
    assert 0.3 <= mathieu.proven < 0.39 and mathieu.unstable <= 0.5
    assert loops.lyapunov_holds(MATHIEU, None, mathieu)
    text = " ".join(str(mathieu).split())
    assert "On your model" in text and "not proven is not the same as unstable" in text


def test_a_continuous_witness_diverges_in_an_ode_solver_and_keeps_its_rate(mathieu):
    witness = mathieu.witness
    system = ct.nlsys(lambda t, x, u, _: MATHIEU(witness(t)).A @ x, inputs=1, states=2)
    ends = [
        ct.input_output_response(system, [0, witness.period], 0, x0, solve_ivp_kwargs={"rtol": 1e-6}).states[:, -1]
        for x0 in np.eye(2)
    ]
    assert np.abs(np.linalg.eigvals(ends)).max() == pytest.approx(witness.growth, rel=2e-3)
    assert np.abs(np.diff(witness.p)).max() / witness.dt == pytest.approx(mathieu.unstable)
    assert loops.diverges(witness.simulate()) and np.abs(witness.p).max() <= 1


@pytest.mark.parametrize(("time", "unit", "dt"), [(1e4, 1e-3, 0), (1e-2, 1e5, 1e-4)])
def test_units_and_a_high_sample_rate_change_nothing(mathieu, time, unit, dt):
    model = oscillator(lambda p: time**2 * (1 - 0.8 * (p / unit - 7)), lambda p: 0.21 * time)
    found = quick(model, loops.idle(dt) if dt else None, (6 * unit, 8 * unit))
    scaled = np.array([found.proven, found.unstable]) / (time * unit)
    assert scaled == pytest.approx([mathieu.proven, mathieu.unstable], rel=0.04)


def test_the_papers_disk_is_proven_at_any_rate():
    found = quick(examples.disk_model(), examples.paper_controller())
    assert found.proven == found.unstable == math.inf and found.witness is None and "any rate" in repr(found)
    assert loops.lyapunov_holds(examples.disk_model(), examples.paper_controller(), found, 30)


def test_a_discrete_loop_with_its_limit_in_closed_form():
    # A step from −a to b multiplies the state by 4ab in two samples, so the limit is a step of 1.
    def frozen(p):
        return ct.ss([[0, 2 * max(p, 0)], [2 * max(-p, 0), 0]], [[1], [0]], [[1, 0]], 0, 0.5)

    found = quick(frozen, None, (-1, 1))
    assert 1.8 < found.proven < 2 < found.unstable < 2.2


@pytest.mark.parametrize("seed", [30, 5], ids=["SISO", "MIMO"])
def test_seeded_loops_hold_up_in_python_control_and_in_the_runtime(seed):
    model, controller, span = loops.random_loop(seed)
    found = quick(model, controller, span, budget=1e-3)
    witness = found.witness
    assert 0 < found.proven < found.unstable < math.inf and loops.lyapunov_holds(model, controller, found, 40)
    assert loops.growth(model, controller, loops.one_period(witness), 0) == pytest.approx(witness.growth)
    assert loops.slowed_growth(model, controller, found) < 1
    assert loops.diverges(lpv.simulate(model, controller, witness.t, p=witness, x0=witness.x0))


def test_two_variables_in_their_own_units(mathieu):
    model, shares = oscillator(lambda p: 1 - 0.4 * p[0] - 0.004 * p[2]), np.array([1, 1, 100])
    found = quick(model, None, [(-1, 1), (3, 3), (-100, 100)], relative_rates=shares, samples=9, budget=1e-3)
    assert 0.1 < found.proven < 0.39 < found.unstable < 0.55 and found.witness(0.0).shape == (3,)
    assert loops.lyapunov_holds(model, None, found, relative_rates=shares)


def test_direct_feedthrough_in_both_and_a_python_control_controller():
    @lpv.LPVPlant
    def frozen(p):
        return ct.ss([[0, 1], [0.8 * p - 1, -0.21]], [[0], [1]], [[1, 0]], 0.5)

    controller = ct.ss(-1, 1, 0.02, 0.1)
    found = quick(frozen, controller, (-1, 1), budget=1e-3)
    run = found.witness.simulate()
    assert loops.lyapunov_holds(frozen, controller, found) and loops.diverges(run)
    np.testing.assert_allclose(run.y, run.x[:, 0] + 0.5 * run.u, atol=1e-9)


def test_the_controller_is_clamped_as_its_runtime_is():
    # The gain 2p would stabilise the pole at p everywhere, but it stops at 2.
    plant, param = (
        lambda p: ct.ss(p, 1, 1, 0),
        lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0.01), lpv.AffineScheduling()),
    )
    free, clamped = (param.controller([[0], [2]], [[1], [0]], p_range=span) for span in (None, (0.5, 1)))
    assert quick(plant, free, (0.5, 3)).proven == math.inf
    found = quick(plant, clamped, (0.5, 3))
    assert (found.proven, found.unstable, found.frozen_stable) == (0, 0, False)
    assert "unstable when frozen" in repr(found) and "holds its p" in found.findings[0]
    assert loops.diverges(found.witness.simulate())


def test_a_pole_on_the_boundary_is_neither_proven_nor_called_divergent():
    found = quick(oscillator(lambda p: p), None, (0, 1))
    assert (found.proven, found.witness, found.frozen_stable) == (0, None, False) and "p = 0" in found.findings[0]
    with pytest.raises(lpv.DataError, match="No rate is proven"):
        found.lyapunov(0.5)


def test_transfer_functions_are_flagged_if_they_vary():
    with pytest.warns(lpv.LPVWarning, match="physical states"):
        found = quick(lambda p: ct.tf([1], [1, 1 + p]), None, (0, 1))
    assert "canonical form" in repr(found)
    assert quick(ct.tf([1], [1, -1]), 2, (0, 1)).source == "your model"


def test_a_fit_is_named_with_its_assumption():
    frf = lpv.FrozenFRF.from_systems(lambda p: ct.tf([1], [1, 1 + p]), [0, 0.5, 1], np.geomspace(0.01, 100, 60))
    model = frf.fit(1)
    found = quick(model, ct.tf([1], [1, 1]), (0, 1))
    assert found.proven > 0 and "fitted to your data" in repr(found)
    assert model.fitted.assumption in found.assumptions[0]


def test_an_interrupt_keeps_what_is_known():
    def stop(state):
        if state.proven:
            raise KeyboardInterrupt(str(state))

    with pytest.raises(lpv.RateInterrupted) as caught:
        quick(MATHIEU, None, (-1, 1), progress=stop)
    found = caught.value.result
    assert 0 < found.proven < found.unstable < 0.5 and "interrupted" in found.findings[0]
    assert loops.lyapunov_holds(MATHIEU, None, found, 30)


@pytest.mark.parametrize("lie", [True, False])
def test_a_solver_that_lies_or_fails_gives_no_false_proof(monkeypatch, lie):
    def descend(inequalities, _):
        if lie:
            yield interior.InteriorPoint(np.ones((inequalities.weights.shape[1], 2, 2)), -1.0, 0.0, True)

    monkeypatch.setattr(interior, "descend", descend)
    found = quick(MATHIEU, None, (-1, 1), budget=1e-6)
    assert 0 < found.proven < 0.39 and loops.lyapunov_holds(MATHIEU, None, found, 30)
    assert lie or any("solver failed" in finding for finding in found.findings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": lpv.FrozenFRF([1, 2], [[1, 1]], [0], dt=0)}, r"frf\.fit\(\)"),
        ({"model": ct.ss(-np.eye(41), np.ones((41, 1)), np.ones((1, 41)), 0)}, "41 state.*1 to 40"),
        ({"model": lambda p: ct.tf([1], [1, 1] if p < 0 else [1, 2, 1])}, "same states"),
        ({"model": MATHIEU.discretize(0.1), "controller": ct.tf([1], [1, 1])}, "sample times differ"),
        ({"model": ct.ss(-1, 1, 1, 1), "controller": -1}, "not well posed"),
        ({"controller": np.eye(2)}, "takes 2 error"),
        ({"controller": "pid"}, "the controller must be"),
        ({"controller": examples.paper_controller(), "p_range": [(0, 1)] * 2}, "has 1 scheduling"),
        ({"p_range": None}, "p_range is missing"),
        ({"p_range": (1, 0)}, "lowest, highest"),
        ({"p_range": (1, 1)}, "free to move"),
        ({"model": ct.tf([1], [1, 1]), "p_range": [(0, 1)] * 4}, "4 variable"),
        ({"relative_rates": 0}, "above 0"),
        ({"samples": 10**7}, "the limit"),
        ({"points": [[0, 1]]}, "points has shape"),
        ({"progress": "yes"}, "progress must"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(lpv.DataError, match=message):
        quick(**{"model": MATHIEU, "controller": None, "p_range": (-1, 1), **change})
