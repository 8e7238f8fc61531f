"""Frequency weights, and the ways to make one."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import (
    Complex,
    Immutable,
    Real,
    finite_array,
    frequency_grid,
    operating_points,
    positive_number,
    whole_number,
)
from lpvctrl.errors import DataError
from lpvctrl.specs.magnitudes import Constant, Diagonal, Magnitude, Nested, Rational, Scheduled, System, Table
from lpvctrl.specs.spectrum import Spectrum, welch_density

#: A grid holds the edge of a band, and a frequency just to either side so that an integral sees the step.
_ROUND_AN_EDGE = 1 + np.array([-1e-6, 0.0, 1e-6])

#: The name under which pickles of the first release look for a table.
_Table = Table


@final
class WeightingFilter(Immutable):
    """A weight W: the design keeps a closed-loop block below γ / |W|. Only its magnitude counts.

    Parameters
    ----------
    w : float, python-control system or callable
        A number, a SISO system, or a function from an operating point to either (or to another
        `WeightingFilter`). A continuous system is evaluated at s = jω, on a discrete problem too. On a MIMO
        block it serves every signal; see `diagonal`.
    band : (float, float), optional
        The weight is zero outside these frequencies in rad/s; the upper one may be infinite.
    """

    def __init__(self, w: Any, *, band: tuple[float, float] | None = None) -> None:
        self._source = _magnitude(w)
        self.band = None if band is None else _band(band)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of the first release hold the number, system or function itself.
        self.__dict__.update(state, _source=_magnitude(state["_source"]))

    @classmethod
    def sensitivity(
        cls, bandwidth: float, peak: float = 2.0, *, floor: float = 1e-3, order: int = 1
    ) -> "WeightingFilter":
        """(s/peak + bandwidth)/(s + floor·bandwidth): keeps S small below `bandwidth` (rad/s).

        Parameters
        ----------
        bandwidth : float
            Where the asymptote of the limit on |S| passes 1.
        peak : float
            The limit on |S| at high frequencies.
        floor : float
            The limit on |S| at zero frequency; 0 demands an integrator.
        order : int
            The slope in between, in units of 20 dB a decade.
        """
        bandwidth, peak, floor, order = _shape(bandwidth, peak, floor, order)
        return cls(System.sections([1 / peak, bandwidth], [1, bandwidth * floor], order))

    @classmethod
    def complementary(
        cls, bandwidth: float, peak: float = 1.5, *, floor: float = 1e-2, order: int = 1
    ) -> "WeightingFilter":
        """(s + bandwidth/peak)/(floor·s + bandwidth): makes T roll off above `bandwidth` (rad/s).

        Parameters
        ----------
        bandwidth : float
            Where the asymptote of the limit on |T| passes 1.
        peak : float
            The limit on |T| at low frequencies.
        floor : float
            The limit on |T| at high frequencies.
        order : int
            The roll-off, in units of 20 dB a decade.
        """
        bandwidth, peak, floor, order = _shape(bandwidth, peak, floor, order)
        return cls(System.sections([1, bandwidth / peak], [floor, bandwidth], order))

    @classmethod
    def rolloff(cls, corner: float, peak: float, *, floor: float = 1e-2, order: int = 1) -> "WeightingFilter":
        """Limits a block, usually KS, to `peak` up to `corner` (rad/s), then falling to floor·peak."""
        corner, peak, floor, order = _shape(corner, peak, floor, order)
        return cls(System.sections([1 / peak, corner / peak], [floor, corner], order))

    @classmethod
    def modulus_margin(cls, margin: float) -> "WeightingFilter":
        """On S with ``bound=1``, keeps the Nyquist curve at least `margin` away from −1."""
        return cls(positive_number(margin, "margin"))

    @classmethod
    def from_data(cls, omega: ArrayLike, magnitude: ArrayLike) -> "WeightingFilter":
        """A weight given as absolute magnitudes at the frequencies `omega` in rad/s.

        It is interpolated on logarithmic axes and holds its end values outside them.
        """
        grid, order = frequency_grid(omega, 0.0)
        values = finite_array(magnitude, "magnitude", complex)
        if values.shape != grid.shape:
            raise DataError(f"magnitude has shape {values.shape}; omega needs {grid.shape}: one value a line.")
        if not values.imag.any() and np.any(values.real < 0):
            raise DataError("magnitude holds negative values. Give absolute magnitudes, not decibels.")
        return cls(Table(grid, np.abs(values)[order]))

    @classmethod
    def from_psd(cls, omega: ArrayLike, psd: ArrayLike, *, dt: float, per: str = "Hz") -> "WeightingFilter":
        """The weight with which a ``norm=2`` channel is the RMS response to a disturbance of this spectrum.

        Parameters
        ----------
        omega : array_like, shape (n_omega,)
            Frequencies in rad/s. The density holds its first value below them, and is zero above them.
        psd : array_like, shape (n_omega,)
            The one-sided power spectral density, as `scipy.signal.welch` gives it: its integral over the
            positive frequencies is the mean square. Square an amplitude spectral density first.
        dt : float
            The sample time of the loop in seconds, 0 for continuous time.
        per : {"Hz", "rad/s"}
            Whether the density is in the signal's unit squared per Hz or per rad/s.

        Warns
        -----
        LPVWarning
            If much of the power lies above the loop's Nyquist frequency.
        """
        spectrum = Spectrum.from_density(omega, psd, dt, per)
        return cls(spectrum, band=(0.0, float(spectrum.omega[-1])))

    @classmethod
    def from_disturbance(
        cls, record: ArrayLike, *, dt: float, segment: int | None = None, loop_dt: float | None = None
    ) -> "WeightingFilter":
        """The weight with which a ``norm=2`` channel is the RMS response to a disturbance like this record.

        Parameters
        ----------
        record : array_like, shape (n_samples,)
            The disturbance, such as the output with the loop open and no input. Its mean is left out.
        dt : float
            Its sample time in seconds.
        segment : int, optional
            Samples in a segment of Welch's method; by default an eighth of the record, up to 8192. It must be
            long beside the loop's response time.
        loop_dt : float, optional
            The sample time of the loop if that differs, 0 for continuous time.
        """
        return cls.from_psd(*welch_density(record, dt, segment), dt=dt if loop_dt is None else loop_dt)

    @classmethod
    def diagonal(cls, weights: Iterable[Any]) -> "WeightingFilter":
        """One weight for each signal of a MIMO block; 0 leaves a signal out.

        Parameters
        ----------
        weights : sequence
            Each is anything that `WeightingFilter` accepts.
        """
        if isinstance(weights, ct.InputOutputSystem | str) or not isinstance(weights, Iterable):
            raise DataError(
                f"diagonal needs a list with one weight a signal; got {type(weights).__name__}. A single weight "
                "serves all signals as it is."
            )
        entries = tuple(map(as_weight, weights))
        if not entries:
            raise DataError("diagonal got no weight. Give one for each signal; 0 leaves a signal out.")
        return cls(Diagonal(entries))

    def magnitude(self, omega: ArrayLike, points: ArrayLike = 0.0) -> Real:
        """|W| at the frequencies `omega` in rad/s, shape ``(n, n_omega)``; infinite at a pole.

        For a `diagonal` weight the shape is ``(n, n_signals, n_omega)``.
        """
        grid = finite_array(omega, "omega").reshape(-1)
        where = operating_points(points)
        values = self._source.at(grid, where)
        if self.band is not None:
            low, high = self.band
            values = np.where((grid >= low) & (grid <= high), values, 0.0)
        return np.broadcast_to(values, (len(where), *values.shape[1:]))

    def features(self, points: Real, dt: float) -> tuple[Complex, Real]:
        """Internal: the poles in rad/s and the frequencies that a grid must hold; checks the time base."""
        poles, edges = self._source.features(points, dt)
        edges = np.concatenate([np.outer(self.band or (), _ROUND_AN_EDGE).ravel(), edges])
        return poles, edges[np.isfinite(edges)]

    def systems(self, point: Real) -> list[lti.Matrices | Rational]:
        """Internal: the linear system of each entry at one operating point. The error says why there is none."""
        systems = self._source.systems(point)
        if self.band not in (None, (0.0, math.inf)):
            raise DataError("it is cut to a band")
        return systems

    def __repr__(self) -> str:
        if isinstance(self._source, Diagonal):
            return f"WeightingFilter.diagonal({self._source.label})"
        band = f", band={self.band}" if self.band else ""
        return f"WeightingFilter({self._source.label}{band})"


def as_weight(value: Any) -> WeightingFilter:
    """`value` itself if it is a `WeightingFilter`, else one made from it."""
    return value if isinstance(value, WeightingFilter) else WeightingFilter(value)


def _magnitude(w: Any) -> Magnitude:
    """The kind of magnitude for the argument of `WeightingFilter`."""
    if isinstance(w, Magnitude):
        return w
    if isinstance(w, WeightingFilter):
        return Nested(w)
    if isinstance(w, ct.LTI) and not w.issiso():
        raise DataError(
            f"The weight has {w.ninputs} input(s) and {w.noutputs} output(s), but a weight is SISO. For one "
            "weight a signal, use WeightingFilter.diagonal([...])."
        )
    if isinstance(w, ct.FrequencyResponseData):
        return Nested(WeightingFilter.from_data(w.omega, w.frdata[0, 0]))
    if lti.is_model(w):
        return System.of(w)
    if isinstance(w, numbers.Real) or (isinstance(w, np.ndarray) and w.size == 1):
        value = float(finite_array(w, "The weight").item())
        if value < 0:
            raise DataError(f"A constant weight is a magnitude and cannot be negative; got {value:g}.")
        return Constant(value)
    if callable(w):
        return Scheduled(w, as_weight)
    raise DataError(
        "A weight must be a number, a python-control system or a function of the operating point; "
        f"got {type(w).__name__}. For an array, use WeightingFilter.from_data(omega, magnitude), and "
        "for one weight a signal WeightingFilter.diagonal([...])."
    )


def _band(band: Any) -> tuple[float, float]:
    try:
        low, high = (float(edge) for edge in band)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high:
        raise DataError(f"band must be (low, high) in rad/s with 0 ≤ low < high; got {band!r}.")
    return low, high


def _shape(frequency: float, peak: float, floor: float, order: int) -> tuple[float, float, float, int]:
    """Validate a named weight, and share its peak and floor among `order` first-order sections."""
    order = whole_number(order, "order", 1)
    floor = 0.0 if floor == 0 else positive_number(floor, "floor")
    peak = positive_number(peak, "peak")
    frequency = positive_number(frequency, "The weight's frequency")
    return frequency, peak ** (1 / order), floor ** (1 / order), order
