import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.envelope.between import Blend
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.synthesis.design import Designer

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 200, 600)


def blends(numerator, denominator=None):
    """The first blend at each p of two plants, as N_G / D_G on the lines."""
    parts = [
        lpv.FrozenFRF(OMEGA, [part(p, 1j * OMEGA) for p in (0, 1)], [0, 1], dt=0)
        for part in (numerator, denominator or (lambda p, x: np.ones(len(x))))
    ]
    found = Blend(Envelope(lpv.CoprimeFactorPair(*parts), None).at(OMEGA), 0).at(OMEGA)
    points, first = np.unique(found.points, return_index=True)
    return points[:, None], (found.centre[0, 0] / found.centre[0, 1])[first]


@pytest.mark.parametrize("seed", range(4))
def test_a_delay_that_changes_is_followed_through_every_turn(seed):
    least, change, corner, mode = np.random.default_rng(seed).uniform([0, 0.05, 1, 10], [0.05, 0.2, 10, 50])

    def plant(p, x):
        return (
            (1 + p) * np.exp(-x * (least + change * p)) / (1 + x / corner) / (1 + 0.1 * x / mode + (x / mode) ** 2)
        )

    points, found = blends(plant)
    assert np.abs(found / plant(points, 1j * OMEGA) - 1).max() < 0.15


def test_a_pole_that_crosses_the_origin_is_no_delay():
    points, found = blends(lambda p, x: 1 / (x + 2), lambda p, x: (x + 1 - 2.1 * p) / (x + 2))
    np.testing.assert_allclose(found, 1 / (1j * OMEGA + 1 - 2.1 * points), rtol=0.01)


def test_a_loop_that_only_the_delays_between_the_points_upset_is_not_certified():
    # The resonant controller meets the two measured plants a whole turn apart.
    dt, z = 0.01, ct.tf([1, 0], [1], 0.01)
    plants = [0.5 * z**-delay for delay in (0, 10, 20)]
    frf = lpv.FrozenFRF.from_systems(plants[::2], [0, 20], np.linspace(0.1, np.pi / dt, 400))
    param = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=dt), lpv.ConstantScheduling())
    turn = np.cos(2 * np.pi / 20)
    controller = param.controller([[0.06, -0.06 * turn, 0]], [[1, -2 * 0.995 * turn, 0.995**2]])
    stable = lpv.verify(plants, controller.frozen(0), [0, 10, 20]).stable
    assert stable.tolist() == [True, False, True]
    problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, [lpv.PerformanceChannel("S", 1)])
    certificate = Designer(problem, "clarabel", 1e-3, id).certifier(controller)
    assert certificate.analysis.stable.all() and np.isinf(certificate.gamma_between) and not certificate.certified
