"""MATLAB, NumPy and universal files, written by the formats' own libraries."""

import sys

import numpy as np
import pytest
import scipy.io

from lpvctrl import DataError, FrozenFRF, LPVWarning
from lpvctrl.readers import source

HERTZ = np.arange(1.0, 9.0)
OMEGA = 2 * np.pi * HERTZ
TRUTH = 5 / (1j * OMEGA + 7)


def assert_reads(path, truth=TRUTH, omega=OMEGA, dt=0, **hints):
    frf = FrozenFRF.from_files({1: path}, dt=dt, **hints)
    np.testing.assert_allclose(frf.omega, omega, rtol=1e-9)
    np.testing.assert_allclose(frf.response, [truth], rtol=1e-9)


@pytest.fixture(params=["mat", "npz"])
def store(request, tmp_path):
    def store(**arrays):
        path = tmp_path / f"data.{request.param}"
        if request.param == "mat":
            scipy.io.savemat(path, arrays, do_compression=True)
        else:
            np.savez_compressed(path, **arrays)
        return path

    return store


def test_named_arrays(store):
    assert_reads(store(omega=OMEGA, G=TRUTH, note="rig 2", t=np.arange(50)))
    assert_reads(store(freq_hz=HERTZ.astype(np.uint8)[:, None], H_re=TRUTH.real, H_im=TRUTH.imag))
    assert_reads(store(fHz=HERTZ, mag_db=20 * np.log10(abs(TRUTH)), phase_rad=np.angle(TRUTH)[None, None]))


def test_unnamed_units_and_rival_arrays(store):
    for arrays in ({"f": HERTZ, "H": TRUTH}, {"f_hz": HERTZ, "H": TRUTH, "Y": 2 * TRUTH}):
        with pytest.raises(DataError, match="data.*'H'.*columns="):
            assert_reads(store(**arrays))
        assert_reads(store(**arrays), columns={next(iter(arrays)): "Hz", "H": "complex"})


def test_one_matrix_as_a_table(store):
    path = store(data=np.c_[HERTZ, TRUTH.real, TRUTH.imag], other=np.eye(3))
    assert_reads(path, variable="data", columns=("Hz", "real", "imag"))
    with pytest.raises(DataError, match="no variable 'dat'.*data"):
        assert_reads(path, variable="dat")


def test_a_matrix_of_responses(store):
    path = store(omega=OMEGA, response=np.c_[TRUTH, 2 * TRUTH], points=[3, 4], std=np.full((8, 2), 0.1), dt=0.01)
    frf = FrozenFRF.from_files(path, dt=0.01)
    assert frf.points.tolist() == [[3], [4]] and frf.std.shape == (2, 8)
    np.testing.assert_allclose(FrozenFRF.from_files({4: path}, dt=0.01).response, [2 * TRUTH])
    with pytest.raises(DataError, match="states dt = 0.01"):
        FrozenFRF.from_files(path, dt=0.02)
    with pytest.raises(DataError, match="exactly one axis"):
        assert_reads(store(omega=OMEGA, response=np.outer(TRUTH, TRUTH)), run=0)


def test_nan_can_be_left_out(store):
    path = store(omega=np.r_[0, OMEGA], G=np.r_[np.nan, TRUTH])
    with pytest.raises(DataError, match="NaN or infinite at 0 rad/s.*band="):
        assert_reads(path)
    assert_reads(path, band=(1, None))


def test_unpacked_size_counts(store, monkeypatch):
    path = store(omega=OMEGA, G=TRUTH, padding=np.zeros(300_000))
    monkeypatch.setattr(source, "MAX_BYTES", 1_000_000)
    with pytest.raises(DataError, match="unpacks to.*limit"):
        assert_reads(path)


def test_files_cut_short(store):
    path = store(omega=OMEGA, G=TRUTH)
    content = path.read_bytes()
    for size in range(0, len(content) - 8, 23):
        path.write_bytes(content[:size])
        with pytest.raises(DataError, match=path.name):
            assert_reads(path)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.savez(tmp_path / "a.npz", omega=OMEGA, G=np.array([Trap()]))
    for read in (assert_reads, FrozenFRF.load):
        with pytest.raises(DataError, match="pickled"):
            read(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", omega=OMEGA, G=TRUTH, settings=np.array([Trap()]))
    assert_reads(tmp_path / "a.npz")
    assert not (tmp_path / "ran").exists()


def test_nested_structs_and_cells(tmp_path):
    runs = [{"omega": OMEGA * k, "G": TRUTH * k} for k in (1, 2)]
    scipy.io.savemat(tmp_path / "a.mat", {"rig": {"axis": runs[0], "name": "x"}})
    assert_reads(tmp_path / "a.mat")
    array = np.array([tuple(run.values()) for run in runs], dtype=[("omega", object), ("G", object)])
    for value in (np.array(runs), array):
        scipy.io.savemat(tmp_path / "b.mat", {"rig": {"runs": value}})
        with pytest.raises(DataError, match=r"rig\.runs\[1\]\.omega"):
            assert_reads(tmp_path / "b.mat")
        assert_reads(tmp_path / "b.mat", 2 * TRUTH, 2 * OMEGA, variable="rig.runs[1]")


def test_public_frd_fields_are_in_their_stated_unit(tmp_path):
    fields = {"Frequency": HERTZ, "ResponseData": TRUTH, "FrequencyUnit": "Hz", "Ts": 0.01, "InputDelay": 2}
    scipy.io.savemat(tmp_path / "a.mat", {"sys": fields})
    assert_reads(tmp_path / "a.mat", TRUTH * np.exp(-0.02j * OMEGA), dt=0.01)


def save_frd(path, name="frd", version="v7", time_unit="", ts=0.0, delay=0.0):
    matio = pytest.importorskip("matio")
    opaque = matio.utils.matclass.MatlabOpaque
    delays = np.empty((1, 1), dtype=[("Input", object), ("Output", object), ("IO", object)])
    delays[0, 0] = (np.zeros((1, 1)), np.array([[0.0], [delay]]), np.zeros((2, 1)))
    data = {
        "Frequency": OMEGA[:, None],
        "Response": np.array([[2 * TRUTH], [TRUTH]]),
        "Delay": delays,
        "Ts": np.array([[ts]]),
    }
    fields = {"Data_": opaque(data, "ltipack.frddata"), "FrequencyUnit_": np.array(["Hz"])}
    fields |= {"TimeUnit_": np.array([time_unit])} if time_unit else {}
    matio.save_to_mat(str(path), {"sys": opaque(fields, name)}, version=version)
    return path


@pytest.mark.parametrize(("name", "version"), [("frd", "v7"), ("idfrd", "v7"), ("frd", "v7.3")])
def test_frd_objects_store_radians(tmp_path, name, version):
    path = save_frd(tmp_path / "a.mat", name, version)
    assert_reads(path, entry=(1, 0))
    assert_reads(path, [[2 * TRUTH], [TRUTH]])
    for entry in ((2, 0), 1):
        with pytest.raises(DataError, match="2 output.*entry="):
            assert_reads(path, entry=entry)
    with pytest.warns(LPVWarning, match="marked as continuous"):
        assert_reads(path, entry=(1, 0), dt=0.01)


def test_frd_delay_and_time_unit(tmp_path):
    path = save_frd(tmp_path / "a.mat", time_unit="milliseconds", ts=0.05, delay=3)
    assert_reads(path, TRUTH * np.exp(-0.15j * OMEGA), 1000 * OMEGA, dt=5e-5, entry=(1, 0))


def test_unpacked_size_of_version_7_3(tmp_path, monkeypatch):
    path = save_frd(tmp_path / "a.mat", version="v7.3")
    with pytest.importorskip("h5py").File(path, "a") as file:
        file.create_dataset("unwritten", (10**5, 10**5), "f8", chunks=(10, 10))
    with pytest.raises(DataError, match="unpacks to"):
        assert_reads(path)


def save_uff(path, datasets, binary=0, unit="Hz"):
    pyuff = pytest.importorskip("pyuff")
    common = {"type": 58, "binary": binary, "x": HERTZ, "abscissa_spacing": 1, "abscissa_axis_units_lab": unit}
    common |= {"rsp_dir": 1, "ref_dir": 1, "ref_node": 1, "abscissa_spec_data_type": 18}
    common |= {"ordinate_spec_data_type": 8, "orddenom_spec_data_type": 13}
    sets = [common | {"func_type": kind, "data": data, "rsp_node": i} for i, (kind, data) in enumerate(datasets)]
    pyuff.UFF(str(path)).write_sets(sets, mode="add")
    return path


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_skips_other_functions(tmp_path, binary):
    assert_reads(save_uff(tmp_path / "a.dat", [(6, abs(TRUTH)), (4, TRUTH)], binary))


def test_uff_after_an_editor(tmp_path):
    path = save_uff(tmp_path / "a.uff", [(4, TRUTH)])
    path.write_text(path.read_text().replace("\n", "  \r\n"), "utf-16", newline="")
    assert_reads(path)


def test_uff_units_choices_and_refusals(tmp_path):
    assert_reads(save_uff(tmp_path / "a.uff", [(4, TRUTH)], unit="rad/s"), omega=HERTZ)
    path = save_uff(tmp_path / "b.uff", [(4, 2 * TRUTH), (4, TRUTH)])
    assert_reads(path, run=1)
    assert_reads(path, [[2 * TRUTH], [TRUTH]])
    with pytest.raises(DataError, match="node 1:1.*run="):
        assert_reads(path, run=2)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataError, match="cut short"):
        assert_reads(path)
    with pytest.raises(DataError, match="time record"):
        assert_reads(save_uff(tmp_path / "c.uff", [(1, HERTZ)]))
    with pytest.raises(DataError, match="real values"):
        assert_reads(save_uff(tmp_path / "d.uff", [(4, abs(TRUTH))]))


def test_missing_extras_are_named(tmp_path, monkeypatch):
    paths = {"matlab": save_frd(tmp_path / "a.mat"), "uff": save_uff(tmp_path / "a.uff", [(4, TRUTH)])}
    monkeypatch.setitem(sys.modules, "matio", None)
    monkeypatch.setitem(sys.modules, "pyuff", None)
    for extra, path in paths.items():
        with pytest.raises(DataError, match=rf"lpvctrl\[{extra}\]"):
            assert_reads(path)


def test_third_party_files(shared_data):
    pytest.importorskip("matio")
    pytest.importorskip("pyuff")

    def read(name, **hints):
        return FrozenFRF.from_files({0: shared_data / "third-party" / name}, dt=0, **hints)

    with pytest.raises(DataError, match="frf.Pv, frf.Pp.*variable="):
        read("20160829_ident.mat")
    frd = read("20160829_ident.mat", variable="frf.Pv", entry=(0, 0))
    assert len(frd.omega) == 423 and frd.omega[[0, -1]] / (2 * np.pi) == pytest.approx([0.1, 1000])
    plain = read("case1.mat", columns={"Freq_domain": "Hz", "Hf_chan_2": "complex"})
    raw = scipy.io.loadmat(shared_data / "third-party" / "case1.mat")
    np.testing.assert_allclose(plain.omega, 2 * np.pi * raw["Freq_domain"].ravel())
    np.testing.assert_array_equal(plain.response, raw["Hf_chan_2"].T)
    assert read("non_ascii_header.uff").omega[1] == pytest.approx(2 * np.pi * 0.195313)
    with pytest.raises(DataError, match="time record"):
        read("binary8byte.uff")


@pytest.mark.parametrize("size", [(2, 3), (1, 3), (2, 1)])
def test_arrays_of_matrices_in_each_layout(store, size):
    one = np.arange(1, 1 + np.prod(size)).reshape(*size, 1) * TRUTH
    for stored in (one, np.moveaxis(one, -1, 0), one[None]):
        assert_reads(store(omega=OMEGA, G=stored), one)
        assert_reads(store(omega=OMEGA, G=stored), one[-1, -1], entry=(size[0] - 1, size[1] - 1))
    both = np.array([one, 2 * one])
    for axes in ((0, 1, 2, 3), (0, 3, 1, 2), (1, 2, 3, 0)):
        path = store(omega=OMEGA, G=both.transpose(axes), std=np.abs(both).transpose(axes), points=[3, 4])
        frf = FrozenFRF.from_files(path, dt=0, band=(10, None))
        np.testing.assert_allclose([frf.response, frf.std], [both[..., 1:], np.abs(both[..., 1:])])
        assert frf.points.tolist() == [[3], [4]]


def test_arrays_whose_axes_are_unclear(store):
    for arrays in ({"G": np.ones((8, 2, 1)) * TRUTH}, {"G": np.ones((3, 2, 1)) * TRUTH, "points": [1, 2, 3]}):
        with pytest.raises(DataError, match="does not tell its axes"):
            assert_reads(store(omega=OMEGA, **arrays))


def test_one_file_an_entry(tmp_path):
    paths = [tmp_path / f"{gain}.npz" for gain in range(4)]
    for gain, path in enumerate(paths):
        np.savez(path, omega=OMEGA, G=(1 + gain) * TRUTH)
    a, b, c, d = paths
    frf = FrozenFRF.from_files({1: [[a, b], [0, c]], 2: [[d, c], [0, a]]}, dt=0)
    np.testing.assert_allclose(frf.response, np.array([[[1, 2], [0, 3]], [[4, 3], [0, 1]]])[..., None] * TRUTH)
    with pytest.raises(DataError, match="laid out differently"):
        FrozenFRF.from_files({1: [[a, b]], 2: [a, b]}, dt=0)
