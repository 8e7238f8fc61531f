"""The vector θ that the search moves, and the values of the tuned parameters that it stands for."""

from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.analysis.envelope.simplices import normalised
from lpvctrl.common.checks import SAME, Index, Real
from lpvctrl.controller.elements.tuned import TunedValues
from lpvctrl.synthesis.newton.factor_map import Box

#: The step of a finite difference, as a share of a parameter's largest value.
_STEP = 1e-7


@final
class Coordinates:
    """θ holds the gains of `tuned` as they are, and the logarithms of its other values.

    A gain may change its sign, and K is mostly linear in it. The others are positive, and act by their ratios.

    The `box` bounds each parameter at the nodes. A curved scheduling can still swing out of bounds between them.
    Such a swing is flattened until it fits, so every θ in the box stands for a controller within its bounds.
    """

    def __init__(self, tuned: TunedValues) -> None:
        self.tuned = tuned
        parameters = tuned.network.parameters
        self.is_logarithm = np.array([parameters[column].quantity != "gain" for column in tuned.columns])
        reach = np.where(self.is_logarithm, 1.0, np.inf)
        self.box = Box(self._logarithms(tuned.low), self._logarithms(tuned.high), reach)
        #: For each tuned parameter, its entries of θ.
        self.groups: list[Index] = [np.flatnonzero(tuned.columns == each) for each in np.unique(tuned.columns)]
        self._at_nodes = tuned.psi(tuned.nodes)
        shares = tuned.psi(tuned.checks) @ np.linalg.inv(self._at_nodes)
        #: The share of each node in the value at each point that does not lie between the nodes' values.
        self._beyond = shares[shares.min(axis=1) < -SAME]

    def _logarithms(self, values: Real) -> Real:
        return np.log(values, out=values.astype(float), where=self.is_logarithm)

    def theta(self, values: Real) -> Real:
        """The θ of the nearest `values` within the bounds."""
        return self._logarithms(values.clip(self.tuned.low, self.tuned.high))

    def values(self, theta: Real) -> Real:
        """The values that θ stands for, laid out as θ is."""
        return self._flattened(self._unflattened(theta))

    def _unflattened(self, theta: Real) -> Real:
        return np.exp(theta, out=theta.astype(float), where=self.is_logarithm)

    def _flattened(self, values: Real) -> Real:
        if not len(self._beyond):
            return values
        values = values.copy()
        for own in self.groups:
            if len(own) > 1:
                values[own] = self._within_bounds(values[own], own[0])
        return values

    def _within_bounds(self, values: Real, entry: int) -> Real:
        """One parameter's `values` at the nodes, drawn towards their mean as far as its bounds demand."""
        mean = values.mean()
        swing = self._beyond @ (values - mean)
        room = np.where(swing > 0, self.tuned.high[entry], self.tuned.low[entry]) - mean
        too_far = np.abs(swing) > np.abs(room)
        if not too_far.any():
            return values
        return np.asarray(mean + np.abs(room[too_far] / swing[too_far]).min() * (values - mean))

    def slopes(self, theta: Real) -> Real:
        """The derivative of `values`, with one column for each entry of θ."""
        given = self._unflattened(theta)
        values = self._flattened(given)
        by_given = np.eye(len(theta))
        is_flattened = values != given
        for own in self.groups:
            if is_flattened[own].any():
                step = _STEP * np.abs(given[own]).max()
                moved = [self._within_bounds(given[own] + change, own[0]) for change in step * np.eye(len(own))]
                by_given[np.ix_(own, own)] = (np.array(moved) - values[own]).T / step
        return np.asarray(by_given * np.where(self.is_logarithm, given, 1.0))

    def at_nodes(self, theta: Real) -> Real:
        """All parameters, the held ones too, with one row for each and one column for each node."""
        return self.tuned.values(self.values(theta), self._at_nodes)

    def from_nodes(self, table: Real) -> Real:
        """The θ that comes nearest to a table like that of `at_nodes`."""
        values = np.empty(self.tuned.size)
        for own in self.groups:
            row = table[self.tuned.columns[own[0]]]
            values[own] = row if len(own) > 1 else np.sort(row)[len(row) // 2]
        return self.theta(values)

    def straight(self) -> Real:
        """Orthonormal columns that span the θ whose entries lie on a straight line over the nodes.

        Each column moves one parameter.
        """
        nodes = self.tuned.nodes
        line = scipy.linalg.orth(np.column_stack([np.ones(len(nodes)), normalised(nodes, nodes)]))
        return np.asarray(scipy.linalg.block_diag(*(line if len(own) > 1 else [[1.0]] for own in self.groups)))
