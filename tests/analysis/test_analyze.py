"""Verdicts, peaks and margins from data alone."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks.random_problems import GRIDS, make_trial
from tests import cases, oracles
from tests.cases import s

WIDE = np.geomspace(1e-3, 1e4, 500)


def factors(model, omega=WIDE):
    return lpv.CoprimeFactorPair.from_systems([model], [0], omega)


def random_controller(rng, model):
    controller = (s / 3 + 1) / (s / 10 ** rng.uniform(0.3, 1.5) + 1)
    for chance, factor in ((0.5, (s + 0.3) / s), (0.15, (s + 0.1) / s), (0.25, (s + 0.5) / (s - 0.4))):
        controller = controller * factor if rng.random() < chance else controller
    controller *= -(10 ** rng.uniform(-1, 0.7)) / oracles.respond(model, np.array([3.0]), model.dt).imag.item()
    controller = ct.c2d(controller, model.dt, "tustin") if model.dt else controller
    return ct.ss(controller) if rng.random() < 0.5 else controller


@pytest.mark.parametrize("grid", GRIDS)
def test_verdicts_agree_with_closed_loop_poles(grid):
    seen = []
    for seed in range(16 if grid == "good" else 8):
        trial = make_trial(seed, grid)
        plant, controller = trial.problem.plant, random_controller(np.random.default_rng(seed), trial.model(0))
        found = lpv.analyze(plant, controller)
        for verdict, flag, p in zip(found.verdicts, found.stable, plant.points, strict=True):
            assert verdict in (
                "undecided",
                "stable" if oracles.is_stable(trial.model(p), controller) else "unstable",
            )
            assert flag == (verdict == "stable") and (verdict != "undecided" or found.findings)
            seen.append(verdict)
    assert min(seen.count("stable"), seen.count("unstable")) >= 3
    assert grid != "good" or seen.count("undecided") <= 3


@pytest.mark.parametrize(
    ("model", "controller"),
    [
        (4 / (s + 1) ** 3, ct.tf(1, 1)),
        (1 / (s * (s + 1)), (2 * s + 1) / (0.1 * s + 1) * 50 / (s + 50)),
        (ct.c2d(3 / (s + 1) ** 2, 0.1), ct.tf([1.05, -1], [1, -1], 0.1)),
    ],
)
def test_margins_match_python_control(model, controller):
    omega = np.geomspace(1e-3, np.pi / model.dt, 300) if model.dt else WIDE
    margins = lpv.analyze(factors(model, omega), controller).margins
    dense = np.geomspace(1e-2, omega[-1] * 0.999, 3000)
    loop = ct.frd(oracles.respond(model * controller, dense, model.dt), dense)
    gain, phase, modulus, _, crossover, _ = ct.stability_margins(loop)
    expected = [gain, phase, modulus, crossover, np.radians(phase) / crossover]
    assert np.ravel(
        [margins.gain, margins.phase, margins.modulus, margins.crossover, margins.delay]
    ) == pytest.approx(expected, rel=5e-3)


def test_margins_of_an_unstable_plant_in_closed_form():
    margins = lpv.analyze(factors(1 / (s - 1)), 2.0).margins
    assert np.ravel([margins.gain, margins.gain_reduction, margins.phase, margins.delay]) == pytest.approx(
        [np.inf, 0.5, 60, np.pi / 3 / np.sqrt(3)], rel=2e-3
    )


def test_a_sampled_loop_that_never_rolls_off_bears_no_sample_of_delay():
    model = ct.tf([2, 0.2], [1, 0], 0.1)
    assert not lpv.verify(model * ct.tf(1, [1, 0], 0.1), 1.0, [0]).stable.any()
    margins = lpv.analyze(factors(model, np.linspace(0.1, np.pi / 0.1, 100)), 1.0).margins
    assert margins.delay == pytest.approx([0.1])


def test_the_multiplier_is_a_witness_where_re_d_is_not_positive():
    model, channel = 4 / (s + 1) ** 3, lpv.PerformanceChannel("S", 2)
    unit = ((1j * WIDE + 0.1) / (1j * WIDE + 10)) ** 2
    found = lpv.analyze(cases.pair(WIDE, model(1j * WIDE) * unit, unit, [0]), 1.0, [channel])
    characteristic = unit * (1 + model(1j * WIDE))
    assert found.stable.all() and characteristic.real.min() < 0
    alpha = found.multiplier[0]
    assert np.all((characteristic * alpha).real > np.abs(2 * unit * alpha) / (1.001 * found.gamma))
    assert found.blocks["T"][0] == pytest.approx(ct.feedback(model)(1j * WIDE))


def test_an_unstable_loop_has_no_gamma_margin_or_witness():
    found = lpv.analyze(factors(9 / (s + 1) ** 3), 1.0, [lpv.PerformanceChannel("S", 1)])
    assert found.verdicts == ("unstable",) and found.gamma == np.inf
    assert np.isnan(found.margins.phase).all() and np.isnan(found.multiplier).all()
    assert "Stable at 0 of 1" in str(found) and "unstable" in found._repr_html_()


@pytest.mark.parametrize(
    ("model", "controller"),
    [
        (1 / (s - 1), 5 * (s - 1) / (s + 1)),
        ((s - 1) / (s + 1) ** 2, 0.5 / (s - 1)),
        (1 / (s + 1), ct.ss([[1.0]], [[0.0]], [[0.0]], [[1.0]])),
        (s / (s + 1) ** 2, 1 / s),
        (1 / s, s / (s + 1)),
        (8 / (s + 1) ** 3, ct.tf(1, 1)),
        (1 / s**2, ct.tf(1, 1)),
    ],
)
def test_cancelled_hidden_and_marginal_poles_are_never_stable(model, controller):
    assert not lpv.analyze(factors(model), controller).stable.any()


def test_an_ideal_pid_and_a_resonant_controller():
    assert lpv.analyze(factors(1 / (s + 1) ** 3), 2 + 1 / s + s).stable.all()
    assert lpv.analyze(factors(1 / (s + 1)), 2 + s / (s**2 + 4)).stable.all()


def test_a_sharp_closed_loop_peak_between_lines_is_found():
    model, channels = 7.9 / (s + 1) ** 3, [lpv.PerformanceChannel("S", 1)]
    found = lpv.analyze(factors(model), 1.0, channels)
    assert found.gamma == pytest.approx(lpv.verify(model, 1.0, [0], channels).gamma, rel=0.01)
    assert found.gamma > 1.2 * found.weighted["S"].max()


def test_a_band_that_ends_before_crossover_is_undecided():
    found = lpv.analyze(factors(4 / (s + 1) ** 3, np.geomspace(1e-3, 0.8, 200)), 1.0)
    assert found.verdicts == ("undecided",) and "Measure up to" in found.findings[0]


@pytest.mark.parametrize(
    ("controller", "message"),
    [("PID", "python-control"), (ct.tf(1, [1, 1]), "sample times"), ([1.0, 2.0], "2 controllers for 3")],
)
def test_bad_controllers(controller, message):
    with pytest.raises(lpv.DataError, match=message):
        lpv.analyze(cases.lag()[0], controller)
