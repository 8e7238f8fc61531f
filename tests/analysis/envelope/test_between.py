import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.certificate import Certifier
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


def mode(x, frequency, damping=0.02):
    return 1 / (1 + 2 * damping * x / frequency + (x / frequency) ** 2)


def candidates(plant, points, p):
    """Entry (−1, −1) of every blend at the sampled point nearest to p, and of the true plant there."""
    frf = lpv.FrozenFRF(OMEGA, [plant(point, 1j * OMEGA) for point in np.array(points, float)], points, dt=0)
    found = Blend(Envelope(lpv.CoprimeFactorPair.from_stable(frf), None).at(OMEGA), 0).at(OMEGA)
    nearest = found.points[np.linalg.norm(found.points - p, axis=1).argmin()]
    true = np.reshape(plant(nearest.squeeze(), 1j * OMEGA), (-1, len(OMEGA)))[-1]
    return found.centre[-1, frf.ninputs - 1, (found.points == nearest).all(axis=1)], true


def peak(response, order=0):
    return OMEGA[np.argmax(np.abs(response) * OMEGA**order * (OMEGA > 5), axis=-1)]


def test_a_mode_that_another_axis_hides_slides_too():
    def plant(p, x):
        return np.eye(2)[..., None] * [1000 / (x + 1000), mode(x, 20 + 10 * p, 0.04) / (x + 1) ** 2]

    found, true = candidates(plant, [0, 0.5, 1], 0.25)
    assert peak(found[0]) == pytest.approx(peak(true), rel=0.02)
    assert np.abs(found[0, OMEGA > 15]).max() > 0.9 * np.abs(true[OMEGA > 15]).max()


def test_a_damped_mode_on_a_steep_slope_slides():
    found, true = candidates(lambda p, x: mode(x, 20 * 1.8**p, 0.085) / (x + 1) ** 2, [0, 1], 0.5)
    assert np.abs(found[0] / true - 1).max() < 0.3


def test_a_delay_does_not_slide_with_a_mode():
    found, true = candidates(lambda p, x: mode(x, 20 * 1.4**p, 0.03) * np.exp(-x * (0.02 + 0.3 * p)), [0, 1], 0.5)
    near = (OMEGA > 20) & (OMEGA < 28)
    assert np.abs(found[0] / true - 1)[near].max() < 0.2


def test_two_modes_far_apart_are_also_taken_to_stay():
    found, true = candidates(lambda p, x: (1 - p) * mode(x, 10) + p * mode(x, 40), [0, 1], 0.3)
    assert np.abs(found - true).max(axis=1).min() < 0.01


@pytest.mark.parametrize(
    ("frequency", "points", "p"),
    [
        (lambda p: 20 * np.sqrt(1 + 1.5 * p), [0, 1], 0.5),
        (lambda p: 40 / np.sqrt(1 + 1.5 * p), [0, 1], 0.5),
        (lambda p: 40 / np.sqrt(p), [1, 1.5, 4], 3),
        (lambda p: 20 + 10 * ((p - 0.5) ** 2).sum(), [(0, 0), (1, 0), (0, 1), (1, 1), (0.3, 0.4)], (0.65, 0.7)),
    ],
)
def test_the_blends_lie_on_both_sides_of_a_mode_whose_path_curves(frequency, points, p):
    found, true = candidates(lambda p, x: mode(x, frequency(p), 0.03), points, p)
    assert peak(found).min() <= peak(true) <= peak(found).max() and np.ptp(peak(found)) > 0


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_the_bend_before_a_sampling_zero_is_no_resonance(method):
    dt, omega = 1e-3, np.linspace(0, np.pi / 1e-3, 500)[1:]
    model = (s**2 + 24 * s + 600**2) / (s**2 + 12 * s + 300**2) / (s + 20) ** 2
    frf = lpv.FrozenFRF.from_systems([ct.c2d(ct.ss(model), dt, method)], [0], omega)
    found = Blend(Envelope(lpv.CoprimeFactorPair.from_stable(frf), None).at(omega), dt).resonances()
    assert found == pytest.approx([300], rel=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_noise_at_the_points_counts_between_them(seed):
    """1/(s + 1)³ is unstable above a gain of 8, which the table passes only between the measured points."""
    rng = np.random.default_rng(seed)
    omega = np.geomspace(0.02, 50, 120)
    noise = 0.1 * (rng.normal(size=(2, 120)) + 1j * rng.normal(size=(2, 120)))
    frf = lpv.FrozenFRF(omega, (1 + noise) / (1j * omega + 1) ** 3, points=[0, 1], dt=0)
    param = lpv.LPVControllerParam.series([lpv.Gain()], lpv.PiecewiseLinearScheduling([0, 0.5, 1]), dt=0)
    channels = {"S": lpv.PerformanceChannel("S", 1)}
    certifier = Certifier(lpv.CoprimeFactorPair.from_stable(frf), param, channels, None)
    assert not certifier(param.controller({"gain.k": [1, 8.05, 1]})).certified
    assert certifier(param.controller({"gain.k": [1, 3, 1]})).certified
