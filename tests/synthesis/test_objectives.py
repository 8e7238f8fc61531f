"""H2 norms, disturbance spectra and targets."""

import functools

import control as ct
import numpy as np
import pytest
import scipy.signal

import lpvctrl as lpv
from benchmarks import optimum
from lpvctrl import PerformanceChannel as Channel
from lpvctrl import WeightingFilter as Weight
from tests import cases

s = ct.tf("s")
DT = 0.02
REFINE = lpv.Synthesizer(refine=True)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_lqg_optimum_of_a_random_plant(seed):
    assert 0.999 <= optimum.lqg_ratio(seed) <= 1.02


@pytest.fixture(scope="module")
def disturbance():
    """Coloured noise of 2.5 units RMS, with a narrow peak."""
    shaping = ct.c2d(1 / (s + 2) + 3 / (s**2 + 0.5 * s + 25), DT)
    record = scipy.signal.lfilter(
        shaping.num[0][0], shaping.den[0][0], np.random.default_rng(0).normal(size=200_000)
    )
    return 2.5 * record / record.std() + 7.0


def test_the_norm_is_the_rms_error_of_a_simulation(disturbance):
    weight = Weight.from_disturbance(disturbance, dt=DT)
    channels = [Channel("S", weight, norm=2), Channel("KS", weight, norm=2, bound=12), Channel("S", 1, bound=1.8)]
    case = cases.lag_case(channels=channels, points=(0.0, 1.0))
    result = lpv.Synthesizer().solve(case.problem)
    assert result.certified and result.peaks["KS (H2)"].max() == pytest.approx(12, rel=0.01)
    assert result.gamma < 0.8 * 2.5 and result.peaks["S"].max() <= 1.8
    assert not any("every weight" in tip for tip in result.advice)
    for row, model in enumerate(case.models):
        k = ct.tf(result.controller.frozen(row))
        for label, block in (("S (H2)", ct.feedback(1, model * k)), ("KS (H2)", ct.feedback(k, model))):
            signal = scipy.signal.lfilter(block.num[0][0], block.den[0][0], disturbance - disturbance.mean())
            assert signal.std() == pytest.approx(result.peaks[label][row], rel=0.02)


@pytest.mark.parametrize("dt", [0.0, DT])
@pytest.mark.parametrize(("per", "density"), [("Hz", 3.0), ("rad/s", 3.0 / 2 / np.pi)])
def test_a_density_gives_its_own_rms_value_with_the_loop_open(dt, per, density):
    channel = Channel("S", Weight.from_psd([1, 8 * np.pi], [density] * 2, dt=dt, per=per), norm=2)
    assert lpv.analyze(cases.lag(dt=dt)[0], 0.0, [channel]).gamma == pytest.approx(np.sqrt(3 * 4), rel=2e-3)


def test_a_sharp_peak_of_the_weight_between_two_lines_counts():
    weight = 1 / (s**2 + 2e-3 * 5.03 * s + 5.03**2)
    found = lpv.analyze(cases.lag(dt=0)[0], 0.0, [Channel("S", weight, norm=2)])
    assert found.gamma == pytest.approx(ct.norm(ct.ss(weight), 2), rel=5e-3)


def test_h2_from_noisy_lines_is_true_on_the_model():
    omega, rng = np.linspace(0.1, np.pi / DT, 400), np.random.default_rng(1)
    exact, (model,) = cases.lag(omega, points=(0.0,))
    noisy = exact.numerator.response * (1 + 0.05 * (rng.normal(size=400) + 1j * rng.normal(size=400)))
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(omega, noisy, [0], dt=DT))
    channels = [Channel(["SG", "T_in"], [1, 0.05], norm=2), Channel("S", 1, bound=2)]
    result = REFINE.solve(
        lpv.FourBlockProblem(
            plant, lpv.LPVControllerParam(lpv.PulseBasis(2, dt=DT), lpv.ConstantScheduling()), channels
        )
    )
    true = lpv.verify(model, result.controller, [0], channels).gamma
    assert result.certified and 0.9 * result.gamma < true <= result.gamma_bound <= 1.1 * result.gamma


@pytest.mark.parametrize(
    ("channel", "options", "message"),
    [
        (Channel("S", 1, norm=2), {}, "S tends to a constant"),
        (Channel("KS", 1, norm=2), {}, "strictly_proper=True"),
        (Channel("S", 1 / s, norm=2), {}, "the integrators"),
        (Channel("T", 1 / s, norm=2), {"integrators": 1}, "towards zero frequency"),
        (Channel("S", 1 / (s**2 + 4), norm=2), {}, "undamped pole at 2 rad/s"),
    ],
)
def test_an_infinite_norm_is_refused_with_its_reason(channel, options, message):
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(2, -3, dt=0), lpv.ConstantScheduling(), **options)
    with pytest.raises(lpv.DataError, match=message):
        cases.lag_case(param, [channel], dt=0)


def test_a_finite_norm_with_a_weight_that_is_not_square_integrable():
    param = lpv.LPVControllerParam(
        lpv.LaguerreBasis(2, -3, dt=0), lpv.ConstantScheduling(), integrators=1, strictly_proper=True
    )
    case = cases.lag_case(param, [Channel(["S", "KS"], [1 / s, 0.05], norm=2)], dt=0, points=(0.0,), gain=1e-6)
    assert case.problem.channels[0].name == "[S; KS] (H2)"
    case = cases.lag_case(param, case.problem.channels, dt=0, points=(0.0,))
    result = lpv.Synthesizer().solve(case.problem)
    assert result.certified
    assert lpv.verify(case.models, result.controller, [0], case.problem.channels).gamma == pytest.approx(
        result.gamma, rel=5e-3
    )


@pytest.mark.parametrize(
    ("block", "norm", "refine"), [("T", "inf", False), ("KS", "inf", False), ("T", "inf", True), ("KS", 2, True)]
)
def test_a_scheduled_target_that_can_be_reached_is_reached(block, norm, refine):
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.AffineScheduling(), integrators=1)
    known, (plant, _) = (
        param.controller([[2, -1.9], [1, -0.95]], [[1, 0.2], [0, 0]]),
        cases.lag(points=(0.0, 1.0)),
    )

    @functools.cache
    def target(p):
        g, k = ct.ss(ct.c2d((1 + p) * 10 / ((s + 1 + p) * (s + 10)), DT)), known.frozen(p)
        return ct.feedback(g * k) if block == "T" else ct.feedback(k, g)

    result = lpv.Synthesizer(refine=refine).solve(
        lpv.FourBlockProblem(plant, param, [Channel(block, 1, norm=norm, target=target)])
    )
    assert result.certified and result.gamma < 1e-3
    assert np.allclose(result.controller.frozen(1)(np.exp(0.1j)), known.frozen(1)(np.exp(0.1j)), rtol=1e-2)


@pytest.mark.parametrize("refine", [False, True])
def test_a_mimo_target_decouples(refine):
    g = ct.ss(-np.eye(2), [[1, 0.8], [-0.5, 2]], np.eye(2), 0)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], np.geomspace(1e-3, 1e4, 150)))
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0, shape=(2, 2))
    result = lpv.Synthesizer(refine=refine).solve(
        lpv.FourBlockProblem(plant, param, [Channel("T", 1, target=3 / (s + 3))])
    )
    assert result.certified and result.gamma < 1e-3
    assert result.controller.gains(0).ki == pytest.approx(3 * np.linalg.inv(g.B), rel=1e-2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Channel("S", 1, norm=1), "norm must be"),
        (lambda: Channel("T", 1, target=1 / (s - 1)), "must be stable"),
        (lambda: Channel("T", 1, target="fast"), "StateSpace or TransferFunction"),
        (lambda: Channel(["S", "T"], [1, 1], target=1 / (s + 1)), "1 target"),
        (lambda: Channel(["S", "T"], [1, 1], combine="sum", norm=2), "Use 'stack'"),
        (lambda: cases.lag_case(channels=[Channel("T", 1, target=np.eye(2))]), "2 output"),
        (lambda: cases.lag_case(channels=[Channel("T", 1, target=lambda p: None)]), "target function fails"),
        (
            lambda: cases.lag_case(channels=[Channel("T", 1, target=ct.tf(0.5, [1, -0.5], 1))]),
            "sample times differ",
        ),
        (
            lambda: cases.lag_case(channels=[Channel("S", Weight.from_psd([1, 2], [1, 1], dt=0), norm=2)]),
            "sample times",
        ),
        (lambda: Weight.from_psd([1, 2], [-20, -30], dt=0), "not decibels"),
        (lambda: Weight.from_psd([1, 2], [1, 1], dt=0, per="kHz"), "per must be"),
        (lambda: Weight.from_disturbance(np.ones(1000), dt=DT), "one varying signal"),
    ],
)
def test_bad_objectives_are_refused(build, message):
    with pytest.raises(lpv.DataError, match=message):
        build()


def test_power_above_nyquist_is_not_dropped_in_silence():
    with pytest.warns(lpv.LPVWarning, match="above the loop's Nyquist"):
        Weight.from_disturbance(np.random.default_rng(0).normal(size=4000), dt=DT / 4, loop_dt=DT)
