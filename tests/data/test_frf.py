"""FrozenFRF: construction, conversion, choosing and moving lines, and the saved form."""

from pathlib import Path

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lpvctrl import DataError, FrozenFRF, LPVWarning

OMEGA = np.geomspace(0.1, 300, 120)


def mode(p, damping=0.3):
    return ct.tf([100 * (1 + p)], [1, 20 * damping, 100])


@pytest.fixture
def frf():
    points = [0.0, 0.3, 0.3, 2.0]
    return FrozenFRF(OMEGA, [mode(i)(1j * OMEGA) for i in range(4)], points, dt=0, std=1e-4 / OMEGA)


def test_lists_and_unsorted_frequencies():
    frf = FrozenFRF([3, 1, 2], [[30, 10j, 20]], [5], dt=0.1, std=[0.3, 0.1, 0.2])
    assert frf.omega.tolist() == [1, 2, 3] and frf.response.tolist() == [[10j, 20, 30]]
    assert frf.std.tolist() == [[0.1, 0.2, 0.3]] and frf.points.shape == (1, 1)
    assert "1 point(s), 3 lines" in repr(frf)


def test_is_immutable_and_owns_its_arrays():
    response = np.ones((1, 2), dtype=complex)
    frf = FrozenFRF([1, 2], response, [0], dt=0, std=0.1)
    response[:] = 5
    assert frf.response.tolist() == [[1, 1]]
    assert not any(array.flags.writeable for array in (frf.omega, frf.response, frf.points, frf.std))
    with pytest.raises(AttributeError):
        frf.dt = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"response": [[1, np.nan, 1]]}, r"NaN.*\[0, 1\]"),
        ({"omega": [1, 2, np.inf]}, "infinite"),
        ({"response": [[1], [2], [3]]}, "Transpose"),
        ({"points": [0, 1]}, r"need shape \(2, 3\)"),
        ({"dt": 2.0}, "Nyquist.*wrong unit"),
        ({"dt": None}, "never guessed"),
        ({"dt": True}, "never guessed"),
        ({"omega": [-1, 1, 2]}, "negative"),
        ({"omega": [1, 2, 2]}, "more than once"),
        ({"omega": [1j, 2j, 3j]}, "complex"),
        ({"std": -1}, "negative"),
        ({"std": [1, 2]}, "std has shape"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF(**{"omega": [1, 2, 3], "response": [[1, 1, 1]], "points": [0], "dt": 0} | change)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("form", [ct.tf, ct.ss, lambda system: ct.frd(system, OMEGA)])
def test_from_systems(dt, form):
    systems = [ct.c2d(mode(p), dt) if dt else mode(p) for p in (0, 1)]
    frf = FrozenFRF.from_systems(lambda p: form(systems[int(p)]), [0, 1], OMEGA[::-1])
    assert frf.dt == dt
    np.testing.assert_allclose(frf.response, [g(np.exp(1j * OMEGA * dt) if dt else 1j * OMEGA) for g in systems])


@pytest.mark.parametrize(
    ("systems", "message"),
    [
        ([mode(0)], "1 systems for 2"),
        ([mode(0), ct.c2d(mode(0), 0.01)], "one sample time"),
        ([mode(0), "G"], "python-control"),
        ([mode(0), ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)], "same size"),
        (ct.tf([1], [1, 0]), "infinite or NaN at 0"),
        (ct.frd([1, 2], [0, 3]), "no line at 1"),
    ],
)
def test_bad_systems(systems, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF.from_systems(systems, [0, 1], [0, 1])


def test_frd_both_ways():
    frf = FrozenFRF.from_systems(lambda p: ct.c2d(mode(p), 0.01), [0, 1], OMEGA)
    systems = frf.to_frd()
    assert systems[1].dt == 0.01 and systems[1].eval(OMEGA[5]) == pytest.approx(frf.response[1, 5])
    back = FrozenFRF.from_frd(systems, frf.points)
    assert back.dt == 0.01 and np.array_equal(back.response, frf.response)
    unsorted = FrozenFRF.from_frd(ct.frd([2, 1], [20, 10]), [0], dt=0.1)
    assert unsorted.response.tolist() == [[1, 2]] and unsorted.dt == 0.1
    with pytest.raises(DataError, match="from_systems"):
        FrozenFRF.from_frd([mode(0)], [0])


def test_select(frf):
    for part, rows in (
        (frf.select([2, 0.1 + 0.2]), [3, 1, 2]),
        (frf.select(points=0), [0]),
        (frf.select(index=[2, 0]), [2, 0]),
        (frf.select(index=-1), [3]),
        (frf.select(index=slice(2)), [0, 1]),
        (frf.select(index=frf.points[:, 0] > 1), [3]),
    ):
        assert np.array_equal(part.response, frf.response[rows]) and np.array_equal(part.points, frf.points[rows])
    part = frf.select(band=(OMEGA[3], OMEGA[9]))
    assert np.array_equal(part.omega, OMEGA[3:10]) and np.array_equal(part.std, frf.std[:, 3:10])
    plane = FrozenFRF([1], [[1], [2]], [[0, 1], [1, 0]], dt=0)
    assert plane.select((1, 0)).response.item() == plane.select([[1, 0]]).response.item() == 2


@pytest.mark.parametrize(
    "choice",
    [{"points": 1}, {"points": [[0, 0]]}, {"index": 4}, {"index": 0.3}, {"index": []}, {"points": 0, "index": 0}]
    + [{"band": (400, 500)}, {"band": 5}],
)
def test_bad_selection(frf, choice):
    with pytest.raises(DataError, match=next(iter(choice)) + "|no response"):
        frf.select(**choice)


def test_resample(frf):
    lines = np.linspace(0.1, 300, 777)
    moved = frf.resample(lines)
    np.testing.assert_allclose(moved.response, [mode(i)(1j * lines) for i in range(4)], rtol=3e-3)
    np.testing.assert_allclose(moved.std[0], 1e-4 / lines, rtol=3e-3)
    assert np.array_equal(frf.resample(OMEGA[::2]).response, frf.response[:, ::2])
    for lines in ([0.09, 1], [1, 301]):
        with pytest.raises(DataError, match="never extrapolated"):
            frf.resample(lines)


def test_resample_from_zero_frequency():
    omega = np.linspace(0, 1, 50)
    frf = FrozenFRF(omega, [1j * omega / (1j * omega + 5)], [0], dt=0).resample([0.01, 0.5])
    np.testing.assert_allclose(frf.response[0], 1j * frf.omega / (1j * frf.omega + 5), rtol=0.01)


def test_resampling_across_a_resonance_warns():
    coarse, fine = np.geomspace(1, 100, 12), np.geomspace(1, 100, 1000)
    for old, new, message in ((coarse, fine, "is a guess"), (fine, coarse, "miss a peak")):
        with pytest.warns(LPVWarning, match=message):
            FrozenFRF.from_systems([mode(0, 0.01)], [0], old).resample(new)


def test_join_undoes_select(frf):
    by_point = FrozenFRF.join(frf.select(index=0), frf.select(index=slice(1, 4)))
    by_band = frf.select(band=(OMEGA[50], None)).join(frf.select(band=(None, OMEGA[50])), along="frequency")
    for joined in (by_point, by_band):
        for name in ("omega", "response", "points", "std"):
            assert np.array_equal(getattr(joined, name), getattr(frf, name))


def test_join_refuses_or_warns(frf):
    with pytest.warns(LPVWarning, match="std"):
        assert frf.join(FrozenFRF.from_systems([mode(0)], [9], OMEGA)).std is None
    with pytest.raises(DataError, match="sample times differ"):
        frf.join(frf.discretize(0.001))
    with pytest.raises(DataError, match="different operating points"):
        frf.join(frf.select(0), along="frequency")
    with pytest.raises(DataError, match=r"join\(\*sets\)"):
        FrozenFRF.join([frf, frf])


def test_discretize_approaches_the_zero_order_hold(frf):
    sampled = frf.discretize(0.02)
    assert sampled.dt == 0.02 and np.array_equal(sampled.omega, OMEGA[np.pi / 0.02 >= OMEGA])
    low = sampled.select(0, band=(0, 30))
    np.testing.assert_allclose(low.response[0], ct.c2d(mode(0), 0.02)(np.exp(0.02j * low.omega)), rtol=3e-3)
    with pytest.raises(DataError, match="already discrete"):
        sampled.discretize(0.02)
    with pytest.warns(LPVWarning, match="peaks above the Nyquist"):
        FrozenFRF.from_systems([mode(0, 0.02)], [0], OMEGA).discretize(1.0)


@settings(max_examples=20)
@given(arrays(complex, (2, 3), elements=st.complex_numbers(allow_nan=False, allow_infinity=False)), st.booleans())
def test_saving_loses_nothing(tmp_path_factory, response, with_std):
    path = tmp_path_factory.getbasetemp() / "saved.frf"
    frf = FrozenFRF([0, 1 / 3, np.pi / 0.7], response, [[1, 2], [1 / 7, 4]], dt=0.7, std=0.1 if with_std else None)
    frf.save(path)
    loaded = FrozenFRF.load(path)
    for name in ("omega", "response", "points", "dt", "std"):
        assert np.array_equal(getattr(loaded, name), getattr(frf, name))


def test_damage_never_loses_a_field(tmp_path):
    path, frf = tmp_path / "a.npz", FrozenFRF([1, 2, 3], [1, 2, 3j], [0], dt=0.1, std=0.1)
    frf.save(path)
    content, refused = path.read_bytes(), 0
    # Every byte of the last two entries of the directory and of its end, and the type and shape of std.
    header = content.rindex(b"{'descr'")
    for position in (*range(content.rindex(b"dt.npy") - 46, len(content)), *range(header, header + 60)):
        damaged = bytearray(content)
        damaged[position] ^= 64 if position % 2 else 1
        path.write_bytes(damaged)
        try:
            loaded = FrozenFRF.load(path)
        except DataError:
            refused += 1
        else:
            assert np.array_equal(loaded.std, frf.std) and loaded.dt == frf.dt
    assert refused > 100


@pytest.mark.parametrize(("name", "offset", "bit"), [(b"std.npy", 3, 1), (b"std.npy", 0, 1), (b"dt.npy", -14, 64)])
def test_damage_that_hides_std_is_named(tmp_path, name, offset, bit):
    # The last case lengthens the comment of the entry before, which swallows that of std.
    path = tmp_path / "a.npz"
    FrozenFRF([1, 2, 3], [1, 2, 3j], [0], dt=0.1, std=0.1).save(path)
    content = bytearray(path.read_bytes())
    content[content.rindex(name) + offset] ^= bit
    path.write_bytes(content)
    for read in (FrozenFRF.load, lambda path: FrozenFRF.from_files(path, dt=0.1)):
        with pytest.raises(DataError, match="damaged"):
            read(path)


def test_version_1_stays_readable():
    frf = FrozenFRF.load(Path(__file__).parent / "fixtures" / "frozen_frf_v1.npz")
    assert frf.omega.tolist() == [1, 2, 4] and frf.points.tolist() == [[0, 10], [1, 20]] and frf.dt == 0.01
    assert frf.response.tolist() == [[1 + 2j, 0.1 - 0.3j, -1e-9j], [3, 1 / 3, 2j]]
    assert frf.std.tolist() == [[0.1, 0.2, 0.3]] * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"omega": OMEGA}, "from_files"),
        ({"format": "lpvctrl.FrozenFRF", "version": 3}, "version 3.*Upgrade"),
        ({"format": "lpvctrl.FrozenFRF", "version": 1}, "lacks omega"),
    ],
)
def test_loading_other_files(tmp_path, content, message):
    np.savez(tmp_path / "a.npz", **content)
    with pytest.raises(DataError, match=f"a.npz.*{message}"):
        FrozenFRF.load(tmp_path / "a.npz")
