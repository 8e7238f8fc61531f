"""Assembling, changing and saving matrices of responses."""

from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVWarning

OMEGA = np.geomspace(0.1, 1000, 200)


def system(p):
    return ct.ss(
        np.diag([p, -3, -8]), [[1, 0.4], [-0.3, 1], [2, 1]], [[1, 0.2, 0.3], [0.3, 1, -0.4], [1, 0, 1]], 0
    )


EXACT = FrozenFRF.from_systems(system, [-1, -2], OMEGA)
FRF = FrozenFRF(OMEGA, EXACT.response, EXACT.points, dt=0, std=0.02 * np.abs(EXACT.response))


def assert_same(first, second):
    for name in ("omega", "points", "response", "std", "dt"):
        assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-12)


def test_a_matrix_from_its_entries_or_blocks():
    assert_same(FrozenFRF.from_entries([[FRF[i, j] for j in range(2)] for i in range(3)]), FRF)
    assert_same(FrozenFRF.from_entries([[FRF[:, 0], FRF[:, 1]]]), FRF)
    assert_same(FrozenFRF.from_entries([[FRF[2, 1]]]), FRF[2, 1])
    diagonal = FrozenFRF.from_entries([[FRF[0, 0], 0], [0, FRF[1, 1]]])
    assert_array_equal(diagonal.std, FRF[:2, :].std * np.eye(2)[..., None])
    with pytest.warns(LPVWarning, match="different frequency grids"):
        mixed = FrozenFRF.from_entries([[FRF[0, 0], FRF[0, 1].resample(np.geomspace(0.1, 1000, 150))]])
    assert_allclose(mixed.response, FRF[0, :].response, rtol=1e-3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([FRF, FRF], "list of lists"),
        ([[FRF[0, 0], 1]], "Write 0"),
        ([[0]], "At least one"),
        ([[FRF[0, 0], FRF[0, 1]], [FRF[1, 0]]], "make no matrix"),
        ([[FRF[0, 0], FRF[0, 1].select([-2, -1])]], r"Entry \[0, 1\].*same points"),
        ([[FRF[0, 0], FRF[0, 1].discretize(1e-3)]], "sample times differ"),
    ],
)
def test_entries_that_make_no_matrix(rows, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF.from_entries(rows)


@pytest.mark.parametrize(
    "change", [lambda frf: frf.resample(np.geomspace(1, 100, 77)), lambda frf: frf.discretize(0.01)]
)
def test_a_change_acts_on_each_entry(change):
    assert_same(change(FRF), FrozenFRF.from_entries([[change(FRF[i, j]) for j in range(2)] for i in range(3)]))


def test_matrices_are_joined_and_exchanged_as_frd():
    assert_same(FRF.select(-1).join(FRF.select(-2)), FRF)
    assert_same(FRF.select(band=(5, None)).join(FRF.select(band=(0, 9)), along="frequency"), FRF)
    assert_array_equal(FrozenFRF.from_frd(FRF.to_frd(), FRF.points).response, FRF.response)
    assert_array_equal(
        FrozenFRF.from_systems(FRF.to_frd(), FRF.points, OMEGA[::2]).response, FRF.response[..., ::2]
    )
    with pytest.raises(DataError, match="from_entries"):
        FRF.join(FRF[0, :])


def test_smoothing_a_matrix_averages_its_noise():
    part = FRF.select(-1)[0, :]
    noise = part.std * (np.random.default_rng(0).normal(size=(*part.std.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    smooth = FrozenFRF(OMEGA, part.response + noise, [0], dt=0, std=part.std).smooth()
    error = np.abs(smooth.response - part.response)
    assert np.linalg.norm(error / part.std) < 0.6 * np.linalg.norm(noise / part.std)
    assert np.mean(error > 3 * smooth.std) < 0.02


def test_sampled_factors_are_real_at_nyquist_and_give_the_sampled_plant():
    dt, omega = np.pi / 100, np.geomspace(0.1, 1000, 201)
    pair = CoprimeFactorPair.from_systems(system, [2, 0], omega).discretize(dt)
    n_g, d_g = (np.moveaxis(factor.response, -1, 1) for factor in (pair.numerator, pair.denominator))
    expected = FrozenFRF.from_systems(system, [2, 0], omega).discretize(dt).response
    assert_allclose(np.linalg.solve(d_g, n_g), np.moveaxis(expected, -1, 1), rtol=1e-9)
    assert_allclose(d_g[:, -1].imag, 0, atol=1e-12)
    with pytest.raises(DataError, match="not come to rest"):
        CoprimeFactorPair.from_systems(system, [100], omega).discretize(dt)


def test_only_a_matrix_is_saved_as_version_2(tmp_path):
    for frf, version in ((FRF, 2), (FRF[0, 0], 1)):
        frf.save(tmp_path / "a.npz")
        assert_same(FrozenFRF.load(tmp_path / "a.npz"), frf)
        assert_same(FrozenFRF.from_files(tmp_path / "a.npz", dt=0), frf)
        with np.load(tmp_path / "a.npz") as file:
            assert file["version"] == version


def test_version_2_stays_readable():
    frf = FrozenFRF.load(Path(__file__).parent / "fixtures" / "frozen_frf_v2.npz")
    assert frf.omega.tolist() == [1, 2, 4] and frf.points.tolist() == [[0.5]] and frf.dt == 0.01
    assert frf.response.tolist() == [[[[1 + 2j, 0.1 - 0.3j, -1e-9j], [3, 1 / 3, 2j]]]]
    assert frf.std.tolist() == [[[[0.1, 0.2, 0.3]] * 2]]
