"""Frequency responses at frozen operating points."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import grids, lti
from lpvctrl.common.checks import (
    Complex,
    Immutable,
    Real,
    describe_timebase,
    finite_array,
    flag,
    frequency_grid,
    instance,
    operating_points,
    positive_number,
    sample_time,
)
from lpvctrl.data import storage
from lpvctrl.data.experiments.records import INPUT, OUTPUT, experiments
from lpvctrl.data.experiments.spectra import excited_spectra
from lpvctrl.data.plant import LPVPlant, frozen_systems
from lpvctrl.data.responses import arrays, averaging, joining, loop, zero_order_hold
from lpvctrl.errors import DataError
from lpvctrl.estimator.estimate import Estimate
from lpvctrl.estimator.noise import MIN_LINES
from lpvctrl.fitting.evidence import Evidence
from lpvctrl.fitting.fit import fit_response
from lpvctrl.fitting.record import MovingRecord
from lpvctrl.readers.files import read_files
from lpvctrl.readers.source import Columns, FilePath, Hints, naming


@final
class FrozenFRF(Immutable):
    """Frequency responses on one grid, one for each frozen operating point.

    Parameters
    ----------
    omega : array_like, shape (n_omega,)
        Frequencies in rad/s, in any order.
    response : array_like, shape (n, n_omega) or (n, n_y, n_u, n_omega)
        Complex responses: of a single loop, or from each of n_u inputs to each of n_y outputs.
    points : array_like, shape (n,) or (n, n_p)
        Operating points in your own units. A point may repeat: several plants for one controller.
    dt : float
        Sample time in seconds, 0 for continuous time.
    std : array_like, optional
        Standard deviation of the complex error, √E|error|², broadcast to the shape of `response`.
    average : bool
        True takes a frequency or a point that repeats for one thing measured several times; see `average`.

    Attributes
    ----------
    omega, response, points, dt, std
        Read-only; `omega` ascending and `points` of shape ``(n, n_p)``. For a single loop `response` and `std`
        have the shape ``(n, n_omega)``.
    noutputs, ninputs : int
        n_y and n_u. ``frf[i, j]`` is the response of output i to input j, and slices or lists give a part.
    """

    def __init__(
        self,
        omega: ArrayLike,
        response: ArrayLike,
        points: ArrayLike,
        *,
        dt: float,
        std: ArrayLike | None = None,
        average: bool = False,
    ) -> None:
        self.dt = sample_time(dt)
        if flag(average, "average"):
            omega, response, std, points = averaging.averaged(
                omega, response, std, operating_points(points), self.dt
            )
        grid, order = frequency_grid(omega, self.dt)
        self.omega: Real = grid
        self.points: Real = operating_points(points)
        values, spread = arrays.shaped(response, std, len(self.points), len(grid))
        self.noutputs: int = values.shape[1] if values.ndim == 4 else 1
        self.ninputs: int = values.shape[2] if values.ndim == 4 else 1
        self.response: Complex = finite_array(values[..., order], "response", complex)
        self.std: Real | None = None if spread is None else finite_array(spread[..., order], "std")

    @property
    def matrices(self) -> Complex:
        """`response` with the shape ``(n, n_y, n_u, n_omega)``, for a single loop too."""
        return self.response.reshape(len(self.points), self.noutputs, self.ninputs, -1)

    @property
    def matrix_std(self) -> Real | None:
        """Internal: `std` in the shape of `matrices`."""
        return None if self.std is None else self.std.reshape(self.matrices.shape)

    def __getitem__(self, key: tuple[Any, Any]) -> "FrozenFRF":
        outputs, inputs = arrays.chosen_signals(key, self.noutputs, self.ninputs)
        std = None if self.matrix_std is None else self.matrix_std[:, outputs][:, :, inputs]
        return FrozenFRF(self.omega, self.matrices[:, outputs][:, :, inputs], self.points, dt=self.dt, std=std)

    #: Indexing takes two numbers, so a set is not a sequence.
    __iter__ = None

    @classmethod
    def from_systems(cls, systems: Any, points: ArrayLike, omega: ArrayLike) -> "FrozenFRF":
        """Evaluate python-control systems.

        Parameters
        ----------
        systems : sequence of systems, or callable
            One system a point, or a function of the point. An FRD must hold every line of `omega`.
        points : array_like, shape (n,) or (n, n_p)
        omega : array_like, shape (n_omega,)
            Frequencies in rad/s.
        """
        where = operating_points(points)
        models, dt = frozen_systems(systems, where)
        grid, _ = frequency_grid(omega, dt)
        response = np.array([arrays.evaluate(model, grid) for model in models])
        poles = grid[~np.isfinite(response).all(axis=(0, 1, 2))]
        if poles.size:
            raise DataError(
                f"A system is infinite or NaN at {poles[0]:g} rad/s. Leave that line out or, for a pole "
                "there, use CoprimeFactorPair.from_systems."
            )
        return cls(grid, response, where, dt=dt)

    @classmethod
    def from_entries(cls, rows: Sequence[Sequence["FrozenFRF | float"]]) -> "FrozenFRF":
        """A matrix from its entries, as in ``[[g11, g12], [g21, g22]]``. Different grids are treated as by `join`.

        Parameters
        ----------
        rows : list of lists of FrozenFRF
            One list for each output, with one set for each input, all at the same points. A set may itself be a
            matrix, such as the column from one experiment. The number 0 is an entry that is known to be zero.
        """
        if not joining.is_table(rows):
            raise DataError(f"rows must be a list of lists, as in [[g11, g12], [g21, g22]]; got {rows!r}.")
        blocks = [
            [None if isinstance(each, int | float) and each == 0 else _entry(each) for each in row] for row in rows
        ]
        return cls(**joining.assembled(blocks))

    @classmethod
    def from_frd(cls, systems: Any, points: ArrayLike, *, dt: float | None = None) -> "FrozenFRF":
        """Take python-control FRD systems on their own lines; different grids are treated as by `join`.

        Parameters
        ----------
        systems : sequence of control.FrequencyResponseData
            One system a point.
        points : array_like, shape (n,) or (n, n_p)
        dt : float, optional
            Replaces the systems' own sample time, which arithmetic on an FRD resets to 0.
        """
        where = operating_points(points)
        many = isinstance(systems, Iterable) and not isinstance(systems, ct.LTI)
        found = list(systems) if many else [systems]
        if len(found) != len(where):
            raise DataError(f"Got {len(found)} FRD systems for {len(where)} operating points. Give one a point.")
        sets = []
        for system, point in zip(found, where, strict=True):
            instance(system, ct.FrequencyResponseData, "Each system", "For models, use from_systems.")
            own = lti.timebase(system, "an FRD") if dt is None else dt
            sets.append(cls(system.omega, system.frdata[None], [point], dt=own))
        return cls.join(*sets)

    @classmethod
    def from_files(
        cls,
        files: Mapping[Any, Any] | FilePath,
        *,
        dt: float | None = None,
        columns: Columns | None = None,
        variable: str | Mapping[Any, str] | None = None,
        sheet: str | int | Mapping[Any, str | int] | None = None,
        run: int | str | Mapping[Any, int | str] | None = None,
        entry: tuple[int, int] | tuple[str, str] | str | None = None,
        band: ArrayLike | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        average: bool = False,
    ) -> "FrozenFRF":
        """Read exported responses: text tables, workbooks, SPICE, Touchstone, .mat, .npz, TDMS and UFF58.

        Units are read from the files and never guessed. Where a file leaves something open, a `DataError`
        names the keyword that settles it. Different grids are treated as by `join`.

        Parameters
        ----------
        files : mapping or path
            ``{point: path}``, where a point is a number or a tuple. A list of paths gives several plants
            at one point, and a list of lists gives a matrix with one file an entry, as for `from_entries`. A path
            alone serves for a file that states its points, like a stepped SPICE run.
        dt : float
            Sample time in seconds of the loop through which the response was measured; 0 for continuous time.
            It must be given.
        columns : sequence or mapping, optional
            What the columns or arrays hold: a word (or None) for each, or ``{name or index: word}`` for some.
            Frequency is "Hz", "mHz", "kHz", "MHz", "GHz", "rpm", "rad/s", "log10 Hz" or "log10 rad/s". The
            response is "complex"; "real" and "imag"; or "dB" or "abs" with "deg" or "rad". "std" is its std.
        variable : str, or mapping from point to str, optional
            The struct, matrix or frd object to read in a .mat or .npz file, such as ``"results.axis1"``.
        sheet : str or int, or mapping from point to either, optional
            The sheet of a workbook, by name or from 0 among the visible. By default the only one with a table.
        run : int or "all", or mapping from point to either, optional
            Which response to take from a file with several, from 0. By default the one whose step
            parameters equal the point.
        entry : (int, int) or "all", optional
            Output and input, from 0, in a file that holds a matrix. By default the whole matrix is read, but a
            Touchstone file must be told: (1, 0) is S21, and ("D3,4", "D1,2") names mixed modes.
            UFF responses are ordered by node, then direction.
        band : (float, float), optional
            Keep only the lines from the first to the second frequency, in rad/s.
        decimal : {".", ","}, optional
            The decimal mark of a text file whose numbers leave it open.
        encoding : str, optional
            The code page of a text file that is neither Unicode nor Western European.
        average : bool, optional
            True takes the mean where a frequency repeats in a file, and of several responses at one point.
        """
        if dt is None:
            raise DataError(
                "from_files got no dt, and never guesses it. For a response measured through a sampled loop pass "
                "its sample time in seconds, as in dt=0.001. For an analogue measurement or a simulation in "
                "continuous time pass dt=0."
            )
        dt = sample_time(dt)
        average = flag(average, "average")
        hints = Hints(columns=columns, entry=entry, decimal=decimal, encoding=encoding, average=average)

        def read(paths: Any) -> "FrozenFRF":
            sets = []
            for path, point, trace in read_files(paths, dt, hints, variable, sheet, run, band):
                with naming(path):
                    sets.append(cls(trace.omega, trace.response, [point], dt=dt, std=trace.std, average=average))
            joined = cls.join(*sets)
            return joined.average() if average else joined

        rows = joining.by_entry(files)
        if rows is None:
            return read(files)
        return cls.from_entries([[read(paths) if paths else 0 for paths in row] for row in rows])

    @classmethod
    def from_time_data(
        cls,
        u: Any,
        y: Any,
        points: ArrayLike,
        *,
        dt: float,
        period: int | None = None,
        skip: int = 1,
        segment: int | None = None,
        threshold: float = 0.01,
        transient: bool = False,
        average: bool | None = None,
    ) -> "FrozenFRF":
        """Estimate responses from experiments in open loop.

        For experiments under feedback, use `CoprimeFactorPair.from_time_data`. `TimeRecords.from_files` reads
        records from files.

        Parameters
        ----------
        u, y : sequence of array_like
            The input and the output at each point: of shape ``(n_samples,)``, ``(channels, n_samples)``, or
            ``(experiments, channels, n_samples)``. Lengths may differ between experiments. One `u` of the first or
            the last shape may serve all points. Offsets and drift are removed.
        points : array_like, shape (n,) or (n, n_p)
            The operating point of each record. For a point that repeats, see `average`.
        dt : float
            Sample time of the records in seconds.
        period : int, optional
            Samples in a period of the excitation. Whole periods are then averaged and `std` comes from
            their scatter (None for a single period). Without it, Welch's method is used and `std` comes
            from the coherence. Few periods or segments tell it only roughly, so neighbouring lines are pooled.
            Periodic excitation needs as many experiments as there are inputs; see `multisine`.
        skip : int
            Periods dropped at the start, while the transient dies out.
        segment : int, optional
            Samples in a segment of Welch's method. By default the largest power of 2 within an eighth of
            the shortest record. It must be much longer than the plant's impulse response.
        threshold : float
            Lines whose excitation is below this share of the strongest line's amplitude are dropped.
        transient : bool
            The records are step or pulse tests. Each starts at rest, before the first move of u, and goes on after
            the last until only the plant's slowest mode is left. `std` comes from the quiet stretches at both
            ends. A drift cannot be told from the response, so it is not removed.
        average : bool, optional
            True takes the records at a repeated point for runs of one experiment, and gives one response for
            them. False keeps each as a plant of its own. So does the default, with a warning; but with several
            inputs it takes records of shape ``(channels, n_samples)`` at one point for its experiments.

        Raises
        ------
        DataError
            If the experiments do not tell the inputs apart, or look like step tests without `transient`.
        """
        where = operating_points(points)
        dt = positive_number(dt, "dt, the sample time of the records,")
        found = experiments({"u": u, "y": y}, where, average)
        omega, spectra = excited_spectra(found, dt, period, skip, segment, threshold, transient)
        response, std = arrays.stack_estimates([each.ratio(OUTPUT, INPUT) for each in spectra])
        return cls(omega, response, [each.point for each in found], dt=dt, std=std)

    @classmethod
    def from_loop(cls, frf: "FrozenFRF", controller: Any, measured: str = "T") -> "FrozenFRF":
        """The plant, with its `std`, from a measured response of its loop.

        For its factors, pass the result and the same controller to `CoprimeFactorPair.from_closed_loop`.

        Parameters
        ----------
        frf : FrozenFRF
            What was measured. A line at 0 rad/s is dropped, and so is one on which the controller or S is zero.
        controller : system, matrix, sequence of either, LPVController or FrozenFRF
            The controller that ran, as in u = K (r − y). A frequency response must cover the lines of `frf`.
        measured : {"T", "S", "L", "T_in", "S_in", "L_in"}
            "T" is the response from r to y, "S" that from r to the error, and "L" the loop gain G K. The others
            are their like at the plant's input, where the loop gain is K G. They differ only for a matrix.

        Warns
        -----
        LPVWarning
            If the loop's gain is so high on some lines that S is lost in the noise. The lowest such are dropped.
        """
        instance(frf, FrozenFRF, "frf")
        return cls(**loop.plant_in_loop(frf, controller, measured))

    @classmethod
    def load(cls, path: FilePath) -> "FrozenFRF":
        """Read a file written by `save`."""
        with naming(path):
            return cls(**storage.load(path))

    def save(self, path: FilePath) -> None:
        """Write everything, without loss, to a NumPy archive at exactly `path`."""
        storage.save(path, {name: getattr(self, name) for name in storage.FIELDS})

    def to_frd(self) -> list[ct.FrequencyResponseData]:
        """One python-control FRD a point. An FRD has no place for `std`."""
        return [ct.FrequencyResponseData(row.copy(), self.omega.copy(), dt=self.dt) for row in self.matrices]

    def select(
        self,
        points: ArrayLike | None = None,
        *,
        index: ArrayLike | slice | None = None,
        band: ArrayLike | None = None,
    ) -> "FrozenFRF":
        """The responses at some operating points, or in a band.

        Parameters
        ----------
        points : array_like, shape (k,) or (k, n_p), optional
            Values of the operating point. Every row at such a value is kept, in the order asked.
        index : int, array_like or slice, optional
            Row numbers or a mask, in place of `points`.
        band : (float, float), optional
            The lowest and highest frequency to keep, in rad/s. Either may be None.
        """
        rows = grids.chosen_rows(self.points, points, index)
        lines = grids.lines_within(self.omega, band)
        std = None if self.std is None else self.std[rows][..., lines]
        return FrozenFRF(
            self.omega[lines], self.response[rows][..., lines], self.points[rows], dt=self.dt, std=std
        )

    def resample(self, omega: ArrayLike) -> "FrozenFRF":
        """The responses interpolated onto the lines `omega` (rad/s), which must lie within the band.

        Warns
        -----
        LPVWarning
            If the new lines miss a peak, or fall between old ones too far apart to interpolate.
        """
        lines, _ = frequency_grid(omega, self.dt)
        response, std = grids.interpolate(self.omega, self.response, self.std, lines, self.points)
        return FrozenFRF(lines, response, self.points, dt=self.dt, std=std)

    def average(self) -> "FrozenFRF":
        """One response for each operating point: the mean of the rows there, taken for runs on one plant.

        Its `std` follows from those of the runs, as independent errors, or from their scatter if that is larger.
        Without a `std` of their own, every point needs two runs for the result to have one.
        """
        return FrozenFRF(self.omega, self.response, self.points, dt=self.dt, std=self.std, average=True)

    def smooth(self) -> "FrozenFRF":
        """The same lines with the noise averaged out, and the standard deviation of what is left as `std`.

        It is the estimate on which designs and analyses rest anyway, so they do not need this first. The
        errors of neighbouring lines are no longer independent: smoothing again gains nothing.
        """
        if len(self.omega) < MIN_LINES:
            raise DataError(
                f"smooth needs at least {MIN_LINES} lines to tell noise from dynamics; got {len(self.omega)}. "
                "Measure more lines."
            )
        disks = Estimate(self.omega, self.response, self.std, self.dt, stable=False).at(self.omega)
        # Where a disk is that of 1/G, an error of 1/G changes G by |G|² times as much.
        std = (disks.noise + disks.error) * np.where(disks.inverted, np.abs(disks.centre) ** 2, 1)
        return FrozenFRF(self.omega, disks.centre, self.points, dt=self.dt, std=std)

    def fit(
        self, order: int | None = None, *, p_acts: str | None = None, record: MovingRecord | None = None
    ) -> LPVPlant:
        """A state-space model with the same modal states at every p, for simulating and verifying.

        It is stable unless the response plainly has unstable poles. To rule those out, or to fit a plant that
        was measured in closed loop, use `CoprimeFactorPair.fit`.

        Parameters
        ----------
        order : int, optional
            The number of states, those of a delay included. By default, as few as the data needs.
        p_acts : {"input", "after delay", "output"}, optional
            Where the gain moves with p, which frozen data cannot tell. It changes the states and no frozen
            response. By default it is assumed to move at the input, after any delay.
        record : MovingRecord, optional
            An experiment with p moving, which decides in place of `p_acts`. See ``model.fitted.placement``.

        Returns
        -------
        LPVPlant
            In the time base of the data. It tells its `misfit`, and prints a report.

        Warns
        -----
        LPVWarning
            If the fit is poor, its modes cannot be matched from point to point, or the record does not decide.
        """
        evidence = Evidence.checked(p_acts, record, self.points, self.matrices.shape[1:3], self.dt)
        found = fit_response(self.omega, self.matrices, self.std, self.points, self.dt, order)
        return LPVPlant(evidence.applied(found))

    def join(self, *others: "FrozenFRF", along: str = "points") -> "FrozenFRF":
        """Several sets as one: ``a.join(b, c)`` or ``FrozenFRF.join(*sets)``.

        Parameters
        ----------
        *others : FrozenFRF
            Sets with the same `dt` and size.
        along : {"points", "frequency"}
            "points" stacks the rows. Sets on different grids are then interpolated, with a warning, onto
            the densest grid within their common band. "frequency" puts together sweeps of the same
            points; of a line that several hold, the first is kept.
        """
        for each in (self, *others):
            instance(each, FrozenFRF, "Each set to join", "For a list, write FrozenFRF.join(*sets).")
        return FrozenFRF(**joining.joined((self, *others), along))

    def discretize(self, dt: float) -> "FrozenFRF":
        """What a controller with the sample time `dt` (s) sees of a continuous-time response.

        The lines up to the Nyquist frequency are multiplied by the response of a zero-order hold. Aliasing
        is neglected: the true sampled response adds the plant's at 2πk/dt ± ω, which matters near Nyquist,
        and everywhere if the gain has not rolled off by then. So is any computational delay.

        Warns
        -----
        LPVWarning
            If the data shows a peak above the Nyquist frequency.
        """
        keep, hold = zero_order_hold.hold(self.omega, self.dt, positive_number(dt, "dt"))
        zero_order_hold.warn_of_aliases(self.omega, self.response, keep, self.points)
        std = None if self.std is None else self.std[..., keep] * np.abs(hold)
        return FrozenFRF(self.omega[keep], self.response[..., keep] * hold, self.points, dt=dt, std=std)

    def __repr__(self) -> str:
        size = f"{self.noutputs} output(s) × {self.ninputs} input(s), " if self.response.ndim == 4 else ""
        return (
            f"FrozenFRF({len(self.points)} point(s), {size}{len(self.omega)} lines from {self.omega[0]:.4g} to "
            f"{self.omega[-1]:.4g} rad/s, {describe_timebase(self.dt)}"
            f"{'' if self.std is None else ', with std'})"
        )


def _entry(value: Any) -> FrozenFRF:
    instance(value, FrozenFRF, "Each entry", "Write 0 for an entry that is zero.")
    return value
