"""The generators excite what they promise."""

import numpy as np
import pytest

from lpvctrl import DataError
from lpvctrl.data.excitation import multisine, prbs


@pytest.mark.parametrize("order", [2, 5, 11])
def test_prbs_has_the_autocorrelation_of_a_maximum_length_sequence(order):
    signal, size = prbs(order), 2**order - 1
    correlation = np.fft.ifft(abs(np.fft.fft(signal)) ** 2).real
    np.testing.assert_allclose(correlation, [size] + [-1] * (size - 1))
    assert np.array_equal(prbs(order, amplitude=2, periods=3, hold=4), 2 * np.tile(np.repeat(signal, 4), 3))


@pytest.mark.parametrize("period", [1000, 1001])
@pytest.mark.parametrize("lines", [None, 1, 30, 150])
def test_multisine_lines(period, lines):
    signal = multisine(period, dt=0.01, band=(2, 100), lines=lines, amplitude=3, periods=2)
    assert np.array_equal(signal[:period], signal[period:]) and abs(signal).max() == pytest.approx(3)
    spectrum, omega = abs(np.fft.rfft(signal[:period])), 2 * np.pi * np.fft.rfftfreq(period, 0.01)
    excited, band = spectrum > 1e-8, (omega >= 2) & (omega <= 100)
    assert excited.sum() == (lines or band.sum()) and band[excited].all()
    np.testing.assert_allclose(spectrum[excited], spectrum.max())


def test_multisine_is_seeded_and_has_a_low_crest_factor():
    signal = multisine(2048, dt=1)
    assert 1 / signal.std() < 2
    assert np.allclose(signal, multisine(2048, dt=1)) and not np.allclose(signal, multisine(2048, dt=1, seed=1))


def test_bad_arguments():
    for call, message in (
        (lambda: prbs(8191), "not the period"),
        (lambda: prbs(20, periods=1000), "limit"),
        (lambda: multisine(2.5, dt=1), "whole number"),
        (lambda: multisine(64, dt=0), "dt"),
        (lambda: multisine(64, dt=1, band=(5, 9)), "No line"),
        (lambda: multisine(64, dt=1, lines=40), "longer period"),
    ):
        with pytest.raises(DataError, match=message):
            call()
