"""The delay that all entries share: a first guess from the phase, and its states."""

from functools import cache

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Real
from lpvctrl.fitting.lines import SIGMAS, AveragedLines

#: The largest turn of the phase from one bin to the next, in radians, that is sure not to hide a whole turn.
_FOLLOWED = 2.0

#: The phase error in radians that the Padé approximation of a continuous delay may make.
_PHASE_ERROR = 0.02

#: Its highest order, unless the user asks for more states. It holds to ten times the frequency at which the
#: delay rules out control.
PADE_ORDER = 8


def guess(lines: AveragedLines) -> Real:
    """For each point, in seconds, the least median slope of an entry's phase. Modes turn it only locally."""
    clear = np.abs(lines.values) > np.maximum(SIGMAS * lines.noise, lines.size / 2)
    turn = -np.angle(lines.values[..., 1:] * lines.values[..., :-1].conj())
    spacing = np.diff(lines.omega)
    found = np.full(turn.shape[:-1], np.inf)
    for entry in np.ndindex(found.shape):
        usable = clear[entry][1:] & clear[entry][:-1]
        if usable.any():
            slope = turn[entry][usable] / spacing[usable]
            width = spacing[usable]
            # Where a grid widens, the turns grow until they wrap round.
            followed = width * _median(np.abs(slope), np.ones(len(slope))) < _FOLLOWED
            found[entry] = _median(slope[followed], width[followed]) if followed.any() else np.inf
    return np.nan_to_num(found.min(axis=(1, 2)), posinf=0.0).clip(0)


def _median(values: Real, weights: Real) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def pade_order(lines: AveragedLines, seconds: float, most: int) -> int:
    """The lowest order up to `most` that follows this delay wherever the data shows its phase."""
    relative = (1 / (lines.weight * np.abs(lines.values) + _PHASE_ERROR)).min(axis=(0, 1, 2))
    exact = np.exp(-1j * lines.omega * seconds)
    for order in range(1, most):
        if np.all(np.abs(pade(order)(lines.w * seconds)[0] - exact) <= np.maximum(relative, _PHASE_ERROR)):
            return order
    return most


@cache
def pade(order: int) -> lti.Matrices:
    """The Padé approximation of exp(−s), from the continued fraction of tanh(s/2), which keeps it balanced."""
    links = np.diag(1 / np.sqrt(4 * np.arange(1, order) ** 2 - 1), 1)
    first = np.eye(order, 1)
    a = np.linalg.inv(links - links.T - first @ first.T).astype(float)
    return lti.Matrices(2 * a, 2 * a[:, :1], 2 * a[:1], 1 + 2 * a[:1, :1], 0.0)


def approximated(order: int, seconds: float) -> lti.Matrices:
    """A delay of any length, in s or w."""
    unit = pade(order)
    return lti.Matrices(unit.a / seconds, unit.b / seconds, unit.c, unit.d, 0.0)


def shifted(states: int, seconds: float, dt: float) -> lti.Matrices:
    """A delay of up to `states` samples. Between whole samples, Keys' cubic kernel interpolates four taps."""
    samples = min(max(round(seconds / dt, 9), 0), states)
    near = np.arange(-1, 3) + int(samples)
    x = np.abs(near - samples)
    kernel = np.where(x <= 1, (1.5 * x - 2.5) * x**2 + 1, -0.5 * (x - 1) * (x - 2) ** 2)
    taps = (kernel @ np.eye(states + 1)[near.clip(0, states)])[None]
    shift = np.eye(states + 1, k=-1)
    return lti.Matrices(shift[1:, 1:], shift[1:, :1], taps[:, 1:], taps[:, :1], dt)
