"""Poles for the response at one operating point, shared by its entries.

This is vector fitting (Gustavsen and Semlyen, 1999) with the relaxed scaling of Gustavsen (2006), eliminating
the residues entry by entry. Conjugate poles stand side by side, the upper one first.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.fitting.lines import AveragedLines, level

#: Relocations of the poles for each trial. They begin at those of a similar trial, so few are needed.
_STEPS = 3

#: A stable pole keeps this share of the lowest line from the axis; an integrator is then off by as much there.
MARGIN = 1e-4

#: No pole lies further out than this many times the highest line, where it is as good as a constant. In discrete
#: time the second factor holds, since a far pole lies near z = −1 and would peak at the Nyquist frequency.
_FARTHEST = 100.0
_FARTHEST_SAMPLED = 3.0

#: Added to columns of unit length, which poles that coincide make dependent.
_RIDGE = 1e-11

#: Columns that are this far from dependent may go through the normal equations, which are several times faster.
_INDEPENDENT = 1e-5

#: The damping ratio of a newly placed pair of poles.
_NEW_DAMPING = 0.02

#: An unstable pole must lower the squared residual by this factor against its mirror image.
_EARNED = 1.2


@final
@dataclass(frozen=True, eq=False)
class Solution:
    """Least squares for each of several rows: the coefficients, their variances and the weighted residuals."""

    coefficients: Real
    variances: Real
    residual: Complex


def least_squares(columns: Complex, target: Complex) -> Solution:
    """Real coefficients with which `columns` ``(rows, k, bins)`` add up to `target` ``(rows, bins)``."""
    count = columns.shape[1]
    upper, length = _triangle(np.concatenate([columns, target[:, None]], axis=1), count)
    inverse = np.linalg.inv(upper[:, :count, :count]) / length[:, :count, None]
    found = (inverse @ upper[:, :count, count:])[..., 0] * length[:, count:]
    return Solution(found, (inverse**2).sum(axis=2), target - (found[:, None] @ columns)[:, 0])


def _triangle(columns: Complex, ridged: int) -> tuple[Real, Real]:
    """R of the QR factors of the columns at unit length, and their lengths. The first `ridged` get a ridge."""
    real = np.ascontiguousarray(columns).view(float)
    count = columns.shape[1]
    length = np.sqrt(np.einsum("rkl,rkl->rk", real, real)) + TINY
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(real @ real.transpose(0, 2, 1) / length[:, None] / length[..., None])
        if np.diagonal(lower, axis1=1, axis2=2).min() > _INDEPENDENT:
            return lower.transpose(0, 2, 1), length
    ridge = np.broadcast_to(np.diag(_RIDGE * (np.arange(count) < ridged)), (len(real), count, count))
    padded = np.concatenate([real / length[..., None], ridge], axis=2)
    return np.asarray(np.linalg.qr(padded.transpose(0, 2, 1), mode="r")), length


@final
@dataclass(frozen=True, eq=False)
class PointFit:
    """The `poles` and the `delay` in seconds at one point, with or without a `direct` term."""

    lines: AveragedLines
    point: int
    poles: Complex
    delay: float
    direct: bool

    def _data(self) -> tuple[Complex, Real]:
        """The weighted entries without the delay, and the weights."""
        lines = self.lines
        shape = (-1, len(self.lines.omega))
        weight = lines.weight[self.point].reshape(shape)
        return lines.values[self.point].reshape(shape) * np.exp(1j * lines.omega * self.delay) * weight, weight

    def _fractions(self) -> tuple[Complex, Complex]:
        """Partial fractions that take real coefficients, and the terms of the model."""
        poles = self.poles[:, None]
        w = self.lines.w
        fractions = 2 * np.where(poles.imag < 0, poles.imag, w - poles.real) / ((w - poles) * (w - poles.conj()))
        return fractions, np.vstack([fractions * self.lines.hold, np.ones((int(self.direct), len(w)))])

    def solve(self) -> Solution:
        """The best residues for these poles."""
        data, weight = self._data()
        return least_squares(self._fractions()[1] * weight[:, None], data)

    def residues(self) -> Complex:
        """The complex residue of each pole in each entry, shape ``(entries, poles)``."""
        found = self.solve().coefficients[:, : len(self.poles)].astype(complex)
        upper = np.flatnonzero(self.poles.imag > 0)
        found[:, upper] += 1j * found[:, upper + 1]
        found[:, upper + 1] = found[:, upper].conj()
        return found

    def relocated(self, reach: float) -> "PointFit":
        """Better poles, none unstable from `reach` rad/s on, and a better delay if that may have any length."""
        fit = self
        for _ in range(_STEPS if len(self.poles) else 0):
            fit = fit._step()
            fit = fit._mirrored(np.abs(fit.poles) >= reach)
        for pole in fit.poles[(fit.poles.real > 0) & (fit.poles.imag >= 0)]:
            other = fit._mirrored((fit.poles == pole) | (fit.poles == pole.conjugate()))
            if level(other.solve().residual) < _EARNED * level(fit.solve().residual):
                fit = other
        return fit

    def _step(self) -> "PointFit":
        """Fit σ·G and σ with the present poles. The zeros of σ are the new ones."""
        lines = self.lines
        data, weight = self._data()
        fractions, terms = self._fractions()
        order = len(self.poles)

        # σ is a sum of the fractions and a constant. A term in jω stands for a small change of the delay.
        sliding = bool(self.delay and not lines.tick)
        sigma = np.vstack([fractions, np.ones(len(lines.w))])
        if sliding:
            sigma = np.vstack([sigma, 1j * lines.omega])

        # The QR factors of each entry eliminate its residues, and leave equations in σ alone.
        columns = np.concatenate([terms * weight[:, None], sigma * data[:, None]], axis=1)
        upper, length = _triangle(columns, len(terms))
        rows = (upper * length[:, None])[:, len(terms) :, len(terms) :].reshape(-1, len(sigma))

        # One more equation fixes the mean of σ, which would otherwise come out as zero.
        rows = np.vstack([rows, sigma.real.mean(axis=1) * np.linalg.norm(data)])
        scale = np.linalg.norm(length[:, len(terms) :], axis=0)
        found = np.linalg.lstsq(rows / scale, np.eye(len(rows))[-1], rcond=_RIDGE)[0] / scale
        if not found[order]:
            return self
        found /= found[order]

        # The zeros of σ = 1 + c·(sI − A)⁻¹·b are the eigenvalues of A − b·c.
        links = np.diag(self.poles.imag.clip(0)[:-1], 1)
        a = np.diag(self.poles.real) + links - links.T - np.outer(2.0 * (self.poles.imag >= 0), found[:order])
        poles = np.linalg.eigvals(a).astype(complex)
        farthest = _FARTHEST_SAMPLED * max(lines.highest, 2 / lines.dt) if lines.dt else _FARTHEST * lines.highest
        poles /= np.maximum(np.abs(poles) / farthest, 1)
        poles[poles == 0] = -MARGIN * lines.lowest
        delay = np.clip(self.delay + found[-1], self.delay / 2, 2 * self.delay) if sliding else self.delay
        return replace(self, poles=poles, delay=float(delay))

    def _mirrored(self, which: Flags) -> "PointFit":
        """These poles in the left half plane. Those at the origin stay apart, and none peaks above the band."""
        real = self.poles.imag == 0
        slow = real & (np.abs(self.poles) < MARGIN * self.lines.lowest * len(real))
        least = MARGIN * self.lines.lowest * np.where(slow, np.cumsum(slow), 1)
        least = np.maximum(least, np.abs(self.poles.imag) - self.lines.highest)
        moved = -np.where(slow, least, np.maximum(np.abs(self.poles.real), least)) + 1j * self.poles.imag
        return replace(self, poles=np.where(which, moved, self.poles))

    def grown(self, count: int, residual: Complex) -> "PointFit":
        """One more real pole, or a pair, where the `residual` is largest."""
        return replace(self, poles=np.append(self.poles, new_poles(self.lines, count, residual)))

    def need(self) -> Real:
        """For each pole or its pair, the share by which the squared residual would grow without it."""
        solution = self.solve()
        # Forcing a coefficient to zero raises the squared residual by its square over its variance.
        need = (solution.coefficients**2 / solution.variances).sum(axis=0)[: len(self.poles)]
        upper = np.flatnonzero(self.poles.imag > 0)
        need[upper] += need[upper + 1]
        need[upper + 1] = need[upper]
        return np.asarray(need / (level(solution.residual) * solution.residual.size))

    def shrunk(self) -> "PointFit":
        """One pole fewer: without the least needed real one, or with a real one for the least needed pair."""
        need = self.need()
        poles = self.poles
        weakest = int(np.argmin(need))
        if poles[weakest].imag:
            return replace(self, poles=np.append(np.delete(poles, [weakest, weakest + 1]), -abs(poles[weakest])))
        return replace(self, poles=np.delete(poles, weakest))


def new_poles(lines: AveragedLines, count: int, residual: Complex) -> Complex:
    """A real pole, or a lightly damped pair, at the frequency where the weighted `residual` is largest."""
    energy = np.abs(residual).reshape(-1, len(lines.omega)).sum(axis=0)
    worst = np.argmax(np.convolve(np.pad(energy, 2), np.ones(5), "valid"))
    frequency = np.clip(lines.w[worst].imag, lines.lowest, _FARTHEST_SAMPLED * lines.omega[-1])
    return np.asarray(frequency * np.array([-1 + 0j] if count == 1 else [1j - _NEW_DAMPING, -1j - _NEW_DAMPING]))
