"""The gain of the loop under a periodic motion, frequency by frequency.

If p repeats at the frequency Ω, an input at ω gives outputs at ω + kΩ. The matrix between those harmonics is the
harmonic transfer function (Wereley, 1991), and its largest singular value over all ω is the gain in energy.
Here a signal is exp(jωt) times a periodic envelope, which is known at `INSTANTS` instants. The matrices of a
system then act on each instant alone, and only the rate of change joins the instants. The outer harmonics alias,
so only the inner ones count as inputs and outputs.

A system is `packed` as [[Δ, Γ], [C, D]], where [Δ, Γ] is [A, B] in continuous time and [A − I, B]/dt otherwise.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Flags, Real
from lpvctrl.motion.sweeps import INSTANTS, PeriodicSweep
from lpvctrl.rate.loop import parts

_HARMONICS = np.arange(INSTANTS) - INSTANTS // 2
_ENVELOPES = np.exp(2j * np.pi * np.outer(np.arange(INSTANTS), _HARMONICS) / INSTANTS) / np.sqrt(INSTANTS)

#: The harmonics that count lie within so many of the middle one.
INNER = INSTANTS // 4
_INNER_ENVELOPES = _ENVELOPES[:, np.abs(_HARMONICS) <= INNER]


def _on_instants(matrices: Real) -> Real:
    """The matrices of all instants on a diagonal."""
    _, rows, columns = matrices.shape
    spread = np.eye(INSTANTS)[:, None, :, None] * matrices[:, :, None]
    return spread.reshape(INSTANTS * rows, INSTANTS * columns)


def _on_states(rate: Complex, order: int, size: int) -> Complex:
    """The `rate` of the first `order` among `size` signals, as one matrix for each frequency."""
    matrix = np.zeros((len(rate), INSTANTS, size, INSTANTS, size), dtype=complex)
    matrix[:, :, np.arange(order), :, np.arange(order)] = rate
    return matrix.reshape(len(rate), INSTANTS * size, INSTANTS * size)


@final
@dataclass(frozen=True, eq=False)
class SweptPlant:
    """The weighted plants under one `sweep`, ready to be closed by any controller of the `shape` (n_u, n_y).

    Each array has the frequencies as its first axis. z and w are the inner harmonics of all channels in turn,
    and u and e are values at the instants.

    Attributes
    ----------
    rate
        From a signal at the instants to its rate of change.
    channels
        The entries of z and of w that belong to each channel. `w_to_z` has a matrix for each.
    """

    sweep: PeriodicSweep
    shape: tuple[int, int]
    rate: Complex
    channels: list[tuple[slice, slice]]
    w_to_z: list[Complex]
    u_to_z: Complex
    w_to_e: Complex
    u_to_e: Complex

    @classmethod
    def of(
        cls, sweep: PeriodicSweep, omega: Real, plants: list[tuple[Real, int]], shape: tuple[int, int], dt: float
    ) -> "SweptPlant":
        """At the frequencies `omega`. A plant is one channel's matrices at the instants, and their order."""
        s = 1j * (omega[:, None] + sweep.frequency * _HARMONICS)
        rate = (_ENVELOPES * (np.expm1(s * dt) / dt if dt else s)[:, None]) @ _ENVELOPES.conj().T
        w_to_z = []
        u_to_z = []
        w_to_e = []
        for matrices, order in plants:
            a, b, c, d = map(_on_instants, parts(matrices, order))
            whole = c @ np.linalg.solve(_on_states(rate, order, order) - a, b[None]) + d
            to_z, to_e = _selections(matrices.shape[1] - order, shape[1])
            from_w, from_u = _selections(matrices.shape[2] - order, shape[0])
            z = to_z.conj().T @ whole
            e = to_e.T @ whole
            w_to_z.append(z @ from_w)
            u_to_z.append(z @ from_u)
            w_to_e.append(e @ from_w)
        ends = np.cumsum([(0, 0), *(block.shape[1:] for block in w_to_z)], axis=0)
        channels = [(slice(top, bottom), slice(left, right)) for (top, left), (bottom, right) in pairwise(ends)]
        joined = np.concatenate(u_to_z, axis=1), np.concatenate(w_to_e, axis=2)
        return cls(sweep, shape, rate, channels, w_to_z, *joined, np.asarray(e @ from_u, dtype=complex))

    def take(self, frequencies: Flags) -> "SweptPlant":
        """The same at some of its frequencies."""
        arrays = (self.u_to_z[frequencies], self.w_to_e[frequencies], self.u_to_e[frequencies])
        w_to_z = [block[frequencies] for block in self.w_to_z]
        return SweptPlant(self.sweep, self.shape, self.rate[frequencies], self.channels, w_to_z, *arrays)


def _selections(signals: int, last: int) -> tuple[Complex, Real]:
    """To `signals` at all instants: from the inner harmonics of the first ones, and from the `last` ones."""
    first, others = np.hsplit(np.eye(signals), [signals - last])
    return np.kron(_INNER_ENVELOPES, first).astype(complex), np.kron(np.eye(INSTANTS), others).astype(float)


@final
@dataclass(frozen=True, eq=False)
class SweptLoop:
    """A `plant` closed by the `controller`, which has one matrix for each instant.

    With the controller's signals s = (x, e), the loop is `equations`·s = (0, what w alone adds to e). A change
    dK of the controller's matrices changes the response by Σ `influence`·dK·`signals`, summed over the instants.
    """

    plant: SweptPlant
    controller: Real

    @property
    def _size(self) -> int:
        return int(self.controller.shape[2])

    @property
    def _order(self) -> int:
        return self._size - self.plant.shape[1]

    @cached_property
    def _to_u(self) -> Real:
        return _on_instants(self.controller[:, self._order :])

    def _equations(self) -> Complex:
        order = self._order
        size = self._size
        own = np.zeros((INSTANTS, size, size))
        own[:, :order] = -self.controller[:, :order]
        own[:, order:, order:] = np.eye(size - order)
        matrix = _on_states(self.plant.rate, order, size) + _on_instants(own)
        fed_back = self.plant.u_to_e @ self._to_u
        rows_of_e = matrix.reshape(len(matrix), INSTANTS, size, -1)[:, :, order:]
        rows_of_e -= fed_back.reshape(rows_of_e.shape)
        return matrix

    @cached_property
    def signals(self) -> Complex:
        """(x, e) for each harmonic of w, shape ``(frequencies, INSTANTS, order + n_y, harmonics)``."""
        count, _, inputs = self.plant.w_to_e.shape
        drive = np.zeros((count, INSTANTS, self._size, inputs), dtype=complex)
        drive[:, :, self._order :] = self.plant.w_to_e.reshape(count, INSTANTS, -1, inputs)
        solved = np.linalg.solve(self._equations(), drive.reshape(count, -1, inputs))
        return np.asarray(solved.reshape(drive.shape), dtype=complex)

    def responses(self) -> list[Complex]:
        """Each channel's matrix from w to z, at each frequency."""
        u = self.controller[:, self._order :] @ self.signals
        through = self.plant.u_to_z @ u.reshape(len(u), -1, u.shape[-1])
        pairs = zip(self.plant.w_to_z, self.plant.channels, strict=True)
        return [direct + through[:, rows, columns] for direct, (rows, columns) in pairs]

    def influence(self) -> Complex:
        """z for what is added to (x', u), shape ``(frequencies, harmonics, INSTANTS, order + n_u)``."""
        u_to_z = self.plant.u_to_z
        adjoint = np.linalg.solve(self._equations().mT, (u_to_z @ self._to_u).mT).mT
        of_x, of_e = np.split(adjoint.reshape(*u_to_z.shape[:2], INSTANTS, -1), [self._order], axis=-1)
        of_u = u_to_z + of_e.reshape(*u_to_z.shape[:2], -1) @ self.plant.u_to_e
        return np.concatenate([of_x, of_u.reshape(*of_x.shape[:3], -1)], axis=-1)


def is_stable(sweep: PeriodicSweep, plant: Real, controller: Real, shape: tuple[int, int], dt: float) -> bool:
    """Whether the loop dies out under a `sweep` that is taken in steps. The `plant` is from u to e."""
    n_u, n_y = shape
    a, b, c, d = parts(plant, plant.shape[1] - n_y)
    own_a, own_b, own_c, own_d = parts(controller, controller.shape[1] - n_u)
    # Each signal is a matrix times the states of the plant and then of the controller.
    of_plant, of_controller = np.split(np.eye(a.shape[1] + own_a.shape[1]), [a.shape[1]])
    u = np.linalg.solve(np.eye(n_u) - own_d @ d, own_d @ c @ of_plant + own_c @ of_controller)
    e = c @ of_plant + d @ u
    change = np.concatenate([a @ of_plant + b @ u, own_a @ of_controller + own_b @ e], axis=1)
    step = 2 * np.pi / sweep.frequency / INSTANTS
    with np.errstate(all="ignore"):
        if dt:
            steps = np.linalg.matrix_power(np.eye(change.shape[1]) + dt * change, max(round(step / dt), 1))
        else:
            steps = scipy.linalg.expm(step * change)
        period = reduce(np.matmul, steps[::-1])
    return bool(np.isfinite(period).all() and np.abs(np.linalg.eigvals(period)).max(initial=0.0) < 1)
