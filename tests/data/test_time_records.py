"""Time records go from files to an estimate, with their sample time checked."""

import datetime
import pickle

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lpvctrl as lpv
from lpvctrl import DataError, LPVWarning, TimeRecords

DT = 0.002
U = lpv.prbs(4, amplitude=1.5, periods=4)
Y = lfilter([0, 0.7], [1, -0.2], U)
T = DT * np.arange(len(U))


def table(header="t,u,y", row="{t},{u},{y}", t=T):
    return "\n".join([header, *(row.format(t=t, u=u, y=y) for t, u, y in zip(t, U, Y, strict=True))])


def stamps(start, form):
    return [format(start + datetime.timedelta(seconds=t), form) for t in T]


@pytest.fixture
def save(tmp_path):
    def save(content, name="log.csv"):
        path = tmp_path / name
        if name.endswith(".mat"):
            scipy.io.savemat(path, content)
        elif name.endswith(".npz"):
            np.savez(path, **content)
        elif name.endswith(".xlsx"):
            book = pytest.importorskip("openpyxl").Workbook()
            for row in zip(*([key, *values] for key, values in content.items()), strict=True):
                book.active.append(row)
            book.save(path)
        else:
            path.write_text(content, encoding="utf-8")
        return path

    return save


def assert_reads(path, signals=("u", "y"), dt=DT, **options):
    records = TimeRecords.from_files({1: path}, signals, dt=dt, **options)
    assert_allclose([records[name] for name in records], [[U], [Y]], rtol=1e-12)


def test_from_files_of_every_format_to_the_response(save):
    files = {
        1: save(table()),
        2: save({"log": {"time": T, "y": 2 * Y[:, None], "u": U}, "gain": 3}, "log.mat"),
        3: [
            save({"Time (ms)": 1e3 * T, "U (V)": U, "Y (mm)": 3 * Y}, "log.xlsx"),
            save({"u": U, "y": 3 * Y, "dt": DT}, "log.npz"),
        ],
    }
    records = pickle.loads(pickle.dumps(TimeRecords.from_files(files, ["u", "y"], dt=DT)))
    frf = lpv.FrozenFRF.from_time_data(records["u"], records["y"], records.points, dt=DT, period=15, average=False)
    assert_allclose(frf.points, [[1], [2], [3], [3]])
    assert_allclose(frf.response, frf.points * 0.7 / (np.exp(1j * frf.omega * DT) - 0.2), rtol=1e-7)
    with pytest.raises(DataError, match=r"no signal 'r'.*\['u', 'y'\]"):
        records["r"]


MIDNIGHT = datetime.datetime(2024, 2, 29, 23, 59, 59, 950000)
LAYOUTS = {
    "decimal commas": table("Zeit [s];u [V];y [mm]", "{t};{u};{y}").replace(".", ","),
    "spaces and decimal commas": table("t u y", "{t} {u} {y}").replace(".", ","),
    "row of units": table("Time,u,y\nms,V,mm", t=1e3 * T),
    "units twice": table("Time (s),u (V),y (mm)\ns,-,mm"),
    "month by name": table("Time,u,y\n,V,mm", t=stamps(MIDNIGHT, "%d %b %Y %I:%M:%S.%f")),
    "unit in the name": table("t_us,u,y", t=(1e6 * T).round().astype(int) + 1_700_000_000_000_000),
    "title and settings": table("Logger 3\nRate,500\nRange,1,10\n\nTime (s),u,y"),
    "savetxt": table("# time u y", "{t:.6e} {u} {y}"),
    "other columns": table(",T,y,State,t,u", "7,21.5,{y},run,{t},{u}"),
    "jitter": table(t=T + np.random.default_rng(0).uniform(-0.2, 0.2, len(T)) * DT),
    "time of day": table("Time,u,y", t=stamps(MIDNIGHT, "%H:%M:%S.%f")),
    "date and time": table("Stamp;u;y", "{t};{u};{y}", stamps(MIDNIGHT, "%d.%m.%Y %H:%M:%S,%f")),
    "coarse clock beside it": table("Date/Time,t,u,y", "2024-03-01 12:00:00,{t},{u},{y}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(save, name):
    path = save(LAYOUTS[name])
    assert_reads(path)
    with pytest.raises(DataError, match=r"log\.csv.*step of 0\.00(2|199).*dt = 0\.00204"):
        assert_reads(path, dt=1.02 * DT)


def test_columns_by_number_and_a_time_of_any_name(save):
    assert_reads(save(table("")), [1, 2], time=0)
    assert_reads(save({"data": np.c_[T, U, Y].T}, "log.mat"), ["data[1]", 2], time="data[0]")
    path = save(table("clock,u,y", t=1e3 * T))
    assert_reads(path, time="clock", time_unit="ms")
    with pytest.raises(DataError, match="step of 2 s.*time_unit='ms'"):
        assert_reads(path, time="clock")


def test_a_dt_that_cannot_be_checked_warns(save):
    path = save(table("u,y", "{u},{y}"))
    with pytest.warns(LPVWarning, match="unchecked.*time=False"):
        assert_reads(path)
    assert_reads(path, time=False)
    with pytest.warns(LPVWarning, match="break off after line 12"):
        lines = path.read_text().splitlines()
        assert_reads(save("\n".join([*lines[:12], ",", *lines[12:]])), time=False)


@pytest.mark.parametrize(
    ("t", "message"),
    [
        (T + DT * (T > 0.041), "moves by 0.004 s at line 23"),
        (T + 100 * (T > 0.041), "at line 23"),
        (T - DT * (T > 0.041), "at line 23"),
        (T[::-1], "at line 3"),
        (0 * T, "at line 3"),
        (T + 0.2 * np.maximum(T - 0.06, 0), "rate changes"),
        (1.0005 * T, "step of 0.002001 s"),
    ],
)
def test_uneven_or_other_times_are_refused(save, t, message):
    with pytest.raises(DataError, match=message):
        assert_reads(save(table(t=t)))
    assert_reads(save(table(t=t)), time=False)


def test_each_struct_has_its_own_time(save):
    content = {"a": {"t": T, "u": U}, "b": {"t": T, "y": Y}, "slow": {"t": 10 * T}}
    assert_reads(save(content, "log.mat"))
    with pytest.raises(DataError, match="start 0.002 s apart"):
        assert_reads(save(content | {"b": {"t": T + DT, "y": Y}}, "log.mat"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("t,u,x"), "'y' fits 0 columns.*2: 'x'"),
        (table("t,u,y (mm),y (V)", "{t},{u},{y},1"), "'y' fits 2 columns"),
        (table("t,time,u,y", "{t},{t},{u},{y}"), "Several columns may be the time.*time='t'"),
        (table().replace("\n0.004,", "\n0.004,NaN", 1), "line 4"),
        ("<?xml version='1.0'?>\n<log/>", "XML"),
        ({"t": T, "u": U, "y": Y[1:]}, "'u' has 60, 'y' has 59"),
        ({"t": T[1:], "u": U, "y": Y}, "has 59 samples"),
        ({"t": T, "u": U, "y": np.c_[Y, Y]}, "'y' fits 2 columns"),
        ({"t": T, "u": U, "y": Y + 1j}, "'y'.*complex"),
        ({"t": T, "u": U, "y": Y * np.nan}, "'y'.*NaN"),
        ({"Ts": 0.001, "u": U, "y": Y}, "states dt = 0.001"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_faults_are_named(save, content, message):
    with pytest.raises(DataError, match=message):
        assert_reads(save(content, "log.csv" if isinstance(content, str) else "log.mat"))


def test_bad_arguments(save):
    path = save(table())
    for options, message in (
        ({"signals": "uy"}, "signals must list"),
        ({"signals": ["u", 1]}, "one column twice"),
        ({"dt": 0}, "above 0"),
        ({"time": True}, "time must be"),
        ({"time_unit": "sec"}, "time_unit must be"),
    ):
        with pytest.raises(DataError, match=message):
            assert_reads(path, **options)
    with pytest.raises(DataError, match="must map"):
        TimeRecords.from_files(path, ["u"], dt=DT)


def test_the_logs_of_a_rig_give_its_published_response(shared_data):
    path, published = shared_data / "link" / "logs_1.mat", np.load(shared_data / "link" / "frf.npz")
    records = TimeRecords.from_files({1: path}, ["InputData", "OutputData"], dt=0.002)
    frf = lpv.FrozenFRF.from_time_data(records["InputData"], records["OutputData"], [1], dt=0.002, period=8191)
    assert np.median(abs(frf.response[0] - published["response"][0]) / published["std"][0]) < 0.1
    with pytest.raises(DataError, match="states dt = 0.002"):
        TimeRecords.from_files({1: path}, ["InputData"], dt=0.001)
    with pytest.raises(DataError, match="holds time records"):
        lpv.FrozenFRF.from_files({1: path}, dt=0.002)
