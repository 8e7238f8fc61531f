"""The demo: design, verify and draw the controller for the paper's unstable disk."""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lpvctrl as lpv
from lpvctrl import examples, plot
from lpvctrl.analysis.bounds import GRID_TOLERANCE
from lpvctrl.analysis.tables import as_text, number
from lpvctrl.command.console import say

#: The values of p at which the model is checked: the nine of the data and four between each two.
_CHECKED = np.linspace(0, 1, 41)
_OURS, _PAPER = "ours, refined", "paper, Table 2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo's flags, which the program takes without a subcommand."""
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("lpvctrl-demo"),
        metavar="FOLDER",
        help="where the figures go (default: ./%(default)s)",
    )


def run(options: argparse.Namespace) -> int:
    """Run the demo, and return 0, 1 if the design fails its verification, or 2 if the folder is unusable."""
    folder = options.output.expanduser().resolve()

    say("The unbalanced disk of Bloemers, Tóth and Oomen (2021): an unstable plant, known here")
    say("only by its frequency responses at 9 values of p = sin θ / θ.\n")
    problem = examples.disk_problem()
    try:
        convex = lpv.Synthesizer().solve(problem)
        say(f"The convex design reaches γ = {convex.gamma:.4g}. After refinement:\n")
        refined = lpv.Synthesizer(refine=True).solve(problem)
    except lpv.LPVError as error:
        say(f"The design FAILED: {error}", file=sys.stderr)
        return 1
    say(refined, end="\n\n")

    faults = _verify({"ours, convex": convex, _OURS: refined})
    if faults:
        say("Verification FAILED, so no figure was drawn.", *faults, sep="\n- ", file=sys.stderr)
        return 1
    say("Verification passed: both designs are stable on the model and keep their γ there.\n")
    _rates({_PAPER: examples.paper_controller(), "ours, convex": convex.controller, _OURS: refined.controller})

    try:
        folder.mkdir(parents=True, exist_ok=True)
        figures = _figures(refined)
        for name, figure in figures.items():
            figure.savefig(folder / name, dpi=130)
    except OSError as error:
        say(f"Cannot save the figures in {folder}: {error}. Name another folder with --output.", file=sys.stderr)
        return 2
    say(f"The paper's four result figures, redrawn from our design, are in {folder}:")
    say("  " + ", ".join(figures))
    return 0


def _verify(designs: dict[str, lpv.SynthesisResult]) -> list[str]:
    """Print our designs beside the paper's controller, on the data and on the model; return what is wrong."""
    problem, paper = designs[_OURS].problem, examples.paper_controller()
    model = examples.disk_model().discretize(examples.DISK_DT)
    entries = {name: (design.controller, design.gamma) for name, design in designs.items()}
    entries[_PAPER] = paper, lpv.analyze(problem.plant, paper, problem.channels).gamma
    rows, faults = [["controller", "γ on the data", "γ on the model", "stable at", "largest |pole|"]], []
    for name, (controller, gamma) in entries.items():
        check = lpv.verify(model, controller, _CHECKED, problem.channels)
        radius = max(np.abs(poles).max() for poles in check.poles)
        stable = f"{check.stable.sum()} of {len(_CHECKED)}"
        rows.append([name, number(gamma), number(check.gamma), stable, f"{radius:.4f}"])
        if name not in designs:
            continue
        if not designs[name].certified:
            faults.append(f"{name}: not certified. {' '.join(designs[name].findings)}")
        if not check.stable.all():
            faults.append(f"{name}: stable at only {stable} values of p on the model.")
        elif not check.gamma <= gamma * (1 + GRID_TOLERANCE):
            faults.append(f"{name}: γ is {check.gamma:.4g} on the model, not {gamma:.4g}.")
    say(f"Checked with python-control at {len(_CHECKED)} frozen values of p, all under the same weights:\n")
    say(as_text(rows), end="\n\n")
    say("The weights are ours, because the paper only draws its own. So no γ here reproduces the")
    say("paper's 1.15, and a value near it is chance.\n")
    return faults


def _rates(controllers: dict[str, lpv.LPVController]) -> None:
    """Print how fast p may move under each controller."""
    say("The paper only simulates a moving p. On the model, verify_rate seeks a Lyapunov proof:\n")
    for name, controller in controllers.items():
        # The disk is affine in p, so few samples serve. A small budget keeps the demo short.
        rates = lpv.verify_rate(examples.disk_model(), controller, samples=129, budget=0.1, progress=False)
        say(f"  {name}: {rates.verdict}")
    say("")


def _figures(result: lpv.SynthesisResult) -> dict[str, Figure]:
    """The figures by file name. They are made without pyplot, so that no display is needed."""
    sizes = {"closed_loop": (9.6, 6.0), "controller": (9.6, 5.6), "step": (7.0, 4.2), "tracking": (7.6, 6.2)}
    figures = {f"{name}.png": Figure(size, layout="constrained") for name, size in sizes.items()}
    blocks, factors, steps, tracking = figures.values()
    plot.closed_loop(result, ax=blocks.subplots(2, 2, sharex=True))
    plot.controller(result, ax=factors.subplots(2, 2, sharex=True))
    plot.step(examples.disk_model(), result, ax=steps.subplots())
    plot.simulation(
        {"nonlinear disk": examples.disk_tracking(result.controller)},
        y_name="angle θ (rad)",
        u_name="voltage (V)",
        p_name="p = sin θ / θ",
        ax=tracking.subplots(3, sharex=True),
    )
    return figures
