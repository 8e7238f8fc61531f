"""The analysis of MIMO loops, against poles, dense sweeps and perturbed plants."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from benchmarks.random_problems import SHAPES, coupled_model
from lpvctrl import PerformanceChannel as Channel
from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.specs.blocks import FORMS
from tests import oracles

s = ct.tf("s")
OMEGA, DENSE = np.geomspace(1e-3, 1e4, 300), np.geomspace(1e-3, 1e4, 4000)


def observer(g, rng):
    """An LQG controller, with its gain changed so that some loops are unstable."""
    feedback = ct.lqr(g, np.eye(g.nstates), np.eye(g.ninputs))[0]
    gain = ct.lqr(g.A.T, g.C.T, np.eye(g.nstates), np.eye(g.noutputs))[0]
    factor = rng.choice([1, 1, -3, 0.2])
    return ct.ss(g.A - g.B @ feedback - gain.T @ g.C, gain.T, factor * feedback, 0)


@pytest.mark.parametrize("seed", range(10))
def test_verdict_and_peaks_agree_with_the_model(seed):
    rng = np.random.default_rng(seed)
    g = coupled_model(rng, SHAPES[seed % len(SHAPES)], rng.choice([-1.0, 0.0, 1.0]))(0)
    k, channels = observer(g, rng), [Channel(name, 1) for name in FORMS]
    found = lpv.analyze(lpv.CoprimeFactorPair.from_systems([g], [0], OMEGA), k, channels)
    checked = lpv.verify(g, k, [0], channels)
    stable = oracles.is_stable(g, k)
    assert found.verdicts == ("stable" if stable else "unstable",) and checked.stable[0] == stable
    if stable:
        true = oracles.matrix_peaks(oracles.matrices(g, DENSE), k, channels, DENSE)
        assert np.ravel(list(found.peaks.values())) == pytest.approx(true, rel=0.012)
        assert np.ravel(list(checked.peaks.values())) == pytest.approx(true, rel=2e-3)
        for name, block in oracles.blocks(oracles.matrices(g, OMEGA), oracles.matrices(k, OMEGA)).items():
            assert np.allclose(np.moveaxis(found.blocks[name][0], -1, 0), block, atol=1e-6)


def test_the_spinning_satellite_has_wide_margins_in_each_loop_and_none_in_both():
    g = ct.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    found = lpv.analyze(lpv.CoprimeFactorPair.from_systems([g], [0], OMEGA), np.eye(2))
    assert found.input_margins.phase == pytest.approx(np.full((1, 2), 90), abs=0.1)  # each loop sees 1/s
    assert np.isinf(found.output_margins.gain).all() and found.margins.phase == pytest.approx([90], abs=0.1)
    # The gains 1 + ε and 1 − ε make it unstable from ε = 1/√101 on.
    assert found.disk_margins.inputs == pytest.approx([101**-0.5], rel=0.01)
    assert found.disk_margins.gain == pytest.approx([1.105], rel=0.01) and "disk" in str(found)


def test_a_loop_at_a_time_margin_is_where_that_loop_turns_unstable():
    g = ct.append(*[ct.ss(2 / (s + 1) ** 3)] * 2) * np.array([[1, 0.5], [-0.25, 1.5]])
    found = lpv.analyze(lpv.CoprimeFactorPair.from_systems([g], [0], OMEGA), np.diag([1.0, 0.5]))
    for i, margin in enumerate(found.input_margins.gain[0]):
        for factor in (0.98, 1.02):
            gains = np.diag([1.0, 0.5]) * np.where(np.arange(2) == i, factor * margin, 1)
            assert oracles.is_stable(g, ct.ss([], [], [], gains)) == (factor < 1)


def test_a_controller_known_by_its_response_gets_the_verdict_of_its_model():
    g = coupled_model(np.random.default_rng(1), (2, 2), -1.0)(0)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], OMEGA))
    for sign, verdict in ((1, "stable"), (-1, "unstable")):
        k = ct.ss(np.zeros((2, 2)), np.eye(2), 0.3 * sign * np.linalg.inv(g.dcgain()), 0)
        assert oracles.is_stable(g, k) == (sign > 0)
        assert lpv.analyze(plant, lpv.FrozenFRF.from_systems([k], [0], OMEGA), integrators=1).verdicts == (
            verdict,
        )


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(list(FORMS)), st.sampled_from(["inf", 2]))
def test_no_plant_in_the_disks_exceeds_the_bound(seed, shape, name, norm):
    rng, count = np.random.default_rng(seed), 300

    def draw(*size):
        return rng.normal(size=(*size, 1, 1)) + 1j * rng.normal(size=(*size, 1, 1))

    centre, controller = draw(shape[0], sum(shape)), draw(sum(shape), shape[0])
    radius = rng.uniform(0, 0.1, centre.shape) * rng.integers(2, size=centre.shape)
    channel, omega = Channel(name, 1, norm=norm, target=rng.normal(size=FORMS[name].shape(shape))), np.ones(1)
    samples = Samples.exactly(omega, np.zeros((1, 1)), centre, measured=True)
    bound = within(samples, channel, radius).ratio(Closed(centre, controller)).item()
    plants = np.moveaxis(
        (centre + radius * np.exp(2j * np.pi * rng.random((*centre.shape[:3], count))))[:, :, 0], -1, 0
    )
    inputs, target = shape[1], channel.targets[0].response(omega, np.zeros((1, 1)), FORMS[name].shape(shape), name)
    g = np.linalg.solve(plants[..., inputs:], plants[..., :inputs])
    k = controller[:inputs, :, 0, 0] @ np.linalg.inv(controller[inputs:, :, 0, 0])
    errors = oracles.blocks(g, k[None])[name] - target[..., 0, 0]
    assert np.linalg.norm(errors, "fro" if norm == 2 else 2, axis=(1, 2)).max() <= bound * (1 + 1e-6)


@pytest.mark.parametrize("dt", [0.0, 0.05])
def test_h2_norms_are_those_of_python_control(dt):
    g = coupled_model(np.random.default_rng(3), (2, 2), 0.5)(0)
    k = observer(g, np.random.default_rng(11))
    g, k = (ct.c2d(each, dt) if dt else each for each in (g, k))
    omega, channel = np.geomspace(1e-2, np.pi / dt if dt else 1e3, 200), Channel("SG", 3, norm=2)
    exact = 3 * ct.norm(ct.feedback(g, k), 2)
    assert lpv.analyze(lpv.CoprimeFactorPair.from_systems([g], [0], omega), k, [channel]).gamma == pytest.approx(
        exact, rel=2e-3
    )
    assert lpv.verify(g, k, [0], [channel]).gamma == pytest.approx(exact, rel=2e-3)


def test_an_infinite_h2_norm_is_reported_as_infinite():
    plant, channels = lpv.CoprimeFactorPair.from_systems([1 / (s + 1)], [0], OMEGA), [Channel("KS", 1, norm=2)]
    assert np.isinf(lpv.analyze(plant, 2.0, channels).gamma) and np.isinf(
        lpv.verify(1 / (s + 1), 2.0, [0], channels).gamma
    )


def test_a_controller_of_the_wrong_size_is_refused():
    g = coupled_model(np.random.default_rng(0), (1, 2), -1.0)(0)
    with pytest.raises(lpv.DataError, match="output"):
        lpv.analyze(lpv.CoprimeFactorPair.from_systems([g], [0], OMEGA), np.ones((1, 2)))
    with pytest.raises(lpv.DataError, match=r"shape=\(2, 1\)"):
        lpv.verify(g, np.ones((1, 2)), [0])
