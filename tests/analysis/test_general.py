"""General plants under given controllers, against the linear fractional transformation in NumPy."""

import pickle

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import CoprimeFactorPair, GeneralizedPlant, PerformanceChannel, WeightingFilter
from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from tests.oracles import blocks, lower_lft, matrices, mu_upper

s = ct.tf("s")
OMEGA = np.geomspace(0.003, 1000, 110)
ZW = PerformanceChannel("zw", 1)


def random_loop(inner, rightmost=-0.5, dt=0, direct=0.1):
    """A plant with two z and three w, and an observer-based controller with an unstable plant in mind."""
    rng, (ny, nu) = np.random.default_rng(5), inner
    a = np.array([[rightmost, 1, 0], [0, -1, 2], [0, -2, -1]])
    b, c, d = rng.normal(size=(3, 3 + nu)), rng.normal(size=(2 + ny, 3)), rng.normal(size=(2 + ny, 3 + nu))
    g = ct.ss(a, b, c, direct * d)
    g = ct.c2d(g, dt) if dt else g
    loop, design = g[-ny:, -nu:], ct.dlqr if dt else ct.lqr
    f, h = design(g.A, loop.B, np.eye(3), np.eye(nu))[0], design(g.A.T, loop.C.T, np.eye(3), np.eye(ny))[0].T
    return g, ct.ss(g.A - loop.B @ f - h @ (loop.C - loop.D @ f), h, f, 0, dt)


def general(g, k, route, omega=OMEGA, **options):
    frf = lpv.FrozenFRF.from_systems([g], [0], omega)
    frf = lpv.FrozenFRF(omega, frf.response, [0], dt=frf.dt, **options)
    if route == "model":
        pair = CoprimeFactorPair.from_systems([g], [0], omega)
    elif route == "stable":
        pair = CoprimeFactorPair.from_stable(frf)
    else:
        pair = CoprimeFactorPair.from_closed_loop(frf, ct.append(ct.ss([], [], [], np.zeros((3, 2)), k.dt), k))
    return GeneralizedPlant(pair, measurements=k.ninputs, controls=k.noutputs)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("inner", [(1, 1), (2, 1), (2, 2)])
@pytest.mark.parametrize(("route", "rightmost"), [("stable", -0.5), ("model", 0.7), ("model", 0), ("loop", 0.7)])
def test_every_block_is_that_of_the_model(route, rightmost, inner, dt):
    g, k = random_loop(inner, rightmost, dt)
    omega = np.geomspace(0.003, np.pi / dt, 80) if dt else OMEGA
    on_z, on_w = WeightingFilter.diagonal([2, 0.5]), WeightingFilter.diagonal([1, 0, 3])
    channels = [PerformanceChannel("zw", on_z, input_weight=on_w), PerformanceChannel("S", 1)]
    found = lpv.analyze(general(g, k, route, omega), k, channels)
    whole, gain = matrices(g, omega), matrices(k, omega)
    zw, loop = lower_lft(whole, gain), blocks(whole[:, 2:, 3:], gain)
    assert found.stable.all()
    assert np.moveaxis(found.blocks["zw"][0], -1, 0) == pytest.approx(zw, abs=1e-7)
    weighted = np.linalg.norm(np.diag([2, 0.5]) @ zw @ np.diag([1, 0, 3]), 2, axis=(1, 2))
    assert found.weighted["zw"][0] == pytest.approx(weighted, rel=1e-6)
    assert found.weighted["S"][0] == pytest.approx(np.linalg.norm(loop["S"], 2, axis=(1, 2)), rel=1e-6)
    checked = lpv.verify(g, k, [0], channels)
    assert np.ravel(list(checked.peaks.values())) == pytest.approx(np.ravel(list(found.peaks.values())), rel=0.011)


def test_the_h2_norm_a_target_and_a_structure():
    g, k = random_loop((1, 1), 0.7, direct=0)
    sizes, target = [(1, 1), (1, 2)], ct.ss([[-1]], np.ones((1, 3)), np.ones((2, 1)), 0)
    channels = [
        PerformanceChannel("zw", 1, norm=2),
        PerformanceChannel("zw", 1, target=target),
        PerformanceChannel("zw", 1, structure=sizes),
    ]
    found, zw = lpv.analyze(general(g, k, "model"), k, channels), lower_lft(matrices(g, OMEGA), matrices(k, OMEGA))
    assert found.peaks["zw (H2)"][0] == pytest.approx(ct.norm(g.lft(-k, nu=1, ny=1), 2), rel=0.005)
    assert found.spectrum("zw (H2)", control=False).rms[0] == np.inf
    distance = np.linalg.norm(zw - matrices(target, OMEGA), 2, axis=(1, 2))
    assert found.weighted["zw − target"][0] == pytest.approx(distance, rel=1e-6)
    assert found.weighted["zw (μ)"][0, ::10] == pytest.approx([mu_upper(m, sizes) for m in zw[::10]], rel=1e-3)


@pytest.mark.parametrize("route", ["model", "loop"])
def test_an_unstable_loop_is_seen(route):
    g, k = random_loop((2, 1), 0.7)
    assert lpv.analyze(general(g, k, route), 0.01 * k, [ZW]).verdicts == ("unstable",)
    assert lpv.verify(g, 0.01 * k, [0], [ZW]).gamma == np.inf


@pytest.mark.parametrize("route", ["stable", "loop"])
@pytest.mark.parametrize("entry", [(0, 1), (1, 3), (2, 0), (2, 3)], ids=["zw", "zu", "yw", "yu"])
def test_the_confidence_covers_the_noise_of_each_block_alone(entry, route):
    g, k = random_loop((1, 1))
    exact, gain = matrices(g, OMEGA), matrices(k, OMEGA)
    std = np.zeros(exact.shape)
    std[:, *entry] = 0.01 * np.abs(exact[:, *entry])
    plant = general(g, k, route, std=np.moveaxis(std, 0, -1)[None])
    bound = lpv.analyze(plant, k, [ZW], confidence=1 - np.exp(-4)).weighted["zw"][0]
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    worst = np.max([np.linalg.norm(lower_lft(exact + 2 * std * turn, gain), 2, axis=(1, 2)) for turn in turns], 0)
    assert np.all(worst <= bound * (1 + 1e-9))
    assert np.all(bound <= 1.15 * worst)


@pytest.mark.parametrize("structure", [None, [(1, 1), (1, 2)]])
@pytest.mark.parametrize("rows", [slice(0, 2), slice(2, 4), slice(None)])
@pytest.mark.parametrize("columns", [[0, 1, 2], [3], [6, 7], [0, 1, 2, 3, 6, 7]])
def test_no_factors_within_the_disks_exceed_the_bound(rows, columns, structure):
    rng, count = np.random.default_rng(0), 150
    centre, controller = (rng.normal(size=(*shape, 1, count, 2)) @ [1, 1j] for shape in ((4, 8), (3, 2)))
    centre[:, 4:6] = np.eye(4, 2)[..., None, None]
    radius = np.zeros(centre.shape)
    radius[rows, columns] = 0.05
    channel = PerformanceChannel("zw", 2, input_weight=3, structure=structure)

    def measured(whole, radius=None):
        samples = Samples.exactly(np.arange(1.0, count + 1), np.zeros((1, 1)), whole, measured=True).inner((2, 1))
        return within(samples, channel, radius).ratio(Closed(samples.centre, controller))

    bound = measured(centre, radius)
    worst = np.max([measured(centre + radius * np.exp(7j * rng.random(radius.shape))) for _ in range(12)], axis=0)
    assert np.all(worst <= bound * 1.001)
    assert np.median(bound / worst) < 1.3


def test_a_resonance_between_the_lines_is_found_outside_the_loop():
    mode = 0.02 * 7.2**2 / (s**2 + 0.01 * 7.2 * s + 7.2**2)
    g = ct.combine_tf([[mode, 0.1 / (s + 1)], [1 / (s + 2), 1 / (s + 1)]])
    pair = CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], OMEGA))
    found = lpv.analyze(GeneralizedPlant(pair, measurements=1, controls=1), 1.0, [ZW])
    assert found.weighted["zw"].max() < 1
    assert found.gamma == pytest.approx(lpv.verify(g, 1.0, [0], [ZW]).gamma, rel=0.02)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("pole", [0, 1])
@pytest.mark.parametrize(
    ("b", "c", "message"),
    [
        ([[1, 0], [1, 1]], [[1, 1], [1, 1]], "controls cannot move"),
        ([[1, 1], [1, 1]], [[1, 1], [0, 1]], "cannot see"),
    ],
)
def test_a_plant_that_no_controller_stabilises_is_refused(b, c, message, pole, dt):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    g = ct.ss(turn @ np.diag([pole, -2]) @ turn.T, turn @ b, c @ turn.T, 0)
    pair = CoprimeFactorPair.from_systems([ct.c2d(g, dt) if dt else g], [0], OMEGA[:80])
    with pytest.raises(lpv.DataError, match=f"No controller can stabilise.*{message} its mode"):
        GeneralizedPlant(pair, measurements=1, controls=1)


def test_an_integrator_that_only_a_performance_output_shows_is_refused():
    g = ct.ss(np.diag([0, -1]), np.ones((2, 2)), np.eye(2), 0)
    pair = CoprimeFactorPair.from_integrating(lpv.FrozenFRF.from_systems([g], [0], OMEGA), [1, 0])
    with pytest.raises(lpv.DataError, match="stabilise the plant through the given signals"):
        GeneralizedPlant(pair, measurements=1, controls=1)


def test_what_does_not_fit_is_refused():
    g, k = random_loop((1, 1))
    plant = general(g, k, "stable")
    for attempt, message in [
        (lambda: GeneralizedPlant(plant.pair, measurements=3, controls=1), "leave no performance output"),
        (lambda: GeneralizedPlant(plant.pair, measurements=1, controls=0), "controls must be a whole number"),
        (lambda: GeneralizedPlant(g, measurements=1, controls=1), "pair must be a CoprimeFactorPair"),
        (lambda: PerformanceChannel(["zw", "S"], [1, 1]), "a channel of its own"),
        (lambda: lpv.analyze(plant.inner, k, [ZW]), "Pass GeneralizedPlant"),
        (lambda: lpv.verify(g[-1, -1], k, [0], [ZW]), "Give the whole plant"),
        (lambda: lpv.analyze(plant, k, [PerformanceChannel("zw", 1, structure=[1, 1])]), "has 2 and 3"),
        (lambda: lpv.analyze(plant, k, [PerformanceChannel("zw", WeightingFilter.diagonal([1] * 3))]), "2 output"),
    ]:
        with pytest.raises(lpv.DataError, match=message):
            attempt()


def test_selecting_and_pickling_keep_the_plant():
    g, k = random_loop((1, 1), 0.7)
    plant = general(g, k, "model")
    other = pickle.loads(pickle.dumps(plant.select(band=(0.01, 500))))
    assert lpv.analyze(other, k, [ZW]).gamma == pytest.approx(lpv.analyze(plant, k, [ZW]).gamma, rel=1e-3)
