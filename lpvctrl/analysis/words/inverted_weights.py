"""Noticing a limit that was given where its inverse, the weight, belongs."""

from collections.abc import Iterable

import numpy as np

from lpvctrl.analysis.grid import off_zero
from lpvctrl.common.checks import Real
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.errors import warn
from lpvctrl.specs.channels import PerformanceChannel

#: A weight slopes the wrong way if it is this many times larger at the end of the band where its block is 1.
_PLAINLY = 5.0


def warn_of_inverted_weights(channels: Iterable[PerformanceChannel], plant: AnyPlant) -> None:
    """Warn of each weight on S or T that has the shape and the size of a limit on that block.

    S is 1 at high frequencies, and T is 1 wherever the loop tracks. A weight above 1 there cannot be met, and if
    it also lets go at the other end, it asks for nothing that feedback could give. A weight on an RMS value, on
    the distance from a target or beside an input weight may be a spectrum of any shape, so it is left alone.
    """
    ends = off_zero(plant.omega)[[0, -1]]
    shape = plant.noutputs, plant.ninputs
    for channel in channels:
        if channel.norm == 2 or channel.input_weight is not None or channel.width or any(channel.targets):
            continue
        for name, size in zip(channel.names, channel.weighting(ends, plant.points, shape).sizes, strict=True):
            low, high = size.T / (channel.bound or 1.0)
            if name in ("S", "S_in") and _is_a_limit(where_one=high, elsewhere=low):
                warn(_message(name, "small at low frequencies and large at high ones", "sensitivity"))
            if name in ("T", "T_in") and _is_a_limit(where_one=low, elsewhere=high):
                warn(_message(name, "large at low frequencies and small at high ones", "complementary"))


def _is_a_limit(where_one: Real, elsewhere: Real) -> bool:
    """Whether a weight is at least 1 where its block is 1, and far less at the other end. A band makes it zero."""
    falls_away = (elsewhere > 0) & (elsewhere < 1) & (_PLAINLY * elsewhere < where_one)
    return bool(np.all((where_one >= 1) & falls_away))


def _message(block: str, shape: str, named: str) -> str:
    return (
        f"The weight on {block} looks inverted: it is {shape}, as {block} itself should be. A weight W keeps "
        f"|{block}| below γ/|W|, so pass 1/W if this is the limit that you want, or use "
        f"WeightingFilter.{named}(bandwidth, peak)."
    )
