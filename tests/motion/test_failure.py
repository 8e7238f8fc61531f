"""A design that is certified with p held and fails at its rate says so wherever it goes."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.plot.verdict import Verdict

DT = 0.1
CHANNELS = [lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.4)), lpv.PerformanceChannel("KS", 0.2)]


def lag(sign):
    return lpv.LPVPlant(lambda p: ct.ss(0.9, sign * 0.1 * (1 + p), 1, 0, DT))


@pytest.fixture(scope="module")
def held():
    frf = lpv.FrozenFRF.from_systems(lag(1), [0, 1], np.geomspace(1e-3, np.pi / DT, 120))
    param = lpv.LPVControllerParam.pi(lpv.AffineScheduling(), dt=DT)
    return lpv.Synthesizer().solve(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, CHANNELS))


@pytest.fixture(scope="module")
def failing(held):
    """The same design, judged on a model of the opposite sign, on which it diverges."""
    model = lag(-1)
    result = held.in_motion(lpv.gamma_at_rate(model, held.controller, CHANNELS, None, 1, budget=0), model)
    assert result.certified and result.fails_in_motion
    return result


def test_a_sweep_warns_of_it_and_does_not_take_it_as_the_best(held, failing, monkeypatch):
    results = iter([failing, held, failing])
    monkeypatch.setattr(lpv.Synthesizer, "solve_quietly", lambda *arguments: next(results))
    with pytest.warns(lpv.LPVWarning, match=r"0 \(certified, FAILS while p moves\)"):
        both = lpv.sweep([held.problem, held.problem])
        alone = lpv.sweep([held.problem])
    assert both.best.label == 1
    assert "unstable when frozen" in both[0].message
    assert alone.best is None
    assert "each certified one fails" in str(alone)


def test_an_export_warns_of_it(failing, tmp_path):
    with pytest.warns(lpv.LPVWarning, match="FAILS at the rate"):
        lpv.export_c(failing, tmp_path, name="axis")
    with pytest.warns(lpv.LPVWarning, match="FAILS at the rate"):
        lpv.export_table(failing, tmp_path / "axis.csv", [0, 1])


def test_its_file_and_its_c_code_say_so(failing, tmp_path):
    failing.controller.save(tmp_path / "axis.json")
    loaded = lpv.LPVController.load(tmp_path / "axis.json")
    assert loaded.record == failing.controller.record
    with pytest.warns(lpv.LPVWarning, match="FAILS at the rate of 1/s"):
        lpv.export_c(loaded, tmp_path, name="axis")
    assert "FAILS" in (tmp_path / "axis.h").read_text()
    assert loaded.with_states(None).record.found is None


def test_its_pictures_are_stamped(held, failing):
    assert Verdict.of(failing).alarm == "FAILS IN MOTION"
    assert not Verdict.of(held).alarm
    for ax in (lpv.plot.step(lag(1), failing), lpv.plot.controller(failing, [0.5])[0, 0]):
        assert [text.get_text() for text in ax.texts] == ["FAILS IN MOTION"]
        plt.close(ax.figure)
