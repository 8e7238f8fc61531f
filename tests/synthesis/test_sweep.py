"""Sweeps and leave-one-out validation."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import cases, oracles


def problems():
    base = cases.order(1).problem
    impossible = [lpv.PerformanceChannel("S", ct.ss(ct.tf([1, 2], [1, 1])), bound=0.5)]
    return {
        1: base,
        "<b>impossible</b>": lpv.FourBlockProblem(base.plant, base.param, impossible),
        3: cases.order(3).problem,
    }


def check(table):
    assert [entry.verdict for entry in table] == ["certified", "infeasible", "certified"]
    assert table.gamma == pytest.approx([0.62, np.nan, 0.5586], rel=2e-3, nan_ok=True)
    assert table.best.label == 3 and table.best.result.controller.w.shape == (1, 4)
    assert all(entry.seconds > 0 for entry in table)


def test_one_infeasible_entry_loses_no_other():
    table = lpv.sweep(problems())
    check(table)
    assert "hard limit on S" in str(table) and "&lt;b&gt;impossible" in table._repr_html_()


def test_a_process_pool_where_a_problem_that_cannot_travel_fails_alone():
    local = cases.lag_case(channels=[lpv.PerformanceChannel("S", lambda p: 1.0)]).problem
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check(lpv.sweep(problems(), executor=pool))
        with pytest.warns(lpv.LPVWarning, match=r"0 \(failed\)"):
            table = lpv.sweep([local, cases.order(1).problem], executor=pool)
    assert [entry.verdict for entry in table] == ["failed", "certified"]


def test_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # The worker is a thread, which needs no imports. Over TCP, problems and results are serialised all the same.
    local |= {"processes": False, "protocol": "tcp://"}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        check(lpv.sweep(problems(), executor=client.get_executor()))


def test_an_interrupt_keeps_what_is_done():
    def interrupt(state):
        if state.gamma < 0.6:
            raise KeyboardInterrupt

    with pytest.warns(lpv.LPVWarning, match="interrupted"):
        table = lpv.sweep([cases.order(n).problem for n in (1, 3, 1)], lpv.Synthesizer(progress=interrupt))
    assert [entry.verdict for entry in table] == ["certified", "interrupted", "interrupted"]


@pytest.mark.parametrize("given", [[], [1], None])
def test_bad_sweeps(given):
    with pytest.raises(lpv.DataError, match="FourBlockProblem"):
        lpv.sweep(given)


def test_leave_one_out_reports_what_each_design_reaches():
    problem = cases.lag_case(points=[0, 1, 2, 3]).problem
    found = lpv.leave_one_out(problem)
    assert found.extrapolated.tolist() == [True, False, False, True] and found.stable[1:3].all()
    for i in (1, 2):
        result = found.designs[i].result
        assert i not in result.problem.plant.points
        assert found.gamma[i] == pytest.approx(
            oracles.peaks_on_lines(problem, result.controller)[i].max(), rel=0.02
        )
    assert str(found).startswith("Stable at 2 of 2 inside point(s)") and "extrapolation" in str(found)


def test_leave_one_out_needs_a_point_to_spare():
    with pytest.raises(lpv.DataError, match="No operating point can be left out"):
        lpv.leave_one_out(cases.lag_case(points=[0, 1]).problem)


def test_gamma_holds_at_a_point_of_the_link_that_the_design_never_saw(shared_data):
    link = cases.link(shared_data).problem
    param = lpv.LPVControllerParam(lpv.PulseBasis(4, dt=link.plant.dt), lpv.AffineScheduling(), integrators=1)
    others = lpv.FourBlockProblem(link.plant.select([1, 3, 5, 9, 11]), param, link.channels)
    result = lpv.Synthesizer(refine=True, tol=0.005).solve(others)
    there = lpv.analyze(link.plant.select([7]), result.controller, link.channels)
    assert there.stable.all() and there.gamma <= 1.1 * result.gamma <= 1.1 * 0.71
