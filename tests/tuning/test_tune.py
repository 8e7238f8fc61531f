"""The one call: its choice, the call that repeats it, and how it runs."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import PerformanceChannel, WeightingFilter
from lpvctrl.synthesis.free_form.unknowns import Unknowns
from lpvctrl.tuning.demands import demands
from lpvctrl.tuning.shortlist import FreeFormShortlist
from lpvctrl.tuning.structure import LaguerreCandidate, highest_degree
from lpvctrl.tuning.survey import Survey
from lpvctrl.tuning.task import Task
from tests import cases, oracles

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 1e3, 80)
LAG = 10 / (s + 1) / (s + 10)


def stable(models, points=(0,), omega=OMEGA):
    return lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(models, points, omega))


def repeated(tuned, **names):
    names["lpv"] = lpv
    exec(tuned.code, names)
    return names["result"]


def test_it_reaches_the_riccati_optimum_with_the_simplest_good_structure():
    case = cases.mixed()
    plant, channels = case.problem.plant, case.problem.channels
    tuned = lpv.tune(plant, channels)
    assert tuned.result.certified and tuned.controller.param.basis.order <= 3
    assert 1.36 < oracles.peaks_on_models(case.problem, case.models, tuned.controller).max() < 1.375
    best = min(entry.result.gamma_overall for entry in tuned.tried)
    assert next(e for e in tuned.tried if e.result.gamma_overall <= 1.02 * best).result is tuned.result
    assert repeated(tuned, plant=plant, channels=channels).gamma == pytest.approx(tuned.result.gamma, rel=1e-9)
    assert tuned.code in str(tuned) and "<pre>param" in tuned._repr_html_()


def test_a_gain_that_is_even_in_p_gets_a_curved_schedule():
    points = np.linspace(-1, 1, 4)
    plant = stable([LAG / (1 + 3 * p**2) for p in points], points)
    channels = [cases.lag_channels()[0], PerformanceChannel("KS", lambda p: 0.3 / (1 + 3 * p**2))]
    tuned = lpv.tune(plant, channels, max_order=1)
    assert tuned.controller.param.scheduling.degree == 2 and "higher max_order" in str(tuned)


def test_a_matrix_plant_with_an_h2_norm_and_an_executor():
    plant = stable([ct.ss(-np.diag([1.0, 2]), [[1, 0.5], [-0.3, 1]], np.eye(2), 0)], omega=OMEGA[::2])
    channels = [PerformanceChannel(["S", "KS"], [1 / (s + 0.01), 0.3], norm=2)]
    with ThreadPoolExecutor(1) as pool:
        tuned = lpv.tune(plant, channels, max_order=1, executor=pool)
    param = tuned.controller.param
    assert tuned.result.certified and param.shape == (2, 2) and param.strictly_proper
    assert repeated(tuned, plant=plant, channels=channels).gamma == pytest.approx(tuned.result.gamma, rel=1e-9)


def test_a_zero_at_the_origin_gets_no_integrator():
    model = s / (s + 1) / (s + 2)
    channels = [PerformanceChannel("S", WeightingFilter.sensitivity(1, floor=0.05)), PerformanceChannel("KS", 0.1)]
    tuned = lpv.tune(stable([model]), channels, max_order=1)
    assert tuned.controller.param.integrators == 0 and oracles.is_stable(model, tuned.controller.frozen(0))


@pytest.mark.parametrize(
    ("model", "name", "weight", "integrators"),
    [
        (LAG, "S", 0.5, (0,)),
        (LAG, "S", WeightingFilter.sensitivity(3), (1, 0)),
        (LAG, "S", 1 / s, (1,)),
        (LAG, "S", WeightingFilter.sensitivity(3, floor=0, order=2), (2,)),
        (LAG / s, "S", 1 / s, (1, 0)),
        (LAG / s, "SG", 1 / s, (1,)),
    ],
)
def test_integrators_follow_from_weights_and_plant(model, name, weight, integrators):
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], OMEGA)
    assert demands(Task(plant, (PerformanceChannel(name, weight),))).integrators == integrators


@pytest.mark.parametrize(
    ("points", "degree"),
    [([0, 0], 0), ([0, 1], 1), ([0, 1, 2], 1), ([0, 1, 2, 3], 2), (range(9), 3), ([(0, 5), (1, 5), (2, 5)], 0)],
)
def test_the_points_limit_the_scheduling(points, degree):
    task = Task(stable([LAG] * len(points), list(points)), ())
    assert highest_degree(task) == degree
    structure = LaguerreCandidate(2, degree, 1, 3.0)
    assert structure.size(task) == Unknowns(structure.param(task), task.plant.points).size - 1


@pytest.mark.parametrize("stage", ["survey of order 2", "order"])
def test_an_interrupt_keeps_the_best(stage):
    def interrupt(state):
        if state.stage.startswith(stage):
            raise KeyboardInterrupt

    with pytest.raises(lpv.SynthesisInterrupted) as stop:
        lpv.tune(stable([LAG]), cases.lag_channels(), max_order=2, progress=interrupt)
    result = stop.value.result
    assert result.certified and result.gamma < 0.75 and oracles.is_stable(LAG, result.controller.frozen(0))


def test_poor_data_gives_a_warning_at_the_callers_line():
    with pytest.warns(lpv.LPVWarning, match="NOT certified") as caught:
        tuned = lpv.tune(stable([LAG], omega=OMEGA[::10]), cases.lag_channels(), max_order=1)
    assert caught[0].filename == __file__ and "times as many lines" in " ".join(str(tuned).split())


def test_an_impossible_limit():
    with pytest.raises(lpv.InfeasibleError, match="hard limit on S"):
        lpv.tune(stable([LAG]), [PerformanceChannel("S", 1, bound=0.5)], max_order=0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_order": -1}, "max_order"),
        ({"executor": 2}, "executor"),
        ({"confidence": 0.9}, "std"),
        ({"initial": -5 / s}, "does not stabilise"),
        ({"channels": []}, "no channel"),
        ({"plant": LAG}, "from_stable"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(lpv.DataError, match=words):
        lpv.tune(**{"plant": stable([LAG]), "channels": cases.lag_channels(), **options})


def test_a_process_pool_gives_the_same_answer_or_names_the_lambda():
    plant, channels = stable([LAG]), cases.lag_channels()
    with ProcessPoolExecutor(1) as pool:
        pooled = lpv.tune(plant, channels, max_order=1, executor=pool)
        with pytest.raises(lpv.SolverError, match="cannot take a lambda"):
            lpv.tune(plant, [channels[0], PerformanceChannel("KS", lambda p: 0.1)], max_order=1, executor=pool)
    assert pooled.result.gamma == pytest.approx(lpv.tune(plant, channels, max_order=1).result.gamma, rel=1e-6)


def test_scheduling_gets_a_full_design_whatever_the_survey_says(monkeypatch):
    run = Survey.run

    def without_scheduling(survey):
        run(survey)
        survey.proposals = {each: found for each, found in survey.proposals.items() if not each.degree}

    monkeypatch.setattr(Survey, "run", without_scheduling)
    plant = stable([LAG, LAG / 4], [0, 1])
    channels = [cases.lag_channels()[0], PerformanceChannel("KS", lambda p: 0.3 / (1 + 3 * p))]
    tuned = lpv.tune(plant, channels, max_order=2)
    fixed = min(entry.gamma for entry in tuned.tried if "constant" in entry.label)
    assert isinstance(tuned.controller.param.scheduling, lpv.AffineScheduling) and tuned.result.gamma < 0.9 * fixed


def surveyed_orders(plant, channels, max_order):
    stages = []
    FreeFormShortlist(Task(plant, tuple(channels), max_order)).survey(stages.append)
    return {int(state.stage.split()[3].rstrip(",")) for state in stages}


def test_the_survey_goes_on_until_each_resonance_can_have_a_notch():
    # These modes lie far above the band, so no order gains anything from them.
    modes = sum(0.1 * s**2 / (s**2 + 0.02 * w * s + w**2) for w in (200, 300, 450))
    omega = np.union1d(OMEGA, np.geomspace(150, 600, 200))
    assert max(surveyed_orders(stable([LAG], omega=omega), cases.lag_channels(), 9)) <= 5
    assert max(surveyed_orders(stable([LAG * (1 + modes)], omega=omega), cases.lag_channels(), 9)) >= 8


def test_a_large_matrix_stops_at_the_first_order_that_gains_nothing():
    plant = stable([ct.ss(-1, 1, np.ones((6, 1)), 0)], omega=OMEGA[::3])
    channels = [PerformanceChannel("S", 1), PerformanceChannel("KS", 0.5)]
    assert max(surveyed_orders(plant, channels, 5)) == 2
