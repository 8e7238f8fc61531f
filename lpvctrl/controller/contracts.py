"""Tests for users' own subclasses of `Basis`, `SchedulingBasis` and `Element`."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import SAME, Real, instance, operating_points
from lpvctrl.controller.basis import Basis, with_constant
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.elements.parameters import Parameter, Tunable
from lpvctrl.controller.elements.stage import COMPLEX_STEP
from lpvctrl.controller.scheduling import SchedulingBasis, schedule
from lpvctrl.errors import DataError

#: The error in the Gram matrix up to which filters count as orthonormal.
_ORTHONORMAL = 1e-6

#: A column of unit length is a combination of others if less than this is left of it.
_DEPENDENT = 1e-12

#: An element is tried with so many sets of values. Its derivatives are compared with differences over the first
#: relative step, and may miss those by the second share of the response.
_TRIALS = 20
_STEP = 1e-6
_SLOPE_ERROR = 1e-6


def check_basis(basis: Basis, *, orthonormal: bool = False) -> None:
    """Test a `Basis` against its contract.

    Parameters
    ----------
    basis : Basis
        An instance of the class to test.
    orthonormal : bool
        Also require φ_1…φ_n to be strictly proper and orthonormal in H2. Synthesis does not need that.

    Raises
    ------
    DataError
        With what is wrong.
    """
    instance(basis, Basis, "basis", "Subclass lpvctrl.Basis and pass an instance.")
    _report(basis, list(_basis_faults(basis, orthonormal)))


def check_scheduling(scheduling: SchedulingBasis, points: ArrayLike) -> None:
    """Test a `SchedulingBasis` against its contract.

    Parameters
    ----------
    scheduling : SchedulingBasis
        An instance of the class to test.
    points : array_like, shape (n,) or (n, n_p)
        The operating points of the intended design.

    Raises
    ------
    DataError
        With what is wrong.
    """
    instance(scheduling, SchedulingBasis, "scheduling", "Subclass lpvctrl.SchedulingBasis and pass an instance.")
    _report(scheduling, list(_scheduling_faults(scheduling, operating_points(points))))


def check_element(element: Element) -> None:
    """Test an `Element` against its contract, at its held values and at random ones within its bounds.

    Parameters
    ----------
    element : Element
        An instance of the class to test.

    Raises
    ------
    DataError
        With what is wrong.
    """
    instance(element, Element, "element", "Subclass lpvctrl.Element and pass an instance.")
    _report(element, list(_element_faults(Network({(0, 0): (element,)}, (1, 1), 0.0))))


def _report(subject: object, faults: list[str]) -> None:
    if faults:
        raise DataError("\n- ".join([f"{type(subject).__name__} breaks its contract:", *faults]))


def _basis_faults(basis: Basis, orthonormal: bool) -> Iterator[str]:
    model = basis.matrices()
    order = len(model.c)
    if basis.order != order:
        yield f"Its order is {basis.order!r} but realization() has {order} output(s). Do not count φ_0 = 1."
    if not math.isclose(basis.dt, model.dt):
        yield f"Its dt is {basis.dt!r} but realization() has dt = {model.dt:g}. Pass dt on to the system."
    if not order:
        return
    omega = _telling_frequencies(model)
    x = lti.contour(omega, model.dt)
    values = with_constant(model, x)
    if not _same(with_constant(Basis.matrices(basis), x).T, values.T):
        yield "realization() gives other filters at each call. Draw random values once, in __init__."
    elif not _same(np.transpose(basis.response(omega)), values.T):
        yield "response() differs from the response of realization(). Remove the override."
    redundant = _first_dependent(np.hstack([values.real, values.imag]).T)
    if redundant is not None:
        yield f"φ_{redundant} is zero or a combination of those before it. Remove it; φ_0 = 1 is added for you."
    if orthonormal:
        drive = model.b @ model.b.T
        if model.dt:
            gramian = scipy.linalg.solve_discrete_lyapunov(model.a, drive)
        else:
            gramian = scipy.linalg.solve_continuous_lyapunov(model.a, -drive)
        error = np.abs(model.c @ gramian @ model.c.T - np.eye(order)).max()
        if model.d.any():
            yield "The filters have direct feedthrough, so they are not orthogonal to φ_0 = 1."
        elif error > _ORTHONORMAL:
            yield f"The filters are not orthonormal: their Gram matrix is up to {error:.3g} from the identity."


def _telling_frequencies(model: lti.Matrices) -> Real:
    """Enough frequencies, wide round the poles and dense near them, to tell the filters apart."""
    count = 100 + 20 * len(model.c)
    poles = np.unique(lti.s_plane(model.poles, model.dt)) if len(model.a) else np.array([-1.0 + 0j])
    offsets = np.tan(np.linspace(-1.55, 1.55, max(count // len(poles), 20)))
    omega = np.abs(np.abs(poles.imag)[:, None] + poles.real[:, None] * offsets).ravel()
    if model.dt:
        return np.append(omega[omega < np.pi / model.dt], np.linspace(0, np.pi / model.dt, count))
    return np.asarray(omega)


def _scheduling_faults(scheduling: SchedulingBasis, points: Real) -> Iterator[str]:
    values = schedule(scheduling, points)
    if not _same(schedule(scheduling, points), values):
        yield "evaluate() gives other values at each call. It must depend on the points alone."
    elif not _pointwise(scheduling, points, values):
        yield (
            "One point on its own fails, or gives other values than among the others, so the controller that "
            "runs would not be the one designed. Fix any centring or scaling in __init__, and keep both axes."
        )
    distinct = len(np.unique(points, axis=0))
    if distinct < values.shape[1]:
        yield (
            f"{distinct} distinct point(s) cannot determine {values.shape[1]} functions. Use more points or "
            "fewer functions."
        )
    elif (redundant := _first_dependent(values)) is not None:
        yield (
            f"On these points column {redundant} (counted from 0) is zero or a combination of the columns before "
            "it. Remove it, centre p, or add points that tell the functions apart."
        )


def _element_faults(network: Network) -> Iterator[str]:
    random = np.random.default_rng(0)
    values = np.reshape([_trial_values(parameter, random) for parameter in network.parameters], (-1, _TRIALS))
    try:
        network.require_allowed(values, None)
    except DataError as error:
        yield str(error)
        return
    sizes = np.abs(network.moving_poles(values))
    # For real and positive s the response is real, so complex steps give its derivatives, as they do in a design.
    x = 0j + np.geomspace(sizes.min(initial=1.0) / 10, sizes.max(initial=1.0) * 10, 50)[:, None]
    with np.errstate(all="ignore"):
        response = network.factors(values, x)[0, 0]
    if not np.isfinite(response).all():
        yield "polynomials() gives coefficients that are not finite. Bound the parameters to where it is defined."
        return
    alone = np.column_stack([network.factors(own, x[:, 0])[0, 0] for own in values.T])
    if not _same(alone, response):
        yield "polynomials() gives other coefficients for one value than for an array, or at each call."
        return
    size = np.abs(response).max(axis=0)
    for column, name in enumerate(network.names):
        move = values * np.eye(len(values))[:, [column]]
        higher = network.factors(values + _STEP * move, x)[0, 0]
        lower = network.factors(values - _STEP * move, x)[0, 0]
        change = (higher - lower) / (2 * _STEP)
        slope = network.factors(values + 1j * COMPLEX_STEP * move, x)[0, 0].imag / COMPLEX_STEP
        if np.any(np.abs(change - slope) > _SLOPE_ERROR * (size + np.abs(change))):
            yield f"The derivative in {name} is wrong. It needs complex values to pass: use no abs or real."
        elif values[column].any() and not np.any(np.abs(change) > SAME * size):
            yield f"{name} has no effect on the response. Use it in polynomials(), or remove it."


def _trial_values(parameter: Parameter, random: np.random.Generator) -> Real:
    """The held value, or random ones between the bounds; an open side is within a factor of 3 of the start."""
    if not isinstance(parameter.setting, Tunable):
        return np.full(_TRIALS, parameter.setting)
    low, high = parameter.setting.bounds
    if low is not None and high is not None:
        return random.uniform(low, high, _TRIALS)
    middle = parameter.setting.start or low or high or 1.0
    return np.clip(middle * 3.0 ** random.uniform(-1, 1, _TRIALS), low, high)


def _pointwise(scheduling: SchedulingBasis, points: Real, values: Real) -> bool:
    """Whether each point on its own, as the runtime passes it, gives its row of `values`."""
    try:
        with np.errstate(all="ignore"):
            return _same(np.vstack([schedule(scheduling, point[None]) for point in points]), values)
    except (ValueError, IndexError):
        return False


def _same(found: np.ndarray, expected: np.ndarray) -> bool:
    """Whether two tables agree to rounding, judged by the size of each column."""
    size = np.abs(expected).max(axis=0)
    return found.shape == expected.shape and bool(np.all(np.abs(found - expected) <= SAME * size))


def _first_dependent(columns: Real) -> int | None:
    """The index of the first column that those before it span, if any."""
    size = np.linalg.norm(columns, axis=0)
    upper = np.linalg.qr(columns / np.where(size > 0, size, 1), mode="r")
    weak = np.flatnonzero(np.abs(np.diag(upper)) < _DEPENDENT)
    return int(weak[0]) if weak.size else None
