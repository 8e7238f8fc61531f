"""Pictures of MIMO loops, against matrices written out in NumPy and responses from python-control."""

from types import SimpleNamespace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lpvctrl as lpv
from lpvctrl import plot

DT, OMEGA = 0.01, np.geomspace(0.1, np.pi / 0.01, 60)
GAINS = np.array([[2.0, 0.5, 0.3], [-0.4, 1.5, 0.6], [0.2, -0.3, 1.0]])
Channel, diagonal = lpv.PerformanceChannel, lpv.WeightingFilter.diagonal


def db(values):
    return 20 * np.log10(np.abs(values))


def sigma(matrices):
    return np.linalg.svd(matrices, compute_uv=False).T


def curves(ax, count):
    return np.array([line.get_ydata() for line in ax.lines[:count]])


def coupled(outputs, inputs):
    """Lags behind a full gain matrix, under a PI controller. Responses have the shape (n_omega, rows, columns)."""
    poles, gains = np.array([0.95, 0.9, 0.8])[:outputs], GAINS[:outputs, :inputs]
    model = ct.ss(np.diag(poles), (1 - poles)[:, None] * gains, np.eye(outputs), 0, DT)
    frf = lpv.FrozenFRF.from_systems([model], [0], OMEGA)
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.ConstantScheduling(), shape=(inputs, outputs))
    z, inverse = np.exp(1j * OMEGA * DT)[:, None, None], np.linalg.pinv(gains)
    w, v = inverse[None, ..., None] * [1, -0.8], np.eye(outputs)[None, ..., None] * [1, -0.99]
    g, k = (1 - poles)[:, None] * gains / (z - poles[:, None]), inverse * (z - 0.8) / (z - 0.99)
    s, s_in = np.linalg.inv(np.eye(outputs) + g @ k), np.linalg.inv(np.eye(inputs) + k @ g)
    blocks = {"S": s, "SG": s @ g, "KS": k @ s, "T": s @ g @ k, "S_in": s_in, "T_in": k @ s @ g}
    plant, controller = lpv.CoprimeFactorPair.from_stable(frf), param.controller(w, v)
    return SimpleNamespace(model=model, frf=frf, plant=plant, controller=controller, g=g, k=k, blocks=blocks)


@pytest.fixture(scope="module", params=[(2, 2), (1, 2), (3, 2)], ids=str)
def loop(request):
    return coupled(*request.param)


@pytest.fixture(scope="module")
def square():
    return coupled(2, 2)


def test_bode_matrices_of_plant_and_controller(loop):
    for axes, matrices in (plot.bode(loop.plant), loop.g), (plot.controller(loop.controller, omega=OMEGA), loop.k):
        assert axes.shape == (2 * matrices.shape[1], matrices.shape[2])
        for i, j in np.ndindex(matrices.shape[1:]):
            level, phase = curves(axes[2 * i, j], 1)[0], curves(axes[2 * i + 1, j], 1)[0]
            assert_allclose(10 ** (level / 20) * np.exp(1j * np.radians(phase)), matrices[:, i, j])
    main = plot.controller(loop.controller, ax=plt.subplots()[1])
    response = loop.controller.frozen(0)(np.exp(1j * main.lines[0].get_xdata() * DT), squeeze=False)
    assert_allclose(curves(main, 1)[0], db(sigma(np.moveaxis(response, 2, 0))[0]), atol=1e-8)


def test_an_entry_outside_the_pattern_is_called_zero():
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0, shape=(2, 2), pattern=np.eye(2, dtype=bool))
    axes = plot.controller(param.controller(np.eye(2)[None, ..., None] * [2, 1], np.eye(2)[None, ..., None]))
    assert [text.get_text() for text in axes[0, 1].texts] == ["zero"] and not axes[1, 1].lines


def test_singular_values_of_any_factors(loop):
    expected = db(sigma(loop.g))
    for data in loop.frf, lpv.CoprimeFactorPair.from_systems([loop.model], [0], OMEGA):
        assert_allclose(curves(plot.singular_values(data), 3), expected, atol=1e-6)


def test_relative_gains_in_any_units(square):
    g = square.g
    first = 1 / (1 - g[:, 0, 1] * g[:, 1, 0] / (g[:, 0, 0] * g[:, 1, 1]))
    units = np.outer([1e-9, 1e6], [1, 1e12])[..., None]
    axes = plot.relative_gain(lpv.FrozenFRF(OMEGA, square.frf.response * units, [0], dt=DT))
    for ax, expected in zip(axes.flat, [first, 1 - first, 1 - first, first], strict=True):
        assert_allclose(curves(ax, 2), [expected.real, np.abs(expected)])


def test_relative_gains_of_one_output_are_the_shares_of_its_inputs():
    axes = plot.relative_gain(coupled(1, 2).frf)
    assert_allclose([curves(ax, 1)[0, 0] for ax in axes[0]], np.array([4, 0.25]) / 4.25)


def test_every_block_shows_its_singular_values_under_true_bounds(loop, labelled):
    rng, channels = np.random.default_rng(1), []
    for name, block in loop.blocks.items():
        left, right = (diagonal(rng.uniform(0.2, 3, size)) for size in block.shape[1:])
        channels.append(Channel(name, left, input_weight=right))
    analysis = lpv.analyze(loop.plant, loop.controller, channels)
    for ax, channel in zip(plot.closed_loop(analysis).flat, channels, strict=True):
        values = sigma(loop.blocks[channel.name])
        values = values[values.min(axis=1) > 1e-9]
        assert_allclose(curves(ax, len(values)), db(values), atol=1e-6)
        assert (labelled(ax, "γ/")[0].get_ydata() >= db(values[0]) - 1e-6).all()
    channel = channels[2]
    weights = np.outer(*(weight.magnitude([1.0]) for weight in (channel.weights[0], channel.input_weight)))
    for (i, j), ax in np.ndenumerate(plot.closed_loop(analysis, "KS", entries=True)):
        assert_allclose(curves(ax, 1)[0], db(loop.blocks["KS"][:, i, j]), atol=1e-6)
        assert_allclose(labelled(ax, "γ/|W|")[0].get_ydata(), db(analysis.gamma / weights[i, j]))


def test_a_signal_that_is_left_out_leaves_bounds_on_entries_only(square, labelled):
    analysis = lpv.analyze(square.plant, square.controller, [Channel("KS", diagonal([0, 2]), bound=8)])
    ax = plot.closed_loop(analysis, "KS")
    assert not labelled(ax, "hard limit") and labelled(ax, "some entries")
    upper, lower = plot.closed_loop(analysis, "KS", entries=True)[:, 0]
    assert not labelled(upper, "hard limit")
    assert_allclose(labelled(lower, "hard limit")[0].get_ydata(), db(4))


def test_nyquist_breaks_one_loop_with_the_other_closed(square):
    gain = square.g @ square.k
    for i, ax in enumerate(plot.nyquist(lpv.analyze(square.plant, square.controller))):
        expected = gain[:, i, i] - gain[:, i, 1 - i] * gain[:, 1 - i, i] / (1 + gain[:, 1 - i, 1 - i])
        assert_allclose(ax.lines[0].get_xydata() @ [1, 1j], expected)
        (circle,) = (patch for patch in ax.patches if patch.center == (-1, 0))
        assert circle.radius == pytest.approx(np.abs(1 + expected).min(), rel=1e-2)


def test_disks_serve_one_output_with_two_inputs():
    wide = coupled(1, 2)
    disk = plot.disks(lpv.analyze(wide.plant, wide.controller, [Channel("KS", 1)])).patches[-1]
    assert disk.radius == pytest.approx(np.hypot(*disk.center))


@pytest.mark.parametrize("block", ["T", "S", "KS", "SG", "S_in", "T_in"])
def test_step_matrices_agree_with_a_simulation(block):
    tall = coupled(3, 2)
    axes = plot.step(tall.model, tall.controller, block=block, duration=0.2)
    assert axes.shape == tall.blocks[block].shape[1:]
    source = "reference" if block in ("T", "S", "KS") else "disturbance"
    run = lpv.simulate(tall.model, tall.controller, 0.2, **{source: np.eye(axes.shape[1])[1]})
    signals = {"T": run.y, "S": run.e, "KS": run.u, "SG": run.y, "S_in": run.u + run.disturbance, "T_in": -run.u}
    assert_allclose([curves(ax, 1)[0] for ax in axes[:, 1]], signals[block], atol=1e-10)


def test_step_draws_a_single_loops_target_on_the_diagonal(square, labelled):
    axes = plot.step(square.model, square.controller, target=ct.tf(10, [1, 10]))
    t, y = labelled(axes[1, 1], "target")[0].get_data()
    assert_allclose(y, 1 - np.exp(-10 * t), atol=1e-10)
    assert not labelled(axes[0, 1], "target")[0].get_ydata().any()


def test_simulation_gives_each_signal_a_panel(loop, labelled):
    run = lpv.simulate(loop.model, loop.controller, 0.3, reference=1, limits=(-0.3, 0.3))
    *signals, _ = plot.simulation(run, u_name=["coil", "piezo"])
    outputs, inputs = signals[:-2], signals[-2:]
    assert_array_equal([ax.lines[1].get_ydata() for ax in outputs], run.y)
    assert_array_equal([ax.lines[0].get_ydata() for ax in inputs], run.u)
    assert [ax.get_ylabel() for ax in inputs] == ["coil", "piezo"]
    marked = [sum(len(line.get_xdata()) for line in labelled(ax, "saturated")) for ax in inputs]
    assert marked == run.saturated.sum(axis=1).tolist() and any(marked)


def test_a_mimo_blow_up_is_stamped(square):
    wild = square.controller.param.controller(1e4 * square.controller.w, square.controller.v)
    with pytest.warns(lpv.LPVWarning):
        run = lpv.simulate(square.model, wild, 2, reference=1)
    assert all(ax.texts[0].get_text() == "BLEW UP" for ax in plot.simulation(run))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: plot.disks(lpv.analyze(m.plant, m.controller)), "has 2, so D is a matrix"),
        (lambda m: plot.closed_loop(lpv.analyze(m.plant, m.controller), entries=True), "one block"),
        (lambda m: plot.relative_gain(m.frf[0, 0]), "single loop"),
        (lambda m: plot.relative_gain(lpv.FrozenFRF([1, 2], np.ones((1, 2, 2, 2)), [0], dt=0)), "singular"),
        (lambda m: plot.singular_values(m.controller), "got LPVController"),
        (lambda m: plot.step(m.model, m.controller, target=np.ones((3, 2))), "system of that size"),
        (lambda m: plot.simulation(lpv.simulate(m.model, m.controller, 0.1), y_name=["a"]), "1 name.* for 2"),
    ],
)
def test_refusals(square, call, message):
    with pytest.raises(lpv.DataError, match=message):
        call(square)
