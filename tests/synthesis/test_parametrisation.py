"""A parametrisation that is nonlinear in a bounded θ needs only its five methods."""

import numpy as np
import pytest
import scipy.optimize

import lpvctrl as lpv
from lpvctrl.synthesis import design
from lpvctrl.synthesis.free_form.free_form import FreeForm
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.coarse import coarse_grids, sites_of
from lpvctrl.synthesis.newton.descent import Descent
from lpvctrl.synthesis.newton.factor_map import Box
from lpvctrl.synthesis.parametrisation import Parametrisation
from tests import cases

DT = 0.02
PI = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=DT)


class LogarithmicPI(Parametrisation):
    """kp (1 + corner/s), with θ = log(kp, corner)."""

    size = 2

    def __init__(self, highest_gain):
        self.box = Box(np.full(2, -np.inf), np.log([highest_gain, np.inf]), np.ones(2))

    def scheduling(self, points):
        return np.ones((len(points), 1))

    def factors(self, theta, psi, x):
        gain, corner = np.exp(theta)
        return np.array([[gain * (1 - 1 / x + corner * DT)], [1 - 1 / x]])

    def controller(self, theta):
        gain, corner = np.exp(theta)
        return PI.controller([gain * (1 + corner * DT), -gain], [1])

    def theta_of(self, controller):
        gains = controller.gains(0)
        return np.log([gains.kp, gains.ki / gains.kp])

    def starts(self, rung):
        return [np.log([0.01, 0.01])]


def problem():
    return lpv.FourBlockProblem(cases.lag(points=[0])[0], PI, cases.lag_channels())


def solved(monkeypatch, highest_gain):
    monkeypatch.setattr(design, "parametrisation_of", lambda param, points: LogarithmicPI(highest_gain))
    return lpv.Synthesizer().solve(problem())


def test_it_reaches_the_optimum_of_the_linear_form(monkeypatch):
    linear = lpv.Synthesizer(refine=True).solve(problem())
    result = solved(monkeypatch, np.inf)
    assert result.certified and result.gamma == pytest.approx(linear.gamma, rel=3e-3)


def test_it_reaches_the_optimum_on_a_bound(monkeypatch):
    result, given = solved(monkeypatch, 1.0), problem()

    def gamma(corner):
        return lpv.analyze(given.plant, LogarithmicPI(1).controller(np.log([1, corner])), given.channels).gamma

    best = scipy.optimize.minimize_scalar(gamma, bounds=(0.5, 10), options={"xatol": 0.003})
    assert result.controller.gains(0).kp == pytest.approx(1, abs=1e-9)
    assert result.certified and result.gamma == pytest.approx(best.fun, rel=5e-3)


def test_the_hessian_holds_the_curvature_of_the_factors():
    form, certifier = LogarithmicPI(np.inf), design.Designer(problem(), "clarabel", 1e-3, id).certifier
    descent = Descent(
        sites_of(certifier, form, coarse_grids(certifier, form, Goal(), 1)), foresight=0, sample=10**6
    )
    theta, steps = np.array([0.5, 0.2]), 1e-4 * np.eye(2)

    def cost(step):
        return descent.at(theta + step, 12).cost

    bends = [[(cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b)) / 4e-8 for a in steps] for b in steps]
    assert descent.derivatives(descent.at(theta, 12), np.eye(2))[1] == pytest.approx(np.array(bends), abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_the_shortest_into_the_box(seed):
    rng = np.random.default_rng(seed)
    box, axes, theta = Box(-np.ones(4), np.ones(4), np.ones(4)), rng.normal(size=(4, 4)), 3 * rng.normal(size=4)
    inverse = np.linalg.inv(axes)
    expected = scipy.optimize.lsq_linear(inverse, inverse @ theta, (-1, 1), method="bvls").x
    assert box.nearest(theta, axes) == pytest.approx(expected, abs=1e-7)


def test_the_free_form_agrees_with_the_defaults_and_with_its_controller():
    param = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=DT), lpv.AffineScheduling(), integrators=1, shape=(1, 1))
    points, omega = np.array([[0.0], [0.4], [1.0]]), np.array([0.3, 7.0])
    form = FreeForm(param, points)
    theta = np.random.default_rng(0).normal(size=form.size)
    theta[form.unknowns.split] = 1
    arguments = theta, form.scheduling(points), np.exp(1j * omega * DT)
    expected = np.array(form.controller(theta).factors(omega, points))[:, None]
    assert form.on_grid(*arguments) == pytest.approx(expected)
    assert Parametrisation.on_grid(form, *arguments) == pytest.approx(expected)
