"""What a problem says of the motion: the model, the rates and the channels, and the judge of a controller."""

import warnings
from typing import Any, final

import control as ct
import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.span import spanned
from lpvctrl.data.generalized import AnyPlant, GeneralizedPlant
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import LPVWarning
from lpvctrl.rate.arguments import moving_loop
from lpvctrl.rate.gain.at_rate import gamma_at_rate
from lpvctrl.rate.gain.result import GammaAtRate
from lpvctrl.rate.plant import WeightedPlant, weighted_plants
from lpvctrl.specs.channels import PerformanceChannel


@final
class MotionSetting:
    """The motion at a `rate` between the points of a `plant`, on a `model` or else on a fit.

    It refuses a model or a channel that cannot serve.

    Attributes
    ----------
    model : LPVPlant
    span, rates : ndarray, shapes (n_p, 2) and (n_p,)
    plants : dict of str to WeightedPlant
        The model with the weights of each channel that can be run in time.
    """

    def __init__(self, plant: AnyPlant, channels: tuple[PerformanceChannel, ...], rate: Any, model: Any) -> None:
        self._channels = channels
        self.span = spanned(plant.points)
        self.rates: Real = np.broadcast_to(np.asarray(rate), len(self.span))
        self._rate = float(self.rates.max())
        self._shares = self.rates / self._rate if 0 < self._rate < np.inf else np.ones(len(self.span))
        is_general = any(channel.is_outer for channel in channels)
        if model is None:
            pair = (plant.pair if is_general else plant.inner) if isinstance(plant, GeneralizedPlant) else plant
            model = pair.fit()
        any_controller = ct.ss([], [], [], np.zeros((plant.ninputs, plant.noutputs)), plant.dt)
        loop = moving_loop(model, any_controller, self.span, self._shares, is_general)
        self.model: LPVPlant = loop.model.given
        self.plants: dict[str, WeightedPlant] = weighted_plants(loop.model, loop.plant.inner, self._channels)[0]

    def judge(self, controller: LPVController, budget: float = 0.0) -> GammaAtRate:
        """γ in motion, with this `budget` for a proof. What it would warn of is among its findings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LPVWarning)
            return gamma_at_rate(
                self.model,
                controller,
                self._channels,
                self.span,
                self._rate,
                relative_rates=self._shares,
                budget=budget,
            )
