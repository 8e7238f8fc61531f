"""``lpvctrl tune``, from files to C."""

import base64
import contextlib
import csv
import io
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import control as ct
import matplotlib.image
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.command.main import main
from lpvctrl.report import handover, markup
from lpvctrl.report.sections import banner
from lpvctrl.report.subject import Subject

DT = 0.02
MODELS = {p: ct.c2d(ct.tf([10 * gain], [1, 11, 10]), DT) for p, gain in ((-1, 1), (4, 4))}
NAMES = ["controller.c", "controller.h", "controller.json", "parameters.csv", "report.html"]


def tune(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(["tune", "--dt", str(DT), "--max-order", "0", "--cancel", *map(str, arguments)])
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def save(path, model, omega):
    values = model(np.exp(1j * omega * DT))
    np.savetxt(path, np.c_[omega, values.real, values.imag], delimiter=",", header="omega,Re,Im", comments="")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """One whole run, and the result of the Python that it printed."""
    folder = tmp_path_factory.mktemp("tune")
    arguments = ["--effort", "-1=8", "--effort", "4=2"]
    for p, model in MODELS.items():
        save(folder / f"it's {p}.csv", model, np.geomspace(0.01, np.pi / DT, 60))
        arguments.append(f"{p}={folder}/it's {p}.csv")
    run = tune(*arguments, "--output", folder / "a" / "b", "--limits", -10, 10, "--p-name", "$load_{$ <kg>")
    run.arguments, run.folder, again = arguments, folder / "a" / "b", {}
    exec(run.out.split("This Python repeats the design:")[1], again)
    run.fastest = again["fastest"]
    return run


@pytest.fixture
def again(first, tmp_path, monkeypatch):
    """Runs that skip the design and the drawing, into a copy of the first one's folder."""
    folder = shutil.copytree(first.folder, tmp_path / "results")
    runs = SimpleNamespace(folder=folder, designs=[], meanwhile=lambda: None)

    def design(*arguments, **keywords):
        runs.designs.append(keywords)
        runs.meanwhile()
        return first.fastest

    monkeypatch.setattr(lpv, "maximize_bandwidth", design)
    monkeypatch.setattr(handover, "export_report", lambda source, path, **keywords: path.write_text("report"))
    runs.tune = lambda *more: tune(*first.arguments, "--output", folder, *more)
    return runs


def test_the_controller_keeps_its_limits_on_the_true_plants(first):
    assert first.status == 0 and first.out.startswith("Specification met") and "survey of PI" in first.err
    assert sorted(file.name for file in first.folder.glob("[!.]*")) == NAMES
    controller = lpv.LPVController.load(first.folder / "controller.json")
    x = np.exp(1j * np.geomspace(1e-3, np.pi / DT, 2000) * DT)
    rows = list(csv.DictReader((first.folder / "parameters.csv").read_text().splitlines()))
    for (p, model), effort, row in zip(MODELS.items(), (8, 2), rows, strict=True):
        k = float(row["pi.kp"]) + float(row["pi.ki"]) * DT * ct.tf([1, 0], [1, -1], DT)
        assert float(row["p"]) == p and k(x) == pytest.approx(controller.frozen(p)(x))
        assert np.abs(ct.feedback(k * model).poles()).max() < 1
        assert 0.8 * effort < np.abs(ct.feedback(k, model)(x)).max() <= effort
        assert f"{float(row['pi.kp']):.4g}" in first.out


def test_the_printed_python_gives_the_same_controller(first):
    saved = lpv.LPVController.load(first.folder / "controller.json")
    assert saved.is_scheduled and first.fastest.controller.table == pytest.approx(saved.table, rel=1e-9)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_compiles_and_has_limits(first, tmp_path):
    subprocess.run(["cc", "-std=c99", "-c", first.folder / "controller.c", "-o", tmp_path / "k.o"], check=True)
    assert "controller_set_limits" in (first.folder / "controller.h").read_text()


def test_the_report_stands_alone(first):
    text = (first.folder / "report.html").read_text(encoding="utf-8")
    images = re.findall(r'src="data:image/png;base64,([^"]*)"', text)
    assert len(images) == text.count("src=") == 10 and not re.search("<script|href=|url\\(", text)
    assert all(matplotlib.image.imread(io.BytesIO(base64.b64decode(image))).std() > 0.05 for image in images)
    assert '<body class="good">' in text and "&lt;kg&gt;" in text and "Fixed against scheduled" in text


def test_the_report_speaks_of_flags_and_explains_its_channels(first):
    text = re.sub("<img[^>]*>", "", (first.folder / "report.html").read_text(encoding="utf-8"))
    prose, code = text.split("<h2>To repeat the design")
    assert "pass --rate " in prose and "(2)" not in prose
    assert re.findall(r"<td>(K?S \(\w+\))</td>", prose) == ["S (speed)", "S (peak)", "KS (effort)"]
    assert not re.search(r"gamma_|verify_rate|\b(rate|cancel|check|stable)=", prose) and "max_order=0" in code


def test_files_without_points_are_said_to_get_one_fixed_controller(first, again):
    files = [argument.partition("=")[2] for argument in first.arguments[4:]]
    run = tune(*files, "--effort", 5, "--output", again.folder)
    assert "its own point as P=FILE" in " ".join(run.err.split()) and "P=FILE" not in first.err


def test_its_own_files_are_replaced_and_others_stay(again):
    (again.folder / "notes.txt").write_text("mine")
    run = again.tune("--name", "axis")
    assert run.status == 0 and "earlier design: controller.h, controller.c" in " ".join(run.out.split())
    assert again.tune().status == 0 and (again.folder / "report.html").read_text() == "report"
    assert set(contents(again.folder)) == {*NAMES, "axis.c", "axis.h", "notes.txt", ".lpvctrl-written.json"}


@pytest.mark.parametrize("name", [*NAMES, ".lpvctrl-written.json"])
def test_an_edited_file_stops_it_before_the_design(again, name):
    with open(again.folder / name, "a") as file:
        file.write("edited")
    before = contents(again.folder)
    run = again.tune()
    assert run.status == 2 and name in run.err and not again.designs and contents(again.folder) == before


def test_a_file_of_another_origin_stops_it_too(again):
    os.remove(again.folder / ".lpvctrl-written.json")
    run = again.tune()
    assert run.status == 2 and "not written by lpvctrl" in run.err and not again.designs


def test_the_controller_that_ran_is_not_replaced(again):
    run = again.tune("--controller", again.folder / "controller.json")
    assert run.status == 2 and "is an input" in run.err and not again.designs


def test_an_edit_during_the_design_loses_neither(again):
    again.meanwhile = lambda: (again.folder / "controller.c").write_text("edited")
    run = again.tune()
    (aside,) = again.folder.glob("new-*")
    assert run.status == 2 and str(aside) in run.err and sorted(contents(aside)) == NAMES
    assert (again.folder / "controller.c").read_text() == "edited"


@pytest.mark.parametrize(("module", "step"), [(lpv, "maximize_bandwidth"), (handover, "export_report")])
def test_ctrl_c_leaves_the_earlier_files(again, monkeypatch, module, step):
    def interrupt(*arguments, **keywords):
        raise lpv.SynthesisInterrupted(None)

    monkeypatch.setattr(module, step, interrupt)
    before = contents(again.folder)
    run = again.tune("--limits", 0, 1)
    assert run.status == 130 and run.err.endswith("Interrupted.\n") and contents(again.folder) == before


def test_a_rate_reaches_the_design_and_the_python(again):
    assert "pass --rate " in " ".join(again.tune().out.split())
    assert "rate=2.5," in again.tune("--rate", 2.5).out and again.designs[-1]["rate"] == 2.5


def test_the_model_for_a_rate_is_told_where_p_acts(again):
    assert "model = plant.fit(p_acts='output')" in again.tune("--rate", 1, "--p-acts", "output").out
    assert "p acts at the output" in again.designs[-1]["model"].description
    run = again.tune("--p-acts", "input")
    assert run.status == 2 and "--rate" in run.err


def test_a_design_that_fills_its_order_names_the_next(first):
    assert "--max-order 2 allows it" in " ".join(first.out.split())


def test_a_loop_that_fails_at_its_rate_is_no_success(first, again, monkeypatch):
    found = SimpleNamespace(rate=50, found=np.inf, headline="It diverges.", channels={}, findings=())
    monkeypatch.setitem(vars(first.fastest), "result", first.fastest.result.in_motion(found, model=None))
    run = again.tune("--rate", 50)
    assert run.status == 1 and "NOT while it moves" in run.out
    assert banner(Subject.of(first.fastest, "source")).tone == "alarm"


def test_without_a_controller_nothing_is_written(first, tmp_path):
    run = tune(*first.arguments[4:], "--effort", 0.1, "--output", tmp_path / "none")
    assert run.status == 1 and "--effort 0.1 cannot remove" in run.err and not list(tmp_path.iterdir())


def test_an_uncertified_design_is_marked_everywhere(tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "_picture", lambda picture: "")
    save(tmp_path / "sparse.csv", MODELS[-1], np.geomspace(0.01, np.pi / DT, 6))
    run = tune(tmp_path / "sparse.csv", "--effort", 5, "--output", tmp_path)
    assert run.status == 1 and run.out.startswith("NOT CERTIFIED") and "faster" not in run.out
    assert '<body class="alarm">' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "NOT CERTIFIED" in (tmp_path / "controller.c").read_text()


def test_the_version_and_the_help(capsys):
    for arguments, words in ((["--version"], lpv.__version__), (["tune", "--help"], "--effort"), (["-h"], "tune")):
        with pytest.raises(SystemExit, match="0"):
            main(arguments)
        assert words in capsys.readouterr().out
