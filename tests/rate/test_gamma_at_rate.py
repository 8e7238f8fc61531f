"""The bracket round γ against published figures, frozen peaks and simulations of its own."""

import math

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import PerformanceChannel as Channel
from lpvctrl import WeightingFilter as W
from lpvctrl.rate import interior
from lpvctrl.rate.gain import search
from tests.rate import gains, loops

s = ct.tf("s")
DT = 0.1
WHOLE = [Channel("zw", 1)]
LAG = lpv.LPVPlant(lambda p: ct.ss([[-0.3, 0], [1, -1]], [[0.3 * (1 + 2 * p)], [0]], [[0, 1]], 0))
PI = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.AffineScheduling(), integrators=1).controller(
    [[1.5, -1.45], [-0.9, 0.87]], [[1, 0], [0, 0]], p_range=(0, 1)
)
FIXED = ct.ss(1, DT, 0.2, 0.7, DT)


def commutator(p):
    """p·G − G·p for G = 1/(s + 1)."""
    return ct.ss(-np.eye(2), [[1], [p]], [[p, -1]], 0)


def quick(*arguments, **options):
    return lpv.gamma_at_rate(*arguments, **{"samples": 33, **options})


@pytest.fixture(scope="module", autouse=True)
def _short_search():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_SCAN", 18)
        patch.setattr(search, "_STARTS", 1)
        patch.setattr(search, "_TRIES", 6)
        yield


@pytest.fixture(scope="module")
def commuted():
    return {rate: quick(commutator, None, WHOLE, (-1, 1), rate) for rate in (0, 0.2, math.inf)}


def test_the_commutator_has_the_published_gains(commuted):
    # LPVTools proves about 0.2 at a rate of 0.2, and 1.002 at any rate.
    assert commuted[0].found <= commuted[0].proven < 1e-9
    assert 0.18 < commuted[0.2].found <= commuted[0.2].proven < 0.2
    assert 0.98 < commuted[math.inf].found <= 1 <= commuted[math.inf].proven < 1.005
    assert "On your model, for p from -1 to 1 at any rate" in repr(commuted[math.inf])


def test_a_continuous_witness_has_its_gain_in_an_ode_solver(commuted):
    witness = commuted[0.2].witness
    system = ct.nlsys(
        lambda t, x, u, _: [u[0] - x[0], u[1] * u[0] - x[1]],
        lambda t, x, u, _: u[1] * x[0] - x[1],
        inputs=2,
        states=2,
    )
    z = ct.input_output_response(system, witness.t, [witness.disturbance, witness.p]).outputs
    assert np.linalg.norm(z) / np.linalg.norm(witness.w) == pytest.approx(witness.gain, rel=0.02)
    assert np.abs(np.diff(witness.p)).max() <= 0.2001 * witness.dt
    np.testing.assert_allclose(witness.simulate().y, witness.z[0], atol=1e-9)


def test_simulate_runs_the_witness_of_a_scheduled_integrator():
    weight = ct.c2d(ct.ss((s / 2 + 0.4) / (s + 0.3)), DT)
    channels = [Channel("S", weight), Channel("KS", lambda p: 0.1 * (1 + 2 * p), bound=0.33)]
    found = quick(LAG, PI, channels, None, 0.2)
    w = found.witness
    run = lpv.simulate(LAG, PI, w.t, p=w, reference=w.reference, disturbance=w.disturbance, x0=w.x0)
    gain = np.linalg.norm(ct.forced_response(weight, w.t, run.e).outputs) / np.linalg.norm(run.r)
    assert 1.1 * found.frozen < 0.98 * found.found < gain < found.proven < 1.3 * found.found
    np.testing.assert_allclose(w.simulate().u, run.u, atol=1e-9)
    assert found.proven == found.channels["S"].proven
    assert found.findings == ("The limit 0.33 on KS holds with p held, but not while it moves.",)


TWO = lpv.LPVPlant(
    lambda p: ct.ss([[-1, 0.5 * p], [0.3, -2]], np.eye(2), [[1, 0.2], [0, 1 + p]], [[0.1, 0], [0, 0]])
)
NOTCHED = lpv.LPVControllerParam.series([lpv.PI(), lpv.Notch(3, 0.3, 0.5)], lpv.AffineScheduling(), dt=DT)
CASCADE = lpv.LPVControllerParam.cascade([lpv.Gain(2)], [lpv.PI(1, 2)], lpv.ConstantScheduling(), dt=DT)
NESTED = lpv.LPVPlant(lambda p: ct.ss([[-0.2, 0.2], [0, -2]], [[0], [2 + p]], np.eye(2), 0))
MATRIX = ct.ss(-0.01 * np.eye(2), np.eye(2), [[1, 0.2], [-0.1, 2]], 0.5 * np.eye(2))


@pytest.mark.parametrize(
    ("model", "controller", "channel"),
    [
        (LAG, PI, Channel(["S", "KS", "T"], [W.sensitivity(0.4), W.rolloff(5, 3, order=2), W.complementary(2)])),
        (LAG, PI, Channel("S", 0.4 / s)),
        (LAG, PI, Channel("KS", 0.1 * s + 0.1)),
        (LAG, PI, Channel("SG", lambda p: W.sensitivity(0.2 + p), input_weight=1 / (s - 1))),
        (
            LAG,
            PI,
            Channel([["S", "SG"], ["KS", "T"]], [2, 1 / (s + 1)], input_weight=[0.5, ct.tf(1, [1, -2], DT)]),
        ),
        (LAG, FIXED, Channel("T", 1, target=lambda p: ct.c2d(1 / ((1 + p) * s + 1), DT))),
        (LAG, NOTCHED.controller({"pi.kp": [1, 0.4], "pi.ki": [0.3, 0.1]}, p_range=(0, 1)), Channel("S", 1)),
        (NESTED, CASCADE.controller(), Channel("SG", W.diagonal([1 / s, 0]))),
        (LAG, None, Channel("SG", ct.ss(1, 1, 1, 0.1))),
        (TWO, MATRIX, Channel([["T_in", "KS"], ["SG", "S"]], [W.diagonal([1, 1 / (s + 1)]), 2])),
        (TWO, MATRIX, Channel([["S_in", "KS"], ["SG", "T"]], [1, 1], target=[[None, None], [None, 1 / (s + 1)]])),
        (TWO, ct.ss(-0.01, 1, 1, 0.5), Channel("zw", (s + 3) / (s + 1), input_weight=2, target=0.3)),
    ],
)
def test_at_rate_zero_it_is_the_frozen_gamma(model, controller, channel):
    found = quick(model, controller, channel, (0, 1), 0, samples=9)
    dt = getattr(controller, "dt", 0)
    points = [0, 0.25, 0.5, 0.75, 1, float(found.witness(0))]
    frozen = lpv.verify(model.discretize(dt) if dt else model, controller or ct.tf(0, 1), points, [channel]).gamma
    assert 0.98 * frozen < found.found < 1.001 * frozen < 1.001 * found.proven < 1.02 * frozen


def test_an_integrator_in_the_weight_is_proven_only_if_the_loop_cancels_it():
    channels = [Channel("S", 0.4 / s)]
    fixed = quick(LAG, FIXED, channels, (0, 1), 0.05)
    assert fixed.frozen <= fixed.found <= fixed.proven < 1.3 * fixed.found
    rectifying = quick(LAG, PI, channels, (0, 1), 0.05)
    assert rectifying.found > 100 and rectifying.proven == math.inf and "floor" in rectifying.findings[0]
    offset = quick(LAG, 1, channels, (0, 1), 0)
    assert offset.found == math.inf and "infinite even with p held" in repr(offset)


@pytest.mark.parametrize("seed", [4, 8, 15], ids=["no controller", "continuous MIMO", "sampled general plant"])
def test_no_simulation_exceeds_the_proof(seed):
    problem = gains.random_problem(seed)
    found = problem.bracket(samples=33, budget=0.003)
    gain, speed = problem.witnessed(found.witness)
    assert 0.97 * found.found < gain <= found.proven < 2 * found.found and speed < 1.000001
    assert problem.random_gain(np.random.default_rng(seed), 150) <= found.proven


def test_three_variables_in_their_own_units():
    def one(q):
        return ct.ss(-np.eye(2), [[1], [1 + 0.3 * q]], [[1 + 0.3 * q, -0.5]], 0)

    alone = quick(one, None, WHOLE, (-1, 1), 0.5)
    span = [(-1, 1), (-100, 100), (-1, 1)]
    options = {"relative_rates": [1, 100, 1], "samples": 9, "budget": 0.005}
    found = quick(lambda p: one(np.mean(p / [1, 100, 1])), None, WHOLE, span, 0.5, **options)
    assert alone.frozen <= found.found <= alone.proven and alone.found <= found.proven < 1.1 * alone.proven


def test_a_loop_that_diverges_has_an_infinite_gain():
    channels = [Channel("SG", 1), Channel("S", 1, bound=2)]
    found = quick(loops.MATHIEU, None, channels, (-1, 1), 0.6)
    assert found.found == found.proven == found.channels["S"].found == math.inf > found.frozen
    assert "can diverge" in repr(found) and found.witness.rate < 0.6001
    assert loops.diverges(found.witness.simulate())
    assert "unstable when frozen" in repr(quick(LAG, -2, channels, (0, 1), 1))


def test_without_a_proof_the_bound_from_below_is_given_with_the_reason():
    for budget, reason in ((0, "No proof was sought"), (1e-9, "The budget ended")):
        found = quick(commutator, None, WHOLE, (-1, 1), 0.2, budget=budget)
        assert found.found > 0.18 and found.proven == math.inf and reason in found.findings[0]


def test_a_solver_that_lies_gives_no_false_proof(monkeypatch):
    def descend(inequalities, _):
        yield interior.InteriorPoint(np.tile(np.eye(2), (inequalities.weights.shape[1], 1, 1)), 1e-4, 0.0, True)

    monkeypatch.setattr(interior, "descend", descend)
    assert quick(commutator, None, WHOLE, (-1, 1), 0.2).proven > 0.187


def test_a_peak_between_the_samples_is_not_missed():
    def model(p):
        return ct.ss(-1, 1, 1 + 1 / (1 + ((p - 0.31234) / 1e-3) ** 2), 0)

    for rate in (0, 1):
        assert lpv.gamma_at_rate(model, None, WHOLE, (-1, 1), rate, samples=257).proven >= 2


def test_a_pole_that_is_unstable_between_the_samples_and_outside_the_channel_is_not_missed():
    # Stable near every multiple of 0.25, but not within 0.03 of 0.1.
    def model(p):
        return ct.ss(np.diag([-1, 0.03**2 - (p - 0.1) ** 2]), [[1], [0]], [[1, 0]], 0)

    for rate in (0, 1):
        assert quick(model, None, WHOLE, (-1, 1), rate, samples=9).proven == math.inf


def test_a_dither_that_the_controller_rectifies_is_found():
    # The controller ignores a steady error, unless a wobble of p turns one at the Nyquist frequency into that.
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.AffineScheduling())
    controller = param.controller([[0, 0], [1, -1]], [[1, 0], [0, 0]], p_range=(-1e-3, 1e-3))
    found = quick(ct.tf(1e-3, [1, 1e-3]), controller, Channel("T", 1), None, 0.01)
    # p steps by rate·dt in each sample, so its amplitude is half of that, and the difference doubles the error.
    assert 0.98e-3 < found.found <= found.proven < 1.05e-3


def test_units_and_a_high_sample_rate_change_nothing(commuted):
    def model(p):
        system = commutator(p / 1e-3 - 7)
        return ct.c2d(ct.ss(1e3 * system.A, 1e-3 * system.B, 1e9 * system.C, 0), 1e-7)

    found = quick(model, None, WHOLE, (6e-3, 8e-3), 0.2)
    expected = commuted[0.2]
    assert [found.found, found.proven] == pytest.approx([1e3 * expected.found, 1e3 * expected.proven], rel=0.02)


@pytest.mark.parametrize(("weight", "gamma"), [(1, 2), (1 / (s + 1), 2), (0, 0)])
def test_a_model_without_states(weight, gamma):
    found = quick(lambda p: ct.ss([], [], [], 1 + p), None, Channel("zw", weight), (0, 1), 1, samples=9)
    assert [found.found, found.proven] == pytest.approx([gamma, gamma], rel=0.01, abs=1e-9)
    assert "samples" in repr(found.witness.simulate())


def test_a_static_model_takes_the_time_base_of_its_controller():
    def model(p):
        return ct.ss([], [], [], 1 + p, dt=0.5)

    found = quick(model, 1 / s, Channel("S", (s + 1) / (s + 0.1)), (0, 1), 0, samples=9)
    witness = found.witness
    assert np.linalg.norm(witness.z) / np.linalg.norm(witness.w) == pytest.approx(found.found, rel=0.02)


def test_a_fitted_model_is_named():
    frf = lpv.FrozenFRF.from_systems(lambda p: 1 / (s + 1 + p), [0, 0.5, 1], np.geomspace(0.01, 100, 60))
    found = quick(frf.fit(1), 1, Channel("T", 1), (0, 1), 0)
    assert "fitted to your data" in repr(found) and found.proven == pytest.approx(0.5, rel=0.01)


def test_a_limit_without_states_is_named_and_left_out():
    found = quick(LAG, PI, [Channel("S", 1), Channel("SG", W(1, band=(0, 1)), bound=2)], None, 0, samples=9)
    assert list(found.channels) == ["S"] and "SG is not covered, since a weight has no states" in found.findings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"channels": Channel("S", W.from_data([1, 2], [1, 1]))},
            "no states to simulate: it is given by its values",
        ),
        ({"channels": Channel("S", 1, input_weight=lambda p: W(1, band=(1, 2)))}, "no states.*cut to a band"),
        ({"channels": Channel("S", s), "controller": 1}, "no states.*more zeros than poles"),
        ({"channels": Channel("S", 1 / (s**2 + 4))}, "undamped"),
        ({"channels": Channel("S", lambda p: 1 / (s + 1) if p < 0.9 else 1)}, "same order"),
        ({"channels": Channel("S", ct.tf(1, [1, -0.5], 0.2))}, "sample times differ"),
        ({"channels": Channel("S", W.diagonal([1, 2]))}, "2 entries"),
        ({"channels": Channel("T", 1, norm=2)}, "H2 norm"),
        ({"channels": Channel(["S", "T"], [1, 1], combine="sum")}, "robustness"),
        ({"channels": Channel([["T_in", "KS"], ["SG", "S"]], [1, 1], structure=[1, 1])}, "robustness"),
        ({"channels": Channel(["S", "SG"], [1, 1])}, "different inputs"),
        ({"channels": WHOLE}, "whole plant"),
        ({"channels": []}, "verify_rate"),
        ({"model": lpv.FrozenFRF([1, 2], [[1, 1]], [0], dt=0)}, r"frf\.fit\(\)"),
        ({"rate": -1}, "rate must be"),
        ({"rate": math.nan}, "rate must be"),
        ({"rate": [1, 2]}, "relative_rates"),
        ({"budget": "much"}, "budget must be"),
    ],
)
def test_bad_input(change, message):
    given = {"model": LAG, "controller": PI, "channels": Channel("S", 1), "p_range": (0, 1), "rate": 1}
    with pytest.raises(lpv.DataError, match=message):
        quick(**{**given, **change})


def test_the_plot_shows_both_bounds_in_the_order_of_the_rates(commuted):
    ax = lpv.plot.gamma_at_rate(list(commuted.values())[::-1], label="$mine")
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert lines["$mine: found (lower bound)"] == pytest.approx([result.found for result in commuted.values()])
    assert lines["$mine: proven (upper bound)"] == pytest.approx([result.proven for result in commuted.values()])
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0", "0.2", "any"]
    plt.close(ax.figure)
    with pytest.raises(lpv.DataError, match="results of gamma_at_rate"):
        lpv.plot.gamma_at_rate([0.2])
