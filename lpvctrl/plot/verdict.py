"""What is known about a loop, written on its picture."""

import math
from dataclasses import dataclass
from typing import Any, final

from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.bounds import GRID_TOLERANCE
from lpvctrl.analysis.verify import Verification
from lpvctrl.plot.canvas import ALARM, refusal
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.choice import Choice

#: What `Synthesizer.solve`, `tune` or `maximize_bandwidth` returns.
AnyDesign = SynthesisResult | Choice

#: How an alarm is stamped on a panel, and the id that tells it from other texts.
_STAMP: dict[str, Any] = {
    "color": ALARM,
    "alpha": 0.45,
    "fontsize": "xx-large",
    "fontweight": "bold",
    "zorder": 10,
}
_STAMP_ID = "lpvctrl-alarm"


@final
@dataclass(frozen=True)
class Verdict:
    """A line for the title and, if the loop must not be trusted, an `alarm` of a word or two."""

    caption: str
    alarm: str = ""

    @classmethod
    def of(cls, source: SynthesisResult | Analysis | Verification) -> "Verdict":
        """The verdict on a design, an analysis or a verification."""
        gamma = f"γ = {source.gamma:.4g}, " if math.isfinite(source.gamma) else ""
        judged = source.analysis if isinstance(source, SynthesisResult) else source
        count = len(judged.stable)
        doubtful = int((~judged.stable).sum())
        unstable = judged.verdicts.count("unstable") if isinstance(judged, Analysis) else doubtful
        if unstable:
            return cls(f"UNSTABLE at {unstable} of {count} operating points", "UNSTABLE")
        if isinstance(source, SynthesisResult) and not source.certified:
            return cls(f"{gamma}NOT CERTIFIED: see its findings", "NOT CERTIFIED")
        if isinstance(source, SynthesisResult) and source.fails_in_motion:
            return cls(f"{gamma}certified with p held, but it FAILS at its rate", "FAILS IN MOTION")
        if doubtful:
            return cls(f"{gamma}stability UNDECIDED at {doubtful} of {count} points", "UNDECIDED")
        broken = [] if isinstance(source, SynthesisResult) else _broken_limits(source)
        if broken:
            return cls(f"{gamma}hard limit EXCEEDED on {', '.join(broken)}", "LIMIT EXCEEDED")
        if isinstance(source, SynthesisResult):
            return cls(f"{gamma}certified for frozen operating points")
        basis = "the data; no certificate" if isinstance(source, Analysis) else "the model"
        points = "points" if count > 1 else "point"
        return cls(f"{gamma}stable at {count} frozen {points} of {basis}")

    def write(self, axes: list[Axes]) -> None:
        """Add the caption to the title, and stamp an alarm on every panel, where no later title removes it."""
        for ax in axes:
            earlier = _stamps(ax)
            if self.alarm and self.alarm not in earlier:
                height = 0.68 - 0.15 * len(earlier)
                ax.text(
                    0.5,
                    height,
                    self.alarm,
                    transform=ax.transAxes,
                    ha="center",
                    va="center",
                    gid=_STAMP_ID,
                    **_STAMP,
                )
        first = axes[0]
        lines = first.get_title().splitlines()
        if self.caption not in lines:
            lines.append(self.caption)
        color = ALARM if _stamps(first) else first.title.get_color()
        first.set_title("\n".join(lines), fontsize="medium", color=color)


def _stamps(ax: Axes) -> list[str]:
    return [text.get_text() for text in ax.texts if text.get_gid() == _STAMP_ID]


def _broken_limits(analysis: Analysis | Verification) -> list[str]:
    bounds = {label: channel.bound for label, channel in analysis.channels.items() if channel.bound}
    # A model also shows the frequencies between those of the certificate, where a peak may be a little higher.
    slack = GRID_TOLERANCE if isinstance(analysis, Verification) else 1e-6
    return [label for label, bound in bounds.items() if analysis.peaks[label].max() > bound * (1 + slack)]


def result_of(source: Any) -> Any:
    """The design that `tune` or `maximize_bandwidth` chose. Anything else stays as it is."""
    return source.result if isinstance(source, Choice) else source


def judged(source: Any, function: str) -> tuple[Analysis, Verdict]:
    """The analysis behind the first argument of plot.`function`, and its verdict."""
    source = result_of(source)
    if not isinstance(source, SynthesisResult | Analysis):
        remedy = (
            "Pass what tune or Synthesizer.solve returns or, for any controller, analyze(plant, controller, "
            "channels)."
        )
        raise refusal(function, source, "a design or an Analysis", remedy)
    return (source.analysis if isinstance(source, SynthesisResult) else source), Verdict.of(source)


def reached(analysis: Analysis) -> float:
    """The γ to draw bounds for: the one reached or, where there is none, 1."""
    return analysis.gamma if 0 < analysis.gamma < math.inf else 1.0
