"""What the printed reports begin with."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import cases

s = ct.tf("s")
OMEGA = np.geomspace(1e-3, 1e3, 400)


def analysis_of(models, controller, *channels):
    plant = lpv.CoprimeFactorPair.from_systems(models, np.arange(len(models)), OMEGA)
    return lpv.analyze(plant, controller, channels)


def test_the_figures_are_those_of_a_dense_sweep():
    models = [gain / (s + 1) ** 3 for gain in (1, 2)]
    controller = 1 + 0.3 / s
    found = analysis_of(models, controller)
    omega = np.geomspace(1e-3, 1e2, 50_000)
    sizes = np.array([np.abs(1 / (1 + (model * controller)(1j * omega))) for model in models])
    assert found.sensitivity_peak == pytest.approx(sizes.max(axis=1), rel=5e-3)
    assert found.bandwidth == pytest.approx(omega[np.argmax(sizes > 0.5**0.5, axis=1)], rel=5e-3)
    gain, phase, _, _ = ct.margin(models[1] * controller)
    listed = str(found).split("\n\n")[1]
    assert f"gain margin: +{20 * np.log10(gain):.1f} dB\n- phase margin: {phase:.1f}°" in listed
    assert f"({found.bandwidth[0] / (2 * np.pi):.4g} Hz)" in listed


def test_an_unstable_plant_has_a_gain_margin_downwards():
    assert "gain margin: -6.0 dB" in str(analysis_of([1 / (s - 1)], 2))


@pytest.mark.parametrize(
    ("channels", "headline"),
    [
        ([], "Stable at 1 of 1"),
        ([("T", 1, {})], "Specification met: γ = 0.5,"),
        ([("T", 4, {})], "Specification NOT met: γ = 2,"),
        ([("T", 4, {"bound": 3})], "Specification met: the hard limits hold"),
        ([("T", 1, {}), ("S", 1, {"bound": 0.9})], "Specification NOT met: the hard limit on S"),
        ([("T", 40, {"norm": 2})], "γ = 20"),
    ],
)
def test_the_first_line_says_whether_the_specification_is_met(channels, headline):
    stated = [lpv.PerformanceChannel(block, weight, **more) for block, weight, more in channels]
    assert str(analysis_of([1 / (s + 1)], 1, *stated)).startswith(headline)


def test_no_specification_is_met_while_a_point_is_unstable():
    text = str(analysis_of([1 / (s + 1), 1 / (s - 2)], 1, lpv.PerformanceChannel("T", 0.01)))
    assert text.startswith("UNSTABLE") and "stable points" in text and "nan" not in text


def test_a_long_table_keeps_the_points_with_the_worst_figures():
    result = cases.shared(cases.disk, False)
    table = result.analysis.key_figures.blocks(6)[1]
    assert len(table) == 7 and f"{result.margins.phase.min():.1f}°" in [row[5] for row in table]
    assert f"{result.analysis.sensitivity_peak.max():.3g}" in [row[6] for row in table]
