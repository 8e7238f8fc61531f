"""Designs for plants with several inputs or outputs, held to their word on the models."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import coupled_problems, optimum, random_problems
from lpvctrl import PerformanceChannel as Channel
from lpvctrl import WeightingFilter as Weight
from tests import oracles

s = ct.tf("s")
DT = 0.05
OMEGA, DENSE = np.geomspace(0.01, np.pi / DT, 100), np.geomspace(1e-4, np.pi / DT, 3000)
REFINE = lpv.Synthesizer(refine=True)


def model(p, outputs=(1, 1), inputs=(1, 1)):
    drive = np.array([[1, 0.6 - p], [0.4, 1 + p]]) / inputs
    return ct.c2d(ct.ss([[-1, 0.3], [0, -2]], drive, np.diag(outputs), 0), DT)


def problem(channels=None, points=(0,), order=1, plant=model, **options):
    frf = lpv.FrozenFRF.from_systems(plant, points, OMEGA)
    scheduling = lpv.AffineScheduling() if len(points) > 1 else lpv.ConstantScheduling()
    options = {"integrators": 1, "shape": (frf.ninputs, frf.noutputs)} | options
    param = lpv.LPVControllerParam(options.pop("basis", lpv.PulseBasis(order, dt=DT)), scheduling, **options)
    channels = channels or [Channel("S", Weight.sensitivity(2)), Channel("KS", 0.1)]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)


def held(result, plant=model):
    """The result, if it is certified and true on a dense sweep of the model."""
    assert result.certified
    channels = result.problem.channels
    for (p,) in result.problem.plant.points:
        assert oracles.is_stable(plant(p), result.controller.frozen(p))
        true = oracles.matrix_peaks(
            oracles.matrices(plant(p), DENSE), result.controller.frozen(p), channels, DENSE, p
        )
        assert np.all(true <= [1.02 * (channel.bound or result.gamma) for channel in channels])
    return result


@pytest.fixture(scope="module")
def plain():
    return held(REFINE.solve(problem()))


def test_the_textbook_example_reaches_its_riccati_optimum():
    given = coupled_problems.two_by_two((25, 0.25))
    result = REFINE.solve(given)
    assert result.certified and 6.7228 * 0.999 <= result.gamma <= 6.7228 * 1.02
    checked = lpv.verify(coupled_problems.two_by_two_model(), result.controller, [0], given.channels)
    assert checked.stable.all() and checked.gamma == pytest.approx(result.gamma, rel=0.005)


def test_the_column_has_the_integral_action_of_the_published_pid():
    result = REFINE.solve(coupled_problems.column())
    static = coupled_problems.column_response(np.zeros(1))[..., 0].real
    assert result.certified and result.gamma <= 2.3
    assert np.linalg.norm(np.linalg.inv(static @ result.controller.gains(0).ki), 2) <= 2.3
    omega = np.geomspace(1e-3, 100, 20_000)
    g = np.moveaxis(coupled_problems.column_response(omega), -1, 0)
    peaks = oracles.matrix_peaks(g, result.controller.frozen(0), result.problem.channels[1:], omega)
    assert np.all(peaks <= 1.02 * np.array([1.4, 1.4, 0.738]))


def test_a_matrix_is_refined_unasked(plain):
    result = lpv.Synthesizer().solve(plain.problem)
    assert result.gamma == pytest.approx(plain.gamma) and result.lower_bound == 0


def test_one_design_with_scheduling_holds_between_its_points():
    result = held(REFINE.solve(problem(points=(0, 0.5, 1))))
    between = lpv.verify(model, result.controller, np.linspace(0, 1, 5), result.problem.channels)
    assert between.stable.all() and between.gamma <= 1.02 * result.gamma_between
    assert max(np.abs(poles).max() for poles in between.poles) < 0.999


def test_the_units_of_each_signal_do_not_matter(plain):
    outputs, inputs = np.array([1e-6, 30]), np.array([1e4, 0.01])
    channels = [
        Channel(
            "S",
            Weight.diagonal([(s / 2 + 2) / (s + 2e-3) / unit for unit in outputs]),
            input_weight=Weight.diagonal(outputs),
        ),
        Channel("KS", Weight.diagonal(0.1 / inputs), input_weight=Weight.diagonal(outputs)),
    ]
    scaled = REFINE.solve(problem(channels, plant=lambda p: model(p, outputs, inputs)))
    assert scaled.certified and scaled.gamma == pytest.approx(plain.gamma, rel=2e-3)


def test_two_separate_loops_get_the_gamma_of_the_harder_one():
    loops = [ct.c2d(ct.ss(each), DT) for each in (1 / (s + 1), 0.5 / (s + 2))]
    single = [REFINE.solve(problem(plant=lambda p, g=g: g)).gamma for g in loops]
    assert REFINE.solve(problem(plant=lambda p: ct.append(*loops))).gamma == pytest.approx(max(single), rel=0.005)


@pytest.mark.parametrize("pattern", [[[1, 0], [0, 1]], [[1, 1], [0, 1]]])
def test_a_pattern_is_kept(pattern, plain):
    result = held(REFINE.solve(problem(pattern=np.array(pattern, dtype=bool))))
    gain = np.abs(oracles.matrices(result.controller.frozen(0), OMEGA)).max(axis=0)
    assert np.array_equal(gain > 1e-9, pattern) and result.gamma >= 0.995 * plain.gamma


class Lags(lpv.Basis):
    def realization(self):
        return ct.c2d(ct.ss(-3, 3, 1, 0), DT)


@pytest.mark.parametrize(
    "options", [{"basis": Lags()}, {"stable": True}, {"strictly_proper": True, "order": 2}], ids=str
)
def test_structures(options, plain):
    assert held(REFINE.solve(problem(**options))).gamma <= 1.2 * plain.gamma


def test_hard_limits_hold_and_impossible_ones_are_named():
    effort = Channel("KS", Weight.diagonal([1, 0]), bound=3)
    result = held(REFINE.solve(problem([Channel("S", Weight.sensitivity(2)), Channel("T_in", 0.6), effort])))
    assert result.peaks["KS"].max() == pytest.approx(3, rel=0.01) and "hard limit" in " ".join(result.advice)
    with pytest.raises(lpv.InfeasibleError, match=r"KS \(bound 0.1\)"):
        REFINE.solve(problem([Channel("S", Weight.sensitivity(2)), Channel("KS", 1, bound=0.1)], order=0))


def test_an_initial_controller_is_never_made_worse(plain):
    given = plain.problem
    assert lpv.Synthesizer().solve(given, plain.controller.frozen(0)).gamma <= plain.gamma * 1.001
    with pytest.raises(lpv.DataError, match="does not stabilise"):
        REFINE.solve(given, -plain.controller.frozen(0))


def test_sweep_and_leave_one_out():
    table = lpv.leave_one_out(problem(points=(0, 0.3, 0.6), order=0))
    assert table.stable[1] and table.gamma[1] <= 1.1 * table.designs.gamma[1]


def test_an_interrupt_keeps_a_design():
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(lpv.SynthesisInterrupted) as caught:
        lpv.Synthesizer(refine=True, progress=interrupt).solve(problem())
    assert oracles.is_stable(model(0), caught.value.result.controller.frozen(0))


@pytest.mark.parametrize("seed", [0, 1])
def test_the_riccati_optimum_of_a_random_plant(seed):
    assert 0.999 <= optimum.ratio(seed, coupled=True) <= 1.03


@pytest.mark.parametrize(("grid", "seed"), [("good", 7), ("noisy", 4), ("thin", 2)])
def test_random_problems_get_no_false_certificate(grid, seed):
    verdict = random_problems.run_trial(seed, grid, coupled=True).verdict
    assert verdict == ("not certified" if grid == "thin" else "certified")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problem([Channel(["S", "T"], [1, 1], combine="sum")]), "single loop only"),
        (lambda: problem([Channel(["S", "SG"], [1, 1])]), "different inputs"),
        (lambda: problem([Channel("S", Weight.diagonal([1, 1, 1]))]), "3 entries, but the block has 2"),
        (lambda: problem([Channel("S", 1, input_weight=Weight.diagonal([1]))]), "input_weight of S has 1"),
        (lambda: problem([Channel("S", Weight.diagonal([0, 0]))]), "zero on every measured line"),
        (lambda: problem([Channel("S", model(0))]), "WeightingFilter.diagonal"),
        (lambda: problem([Channel("S", [1, 2])]), "WeightingFilter.diagonal"),
        (lambda: problem(shape=(1, 1)), r"shape=\(2, 2\)"),
        (lambda: problem().to_picos(1.0), "use Synthesizer"),
        (lambda: problem(order=60), "size limit of 400"),
        (lambda: problem(plant=lambda p: ct.ss([], [], [], np.eye(9), DT)), "size limit of 8"),
    ],
)
def test_what_has_no_mimo_form_is_refused(build, message):
    with pytest.raises(lpv.DataError, match=message):
        build()
