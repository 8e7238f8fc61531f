"""Signals that were logged while the operating point moved."""

from typing import final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Immutable, Real, finite_array, operating_points, positive_number
from lpvctrl.errors import DataError

#: A shorter record cannot show its own noise.
_FEWEST_SAMPLES = 200


@final
class MovingRecord(Immutable):
    """One experiment with p moving, in open or closed loop, from which `FrozenFRF.fit` decides where p acts.

    It need not start at rest, and u and y may have offsets that change smoothly with p.

    Parameters
    ----------
    u : array_like, shape (n,) or (n_u, n)
        The whole input of the plant, after any limit and with any excitation. It is held over each sample.
    y : array_like, shape (n,) or (n_y, n)
        The measured output.
    p : array_like, shape (n,) or (n, n_p)
        The operating point, in the units of the data's points.
    dt : float
        The sample time in seconds.
    """

    def __init__(self, u: ArrayLike, y: ArrayLike, p: ArrayLike, *, dt: float) -> None:
        self.u: Real = np.atleast_2d(finite_array(u, "u"))
        self.y: Real = np.atleast_2d(finite_array(y, "y"))
        self.p: Real = operating_points(p, "p")
        self.dt = positive_number(dt, "dt, the sample time of the record,")
        samples = len(self.p)
        if self.u.shape[1:] != (samples,) or self.y.shape[1:] != (samples,):
            raise DataError(
                f"u, y and p must hold the same instants; got the shapes {np.shape(u)}, {np.shape(y)} and "
                f"{np.shape(p)}. Time is the last axis of u and y, and the first of p, as in a Simulation."
            )
        if samples < _FEWEST_SAMPLES:
            raise DataError(f"A record needs at least {_FEWEST_SAMPLES} samples; got {samples}. Log for longer.")

    def __repr__(self) -> str:
        signals = f"{len(self.u)} input(s), {len(self.y)} output(s)"
        return f"MovingRecord({len(self.p)} samples, {signals}, dt = {self.dt:g} s)"
