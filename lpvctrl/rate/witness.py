"""A motion of the operating point that destabilises the loop, confirmed on the model itself."""

import math
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Real
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.motion import Motion
from lpvctrl.rate.waves import Waves

#: A witness lasts until the state has grown by this factor.
_SHOWN = 1e3

#: The numbers of steps a period with which a motion is followed in turn, unless it has fewer samples. No two
#: share a factor, so that a mode which the steps themselves would pump cannot fool both.
_STEPS = (127, 256, 625, 2048)

#: Two of those must agree on the growth within this share of it.
_AGREEMENT = 0.2


@final
class Witness(Motion):
    """A periodic motion of p under which the loop diverges. It comes from `verify_rate` or `gamma_at_rate`.

    It is a function of time, so ``simulate(model, controller, witness.t, p=witness, x0=witness.x0)`` runs it.

    Attributes
    ----------
    rate : float
        How fast p moves, as `verify_rate` counts it; 0 if the frozen loop is unstable.
    period : float
        In seconds.
    growth : float
        The factor above 1 by which the state grows in each period.
    dt : float
        The loop's sample time or, in continuous time, a step that resolves the motion.
    x0 : ndarray, shape (n_x,)
        A state of the plant that excites the growing mode while the controller starts at rest.
    """

    def __init__(self, loop: MovingLoop, wave: Waves, steps: int, monodromy: Real) -> None:
        super().__init__(loop, wave, steps)
        values, left, right = scipy.linalg.eig(monodromy, left=True)
        mode = np.abs(values).argmax()
        n = loop.plant_states
        self.growth = float(np.abs(values[mode]))
        if n:
            # The state that takes the largest part in the mode, which does not depend on units.
            parts = np.abs(left[:n, mode] * right[:n, mode])
            self.x0 = np.eye(n)[(parts if parts.any() else np.abs(left[:n, mode])).argmax()]

    @property
    def t(self) -> Real:
        """Instants spaced by `dt`, for as many periods as the state needs to grow a thousandfold."""
        periods = math.ceil(math.log(_SHOWN) / math.log(self.growth))
        return np.arange(periods * self._samples + 1, dtype=np.float64) * self.dt

    def _inputs(self) -> Real:
        """None, unless the plant has no state to start from. Then there is a step in r."""
        inputs = np.zeros((len(self.t), len(self._loop.plant.wiring.inputs)))
        if not len(self.x0):
            inputs[:, self._loop.model.first.d.shape[1] :] = 1.0
        return inputs

    def _start(self) -> Real:
        return np.pad(self.x0, (0, self._loop.n_states - len(self.x0)))

    def __str__(self) -> str:
        every = "a period" if self.rate else f"every {self.period:.4g} s"
        return f"{self._movement()}, the state grows by {100 * (self.growth - 1):.3g} % {every}"

    def __repr__(self) -> str:
        return f"Witness(rate={self.rate:.4g}, period={self.period:.4g}, growth={self.growth:.4g})"


def held(loop: MovingLoop, place: Real, exponent: float) -> Witness:
    """The witness for a frozen loop whose state grows as exp(`exponent`·t)."""
    period = math.ceil(1 / (exponent * loop.dt)) * loop.dt if loop.dt else 1 / exponent
    wave = Waves.still(place, period)
    return Witness(loop, wave, _STEPS[0], _monodromy(loop, wave, 1))


def confirmed(loop: MovingLoop, wave: Waves) -> Witness | None:
    """The witness for one motion, if the model itself diverges under it."""
    samples = round(wave.period[0] / loop.dt) if loop.dt else math.inf
    before = math.nan
    for steps in _STEPS:
        exact = samples <= 2 * steps
        monodromy = _monodromy(loop, wave, int(samples) if exact else steps)
        growth = math.log(max(np.abs(np.linalg.eigvals(monodromy)).max(), np.finfo(float).tiny))
        if exact or abs(growth - before) <= _AGREEMENT * abs(growth):
            return Witness(loop, wave, steps, monodromy) if growth > 0 else None
        before = growth
    return None


def _monodromy(loop: MovingLoop, wave: Waves, steps: int) -> Real:
    """The transition over one period, with p held for each of `steps` parts of it."""
    period = float(wave.period[0])
    product = np.eye(loop.n_states)
    if loop.dt:
        edges = np.arange(steps + 1) * round(period / loop.dt) // steps
        points = loop.points(wave.places((edges[None, 1:] + edges[:-1] - 1) / 2 * loop.dt)[0])
        parts = [np.linalg.matrix_power(loop.closed(p).a, n) for p, n in zip(points, np.diff(edges), strict=True)]
    else:
        places = wave.places(np.arange(steps)[None] * period / steps)[0]
        parts = scipy.linalg.expm(loop.systems(places) * period / steps)
    for part in parts:
        product = part @ product
    return product
