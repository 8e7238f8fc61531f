"""The lines have the last word: no disk may overrule a run of them.

This check knows nothing of how the estimate was made, or of what it took the noise to be. So it holds whatever the
estimator gets wrong.
"""

import numpy as np
from scipy.ndimage import binary_opening

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.estimator.disks import SIGMAS, Disks, safe_radius
from lpvctrl.estimator.running import POOL, running_maximum, running_median
from lpvctrl.estimator.spread import MOST_SHARE

#: So many neighbouring lines make a run. Leakage alone may spoil the first two.
_RUN = 3

#: A stated standard deviation excuses a line that misses by up to this many times as much.
_EXCUSED = 2.0


def overruled(values: Complex, stated: Real, disks: Disks) -> Real:
    """For each line, how far the `disks` on the lines miss a run of `values` there or next to it; 0 elsewhere.

    Each line of a run lies outside its disk by `SIGMAS` times the usual miss round it. A miss counts as usual
    by its size, or by its share of the estimate.
    """
    miss = np.abs(values - disks.centre)
    size = np.abs(disks.centre) + TINY
    usual_share = np.minimum(running_median(miss / size, POOL), MOST_SHARE)
    usual = np.maximum(running_median(miss, POOL), usual_share * size)
    radius = disks.plain(safe_radius(disks.error, disks.noise))
    outside = miss > radius + np.maximum(SIGMAS * usual, _EXCUSED * stated)
    in_run = binary_opening(outside, np.ones((1, _RUN), dtype=bool))
    return running_maximum(miss * in_run, 1)


def widen(disks: Disks, miss: Real, set_aside: Flags) -> None:
    """Make the `disks` hold what they `miss`, in place. Lines that are `set_aside` as hum bind only stability."""
    missed = miss > 0
    for radius, plain in [(radius, disks.plain(radius)) for radius in (disks.noise, disks.error, disks.reserve)]:
        radius[missed] = plain[missed]
    disks.inverted[missed] = False
    np.maximum(disks.reserve, miss, out=disks.reserve, where=set_aside)
    np.maximum(disks.error, miss, out=disks.error, where=~set_aside)
