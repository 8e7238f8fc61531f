"""The PI and PID forms: their bases, and their gains read from a numerator or from elements."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Flags, Real
from lpvctrl.common.lti import contour, s_plane
from lpvctrl.controller.basis import GeneralizedBasis
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.elements.catalog import PI, PID
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.structure import Structure
from lpvctrl.errors import DataError


@final
@dataclass(frozen=True)
class PIDGains:
    """The gains of K = kp + ki/s + kd·s/(T_f s + 1); in discrete time s stands for (1 − z⁻¹)/dt.

    Each is a float for a single loop, else an array of shape ``(n_u, n_y)``.
    """

    kp: float | Real
    ki: float | Real
    kd: float | Real


def pid_basis(dt: float, derivative_filter: float, corner: float) -> GeneralizedBasis:
    """The numerator basis that spans a PID, or a PI if `derivative_filter` is 0, over one integrator."""
    poles = [0.0 if dt else -corner]
    if derivative_filter:
        poles.append(derivative_filter / (derivative_filter + dt) if dt else -1 / derivative_filter)
    return GeneralizedBasis(poles, dt=dt)


def _basis_gains(structure: Structure, derivative_filter: float, w: Real) -> PIDGains:
    """The gains of the controller with the frozen numerator coefficients `w`."""
    dt = structure.dt
    omega = np.abs(s_plane(structure.numerator.poles, dt))
    x = contour(np.minimum(omega, 1 / dt) if dt else omega, dt)
    numerator, denominator = structure.regressors(x)
    s = (1 - 1 / x) / dt if dt else x
    terms = np.column_stack([np.ones_like(s), 1 / s, s / (derivative_filter * s + 1)])[:, : w.shape[-1]]
    response = (w.reshape(-1, w.shape[-1]) @ numerator / denominator[0]).T
    scale = np.abs(terms).max(axis=0)
    rows = np.vstack([terms.real, terms.imag]) / scale
    gains = np.zeros((3, response.shape[1]))
    gains[: len(scale)] = np.linalg.lstsq(rows, np.vstack([response.real, response.imag]))[0] / scale[:, None]
    return PIDGains(*(gain.item() if w.ndim == 1 else gain.reshape(w.shape[:-1]) for gain in gains))


def read_gains(param: ControllerSet, values: Real) -> PIDGains:
    """See `LPVController.gains`; `values` has the shape ``(k,)``."""
    if param.network is not None:
        return _element_gains(param.network, values)
    if param.derivative_filter is None:
        raise DataError(
            "Only a controller from LPVControllerParam.pi or .pid, or with a PI or PID element, has gains; "
            "use frozen(p)."
        )
    w = param.structure.split(values[None])[0][0]
    return _basis_gains(param.structure, param.derivative_filter, w[0, 0] if param.shape == (1, 1) else w)


def named_parameters(param: ControllerSet, values: Real) -> dict[str, float]:
    """See `LPVController.parameters`; `values` has the shape ``(k,)``."""
    if param.derivative_filter is not None:
        return _as_parameters(read_gains(param, values), param.derivative_filter, param.pattern)
    names = param.require_network("Reading physical parameters").names
    return dict(zip(names, values.tolist(), strict=True))


def _element_gains(network: Network, values: Real) -> PIDGains:
    """The gains of the PI or PID in each entry, for the `values` of all parameters."""
    if network.cascade:
        raise DataError("A cascade has the gains of two loops, which are not entries of K. Use parameters(p).")
    gains = np.zeros((3, *network.shape))
    for chain in network.chains:
        stages = [link.stage for link in chain.links if "gain" in link.stage.element.parameters.values()]
        if len(stages) != 1 or not isinstance(stages[0].element, PI | PID):
            raise DataError(
                "gains(p) needs one PI or PID in each entry, and no other element with a gain. Use parameters(p)."
            )
        own = values[stages[0].columns[:3]]
        gains[: len(own), chain.row, chain.column] = own
    return PIDGains(*(gain.item() if network.shape == (1, 1) else gain for gain in gains))


def _as_parameters(gains: PIDGains, derivative_filter: float, pattern: Flags) -> dict[str, float]:
    """The `gains` under the names that a `PI` or `PID` element would give them."""
    label, element = ("pid", PID) if derivative_filter else ("pi", PI)
    found = {}
    for row, column in np.argwhere(pattern).tolist():
        suffix = "" if pattern.size == 1 else f"[{row},{column}]"
        values = [np.atleast_2d(gain)[row, column] for gain in (gains.kp, gains.ki, gains.kd)]
        for name, value in zip(element.parameters, [*values, derivative_filter], strict=False):
            found[f"{label}{suffix}.{name}"] = float(value)
    return found
