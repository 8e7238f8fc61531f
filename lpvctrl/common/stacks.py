"""Many small matrices at once, as arrays of shape ``(rows, columns, ...)``.

With the matrix axes first, each entry is one long vector. Up to 3 × 3 the closed forms on those vectors are some
ten times as fast as LAPACK called once a matrix, and a 1 × 1 matrix costs what a number does.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import TINIEST, Real

Stack = NDArray[Any]

#: How often `perron` squares a matrix. Its bound then exceeds the root by the 256th root of a condition number.
_SQUARINGS = 8

#: `lowest` inverts this far below the eigenvalue, as a share of the largest: just above the eigenvalue's error.
_SHIFT = 1e-6


def last(a: Stack) -> Stack:
    """`a` with its matrix axes last, as NumPy has them."""
    return np.moveaxis(a, (0, 1), (-2, -1))


def first(a: Stack) -> Stack:
    """The inverse of `last`."""
    return np.moveaxis(a, (-2, -1), (0, 1))


def identity(size: int, like: Stack) -> Real:
    """The identity, with as many axes as `like`."""
    return np.eye(size).reshape(size, size, *[1] * (like.ndim - 2))


def adjoint(a: Stack) -> Stack:
    """The conjugate transposes."""
    return np.asarray(a.swapaxes(0, 1).conj())


def product(a: Stack, *others: Stack) -> Stack:
    """The matrix products, from left to right."""
    for b in others:
        total = a[:, 0, None] * b[0]
        for k in range(1, len(b)):
            total += a[:, k, None] * b[k]
        a = total
    return a


def _cofactors(a: Stack, rows: range) -> Stack:
    """Some rows of the cofactors of 3 × 3 matrices."""
    return np.array(
        [[a[i - 2, j - 2] * a[i - 1, j - 1] - a[i - 2, j - 1] * a[i - 1, j - 2] for j in range(3)] for i in rows]
    )


def determinant(a: Stack) -> Stack:
    """The determinants."""
    if len(a) == 1:
        return np.asarray(a[0, 0])
    if len(a) == 2:
        return np.asarray(a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    if len(a) == 3:
        return np.asarray((a[0] * _cofactors(a, range(1))[0]).sum(axis=0))
    return np.asarray(np.linalg.det(last(a)))


def inverse(a: Stack) -> Stack:
    """The inverses; zero in place of one that does not exist."""
    if len(a) == 1:
        return np.asarray(np.divide(1, a, out=np.zeros_like(a), where=a != 0))
    if len(a) > 3:
        regular = determinant(a) != 0
        return np.asarray(first(np.linalg.inv(last(np.where(regular, a, identity(len(a), a))))) * regular)
    if len(a) == 3:
        adjugate = _cofactors(a, range(3)).swapaxes(0, 1)
    else:
        adjugate = np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]])
    det = (a[0] * adjugate[:, 0]).sum(axis=0)
    return np.asarray(adjugate * np.divide(1, det, out=np.zeros_like(det), where=np.abs(det) > TINIEST))


def squared(a: Stack) -> Real:
    """The squared modulus of each entry."""
    return np.asarray(a.real**2 + a.imag**2 if np.iscomplexobj(a) else a**2)


def frobenius(a: Stack) -> Real:
    """The root of the sum of the squared entries."""
    return np.asarray(np.abs(a[0, 0]) if a.shape[:2] == (1, 1) else np.sqrt(squared(a).sum(axis=(0, 1))))


def eigenvalues(h: Stack) -> Real:
    """Those of Hermitian matrices, the largest first, to some eight digits of the largest; shape ``(k, ...)``."""
    size = len(h)
    if size > 3:
        return np.moveaxis(np.linalg.eigvalsh(last(h), "U"), -1, 0)[::-1]
    diagonal = np.array([h[i, i].real for i in range(size)])
    if size == 1:
        return diagonal
    mean = diagonal.sum(axis=0) / size
    diagonal -= mean
    if size == 2:
        spread = np.sqrt(diagonal[0] ** 2 + squared(h[0, 1]))
        return np.array([mean + spread, mean - spread])
    # The trigonometric solution of the cubic (Smith, 1961). Entry i of `off` lies in neither row nor column i.
    off = squared(h[[1, 0, 0], [2, 2, 1]])
    spread = np.sqrt(((diagonal**2).sum(axis=0) + 2 * off.sum(axis=0)) / 6)
    det = diagonal.prod(axis=0) + 2 * (h[0, 1] * h[1, 2] * h[0, 2].conj()).real - (diagonal * off).sum(axis=0)
    angle = np.arccos(np.clip(det / (2 * spread * spread * spread + TINIEST), -1, 1)) / 3
    cosine = spread * np.cos(angle)
    sine = np.sqrt(3) * spread * np.sin(angle)
    return np.array([mean + 2 * cosine, mean - cosine + sine, mean - cosine - sine])


def eigenpairs(h: Stack) -> tuple[Real, Stack]:
    """The eigenvalues of positive semidefinite matrices, the largest first, and their vectors as columns.

    The matrix axes of both come last.
    """
    if len(h) == 1:
        return h[0].real.T, np.ones((h.shape[2], 1, 1), dtype=complex)
    if len(h) > 2:
        ascending, vectors = np.linalg.eigh(last(h))
        return np.abs(ascending[:, ::-1]), vectors[..., ::-1]
    # One rotation of Jacobi's makes a 2 × 2 matrix diagonal.
    angle = np.arctan2(2 * np.abs(h[0, 1]), (h[0, 0] - h[1, 1]).real) / 2
    cosine = np.cos(angle)
    sine = np.sin(angle) * np.exp(1j * np.angle(h[0, 1]))
    return np.abs(eigenvalues(h).T), np.array([[cosine, -sine], [sine.conj(), cosine]]).transpose(2, 0, 1)


def lowest(h: Stack) -> tuple[Real, Stack]:
    """The least eigenvalue of Hermitian matrices, and a unit eigenvector for it as a column."""
    values = eigenvalues(h)
    size = np.maximum(np.abs(values[0]), np.abs(values[-1])) + TINIEST
    # Two steps of inverse iteration start from the unit vector that the resolvent magnifies most.
    resolvent = inverse(h / size - (values[-1] / size - _SHIFT) * identity(len(h), h))
    column = np.array([resolvent[i, i].real for i in range(len(h))]).argmax(axis=0)
    vector = product(resolvent, np.take_along_axis(resolvent, column[None, None], axis=1))
    return values[-1], vector / (frobenius(vector) + TINIEST)


def singular_values(a: Stack) -> Real:
    """The singular values, the largest first, to some four digits of the largest; shape ``(k, ...)``."""
    if 1 in a.shape[:2]:
        return frobenius(a)[None]
    a = a.swapaxes(0, 1) if len(a) < a.shape[1] else a
    squares = squared(a).sum(axis=0)
    total = squares.sum(axis=0) + TINIEST
    # Only the upper triangle of the Gram matrix is read. Scaled to a trace of 1, its cube cannot overflow.
    gram = np.zeros((len(squares), *squares.shape), dtype=a.dtype)
    scale = 1 / total
    for i in range(len(squares)):
        gram[i, i] = squares[i] * scale
        gram[i, i + 1 :] = (a[:, i, None].conj() * a[:, i + 1 :]).sum(axis=0) * scale
    return np.asarray(np.sqrt(total * np.maximum(eigenvalues(gram), 0)))


def norm(a: Stack) -> Real:
    """The largest singular values."""
    return np.asarray(singular_values(a)[0])


def perron(a: Real) -> tuple[Real, Real]:
    """The spectral radius of matrices without negative entries, from above, and its derivative by each entry."""
    if len(a) == 1:
        return a[0, 0], np.ones(a.shape)
    # By Gelfand's formula the radius is the limit of ‖aⁿ‖^(1/n), and aⁿ tends to the product of its eigenvectors.
    log = np.zeros(a.shape[2:])
    power = a
    for k in range(_SQUARINGS + 1):
        power = product(power, power) if k else power
        size = power.sum(axis=(0, 1)) + TINIEST
        log = log + np.log(size) / 2**k
        power = power / size
    # Adding one more factor removes the swing of a matrix whose large entries lie off its diagonal.
    root = np.exp(log)
    power = power + product(power, a) / (root + TINIEST)
    return root, power.swapaxes(0, 1) / (np.trace(power) + TINIEST)
