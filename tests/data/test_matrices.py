"""Plants and controllers with several inputs and outputs: realisations, responses and factors."""

import control as ct
import numpy as np
import pytest
import scipy.linalg

from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVPlant, LPVWarning
from lpvctrl.common import lti
from lpvctrl.data.coprime.any_controller import controller_factors

s = ct.tf("s")
OMEGA = np.geomspace(1e-2, 300, 240)
SIZES = [(2, 2), (1, 2), (3, 2)]
ONE_POINT = np.zeros((1, 1))


def matrix(rows):
    return ct.combine_tf([[entry + 0 * s for entry in row] for row in rows])


def lines_first(values):
    return np.moveaxis(values, -1, -3)


def plant(outputs, inputs, dt, seed=0):
    """An integrator, an unstable pole, a resonance and a lag, each seen by all entries."""
    rng = np.random.default_rng(seed)
    a = scipy.linalg.block_diag(0, 1.5, [[-1, 8], [-8, -1]], -3)
    system = ct.ss(a, rng.normal(size=(5, inputs)), rng.normal(size=(outputs, 5)), 0)
    return system.sample(dt) if dt else system


def stabiliser(system):
    """An observer-based controller, for negative feedback."""
    a, b, c = system.A, system.B, system.C
    design = ct.dlqr if system.dt else ct.lqr
    gain = design(a, b, np.eye(len(a)), np.eye(b.shape[1]))[0]
    observer = design(a.T, c.T, np.eye(len(a)), np.eye(len(c)))[0].T
    return ct.ss(a - b @ gain - observer @ c, observer, gain, 0, system.dt)


def scaled(system, left, right):
    d = left[:, None] * system.D * right
    return ct.ss(system.A, system.B * right, left[:, None] * system.C, d, system.dt)


def quotient(pair):
    return np.linalg.solve(lines_first(pair.denominator.matrices), lines_first(pair.numerator.matrices))


@pytest.mark.parametrize(
    ("rows", "poles"),
    [
        ([[1 / s, 2 / s], [3 / s, 6 / s]], [0]),
        ([[1 / s, 2 / s], [3 / s, 5 / s]], [0, 0]),
        ([[1e-9 / s, 2 / s], [3 / s, 5e9 / s]], [0, 0]),
        ([[1 / (s - 1), 2 / (s - 1) / (s + 2)]], [-2, 1]),
        ([[1 / s**2 + 1 / (s + 1e4)], [(s + 3) / s**2]], [-1e4, 0, 0]),
        ([[1 / (s - 1), 1 / (s - 1.00001)]], [1, 1.00001]),
        ([[1 / (s + 1) ** 3, 0], [s / (s + 1), 4]], [-1, -1, -1]),
        ([[1 / (s**2 + 4), s / (s**2 + 4)]], [-2j, 2j]),
        ([[1, 2], [3, 4]], []),
    ],
)
def test_a_matrix_of_transfer_functions_is_realised_minimally(rows, poles):
    system = matrix(rows)
    model = lti.matrices(system, "G", 0.0, siso=False)
    np.testing.assert_allclose(np.sort_complex(model.poles.round(9)), poles, atol=1e-4, rtol=1e-9)
    np.testing.assert_allclose(model.response(1j * OMEGA), system(1j * OMEGA), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("size", SIZES)
def test_a_model_keeps_its_order_through_transfer_functions(size, dt):
    system = plant(*size, dt)
    model = lti.matrices(ct.tf(system), "G", siso=False)
    x = lti.contour(OMEGA[OMEGA < 60], dt)
    assert len(model.a) == 5
    np.testing.assert_allclose(model.response(x), system(x, squeeze=False), rtol=1e-5)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("size", SIZES)
def test_factors_of_a_model_are_normalised_stable_and_give_the_plant(size, dt):
    system = plant(*size, dt)
    pair = CoprimeFactorPair.from_systems(system, [0], OMEGA)
    both = lines_first(np.concatenate([pair.numerator.matrices, pair.denominator.matrices], axis=2))
    assert (pair.noutputs, pair.ninputs) == size
    np.testing.assert_allclose(both @ both.conj().mT - np.eye(size[0]), 0, atol=1e-8)
    np.testing.assert_allclose(quotient(pair)[0], lines_first(system(lti.contour(OMEGA, dt))), rtol=1e-7)
    assert not pair.looks_unstable().any()


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("size", SIZES)
def test_closed_loop_factors_give_the_plant_and_follow_its_units(size, dt):
    system = plant(*size, dt)
    controller, frf = stabiliser(system), FrozenFRF.from_systems(system, [0], OMEGA)
    pair = CoprimeFactorPair.from_closed_loop(frf, controller)
    np.testing.assert_allclose(quotient(pair), lines_first(frf.matrices), rtol=1e-8)
    assert pair.pilots == ()
    y, u = np.array([1e6, 1e-3, 1])[: size[0]], np.array([1e-4, 1e5])
    other = CoprimeFactorPair.from_closed_loop(
        FrozenFRF.from_systems(scaled(system, y, u), [0], OMEGA), scaled(controller, 1 / u, 1 / y)
    )
    np.testing.assert_allclose(other.numerator.matrices / np.outer(y, u)[..., None], pair.numerator.matrices, 1e-6)
    with pytest.warns(LPVWarning, match="does not stabilise"):
        CoprimeFactorPair.from_closed_loop(frf, -controller)


def test_the_std_of_closed_loop_factors_is_their_scatter():
    system, rng, omega = plant(2, 2, 0), np.random.default_rng(1), OMEGA[::40]
    exact = FrozenFRF.from_systems(system, np.zeros(300), omega).response
    std = 1e-4 * np.abs(exact)
    noisy = exact + std * (rng.normal(size=(*exact.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    pair = CoprimeFactorPair.from_closed_loop(
        FrozenFRF(omega, noisy, np.zeros(300), dt=0, std=std), stabiliser(system)
    )
    for factor in (pair.numerator, pair.denominator):
        np.testing.assert_allclose(factor.response.std(axis=0), factor.std[0], rtol=0.15)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    ("rows", "marginal", "unstable"),
    [
        ([[2 + 1 / s, 1 / s], [-1 / s, 1 + 3 / s]], 2, []),
        ([[1 / s, 2 / s], [1 / (s + 1), 1 / (s - 2)]], 1, [2]),
        ([[(s + 1) / s**2], [1 / s + 1 / (s - 3)]], 2, [3]),
        ([[1 / (s + 1), 2]], 0, []),
    ],
)
def test_the_denominator_of_a_controller_holds_the_poles_that_are_not_stable(rows, marginal, unstable, dt):
    model = lti.matrices(matrix(rows), "K", 0.0, siso=False)
    system = (lti.sampled(model, dt) if dt else model).to_control()
    x, corner = lti.contour(OMEGA, dt), 5.0
    n_k, d_k = map(lines_first, controller_factors(system, ONE_POINT, OMEGA, dt)[0](x, corner))
    np.testing.assert_allclose(n_k @ np.linalg.inv(d_k), lines_first(system(x, squeeze=False)), rtol=1e-6)
    old, new = np.array([0.0] * marginal + unstable), -np.array([corner] * marginal + unstable)
    old, new = (np.exp(old * dt), np.exp(new * dt)) if dt else (old, new)
    np.testing.assert_allclose(np.linalg.det(d_k), ((x[:, None] - old) / (x[:, None] - new)).prod(axis=1), 1e-6)


@pytest.mark.parametrize("coupling", [0, 1e-13, 1e-11, 1e-8, 1])
def test_integrators_in_mixed_states_are_factored_whatever_couples_them(coupling):
    mix = np.array([[0.6, 0.8], [-0.8, 0.6]])
    system = ct.ss(np.zeros((2, 2)), mix, [[1, coupling], [0, 1]] @ mix.T, np.eye(2))
    d_k = controller_factors(system, ONE_POINT, OMEGA, 0.0)[0](1j * OMEGA, 2.0)[1]
    np.testing.assert_allclose(d_k, np.eye(2)[..., None] * OMEGA / (OMEGA - 2j), atol=1e-9)


def test_a_model_is_factored_in_units_that_lie_far_apart():
    system, y, u = plant(2, 2, 0), np.array([1e7, 1e-4]), np.array([1e5, 1e-6])
    pair = CoprimeFactorPair.from_systems(scaled(system, y, u), [0], OMEGA)
    np.testing.assert_allclose(quotient(pair)[0] / np.outer(y, u), lines_first(system(1j * OMEGA)), rtol=1e-4)


def test_every_form_of_a_controller_gives_the_same_quotient():
    pid = matrix([[2 + 1 / s + 0.1 * s, 0.5], [0, 1 + s]])
    for given, integrators in ((pid, 0), (FrozenFRF.from_systems(pid, [0], OMEGA), [1, 0])):
        factors = controller_factors(given, ONE_POINT, OMEGA, 0.0, integrators)[0]
        n_k, d_k = map(lines_first, factors(1j * OMEGA, 1.0))
        np.testing.assert_allclose(n_k @ np.linalg.inv(d_k), lines_first(pid(1j * OMEGA)), rtol=1e-4, atol=1e-8)
        np.testing.assert_allclose(factors.poles, [0], atol=1e-12)
    with pytest.raises(DataError, match=r"integrators=\[1, 0\]"):
        controller_factors(FrozenFRF.from_systems(pid, [0], OMEGA), ONE_POINT, OMEGA, 0.0)


def test_a_controller_that_cannot_serve_is_refused():
    frf = FrozenFRF.from_systems(matrix([[1 / (s + 1), 2 / (s + 2)]]), [0, 1], OMEGA)
    assert CoprimeFactorPair.from_closed_loop(frf, [[1], [2]]).denominator.response.shape == (2, len(OMEGA))
    with pytest.raises(DataError, match=r"shape \(2, 1\)"):
        CoprimeFactorPair.from_closed_loop(frf, [[1, 2]])
    with pytest.raises(DataError, match="cannot reach"):
        CoprimeFactorPair.from_closed_loop(frf, ct.ss(np.zeros((2, 2)), [[1], [2]], np.eye(2), 0))


@pytest.mark.parametrize("seed", range(4))
def test_entries_that_are_minor_or_noise_raise_no_alarm(seed):
    rng, lag = np.random.default_rng(seed), 1 / (1j * OMEGA + 1)
    noise = 1e-3 * (rng.normal(size=(50, len(OMEGA), 2)) @ [1, 1j]) / OMEGA
    rows = [[[lag, each], [0 * lag, 1e6 * lag]] for each in noise]
    rows.append([[lag, 1e-4 * lag.conj()], [1e-6 / (1j * OMEGA), lag]])
    pair = CoprimeFactorPair.from_stable(FrozenFRF(OMEGA, rows, np.arange(51), dt=0))
    assert not pair.looks_unstable().any()


@pytest.mark.parametrize(("entry", "word"), [(1 / (s - 1), "unstable"), (1 / s, "integrating")])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_one_entry_that_is_not_stable_is_noticed_in_any_units(entry, word, unit):
    system = matrix([[1 / (s + 1), unit * entry], [0.2 / (s + 2), unit / (s + 1)]])
    with pytest.warns(LPVWarning, match=f"looks {word}"):
        CoprimeFactorPair.from_stable(FrozenFRF.from_systems(system, [0], OMEGA))


def test_factors_of_the_wrong_size_or_with_a_common_zero_are_refused():
    wide = FrozenFRF.from_systems(plant(3, 2, 0), [0], OMEGA)
    with pytest.raises(DataError, match="3 × 3"):
        CoprimeFactorPair(wide, wide[:2, :])
    common = FrozenFRF.from_systems(matrix([[1, 1], [1, (2 * s + 1) / (s + 1)]]), [0], [0, 1, 2])
    with pytest.raises(DataError, match="not coprime"):
        CoprimeFactorPair(common, common)


def test_a_matrix_is_indexed_selected_and_described():
    model = LPVPlant(lambda p: matrix([[p / s, 1 / (s + 1), 2 / s], [1 / (s + 2), 3, 0]])).discretize(0.01)
    frf = FrozenFRF.from_systems(model, [1, 2], OMEGA)
    assert model(1).nstates == 3
    assert frf.response.shape == (2, 2, 3, len(OMEGA))
    assert "2 output(s) × 3 input(s)" in repr(frf)
    np.testing.assert_allclose(frf[0, 0].response[1], 0.02 / (np.exp(0.01j * OMEGA) - 1), rtol=1e-9)
    np.testing.assert_array_equal(
        frf[:, [2, 0]].select(2, band=(1, None)).response[0, :, 1], frf.response[1, :, 0][:, OMEGA >= 1]
    )
    for key in (0, (2, 0), (0, 0, 0), ("y", 0), (slice(0, 0), 0)):
        with pytest.raises(DataError, match=r"frf\[output, input\]"):
            frf[key]


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(DataError, match=r"\(2, n_y, n_u, 5\)"):
        FrozenFRF(np.arange(5), np.ones((2, 5, 3, 3)), [0, 1], dt=0)
    with pytest.raises(DataError, match="std has shape"):
        FrozenFRF(np.arange(5), np.ones((2, 2, 2, 5)), [0, 1], dt=0, std=np.ones((2, 5)))
    with pytest.raises(DataError, match="same size"):
        FrozenFRF.from_systems([plant(2, 2, 0), plant(1, 2, 0)], [0, 1], OMEGA)


def test_the_mirror_and_the_drive_are_factored_without_a_warning(shared_data):
    with np.load(shared_data / "mirror" / "mimo.npz") as file:
        frf = FrozenFRF(file["omega"], file["response"], file["points"], dt=file["dt"], std=file["std"])
    assert not CoprimeFactorPair.from_stable(frf).looks_unstable().any()
    with np.load(shared_data / "drive" / "frf.npz") as file:
        frf = FrozenFRF(file["omega"], file["response"], np.zeros(9), dt=file["dt"])
        controller = ct.ss(*(file[name] for name in "ABCD"), frf.dt)
    pair = CoprimeFactorPair.from_closed_loop(frf, controller)
    np.testing.assert_allclose(quotient(pair), lines_first(frf.matrices), rtol=1e-9)
