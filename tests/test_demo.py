"""``python -m lpvctrl``."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import examples
from lpvctrl.__main__ import main
from lpvctrl.command import demo
from lpvctrl.command.main import parse
from tests import cases


@pytest.fixture
def quick(monkeypatch):
    """Design once for all tests, verify at three points only, and leave out the stage and the rates."""
    designs = {refine: cases.shared(cases.disk, refine) for refine in (False, True)}
    monkeypatch.setattr(lpv.Synthesizer, "solve", lambda self, problem: designs[self.refine])
    monkeypatch.setattr(demo, "_stage", dict)
    monkeypatch.setattr(demo, "_rates", lambda controllers: None)
    monkeypatch.setattr(demo, "_DISK_POINTS", np.array([0, 0.5, 1]))


def test_the_demo_designs_verifies_and_draws_without_a_display(tmp_path):
    # A windowed backend and an ASCII pipe: the demo must depend on neither.
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment |= {"MPLBACKEND": "TkAgg", "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-m", "lpvctrl"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    table = re.findall(r"(convex|refined|Table 2) +([\d.]+) +([\d.]+) +41 of 41", done.stdout)
    figures = {name: [float(value) for value in values] for name, *values in table}
    assert figures["Table 2"] == pytest.approx([0.990, 0.990], abs=1e-3)
    assert figures["convex"] == pytest.approx([1.143, 1.143], rel=0.02)
    assert max(figures["refined"]) <= 0.96
    stage = done.stdout[: done.stdout.index("disk")]
    fixed, scheduled = map(float, re.search(r"bandwidth +([\d.]+) Hz +([\d.]+) Hz", stage).groups())
    assert [fixed, scheduled] == pytest.approx([10, 27], rel=0.1), "the README states these"
    fixed, scheduled = map(float, re.search(r"1 mm +(\d+) um +(\d+) um", stage).groups())
    assert fixed > 2 * scheduled
    for words in (
        "Verification passed",
        "Table 2: proven stable at any rate",
        "no gamma here is its 1.15",
        demo.TUNE,
        str(tmp_path.resolve() / "lpvctrl-demo"),
    ):
        assert words in done.stdout
    files = sorted((tmp_path / "lpvctrl-demo").glob("*.png"))
    assert [file.stem for file in files] == ["closed_loop", "controller", "scheduling", "step", "tracking"]
    assert all(matplotlib.image.imread(file).std() > 0.05 for file in files)
    assert all((tmp_path / "lpvctrl-demo" / name).is_file() for name in re.findall(r"\w+\.csv", demo.TUNE))


@pytest.mark.parametrize(("gain", "fault"), [(-1, "stable at only 0 of 3"), (1.5, "on the model, not")])
def test_a_model_that_disagrees_fails_the_demo(quick, monkeypatch, tmp_path, capsys, gain, fault):
    true_model = examples.disk_model()
    monkeypatch.setattr(examples, "disk_model", lambda: lpv.LPVPlant(lambda p: gain * true_model(p)))
    assert main(["--output", str(tmp_path / "figures")]) == 1
    printed = capsys.readouterr()
    assert fault in printed.err and "passed" not in printed.out and not list(tmp_path.iterdir())


def test_the_readme_and_the_lab_give_the_demos_command():
    root = Path(__file__).parents[1]
    for name in ("README.md", "notebooks/7_files_to_pid.ipynb"):
        assert demo.TUNE in (root / name).read_text(encoding="utf-8")
    assert parse(demo.TUNE.split()[1:])[0].__name__ == "lpvctrl.command.tune"


def test_a_folder_that_cannot_be_made_is_named(quick, tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["--output", str(tmp_path / "taken")]) == 2
    assert re.search("taken.*--output", capsys.readouterr().err)
