"""A measured response at any frequency, with its uncertainty."""

from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Real, nyquist
from lpvctrl.estimator.disks import Disks, Places
from lpvctrl.estimator.fitted import Fitted
from lpvctrl.estimator.last_check import overruled, widen
from lpvctrl.estimator.noise import MIN_LINES
from lpvctrl.estimator.running import running_maximum

#: A line this close to Nyquist, relative to it, leaves no gap.
_AT_NYQUIST = 1e-9


@final
class Estimate:
    """The response behind `values`, of shape ``(..., n_omega)``. Each entry of a matrix is fitted by itself.

    The entries are taken to come from one kind of experiment, so they share the evidence of how much it leaks.

    Parameters
    ----------
    omega : ndarray, shape (n_omega,)
        Ascending lines in rad/s, at least one of them between zero and Nyquist.
    values : ndarray, shape (..., n_omega)
    std : ndarray or None
        The stated standard deviation of each value.
    dt : float
    stable : bool
        Whether the response is known to be stable. If not, it may also hold integrators.
    orders : int
        How many integrators or differentiators to assume below the band, where the lines cannot tell the
        response from one that has them.
    leaks : bool
        Whether to look for leakage on the first lines.

    Attributes
    ----------
    outliers : ndarray of bool, shape (..., n_omega)
        The wild lines that are set aside.
    rises, contradicts, vanishes : ndarray of bool, shape (...)
        Which responses keep rising below the band; which were called stable but plainly head for an integrator or
        an unstable pole there; and which are taken to have some of the `orders`.
    poles : ndarray
        The fitted poles in rad/s that the lines alone do not resolve.
    """

    def __init__(
        self,
        omega: Real,
        values: Complex,
        std: Real | None,
        dt: float,
        *,
        stable: bool,
        orders: int = 0,
        leaks: bool = True,
    ) -> None:
        self.omega = omega
        self.dt = dt
        self._shape = values.shape[:-1]
        self._values = rows = values.reshape(-1, len(omega))
        self._stated = np.zeros(rows.shape) if std is None else std.reshape(rows.shape)
        # The other rows are constant, or have too few lines.
        self._rows = np.flatnonzero((rows != rows[:, :1].real).any(axis=1) & (len(omega) >= MIN_LINES))
        self._unit = np.abs(rows[self._rows]).max(axis=1, keepdims=True)
        self._fitted = None
        self.poles = np.zeros(0, dtype=complex)
        outliers = np.zeros(rows.shape, dtype=bool)
        below = np.zeros((3, len(rows)), dtype=bool)
        if self._rows.size:
            scaled = rows[self._rows] * (1 / self._unit)
            stated = self._stated[self._rows] / self._unit
            self._fitted = fitted = Fitted(omega, scaled, stated, dt, stable, orders, leaks)
            outliers[self._rows] = fitted.noise.outliers
            self.poles = fitted.poles()
            if omega[0] > 0:
                below[:, self._rows] = fitted.low.inverted, fitted.low.contradicts, fitted.low.orders > 0
        self.outliers: Flags = outliers.reshape(values.shape)
        self.rises, self.contradicts, self.vanishes = below.reshape(3, *self._shape)

    @property
    def has_gap_above(self) -> bool:
        """Whether the band ends below Nyquist, as a continuous one always does."""
        return bool(self.omega[-1] < nyquist(self.dt) * (1 - _AT_NYQUIST))

    @property
    def systematic(self) -> Real:
        """The part of the stated std that the scatter of the lines does not bear out."""
        found = self._stated.copy()
        if self._fitted is not None:
            found[self._rows] = self._fitted.noise.systematic * self._unit
        return found.reshape(*self._shape, -1)

    def at(self, omega: Real) -> Disks:
        """The response and its radii at the ascending frequencies `omega`."""
        places = Places(omega, self.omega)
        rows = self._rows
        found = self._unfitted(places) if len(rows) < len(self._values) else None
        if self._fitted is not None:
            own = self._checked(self._fitted, places)
            unit = np.where(own.inverted, 1 / self._unit, self._unit) if own.inverted.any() else self._unit
            own.centre[:] *= self._unit
            for radius in (own.noise, own.error, own.reserve):
                radius *= unit
            if found is None:
                found = own
            else:
                for name, part in vars(own).items():
                    getattr(found, name)[rows] = part
        return Disks(**{name: part.reshape(*self._shape, len(omega)) for name, part in vars(found).items()})

    @cached_property
    def _overruled(self) -> Real:
        """How far the fitted rows miss runs of their own lines, in their own unit."""
        fitted = self._fitted
        if fitted is None or fitted.is_exact:
            return np.zeros((len(self._rows), len(self.omega)))
        stated = self._stated[self._rows] / self._unit
        return overruled(fitted.values, stated, fitted.at(Places(self.omega, self.omega)))

    def _checked(self, fitted: Fitted, places: Places) -> Disks:
        """The `fitted` disks, widened wherever a run of lines contradicts them."""
        disks = fitted.at(places)
        if self._overruled.any():
            set_aside = places.straight(running_maximum(fitted.noise.outliers.astype(float), 1)) > 0
            widen(disks, places.straight(self._overruled) * places.inside, set_aside)
        return disks

    def _unfitted(self, places: Places) -> Disks:
        """Without a fit there is only the straight line, which may be off by as much as the response changes."""
        rest = np.setdiff1d(range(len(self._values)), self._rows)
        found = Disks.exactly(np.zeros((len(self._values), len(places.omega)), dtype=complex))
        values = self._values[rest]
        centre = places.straight(values)
        found.centre[rest] = np.where(places.inside, centre, centre.real)
        found.noise[rest] = places.straight(self._stated[rest])
        found.error[rest] = np.abs(values[:, places.above] - values[:, places.below]) * ~places.measured
        return found
