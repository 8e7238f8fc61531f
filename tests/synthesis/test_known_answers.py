"""The reference figures, checked by closed-loop poles and by sweeps that the package does not make."""

import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import coupled_problems, link
from tests import cases, oracles

FIXED = lpv.ConstantScheduling()

#: The share by which a design may differ from its figure in docs/benchmarks.md.
PUBLISHED = 0.015


def check(case, result, refined=False, gap=1.0025):
    problem, controller = case.problem, result.controller
    assert result.certified and result.converged and not result.findings
    assert result.gamma == pytest.approx(oracles.peaks_on_lines(problem, controller).max(), rel=1e-6)
    # The bound of a refined design comes from cones that took no part in it, so it checks Newton's method.
    assert result.lower_bound <= result.gamma <= result.lower_bound * (gap if refined else 1.001)
    assert np.all(np.diff(result.history) < 0) and result.history[-1] == result.gamma
    if case.models:
        pairs = zip(case.models, problem.plant.points, strict=True)
        assert all(oracles.is_stable(model, controller.frozen(p)) for model, p in pairs)
        assert oracles.peaks_on_models(problem, case.models, controller).max() <= result.gamma * 1.01


@pytest.mark.parametrize(
    ("build", "figure"),
    [
        pytest.param(cases.disk, 1.143, id="disk"),
        pytest.param(cases.resonance, 2.604, id="resonance"),
        pytest.param(lambda: cases.resonance(FIXED), 4.111, id="resonance-fixed"),
        pytest.param(cases.seven, 0.881, id="seven"),
        pytest.param(lambda: cases.seven([0] * 7), 0.881, id="seven-at-one-point"),
        pytest.param(cases.rhp, 1.2501, id="rhp"),
        pytest.param(lambda: cases.rhp(-1), 1.2501, id="rhp-negated"),
        pytest.param(cases.mixed, 1.375, id="mixed"),
        pytest.param(lambda: cases.mixed(lpv.LaguerreBasis(8, -20, dt=0)), 1.453, id="mixed-laguerre"),
        *(
            pytest.param(lambda n=n: cases.order(n), figure, id=f"order-{n}")
            for n, figure in {1: 0.6200, 2: 0.5728, 3: 0.5586, 5: 0.5543, 9: 0.5526}.items()
        ),
    ],
)
def test_convex_figure(build, figure):
    result = cases.shared(build, False)
    check(build(), result)
    assert 0.99 * figure <= result.gamma <= 1.002 * figure  # |D| ≥ Re{D}, so the real peak may lie lower


@pytest.mark.parametrize(
    ("build", "figure"),
    [
        pytest.param(cases.disk, 0.923, id="disk"),
        pytest.param(cases.resonance, 1.333, id="resonance"),
        pytest.param(lambda: cases.resonance(FIXED), 1.869, id="resonance-fixed"),
        pytest.param(lambda: cases.order(3), 0.556, id="order-3"),
        pytest.param(cases.seven, 0.807, id="seven"),
        pytest.param(cases.mixed, 1.367, id="mixed"),
    ],
)
def test_refined_figure(build, figure):
    result = cases.shared(build, True)
    check(build(), result, refined=True)
    assert result.gamma == pytest.approx(figure, rel=PUBLISHED)


@pytest.mark.parametrize(
    ("build", "figure"),
    [
        pytest.param(coupled_problems.two_by_two, 2.797, id="two-by-two"),
        pytest.param(lambda: coupled_problems.two_by_two((0.25, 25)), 2.918, id="second-output-fast"),
        pytest.param(lambda: coupled_problems.two_by_two((25, 0.25)), 6.730, id="first-output-fast"),
        pytest.param(coupled_problems.column, 2.286, id="column"),
        pytest.param(lambda: coupled_problems.column(diagonal=True), 12.83, id="column-diagonal"),
        pytest.param(lpv.examples.gantry_problem, 0.658, id="gantry"),
        pytest.param(lambda: lpv.examples.gantry_problem(diagonal=True), 0.776, id="gantry-diagonal"),
    ],
)
def test_coupled_figure(build, figure):
    result = lpv.Synthesizer(refine=True).solve(build())
    assert result.certified and result.gamma == pytest.approx(figure, rel=PUBLISHED)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(
    ("build", "model"),
    [
        (cases.disk, lpv.examples.disk_model().discretize(0.005)),
        (cases.resonance, lpv.examples.resonance_model()),
    ],
)
def test_poles_stay_clear_of_the_circle_between_the_points(build, model, refine):
    controller = cases.shared(build, refine).controller
    assert max(oracles.slowest_pole(model(p), controller.frozen(p)) for p in np.linspace(0, 1, 41)) <= 0.999


def test_no_controller_beats_the_closed_form_optimum():
    assert 1.25 * (1 - 1e-4) <= lpv.Synthesizer(refine=True, tol=1e-4).solve(cases.rhp().problem).gamma <= 1.2502


def test_the_papers_controller_stabilises_the_disk():
    case, controller = cases.disk(), lpv.examples.paper_controller()
    points = case.problem.plant.points
    poles = [
        oracles.slowest_pole(model, controller.frozen(p)) for model, p in zip(case.models, points, strict=True)
    ]
    assert np.argmax(poles) == 0 and poles[0] == pytest.approx(0.9786, abs=1e-4)
    for found in (
        lpv.analyze(case.problem.plant, controller, case.problem.channels),
        lpv.verify(case.models, controller, points, case.problem.channels),
    ):
        assert found.stable.all() and found.gamma == pytest.approx(0.990, abs=1e-3)


def check_measured(case, result, refined=False):
    # The peak on noisy lines is lowered only to half a per cent.
    check(case, result, refined, gap=1.005)
    plant = case.problem.plant
    for response, p in zip(plant.numerator.response, plant.points, strict=True):
        assert oracles.unstable_poles(response, result.controller.frozen(p), plant.omega) == 0


@pytest.mark.parametrize(("scheduling", "figure"), [(None, 1.894), (FIXED, 2.008)])
def test_link_convex(shared_data, scheduling, figure):
    case = cases.link(shared_data, scheduling)
    result = lpv.Synthesizer().solve(case.problem)
    check_measured(case, result)
    assert result.gamma == pytest.approx(figure, rel=0.01)


def test_a_fixed_controller_that_is_as_good_on_the_estimate_does_not_leave_the_lines_high(shared_data):
    link = cases.link(shared_data).problem
    param = lpv.LPVControllerParam(
        lpv.LaguerreBasis(6, 0.8, dt=link.plant.dt), lpv.AffineScheduling(), integrators=1
    )
    assert lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(link.plant, param, link.channels)).gamma < 0.68


@pytest.mark.parametrize(
    ("build", "refine", "figure"),
    [
        pytest.param(cases.link, True, 0.666, id="link"),
        pytest.param(lambda folder: cases.link(folder, FIXED), True, 0.729, id="link-fixed"),
        pytest.param(cases.joint, False, 0.692, id="joint-convex"),
        pytest.param(cases.joint, True, 0.631, id="joint"),
        pytest.param(cases.mirror, False, 0.947, id="mirror-convex"),
        pytest.param(cases.mirror, True, 0.946, id="mirror"),
    ],
)
def test_measured_figure(shared_data, build, refine, figure):
    case = build(shared_data)
    result = lpv.Synthesizer(refine=refine).solve(case.problem)
    check_measured(case, result, refine)
    assert result.gamma == pytest.approx(figure, rel=PUBLISHED)
    if refine:
        assert result.gamma_between <= 1.045 * figure


def test_all_three_axes_of_the_mirror(shared_data):
    result = lpv.Synthesizer(refine=True).solve(coupled_problems.mirror(shared_data))
    assert result.certified and result.gamma == pytest.approx(0.78, rel=2 * PUBLISHED)  # It has several minima.
    assert result.gamma_overall == pytest.approx(0.76, rel=2 * PUBLISHED)


def test_the_disk_drive(shared_data):
    result = lpv.Synthesizer(refine=True).solve(coupled_problems.drive(shared_data)[0])
    assert result.certified
    assert 3 * result.gamma / coupled_problems.TRACK == pytest.approx(0.076, rel=PUBLISHED)


def test_confidence_makes_the_claim_hold_on_other_periods(shared_data):
    early, late = link.periods(shared_data / "link", 2, 5), link.problem(link.periods(shared_data / "link", 6, 9))
    nominal, robust = (lpv.Synthesizer().solve(link.problem(early, confidence=c)) for c in (None, 0.99))
    assert oracles.peaks_on_lines(late, nominal.controller).max() > nominal.gamma
    assert oracles.peaks_on_lines(late, robust.controller).max() <= robust.gamma < 1.5 * nominal.gamma
