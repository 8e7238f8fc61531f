"""Coprime factors of a plant that is stable but for its integrators."""

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import TINY, Index, name_points
from lpvctrl.data.coprime.measured_controller import Integrators, integrator_counts, moving_integrators
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.responses.stability import looks_integrating
from lpvctrl.errors import DataError, warn

#: The integrators' poles move to this multiple of the lowest line, so that the first lines show the factors level.
_CORNER = 5


def integrating_factors(frf: FrozenFRF, integrators: Integrators) -> tuple[FrozenFRF, FrozenFRF]:
    """N_G = D_G G and the diagonal D_G, which is s/(s + a) for each integrator of an output."""
    orders = _orders(integrators, frf)
    if frf.omega[0] == 0:
        raise DataError(
            "The response has a line at 0 rad/s, where an integrating plant is infinite. Drop it with "
            "select(band=(lowest, None))."
        )
    x = lti.contour(frf.omega, frf.dt)
    diagonal = moving_integrators(orders, x, frf.dt, 0.0, _CORNER * frf.omega[0])[:, None]
    std = None if frf.matrix_std is None else frf.matrix_std * np.abs(diagonal)
    denominator = np.eye(frf.noutputs)[..., None] * diagonal * np.ones((len(frf.points), 1, 1, 1))
    return (
        FrozenFRF(frf.omega, frf.matrices * diagonal, frf.points, dt=frf.dt, std=std),
        FrozenFRF(frf.omega, denominator, frf.points, dt=frf.dt),
    )


def warn_of_wrong_count(frf: FrozenFRF, integrators: Integrators) -> None:
    """Warn if the response is not level on its lowest lines once its `integrators` are taken out."""
    orders = _orders(integrators, frf)
    rest = frf.matrices * (1j * frf.omega) ** orders[:, None, None]
    too_few = looks_integrating(frf.omega, rest)
    too_many = np.zeros(len(frf.points), dtype=bool)
    for output in np.flatnonzero(orders):
        size = np.linalg.norm(rest[:, output], axis=1)
        too_many |= looks_integrating(frf.omega, 1 / (size[:, None, None] + TINY))
    for wrong, pace, remedy in (
        (too_few, "faster", "State more, or measure lower, to where a slow pole levels off."),
        (too_many, "more slowly", "State fewer, or use from_stable."),
    ):
        if wrong.any():
            warn(
                f"At {name_points(frf.points[wrong])} the gain rises towards the lowest line, {frf.omega[0]:.3g} "
                f"rad/s, {pace} than integrators={integrators} implies. {remedy}"
            )


def _orders(integrators: Integrators, frf: FrozenFRF) -> Index:
    """The number of integrators of each output."""
    orders = integrator_counts(integrators, frf.noutputs, "output")
    if np.count_nonzero(orders) > frf.ninputs:
        raise DataError(
            f"With {frf.ninputs} input(s), {np.count_nonzero(orders)} outputs cannot each have an integrator that "
            "a controller could hold. Say which outputs integrate, as in integrators=[1, 0]. If they share one, "
            "as two positions on one shaft do, use from_closed_loop."
        )
    return orders
