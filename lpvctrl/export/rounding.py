"""What single precision does to a controller's frozen behaviour."""

import dataclasses
from typing import Any

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, format_point, nyquist, same_timebase
from lpvctrl.controller.controller import LPVController
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.errors import DataError, warn

#: The relative change of a response that counts as noticeable.
_NOTICEABLE = 0.01

_REMEDY = (
    "Export in double precision, or design with a lower sample rate, a basis whose poles suit the bandwidth, "
    "or a centred p."
)

#: A pole within this distance of the unit circle was not stable to begin with.
_MARGINAL = 1e-9

#: A pole within this distance of z = 1 is an integrator.
_INTEGRATOR = 1e-7

#: The responses are compared on so many lines, which cover at least these shares of the Nyquist frequency.
_LINES = 300
_LOWEST = 1e-4
_HIGHEST = 0.99

#: A gain counts as at least this share of its median over the band, since the depth of a roll-off hardly matters.
_DEPTH = 1e-4

#: An entry under this share of the largest on its line is zero, and holds only the rounding of the others.
_ZERO = 1e-10


def warn_about_rounding(controller: LPVController, plant: Any) -> None:
    """Warn if rounding the constants to single precision changes the frozen controllers or loops."""
    loops = _loops(controller, plant)
    points = controller.design_points()
    if points is None and plant is not None:
        points = np.array([point for point, *_ in loops])
    if points is None and not controller.is_scheduled:
        points = np.zeros((1, 1))
    if points is None:
        warn(
            "The controller has no p_range, so the effect of single precision could not be checked. Give "
            "p_range to param.controller, or pass plant= to export_c."
        )
        return
    with np.errstate(all="ignore"):
        findings = [_controller_change(controller, point) for point in points]
        findings += [_loop_change(controller, *loop) for loop in loops]
    change, text = max(findings)
    if change > _NOTICEABLE:
        warn(f"Single precision {text}. {_REMEDY}")


def _loops(controller: LPVController, plant: Any) -> list[tuple[Real, Real, Complex, Complex]]:
    """For each of the plant's points: the point, the frequencies, and N_G and D_G with the lines first."""
    if plant is None:
        return []
    if isinstance(plant, AnyPlant):
        frf = plant.numerator
        denominator = plant.denominator.matrices
    elif isinstance(plant, FrozenFRF):
        frf = plant
        denominator = np.eye(plant.noutputs)[:, :, None] * np.ones_like(plant.matrices[:, :, :1])
    else:
        raise DataError(
            f"plant must be a FrozenFRF or a CoprimeFactorPair; got {type(plant).__name__}. For a model use "
            "FrozenFRF.from_systems."
        )
    same_timebase(frf.dt, "the plant", controller.dt, "the controller")
    if (frf.ninputs, frf.noutputs) != controller.param.shape:
        raise DataError(
            f"The plant has {frf.ninputs} input(s) and {frf.noutputs} output(s), but the controller has shape "
            f"{controller.param.shape}. Pass the plant for which it was designed."
        )
    lines = frf.omega > 0
    return [
        (p, frf.omega[lines], np.moveaxis(n, -1, 0)[lines], np.moveaxis(d, -1, 0)[lines])
        for p, n, d in zip(frf.points, frf.matrices, denominator, strict=True)
    ]


def _single(values: Any) -> Any:
    return np.asarray(values, dtype=np.float32)


def _both(controller: LPVController, point: Real) -> tuple[lti.Matrices, lti.Matrices]:
    """The frozen controller, exact and with constants and coefficients as the C code has them."""
    rounded = _rounded(controller, point)
    if controller.states is not None:
        # The way to the kept states and back is not quite the identity.
        to_kept = controller.states.at(point)
        there_and_back = np.linalg.solve(to_kept, _single(to_kept).astype(float))
        held = np.eye(len(to_kept))
        rounded = dataclasses.replace(
            rounded, a=held + (rounded.a - held) @ there_and_back, c=rounded.c @ there_and_back
        )
    return controller.matrices(point), rounded


def _rounded(controller: LPVController, point: Real) -> lti.Matrices:
    """The frozen controller with its constants rounded, and its coefficients added up in single precision."""
    psi = _single(controller.scheduling_values(_single(point)[None])[0])[:, None]
    values = np.cumsum(psi * _single(controller.table), axis=0)[-1].astype(float)
    network = controller.param.network
    if network is not None:
        gains = network.gains(values).items()
        single = {stage: own.changed(lambda gain: float(_single(gain))) for stage, own in gains}
        return network.frozen(single)
    exact = controller.param.structure.realization
    names = [field.name for field in dataclasses.fields(exact) if field.name != "dt"]
    rounded = dataclasses.replace(exact, **{name: _single(getattr(exact, name)).astype(float) for name in names})
    w, v = controller.param.structure.split(values[None])
    try:
        return rounded.frozen(w[0], v[0])
    except np.linalg.LinAlgError:
        raise DataError(
            f"In single precision D_K has no direct term at {format_point(point)}. {_REMEDY}"
        ) from None


def _controller_change(controller: LPVController, point: Real) -> tuple[float, str]:
    """The largest relative change of the frozen controller, and the words for it."""
    exact, rounded = _both(controller, point)
    where = f" at {format_point(point)}" if controller.is_scheduled else ""
    if not all(np.isfinite(m).all() for m in (rounded.a, rounded.b, rounded.c, rounded.d)):
        return np.inf, f"makes the controller{where} overflow"
    poles = exact.poles
    if np.sum(np.abs(rounded.poles) < 1) < np.sum(np.abs(poles) < 1 - _MARGINAL):
        return np.inf, f"moves a stable pole of the controller{where} onto or outside the unit circle"
    omega = _lines(poles, controller.dt)
    x = lti.contour(omega, controller.dt)
    before, after = (model.response(x)[controller.param.pattern] for model in (exact, rounded))
    # The depth of a notch hardly matters, so it is judged against the gain two lines to either side.
    padded = np.pad(np.abs(before), ((0, 0), (2, 2)), mode="edge")
    floor = np.maximum(_DEPTH * np.median(padded, axis=1, keepdims=True), _ZERO * np.abs(before).max(axis=0))
    size = np.maximum(np.abs(before), np.minimum(padded[:, :-4], padded[:, 4:])).clip(floor)
    return _worst((np.abs(after - before) / size).max(axis=0), omega, f"the controller's response{where}")


def _lines(poles: Complex, dt: float) -> Real:
    """Frequencies that reach below the slowest pole other than an integrator, and hold each damped resonance."""
    corners = lti.s_plane(poles[np.abs(poles - 1) > _INTEGRATOR], dt)
    top = nyquist(dt)
    omega = np.geomspace(min(_LOWEST * top, np.abs(corners).min(initial=top) / 10), _HIGHEST * top, _LINES)
    resonant = (np.abs(corners.real) > _MARGINAL * top) & (corners.imag > omega[0]) & (corners.imag < omega[-1])
    return np.sort(np.append(omega, corners.imag[resonant]))


def _loop_change(controller: LPVController, point: Real, omega: Real, n: Complex, d: Complex) -> tuple[float, str]:
    x = lti.contour(omega, controller.dt)
    before, after = (np.moveaxis(model.response(x), -1, 0) for model in _both(controller, point))
    # S changes by the share (I + GK)⁻¹ G ΔK. Unlike its norm, its spectral radius does not depend on the units.
    change = np.nan_to_num(np.linalg.solve(d + n @ before, n @ (after - before)))
    radius = np.abs(np.linalg.eigvals(change)).max(axis=1)
    return _worst(radius, omega, f"the sensitivity at {format_point(point)}")


def _worst(change: Real, omega: Real, what: str) -> tuple[float, str]:
    line = int(np.argmax(np.nan_to_num(change)))
    text = f"changes {what} by {100 * change[line]:.3g} % at {omega[line]:.3g} rad/s"
    return float(np.nan_to_num(change[line])), text
