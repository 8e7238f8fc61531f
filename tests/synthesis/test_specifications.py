"""Hard limits, weights that vary, combined channels and noise."""

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import PerformanceChannel as Channel
from lpvctrl import WeightingFilter as Weight
from tests import cases, oracles

TRACKING = Channel("S", Weight.sensitivity(3))
FIXED = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=0.02), lpv.ConstantScheduling(), integrators=1)


@pytest.mark.parametrize("refine", [False, True])
def test_a_hard_limit_binds_and_holds(refine):
    param = lpv.LPVControllerParam(lpv.PulseBasis(3, dt=0.02), lpv.AffineScheduling(), integrators=1)
    case = cases.lag_case(
        param, [TRACKING, Channel("KS", 1, bound=14), Channel("S", Weight.modulus_margin(0.5), bound=1)]
    )
    result = cases.solved(case, refine=refine)
    tracking, effort, modulus = oracles.peaks_on_lines(case.problem, result.controller).max(axis=0)
    assert list(result.peaks) == ["S", "KS", "S (2)"]
    assert result.gamma == pytest.approx(tracking) and 13.7 < effort <= 14 and modulus <= 1
    assert result.margins.modulus.min() >= 0.495
    assert "hard limit binds: KS" in " ".join(result.advice)


@pytest.mark.parametrize(("refine", "others"), [(False, []), (True, [Channel("SG", 0.1)])])
def test_conflicting_limits_are_named(refine, others):
    # S + T = 1, so both cannot be below 0.4 at once.
    limits = [Channel("S", Weight(1, band=(0.5, 2)), bound=0.4), Channel("T", Weight(1, band=(1, 5)), bound=0.4)]
    case = cases.lag_case(FIXED, [*limits, Channel("KS", 1, bound=1e4), *others], points=(0.0,))
    with pytest.raises(
        lpv.InfeasibleError, match=r"limits on S \(bound 0.4\) and T \(bound 0.4\) cannot .* rad/s"
    ):
        lpv.Synthesizer(refine=refine).solve(case.problem)


def test_limits_alone():
    case = cases.lag_case(channels=[Channel("S", Weight.sensitivity(3), bound=2), Channel("KS", 1, bound=20)])
    result = cases.solved(case)
    assert result.peaks["S"].max() / 2 == pytest.approx(result.peaks["KS"].max() / 20, rel=0.02)


def test_refinement_meets_a_limit_that_the_convex_problem_cannot():
    disk = cases.small_disk()
    limits = [Channel(c.name, c.weights[0], bound=1.0) for c in disk.problem.channels[:3]]
    problem = lpv.FourBlockProblem(disk.problem.plant, disk.problem.param, [*limits, disk.problem.channels[3]])
    with pytest.raises(lpv.InfeasibleError, match="refine=True"):
        lpv.Synthesizer().solve(problem)
    assert cases.solved(cases.Case(problem, disk.models), refine=True).gamma < 0.95


def test_a_weight_that_depends_on_the_point():
    channels = [Channel("S", lambda p: Weight.sensitivity(1 + 5 * p)), Channel("KS", lambda p: 0.3 - 0.2 * p)]
    result = cases.solved(cases.lag_case(channels=channels), refine=True)
    assert result.margins.crossover[2] > 2 * result.margins.crossover[0]


def test_a_weight_given_as_data_designs_like_its_system():
    omega = np.geomspace(1e-5, 200, 300)
    table = Weight.from_data(omega, Weight.sensitivity(3).magnitude(omega)[0])
    given = cases.solved(cases.lag_case(channels=[Channel("S", table), Channel("KS", 0.1)]))
    assert given.gamma == pytest.approx(cases.shared(cases.lag_case, False).gamma, rel=5e-3)


def test_separate_stacked_and_summed_channels_are_ordered():
    weights = [Weight.sensitivity(3), Weight.complementary(20)]
    effort = Channel("KS", 0.02)
    separate, stacked, summed = (
        cases.solved(cases.lag_case(FIXED, [*channels, effort], points=(0.0,)), refine=True).gamma
        for channels in (
            [Channel("S", weights[0]), Channel("T", weights[1])],
            [Channel(["S", "T"], weights, combine="stack")],
            [Channel(["S", "T"], weights, combine="sum")],
        )
    )
    assert separate < stacked < summed <= np.sqrt(2) * stacked * 1.01


@pytest.mark.parametrize("channels", [None, [Channel(["S", "KS"], [Weight.sensitivity(3), 0.1])]])
def test_gamma_holds_on_the_whole_confidence_disk(channels):
    problem = cases.lag_case(FIXED, channels, std=0.05, confidence=0.99).problem
    result, frf = lpv.Synthesizer(refine=True).solve(problem), problem.plant.numerator
    radius = frf.std * np.sqrt(-np.log(0.01))
    worst = max(
        max(oracles.peaks(g + r * turn, result.controller.frozen(p), problem.channels, frf.omega, p, frf.dt))
        for g, r, p in zip(frf.response, radius, frf.points, strict=True)
        for turn in np.exp(2j * np.pi * np.arange(24) / 24)
    )
    assert result.certified and 0.93 * result.gamma < worst <= result.gamma
    again = lpv.analyze(problem.plant, result.controller, problem.channels, confidence=0.99)
    assert again.gamma == pytest.approx(result.gamma)


def test_a_goal_that_needs_no_feedback_ends():
    static = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=0.02), lpv.ConstantScheduling())
    result = lpv.Synthesizer(refine=True).solve(cases.lag_case(static, [Channel("T", 1)]).problem)
    assert result.gamma < 1e-5


def test_a_limit_can_be_held_between_the_points():
    plant, _ = cases.lag(points=(0.0, 1.0))

    def channels(**options):
        effort = lpv.PerformanceChannel("KS", lambda p: 1 + 2 * p * (1 - p), bound=4, **options)
        return [cases.lag_channels()[0], effort]

    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=plant.dt), lpv.AffineScheduling(), integrators=1)
    loose, held = (
        lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(plant, param, channels(between=flag)))
        for flag in (False, True)
    )
    middle = cases.lag()[0].select(0.5)
    peaks = [lpv.analyze(middle, each.controller, channels()).peaks["KS"][0] for each in (loose, held)]
    assert held.certified and peaks[0] > 5 and peaks[1] < 4.1
