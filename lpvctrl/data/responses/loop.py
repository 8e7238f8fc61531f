"""The plant behind a measured response of its loop.

With L = G K and S = I − T = (I + L)⁻¹, the plant is G = L K⁺. An error δS changes L by −S⁻¹ δS S⁻¹, so the plant
is least certain where the loop's gain is high. A loop that is broken at the plant's input has L = K G, which is
the same problem transposed.
"""

from typing import Any

import numpy as np
import scipy.ndimage

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.common.phase_units import warn_of_degrees
from lpvctrl.common.scaling import equilibrate
from lpvctrl.data.fixed_controllers import controller_responses
from lpvctrl.errors import DataError, warn

_MEASURED = ("S", "T", "L", "S_in", "T_in", "L_in")

#: A matrix has lost rank on a line where its least gain is under this share of the usual one.
_SINGULAR = 1e-12

#: S is lost in the noise where it is under this many standard deviations. Its reciprocal then has no bound.
_LOST = 2

#: S stands plainly out of the noise where several lines are over this many standard deviations.
_PLAIN = 4


def plant_in_loop(frf: Any, controller: Any, measured: str) -> dict[str, Any]:
    """The arguments of the plant's FrozenFRF; see `FrozenFRF.from_loop`."""
    if not isinstance(measured, str) or measured not in _MEASURED:
        raise DataError(f"measured must be one of {', '.join(map(repr, _MEASURED))}; got {measured!r}.")
    # In the plant a wrong phase spoils the gain too, so the mistake can be told only here.
    warn_of_degrees(frf.omega, frf.response, frf.points, can_skip=False)
    if frf.omega[0] == 0:  # An integrator leaves nothing of the plant there.
        frf = frf.select(band=(np.min(frf.omega[1:], initial=np.inf), None))
    k, k_std = controller_responses(controller, frf.points, frf.omega, frf.dt)
    std = np.zeros(frf.matrices.shape) if frf.std is None else frf.matrix_std

    # From here on the axes are the point, the line, and the two of a matrix.
    at_input = measured.endswith("_in")
    axes = (0, 3, 2, 1) if at_input else (0, 3, 1, 2)
    values = frf.matrices.transpose(axes)
    std = std.transpose(axes)
    k = k.transpose(axes)
    k_std = k_std.transpose(axes)
    _require_sizes(values, k, measured)
    identity = np.eye(frf.noutputs)
    if measured.startswith("T"):
        values = identity - values
    closed = not measured.startswith("L")

    keep = _has_full_rank(k)
    if closed:
        keep &= _has_full_rank(values)
    if not keep.any():
        culprit = "The controller or S" if closed else "The controller"
        raise DataError(
            f"{culprit} is zero or singular on every line, so {measured} does not show the "
            "plant. Check both, and that measured= names what was measured."
        )
    omega = frf.omega[keep]
    values = values[:, keep]
    std = std[:, keep]

    k_inverse = np.linalg.pinv(k[:, keep], rcond=0)
    if closed:
        inverse = np.linalg.inv(values)
        plant = (inverse - identity) @ k_inverse
        widening, clearance = _near_zero(inverse, std)
        variance = _inherited(inverse, std * widening[..., None, None], inverse @ k_inverse)
        first = _first_known(omega, clearance.min(axis=0))
    else:
        plant = values @ k_inverse
        variance = _inherited(identity, std, k_inverse)
        first = 0
    variance += _inherited(plant, k_std[:, keep], k_inverse)
    back = np.argsort(axes)
    return {
        "omega": omega[first:],
        "response": plant[:, first:].transpose(back),
        "points": frf.points,
        "dt": frf.dt,
        "std": None if frf.std is None and not k_std.any() else np.sqrt(variance)[:, first:].transpose(back),
    }


def _require_sizes(values: Complex, k: Complex, measured: str) -> None:
    rows, columns = values.shape[2:]
    k_rows, k_columns = k.shape[2:]
    signals = "inputs" if measured.endswith("_in") else "outputs"
    if rows != columns or k_columns != rows:
        raise DataError(
            f"{measured} must be square, with a row for each of the plant's {signals}. The controller implies "
            f"{k_columns} {signals}, but the response has {rows} by {columns} entries. Give the whole matrix, "
            "and the controller that ran; a constant one is a matrix."
        )
    if k_rows > rows:
        other = measured[0] if measured.endswith("_in") else f"{measured}_in"
        raise DataError(
            f"{measured} has {rows} signal(s), too few to tell the {k_rows} on the other side of the plant "
            f"apart. Measure {other}, or use CoprimeFactorPair.from_time_data."
        )


def _has_full_rank(matrices: Complex) -> Flags:
    """The lines on which the matrices at all points can be inverted."""
    rows, columns = equilibrate(np.median(np.abs(matrices), axis=1))
    gains = np.linalg.svd(matrices / (rows * columns)[:, None], compute_uv=False)
    return np.asarray((gains[..., -1] > _SINGULAR * np.maximum(gains[..., 0], 1)).all(axis=0))


def _inherited(left: np.ndarray, std: Real, right: np.ndarray) -> Real:
    """The variance of each entry of left·δ·right, where the entries of δ are independent and have this `std`."""
    return np.asarray(np.abs(left) ** 2 @ std**2 @ np.abs(right) ** 2)


def _near_zero(inverse: np.ndarray, std: Real) -> tuple[Real, Real]:
    """The factor that corrects the first-order std of the `inverse` of S, and how many stds S is from zero.

    A line on which S is small by chance gives a high gain. If it also got a large std for that, averages would
    lean towards small gains. So the size of S is that of its neighbours, as far as the line's own noise allows.
    """
    # This is |S|/std for a single loop, and as many standard deviations from singular for a matrix.
    own = 1 / (np.linalg.norm(np.abs(inverse).mT * std, axis=(2, 3)) + TINY)
    steady = np.clip(scipy.ndimage.median_filter(own, (1, 5), mode="mirror"), own - _LOST, own + _LOST)
    # The reciprocal of a disk of radius r round S is a disk of radius r/(|S|² − r²).
    return own**2 / np.maximum(steady**2 - _LOST**2, 1 / _LOST**2), steady


def _first_known(omega: Real, clearance: Real) -> int:
    """The first line from which S, which is `clearance` stds from zero, stands out of the noise."""
    lost = clearance < _LOST
    plain = clearance > _PLAIN
    if not plain.any():
        raise DataError(
            "S is lost in the noise on every line, so the plant cannot be told from it. Average more periods, or "
            "measure under a controller of lower gain."
        )
    first = int(np.flatnonzero(lost[: plain.argmax()]).max(initial=-1)) + 1
    later = omega[first:][lost[first:]]
    found = []
    if first:
        found.append(f"The {first} line(s) below {omega[first]:.4g} rad/s were dropped.")
    if later.size:
        found.append(
            f"On {later.size} line(s) from {later[0]:.4g} to {later[-1]:.4g} rad/s the plant's gain may be higher "
            "than its std allows."
        )
    if found:
        warn(
            f"Where the loop's gain is high, S is lost in the noise. {' '.join(found)} To measure there, average "
            "more periods, or log u and use CoprimeFactorPair.from_time_data."
        )
    return first
