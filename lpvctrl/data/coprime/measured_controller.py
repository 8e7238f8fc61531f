"""Stable factors of a controller that is known only by its frequency response."""

from collections.abc import Sequence
from typing import TypeAlias, final

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import SAME, Complex, Index, Real, nyquist, same_timebase, whole_number
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.responses.arrays import WithStd
from lpvctrl.data.responses.stability import telling
from lpvctrl.errors import DataError
from lpvctrl.estimator.disks import Disks
from lpvctrl.estimator.estimate import Estimate
from lpvctrl.estimator.noise import MIN_LINES

#: The share by which the controller's band may fall short of the plant's.
_SHORT = 0.01

#: How many integrators a controller has: on every error, or on each.
Integrators = int | Sequence[int]

#: A controller's response at one operating point.
Response: TypeAlias = FrozenFRF | ct.FrequencyResponseData


@final
class ResponseFactors:
    """Like `ControllerFactors`, for a response that is stable but for so many `integrators`.

    It is known on the frequency axis only, and must cover the plant's lines `omega`. Each error passes through
    the `integrators`, or through its own number of them if they are a sequence, so D_K is diagonal.
    """

    def __init__(self, system: Response, dt: float, integrators: Integrators, omega: Real) -> None:
        self.shape: tuple[int, ...] = (system.noutputs, system.ninputs)
        self._orders = integrator_counts(integrators, system.ninputs, "error")
        if np.count_nonzero(self._orders) > system.noutputs:
            raise DataError(
                f"A controller with {system.noutputs} output(s) cannot integrate {np.count_nonzero(self._orders)} "
                "errors each by itself. Say which errors it integrates, as in integrators=[1, 0], or give it as a "
                "model."
            )
        values, std = _matrices(system, dt)
        keep = (system.omega > 0) & (system.omega <= nyquist(dt) * (1 + SAME))
        low, high = omega[omega > 0][[0, -1]]
        given = system.omega[keep]
        if len(given) < MIN_LINES or given.min() > low * (1 + _SHORT) or given.max() < high * (1 - _SHORT):
            raise DataError(
                f"The controller's response has {len(given)} usable line(s) from {system.omega.min():.4g} to "
                f"{system.omega.max():.4g} rad/s. It needs at least {MIN_LINES} that cover the plant's band, "
                f"{low:.4g} to {high:.4g} rad/s. Export it on the plant's lines, or select a band."
            )
        frf = FrozenFRF(given, values[..., keep], [0], dt=dt, std=None if std is None else std[..., keep])
        self.dt = dt
        self._corner = float(frf.omega[0])
        self.poles: Complex = lti.contour(np.zeros(self._orders.sum()), dt)
        self.zeros: Complex = np.zeros(0, dtype=complex)
        moved = moving_integrators(self._orders, lti.contour(frf.omega, dt), dt, 0.0, self._corner)
        bounded = frf.matrices * moved
        spread = None if frf.std is None else frf.std[0] * np.abs(moved)
        self._estimate = Estimate(frf.omega, bounded.reshape(frf.response.shape)[0], spread, dt, stable=True)
        rising = (self._estimate.contradicts & telling(frf.omega, bounded)[0]).any(axis=0)
        if rising.any():
            more = (self._orders + rising).tolist()
            raise DataError(
                f"The controller's gain keeps rising below {frf.omega[0]:.4g} rad/s by more than "
                f"{integrators} integrator(s) explain. Say how many it has, as in "
                f"integrators={more[0] if len(set(more)) == 1 else more}. "
                "An unstable controller must be given as a model, and so must an integrating one for initial=."
            )

    def disks(self, omega: Real) -> Disks:
        """The estimate of the response without its integrators, at the ascending frequencies `omega`."""
        return self._estimate.at(omega)

    def __call__(self, x: Complex, corner: float) -> tuple[Complex, Complex]:
        """N_K and D_K at the ascending points `x` of the frequency axis, with poles at `corner` rad/s."""
        omega = np.abs(lti.s_plane(x, self.dt).imag)
        numerator = self.disks(omega).centre * moving_integrators(self._orders, x, self.dt, self._corner, corner)
        diagonal = moving_integrators(self._orders, x, self.dt, 0.0, corner)
        if self.shape == (1, 1):
            return numerator[0], diagonal[0]
        return numerator, np.eye(len(diagonal))[..., None] * diagonal


def _matrices(system: Response, dt: float) -> WithStd:
    """The response, shape ``(1, n_u, n_y, n_omega)``, and its std, after checking the time base."""
    name = "the controller's response"
    if not isinstance(system, FrozenFRF):
        lti.require_frd_timebase(system, name, dt, "the plant")
        return system.frdata[None], None
    if len(system.points) > 1:
        raise DataError(
            f"The controller for one operating point has {len(system.points)} responses. Give one FrozenFRF for "
            "all points, or select one row for each."
        )
    same_timebase(system.dt, name, dt, "the plant")
    return system.matrices, system.matrix_std


def integrator_counts(integrators: Integrators, signals: int, kind: str) -> Index:
    """The number of integrators on each of so many `signals`, which messages call by their `kind`."""
    given = list(integrators) if np.iterable(integrators) else [integrators] * signals
    counts = np.array([whole_number(count, "integrators") for count in given], dtype=np.intp)
    if len(counts) != signals:
        raise DataError(f"integrators must be one number, or one for each of {signals} {kind}(s); got {given}.")
    return counts


def moving_integrators(counts: Index, x: Complex, dt: float, old: float, new: float) -> Complex:
    """For each signal, the filter at the points `x` that moves its integrators from `old` to `new` rad/s."""
    before, after = lti.contour(np.zeros(2), dt, np.array([old, new]))
    return np.asarray(((x - before) / (x - after)) ** counts[:, None])
