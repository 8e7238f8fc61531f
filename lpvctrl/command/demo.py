"""The demo: a fixed and a scheduled PID for a stage whose load changes, and then the paper's unstable disk."""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lpvctrl as lpv
from lpvctrl import examples, plot
from lpvctrl.analysis.bounds import GRID_TOLERANCE
from lpvctrl.analysis.words.tables import as_text, number
from lpvctrl.command.console import say
from lpvctrl.common.checks import Real
from lpvctrl.plot.colors import Palette

#: Where the models are checked: at the points of the data, and between them.
_LOADS = np.linspace(1, 5, 17)
_DISK_POINTS = np.linspace(0, 1, 41)

#: The command that tunes the example files, as the README has it.
TUNE = "lpvctrl tune 1=light.csv 3=medium.csv 5=heavy.csv --dt 0.0005 --effort 1000 --max-order 3 --output axis"

Designs = dict[str, lpv.SynthesisResult]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo's flags, which the program takes without a subcommand."""
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("lpvctrl-demo"),
        metavar="FOLDER",
        help="where the demo's figures and example files go (default: ./%(default)s)",
    )


def run(options: argparse.Namespace) -> int:
    """Run the demo, and return 0, 1 if a design fails its verification, or 2 if the folder is unusable."""
    folder = options.output.expanduser().resolve()
    try:
        figures = _stage() | _disk()
    except lpv.LPVError as error:
        say(f"The demo FAILED, so no figure was drawn. {error}", file=sys.stderr)
        return 1
    say("Verification passed: every design is certified, is stable on its model and keeps its γ there.\n")

    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            figure.savefig(folder / name, dpi=130)
        examples.stage_files(folder)
    except OSError as error:
        say(f"Cannot save the figures in {folder}: {error}. Name another folder with --output.", file=sys.stderr)
        return 2
    say(f"The figures are in {folder}:")
    say("  " + ", ".join(figures))
    say("So are the stage's three files. To get a controller, a report and C code from them, run there:")
    say(f"  {TUNE}")
    return 0


def _stage() -> dict[str, Figure]:
    """Design for the stage with and without scheduling, print the comparison, and return its figure."""
    say("1. A positioning stage that carries 1 to 5 kg, known only by three noisy frequency responses.")
    say("   Both controllers are a PID with a notch, tuned within |S| ≤ 2 and |KS| ≤ 1000 N/mm.\n", flush=True)
    schedulings = {"fixed": lpv.ConstantScheduling(), "scheduled": lpv.AffineScheduling()}
    designs = {name: lpv.Synthesizer().solve(examples.stage_problem(each)) for name, each in schedulings.items()}
    for name, design in designs.items():
        _verified(name, design, examples.stage_model(), _LOADS)

    errors = {name: _errors_in_a_move(design) for name, design in designs.items()}
    figures = [design.analysis.key_figures for design in designs.values()]
    bandwidths = [each.bandwidth.min() / (2 * np.pi) for each in figures]
    rows = [
        ["at the worst load", *designs],
        ["bandwidth", *(f"{hertz:.1f} Hz" for hertz in bandwidths)],
        ["error in a move of 1 mm", *(f"{np.abs(error).max():.0f} µm" for error in errors.values())],
        ["phase margin", *(f"{each.margins.phase.min():.0f}°" for each in figures)],
        ["peak of S", *(f"{each.peak.max():.1f}" for each in figures)],
    ]
    say(as_text(rows), end="\n\n")
    say(f"Scheduled on the load, the loop is {bandwidths[1] / bandwidths[0]:.1f} times as fast.\n")
    return {"scheduling.png": _side_by_side(designs, errors)}


def _errors_in_a_move(design: lpv.SynthesisResult) -> Real:
    """The error in µm at each measured load, shape ``(n, n_t)``."""
    move = examples.stage_move()
    t = np.arange(len(move)) * examples.STAGE_DT
    runs = [
        lpv.simulate(examples.stage_model(), design.controller, t, reference=move, p=load.item())
        for load in design.analysis.points
    ]
    return 1000 * np.array([run.e for run in runs])


def _side_by_side(designs: Designs, errors: dict[str, Real]) -> Figure:
    """A column for each design. Like all the figures it is made without pyplot, so that no display is needed."""
    figure = Figure((9.6, 5.8), layout="constrained")
    columns = figure.subplots(2, 2, sharex="row", sharey="row").T
    for (upper, lower), (name, design) in zip(columns, designs.items(), strict=True):
        analysis = design.analysis
        palette = Palette(analysis.points, "load (kg)")
        palette.curves(upper, analysis.omega / (2 * np.pi), 20 * np.log10(np.abs(analysis.blocks["S"])))
        upper.axhline(20 * np.log10(2), color="black", linestyle="-.", linewidth=1)
        bandwidth = analysis.key_figures.bandwidth.min() / (2 * np.pi)
        upper.set_title(f"{name.capitalize()} PID: a bandwidth of {bandwidth:.0f} Hz at worst")
        upper.set(xscale="log", xlabel="Frequency (Hz)", ylim=(-45, 10))
        palette.curves(lower, 1000 * examples.STAGE_DT * np.arange(errors[name].shape[1]), errors[name])
        lower.set_xlabel("Time (ms)")
    columns[0, 0].set_ylabel("|S| and its limit (dB)")
    columns[0, 1].set_ylabel("Error in a move of 1 mm (µm)")
    for ax in columns.flat:
        ax.grid(True, alpha=0.3)
    palette.bar(list(columns.flat))
    return figure


def _disk() -> dict[str, Figure]:
    """Design for the disk, print our designs beside the paper's controller, and return the paper's figures."""
    say("2. The unbalanced disk of Bloemers, Tóth and Oomen (2021): an unstable plant, known only by")
    say("   its frequency responses at 9 values of p = sin θ / θ. A lower γ is better.\n", flush=True)
    problem = examples.disk_problem()
    model = examples.disk_model().discretize(examples.DISK_DT)
    convex = lpv.Synthesizer().solve(problem)
    refined = lpv.Synthesizer(refine=True).solve(problem)
    paper = examples.paper_controller()

    rows = [["controller", "γ on the data", "γ on the model", "stable at"]]
    for name, design in {"ours, convex": convex, "ours, refined": refined}.items():
        rows.append(_row(name, design.gamma, _verified(name, design, model, _DISK_POINTS)))
    on_data = lpv.analyze(problem.plant, paper, problem.channels).gamma
    rows.append(_row("paper, Table 2", on_data, lpv.verify(model, paper, _DISK_POINTS, problem.channels)))
    say(as_text(rows), end="\n\n")
    say("All three are under our weights, since the paper only draws its own. So no γ here is its 1.15.")

    _rates({"ours, refined": refined.controller, "paper, Table 2": paper})
    return _paper_figures(convex, refined)


def _rates(controllers: dict[str, lpv.LPVController]) -> None:
    """Print how fast p may move under each controller."""
    say("The paper only simulates a moving p. On the model, verify_rate seeks a proof:")
    for name, controller in controllers.items():
        # The disk is affine in p, so few samples serve. A small budget keeps the demo short.
        rates = lpv.verify_rate(examples.disk_model(), controller, samples=129, budget=0.1, progress=False)
        say(f"  {name}: {rates.verdict}")
    say()


def _row(name: str, gamma: float, check: lpv.Verification) -> list[str]:
    return [name, number(gamma), number(check.gamma), f"{check.stable.sum()} of {len(check.stable)} values of p"]


def _verified(name: str, design: lpv.SynthesisResult, model: lpv.LPVPlant, points: Real) -> lpv.Verification:
    """The design on its model, checked with python-control. It raises an error if the design does not hold."""
    check = lpv.verify(model, design.controller, points, design.problem.channels)
    if not design.certified:
        raise lpv.LPVError(f"{name}: not certified. {' '.join(design.findings)}")
    if not check.stable.all():
        raise lpv.LPVError(f"{name}: stable at only {check.stable.sum()} of {len(points)} points on the model.")
    if not check.gamma <= design.gamma * (1 + GRID_TOLERANCE):
        raise lpv.LPVError(f"{name}: γ is {check.gamma:.4g} on the model, not {design.gamma:.4g}.")
    return check


def _paper_figures(convex: lpv.SynthesisResult, refined: lpv.SynthesisResult) -> dict[str, Figure]:
    """The paper's four result figures by file name, redrawn from our designs."""
    blocks = _titled((9.6, 6.0), "The disk's closed loop, refined")
    plot.closed_loop(refined, ax=blocks.subplots(2, 2, sharex=True))
    factors = _titled((9.6, 5.6), "The disk's controller from the paper's convex method")
    plot.controller(convex, ax=factors.subplots(2, 2, sharex=True))
    steps = _titled((7.0, 4.2), "The disk's frozen loops, refined")
    plot.step(examples.disk_model(), refined, ax=steps.subplots())
    tracking = _titled((7.6, 6.2), "The nonlinear disk under the refined controller")
    plot.simulation(
        examples.disk_tracking(refined.controller),
        y_name="angle θ (rad)",
        u_name="voltage (V)",
        p_name="p = sin θ / θ",
        ax=tracking.subplots(3, sharex=True),
    )
    return {"closed_loop.png": blocks, "controller.png": factors, "step.png": steps, "tracking.png": tracking}


def _titled(size: tuple[float, float], title: str) -> Figure:
    figure = Figure(size, layout="constrained")
    figure.suptitle(title)
    return figure
