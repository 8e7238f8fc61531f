"""The tuned parameters of a controller of elements as one vector θ, for an optimiser."""

import math
import re
from typing import Any, final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Real, nyquist
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.elements.parameters import Parameter, Tunable
from lpvctrl.controller.elements.tables import default_table
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling, schedule
from lpvctrl.controller.span import spanned, telling_points
from lpvctrl.errors import DataError

#: Without bounds of its own, a frequency stays within this factor of the measured band, and under this share of
#: the Nyquist frequency.
_BEYOND_BAND = 10.0
_BELOW_NYQUIST = 0.95

#: The default bounds of the other kinds of quantity. An unbounded damping runs away towards zero, and rings.
_BOUNDS = {"gain": (-math.inf, math.inf), "damping": (0.02, 5.0), "ratio": (1e-3, 1e3)}


@final
class TunedValues:
    """θ holds the value of each tuned parameter: one if it is not scheduled, and else one at each of the `nodes`.

    The nodes are the knots of a table, and the ends of the range for affine scheduling in one variable. A
    parameter is then a weighted mean of its entries of θ, so `low` ≤ θ ≤ `high` bounds it everywhere. Other
    schedulings must be bounded at the `checks` too: `controller` refuses a value that is not allowed there.

    Parameters
    ----------
    param : LPVControllerParam
        From `LPVControllerParam.series`.
    points : ndarray, shape (n, n_p)
        The operating points of the data.
    band : (float, float)
        Its lowest and highest frequency in rad/s, from which the default bounds follow.

    Attributes
    ----------
    nodes, checks : ndarray, shapes (m, n_p) and (any, n_p)
    columns : ndarray of int, shape (size,)
        For each entry of θ, the place of its parameter in ``network.parameters``.
    low, high, start : ndarray, shape (size,)
        `start` is NaN where the user gave none.
    """

    def __init__(self, param: LPVControllerParam, points: Real, band: tuple[float, float]) -> None:
        self.param = param
        self.network = param.require_network("Tuning in physical parameters")
        self.span = spanned(points)
        self.checks = telling_points(param.scheduling, self.span)
        self.nodes = self._nodes(points)
        from_nodes = np.linalg.inv(schedule(param.scheduling, self.nodes))
        count = len(self.nodes)
        self._held = default_table(self.network, count)
        for name, weights in param.held_tables.items():
            self._held[:, self.network.names.index(name)] = weights
        columns: list[int] = []
        rows = []
        limits = []
        for column, parameter in enumerate(self.network.parameters):
            if not isinstance(parameter.setting, Tunable):
                continue
            if parameter.setting.scheduled and count > 1:
                self._require_enough(parameter, points)
                rows += list(from_nodes.T)
            else:
                rows.append(np.eye(count)[0])
            added = len(rows) - len(columns)
            columns += [column] * added
            limits += [_limits(parameter, parameter.setting, band, param.dt)] * added
        self.size = len(columns)
        self.columns = np.array(columns, dtype=np.intp)
        self.low, self.high = np.reshape(limits, (-1, 2)).T
        self.start = self._held[0, self.columns]
        self._held[0, self.columns] = 0.0
        #: For each entry of θ, what a unit of it adds to its parameter's column of the table.
        self._rows = np.reshape(rows, (-1, count))

    def _nodes(self, points: Real) -> Real:
        """As many points as there are scheduling functions, at which those differ the most."""
        scheduling = self.param.scheduling
        if isinstance(scheduling, PiecewiseLinearScheduling):
            return telling_points(scheduling, np.array([axis[[0, -1]] for axis in scheduling.knots]))
        candidates = np.unique(np.vstack([points, self.checks]), axis=0)
        orthonormal = np.linalg.qr(schedule(scheduling, candidates))[0]
        order = scipy.linalg.qr(orthonormal.T, pivoting=True)[2]
        nodes = candidates[np.sort(order[: orthonormal.shape[1]])]
        if not _determine(schedule(scheduling, nodes)):
            raise DataError(
                f"The operating points do not tell the functions of {scheduling!r} apart. Measure at more "
                "points, or use a simpler scheduling."
            )
        return np.asarray(nodes)

    def _require_enough(self, parameter: Parameter, points: Real) -> None:
        if not _determine(schedule(self.param.scheduling, points)):
            raise DataError(
                f"Too few operating points to schedule {parameter.name}: {self.param.scheduling!r} has "
                f"{len(self.nodes)} functions, which the measured points do not determine. Measure at more "
                "points, use a simpler scheduling, or give it Tunable(scheduled=False)."
            )

    def table(self, theta: Real) -> Real:
        """The controller's table, shape ``(m, k)``."""
        table = self._held.copy()
        np.add.at(table.T, self.columns, theta[:, None] * self._rows)
        return table

    def controller(self, theta: Real) -> LPVController:
        """The controller of θ, on the range of the data."""
        return LPVController.from_table(self.param, self.table(theta), self.span)

    def of(self, controller: LPVController) -> Real:
        """θ for a controller that has parameters of the same names; NaN for those that it lacks.

        A PI and a PID stand in for each other.
        """
        names = controller.param.require_network("A start in physical parameters").names
        values = dict(zip(names, controller.values_at(self.nodes).T, strict=True))
        theta = np.full(self.size, np.nan)
        for column in np.unique(self.columns):
            own = self.columns == column
            name = self.network.names[column]
            twin = re.sub(r"^pi(d?)\b", lambda match: "pi" if match[1] else "pid", name)
            given = values.get(name, values.get(twin))
            if given is not None:
                theta[own] = given if own.sum() > 1 else given.mean()
        return theta

    def psi(self, points: Real) -> Real:
        """The scheduling functions at the `points`, shape ``(n, m)``."""
        return schedule(self.param.scheduling, points)

    def weights(self, psi: Real) -> Real:
        """The derivative of each entry's own parameter in that entry, shape ``(size, ...)``; see `factors`."""
        return np.moveaxis(psi @ self._rows.T, -1, 0)

    def values(self, theta: Real, psi: Real) -> Real:
        """All parameters, the held ones too, shape ``(k, ...)``; see `factors`."""
        return np.moveaxis(psi @ self.table(theta), -1, 0)

    def factors(self, theta: Real, psi: Real, x: Complex) -> Complex:
        """[N_K; D_K], shape ``(n_u + n_y, n_y, ...)``. Nothing is checked here.

        `psi` has shape ``(..., m)``, and its first axes broadcast against the values `x` of s or z. So
        ``psi[:, None]`` gives each point at each frequency, and `psi` itself one frequency for each row.
        """
        return self.network.factors(self.values(theta, psi), x)


def _determine(psi: Real) -> bool:
    """Whether values at the points of these rows fix the weight of each function."""
    sizes = np.abs(psi).max(axis=0)
    return bool(sizes.all() and np.linalg.matrix_rank(psi / sizes) == psi.shape[1])


def _limits(parameter: Parameter, tunable: Tunable, band: tuple[float, float], dt: float) -> tuple[Any, Any]:
    """The user's bounds, with defaults for the open sides that leave room for the start and the other bound."""
    slowest = band[0] / _BEYOND_BAND
    fastest = min(band[1] * _BEYOND_BAND, _BELOW_NYQUIST * nyquist(dt))
    defaults = {"frequency": (slowest, fastest), "time": (1 / fastest, 1 / slowest), **_BOUNDS}
    low, high = defaults[parameter.quantity]
    given = [value for value in (*tunable.bounds, tunable.start) if value is not None]
    given = [value for value in given if parameter.allows(value, dt)]
    own_low, own_high = tunable.bounds
    return (
        own_low if own_low in given else min([low, *given]),
        own_high if own_high in given else max([high, *given]),
    )
