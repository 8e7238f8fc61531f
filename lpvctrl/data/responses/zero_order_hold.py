"""What a sampled controller sees of a response that was measured in continuous time."""

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Flags, Real, describe_timebase, name_points, nyquist
from lpvctrl.common.grids import lines_within, major_entries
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


def warn_of_aliases(omega: Real, response: Complex, keep: Flags, points: Real) -> None:
    """Warn where the gain on the dropped lines is too large for their aliases to be neglected."""
    if keep.all():
        return
    major, points = major_entries(response, points)
    gain = np.abs(response).reshape(-1, len(omega))[major]
    peaks = gain[:, ~keep].max(axis=1) > 2 * gain[:, keep][:, -3:].max(axis=1)
    if peaks.any():
        line = omega[~keep][gain[peaks][0, ~keep].argmax()]
        warn(
            f"At {name_points(points[peaks])} the gain peaks above the Nyquist frequency, near {line:.4g} "
            "rad/s. Sampling folds that peak into the band, which discretize neglects. Sample faster, or "
            "measure through the sampled loop."
        )


def closing_phase(omega: Real, denominator: Complex, keep: Flags, dt: float, points: Real) -> Complex:
    """A common left factor exp(−jΘ ω/ω_N) that makes D_G real at the Nyquist frequency, as a discrete factor is.

    `denominator` and the result have the shape ``(n, n_y, n_y, n_omega)``.

    The turns of D_G count the plant's unstable poles. The count survives sampling only if D_G has come to
    rest by the Nyquist frequency; the small phase that is left can then be spread over the band.
    """
    lines = omega[keep]
    if keep.all() and lines[-1] < nyquist(dt) / 2:
        return np.eye(denominator.shape[1])[..., None] * np.ones_like(denominator[..., keep])
    tails = np.moveaxis(denominator[..., len(lines) - 1 :], -1, 1)
    phases = np.zeros(tails[:, 0].shape)
    moving = np.linalg.det(tails[:, 0]) == 0
    for i in np.flatnonzero(~moving):
        # With D_G = exp(jΘ) R for real Θ and R, D_G over its conjugate is exp(2jΘ).
        phases[i] = scipy.linalg.logm(tails[i, 0] @ np.linalg.inv(tails[i, 0].conj())).imag / 2
        rest = scipy.linalg.expm(-1j * phases[i]) @ tails[i, 0]
        moving[i] = np.abs(np.angle(np.linalg.eigvals(tails[i] @ np.linalg.inv(rest)))).max() > np.pi / 4
    if moving.any():
        raise DataError(
            f"At {name_points(points[moving])} the denominator has not come to rest by the Nyquist frequency "
            f"{nyquist(dt):.4g} rad/s, so these factors have no sampled counterpart. Use a smaller dt, or "
            "discretise the response itself and factor it with from_closed_loop."
        )
    return np.moveaxis(scipy.linalg.expm(-1j * phases[:, None] * (lines / lines[-1])[:, None, None]), 1, -1)
