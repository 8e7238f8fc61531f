"""Several files become one FrozenFRF."""

import numpy as np
import pytest

from lpvctrl import DataError, FrozenFRF, LPVWarning
from lpvctrl.readers import source


@pytest.fixture
def sweep(tmp_path):
    def sweep(name, pole, low=1, high=100, lines=40, unit="m/V"):
        omega = np.geomspace(low, high, lines)
        g = 1 / (1j * omega + pole)
        header = f"omega (rad/s),Gain ({unit}),Phase (rad)"
        np.savetxt(tmp_path / name, np.c_[omega, abs(g), np.angle(g)], delimiter=",", header=header)
        return tmp_path / name

    return sweep


def test_tuples_as_points_and_lists_of_files(sweep):
    frf = FrozenFRF.from_files({(1, 5): [sweep("a", 1), str(sweep("b", 2))], (0, 6): sweep("c", 3)}, dt=0.01)
    assert frf.points.tolist() == [[1, 5], [1, 5], [0, 6]] and frf.dt == 0.01
    np.testing.assert_allclose(frf.response, 1 / (1j * frf.omega + [[1], [2], [3]]))


def test_different_grids_meet_in_their_common_band(sweep):
    with pytest.warns(LPVWarning, match="different frequency grids"):
        frf = FrozenFRF.from_files({1: sweep("a", 1, 0.1, 50), 2: sweep("b", 2, 2, 400, 90)}, dt=0)
    assert frf.omega[0] == pytest.approx(2) and 47 < frf.omega[-1] <= 50
    np.testing.assert_allclose(frf.response, 1 / (1j * frf.omega + [[1], [2]]), rtol=1e-3)
    with pytest.raises(DataError, match="share no band"):
        FrozenFRF.from_files({1: sweep("a", 1, 1, 5), 2: sweep("b", 2, 6, 9)}, dt=0)


def test_different_gain_units_warn(sweep):
    with pytest.warns(LPVWarning, match="m/V in .*mm/V in"):
        FrozenFRF.from_files({1: sweep("a", 1), 2: sweep("b", 2, unit="mm/V")}, dt=0)


def test_lines_above_nyquist(sweep):
    with pytest.raises(DataError, match="a.csv.*Nyquist.*discretize"):
        FrozenFRF.from_files({1: sweep("a.csv", 1)}, dt=0.1)
    assert FrozenFRF.from_files({1: sweep("a.csv", 1)}, dt=0.1, band=(0, 30)).omega[-1] <= 30


def test_bad_arguments(sweep, tmp_path):
    path = sweep("a", 1)
    for files, message in (
        ({}, "must map"),
        ([path], "must map"),
        ({1: 5}, "path of a file"),
        ({1: []}, "path of a file"),
        ({"low": path}, "operating point"),
        ({1: path, (1, 2): path}, "variable"),
        ({1: tmp_path}, "not a regular file"),
        (path, "does not state its operating points"),
    ):
        with pytest.raises(DataError, match=message):
            FrozenFRF.from_files(files, dt=0)
    with pytest.raises(FileNotFoundError):
        FrozenFRF.from_files({1: tmp_path / "absent.csv"}, dt=0)


def test_size_limit(tmp_path):
    with open(tmp_path / "huge.mat", "wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(DataError, match="huge.mat.*limit of 512 MB"):
        FrozenFRF.from_files({1: tmp_path / "huge.mat"}, dt=0)


def test_a_last_line_that_rounding_puts_above_nyquist(tmp_path):
    (tmp_path / "a.csv").write_text("f (Hz),Re,Im\n10,1,0\n100,1,-1\n1666.67,0,-1\n")
    for band in (None, (0, np.pi / 3e-4)):
        frf = FrozenFRF.from_files({1: tmp_path / "a.csv"}, dt=3e-4, band=band)
        np.testing.assert_allclose(frf.omega, [20 * np.pi, 200 * np.pi, np.pi / 3e-4], rtol=1e-12)
