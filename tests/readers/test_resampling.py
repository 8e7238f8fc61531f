"""Logs with uneven stamps or several rates are brought to one step on request."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import DataError, LPVWarning, TimeRecords

DT = 0.01
EVEN = DT * np.arange(400)


@pytest.fixture
def read(tmp_path):
    def read(arrays, signals=("u", "y"), **options):
        np.savez(tmp_path / "log.npz", **arrays)
        records = TimeRecords.from_files(
            {0: tmp_path / "log.npz"}, signals, **{"dt": DT, "resample": True} | options
        )
        return [records[name][0] for name in signals]

    return read


@pytest.mark.parametrize(("method", "error"), [(True, 0.03), ("cubic", 0.005)])
def test_jitter_and_losses_leave_the_response(read, method, error):
    rng = np.random.default_rng(1)
    t = DT * (np.arange(2100) + rng.uniform(-0.4, 0.4, 2100))[rng.random(2100) > 0.05]
    omega = np.pi * np.arange(1, 21)  # up to a tenth of the sample rate
    waves = np.exp(1j * (np.outer(t, omega) + rng.uniform(0, 2 * np.pi, 20)))
    log = {"t": t + 1.7e9, "u": waves.sum(axis=1).real, "y": (waves @ (30 / (1j * omega + 30))).real}
    with pytest.raises(DataError, match="resample=True"):
        read(log, resample=False)
    u, y = read(log, resample=method)
    frf = lpv.FrozenFRF.from_time_data([u], [y], [0], dt=DT, period=200, threshold=0.3)
    assert_allclose(frf.response[0], 30 / (1j * omega + 30), rtol=error)


def test_a_faster_signal_is_filtered_without_a_delay(read):
    fast = DT / 8 * np.arange(3200)
    hum = np.sin(2 * np.pi * 103 * fast)  # It would alias to 3 Hz.
    u, y = read({"a.t": EVEN, "a.u": np.sin(20 * EVEN), "b.t": fast, "b.y": np.sin(20 * fast) + hum})
    assert_allclose(u, np.sin(20 * EVEN), atol=1e-12)
    assert_allclose(y[12:-12], u[12:-12], atol=0.005)


def test_a_stated_step_serves_as_the_time(read):
    (u,) = read({"Ts": DT / 2, "u": 5 + np.sin(0.05 * np.arange(799))}, ["u"])
    assert_allclose(u[12:-12], 5 + np.sin(10 * EVEN[12:-12]), atol=0.002)


def test_a_signal_that_is_logged_when_it_changes_is_held(read):
    log = {"t_u": [0, 1.0, 2.5, 3.99], "u": [0, 1, -1, -1], "t_y": EVEN, "y": EVEN}
    u, y = read(log, time="t_y", time_unit="s", resample={"u": "hold"})
    assert u.tolist() == [0] * 100 + [1] * 150 + [-1] * 150
    assert_allclose(y, EVEN, atol=1e-12)


def test_made_up_samples_are_remarked_on(read):
    with pytest.warns(LPVWarning, match="step of 0.04 s.*below 78.54 rad/s"):
        read({"t": 4 * EVEN, "u": EVEN, "y": EVEN})
    with pytest.warns(LPVWarning, match="gap of 0.51 s before sample 200"):
        read({"t": EVEN + 0.5 * (EVEN > 1.995), "u": EVEN, "y": EVEN})


def test_repeated_rows_count_once(read):
    twice = np.repeat(EVEN, 2)
    assert_allclose(read({"t": twice, "u": twice, "y": -twice}), [EVEN, -EVEN], atol=1e-12)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ({"t": EVEN % 2}, {}, "sample 200.*cannot be resampled"),
        ({"t": EVEN.round(1)}, {}, "moves by 0 s.*time=False"),
        ({"t": 1000 * EVEN}, {}, "no unit.*time_unit='ms'"),
        ({"t": 1e6 * EVEN}, {"time_unit": "s"}, "above the limit"),
        ({"a.t": EVEN}, {"dt": 10, "time_unit": "s"}, "less than one step"),
        ({}, {}, "No time was found"),
        ({"t": EVEN}, {"time": False}, "time=False"),
        ({"t": EVEN}, {"resample": 0.01}, "resample must be.*new step is dt"),
        ({"t": EVEN}, {"resample": {"r": "hold"}}, "not among the signals"),
    ],
)
def test_what_cannot_be_resampled(read, times, options, message):
    with pytest.raises(DataError, match=message):
        read({"u": EVEN, "y": EVEN} | times, **options)
