"""Initial controllers, infeasibility, progress, interruption and the report."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import cases
from tests.cases import s


def test_starting_from_the_papers_controller():
    result = cases.solved(cases.disk(), lpv.examples.paper_controller(), refine=True)
    assert result.history[0] <= 0.990 and result.gamma <= 0.96


def test_restarting_never_loses_ground():
    first = cases.shared(cases.resonance, True)
    assert cases.solved(cases.resonance(), first.controller).gamma <= first.gamma * (1 + 1e-12)


def static_gain_case():
    """A gain of 1 stabilises this plant, but with these factors no gain gives Re{D} > 0."""
    omega = np.geomspace(1e-3, 1e4, 400)
    x = 1j * omega
    unit = ((x + 0.1) / (x + 10)) ** 3
    plant = cases.pair(omega, unit * 2 / (x + 1), unit * (x - 1) / (x + 1), [0])
    param = lpv.LPVControllerParam(lpv.GeneralizedBasis([], dt=0), lpv.ConstantScheduling())
    return cases.Case(
        lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("KS", 1), lpv.PerformanceChannel("SG", 1)]),
        [2 / (s - 1)],
    )


@pytest.mark.parametrize("initial", [ct.tf(1, 1), ct.ss([], [], [], [[3.0]]), (s + 2) / (s + 1)])
def test_an_initial_controller_succeeds_where_the_convex_problem_is_infeasible(initial):
    case = static_gain_case()
    with pytest.raises(lpv.InfeasibleError, match=r"conflict lies in stability at .* rad/s \(p = 0\).*initial="):
        lpv.Synthesizer().solve(case.problem)
    # For a gain k, the peaks are 2/(2k − 1) and max(k, k/(2k − 1)); they meet at (1 + √17)/4.
    assert cases.solved(case, initial, refine=True).gamma == pytest.approx((1 + 17**0.5) / 4, rel=5e-3)


def test_a_hand_tuned_start_with_an_integrator():
    case = cases.lag_case()
    initial = ct.c2d(2 + 3 / s, 0.02)
    before = lpv.analyze(case.problem.plant, initial, case.problem.channels).gamma
    assert cases.solved(case, initial).gamma < before
    assert cases.solved(case, [initial] * 3, refine=True).gamma == pytest.approx(
        cases.solved(case, refine=True).gamma, rel=0.02
    )


def test_an_initial_controller_must_stabilise():
    with pytest.raises(lpv.DataError, match="does not stabilise"):
        lpv.Synthesizer().solve(static_gain_case().problem, initial=ct.tf(0.2, 1))


def test_plants_of_opposite_sign_share_no_integrator():
    frf = cases.lag(points=[0, 1])[0].numerator
    plant = lpv.CoprimeFactorPair.from_stable(
        lpv.FrozenFRF(frf.omega, frf.response * [[1], [-1]], [0, 1], dt=0.02)
    )
    param = lpv.LPVControllerParam(lpv.PulseBasis(3, dt=0.02), lpv.ConstantScheduling(), integrators=1)
    with pytest.raises(lpv.InfeasibleError, match="p = 0; p = 1"):
        lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, cases.lag_channels()))


def test_progress_is_silent_unless_someone_watches(capsys):
    problem, states = cases.order(3).problem, []
    result = lpv.Synthesizer(progress=states.append).solve(problem)
    lpv.Synthesizer().solve(problem)
    assert capsys.readouterr() == ("", "")
    assert states[-1].lower_bound == pytest.approx(result.lower_bound) and states[-1].stage == "convex design"
    lpv.Synthesizer(progress=True).solve(problem)
    assert "programs" in capsys.readouterr().err


@pytest.mark.parametrize("stage", ["convex design", "refinement round 2"])
def test_an_interrupt_keeps_the_best_design(stage):
    def interrupt(state):
        if state.stage == stage and np.isfinite(state.gamma):
            raise KeyboardInterrupt

    case = cases.small_disk()
    with pytest.raises(KeyboardInterrupt) as caught:
        lpv.Synthesizer(refine=True, progress=interrupt).solve(case.problem)
    result = caught.value.result
    checked = lpv.verify(case.models, result.controller, case.problem.plant.points, case.problem.channels)
    assert checked.gamma == pytest.approx(result.gamma, rel=0.02)


def test_the_report_says_what_limits_the_design():
    result = cases.shared(cases.disk, False)
    limit = result.limit
    assert [limit.value, result.peaks[limit.channel].max()] == pytest.approx([result.gamma] * 2, rel=1e-12)
    for text in (" ".join(str(result).split()), result._repr_html_()):
        for part in (
            "γ = 1.14",
            "certified for frozen",
            str(limit),
            "phase margin",
            "peak of S",
            "refine=True",
            "slow scheduling",
        ):
            assert part in text
    assert repr(result).startswith("<SynthesisResult: Specification NOT met: γ = 1.14")
