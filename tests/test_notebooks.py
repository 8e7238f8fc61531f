"""The labs and their solutions run, and what their text says agrees with what their cells compute.

The one copy of the labs is in `notebooks/`, which `setup.cfg` maps into the package. All share one kernel here,
whose variables are cleared before each notebook. The figures' layout and minor ticks are skipped, so look at any
that you change.

When you change a figure or a conclusion in a lab's text, change its entry in `CLAIMS`. When you change its set-up,
change the first cell of its solutions. Tag a cell `warns` if it is meant to raise an `LPVWarning`. Clear the
outputs before you save.
"""

import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

FOLDER = Path(__file__).parents[1] / "notebooks"

#: For each lab, the statements in its text and in that of its solutions, as expressions that must be true.
CLAIMS = {
    "1_first_design": (
        [
            "result.certified and abs(result.gamma - 0.68) < 0.01",
            "np.isclose(result.margins.modulus[0] * np.abs(result.analysis.blocks['S']).max(), 1, rtol=0.01)",
            "len(redesign.widget.kwargs_widgets) == 3",
        ],
        [
            "speeds[1].gamma < 1 < speeds[2].gamma and stronger.gamma < 1",
            "orders.gamma[:3].min() > 1 > orders[3].gamma and orders[4].gamma > 0.98 * orders[3].gamma",
            "np.sum(abs(abs(np.log(orders[3].result.controller.frozen(0).zeros())) / dt - 40) < 4) == 2",
            "np.abs(hard.analysis.blocks['KS']).max() <= 10 < np.abs(soft.analysis.blocks['KS']).max()",
            "hard.gamma > soft.gamma",
        ],
    ),
    "2_why_schedule": (
        [
            "local.gamma < scheduled.gamma and 'unstable' in everywhere.verdicts",
            "fixed.certified and abs(fixed.gamma - 2) < 0.2",
            "scheduled.certified and abs(scheduled.gamma - 1.33) < 0.05",
            "2 < abs(scheduled.controller.frozen(0)(0.999) / scheduled.controller.frozen(1)(0.999)) < 16",
            "fixed.peaks['S'][0] > 0.99 * fixed.gamma",
            "len(look.widget.kwargs_widgets) == 1",
            "abs(runs['scheduled'].e[200:]).max() < abs(runs['fixed'].e[200:]).max()",
            "worst.found > 10 * scheduled.gamma",
            "moving.certified and max(moving.gamma, moving.gamma_moving.found) < 1.15 * scheduled.gamma",
            "(offsets := [abs(run.e[100:].mean()) for run in shaken.values()])[0] > 10 * offsets[1]",
        ],
        [
            "np.isclose(hardest.gamma, scheduled.gamma, rtol=0.01)",
            "between.stable.all() and between.gamma < 1.03 * sparse.gamma_between < 1.06 * sparse.gamma",
            "any('resonances slide' in text for text in sparse.assumptions)",
            "5 < rates.proven < rates.unstable and 50 < rates.unstable < 90",
            "np.abs(slow.e[100:]).max() < 0.6 and np.abs(fast.e[300:]).max() > 2 * np.abs(fast.e[50:100]).max()",
        ],
    ),
    "3_unbalanced_disk": (
        [
            "np.isclose(abs(model(0).poles()).max(), 1)",
            "all(abs(model(p).poles()).max() > 1 for p in points[1:])",
            "round(convex.gamma, 2) == 1.14 and abs(refined.gamma - 0.92) < 0.01",
            "(edge := lambda a: (a.characteristic.real - np.max(list(a.weighted.values()), axis=0) "
            "* abs(a.characteristic) / a.gamma).min())",
            "edge(convex.analysis) > -1e-2 and edge(refined.analysis) < -0.05",
            "(z := np.exp(1j * omega * dt)).size",
            "(rise := lambda k: 20 * np.log10(abs(k.frozen(1)(z) / k.frozen(0)(z))))",
            "rise(paper)[0] > 2 and abs(rise(convex.controller)).max() > 1",
            "abs(rise(refined.controller)).max() < 1e-6",
            "checks['refined'].gamma < checks['Table 2'].gamma < checks['convex'].gamma",
            "round(checks['Table 2'].gamma, 2) == 0.99 and all(c.stable.all() for c in checks.values())",
            "all(np.abs(run.e).max() < 0.4 and run.p.min() < 0.05 for run in runs.values())",
        ],
        [
            "abs(again.history[0] / refined.history[0] - 1) > 0.1 and abs(again.gamma / refined.gamma - 1) < 0.02",
            "refined.gamma < 1.01 * free.gamma and refined.margins.crossover.min() > 30",
            "np.abs(limited['±6 V'].e).max() < 0.5 and np.abs(limited['±4 V'].e).max() > 1",
        ],
    ),
    "4_experiment_to_c": (
        [
            "np.median((plant.numerator.std / abs(plant.numerator.response))[:, -100:]) > 0.5",
            "result.certified and 0.92 < result.gamma < 1.1",
            "truth.stable.all() and truth.gamma <= 1.02 * result.gamma",
            "not compiler or difference < 1e-8",
            "not naive.stable.any() and not guarded.certified and 'Measure' in guarded.findings[0]",
        ],
        [
            "[e.verdict for e in grids] == 2 * ['not certified'] + 2 * ['certified']",
            "grids.gamma.max() < 1.05 * grids.gamma.min()",
            "abs(ratio - 0.25) < 0.02 and abs(better.gamma / 0.92 - 1) < 0.03",
            "blind.certified and not actual.stable.any() and not seen.stable.any()",
            "any('resonance' in text for text in blind.assumptions)",
        ],
    ),
    "5_own_basis": (
        [
            "all(entry.verdict == 'certified' for entry in designs)",
            "designs[0].gamma > 1.1 and abs(designs[1].gamma - 1) < 0.02 and designs[2].gamma < 0.97",
            "0.9 < designs[2].gamma / designs[1].gamma < 0.98",
            "np.allclose(best.controller.p_range, [[0, 7 * np.pi / 4]]) and full_turn.stable.all()",
        ],
        [
            "windows.best.label == 15 and all(entry.verdict == 'certified' for entry in windows)",
            "complaint",
            "windows[1].gamma < table.gamma < min(1, 1.05 * windows[1].gamma) and len(table.controller.w) == 5",
        ],
    ),
    "6_coupled_gantry": (
        [
            "(band := frf.matrices[..., (frf.omega > 60) & (frf.omega < 200)].transpose(0, 3, 1, 2)).size",
            "np.abs(band[..., 0, 0] * np.linalg.inv(band)[..., 0, 0] - 1).max() < 0.15",
            "all(loop.certified and loop.gamma < 1 for loop in alone)",
            "together.stable.all() and abs(together.gamma - 1.2) < 0.07 and together.limit.omega < 20",
            "all(np.linalg.svd(g)[1][-1] < np.abs(np.diag(g)).min() for g in frf.matrices[..., 0])",
            "diagonal.certified and abs(diagonal.gamma - 0.96) < 0.03",
            "full.certified and abs(full.gamma - 0.82) < 0.03",
            "(pull := lambda ax: max(np.abs(line.get_ydata()).max() for line in ax.lines "
            "if line.get_label() == 'off the diagonal'))",
            "pull(axes[1]) > pull(axes[0])",
            "between.stable.all() and between.gamma < 1.02 * full.gamma_between",
            "all((r.analysis.disk_margins.phase < r.margins.phase).all() for r in (diagonal, full))",
            "full.analysis.disk_margins.phase.min() < diagonal.analysis.disk_margins.phase.min()",
        ],
        [
            "abs(diagonal.gamma - 1.1) < 0.05 and 0.9 < full.gamma < 1 and full.certified",
            "crossed.gamma > 5",
            "all((g[0, 1] * np.linalg.inv(g)[1, 0]).real < 0 for g in frf.matrices[..., 0])",
            "uneven.certified and uneven.gamma < 0.9",
        ],
    ),
    "7_files_to_pid": (
        [
            "result.certified and result.gamma < 1",
            "result.analysis.key_figures.bandwidth.min() > 150 and result.peaks['S'][-1] > 0.98 * result.gamma",
            "controller.parameters(5)['pid.kd'] > 2 * controller.parameters(1)['pid.kd']",
            "all(1000 < controller.parameters(load)['notch.frequency'] < 2500 for load in (1, 5))",
            "np.allclose(list(feedforward.parameters(3).values()), [2, 0.09, 0.003], rtol=0.1)",
            "10 * abs(runs['with feedforward'].e).max() < abs(runs['feedback alone'].e).max()",
            "(folder / 'stage.c').is_file()",
        ],
        [
            "'unstable' in bare.verdicts",
            "held[5].verdicts[0] == 'unstable' and held[1].gamma > 3",
            "fixed.after.max() > 10 * scheduled.after.max() and 2 < mass < 4",
        ],
    ),
}

# ipywidgets shows an error in its callback and carries on, so the kernel is told to remember them all.
STRICT = """
import warnings, lpvctrl
warnings.simplefilter("error", lpvctrl.LPVWarning)
shown_errors = []
get_ipython().showtraceback = lambda *args, show=get_ipython().showtraceback, seen=shown_errors, **options: (
    seen.append(args), show(*args, **options)
)
"""
# Every figure is drawn, but without its layout and its minor ticks, which take longer than all the rest.
QUICK = """
%config InlineBackend.print_figure_kwargs = {'bbox_inches': None, 'dpi': 50}
import matplotlib.axis, matplotlib.figure
matplotlib.axis.Axis.get_minorticklocs = lambda axis: []
matplotlib.figure.Figure.get_layout_engine = lambda figure: None
"""
EXPECT_WARNING = "watch = warnings.catch_warnings(record=True, action='always'); caught = watch.__enter__()"
REQUIRE_WARNING = "watch.__exit__(); assert any(w.category is lpvctrl.LPVWarning for w in caught)"


def checked_cells(path, claims):
    """The notebook's cells in an empty namespace, then its claims. Exactly the cells tagged "warns" warn."""
    cells = [new_code_cell("%reset -f"), new_code_cell(STRICT)]
    for cell in nbformat.read(path, as_version=4).cells:
        warns = "warns" in cell.metadata.get("tags", ())
        cells += [new_code_cell(EXPECT_WARNING), cell, new_code_cell(REQUIRE_WARNING)] if warns else [cell]
    checks = ["import numpy as np", *(f"assert {claim}" for claim in ["not shown_errors", *claims])]
    return cells + [new_code_cell(check) for check in checks]


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all labs, since the imports take as long as several designs."""
    manager = AsyncKernelManager(kernel_name="python3")
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    run_sync(manager.start_kernel)(env=environment | {"OMP_NUM_THREADS": "1"})
    yield manager
    run_sync(manager.shutdown_kernel)()


@pytest.mark.parametrize("name", CLAIMS)
def test_lab_and_solutions_run_and_tell_the_truth(name, kernel, tmp_path):
    cells = [new_code_cell(QUICK), new_code_cell(f"import os; os.chdir({str(tmp_path)!r})")]
    for folder, claims in zip((FOLDER, FOLDER / "solutions"), CLAIMS[name], strict=True):
        cells += checked_cells(folder / f"{name}.ipynb", claims)
    notebook = nbformat.v4.new_notebook()
    notebook.cells = cells
    client = NotebookClient(notebook, km=kernel, timeout=120, interrupt_on_timeout=True)
    try:
        client.execute()
    finally:
        if client.kc:
            client.kc.stop_channels()
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 4
    assert not any(output.get("name") == "stderr" and not output.text.strip() for output in outputs)
    left = {path.name for path in tmp_path.iterdir()}
    assert left <= {"light.csv", "medium.csv", "heavy.csv"}, "a lab must leave only the example files behind"


def test_progress_is_one_line_that_leaves_nothing_behind(kernel):
    code = """
from lpvctrl.synthesis.progress import Progress, reporter
import time
with reporter(True) as report:
    time.sleep(0.2)
    report(Progress("convex design", 1, 2.0, 1.0))
"""
    messages = []
    client = kernel.blocking_client()
    client.start_channels()
    try:
        client.wait_for_ready(timeout=120)
        client.execute_interactive(code, output_hook=messages.append, timeout=120)
    finally:
        client.stop_channels()
    kinds = [message["msg_type"] for message in messages]
    shown = [message["content"]["data"]["text/plain"] for message in messages if "data" in message["content"]]
    assert "stream" not in kinds and kinds.count("display_data") == 1
    assert any("convex design" in line for line in shown) and shown[-1] == ""


@pytest.mark.parametrize("folder", [FOLDER, FOLDER / "solutions"], ids=["labs", "solutions"])
def test_every_notebook_is_listed_and_has_no_outputs(folder):
    paths = sorted(folder.glob("*.ipynb"))
    assert [path.stem for path in paths] == list(CLAIMS)
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        nbformat.validate(notebook)
        assert not any("solutions/" in cell.source for cell in notebook.cells), "a class may not have them"
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
