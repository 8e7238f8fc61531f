"""Tuning controllers of elements in their physical parameters."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
import scipy.optimize

import lpvctrl as lpv
from benchmarks import elements as benchmark
from lpvctrl import PI, PID, Biquad, Gain, Lead, LowPass, Notch, Tunable
from lpvctrl.synthesis.design import Designer
from lpvctrl.synthesis.elements.form import ElementForm
from lpvctrl.synthesis.initial import adopt
from lpvctrl.synthesis.newton import continuation
from lpvctrl.synthesis.newton.factor_map import FactorMap
from tests import cases
from tests.controller.element_zoo import build
from tests.controller.zoo import DT, assert_close

s = ct.tf("s")
AFFINE, CONSTANT = lpv.AffineScheduling(), lpv.ConstantScheduling()


def with_elements(case, elements, scheduling=None, channels=None):
    old = case.problem
    scheduling = scheduling or old.param.scheduling
    param = lpv.LPVControllerParam.series(elements, scheduling, dt=old.plant.dt, shape=old.param.shape)
    return cases.Case(lpv.FourBlockProblem(old.plant, param, channels or old.channels), case.models)


def assert_derivatives(form, theta, dt):
    rng = np.random.default_rng(0)
    omega = np.tile(np.geomspace(0.05, 300, 7), 3)
    psi, x = (
        form.scheduling(np.repeat([[0], [0.3], [1]], 7, axis=0)),
        np.exp(1j * omega * dt) if dt else 1j * omega,
    )
    factors, sites = form.at_sites(psi, x), rng.permutation(21)[:15]
    expected = form.factors(theta, psi, x)
    assert_close(factors.factors(theta), expected)
    steps = np.diag(np.where(form.coordinates.is_logarithm, 1.0, theta))
    by_factors = rng.normal(size=(*expected.shape[:2], 15, 2)) @ [1, 1j]
    changes = [form.factors(theta + h, psi, x) - form.factors(theta - h, psi, x) for h in 1e-6 * steps]
    assert_close(factors.jacobian(theta, steps, sites), np.stack(changes, axis=2)[..., sites] / 2e-6, 1e-5)
    assert_close(factors.slopes(theta, by_factors, sites), FactorMap.slopes(factors, theta, by_factors, sites))
    return factors, steps, by_factors, sites


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("name", ["drive", "square", "mixed column", "LowPass", "two sensors", "Biquad"])
def test_the_derivatives_are_those_of_the_controller(name, dt):
    controller = build(name, dt)
    form = ElementForm(controller.param, np.array([[0], [0.4], [1]]), np.array([0.1, 300]))
    theta = form.theta_of(controller)
    assert_close(form.controller(theta).table, controller.table)
    factors, steps, by_factors, sites = assert_derivatives(form, theta, dt)
    moved = [
        [factors.slopes(theta + side * h, by_factors, sites).sum(1) for side in (1, -1)] for h in 1e-6 * steps
    ]
    expected = np.array([ahead - behind for ahead, behind in moved]) @ steps / 2e-6
    assert_close(factors.bend(theta, steps, by_factors, sites), expected, 1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_curved_schedule_stays_within_its_bounds_between_the_points(seed):
    notch = Notch(Tunable(bounds=(20, 30)), 0.1, Tunable(bounds=(0.1, 1)))
    param = lpv.LPVControllerParam.series([notch], lpv.PolynomialScheduling(3), dt=0)
    form = ElementForm(param, np.linspace(0, 1, 5)[:, None], np.array([0.1, 300]))
    share = np.random.default_rng(seed).choice([0.01, 0.99], form.size) + 0.001 * np.arange(form.size)
    theta = form.box.lower + share * (form.box.upper - form.box.lower)
    frequency, _, width = form.controller(theta).values_at(np.linspace(0, 1, 500)).T
    assert frequency.min() > 19.99 and frequency.max() < 30.01 and width.min() > 0.099 and width.max() < 1.001
    assert_derivatives(form, theta, 0)


@pytest.mark.parametrize("dt", [0, 0.02])
def test_a_pi_reaches_the_optimum_of_the_linear_form(dt, monkeypatch):
    # Scheduling gains under a per cent here, for which the linear form would return its fixed controller.
    monkeypatch.setattr(continuation, "OPTIONS", replace(continuation.OPTIONS, worth_scheduling=1.0))
    linear = cases.lag_case(lpv.LPVControllerParam.pi(AFFINE, dt=dt), dt=dt)
    result = cases.solved(with_elements(linear, [PI()]))
    assert result.gamma == pytest.approx(cases.solved(linear, refine=True).gamma, rel=5e-3)
    assert result.lower_bound == 0 and "refine=True" not in str(result)


def test_each_parameter_is_held_bounded_or_scheduled_by_itself():
    elements = [PI(Tunable(bounds=(0, 1))), Lead(Tunable(scheduled=False), 30)]
    controller = cases.solved(with_elements(cases.lag_case(), elements)).controller
    low, high = controller.parameters(0), controller.parameters(1)
    assert 0 <= low["pi.kp"] <= 1 + 1e-9 and 0 <= high["pi.kp"] <= 1 + 1e-9
    assert low["lead.pole"] == high["lead.pole"] == 30 and low["lead.zero"] == high["lead.zero"]
    assert abs(low["pi.ki"] / high["pi.ki"] - 1) > 0.05


def test_one_free_parameter_ends_where_a_line_search_does():
    case = with_elements(cases.lag_case(), [PI(2.0)], CONSTANT)
    problem = case.problem

    def gamma(ki):
        return lpv.analyze(problem.plant, problem.param.controller({"pi.ki": ki}), problem.channels).gamma

    best = scipy.optimize.minimize_scalar(gamma, bounds=(0.5, 10), options={"xatol": 0.003})
    assert cases.solved(case).gamma == pytest.approx(best.fun, rel=5e-3)


@pytest.mark.parametrize(
    "scheduling",
    [
        lpv.PiecewiseLinearScheduling([0, 0.5, 1]),
        lpv.PolynomialScheduling(2),
        lpv.FunctionScheduling([lambda p: 1 / (1 + p)]),
    ],
)
def test_any_scheduling_serves(scheduling):
    fixed = cases.solved(with_elements(cases.lag_case(), [PI(), Lead()], CONSTANT))
    assert cases.solved(with_elements(cases.lag_case(), [PI(), Lead()], scheduling)).gamma < 0.97 * fixed.gamma


def test_an_h2_norm_under_a_hard_limit_matches_the_linear_form():
    channels = [lpv.PerformanceChannel("SG", 1, norm=2), lpv.PerformanceChannel("KS", 1, bound=8)]
    linear = cases.lag_case(lpv.LPVControllerParam.pi(AFFINE, dt=0.02), channels)
    found, expected = (lpv.Synthesizer().solve(each.problem) for each in (with_elements(linear, [PI()]), linear))
    assert found.certified and found.gamma == pytest.approx(expected.gamma, rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_unstable_plant_with_an_unstable_zero_reaches_its_known_optimum(sign):
    assert cases.solved(with_elements(cases.rhp(sign), [PI()])).gamma == pytest.approx(1.25, rel=5e-3)


def test_the_unstable_disk_needs_no_start():
    assert cases.solved(with_elements(cases.disk(), [PID()])).gamma < 1


def from_model(model, elements, channels):
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(1e-2, 1e3, 120))
    param = lpv.LPVControllerParam.series(elements, CONSTANT, dt=0, shape=(plant.ninputs, plant.noutputs))
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, channels))
    assert result.certified and lpv.verify([model], result.controller, [0]).stable.all()


def test_a_narrow_window_of_stable_gains_is_found():
    from_model(ct.tf(*ct.pade(0.8, 4)) / (s - 1), [PI()], cases.lag_channels())


def test_a_pendulum_on_a_cart_gets_a_lead_on_each_sensor():
    a = [[0, 1, 0, 0], [0, -0.1, 2, 0], [0, 0, 0, 1], [0, -0.3, 25, 0]]
    cart = ct.ss(a, [[0], [1.5], [0], [4]], np.eye(4)[[0, 2]], 0)
    from_model(cart, [Gain(), Lead()], [lpv.PerformanceChannel("SG", 1), lpv.PerformanceChannel("KS", 0.01)])


@pytest.mark.parametrize("gain", [-1e-6, 1e5])
def test_the_unit_and_the_sign_of_the_plant_change_nothing(gain):
    plain, scaled = (cases.lag_case(channels=cases.lag_channels(abs(each)), gain=each) for each in (1, gain))
    found, expected = (cases.solved(with_elements(each, [PID(), LowPass()])).gamma for each in (scaled, plain))
    assert found == pytest.approx(expected, rel=5e-3)


def test_the_head_of_a_disk_drive_beats_its_published_design():
    result = cases.solved(cases.Case(benchmark.head(), [benchmark.head_model()]))
    assert result.gamma <= 2.85e-4  # A notch on the first resonance reaches 2.81e-4.


def test_a_scheduled_biquad_follows_a_moving_resonance():
    case = cases.resonance()
    result = cases.solved(with_elements(case, [PI(), Biquad()]))
    assert result.gamma < 0.7 * cases.solved(with_elements(case, [PI()])).gamma


def test_the_measured_joint_needs_only_a_pi_and_a_notch(shared_data):
    result = lpv.Synthesizer().solve(benchmark.joint(shared_data))
    assert result.certified and result.gamma <= 0.66


def test_each_entry_of_a_matrix_is_tuned():
    def model(p):
        return ct.ss(-np.diag([1 + p, 2.0]), [[0.2, 1], [-1.5, 0.3 + p / 2]], np.eye(2), 0)

    frf = lpv.FrozenFRF.from_systems(model, [0, 1], np.geomspace(1e-2, 1e3, 100))
    linear = lpv.LPVControllerParam.pi(AFFINE, dt=0, shape=(2, 2))
    problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), linear, cases.lag_channels(2))
    result = lpv.Synthesizer().solve(with_elements(cases.Case(problem), [PI()]).problem)
    assert result.certified and result.gamma == pytest.approx(lpv.Synthesizer().solve(problem).gamma, rel=0.015)
    assert lpv.verify([model(0.5)], result.controller, [0.5]).stable.all()


class SeriesPID(lpv.Element):
    parameters = {"gain": "gain", "reset": "time", "rate": "time", "pole": "frequency"}

    def polynomials(self, gain, reset, rate, pole):
        return [gain * reset * rate, gain * (reset + rate), gain], [reset / pole, reset, 0]


def test_an_element_of_the_user_does_as_well_as_the_same_from_the_catalogue():
    own, listed = (
        cases.solved(with_elements(cases.lag_case(dt=0), each)) for each in ([SeriesPID()], [PI(), Lead()])
    )
    assert own.gamma == pytest.approx(listed.gamma, rel=0.01)


@pytest.mark.parametrize("form", ["same", "fewer elements", "system"])
def test_a_controller_by_hand_is_copied_as_the_start(form):
    case = with_elements(cases.lag_case(), [PI(), Lead()])
    param = case.problem.param
    by_hand = param.controller({"pi.kp": 2, "pi.ki": 3, "lead.zero": 8, "lead.pole": 8}, p_range=(0, 1))
    if form == "fewer elements":
        by_hand = lpv.LPVControllerParam.series([PI(2, 3)], CONSTANT, dt=param.dt).controller()
    if form == "system":
        by_hand = by_hand.with_parameters({"lead.pole": 20}).frozen(0)
    designer = Designer(case.problem, "clarabel", 1e-3, id)
    own = lpv.analyze(case.problem.plant, by_hand, case.problem.channels).gamma
    assert adopt(designer, by_hand).copy.certificate.gamma == pytest.approx(own, rel=0.01)
    assert cases.solved(case, by_hand).gamma < 0.8 * own


def test_bad_problems_name_the_remedy():
    with pytest.raises(lpv.DataError, match="nothing to tune"):
        with_elements(cases.lag_case(), [PI(1, 2)])
    with pytest.raises(lpv.DataError, match="Elements.*use Synthesizer"):
        with_elements(cases.lag_case(), [PI()]).problem.to_picos(1)
    with pytest.raises(lpv.InfeasibleError, match="Add an element"):
        lpv.Synthesizer().solve(with_elements(cases.disk(), [Gain(Tunable(bounds=(-2, -1)))]).problem)


def test_a_held_table_stays_while_the_rest_is_tuned():
    param = lpv.LPVControllerParam.series([PI(ki=1.0)], AFFINE, dt=DT).holding({"pi.ki": np.array([3.0, 4.0])})
    form = ElementForm(param, np.array([[0.0], [1.0]]), np.array([0.1, 300]))
    controller = form.controller(np.array([5.0, 6.0]))
    assert controller.parameters(0) == pytest.approx({"pi.kp": 5, "pi.ki": 3})
    assert controller.parameters(1) == pytest.approx({"pi.kp": 6, "pi.ki": 7})
