"""A plant, a controller structure and the channels to shape."""

from collections.abc import Iterable
from typing import Any, final

import numpy as np
import picos
from numpy.typing import ArrayLike

from lpvctrl.analysis.analyze import checked_plant
from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.ends import require_finite
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import require_fit
from lpvctrl.common.checks import Immutable, Real, finite_array, instance, positive_number, same_timebase
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.span import spanned
from lpvctrl.data.generalized import AnyPlant, GeneralizedPlant
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel, labelled
from lpvctrl.synthesis.elements.form import ElementForm
from lpvctrl.synthesis.free_form.free_form import FreeForm
from lpvctrl.synthesis.paper import paper_program, require_size
from lpvctrl.synthesis.parametrisation import Parametrisation

#: The most cones (points × lines × channels) in a problem.
MAX_CONES = 20_000_000
#: The most responses (points × lines) in a problem.
MAX_RESPONSES = 5_000_000
#: The most coefficients in a controller.
MAX_UNKNOWNS = 1000
#: The same for a MIMO plant, an H2 norm or a target, and the most inputs or outputs.
MAX_MATRIX_UNKNOWNS = 400
MAX_SIGNALS = 8


def parametrisation_of(param: LPVControllerParam, plant: AnyPlant) -> Parametrisation:
    """The controllers of `param` as the search sees them. Each kind of structure is chosen here alone."""
    if param.network is not None:
        return ElementForm(param, plant.points, plant.omega)
    return FreeForm(param, plant.points)


def checked_rate(rate: Any, model: Any, points: Real) -> float | tuple[float, ...] | None:
    """The argument `rate`, for data at these operating `points`."""
    if rate is None:
        if model is not None:
            raise DataError(
                "model is what a moving operating point is judged on. Give rate= too, or leave it out."
            )
        return None
    if not np.ptp(points, axis=0).any():
        raise DataError("rate needs data at two or more operating points, between which p moves. Leave it out.")
    if isinstance(rate, float) and rate == np.inf:
        return rate
    rates = finite_array(rate, "rate")
    is_allowed = rates >= 0 if rates.ndim == 0 else rates.shape == points.shape[1:] and rates.min() > 0
    if isinstance(rate, bool) or not is_allowed:
        raise DataError(
            f"rate must be a number from 0 to math.inf in the units of p a second, or one above 0 for each of the "
            f"{points.shape[1]} scheduling variable(s); got {rate!r:.60}."
        )
    return tuple(rates.tolist()) if rates.ndim else float(rates)


@final
class FourBlockProblem(Immutable):
    """Find the controller that stabilises every frozen loop and minimises the largest weighted norm, γ.

    Parameters
    ----------
    plant : CoprimeFactorPair or GeneralizedPlant
    param : LPVControllerParam
    channels : sequence of PerformanceChannel
        If every channel has a bound, the largest ratio of peak to bound is minimised.
    confidence : float, optional
        Make stability and γ hold for every plant within this confidence disk on each line. Its radius is
        the data's std times √(−ln(1 − confidence)). An H2 norm averages over the lines, and ignores these disks.
    rate : float, or one for each scheduling variable, optional
        Design for an operating point that moves this fast, in its own units a second. The design is then refined,
        and chooses the controller's kept states, its amount of scheduling and its coefficients for γ in motion.
    model : LPVPlant or function of the operating point, optional
        What the motion is judged on; by default ``plant.fit()``. The certificate still comes from the data.

    Raises
    ------
    DataError
        If the parts do not fit together, if an H2 norm is infinite, or past a size limit: 20 million cones,
        5 million responses and 1000 coefficients; for a MIMO plant, 8 inputs, 8 outputs and 400 coefficients.
    """

    def __init__(
        self,
        plant: AnyPlant,
        param: LPVControllerParam,
        channels: Iterable[PerformanceChannel],
        *,
        confidence: float | None = None,
        rate: ArrayLike | None = None,
        model: Any = None,
    ) -> None:
        checked_plant(plant, confidence)
        self.rate = checked_rate(rate, model, plant.points)
        self.model = model
        instance(param, LPVControllerParam, "param")
        same_timebase(plant.dt, "the plant", param.dt, "the controller's basis")
        shape = plant.noutputs, plant.ninputs
        require_fit(shape, param.shape[::-1])
        named = labelled(channels)
        if not named:
            raise DataError(
                "The problem has no channel. Give at least one, such as PerformanceChannel('S', weight)."
            )
        self.plant = plant
        self.param = param
        self.channels = tuple(named.values())
        self.confidence = confidence
        whole = plant.pair if isinstance(plant, GeneralizedPlant) else plant
        responses = whole.numerator.response.size
        entries = " × entries" if whole.noutputs * whole.ninputs > 1 else ""
        if max(shape) > MAX_SIGNALS:
            raise DataError(
                f"The plant has {shape[0]} output(s) and {shape[1]} input(s), past the size limit of "
                f"{MAX_SIGNALS} of each. Design for groups of signals that hardly interact, one group at a time."
            )
        for count, limit, what in (
            (responses * len(named), MAX_CONES, f"cones (points × lines{entries} × channels)"),
            (responses, MAX_RESPONSES, f"responses (points × lines{entries})"),
        ):
            if count > limit:
                raise DataError(
                    f"The problem has {count:,} {what}, past the size limit of {limit:,}. Use fewer lines "
                    "(select or resample) or fewer points."
                )
        unknowns = parametrisation_of(param, plant).size
        most = MAX_UNKNOWNS if all(channel.is_scalar(shape) for channel in self.channels) else MAX_MATRIX_UNKNOWNS
        if unknowns > most:
            pattern = "" if shape == (1, 1) else ", a sparser pattern"
            raise DataError(
                f"The controller has {unknowns:,} coefficients, past the size limit of {most:,}. Use a lower "
                f"order{pattern} or fewer scheduling functions."
            )
        for label, channel in named.items():
            channel.features(plant.points, plant.dt)
            if not any(size.any() for size in channel.weighting(plant.omega, plant.points, shape).sizes):
                raise DataError(
                    f"The weight of {label} is zero on every measured line ({plant.omega[0]:.4g} to "
                    f"{plant.omega[-1]:.4g} rad/s). Check its band, which is in rad/s, or leave the channel out."
                )
            if channel.is_outer or any(channel.targets):  # This refuses what does not fit the plant's signals.
                within(Envelope(plant).lines, channel)
            if channel.norm == 2:
                require_finite(plant, param, label, channel)

    def to_picos(self, gamma: float, *, sign: float = 1.0) -> picos.Problem:
        """The paper's whole feasibility program at `gamma`: one cone for each point, line and channel.

        Its variables ``"w"`` and ``"v"`` are the tables of `LPVControllerParam.controller`. Solve it with
        `solve_picos`, and read the controller with `from_picos`.

        Parameters
        ----------
        gamma : float
        sign : {1, -1}
            The sign of 1 + GK at infinity. Only a plant with direct feedthrough can need −1.
        """
        if sign not in (1, -1):
            raise DataError(f"sign must be 1 or -1; got {sign!r}.")
        require_size(self.plant, self.param, self.channels, self.confidence is not None)
        samples = Envelope(self.plant, self.confidence).lines
        return paper_program(samples, self.param, self.channels, positive_number(gamma, "gamma"), sign)

    def from_picos(self, program: picos.Problem) -> LPVController:
        """The controller in a solved program from `to_picos`.

        It is not certified: the program holds on the measured lines only. Pass it to `analyze`.
        """
        w, v = (program.variables.get(name) for name in "wv")
        if w is None or v is None or not (w.valued and v.valued):
            raise DataError("The program holds no solution. Make it with to_picos, then call solve_picos on it.")
        tables = [np.array(variable.value, dtype=float).reshape(variable.shape) for variable in (w, v)]
        # The solver makes the denominator monic only to its tolerance.
        tables[1][:, 0] = np.eye(len(tables[1]))[0]
        return self.param.controller(*tables, p_range=spanned(self.plant.points))

    def __repr__(self) -> str:
        level = "" if self.confidence is None else f", confidence={self.confidence}"
        if self.rate is not None:
            level += f", rate={self.rate}"
        return f"FourBlockProblem({self.plant!r}, {self.param!r}, {list(labelled(self.channels))}{level})"
