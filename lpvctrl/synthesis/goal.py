"""What one search minimises, and which guards it keeps."""

from dataclasses import dataclass
from typing import final

from lpvctrl.specs.channels import PerformanceChannel


@final
@dataclass(frozen=True)
class Goal:
    """What is minimised, and how far the constraints go beyond the paper's.

    Attributes
    ----------
    off_lines
        Hold for the estimate of the plant at all frequencies; else only on the measured lines.
    robust
        Hold for the whole uncertainty of that estimate, and keep stability between the operating points.
    between
        Minimise γ between the operating points too.
    decay
        Keep the loop stable with the controller evaluated at s = jω − decay (rad/s). This forbids a
        factor common to N_K and D_K, which would be a closed-loop pole, from nearing the boundary.
    ceiling
        Hold γ on the estimate below this, and let the noisy lines themselves count in what is minimised.
    limits_only
        Minimise the excess over the hard limits, in place of γ.
    ignored
        Labels of channels to leave out.
    sign
        The sign of v_0, on which only the constraints on the controller's own poles depend.
    """

    off_lines: bool = True
    robust: bool = False
    between: bool = False
    decay: float = 0.0
    ceiling: float = 0.0
    limits_only: bool = False
    ignored: frozenset[str] = frozenset()
    sign: float = 1.0

    def minimised(self, channels: dict[str, PerformanceChannel]) -> dict[str, float]:
        """The channels whose peaks are minimised, each with what divides its peak."""
        kept = {label: channel for label, channel in channels.items() if label not in self.ignored}
        return {label: c.bound or 1.0 for label, c in kept.items() if (c.bound is not None) == self.limits_only}

    def limited(self, channels: dict[str, PerformanceChannel]) -> dict[str, float]:
        """The channels that are held below a bound, each with that bound."""
        return {} if self.limits_only else {label: c.bound for label, c in channels.items() if c.bound}

    def minimises_lines(self, confidence: float | None) -> bool:
        """Whether the measured lines count towards what is minimised, beside or in place of the estimate."""
        return bool(confidence or self.ceiling or self.limits_only or not self.off_lines)
