"""``lpvctrl labs``, and the example files."""

from pathlib import Path

import numpy as np

import lpvctrl as lpv
from lpvctrl import examples
from lpvctrl.command.main import main

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def notebooks(folder, pattern="*.ipynb"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


def test_the_labs_are_copied_and_the_solutions_only_on_request(tmp_path):
    folder = tmp_path / "class" / "labs"
    assert main(["labs", str(folder)]) == 0
    assert notebooks(folder) == notebooks(NOTEBOOKS) and not (folder / "solutions").exists()
    assert main(["labs", str(folder), "--solutions"]) == 0
    assert notebooks(folder / "solutions") == notebooks(NOTEBOOKS / "solutions") != {}


def test_nothing_of_the_users_is_replaced(tmp_path, capsys):
    for name in ("1_first_design.ipynb", "heavy.csv"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "2_why_schedule.ipynb").mkdir()
    assert main(["labs", str(tmp_path)]) == 0
    assert (tmp_path / "1_first_design.ipynb").read_text() == (tmp_path / "heavy.csv").read_text() == "mine"
    assert (tmp_path / "3_unbalanced_disk.ipynb").is_file() and (tmp_path / "light.csv").is_file()
    printed = capsys.readouterr()
    assert printed.out.count("was kept") == 2 and "heavy.csv is not the example" in printed.err


def test_a_file_in_place_of_the_folder_is_named(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["labs", str(tmp_path / "taken")]) == 2
    assert "taken is not a folder" in capsys.readouterr().err and (tmp_path / "taken").read_text() == "mine"


def test_the_example_files_hold_the_stage_with_its_noise(tmp_path):
    files = examples.stage_files(tmp_path)
    assert examples.stage_files(tmp_path) == files
    frf = lpv.FrozenFRF.from_files(files, dt=examples.STAGE_DT)
    exact = lpv.FrozenFRF.from_systems(examples.stage_model(), frf.points, frf.omega)
    assert 0.009 < np.std(frf.response / exact.response) < 0.011
    np.testing.assert_allclose(frf.response, examples.stage_problem().plant.numerator.response, rtol=2e-4)
