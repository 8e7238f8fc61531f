"""The HTML report."""

import re
from functools import cache
from html.parser import HTMLParser

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.report import markup
from tests import cases

HOSTILE = '<script>alert("$x_{")</script> & $\\oops$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.tone = set(), "", None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "body":
            self.tone = dict(attributes)["class"]

    def handle_data(self, data):
        self.text += data + " "


@pytest.fixture
def figures(monkeypatch):
    """The figures by caption, which are built but not rendered."""
    found = {}
    monkeypatch.setattr(markup, "_picture", lambda picture: found.update({picture.caption: picture.figure}) or "")
    return found


@cache
def design():
    plant, _ = cases.lag(np.geomspace(0.01, np.pi / 0.02, 60), points=(0, 1))
    param = lpv.LPVControllerParam.pi(lpv.AffineScheduling(), dt=0.02)
    channels = [lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(9)), lpv.PerformanceChannel("KS", 0.5)]
    return lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, channels))


def texts(figure):
    return [text.get_text() for ax in figure.axes for text in ax.texts]


def test_a_design_beside_its_fixed_version_with_names_as_text(tmp_path, figures):
    result = design()
    page = Page(lpv.export_report(result, tmp_path / "r.html", title=HOSTILE, p_name=HOSTILE, code=HOSTILE))
    assert "script" not in page.tags and page.text.count(HOSTILE) == 4 and not plt.get_fignums()
    assert result.gamma > 1 and page.tone == "short" and "Specification NOT met" in page.text
    assert all(assumption in page.text for assumption in result.assumptions)
    assert f"{result.margins.phase.min():.1f}°" in page.text
    problem = result.problem
    constant = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0.02)
    fixed = lpv.Synthesizer().solve(lpv.FourBlockProblem(problem.plant, constant, problem.channels))
    shown = re.search(r"lower is better (\S+) (\S+)", page.text).groups()
    assert list(map(float, shown)) == pytest.approx([fixed.gamma_overall, result.gamma_overall], rel=0.01)
    (parameters,) = (figure for caption, figure in figures.items() if "parameters" in caption)
    parameters.draw_without_rendering()  # mathtext would refuse the name
    assert parameters.axes[0].lines[0].get_ydata()[-1] == pytest.approx(result.controller.gains(1).kp)


def test_an_unstable_loop_is_an_alarm_on_the_page_and_on_its_figures(tmp_path, figures):
    s = ct.tf("s")
    plant = lpv.CoprimeFactorPair.from_systems([1 / (s + 1), 1 / (s - 2)], [0, 1], np.geomspace(0.01, 100, 60))
    page = Page(lpv.export_report(lpv.analyze(plant, 1), tmp_path / "r.html"))
    assert page.tone == "alarm" and "UNSTABLE" in page.text and "nan" not in page.text.split()
    assert all("UNSTABLE" in texts(figure) for caption, figure in figures.items() if "as measured" not in caption)
    stable, unstable = figures["The output after a step in the reference."].axes[0].lines[:2]
    assert stable.get_ydata()[-1] == pytest.approx(0.5, abs=0.01) and np.isnan(unstable.get_ydata()).all()
    assert "no step response" in Page(lpv.export_report(lpv.analyze(plant, -3), tmp_path / "r.html")).text


@pytest.mark.parametrize("shape", [(2, 2), (2, 1), (1, 2)])
def test_matrices(tmp_path, figures, shape):
    outputs, inputs = shape
    model = ct.ss(np.diag([-1, -3]), [[1, 0.3], [0.2, 2]], np.eye(2), 0)[:outputs, :inputs]
    frf = lpv.FrozenFRF.from_systems([model], [0], np.geomspace(0.01, 100, 40))
    analysis = lpv.analyze(
        lpv.CoprimeFactorPair.from_stable(frf), [ct.ss([], [], [], 3 * np.eye(inputs, outputs))]
    )
    page = Page(lpv.export_report(analysis, tmp_path / "r.html", unit="Hz"))
    assert page.tone == "plain" and "disk margin" in page.text
    (load,) = (figure for caption, figure in figures.items() if "load" in caption)
    final = np.reshape([ax.lines[0].get_ydata()[-1] for ax in load.axes], shape)
    assert final == pytest.approx(
        np.reshape(ct.feedback(model, 3 * np.eye(inputs, outputs)).dcgain(), shape), abs=0.01
    )


def test_bad_arguments_leave_other_files_alone(tmp_path):
    result, path = design(), tmp_path / "mine.html"
    with pytest.raises(lpv.DataError, match=r"pass analyze\(plant, controller\)"):
        lpv.export_report(result.controller, path)
    with pytest.raises(lpv.DataError, match="other operating points"):
        lpv.export_report(result, path, fixed=lpv.analyze(result.problem.plant.select(0), 1))
    path.write_text("mine")
    with pytest.raises(lpv.DataError, match="not a report"):
        lpv.export_report(result, path)
    assert path.read_text() == "mine"
