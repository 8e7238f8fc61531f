"""A plant with disturbances and performance outputs beside the signals of its loop."""

from typing import final

from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import Flags, Immutable, instance, whole_number
from lpvctrl.data.coprime import triangular
from lpvctrl.data.coprime.from_response import Pilot
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError

#: The band shows all of a mode that lies under this share of its highest line.
_WELL_INSIDE = 0.3


@final
class GeneralizedPlant(Immutable):
    """A plant from (w, u) to (z, y), of which the last outputs and inputs close the loop as u = −K y.

    It takes the place of the plant in `FourBlockProblem`, `analyze` and `tune`. The channel ``"zw"`` is the closed
    loop from w to z. All other blocks, and the margins, are those of the inner loop from u to y.

    Parameters
    ----------
    pair : CoprimeFactorPair
        The whole plant: `from_stable`, `from_systems`, or from an experiment under a controller that reads only
        y and drives only u. Give that controller in the size of the whole plant, with zeros for z and w.
    measurements, controls : int
        How many of the last outputs are y, and how many of the last inputs are u.

    Attributes
    ----------
    pair : CoprimeFactorPair
        The whole plant, in factors whose last rows are those of the inner loop.
    inner : CoprimeFactorPair
        The plant from u to y.
    measurements, controls : int
    omega, points, dt, checked
        Those of the pair.

    Raises
    ------
    DataError
        If no w or no z is left, or if no controller can stabilise the plant through u and y.
    """

    #: Internal: the estimate is that of the factors, as for any matrix.
    pilots: tuple[Pilot, ...] = ()

    def __init__(self, pair: CoprimeFactorPair, *, measurements: int, controls: int) -> None:
        instance(pair, CoprimeFactorPair, "pair", "Make one with CoprimeFactorPair.from_stable or .from_systems.")
        self.measurements = whole_number(measurements, "measurements", 1)
        self.controls = whole_number(controls, "controls", 1)
        if measurements >= pair.noutputs or controls >= pair.ninputs:
            raise DataError(
                f"The plant has {pair.noutputs} output(s) and {pair.ninputs} input(s), so measurements="
                f"{measurements} and controls={controls} leave no performance output or no disturbance. Put at "
                "least one of each in front, or use the pair itself as the plant."
            )
        if pair.models:
            top, bottom = triangular.of_models(pair.models, pair.numerator, measurements, controls)
        else:
            top, bottom = triangular.of_data(pair.numerator, pair.denominator, measurements)
        self._given = pair
        self.pair = pair.with_factors(top, bottom)
        self.omega = pair.omega
        self.points = pair.points
        self.dt = pair.dt
        self.checked = pair.checked
        y = slice(-measurements, None)
        u = slice(-controls, None)
        self.inner = pair.with_factors(top[y, u], bottom[y, y])
        #: Internal: what a controller sees of the plant, under the names that a pair has for it.
        self.numerator = self.inner.numerator
        self.denominator = self.inner.denominator
        self.noutputs = self.measurements
        self.ninputs = self.controls

    @property
    def may_hide_modes(self) -> bool:
        """Internal: whether a mode may lie above the band, which only a model can rule out."""
        poles = [lti.s_plane(model.poles, self.dt) for model in self._given.models]
        return not poles or any(abs(pole) > _WELL_INSIDE * self.omega[-1] for own in poles for pole in own)

    def select(
        self,
        points: ArrayLike | None = None,
        *,
        index: ArrayLike | slice | None = None,
        band: ArrayLike | None = None,
    ) -> "GeneralizedPlant":
        """The plant at some operating points or in a band; see `FrozenFRF.select`."""
        pair = self._given.select(points, index=index, band=band)
        return GeneralizedPlant(pair, measurements=self.measurements, controls=self.controls)

    def looks_unstable(self) -> Flags:
        """For each point, whether a factor plainly has unstable poles, which it must not."""
        return self.pair.looks_unstable() | self.inner.looks_unstable()

    def __repr__(self) -> str:
        return f"GeneralizedPlant({self.pair!r}, measurements={self.measurements}, controls={self.controls})"


#: Whatever a design takes as its plant.
AnyPlant = CoprimeFactorPair | GeneralizedPlant
