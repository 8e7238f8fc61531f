"""Resonances of weights and controllers that are narrower than any step of the usual grid."""

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.certificate import Certifier
from tests.cases import s

MODEL = 1 / (s + 1)


@pytest.fixture(scope="module")
def plant():
    frf = lpv.FrozenFRF.from_systems(lambda p: MODEL, [0, 1], np.geomspace(0.02, 2000, 160))
    return lpv.CoprimeFactorPair.from_stable(frf)


def certificate(plant, controller, *channels):
    named = {channel.name: channel for channel in channels}
    return Certifier(plant, controller.param, named, None)(controller)


def fixed(**factors):
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(0, -1, dt=0), lpv.ConstantScheduling(), **factors)
    return param.controller([[1]], [[1]])


def peak(omega, damping, height):
    """A filter with this `height` at `omega`, and 1 far from it."""
    return 1 + (height - 1) * 2 * damping * omega * s / (s**2 + 2 * damping * omega * s + omega**2)


@pytest.mark.parametrize("damping", [1e-2, 1e-4, 2e-7])
def test_gamma_covers_a_resonance_of_the_weight(plant, damping):
    channel = lpv.PerformanceChannel("S", peak(2.37, damping, 10))
    expected = 10 / abs(1 + MODEL(2.37j))
    found = certificate(plant, fixed(), channel)
    assert found.certified and found.gamma == pytest.approx(expected, rel=0.02)
    assert lpv.analyze(plant, fixed(), [channel]).gamma == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("moves", [0.0, 0.3])
def test_a_limit_between_the_points_covers_a_resonance_of_the_weight(plant, moves):
    """The gain dips halfway, and only there does the weighted S pass its bound."""
    param = lpv.LPVControllerParam.series([lpv.Gain()], lpv.PiecewiseLinearScheduling([0, 0.5, 1]), dt=0)
    controller = param.controller({"gain.k": [10, 2, 10]})
    limit = lpv.PerformanceChannel("S", lambda p: peak(2.2 + moves * p, 0.002, 4) / 2, bound=1.1, between=True)
    found = certificate(plant, controller, lpv.PerformanceChannel("T", 1), limit)
    expected = 2 / abs(1 + 2 * MODEL(1j * (2.2 + moves / 2)))
    assert found.peaks["S"].between == pytest.approx(expected, rel=0.02)
    assert not found.certified and "between the points, past its bound" in found.findings[0]


@pytest.mark.parametrize("residue", [1e-3, 1.0])
def test_an_undamped_weight_needs_its_pole_in_the_controller(plant, residue):
    channel = lpv.PerformanceChannel("S", 0.5 + residue * s / (s**2 + 9))
    found = certificate(plant, fixed(), channel)
    assert not found.certified and "undamped pole" in found.findings[0]
    assert lpv.verify(MODEL, fixed(), [0], [channel]).gamma == np.inf

    resonant = fixed(fixed_denominator=(s**2 + 9) / (s**2 + 2 * s + 9))
    omega = 1j * np.geomspace(0.01, 1e4, 20_000)
    loop = MODEL(omega) * (omega**2 + 2 * omega + 9) / (omega**2 + 9)
    expected = np.abs((0.5 + residue * omega / (omega**2 + 9)) / (1 + loop)).max()
    found = certificate(plant, resonant, channel)
    assert found.certified and found.gamma == pytest.approx(expected, rel=0.02)
    assert lpv.verify(MODEL, resonant, [0], [channel]).gamma == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("damping", [1e-5, 2e-7, 1e-10])
@pytest.mark.parametrize("height", [5, -10])
def test_no_unstable_pole_hides_beside_a_fixed_pole_of_the_controller(plant, damping, height):
    controller = fixed(fixed_numerator=peak(2.37, damping, height))
    is_stable = lpv.verify(MODEL, controller, [0]).stable.all()
    assert is_stable == (height > 0)
    assert lpv.analyze(plant, controller).stable.all() == is_stable
    assert certificate(plant, controller, lpv.PerformanceChannel("S", 1)).certified == is_stable
