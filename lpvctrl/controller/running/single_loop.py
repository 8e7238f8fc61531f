"""The anti-windup gain of a single loop: at a limit the controller loses its lag, and keeps its lead.

Two textbook choices fail. Deadbeat throws a controller with derivative action or several integrators to the
opposite limit. Conditioning, which moves every pole to a zero, removes the phase lead that a mass needs, and
diverges if K has unstable zeros.
"""

from collections.abc import Iterator
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import Matrices, s_plane
from lpvctrl.controller.running.observer import AT_ONCE, Observer

#: A real pole or a pair in s or z, and where it goes in rad/s.
Move = tuple[list[complex], list[complex]]

#: A zero lies at infinity from this many times the sample rate, or in continuous time the fastest pole.
_BEYOND_SAMPLING = 2.0
_BEYOND_POLES = 1e4

#: In continuous time "at once" is this many times the fastest pole or zero, which keeps the controller from
#: being stiff.
_FAST = 10.0

#: A pole and a zero closer than this share of "at once" are the same.
_SAME = 1e-12

#: The gain is fitted on so many points for each state. Directions weaker than the second share are left out.
_POINTS = 8
_HIDDEN = 1e-11

#: A pole and a zero whose frequencies differ by less than this share belong together, as those of a notch do.
_TOGETHER = 0.02


@final
class SingleLoopObserver(Observer):
    """Poles and zeros are each sorted by frequency and paired. A pole that is slower than its zero moves to it.

    For a PI this is back-calculation with the tracking time T_i, and for a PID with complex zeros with √(T_i T_d).
    A pole that a zero cancels stays, so no state is charged that the error could not discharge. A stable pole
    without a zero is roll-off and stays too, unless it is the slowest.

    Parameters
    ----------
    model : Matrices
    zeros, poles : ndarray
        Those of K, in s or z.
    rate : float, optional
        The user's rate in rad/s, to which those poles move instead.
    """

    def __init__(self, model: Matrices, zeros: Complex, poles: Complex, rate: float | None) -> None:
        dt = model.dt
        self._poles = poles[np.argsort(np.abs(s_plane(poles, dt)), kind="stable")]
        own = s_plane(self._poles, dt)
        fastest = np.abs(own).max(initial=0.0)
        zeros = s_plane(zeros[np.isfinite(zeros)], dt)
        zeros = zeros[np.abs(zeros) < (_BEYOND_SAMPLING / dt if dt else _BEYOND_POLES * fastest or np.inf)]
        at_once = AT_ONCE / dt if dt else _FAST * (np.abs(zeros).max(initial=fastest) or 1.0)

        self._zeros = own.copy()
        self._zeros[(np.arange(len(own)) == 0) | (own.real >= -_SAME * at_once)] = -at_once
        for index, zero in _paired(own, zeros):
            self._zeros[index] = zero
        self._negligible = _SAME * at_once
        lagging = np.abs(self._zeros) > np.abs(own) + self._negligible
        if rate is not None:
            self._zeros[lagging] = -rate
        super().__init__(model, np.ones(1), np.abs(self._zeros[lagging]))

    def _proposals(self) -> Iterator[Real]:
        """The gain that moves all those poles, and then leaves the fastest stable ones where they are."""
        moves = self._moves()
        yield self._placed(moves)
        for index in reversed(range(len(moves))):
            if s_plane(np.array(moves[index][0]), self.model.dt)[0].real < -self.tolerance:
                del moves[index]
                yield self._placed(moves)

    def _placed(self, moves: list[Move]) -> Real:
        """L such that 1 + C (x − A)⁻¹ L has the poles that move as its poles, and their targets as its zeros."""
        model = self.model
        dt = self.model.dt
        moved = np.array([pole for poles, _ in moves for pole in poles], dtype=complex)
        targets = np.array([target for _, own in moves for target in own], dtype=complex)
        if not len(moved):
            return np.zeros((len(model.a), 1))
        # The fit is on a ray inside the unstable region, over all frequencies that matter.
        sizes = np.abs(np.append(targets, s_plane(model.poles, dt)))
        highest = np.pi / dt if dt else 2 * sizes.max()
        lowest = min(sizes[sizes > 1e-3 * np.abs(targets).min()].min(), highest) / 2
        s = np.geomspace(lowest, highest, _POINTS * len(model.a)) * (0.1 + 1j)
        x = np.exp(s * dt) if dt else s
        if dt:
            targets = np.exp(targets * dt)
        wanted = np.prod((x - targets[:, None]) / (x - moved[:, None]), axis=0)
        from_states = Matrices(model.a.T, model.c.T, np.eye(len(model.a)), 0 * model.c.T, dt)
        rows = (from_states(x) / wanted).T
        rows = np.vstack([rows.real, rows.imag])
        goal = 1 - 1 / wanted
        # Of the gains that fit, this takes the least, with each state measured by how far the error moves it.
        from_error = model.b[:, :1]  # Of a cascade, that is the outer one.
        to_states = Matrices(model.a, from_error, np.eye(len(model.a)), 0 * from_error, dt)
        reach = np.median(np.abs(to_states(x)), axis=1)
        gain = np.linalg.lstsq(rows * reach, np.append(goal.real, goal.imag), _HIDDEN)[0] * reach
        return np.asarray(gain)[:, None]

    def _moves(self) -> list[Move]:
        """The real poles and the pairs that move, the slowest first."""
        zeros = iter(self._zeros)
        moves: list[Move] = []
        for pole, s in zip(self._poles, s_plane(self._poles, self.model.dt), strict=True):
            if pole.imag == 0:
                frequency = abs(next(zeros))
                if frequency > abs(s) + self._negligible or s.real > self._negligible:
                    moves.append(([pole], [-max(abs(s), frequency)]))
            elif pole.imag > 0:
                # A pair takes the higher natural frequency and the faster decay, its own or that of its two zeros.
                first = next(zeros)
                second = next(zeros)
                square = max(abs(first * second), abs(s) ** 2)
                decay = max(abs(first.real) + abs(second.real), 2 * abs(s.real))
                if square**0.5 > abs(s) + self._negligible or decay > self._negligible - 2 * s.real:
                    moves.append(([pole, pole.conjugate()], list(np.roots([1, decay, square]))))
        return moves


def _paired(poles: Complex, zeros: Complex) -> Iterator[tuple[int, complex]]:
    """For each zero the place of its pole among the sorted `poles`, all in rad/s."""
    free = list(range(len(poles)))
    alone = []
    for zero in zeros[np.argsort(np.abs(zeros))]:
        alike = [index for index in free if (poles[index].imag == 0) == (zero.imag == 0)]
        close = [index for index in alike if abs(abs(poles[index]) - abs(zero)) < _TOGETHER * abs(zero)]
        if close:
            free.remove(close[0])
            yield close[0], zero
        else:
            alone.append(zero)
    yield from zip(free, alone, strict=False)
