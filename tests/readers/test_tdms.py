"""LabVIEW's TDMS files, as npTDMS writes them."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl import DataError, FrozenFRF, LPVWarning, TimeRecords

nptdms = pytest.importorskip("nptdms")

U = np.sin(np.arange(40.0))
Y = np.arange(40, dtype=np.int16)
START = np.datetime64("2024-03-01T12:00:00", "us")
WAVE = {"wf_increment": 0.01, "wf_start_offset": 0.0, "wf_start_time": START}


@pytest.fixture
def save(tmp_path):
    def save(*channels, name="log.tdms"):
        with nptdms.TdmsWriter(tmp_path / name) as writer:
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
        return tmp_path / name

    return save


def read(path, dt=0.01, **options):
    records = TimeRecords.from_files({0: path}, ["u", "y"], dt=dt, **options)
    return [records["u"][0], records["y"][0]]


def test_waveforms_state_their_step_and_unit(save):
    path = save(("Run", "u", U, WAVE | {"unit_string": "V"}), ("Run", "y", Y, WAVE))
    assert_allclose(read(path), [U, Y])
    with pytest.raises(DataError, match="states dt = 0.01 s"):
        read(path, dt=0.02)
    other = save(("Run", "u", U, WAVE | {"unit_string": "mV"}), ("Run", "y", Y, WAVE), name="other.tdms")
    with pytest.warns(LPVWarning, match="different units"):
        TimeRecords.from_files({0: path, 1: other}, ["u", "y"], dt=0.01)


@pytest.mark.parametrize("late", [{"wf_start_offset": 0.03}, {"wf_start_time": START + 30_000}])
def test_a_late_channel_is_refused_or_aligned(save, late):
    path = save(("Run", "u", U, WAVE), ("Run", "y", Y[3:], WAVE | late))
    with pytest.raises(DataError, match="start 0.03 s apart"):
        read(path)
    assert_allclose(read(path, resample=True), [U[3:], Y[3:]], atol=1e-4)


def test_groups_a_channel_of_stamps_and_unequal_lengths(save):
    stamps = START + 10_000 * np.arange(40)
    path = save(
        ("A", "u", -U, WAVE), ("A", "y", Y[:30], WAVE), ("B", "When", stamps), ("B", "u", U), ("B", "y", Y)
    )
    with pytest.raises(DataError, match="fits 2 columns.*variable="):
        read(path)
    assert_allclose(read(path, variable="B"), [U, Y])
    with pytest.raises(DataError, match="step of 0.01 s"):
        read(path, dt=0.02, variable="B")
    with pytest.warns(LPVWarning, match="differ in length"):
        assert_allclose(read(path, variable="A"), [-U[:30], Y[:30]])


def test_a_waveform_keeps_its_own_time_beside_the_stamps_of_another_group(save):
    path = save(("Fast", "u", U, WAVE), ("Fast", "y", Y, WAVE), ("Slow", "Time", np.arange(4.0)))
    assert_allclose(read(path), [U, Y])


def test_a_response(save):
    path = save(("FRF", "Frequency", Y + 1.0, {"unit_string": "Hz"}), ("FRF", "H", U + 1j))
    frf = FrozenFRF.from_files({0: path}, dt=0)
    assert_allclose(frf.omega, 2 * np.pi * (Y + 1.0))
    assert_allclose(frf.response, [U + 1j])


def test_responses_in_different_units(save):
    frequency = ("FRF", "Frequency", Y + 1.0, {"unit_string": "Hz"})
    metres = save(frequency, ("FRF", "H", U + 1j, {"unit_string": "m/V"}), name="first.tdms")
    millimetres = save(frequency, ("FRF", "H", U + 1j, {"unit_string": "mm/V"}), name="second.tdms")
    with pytest.warns(LPVWarning, match=r"different units \(m/V in .*, mm/V in"):
        FrozenFRF.from_files({0: metres, 1: millimetres}, dt=0)


def test_damage_and_the_extra(save, monkeypatch):
    path = save(("Run", "u", U, WAVE), ("Run", "y", Y, WAVE))
    with monkeypatch.context() as patch, pytest.raises(DataError, match=r"lpvctrl\[tdms\]"):
        patch.setitem(sys.modules, "nptdms", None)
        read(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(LPVWarning) as seen:
        assert_allclose(read(path), [U[:30], Y[:30]])
    assert "ends in the middle" in str(seen[0].message)
    path.write_bytes(b"no such format, but long enough to hold a lead-in")
    with pytest.raises(DataError, match="not a readable TDMS file"):
        read(path)
