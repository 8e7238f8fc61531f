"""Factors of a general plant in which the performance outputs z act on nothing.

Their denominator is [[I, D_zy], [0, D_yy]], so the last rows are the factors of the inner loop. A stable pair of
this form exists exactly if the measurements y see every unstable mode.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import TINY, Complex, Real, format_point
from lpvctrl.data.coprime.from_response import premultiplied
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.errors import DataError

#: A mode is out of reach if Hautus' matrix is singular to this share, and an entry under it is zero.
_ROUNDING = 1e-13

#: A column of the denominator is constant if it changes its row by less than this share.
_CONSTANT = 1e-9


def of_models(
    models: Sequence[lti.Matrices], like: FrozenFRF, measurements: int, controls: int
) -> tuple[FrozenFRF, FrozenFRF]:
    """The factors on the lines and points of `like`, from an observer that reads only the measurements.

    It is the observer of the inner loop's normalised factors, in units in which that loop's gain is about 1 in
    the middle of the band. All points share those units, so the factors move smoothly from one to the next.
    """
    x = lti.contour(like.omega, like.dt)
    models = [model.balanced() for model in models]
    loops = [model.last(measurements, controls) for model in models]
    gains = np.mean([np.nanmedian(np.abs(loop.response(x)), axis=-1) for loop in loops], axis=0)
    rows = _nonzero(gains.max(axis=1, keepdims=True))
    columns = _nonzero((gains / rows).max(axis=0, keepdims=True))
    responses = []
    for model, loop, point in zip(models, loops, like.points, strict=True):
        _require_reach(loop, point)
        gain = _observer_gain(loop.scaled(1 / rows, 1 / columns), point) / rows.T
        gain = np.hstack([np.zeros((len(gain), like.noutputs - measurements)), gain])
        inputs = np.hstack([model.b + gain @ model.d, gain])
        direct = np.hstack([model.d, np.eye(like.noutputs)])
        observer = lti.Matrices(model.a + gain @ model.c, inputs, model.c, direct, like.dt)
        responses.append(_cleaned(observer.response(x)))
    numerator, denominator = np.split(np.array(responses), [like.ninputs], axis=2)
    return _on_grid_of(like, numerator), _on_grid_of(like, denominator)


def _on_grid_of(like: FrozenFRF, response: Complex, std: Real | None = None) -> FrozenFRF:
    return FrozenFRF(like.omega, response, like.points, dt=like.dt, std=std)


def _nonzero(sizes: Real) -> Real:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)


def _cleaned(response: Complex) -> Complex:
    """`response` with zeros for the entries that hold only rounding, which would pass for noisy data."""
    sizes = np.abs(response).max(axis=-1, keepdims=True)
    beside = np.minimum(sizes.max(axis=0, keepdims=True), sizes.max(axis=1, keepdims=True))
    return np.asarray(response * (sizes > _ROUNDING * beside))


def _require_reach(loop: lti.Matrices, point: Real) -> None:
    """Refuse a mode that is not stable, and that the controls cannot move or the measurements cannot see."""
    poles = loop.poles
    roots = lti.s_plane(poles, loop.dt)
    boundary = -_ROUNDING * (1 / loop.dt if loop.dt else np.abs(roots).max(initial=0.0))
    for pole, root in zip(poles[roots.real >= boundary], roots[roots.real >= boundary], strict=True):
        for system, fault in ((loop.transposed(), "controls cannot move"), (loop, "measurements cannot see")):
            if system.visibility(pole) <= _ROUNDING:
                where = f"{root.real:.4g}"
                if root.imag:
                    where += f" ± {abs(root.imag):.4g}j"
                raise _unstabilisable(point, f"the {fault} its mode at s = {where}")


def _observer_gain(loop: lti.Matrices, point: Real) -> Real:
    """The Kalman filter's gain H, with A + H C stable, for unit noise on every control and measurement."""
    a = loop.a
    b = loop.b
    c = loop.c
    d = loop.d
    if not len(a) or not c.any():
        return np.zeros(c.T.shape)
    even = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b)) if b.any() else 1.0
    b = b * even
    c = c / even
    noise = np.eye(len(d)) + d @ d.T
    solve = scipy.linalg.solve_discrete_are if loop.dt else scipy.linalg.solve_continuous_are
    failure = _unstabilisable(point, "the controls or the measurements all but miss a mode that is not stable")
    try:
        covariance = solve(a.T, c.T, b @ b.T, noise, s=b @ d.T)
    except (np.linalg.LinAlgError, ValueError):
        raise failure from None
    if loop.dt:
        noise = noise + c @ covariance @ c.T
        covariance = a @ covariance
    gain = -np.linalg.solve(noise, c @ covariance.T + d @ b.T).T
    if not lti.Matrices(a + gain @ c, b, c, d, loop.dt).is_stable:
        raise failure
    return np.asarray(gain / even)


def _unstabilisable(point: Real, cause: str) -> DataError:
    return DataError(
        f"No controller can stabilise the plant through these signals at {format_point(point)}: {cause}. Check "
        "that the controls are the last inputs and the measurements the last outputs. If the mode is a weight's "
        "integrator, move its pole a little to the left."
    )


def of_data(numerator: FrozenFRF, denominator: FrozenFRF, measurements: int) -> tuple[FrozenFRF, FrozenFRF]:
    """The factors times the constant matrix that gives them the triangular form; refuses if there is none."""
    count = numerator.noutputs - measurements
    identity = np.eye(numerator.noutputs)
    # The columns of the denominator that belong to z must be constant, and the divisor makes them [I; 0].
    columns = denominator.matrices[:, :, :count]
    constant = columns[..., :1].real
    moving = np.abs(columns - constant)
    if denominator.std is not None:
        moving = moving + denominator.std[:, :, :count]
    sizes = np.abs(numerator.matrices).max(axis=(2, 3), keepdims=True) + TINY
    left = np.concatenate([constant[..., 0], np.tile(identity[:, count:], (len(constant), 1, 1))], axis=2)
    if np.any(moving * sizes[:, :count].swapaxes(1, 2) > _CONSTANT * sizes) or not np.linalg.det(left).all():
        raise DataError(
            "These factors do not show that a controller can stabilise the plant through the given signals: their "
            "denominator has dynamics in a performance output, such as an integrator that no measurement sees. "
            "Build them with from_stable or from_systems, or with from_closed_loop or from_time_data and a "
            "controller= that has zeros for the performance outputs and the disturbances."
        )
    divisor = np.linalg.inv(left)[..., None].astype(complex)
    top, top_std = premultiplied(divisor, numerator)
    bottom, bottom_std = premultiplied(divisor, denominator)
    bottom[:, :, :count] = identity[:, :count, None]
    if bottom_std is not None:
        bottom_std[:, :, :count] = 0
    return _on_grid_of(numerator, top, top_std), _on_grid_of(numerator, bottom, bottom_std)
