"""FrozenFRF.from_time_data against filters whose response is known."""

import numpy as np
import pytest
import scipy.io
from scipy.signal import csd, freqz, lfilter

from lpvctrl import DataError, FrozenFRF, LPVWarning
from lpvctrl.data.excitation import multisine, prbs

DT, FILTER = 0.01, ([0, 0.3, 0.2], [1, -1.1, 0.5])


def estimate(u, y, **options):
    """The estimate at one point, and its error."""
    frf = FrozenFRF.from_time_data([u], [y], [0], dt=DT, **options)
    return frf, frf.response[0] - freqz(*FILTER, frf.omega * DT)[1]


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def test_periodic_records_are_exact_despite_transient_offsets_and_drift():
    u = prbs(8, periods=5)[:-40]
    frf, error = estimate(u + 7, lfilter(*FILTER, u) - 100 + 0.01 * np.arange(len(u)), period=255)
    np.testing.assert_allclose(frf.omega, 2 * np.pi * np.arange(1, 128) / (255 * DT))
    assert abs(error).max() < 1e-10 and frf.std.max() < 1e-10


@pytest.mark.parametrize("input_noise", [0, 0.1])
def test_only_excited_lines_are_kept(input_noise):
    u = multisine(512, dt=DT, band=(5, 200), lines=20, periods=4)
    frf, error = estimate(u + input_noise * noise(len(u)), lfilter(*FILTER, u), period=512)
    bins = np.flatnonzero(abs(np.fft.rfft(u[:512])) > 1e-6)
    np.testing.assert_allclose(frf.omega, 2 * np.pi * bins / (512 * DT))
    assert abs(error).max() < 1e-9 + 2 * input_noise


@pytest.mark.parametrize("period", [2047, None])
def test_std_is_the_size_of_the_error(period):
    u = prbs(11, periods=9) if period else noise(18423, 1)
    frf, error = estimate(u, lfilter(*FILTER, u) + 0.3 * noise(len(u)), period=period)
    assert np.mean(abs(error) ** 2) / np.mean(frf.std**2) == pytest.approx(1, abs=0.12)
    assert abs(error.mean()) < 0.01


def test_welch_std_follows_the_coherence():
    u = noise(8192, 1)
    y = lfilter(*FILTER, u) + noise(8192)
    frf, _ = estimate(u, y, segment=256)
    coherence = scipy.signal.coherence(u, y, nperseg=256)[1][2:-1]
    expected = abs(frf.response[0, 1:]) * np.sqrt((1 - coherence) / coherence / 63)
    expected *= np.sqrt((1 + 2 / 36) * 63 / 62)  # the segments overlap, and the fit takes one of them
    np.testing.assert_allclose(frf.std[0, 1:], expected, rtol=0.05)


@pytest.mark.parametrize("period", [255, None])
def test_integers_and_records_of_different_lengths(period):
    signals = [prbs(8, periods=count) if period else np.sign(noise(1000 * count)) for count in (8, 13)]
    u = [(5000 * signal + 40000).astype(np.uint16) for signal in signals]
    y = [np.rint(lfilter(*FILTER, 5000 * signal)).astype(np.int16)[:, None] for signal in signals]
    frf = FrozenFRF.from_time_data(u, y, [1, 2], dt=DT, period=period)
    assert abs(frf.response - freqz(*FILTER, frf.omega * DT)[1]).max() < (1e-3 if period else 0.05)


def test_one_input_serves_all_points_and_one_period_gives_no_std():
    u = prbs(6)
    frf = FrozenFRF.from_time_data(u, np.array([2 * u, -u]), [1, 2], dt=DT, period=63, skip=0)
    np.testing.assert_allclose(frf.response, np.outer([2, -1], np.ones(31)))
    assert frf.std is None


def test_doubtful_excitation_warns():
    wide, narrow = (multisine(512, dt=DT, lines=lines, periods=16) for lines in (None, 10))
    with pytest.warns(LPVWarning, match="pass period="):
        estimate(narrow, narrow)
    with pytest.warns(LPVWarning, match="different lines"):
        FrozenFRF.from_time_data([wide, narrow], [wide, narrow], [0, 1], dt=DT, period=512)


U = prbs(7, periods=4)
SLOW = multisine(500, dt=DT, band=(0, 10), periods=4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period": 128}, "127 fits better"),
        ({"u": [SLOW], "y": [SLOW], "period": 499}, "500 fits better"),
        ({"period": 100}, "does not repeat"),
        ({"period": 1.27}, "in samples"),
        ({"skip": 4}, "skip=0"),
        ({"segment": 64}, "both"),
        ({"period": None, "segment": 400}, "too few"),
        ({"threshold": 2}, "below 1"),
        ({"dt": 0}, "sample time"),
        ({"y": [U[1:]]}, "differ in length"),
        ({"y": [0 * U]}, "y is constant"),
        ({"y": [U * np.nan]}, "NaN"),
        ({"y": None}, "one time record a point"),
        ({"y": np.c_[U, U], "points": [0, 1], "u": U}, "Transpose"),
        ({"points": [0, 1]}, "1 record.* 2 operating"),
    ],
)
def test_bad_records(change, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF.from_time_data(**{"u": [U], "y": [U], "points": [0], "dt": DT, "period": 127} | change)


def test_link_logs_reproduce_the_published_response(shared_data):
    known = np.load(shared_data / "link" / "frf.npz")
    paths = [shared_data / "link" / f"logs_{point:.0f}.mat" for point in known["points"].ravel()]
    logs = [scipy.io.loadmat(path, simplify_cells=True)["data"] for path in paths]
    u, y = ([log[key] for log in logs] for key in ("InputData", "OutputData"))
    frf = FrozenFRF.from_time_data(u, y, known["points"], dt=0.002, period=8191)
    np.testing.assert_allclose(frf.omega, known["omega"], rtol=1e-9)
    # The published lines keep the drift that two of the logs have.
    assert (abs(frf.response - known["response"]) < 0.5 * known["std"]).all()
    np.testing.assert_allclose(frf.response[:3], known["response"][:3], rtol=1e-9)
    # The published std is that of each line alone, so the two agree in the mean over neighbouring lines. In the
    # second log it also holds the jumps from one period to the next, which cancel in their mean.
    ours, theirs = ((std**2).reshape(6, -1, 63).mean(axis=2) for std in (frf.std, known["std"]))
    ratio = np.sqrt(ours / theirs)
    assert ratio.max() < 1.15 and np.delete(ratio, 1, axis=0).min() > 0.9 and ratio[1].min() > 0.6


@pytest.mark.parametrize("options", [{"period": 255, "skip": 0}, {"segment": 256}], ids=["periods", "segments"])
def test_a_confidence_disk_from_a_few_averages_holds_as_often_as_it_says(options):
    rng, periodic = np.random.default_rng(0), "period" in options
    u = np.tile(prbs(8, periods=4), (60, 1)) if periodic else rng.normal(size=(60, 1020))
    y = lfilter(*FILTER, u) + 0.3 * rng.normal(size=u.shape)
    frf = FrozenFRF.from_time_data(list(u[:, 255:]), list(y[:, 255:]), np.arange(60), dt=1, **options)
    error = np.abs(frf.response - scipy.signal.freqz(*FILTER, frf.omega)[1])
    assert 0.005 < np.mean(error > frf.std * np.sqrt(-np.log(0.01))) < 0.02


def test_a_peak_that_the_window_blunts_is_taken_from_longer_segments():
    mode = ([0, 0.01], [1, -2 * 0.988 * np.cos(2 * np.pi * 40 / 256), 0.988**2])  # It is one line wide.
    u = noise(256 * 40)
    y = lfilter(*mode, u)
    frf = FrozenFRF.from_time_data([u], [y], [0], dt=DT, segment=256)
    truth = freqz(*mode, frf.omega * DT)[1]
    plain = (csd(u, y, nperseg=256)[1] / csd(u, u, nperseg=256)[1])[1:128]
    error = np.abs(frf.response[0] - truth)
    assert error.max() < 0.7 * np.abs(plain - truth).max()
    assert np.all(error < 3.5 * frf.std[0])
