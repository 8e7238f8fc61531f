"""What a sampled controller sees of a response that was measured in continuous time."""

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Real, describe_timebase, name_points, nyquist
from lpvctrl.data.grids import lines_within
from lpvctrl.errors import DataError, warn


def hold(omega: Real, measured_dt: float, dt: float) -> tuple[Flags, Complex]:
    """The lines up to the Nyquist frequency of `dt`, and the response of a zero-order hold on them."""
    if measured_dt:
        raise DataError(
            f"The data is already discrete ({describe_timebase(measured_dt)}) and so includes the hold. "
            "Only data with dt = 0 can be discretised."
        )
    keep = lines_within(omega, (0, nyquist(dt)))
    half = omega[keep] * dt / 2
    return keep, np.asarray(np.sinc(half / np.pi) * np.exp(-1j * half), dtype=np.complex128)


def warn_of_aliases(omega: Real, gain: Real, keep: Flags, points: Real) -> None:
    """Warn where the gain on the dropped lines is too large for their aliases to be neglected."""
    if keep.all():
        return
    peaks = gain[:, ~keep].max(axis=1) > 2 * gain[:, keep][:, -3:].max(axis=1)
    if peaks.any():
        line = omega[~keep][gain[peaks][0, ~keep].argmax()]
        warn(
            f"At {name_points(points[peaks])} the gain peaks above the Nyquist frequency, near {line:.4g} "
            "rad/s. Sampling folds that peak into the band, which discretize neglects. Sample faster, or "
            "measure through the sampled loop."
        )


def closing_phase(omega: Real, denominator: Complex, keep: Flags, dt: float, points: Real) -> Complex:
    """A common factor of modulus 1 that makes D_G real at the Nyquist frequency, as a discrete factor is.

    The turns of D_G count the plant's unstable poles. The count survives sampling only if D_G has come to
    rest by the Nyquist frequency; the small phase that is left can then be spread over the band.
    """
    lines = omega[keep]
    if keep.all() and lines[-1] < nyquist(dt) / 2:
        return np.ones((len(denominator), len(lines)), dtype=complex)
    tail = denominator[:, len(lines) - 1 :]
    phase = np.angle(tail * np.where(tail[:, :1].real < 0, -1, 1))
    moving = np.abs(phase).max(axis=1) > np.pi / 4
    if moving.any():
        raise DataError(
            f"At {name_points(points[moving])} the denominator has not come to rest by the Nyquist frequency "
            f"{nyquist(dt):.4g} rad/s, so these factors have no sampled counterpart. Use a smaller dt, or "
            "discretise the response itself and factor it with from_closed_loop."
        )
    return np.asarray(np.exp(-1j * phase[:, :1] * lines / lines[-1]))
