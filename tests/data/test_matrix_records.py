"""Time records of plants with several inputs and outputs, in open and closed loop."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVWarning, TimeRecords, multisine

DT, PERIOD = 0.01, 256
B, C = np.array([[1, 0.4], [-0.3, 1], [0.5, 0.5]]), np.array([[1, 0.2, 0.3], [0.3, 1, -0.4], [0.1, 0, 1]])
STABLE = ct.ss(np.diag([0.8, 0.5, -0.3]), B, C, 0, DT)
UNSTABLE = ct.ss(np.diag([1.05, 1.0, 0.3]), 0.2 * B, C[:2], 0, DT)
PI = ct.ss(np.eye(2), np.eye(2), [[0.2, -0.1], [0.0, 0.2]], [[2, -1], [0, 2]], DT)
U = multisine(PERIOD, dt=DT, periods=4, inputs=2)


def simulate(system, inputs):
    """The outputs for `inputs` of shape (..., channels, n_samples), from rest."""
    state, outputs = np.zeros((*inputs.shape[:-2], system.nstates)), []
    for now in np.moveaxis(inputs, -1, 0):
        outputs.append(state @ system.C.T + now @ system.D.T)
        state = state @ system.A.T + now @ system.B.T
    return np.moveaxis(outputs, 0, -1)


def in_loop(plant, controller, injected, wiring, noise):
    """u and the measured y, with white sensor noise of the std `noise`."""
    sensor = noise * np.random.default_rng(5).normal(
        size=(*injected.shape[:-2], plant.noutputs, injected.shape[-1])
    )
    to_u = ct.feedback(controller, plant)
    if wiring == "input":
        u = simulate(ct.feedback(ct.ss([], [], [], np.eye(plant.ninputs), DT), controller * plant), injected)
        u -= simulate(to_u, sensor)
    else:
        u = simulate(to_u, injected - sensor)
    loop = ct.feedback(plant * controller, np.eye(plant.noutputs))
    to_y = ct.feedback(plant, controller) if wiring == "input" else loop
    return u, simulate(to_y, injected) + sensor - simulate(loop, sensor)


def missed(estimate, truth):
    """How often the 99 % disk misses the truth."""
    return np.mean(np.abs(estimate.response - truth) > estimate.std * np.sqrt(-np.log(0.01)))


def truth_of(frf, system=STABLE):
    return FrozenFRF.from_systems(system, frf.points, frf.omega).response


@pytest.mark.parametrize("inputs", [1, 2, 3, 4])
def test_multisines_are_orthogonal_on_every_line(inputs):
    peaks = 10.0 ** np.arange(inputs)
    u = multisine(200, dt=DT, band=(10, 200), lines=20, amplitude=peaks, inputs=inputs)
    spectra = np.fft.rfft(u).T
    spectra = spectra[np.abs(spectra[:, 0, 0]) > 1e-6]
    unit = spectra / np.linalg.norm(spectra[0], axis=1, keepdims=True)
    assert u.shape == (inputs, inputs, 200) and len(spectra) == 20
    assert_allclose(unit @ unit.conj().mT - np.eye(inputs), 0, atol=1e-9)
    assert_allclose(np.abs(u).max(axis=(0, 2)), peaks)
    assert (peaks / u.std(axis=2)).max() < 2.6


@pytest.mark.parametrize("u", [U, U * np.eye(2)[..., None]], ids=["orthogonal", "one at a time"])
def test_periodic_experiments_give_the_matrix_in_any_units(u):
    y, units = simulate(STABLE, u), np.array([[1e-7], [1e6]])
    frf = FrozenFRF.from_time_data(u * units, [y, 2 * y], [1, 2], dt=DT, period=PERIOD)
    assert frf.response.shape == (2, 3, 2, 127)
    assert_allclose(frf.response * units, truth_of(frf) * np.reshape([1, 2], (2, 1, 1, 1)), atol=1e-9)


def test_every_layout_of_records_gives_the_same():
    y = simulate(STABLE, U)
    whole = FrozenFRF.from_time_data([U], [y], [7], dt=DT, period=PERIOD)
    for u_given, y_given, points, part in (
        (U, y, [7], whole),
        (U, y, [7, 7], whole),
        ([[U[0], U[1, :, :-PERIOD]]], [[y[0], y[1, :, :-PERIOD]]], [7], whole),
        ([U], [y[:, 1]], [7], whole[1, :]),
        (U, y[:, 1], [7, 7], whole[1, :]),
        (U[0, 0], [simulate(STABLE[:, 0], U[0, :1])], [7], whole[:, 0]),
        ([U[:, 1:]], [simulate(STABLE[0, 1], U[:, 1:])], [7], whole[0, 1]),
    ):
        frf = FrozenFRF.from_time_data(u_given, y_given, points, dt=DT, period=PERIOD)
        assert frf.points.tolist() == [[7]]
        assert_allclose(frf.response, part.response, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "experiments"), [({"period": PERIOD}, 2), ({"period": PERIOD}, 4), ({"segment": 128}, 1)]
)
def test_the_std_of_a_matrix_covers_the_truth(options, experiments):
    rng = np.random.default_rng(3)
    if "period" in options:
        u = np.vstack([U, multisine(PERIOD, dt=DT, periods=4, inputs=2, seed=1)])[:experiments] * np.ones(
            (20, 1, 1, 1)
        )
    else:
        u = [[1, 0], [3, 4]] @ rng.normal(size=(20, 1, 2, 4 * PERIOD))
    y = simulate(STABLE, u)
    y += [[0.1], [1], [0.3]] * rng.normal(size=y.shape)
    if experiments > 2:  # distortion, which repeats with every period
        y += np.tile(rng.normal(size=(*y.shape[:-1], PERIOD)), 4)
    frf = FrozenFRF.from_time_data(u, y, np.arange(20), dt=DT, **options)
    assert 0.004 < missed(frf, truth_of(frf)) < 0.02


@pytest.mark.parametrize(
    ("u", "options"),
    [
        (U[:1], {"period": PERIOD}),
        (U[[0, 0]] * [[[1]], [[2]]], {"period": PERIOD}),
        (U[[0, 0]] + 0.01 * np.random.default_rng(0).normal(size=U.shape), {"period": PERIOD}),
        (U * [[1], [0]], {"period": PERIOD}),
        ([[multisine(PERIOD, dt=DT, periods=4, band=band) for band in ((0, 99), (100, 300))]], {"period": PERIOD}),
        (np.random.default_rng(0).normal(size=(2, 1, 1000)) * [[1], [-3]], {}),
    ],
    ids=["too few", "repeated", "repeated with noise", "one at rest", "separate lines", "the same noise"],
)
def test_experiments_that_do_not_tell_the_inputs_apart_are_refused(u, options):
    with pytest.raises(DataError, match="do not tell the (2 )?inputs apart"):
        FrozenFRF.from_time_data([u], [simulate(STABLE, np.array(u))], [0], dt=DT, **options)


def test_inputs_that_differ_only_by_a_little_noise_warn():
    rng = np.random.default_rng(0)
    u = rng.normal(size=2000) * np.ones((2, 1))
    with pytest.warns(LPVWarning, match="barely tell"):
        FrozenFRF.from_time_data([u + 0.05 * rng.normal(size=u.shape)], [simulate(STABLE, u)], [0], dt=DT)


@pytest.mark.parametrize(
    ("u", "y", "message"),
    [
        ([U.mT], [U.mT], "Transpose"),
        ([U], [U[:1]], "differ in number"),
        ([U], [U[..., 1:]], "differ in length"),
        ([[U[0], U[1, 0]]], [U], "differ in their channels"),
        ([U], [U * [[1], [0]]], "Channel 1 of y is constant"),
    ],
)
def test_bad_records_of_a_matrix(u, y, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF.from_time_data(u, y, [0], dt=DT, period=PERIOD)


LOOPS = {
    "square": (UNSTABLE, PI),
    "two actuators": (
        ct.ss(np.diag([1.0, 0.3]), 0.2 * np.eye(2), [[1, 1]], 0, DT),
        ct.ss(1, 1, [[0.2], [0.1]], [[2], [1]], DT),
    ),
    "two sensors": (
        ct.ss(np.diag([1.05, 0.3]), [[0.2], [0.2]], np.eye(2), 0, DT),
        ct.ss(1, [[1, 0]], 0.2, [[2, 0.5]], DT),
    ),
}


@pytest.mark.parametrize("given", [True, False], ids=["known", "recovered"])
@pytest.mark.parametrize(
    ("loop", "wiring"),
    [("square", "input"), ("square", "reference"), ("two actuators", "input"), ("two sensors", "reference")],
)
def test_closed_loop_records_give_the_factors_of_the_true_plant(loop, wiring, given):
    plant, controller = LOOPS[loop]
    count = 1 + 7 * given
    injected = np.array([U] * count)
    u, y = in_loop(plant, controller, injected, wiring, 0.003)
    pair = CoprimeFactorPair.from_time_data(
        injected, u, y, np.arange(count), dt=DT, period=PERIOD, controller=controller if given else None
    )
    true = CoprimeFactorPair.from_closed_loop(FrozenFRF.from_systems(plant, [0], pair.omega), controller)
    for found, expected in ((pair.numerator, true.numerator), (pair.denominator, true.denominator)):
        assert 0.003 * given <= missed(found, expected.response) < (0.025 if given else 0.06)


def test_closed_loop_records_that_cannot_serve():
    def estimate(injected, u, y, **options):
        return CoprimeFactorPair.from_time_data([injected], [u], [y], [0], dt=DT, period=PERIOD, **options)

    u, y = in_loop(UNSTABLE, PI, U, "input", 0.0)
    assert estimate(U, u, y).ninputs == 2
    for options in ({}, {"controller": PI}):
        with pytest.raises(DataError, match="whole plant input"):
            estimate(U, u - U, y, **options)
        with pytest.raises(DataError, match="do not tell the inputs apart"):
            estimate(U[:, :1], u, y, **options)
    with pytest.raises(DataError, match="controller="):
        estimate(U, u.round(2), y, injection="input")
    plant, controller = LOOPS["two actuators"]
    with pytest.raises(DataError, match="do not tell the inputs apart"):
        estimate(U[:, :1], *in_loop(plant, controller, U[:, :1], "reference", 0.01), controller=controller)


def test_logged_files_become_a_matrix(tmp_path):
    y, paths = simulate(STABLE, U), [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, *signals in zip(paths, U, y, strict=True):
        table = np.vstack([DT * np.arange(U.shape[-1]), *signals]).T
        np.savetxt(path, table, delimiter=",", header="t,u1,u2,y1,y2,y3")
    logs = TimeRecords.from_files({1: paths, 2: paths}, ["u1", "u2", "y1", "y2", "y3"], dt=DT)
    frf = FrozenFRF.from_time_data(logs["u1", "u2"], logs[["y1", "y2", "y3"]], logs.points, dt=DT, period=PERIOD)
    assert frf.points.tolist() == [[1], [2]]
    assert_allclose(frf.response, truth_of(frf), atol=1e-9)
    with pytest.raises(DataError, match="no signal 'u3'"):
        logs["u1", "u3"]


def test_the_controller_is_recovered_from_a_record_whose_last_line_rounds_past_nyquist():
    plant, controller = LOOPS["square"]
    injected = np.random.default_rng(0).normal(size=(1, 2, 1664))
    u, y = in_loop(plant, controller, injected, "input", 0.003)
    pair = CoprimeFactorPair.from_time_data(injected, u, y, [0], dt=DT, segment=128)
    true = CoprimeFactorPair.from_closed_loop(FrozenFRF.from_systems(plant, [0], pair.omega), controller)
    assert np.median(np.abs(pair.numerator.response / true.numerator.response - 1)) < 0.1
