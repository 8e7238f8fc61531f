"""The remarks of every report, held against the poles and margins of loops that are known in closed form."""

import re

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv

s = ct.tf("s")
OMEGA = np.union1d(np.geomspace(1e-3, 1e3, 150), np.linspace(2.9, 3.1, 40))
MODE = 9 / (s**2 + 0.06 * s + 9)
LAG = 1 / (s + 0.02)


def remarks_on(model, controller, dt=0):
    """The remarks from the data and from the model, which must agree in kind and stand in both reports."""
    omega = OMEGA[OMEGA * dt < np.pi]
    model, controller = (ct.c2d(ct.ss(each), dt, "tustin") if dt else each for each in (model, controller))
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([model], [0], omega))
    on_data = lpv.analyze(plant, controller)
    on_model = lpv.verify(model, controller, [0])
    assert on_data.stable.all() and on_model.stable.all()
    assert [remark[:25] for remark in on_data.remarks] == [remark[:25] for remark in on_model.remarks]
    for report in (on_data, on_model):
        assert all(remark in " ".join(str(report).split()) for remark in report.remarks)
    return on_data.remarks


def figure(pattern, remark):
    return float(re.search(pattern.replace("#", "([-+.e0-9]+)"), remark)[1])


@pytest.mark.parametrize(
    ("model", "controller"),
    [
        (LAG, 2 + 1 / s),
        (LAG, ct.tf(2, 1)),  # a steady error is no slow pole
        (1 / (s + 1), 2 * (s + 1) / s),  # a cancelled pole that is fast enough
        (MODE, 0.05 / s / (s + 1) / 2),  # a resonance that is left alone
        (MODE, 0.3 * s / (0.01 * s + 1)),  # and one that is damped
    ],
)
@pytest.mark.parametrize("dt", [0, 0.005])
def test_a_sound_loop_gets_none(model, controller, dt):
    assert remarks_on(model, controller, dt) == ()


@pytest.mark.parametrize("dt", [0, 0.005])
@pytest.mark.parametrize("own_pole", [0, 0.1])
def test_a_cancelled_slow_pole_with_or_without_an_integrator(own_pole, dt):
    (remark,) = remarks_on(LAG, 2 * (s + 0.02) / (s + own_pole), dt)
    assert figure("slow pole near # rad/s", remark) == pytest.approx(0.02, rel=0.3)
    assert "SG" in remark and "cancel=False" in remark


@pytest.mark.parametrize("dt", [0, 0.005])
def test_a_cancelled_resonance(dt):
    (remark,) = remarks_on(MODE, 2 / s / MODE / (s / 30 + 1) ** 2, dt)
    assert figure("resonance at # rad/s", remark) == pytest.approx(3, rel=0.01)
    assert figure("# % of damping", remark) == pytest.approx(1, rel=0.15)
    assert 'PerformanceChannel("SG"' in remark


def test_a_cancelled_resonance_in_one_of_two_loops_whatever_their_units():
    model = ct.append(ct.ss(1e-3 / (s + 1)), ct.ss(MODE))
    controller = ct.append(ct.ss(2e3 * (s + 1) / s), ct.ss(2 / s / MODE / (s / 30 + 1) ** 2))
    (remark,) = remarks_on(model, controller)
    assert "cancels the resonance at 3" in remark


@pytest.mark.parametrize("dt", [0, 0.005])
def test_an_unstable_controller(dt):
    (remark,) = remarks_on(1 / (s + 1), 4 * (s + 1) / (s - 0.5), dt)
    assert figure("doubles every # s", remark) == pytest.approx(np.log(2) / 0.5, rel=0.05)
    assert "unstable" in remark and "stable=True" in remark


def test_a_controller_that_is_unstable_only_between_the_points():
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=1), lpv.PolynomialScheduling(2))
    controller = param.controller([[0.1, 0], [0, 0], [0, 0]], [[1, -1.1], [0, 0], [0, 0.6]])
    frf = lpv.FrozenFRF.from_systems(ct.tf(1, [1, 0], 1), [-1, 1], np.linspace(0.01, np.pi, 60))
    (remark,) = lpv.analyze(lpv.CoprimeFactorPair.from_stable(frf), controller).remarks
    assert "unstable at p = 0." in remark


def test_next_to_no_margin():
    model = 1 / (s + 1) ** 3
    (remark,) = remarks_on(model, ct.tf(7.6, 1))
    modulus = np.abs(1 + 7.6 * model(1j * np.linspace(1, 2, 1000))).min()
    assert figure("a change of # %", remark) == pytest.approx(100 * modulus, rel=0.1)
    assert 'PerformanceChannel("S", 1, bound=2)' in remark
    assert remarks_on(model, ct.tf(4, 1)) == ()


def test_with_two_sensors_the_limit_belongs_at_the_input():
    model = ct.ss(np.eye(3, k=1) - np.eye(3), [[0], [0], [1]], [[1, 0, 0], [0, 1, 0]], 0)
    (remark,) = remarks_on(model, np.array([[7.6, 0.0]]))
    assert "no margin" in remark and 'PerformanceChannel("S_in", 1, bound=2)' in remark


def test_a_design_reports_them():
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([LAG], [0], OMEGA[::2]))
    channels = [lpv.PerformanceChannel("S", 1 / s), lpv.PerformanceChannel("KS", 1, bound=2)]
    tuned = lpv.tune(plant, channels, max_order=1)
    (remark,) = tuned.result.remarks
    assert "cancels a slow pole" in remark
    for report in (tuned, tuned.result):
        assert remark in " ".join(str(report).split()) and "cancels a slow pole" in report._repr_html_()


def test_a_design_without_a_margin_is_not_told_that_it_has_room():
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([1 / (s + 1) ** 3], [0], OMEGA))
    channels = [lpv.PerformanceChannel("S", lpv.WeightingFilter(0.5, band=(0, 0.1)))]
    for weight, has_margin in ((0.1, True), (0.002, False)):
        limit = lpv.PerformanceChannel("S", weight)
        param = lpv.LPVControllerParam(lpv.LaguerreBasis(0, -1, dt=0), lpv.ConstantScheduling())
        result = lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(plant, param, [*channels, limit]))
        assert result.certified and result.gamma < 1
        assert ("no margin" not in " ".join(result.remarks)) == has_margin
        assert ("room to ask for more" in " ".join(result.advice)) == has_margin


@pytest.mark.parametrize("dt", [0, 0.005])
def test_a_cancelled_antiresonance(dt):
    dip = (s**2 + 0.06 * s + 9) / (s**2 + 6 * s + 9)
    (remark,) = remarks_on(dip / (s + 1), 2 * (s + 1) / s / dip, dt)
    assert figure("antiresonance at # rad/s", remark) == pytest.approx(3, rel=0.01)
    assert figure("ring for about # s", remark) == pytest.approx(3 / 0.03, rel=0.3)


def test_a_loop_that_is_slower_than_the_lowest_line():
    frf = lpv.FrozenFRF.from_systems([1 / (s + 1)], [0], np.geomspace(0.05, 1e3, 150))
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    (remark,) = lpv.analyze(plant, 0.01 / s).remarks
    assert figure("bandwidth of # rad/s", remark) == pytest.approx(0.01, rel=0.3)
    assert "Measure lower" in remark
    assert lpv.analyze(plant, 0.2 / s).remarks == ()
