"""γ of the reference problems: python -m benchmarks.known_answers [FOLDER with link/, joint/ and mirror/]."""

import sys
from functools import partial
from pathlib import Path

import lpvctrl as lpv
from tests import cases


def main() -> None:
    """Print the convex and the refined γ of each problem, and the paper's controller on the disk."""
    fixed = lpv.ConstantScheduling()
    builders = {
        "disk": cases.disk,
        "resonance": cases.resonance,
        "resonance, fixed": partial(cases.resonance, fixed),
        "order 3": partial(cases.order, 3),
        "seven": cases.seven,
        "rhp": cases.rhp,
        "mixed": cases.mixed,
    }
    for folder in map(Path, sys.argv[1:]):
        builders |= {
            "link": partial(cases.link, folder),
            "link, fixed": partial(cases.link, folder, fixed),
            "joint": partial(cases.joint, folder),
            "mirror": partial(cases.mirror, folder),
        }
    print(f"{'problem':18} convex  refined  certified")
    for name, build in builders.items():
        convex, refined = (lpv.Synthesizer(refine=flag).solve(build().problem) for flag in (False, True))
        print(f"{name:18} {convex.gamma:6.3f} {refined.gamma:8.3f}  {convex.certified and refined.certified}")
    disk = cases.disk().problem
    paper = lpv.analyze(disk.plant, lpv.examples.paper_controller(), disk.channels)
    print(f"The paper's controller on the disk: gamma = {paper.gamma:.3f}")


if __name__ == "__main__":
    main()
