"""The search's own measure of the gain in motion, and its derivatives."""

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.controller.pieces import Pieces
from lpvctrl.motion.family import Family, Sums, own_matrices
from lpvctrl.motion.harmonics import INNER, SweptLoop, SweptPlant, is_stable
from lpvctrl.motion.norm import MovingNorm
from lpvctrl.motion.sweeps import INSTANTS, PeriodicSweep, sweeps
from lpvctrl.rate.loop import packed
from lpvctrl.synthesis.free_form.free_form import FreeForm
from tests.controller import element_zoo, matrix_zoo
from tests.controller.zoo import assert_close, zoo

PHASES = 2 * np.pi * np.arange(INSTANTS) / INSTANTS


def test_a_gain_that_swings_before_a_lag_makes_two_side_bands():
    """u = 2 cos(Ωt)·w passes 1/(s + 1), so an input at ω gives the lag's response at ω ± Ω."""
    plant = np.tile([[-1.0, 0, 1], [1, 0, 0], [0, 1, 0]], (INSTANTS, 1, 1))
    swept = SweptPlant.of(PeriodicSweep(3.0, PHASES[:, None]), np.array([0.5]), [(plant, 1)], (1, 1), 0.0)
    response = SweptLoop(swept, 2 * np.cos(PHASES)[:, None, None]).responses()[0][0]
    expected = np.zeros(len(response), dtype=complex)
    expected[[INNER - 1, INNER + 1]] = 1 / (1 + 1j * np.array([-2.5, 3.5]))
    assert_close(response[:, INNER], expected)


@pytest.mark.parametrize(("frequency", "stable"), [(2.0, False), (3.0, True)])
def test_a_stiffness_that_swings_at_twice_the_resonance_pumps_it(frequency, stable):
    plant = np.tile([[0.0, 1, 0], [-1, -0.05, 1], [1, 0, 0]], (INSTANTS, 1, 1))
    gains = 0.3 * np.cos(PHASES)[:, None, None]
    assert is_stable(PeriodicSweep(frequency, PHASES[:, None]), plant, gains, (1, 1), 0.0) == stable


@pytest.mark.parametrize("rates", [[0.01, 5.0], [3.0, 0.2], [np.inf, np.inf]])
def test_sweeps_keep_to_the_range_and_the_rates(rates):
    span = np.array([[1.0, 2.0], [-5.0, 5.0]])
    for sweep in sweeps(span, np.array(rates), 10.0, 100.0, np.random.default_rng(0)):
        steps = np.abs(sweep.points - np.roll(sweep.points, 1, axis=0))
        assert np.all(steps * sweep.frequency * INSTANTS / (2 * np.pi) <= np.multiply(rates, 1 + 1e-9))
        assert np.all((span[:, 0] <= sweep.points) & (sweep.points <= span[:, 1]))
        assert steps.max() > 0


@pytest.mark.parametrize("controller", [zoo()["pid"], element_zoo.build("drive"), matrix_zoo.zoo()["wide"]])
def test_the_matrices_of_many_points_are_those_of_each_and_hold_the_sums(controller):
    points = controller.design_points()[:4]
    matrices = own_matrices(controller.param, controller.values_at(points))
    assert_close(matrices, np.array([packed(controller.matrices(point)) for point in points]))
    sums = Sums.of(controller.param, matrices)
    order = controller.param.order
    assert np.array_equal(sums.errors, np.flatnonzero(controller.param.integrated_errors))
    for change in matrices[:, :order]:
        assert sums.rows(change) @ change == pytest.approx(np.eye(change.shape[1])[order + sums.errors], abs=1e-8)


def test_the_gradient_is_that_of_differences():
    rng = np.random.default_rng(0)
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(2, -2, dt=0), lpv.AffineScheduling(), integrators=1)
    controller = param.controller([[1, 0.3, 0.1], [0.5, 0.1, 0]], [[1, 0.2, 0], [0, 0.1, 0.1]], p_range=(0, 1))
    form = FreeForm(param, np.array([[0.0], [1.0]]))
    param = param.wired(denominator_first=True)
    grid = Pieces.over(controller.p_range, param.scheduling, 8)
    sums = Sums.of(param, own_matrices(param, controller.values_at(grid.nodes)))
    family = Family(param, form, grid, sums)
    sweep = PeriodicSweep(1.0, (1 + np.cos(PHASES[:, None])) / 2)
    stops = family.stops(sweep.points)
    plant = np.tile([[-1.0, 0, 1], [-1, 1, 0], [0, 0, 0.3], [-1, 1, 0]], (INSTANTS, 1, 1))
    swept = SweptPlant.of(sweep, np.array([0.3, 4.2]), [(plant, 1)], (1, 1), 0.0)

    def norm(member):
        return MovingNorm([SweptLoop(swept, family.matrices(member, stops))], np.ones(1), 8)

    member = family.start(form.theta_of(controller))
    slopes = family.slopes(member, np.eye(form.size), stops)
    gradient, hessian, _ = norm(member).derivatives(np.arange(INSTANTS)[None], slopes, stops.shapes, family.free)
    step = 1e-6 * rng.normal(size=len(gradient))
    moved = family.moved(member, member.theta + step[: form.size], step[form.size :])
    assert norm(moved).log - norm(member).log == pytest.approx(gradient @ step, rel=1e-3)
    assert np.linalg.eigvalsh(hessian).min() > -1e-9
