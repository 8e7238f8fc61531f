"""A network with its moving gains pulled out, for the linear fractional representation."""

from collections.abc import Callable, Mapping
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.elements.stage import Gains, Stage


def flat_gains(network: Network, values: Real) -> Real:
    """All the gains of the signal flow in one vector, for `values` of shape ``(k,)``."""
    found: list[float] = []
    _each_gain(network.gains(values), found.append)
    return np.array(found, dtype=float)


def lifted(network: Network, values: Real) -> tuple[Real, list[int]]:
    """The matrix from (x, w, e) to (x⁺, z, u), and for each w = gain · z the place of its gain in `flat_gains`.

    A gain is pulled out if it differs between the rows of `values`, shape ``(n, k)``.
    """
    samples = np.array([flat_gains(network, row) for row in values])
    moving = np.flatnonzero(np.ptp(samples, axis=0) > 0)
    order = network.order
    # The flow uses each gain at most once for each state, and once more.
    room = len(moving) * (order + 1)
    unit = np.eye(order + room + network.shape[1])
    products: list[tuple[int, Real]] = []
    count = iter(range(samples.shape[1]))

    def pulled_out(gain: float) -> Any:
        place = next(count)
        return _Channel(place, products, unit[order:]) if place in moving else gain

    gains = _each_gain(network.gains(values[0]), pulled_out)
    following, u = network.flow(gains, list(unit[:order]), list(unit[order + room :]))
    matrix = np.array([*following, *(signal for _, signal in products), *u])
    unused = np.arange(order + len(products), order + room)
    return np.delete(matrix, unused, axis=1), [place for place, _ in products]


@final
class _Channel:
    """Stands in for a gain. Multiplying a signal by it makes that signal the next z, and gives the next w."""

    def __init__(self, place: int, products: list[tuple[int, Real]], inputs: Real) -> None:
        self._place = place
        self._products = products
        self._inputs = inputs

    def __mul__(self, signal: Real) -> Real:
        self._products.append((self._place, signal))
        return np.asarray(self._inputs[len(self._products) - 1])


def _each_gain(gains: Mapping[Stage, Gains], change: Callable[[float], Any]) -> dict[Stage, Gains]:
    return {stage: own.changed(change) for stage, own in gains.items()}
