"""Normalised coprime factors of a plant from its model."""

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex
from lpvctrl.common.scaling import equilibrate
from lpvctrl.errors import DataError

#: Normalised factors have lost their digits if their quotient misses the plant by this share, and by so many times
#: more than that of factors in scaled signals.
_LOST = 1e-6
_FAR_MORE = 100

#: The output cannot see a mode if Hautus' matrix is singular to this share, which is rounding.
_UNSEEN = 1e-14


def normalized_factors(model: lti.Matrices, name: str, x: Complex) -> tuple[Complex, Complex]:
    """Left factors N and D with N Nᴴ + D Dᴴ = I at the points `x` of the axis, each ``(n_y, ..., len(x))``.

    Where the entries of a matrix lie so many decades apart that floating point cannot hold those factors, the
    normalisation is that of signals scaled to like size.
    """
    if model.d.size == 1:  # The right factors of a single loop are its left ones.
        numerator, denominator = _right_factors(model, name).response(x)[:, None]
        return numerator, denominator
    plant = model.response(x)
    lines = np.isfinite(plant).all(axis=(0, 1))
    gains = np.median(np.abs(plant[..., lines]), axis=-1) if lines.any() else np.ones(model.d.shape)
    rows, columns = equilibrate(gains)
    units = (rows * columns)[..., None]

    def misfit(factors: tuple[Complex, Complex]) -> float:
        n_g, d_g = (np.moveaxis(each[..., lines], -1, 0) for each in factors)
        error = np.abs(np.moveaxis(np.linalg.solve(d_g, n_g), 0, -1) - plant[..., lines]) / units
        size = np.abs(plant[..., lines] / units).max(axis=(0, 1))
        return float((error / np.maximum(size, _LOST)).max(initial=0.0))

    try:
        exact = _left_factors(model, name, x)
        lost = misfit(exact)
    except (DataError, np.linalg.LinAlgError):
        lost = np.inf
    if lost <= _LOST:
        return exact
    n_g, d_g = _left_factors(model.scaled(1 / rows, 1 / columns), name, x)
    scaled = n_g * units, d_g * (rows / rows.T)[..., None]
    return scaled if np.isinf(lost) or lost > _FAR_MORE * misfit(scaled) else exact


def _left_factors(model: lti.Matrices, name: str, x: Complex) -> tuple[Complex, Complex]:
    both = _right_factors(model.transposed(), name).response(x).swapaxes(0, 1)
    return both[:, : model.d.shape[1]], both[:, model.d.shape[1] :]


def _right_factors(model: lti.Matrices, name: str) -> lti.Matrices:
    """The system whose outputs are N and D, with Nᴴ N + Dᴴ D = I at every frequency.

    It is the plant under the state feedback that minimises the energy of y and u together (Zhou, Doyle and
    Glover, 1996, on normalised coprime factors).
    """
    model = model.balanced()
    a = model.a
    b = model.b
    c = model.c
    d = model.d
    identity = np.eye(b.shape[1])
    weight = identity + d.T @ d
    gain = np.zeros(b.T.shape)
    if len(a):
        if b.any() and c.any():
            even = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b))
            b = b * even
            c = c / even
        solve = scipy.linalg.solve_discrete_are if model.dt else scipy.linalg.solve_continuous_are
        try:
            cost = solve(a, b, c.T @ c, weight, s=c.T @ d)
        except (np.linalg.LinAlgError, ValueError):
            raise _hidden_mode(name) from None
        if model.dt:
            weight = weight + b.T @ cost @ b
        gain = -np.linalg.solve(weight, b.T @ cost @ (a if model.dt else np.eye(len(a))) + d.T @ c)
    sizes, axes = np.linalg.eigh(weight)
    inverse_root = axes / np.sqrt(sizes) @ axes.T
    outputs = np.vstack([c + d @ gain, gain])
    direct = np.vstack([d, identity]) @ inverse_root
    factors = lti.Matrices(a + b @ gain, b @ inverse_root, outputs, direct, model.dt)
    # An unobservable unstable mode would be mirrored into both factors and look harmless.
    unstable = model.poles[lti.s_plane(model.poles, model.dt).real > 0]
    if not factors.is_stable or any(model.visibility(pole) <= _UNSEEN for pole in unstable):
        raise _hidden_mode(name)
    return factors


def _hidden_mode(name: str) -> DataError:
    return DataError(
        f"No coprime factors exist for {name}: it has an unstable or marginal mode that the input cannot "
        "reach or the output cannot see, so no controller stabilises it. Remove the cancelled mode."
    )
