"""Pictures of μ and of general plants draw only the bounds that follow from their channels."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv


def bounds(ax):
    return [line.get_ydata() for line in ax.lines if line.get_label().startswith("γ/")]


def test_mu_bounds_only_the_blocks_of_its_structure():
    g = ct.ss(-np.eye(2), [[1, 0.5], [0.2, 1]], np.eye(2), 0)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], np.geomspace(0.01, 100, 50)))
    channel = lpv.PerformanceChannel([["T_in", "KS"], ["SG", "S"]], [0.3, 0.5], structure=[1, 1, 2])
    analysis = lpv.analyze(plant, ct.ss([], [], [], 3 * np.eye(2)), [channel])

    axes = lpv.plot.closed_loop(analysis, ["S", "KS", "T_in"])
    assert [len(bounds(ax)) for ax in axes] == [1, 0, 0]
    assert bounds(axes[0])[0] == pytest.approx(20 * np.log10(analysis.gamma / 0.5))
    entries = lpv.plot.closed_loop(analysis, "T_in", entries=True)
    assert [len(bounds(ax)) for ax in entries.ravel()] == [1, 0, 0, 1]
    assert "μ" in lpv.plot.weighted(analysis).get_ylabel()


def test_a_general_plant_shows_its_channel_and_its_inner_loop():
    g = ct.ss(-np.eye(2), [[1, 0.5], [0.2, 1]], [[1, 0], [0, 2], [1, 1]], 0)
    pair = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], np.geomspace(0.01, 100, 50)))
    plant = lpv.GeneralizedPlant(pair, measurements=1, controls=1)
    analysis = lpv.analyze(plant, 3.0, [lpv.PerformanceChannel("zw", 2), lpv.PerformanceChannel("S", 1, bound=2)])

    axes = lpv.plot.closed_loop(analysis)
    assert [ax.get_ylabel() for ax in axes] == ["Singular values of zw (dB)", "|S| (dB)"]
    assert bounds(axes[0])[0] == pytest.approx(20 * np.log10(analysis.gamma / 2))
    assert lpv.plot.closed_loop(analysis, "zw", entries=True).shape == (2, 1)
    assert np.size(lpv.plot.bode(plant)) == np.size(lpv.plot.bode(pair))
    for draw in (lpv.plot.weighted, lpv.plot.nyquist, lpv.plot.disks, lpv.plot.peaks):
        assert np.ravel(draw(analysis))[0].has_data()


def test_the_steps_of_a_general_plant_come_from_its_whole_model():
    # The load w and the control u drive one lag, which is both z and y. Under the gain 3 it settles at 1/4.
    g = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    assert lpv.plot.step(g, 3.0, block="zw", duration=5).lines[0].get_ydata()[-1] == pytest.approx(0.25)
    pair = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], np.geomspace(0.01, 100, 30)))
    plant = lpv.GeneralizedPlant(pair, measurements=1, controls=1)
    param = lpv.LPVControllerParam.series([lpv.Gain()], lpv.ConstantScheduling(), dt=0)
    channels = [lpv.PerformanceChannel("zw", 1), lpv.PerformanceChannel("KS", 0.1)]
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, channels))
    whole, inner = (lpv.plot.step(model, result).lines[0].get_ydata() for model in (g, g[1, 1]))
    assert whole == pytest.approx(inner)
