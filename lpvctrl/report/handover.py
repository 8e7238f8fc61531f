"""The files that hand a controller of elements over: to a colleague, to a drive's table and to a C compiler."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, final

from lpvctrl.controller.running.arguments import Limits
from lpvctrl.controller.span import telling_points
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.export.c import export_c
from lpvctrl.export.c_names import c_name
from lpvctrl.export.table import export_table
from lpvctrl.plot.colors import Names
from lpvctrl.report.export import export_report
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.choice import Choice


@final
@dataclass(frozen=True, eq=False)
class Handover:
    """How the files for a `plant` are written. Other fields are arguments of `export_c` and `export_report`."""

    plant: CoprimeFactorPair
    name: str = "controller"
    limits: Limits = None
    precision: str = "double"
    title: str = "Controller report"
    p_name: Names = None
    unit: str = "rad/s"
    wording: Callable[[str], str] = str

    @staticmethod
    def file_names(name: str, dt: float) -> list[str]:
        """The files that are written. A controller in continuous time has no C code."""
        c_files = [f"{c_name(name)}.{suffix}" for suffix in "hc"] if dt else []
        return ["report.html", "controller.json", "parameters.csv", *c_files]

    def write(self, design: SynthesisResult | Choice, folder: Path, **for_report: Any) -> None:
        """Write them all into an empty `folder`."""
        controller = design.controller
        controller.save(folder / "controller.json")
        assert controller.p_range is not None
        # A drive interpolates between the rows, so a curved schedule needs more of them than its ends.
        points = telling_points(controller.param.scheduling, controller.p_range)
        export_table(design, folder / "parameters.csv", points, form="parameters")
        if controller.dt:
            export_c(
                design, folder, name=self.name, limits=self.limits, precision=self.precision, plant=self.plant
            )
        export_report(
            design,
            folder / "report.html",
            title=self.title,
            p_name=self.p_name,
            unit=self.unit,
            wording=self.wording,
            **for_report,
        )
