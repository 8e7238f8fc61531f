"""Plants and design problems that the manual, the labs and the tests share."""

from lpvctrl.examples.disk import (
    DISK_DT,
    disk_model,
    disk_reference,
    disk_scheduling,
    disk_steps,
    disk_tracking,
    nonlinear_disk,
    paper_controller,
)
from lpvctrl.examples.gantry import GANTRY_DT, gantry_model, gantry_problem
from lpvctrl.examples.problems import RESONANCE_DT, disk_channels, disk_problem, resonance_model, resonance_problem
from lpvctrl.examples.stage import STAGE_DT, stage_files, stage_model, stage_move, stage_problem

__all__ = [
    "DISK_DT",
    "GANTRY_DT",
    "RESONANCE_DT",
    "STAGE_DT",
    "disk_channels",
    "disk_model",
    "disk_problem",
    "disk_reference",
    "disk_scheduling",
    "disk_steps",
    "disk_tracking",
    "gantry_model",
    "gantry_problem",
    "nonlinear_disk",
    "paper_controller",
    "resonance_model",
    "resonance_problem",
    "stage_files",
    "stage_model",
    "stage_move",
    "stage_problem",
]
