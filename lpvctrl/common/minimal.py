"""A minimal state-space form of a matrix of transfer functions.

Realised one by one, entries that share a pole each get a copy of it, and no controller can stabilise the copies
of an integrator. So each cluster of poles is realised by itself: an integral round it gives the coefficients of
its partial fraction, and the rank of their Hankel matrix is the number of its states (Ho and Kalman, 1966).
"""

import math
from typing import NamedTuple, final

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.scaling import equilibrate

#: Numerator and monic denominator of each entry, row by row.
Entries = list[list[tuple[Real, Real]]]

#: The relative error of a coefficient that has been through some arithmetic.
_ROUNDING = 1e-15

#: Poles closer than this share of their frequency form a cluster; apart, their fractions would nearly cancel.
_NEAR = 1e-3

#: A state that adds less than this share to the response round its pole is a copy.
_COPY = 1e-9

#: The relative error up to which the result must reproduce the entries.
_FAITHFUL = 1e-5

#: Points on the circle round a cluster. The error of the integral halves with each.
_POINTS = 256


@final
class States(NamedTuple):
    """A state-space system without its feedthrough."""

    a: Real
    b: Real
    c: Real


def minimal_states(entries: Entries, dt: float) -> States | None:
    """A, B and C of the proper `entries`, or None if rounding hides which poles they share."""
    integrator = 1.0 if dt else 0.0
    found = [(root, _blur(den, root), i, j) for i, j, _, den in _each(entries) for root in np.roots(den)]
    if not found:
        return None
    poles, blur, rows, columns = (np.array(values) for values in zip(*found, strict=True))
    poles = poles.astype(complex)
    reach = np.maximum(_NEAR * np.abs(poles - integrator), blur)
    are_near = np.abs(poles[:, None] - poles) <= reach[:, None] + reach
    count, labels = scipy.sparse.csgraph.connected_components(are_near)
    parts = []
    for label in range(count):
        inside = labels == label
        own = poles[inside]
        if own.imag.max() < 0:  # The cluster's mirror image stands for both.
            continue
        centre = own.mean() if own.imag.min() > 0 else own.mean().real
        spread = np.abs(own - centre).max()
        # The circle round a cluster stays clear of the other poles, and is small beside the cluster's frequency.
        others = poles[~inside]
        if abs(centre - integrator) > reach[inside].max() + spread:
            others = np.append(others, integrator)
        gap = np.abs(others - centre).min() if others.size else 1.0
        radius = max(gap / 2, math.sqrt(spread * gap))
        owners = np.zeros((len(entries), len(entries[0])), dtype=bool)
        owners[rows[inside], columns[inside]] = True
        parts.append(_cluster(entries, owners, centre, radius, len(own)))

    # The result is checked beside each pole, about as far from it as the frequency axis is.
    from_axis = np.abs(np.abs(poles) - 1) if dt else np.abs(poles.real)
    probes = poles + np.maximum(from_axis, 10 * reach) * 1j**0.5
    if not all(_reproduces(entries, parts, x) for x in probes[reach > 0]):
        return None
    a, b, c = zip(*parts, strict=True)
    return States(scipy.linalg.block_diag(*a), np.vstack(b), np.hstack(c))


def _each(entries: Entries) -> list[tuple[int, int, Real, Real]]:
    """The row, column, numerator and denominator of each entry that is not zero."""
    return [(i, j, num, den) for i, row in enumerate(entries) for j, (num, den) in enumerate(row) if num.any()]


def _blur(den: Real, root: complex) -> float:
    """How far the rounding of the coefficients can move a `root`, which may be a multiple one."""
    error = _ROUNDING * np.polyval(np.abs(den), abs(root))
    slopes = {k: abs(np.polyval(np.polyder(den, k), root)) / math.factorial(k) for k in range(1, len(den))}
    return float(min((error / slope) ** (1 / k) for k, slope in slopes.items() if slope))


def _values(entries: Entries, x: np.ndarray) -> tuple[Complex, Real]:
    """The entries without their feedthrough at the points `x`, and how far rounding may have changed them."""
    values = np.zeros((len(entries), len(entries[0]), len(x)), dtype=complex)
    errors = np.zeros(values.shape)
    for i, j, num, den in _each(entries):
        below = np.polyval(den, x)
        whole = np.polyval(num, x) / below
        terms = np.polyval(np.abs(num), np.abs(x)) + np.abs(whole) * np.polyval(np.abs(den), np.abs(x))
        values[i, j] = whole - num[0] if len(num) == len(den) else whole
        errors[i, j] = _ROUNDING * terms / np.abs(below)
    return values, errors


def _cluster(entries: Entries, owners: np.ndarray, centre: complex, radius: float, count: int) -> States:
    """The real states of the `count` poles within `radius` of `centre`, which the entries `owners` have."""
    values, errors = _values(entries, centre + radius * np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS))
    floor = (_COPY * np.abs(values) + errors).max(axis=2) * owners
    rows, columns = equilibrate(floor)
    # The Fourier coefficients round the circle are those of the partial fraction.
    moments = np.fft.ifft(values)[..., 1:] * (owners / (rows * columns))[..., None]
    moments = moments if centre.imag else moments.real
    blocks = np.arange(min(count, _POINTS // 8))
    hankel, shifted = (
        moments[..., blocks[:, None] + blocks + k].transpose(2, 0, 3, 1).reshape(len(blocks) * len(owners), -1)
        for k in (0, 1)
    )
    left, sizes, right = np.linalg.svd(hankel, full_matrices=False)
    kept = sizes > (floor / (rows * columns)).max()
    left = left[:, kept]
    root = np.sqrt(sizes[kept])
    right = right[kept]
    a, turn = _triangular((left / root).conj().T @ shifted @ (right.conj().T / root))
    a = centre * np.eye(len(a)) + radius * a
    b = turn.conj().T @ (root[:, None] * right[:, : owners.shape[1]]) * columns * math.sqrt(radius)
    c = (left[: len(owners)] * root) @ turn * rows * math.sqrt(radius)
    b = b * owners.any(axis=0)
    c = c * owners.any(axis=1, keepdims=True)
    if not centre.imag:
        return States(a, b, c)
    real_a = np.block([[a.real, -a.imag], [a.imag, a.real]])
    return States(real_a, np.vstack([b.real, b.imag]), 2 * np.hstack([c.real, -c.imag]))


def _triangular(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`a` with its null directions first and exactly null, and the rotation that does it.

    Rounding would otherwise split a double integrator into two poles that are eight digits from zero.
    """
    a = a.copy()
    turn = np.eye(len(a), dtype=a.dtype)
    for k in range(len(a)):
        _, sizes, right = np.linalg.svd(a[k:, k:])
        if sizes[-1] > 100 * _ROUNDING:
            break
        step = scipy.linalg.block_diag(np.eye(k), right[::-1].conj().T)
        a = step.conj().T @ a @ step
        turn = turn @ step
        a[k:, k] = 0
    return a, turn


def _reproduces(entries: Entries, parts: list[States], x: complex) -> bool:
    """Whether the sum of the `parts` equals the entries at the point `x`."""
    values, errors = (found[..., 0] for found in _values(entries, np.array([x])))
    terms = np.array([c @ np.linalg.solve(x * np.eye(len(a)) - a, b) for a, b, c in parts])
    allowed = (_FAITHFUL * np.abs(terms).sum(axis=0) + errors) * (values != 0)
    rows, columns = equilibrate(allowed)
    misfit = np.abs(terms.sum(axis=0) - values) * (values != 0)
    return bool((misfit / (rows * columns)).max() <= (allowed / (rows * columns)).max())
