"""What the frequency-domain plots draw, against responses written out by hand."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import plot


def db(values):
    return 20 * np.log10(np.abs(values))


def rows(ax, count=3):
    return np.array([line.get_ydata() for line in ax.lines[:count]])


@pytest.mark.parametrize(("unit", "scale"), [("rad/s", 1), ("Hz", 2 * np.pi)])
def test_bode_draws_magnitude_and_phase(rig, unit, scale):
    magnitude, phase = plot.bode(rig.frf, unit=unit)
    assert_allclose(magnitude.lines[0].get_xdata(), rig.omega / scale)
    assert_allclose(rows(magnitude), db(rig.g))
    assert_allclose(rows(phase), np.degrees(np.unwrap(np.angle(rig.g))))
    assert (phase.get_xlabel(), phase.get_xscale()) == (f"Frequency ({unit})", "log")


def test_bode_of_a_pair_shows_both_factors_or_their_ratio(rig):
    pair = lpv.CoprimeFactorPair.from_systems(rig.model, rig.points, rig.omega)
    axes = plot.bode(pair)
    assert_allclose(rows(axes[0, 0]), db(np.abs(rig.g) / np.hypot(1, np.abs(rig.g))), atol=1e-6)
    assert_allclose(rows(axes[0, 1]), -db(np.hypot(1, np.abs(rig.g))), atol=1e-6)
    assert_allclose(rows(plot.bode(pair, ax=plt.subplots()[1])), db(rig.g), atol=1e-6)


def test_noise_bands_cover_the_disk_round_each_line():
    frf = lpv.FrozenFRF([1, 2, 3], [[4, 4, 4]], [0], dt=0, std=1)
    for ax, edges in zip(plot.bode(frf), (db([2, 6]), [-30, 30]), strict=True):
        heights = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert_allclose([heights.min(), heights.max()], edges)
    assert not plot.bode(frf, sigmas=None)[0].collections


def test_a_delay_is_unwrapped_and_pure_noise_is_not():
    omega = np.linspace(0, 100, 4000)
    delay = lpv.FrozenFRF(omega, [np.exp(-1j * omega)], [0], dt=0)
    line = plot.bode(delay)[1].lines[0]
    assert_allclose(line.get_ydata(), -np.degrees(omega), atol=1e-8)
    assert np.isnan(line.get_xdata()[0])
    noise = lpv.FrozenFRF(omega, [np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j]], [0], dt=0)
    assert np.nanmax(np.abs(rows(plot.bode(noise)[1]))) <= 180 + 1e-9


def test_closed_loop_draws_blocks_bounds_and_the_limiting_spot(rig, labelled):
    axes = plot.closed_loop(rig.analysis, unit="Hz")
    for ax, (name, block) in zip(axes.flat, rig.blocks.items(), strict=True):
        assert ax.get_ylabel() == f"|{name}| (dB)"
        assert_allclose(rows(ax), db(block), atol=1e-6)
    weighted = rig.w_s * np.abs(rig.blocks["S"])
    row, line = np.unravel_index(weighted.argmax(), weighted.shape)
    assert_allclose(labelled(axes[0, 0], "γ/|W|")[0].get_ydata(), db(weighted.max() / rig.w_s), atol=1e-6)
    assert_allclose(labelled(axes[1, 0], "γ/|W|")[0].get_ydata(), db(weighted.max() / 0.2), atol=1e-6)
    spot = [rig.omega[line] / (2 * np.pi), db(rig.blocks["S"][row, line])]
    assert_allclose(labelled(axes[0, 0], "sets γ")[0].get_xydata()[0], spot, atol=1e-6)
    assert len(axes[0, 1].lines) == 3 and not labelled(axes[1, 0], "sets γ")


def test_bounds_follow_p_and_hard_limits_ignore_gamma(rig, labelled):
    channels = [lpv.PerformanceChannel("T", lambda p: 2 * p), lpv.PerformanceChannel("KS", 0.5, bound=4)]
    analysis = lpv.analyze(rig.plant, rig.controller, channels)
    ks, t = plot.closed_loop(analysis, ["KS", "T"])
    gamma = (2 * rig.points[:, None] * np.abs(rig.blocks["T"])).max()
    assert_allclose(
        [line.get_ydata()[0] for line in labelled(t, "γ/|W|")], db(gamma / (2 * rig.points)), atol=1e-6
    )
    assert_allclose(labelled(ks, "hard limit")[0].get_ydata(), db(8))
    assert plot.closed_loop(analysis, ax=plt.subplots()[1]).get_ylabel() == "|T| (dB)"


@pytest.mark.parametrize(("combine", "size"), [("stack", np.hypot), ("sum", np.add)])
def test_combined_channels(rig, labelled, combine, size):
    analysis = lpv.analyze(
        rig.plant, rig.controller, [lpv.PerformanceChannel(["S", "T"], [2, 1], combine=combine)]
    )
    expected = size(2 * np.abs(rig.blocks["S"]), np.abs(rig.blocks["T"]))
    ax = plot.weighted(analysis)
    assert_allclose(rows(ax), expected)
    assert_allclose(labelled(ax, "γ")[0].get_ydata(), expected.max())
    ax = plot.closed_loop(analysis, "T")
    assert_allclose(labelled(ax, "γ/|W|, shared")[0].get_ydata(), db(expected.max()))
    assert_allclose(labelled(ax, "sets γ")[0].get_ydata(), db(rig.blocks["T"].flat[expected.argmax()]), atol=1e-6)


def test_controller_draws_k_and_its_factors(rig):
    (gain, numerator), (phase, denominator) = plot.controller(rig.controller, rig.points, omega=rig.omega)
    assert_allclose(rows(gain), db(rig.k), atol=1e-8)
    assert_allclose(rows(phase), np.angle(rig.k, deg=True), atol=1e-6)
    assert_allclose(rows(numerator), db(rig.n_k), atol=1e-8)
    assert_allclose(rows(denominator)[0], db(rig.d_k), atol=1e-8)


def test_controller_says_when_its_curves_cover_each_other(rig):
    assert plot.controller(rig.controller, [1, 2], ax=plt.subplots()[1]).get_legend() is None
    (note,) = plot.controller(rig.controller, [1, 1.001], ax=plt.subplots()[1]).get_legend().get_texts()
    assert "the same at all points" in note.get_text()


def test_controller_finds_its_own_points_and_band(rig, result):
    lines = plot.controller(rig.controller)[0, 0].lines
    assert len(lines) == 9 and lines[0].get_xdata()[0] < 1
    assert_allclose(lines[-1].get_xydata()[-1], [np.pi / 0.01, db(0.75 * 1.9 / 2)])
    assert_allclose(plot.controller(result)[0, 0].lines[2].get_xdata()[[0, -1]], rig.omega[[0, -1]])
    pi = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0).controller([[2, 1]], [[1]])
    (line,) = plot.controller(pi)[0, 0].lines
    assert_allclose(line.get_ydata(), db(pi.frozen(0)(1j * line.get_xdata())))


def test_nyquist_draws_the_loop_gain_and_the_modulus_margin(rig):
    ax = plot.nyquist(rig.analysis)
    drawn = np.array([line.get_xydata() @ [1, 1j] for line in ax.lines[:6]])
    assert_allclose(drawn, np.vstack([rig.g * rig.k, np.conj(rig.g * rig.k)]))
    (circle,) = (patch for patch in ax.patches if patch.center == (-1, 0))
    assert circle.radius == pytest.approx(np.abs(1 + rig.g * rig.k).min(), rel=1e-3)


@pytest.mark.parametrize("factor", [None, 0.5, 2])
def test_disks_have_the_radii_of_theorem_3(rig, factor):
    centres = rig.g * rig.n_k + rig.d_k
    loads = np.maximum(rig.w_s * np.abs(rig.d_k), 0.2 * np.abs(rig.n_k))
    reached = (loads / np.abs(centres)).max()
    ax = plot.disks(rig.analysis, gamma=factor and factor * reached)
    row = (loads / np.abs(centres)).max(axis=1).argmax()
    assert len(ax.patches) > 20
    for disk in ax.patches:
        line = np.abs(centres[row] - complex(*disk.center)).argmin()
        assert complex(*disk.center) == pytest.approx(centres[row, line])
        assert disk.radius == pytest.approx(loads[row, line] / (reached * (factor or 1)))
    assert ax.patches[-1].radius / np.hypot(*ax.patches[-1].center) == pytest.approx(1 / (factor or 1))
    assert any("NOT MET" in text.get_text() for text in ax.texts) == (factor == 0.5)


def test_disks_at_a_chosen_point_and_without_channels(rig):
    centre = complex(*plot.disks(rig.analysis, 2).patches[-1].center)
    assert np.abs((rig.g * rig.n_k + rig.d_k)[1] - centre).min() < 1e-9
    bare = lpv.analyze(rig.plant, rig.controller)
    assert not plot.disks(bare).patches and len(plot.closed_loop(bare)[0, 0].lines) == 3
