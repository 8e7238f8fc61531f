"""Choosing rows and lines of a response, and moving it to other lines without extrapolating."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from lpvctrl.common.checks import (
    SAME,
    TINIEST,
    Complex,
    Flags,
    Index,
    Real,
    finite_array,
    format_point,
    name_points,
    operating_points,
)
from lpvctrl.common.scaling import MINOR, shares
from lpvctrl.errors import DataError, warn

#: Relative difference up to which two grids differ only by the digits that a file keeps.
ROUNDED = 1e-5

#: A feature is more than noise from this many standard deviations.
_SIGMAS = 4

#: A line under this share of its neighbour is a zero, which has no phase to interpolate.
_ZERO = 1e-6


def rows_at(known: Real, point: Real) -> Index:
    """The rows of `known` that equal `point` up to rounding."""
    return np.flatnonzero((np.abs(known - point) <= SAME * np.abs(known).max(axis=0)).all(axis=1))


def repeated_rows(points: Real) -> list[Index]:
    """For each distinct point, in the order of first appearance, the rows at which it stands."""
    first = np.array([rows_at(points, point)[0] for point in points])
    return [np.flatnonzero(first == row) for row in np.unique(first)]


def chosen_rows(known: Real, points: ArrayLike | None, index: ArrayLike | slice | None) -> Index:
    """The rows named by operating point or by index, in the order asked; all if neither is given."""
    if points is not None and index is not None:
        raise DataError("Got both points and index. Choose the rows by one of them.")
    if points is None:
        return _indexed_rows(len(known), slice(None) if index is None else index)
    wanted = finite_array(points, "points")
    wanted = operating_points(wanted[None] if wanted.ndim == 1 and known.shape[1] > 1 else wanted)
    if wanted.shape[1] != known.shape[1]:
        raise DataError(f"points has {wanted.shape[1]} variable(s), but the data has {known.shape[1]}.")
    found = [rows_at(known, point) for point in wanted]
    for point, rows in zip(wanted, found, strict=True):
        if rows.size == 0:
            raise DataError(
                f"There is no response at {format_point(point)}; the data has {name_points(known)}. "
                "Give some of these values, or row numbers with index=."
            )
    return np.array(list(dict.fromkeys(np.concatenate(found))))


def _indexed_rows(count: int, index: ArrayLike | slice) -> Index:
    try:
        rows = np.arange(count)[index if isinstance(index, slice) else np.atleast_1d(index)]
    except IndexError:
        rows = np.arange(0)
    if rows.ndim != 1 or rows.size == 0:
        raise DataError(
            f"index must name some of the rows 0 to {count - 1}; got {index!r}. "
            "To choose by the value of the operating point, use points=."
        )
    return rows


def lines_within(omega: Real, band: ArrayLike | None) -> Flags:
    """Which lines lie in `band`, given as (lowest, highest) in rad/s; an end may be None."""
    if band is None:
        return np.ones(len(omega), dtype=bool)
    try:
        low, high = np.asarray(band, dtype=object)
        low = 0.0 if low is None else float(low)
        high = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise DataError(f"band must be (lowest, highest) in rad/s; got {band!r}.") from None
    inside = (omega >= low * (1 - SAME)) & (omega <= high * (1 + SAME))
    if not inside.any():
        raise DataError(
            f"No line lies in the band from {low:g} to {high:g} rad/s; the data runs from {omega.min():g} to "
            f"{omega.max():g} rad/s. Give (lowest, highest) in rad/s."
        )
    return inside


def same_values(first: Real, second: Real, tolerance: float = SAME) -> bool:
    """Whether two arrays have the same shape, and the same values up to a relative `tolerance`."""
    return first.shape == second.shape and bool(np.allclose(first, second, rtol=tolerance, atol=0))


def same_grid(first: Real, second: Real) -> bool:
    """Whether two grids hold the same lines up to the rounding in a file."""
    return same_values(first, second, ROUNDED)


def common_grid(grids: Sequence[Real]) -> Real:
    """The lines of the densest grid within the band that all cover, with a warning if the grids differ."""
    if all(same_grid(grid, grids[0]) for grid in grids):
        return grids[0]
    low = max(grid[0] for grid in grids)
    high = min(grid[-1] for grid in grids)
    lines = max((grid[(grid >= low * (1 - SAME)) & (grid <= high * (1 + SAME))] for grid in grids), key=len)
    if len(lines) < 2:
        raise DataError(
            f"The responses share no band: one ends at {high:g} rad/s and another starts at {low:g} rad/s. "
            "Check their frequency units. Put parts of one sweep together with join(along='frequency')."
        )
    warn(
        f"The responses are on different frequency grids. They were interpolated onto {len(lines)} lines in "
        f"their common band, {lines[0]:.4g} to {lines[-1]:.4g} rad/s; lines outside it were dropped."
    )
    return lines


def locate(omega: Real, lines: Real) -> tuple[Index, Flags]:
    """For each of the `lines`, the index of the first in `omega` that is not below it, and whether it is new."""
    above = np.minimum(np.searchsorted(omega, lines * (1 - SAME)), len(omega) - 1)
    return above, np.abs(omega[above] - lines) > SAME * lines


def interpolate(
    omega: Real, response: Complex, std: Real | None, lines: Real, points: Real
) -> tuple[Complex, Real | None]:
    """The response and its std on `lines`; measured lines are kept exactly.

    Log gain and unwrapped phase are interpolated without overshoot. A warning names a place where the
    result cannot be trusted to show what the plant does.
    """
    if lines[0] < omega[0] * (1 - SAME) or lines[-1] > omega[-1] * (1 + SAME):
        raise DataError(
            f"The new lines run from {lines[0]:g} to {lines[-1]:g} rad/s, but the data only from {omega[0]:g} "
            f"to {omega[-1]:g} rad/s. Responses are never extrapolated: stay within that band."
        )
    above, new = locate(omega, lines)
    rows = response.reshape(-1, len(omega))
    shape = (*response.shape[:-1], len(lines))
    values = rows[:, above]
    right = above[new]
    noise = np.zeros(rows.shape) if std is None else _SIGMAS * std.reshape(rows.shape)
    watched, where = major_entries(response, points)
    if new.any():
        values[:, new] = _between(omega, rows, lines[new], right)
        _warn_of_gaps(omega, rows[watched], noise[watched], np.unique(right), where)
    _warn_of_lost_peaks(omega, rows[watched], noise[watched], lines, values[watched], where)
    if std is None:
        return values.reshape(shape), None
    new_std = np.array([np.interp(lines, omega, row) for row in std.reshape(rows.shape)])
    return values.reshape(shape), new_std.reshape(shape)


def major_entries(response: Complex, points: Real) -> tuple[Flags, Real]:
    """Which entries, of all points in a row, peak high enough to be worth a warning; and the point of each."""
    peaks = np.abs(response).max(axis=-1)
    major = np.ravel(shares(peaks) > MINOR if peaks.ndim > 1 else peaks >= 0)
    return major, np.repeat(points, peaks[0].size, axis=0)[major]


def _between(omega: Real, response: Complex, lines: Real, right: Index) -> Complex:
    """The response on `lines`, each of which lies just below the line `right` of `omega`."""
    gain = np.abs(response)
    polar = np.stack([np.log(np.maximum(gain, TINIEST)), np.unwrap(np.angle(response))])
    # The axis is logarithmic above this frequency and linear below it, so it can reach 0.
    unit = omega[0] / 100 if omega[0] else omega[1]
    log_gain, phase = PchipInterpolator(np.arcsinh(omega / unit), polar, axis=2)(np.arcsinh(lines / unit))
    share = (lines - omega[right - 1]) / (omega[right] - omega[right - 1])
    straight = (1 - share) * response[:, right - 1] + share * response[:, right]
    ends = np.stack([gain[:, right - 1], gain[:, right]])
    return np.where(ends.min(axis=0) <= _ZERO * ends.max(axis=0), straight, np.exp(log_gain + 1j * phase))


def _warn_of_gaps(omega: Real, response: Complex, noise: Real, right: Index, points: Real) -> None:
    first = response[:, right - 1]
    second = response[:, right]
    smaller = np.minimum(np.abs(first), np.abs(second))
    turns = ((first * second.conj()).real < 0) & (smaller > np.maximum(noise[:, right - 1], noise[:, right]))
    turns &= smaller > np.median(np.abs(response), axis=1, keepdims=True)
    if turns.any():
        row, gap = np.argwhere(turns)[0]
        warn(
            f"At {format_point(points[row])} the phase turns by more than 90° between the lines at "
            f"{omega[right[gap] - 1]:.4g} and {omega[right[gap]]:.4g} rad/s, so what is interpolated there is "
            "a guess and may miss a resonance. Measure more lines there."
        )


def _warn_of_lost_peaks(
    omega: Real, response: Complex, noise: Real, lines: Real, values: Complex, points: Real
) -> None:
    inside = np.flatnonzero((omega > lines[0]) & (omega < lines[-1]))
    right = np.searchsorted(lines, omega[inside])
    gain = np.abs(response)
    kept = np.maximum(np.abs(values[:, right - 1]), np.abs(values[:, right]))
    lost = (gain - noise)[:, inside] > 2 * np.maximum(kept, np.median(gain, axis=1, keepdims=True))
    if lost.any():
        row, line = np.argwhere(lost)[0]
        warn(
            f"The new lines miss a peak near {omega[inside[line]]:.4g} rad/s at {format_point(points[row])}, "
            "and a design on them would not see it. Keep more lines there."
        )
