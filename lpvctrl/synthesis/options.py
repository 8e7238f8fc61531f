"""How hard the refiner tries, and what it takes as good enough."""

from dataclasses import dataclass
from typing import NamedTuple, final


@final
class Leg(NamedTuple):
    """At most so many Newton `steps` on the norm of this `power`, until a step promises less than `least_gain`."""

    power: float
    steps: int
    least_gain: float = 2e-4


@final
class Heat(NamedTuple):
    """One `leg` of a race, after which so many `survivors` go on."""

    leg: Leg
    survivors: int


@final
@dataclass(frozen=True)
class Options:
    """The refiner's options. Every ratio compares two values of γ."""

    #: The tolerance of the convex design, which is only one of the starts.
    tol_of_start: float = 0.02

    #: The heats in which the starts of one structure compete. A low power finds the basin, and a high one is
    #: within a per cent or two of the peak.
    heats: tuple[Heat, ...] = (Heat(Leg(12, 6, 2e-3), 2), Heat(Leg(24, 8, 1e-3), 1), Heat(Leg(64, 40, 5e-4), 1))

    #: A structure that gains less than this ratio on those that it contains gets a race among further starts.
    stalled: float = 1.03

    #: The power at which the norm stands for the peak, when proposals are compared.
    comparing_power: float = 1000

    #: The legs that bring a proposal to a minimum of the peak itself. On the certificate's whole grid the last is
    #: run once more, at the power of `sharpness` over `tol`.
    finish: tuple[Leg, ...] = (Leg(64, 10), Leg(250, 25, 1e-4), Leg(1500, 20, 5e-5))
    sharpness: float = 8.0

    #: The most passes on one grid, and the most rounds, each on the grid that the last certificate needed.
    passes: int = 12
    rounds: int = 40

    #: How often a round that loses a merit is halved.
    halvings: int = 3

    #: The most measured plants, and the most blends, that a quick descent looks at, and a careful one.
    few_plants: int = 6
    many_plants: int = 25

    #: The most proposals that are judged while the certificate objects to those before.
    runners_up: int = 8

    #: The ratio by which scheduling must lower γ to be used, and within which that is in doubt before the finish.
    worth_scheduling: float = 1.01
    close: float = 1.04

    #: A certificate that raises γ by more than this ratio is offered beside the design without one.
    costly: float = 1.2

    #: Designs within this ratio on the estimate are equally good, and the lowest peak on the noisy lines decides.
    #: The ratio counts once for each output, since the noise of each adds to a peak.
    as_good: float = 1.01

    #: A peak on the lines that stays this far above γ on the estimate is a matter of luck, and is not pursued.
    out_of_reach: float = 1.4

    #: A simpler structure gives way to the full one if its peak on the lines is higher by this ratio.
    worth_more: float = 1.05

    #: A target is matched exactly under this share of the γ that counts the plants between the points. Spreading
    #: the error evenly about halves it, so an exact match may be worse there by the second ratio.
    exact: float = 0.05
    exact_between: float = 5.0


OPTIONS = Options()
