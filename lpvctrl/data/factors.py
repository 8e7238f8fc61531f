"""The plant as a ratio of two stable frequency responses."""

from collections.abc import Iterable
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import grids, lti
from lpvctrl.common.checks import (
    Flags,
    Immutable,
    Real,
    format_point,
    frequency_grid,
    instance,
    name_points,
    operating_points,
    positive_number,
    same_timebase,
)
from lpvctrl.common.phase_units import warn_of_degrees
from lpvctrl.common.scaling import equilibrate
from lpvctrl.data.coprime.any_controller import controller_factors
from lpvctrl.data.coprime.from_integrating import integrating_factors, warn_of_wrong_count
from lpvctrl.data.coprime.from_model import normalized_factors
from lpvctrl.data.coprime.from_records import estimate_factors
from lpvctrl.data.coprime.from_response import Pilot, closed_loop_factors, premultiplied
from lpvctrl.data.coprime.measured_controller import Integrators
from lpvctrl.data.experiments.records import experiments
from lpvctrl.data.experiments.spectra import excited_spectra
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.identification.controller import INJECTIONS, recover_controller
from lpvctrl.data.plant import LPVPlant, frozen_systems
from lpvctrl.data.responses import arrays, zero_order_hold
from lpvctrl.data.responses.stability import OVERRULE, looks_integrating, looks_unstable
from lpvctrl.errors import DataError, warn
from lpvctrl.fitting.evidence import Evidence
from lpvctrl.fitting.fit import fit_factors
from lpvctrl.fitting.quotient import independent_std
from lpvctrl.fitting.record import MovingRecord

#: Both factors vanish on a line where they are under this share of their usual size.
_VANISHING = 1e-10


@final
class CoprimeFactorPair(Immutable):
    """The plant G = D_G⁻¹ N_G, with both factors stable and without a common unstable zero.

    Parameters
    ----------
    numerator, denominator : FrozenFRF
        N_G and D_G on the same grid, points and time base. For a plant with n_y outputs and n_u inputs they are
        its left factors, of sizes n_y × n_u and n_y × n_y.

    Attributes
    ----------
    numerator, denominator : FrozenFRF
    omega, points, dt
        Those of the factors.
    noutputs, ninputs : int
        Those of the plant.
    checked : bool
        False after ``check=False``: the factors then count as stable even if the data looks otherwise.
    """

    checked: bool = True
    #: Internal: for `from_closed_loop` on a single loop, the controller of the experiment at each point.
    pilots: tuple[Pilot, ...] = ()
    #: Internal: for `from_systems`, the model at each point, from which a `GeneralizedPlant` makes other factors.
    models: tuple[lti.Matrices, ...] = ()

    def __init__(self, numerator: FrozenFRF, denominator: FrozenFRF) -> None:
        instance(numerator, FrozenFRF, "numerator")
        instance(denominator, FrozenFRF, "denominator")
        same_timebase(numerator.dt, "the numerator", denominator.dt, "the denominator")
        for what, first, second in (
            ("frequency grids", numerator.omega, denominator.omega),
            ("operating points", numerator.points, denominator.points),
        ):
            if not grids.same_values(first, second):
                raise DataError(
                    f"The {what} of the numerator (shape {first.shape}) and the denominator (shape "
                    f"{second.shape}) differ. Bring both to the same ones with select or resample."
                )
        outputs = numerator.noutputs
        if (denominator.noutputs, denominator.ninputs) != (outputs, outputs):
            raise DataError(
                f"The denominator is {denominator.noutputs} × {denominator.ninputs}, but a {outputs} × "
                f"{numerator.ninputs} numerator needs one of {outputs} × {outputs}. Give left factors (N_G, D_G), "
                "with G = D_G⁻¹ N_G."
            )
        self.numerator = numerator
        self.denominator = denominator
        self.noutputs = outputs
        self.ninputs = numerator.ninputs
        self.omega = numerator.omega
        self.points = numerator.points
        self.dt = numerator.dt
        self._require_coprime()

    def _require_coprime(self) -> None:
        both = np.concatenate([self.numerator.matrices, self.denominator.matrices], axis=2)
        rows, columns = equilibrate(np.median(np.abs(both), axis=-1))
        scaled = np.moveaxis(both / (rows * columns)[..., None], -1, 1)
        if self.noutputs == 1:
            least = np.abs(scaled).max(axis=(2, 3))
            determinant = self.denominator.response.reshape(len(both), -1)
        else:
            least = np.linalg.svd(scaled, compute_uv=False)[..., -1]
            determinant = np.linalg.det(scaled[..., self.ninputs :])
        vanishes = least <= _VANISHING
        if vanishes.any():
            point, line = np.argwhere(vanishes)[0]
            direction = " in one direction" if self.noutputs > 1 else ""
            raise DataError(
                f"Both factors vanish{direction} at {self.omega[line]:g} rad/s, "
                f"{format_point(self.points[point])}, so they are not coprime. Divide out their common zero; for "
                "an experiment under a controller with an integrator, from_closed_loop does this."
            )
        dead = np.count_nonzero(determinant, axis=1) == 0
        if dead.any():
            what = "zero" if self.noutputs == 1 else "singular"
            raise DataError(f"The denominator is {what} at {self._where(dead)}. Give the factors as (N_G, D_G).")

    def _where(self, flags: Flags) -> str:
        return name_points(self.points[flags])

    def _stating(
        self, checked: bool, pilots: Iterable[Pilot] = (), models: Iterable[lti.Matrices] = ()
    ) -> "CoprimeFactorPair":
        """This new pair, with what its maker knows beyond the factors."""
        self.checked = bool(checked)
        self.pilots = tuple(pilots)
        self.models = tuple(models)
        return self

    def with_factors(self, numerator: FrozenFRF, denominator: FrozenFRF) -> "CoprimeFactorPair":
        """Internal: other factors, which are stable on the same word as these."""
        return CoprimeFactorPair(numerator, denominator)._stating(self.checked)

    @classmethod
    def _stacked(
        cls, omega: Real, estimates: list[tuple[arrays.WithStd, arrays.WithStd]], points: Real, dt: float
    ) -> "CoprimeFactorPair":
        """From N_G and D_G at each point, each with its std."""
        factors = (arrays.stack_estimates(list(rows)) for rows in zip(*estimates, strict=True))
        return cls(*(FrozenFRF(omega, response, points, dt=dt, std=std) for response, std in factors))

    @classmethod
    def from_stable(cls, frf: FrozenFRF, *, check: bool = True) -> "CoprimeFactorPair":
        """The factors (G, I) of a plant that you know to be stable.

        Parameters
        ----------
        frf : FrozenFRF
        check : bool
            With False, your word stands against data that looks unstable, as a biased measurement can. A
            certificate then lists that among its assumptions.

        Warns
        -----
        LPVWarning
            If the response looks integrating or plainly unstable.
        """
        instance(frf, FrozenFRF, "frf")
        identity = np.eye(frf.noutputs)[..., None] * np.ones((len(frf.points), 1, 1, len(frf.omega)))
        pair = cls(frf, FrozenFRF(frf.omega, identity, frf.points, dt=frf.dt))._stating(check)
        if not check:
            return pair
        warn_of_degrees(frf.omega, frf.response, frf.points)
        integrating = looks_integrating(frf.omega, frf.matrices)
        unstable = looks_unstable(frf.omega, frf.response, frf.dt, frf.std)
        if integrating.any():
            warn(
                f"The response looks integrating at {pair._where(integrating)}: its gain "
                f"still rises towards the lowest line, {frf.omega[0]:.3g} rad/s. An integrator is not stable: "
                "use from_integrating or from_closed_loop. If the plant is stable, measure lower, to where its "
                "gain levels off; a step test must go on until the output has settled. Or pass check=False."
            )
        if unstable.any():
            warn(
                f"The response looks unstable at {pair._where(unstable)}: its phase does "
                "not fit its gain. For an unstable plant use from_closed_loop. Otherwise check the sign and unit "
                f"of the phase. {OVERRULE}"
            )
        return pair

    @classmethod
    def from_integrating(
        cls, frf: FrozenFRF, integrators: Integrators = 1, *, check: bool = True
    ) -> "CoprimeFactorPair":
        """The factors of a plant that you know to be stable but for its integrators, as of a position or level.

        They are (D_G G, D_G), where D_G is s/(s + a) for each integrator, with a just above the lowest line.

        Parameters
        ----------
        frf : FrozenFRF
        integrators : int or sequence of int
            How many integrators the plant has: in every output, or in each. Outputs must not share one.
        check : bool
            As in `from_stable`.

        Warns
        -----
        LPVWarning
            If the lowest lines show another number of integrators, or the rest of the plant looks unstable.
        """
        instance(frf, FrozenFRF, "frf")
        pair = cls(*integrating_factors(frf, integrators))._stating(check)
        if not check:
            return pair
        warn_of_degrees(frf.omega, frf.response, frf.points)
        warn_of_wrong_count(frf, integrators)
        unstable = pair.looks_unstable()
        if unstable.any():
            warn(
                f"The response looks unstable at {pair._where(unstable)}, even without "
                "its integrators. For an unstable plant use from_closed_loop. Otherwise check the sign and unit "
                "of the phase, or pass check=False."
            )
        return pair

    @classmethod
    def from_closed_loop(
        cls, frf: FrozenFRF, controller: Any, *, check: bool = True, integrators: Integrators = 0
    ) -> "CoprimeFactorPair":
        """Factors of any plant, from its response and a controller that stabilises it.

        With K = N_K D_K⁻¹ they are (D_K + G N_K)⁻¹ (G, I); for a stable K that is (SG, S).

        Parameters
        ----------
        frf : FrozenFRF
            The response G of the plant alone.
        controller : system, matrix, sequence of either, LPVController or FrozenFRF
            Stabilises the plant at each point, in negative feedback. It may hold integrators. A frequency
            response (an FRD or a FrozenFRF) is taken to be stable, but for its `integrators`.
        check : bool
            With False, your word that the loop is stable stands against data that looks otherwise.
        integrators : int or sequence of int
            How many integrators a controller has that is given as a frequency response: on every error, or
            on each.

        Warns
        -----
        LPVWarning
            If the closed loop plainly is not stable.
        """
        instance(frf, FrozenFRF, "frf")
        size = frf.ninputs, frf.noutputs
        factors = controller_factors(controller, frf.points, frf.omega, frf.dt, integrators, size)
        pilots = [Pilot(own, frf.omega, row) for own, row in zip(factors, frf.response, strict=True)]
        estimates = [
            closed_loop_factors(frf.response[i], None if frf.std is None else frf.std[i], *pilot(frf.omega))
            for i, pilot in enumerate(pilots)
        ]
        pair = cls._stacked(frf.omega, estimates, frf.points, frf.dt)
        pair._stating(check, pilots if size == (1, 1) else ())
        if not check:
            return pair
        warn_of_degrees(frf.omega, frf.response, frf.points)
        unstable = pair.looks_unstable()
        if unstable.any():
            warn(
                f"The controller given to from_closed_loop does not stabilise the plant at "
                f"{pair._where(unstable)}: the closed-loop response looks unstable. Pass the controller that "
                f"ran the experiment, in the convention u = K (r − y). {OVERRULE}"
            )
        return pair

    @classmethod
    def from_systems(cls, systems: Any, points: ArrayLike, omega: ArrayLike) -> "CoprimeFactorPair":
        """Normalised factors, N_G N_Gᴴ + D_G D_Gᴴ = I, of parametric models.

        The normalisation adds inputs to outputs, so these factors depend on the units; D_G⁻¹ N_G does not.
        If the entries of a matrix lie too many decades apart for floating point, the factors are normalised for
        signals that are scaled to like size.

        Parameters
        ----------
        systems : sequence of systems, or callable
            One proper StateSpace or TransferFunction a point, or a function of the point.
        points : array_like, shape (n,) or (n, n_p)
        omega : array_like, shape (n_omega,)
            Frequencies in rad/s.
        """
        where = operating_points(points)
        models, dt = frozen_systems(systems, where)
        grid, _ = frequency_grid(omega, dt)
        rows = []
        matrices = []
        for model, point in zip(models, where, strict=True):
            name = f"the system at {format_point(point)}"
            matrices.append(lti.matrices(model, name, dt, siso=False))
            rows.append(normalized_factors(matrices[-1], name, lti.contour(grid, dt)))
        numerator, denominator = zip(*rows, strict=True)
        pair = cls(FrozenFRF(grid, numerator, where, dt=dt), FrozenFRF(grid, denominator, where, dt=dt))
        return pair._stating(True, models=matrices)

    @classmethod
    def from_time_data(
        cls,
        injected: Any,
        u: Any,
        y: Any,
        points: ArrayLike,
        *,
        dt: float,
        period: int | None = None,
        controller: Any = None,
        injection: str | None = None,
        skip: int = 1,
        segment: int | None = None,
        threshold: float = 0.01,
        integrators: Integrators = 0,
        transient: bool = False,
        average: bool | None = None,
    ) -> "CoprimeFactorPair":
        """Factors of any plant, stable or not, from experiments in a stable closed loop.

        They estimate what `from_closed_loop` gives for the true response, each with its std.

        Parameters
        ----------
        injected, u, y : sequence of array_like
            For each point the test signal, the whole plant input and the measured output, laid out as in
            `FrozenFRF.from_time_data`. One `injected` may serve all points; it needs a channel for each input.
        points : array_like, shape (n,) or (n, n_p)
        dt, period, skip, segment, threshold, transient, average
            As in `FrozenFRF.from_time_data`.
        controller, integrators : optional
            The controller that ran the experiment, as in `from_closed_loop`. By default it is read from the
            records.
        injection : {"input", "reference"}, optional
            Whether u = injected − K y or u = K (injected − y). By default it is read from the records;
            with `controller` it does not matter.

        Warns
        -----
        LPVWarning
            If a factor looks unstable, or rests on a feature of the controller that the records barely show.
        """
        if injection is not None and injection not in INJECTIONS:
            raise DataError(f"injection must be 'input', 'reference' or None; got {injection!r}.")
        given = operating_points(points)
        dt = positive_number(dt, "dt, the sample time of the records,")
        found = experiments({"injected": injected, "u": u, "y": y}, given, average)
        omega, spectra = excited_spectra(found, dt, period, skip, segment, threshold, transient)
        where = np.array([each.point for each in found])
        _, inputs, outputs = found[0].widths
        if controller is None:
            known = [recover_controller(found[i], omega, dt, own, injection) for i, own in enumerate(spectra)]
        else:
            known = controller_factors(controller, where, omega, dt, integrators, (inputs, outputs))
        estimates = [estimate_factors(omega, each, own) for each, own in zip(spectra, known, strict=True)]
        pair = cls._stacked(omega, estimates, where, dt)
        unstable = pair.looks_unstable()
        if unstable.any():
            warn(
                f"The factors look unstable at {pair._where(unstable)}, so a design on them proves nothing. "
                "Check that the records are aligned in time, that u is the whole plant input, and that any "
                "controller given is the one that ran, in the convention u = K (r − y)."
            )
        return pair

    def select(
        self,
        points: ArrayLike | None = None,
        *,
        index: ArrayLike | slice | None = None,
        band: ArrayLike | None = None,
    ) -> "CoprimeFactorPair":
        """The factors at some operating points or in a band; see `FrozenFRF.select`."""
        factors = (self.numerator, self.denominator)
        pair = CoprimeFactorPair(*(factor.select(points, index=index, band=band) for factor in factors))
        rows = grids.chosen_rows(self.points, points, index)
        pilots = [self.pilots[row] for row in rows] if self.pilots else ()
        models = [self.models[row] for row in rows] if self.models else ()
        return pair._stating(self.checked, pilots, models)

    def resample(self, omega: ArrayLike) -> "CoprimeFactorPair":
        """The factors on other lines (rad/s) within their band; see `FrozenFRF.resample`."""
        pair = CoprimeFactorPair(self.numerator.resample(omega), self.denominator.resample(omega))
        return pair._stating(self.checked, self.pilots, self.models)

    def discretize(self, dt: float) -> "CoprimeFactorPair":
        """Factors of what a controller with the sample time `dt` (s) sees; see `FrozenFRF.discretize`.

        The plant's unstable poles, and the poles of its factors, must lie well below the Nyquist frequency.
        Factors whose denominator shows otherwise are refused.
        """
        numerator = self.numerator.discretize(dt)
        keep = np.arange(len(self.omega)) < len(numerator.omega)
        common = zero_order_hold.closing_phase(
            self.omega, self.denominator.matrices, keep, numerator.dt, self.points
        )
        denominator = self.denominator.select(band=(0, numerator.omega[-1]))

        def turned(factor: FrozenFRF) -> FrozenFRF:
            values, std = premultiplied(common, factor)
            return FrozenFRF(numerator.omega, values, self.points, dt=dt, std=std)

        return self.with_factors(turned(numerator), turned(denominator))

    def fit(
        self, order: int | None = None, *, p_acts: str | None = None, record: MovingRecord | None = None
    ) -> LPVPlant:
        """A state-space model of the plant D_G⁻¹ N_G, stable or not; see `FrozenFRF.fit`.

        After `from_stable` it is stable at every p. Otherwise it has the unstable poles that D_G shows, and
        there is a warning if it has not.
        """
        top = self.numerator
        bottom = self.denominator
        std = independent_std(top.std, bottom.std)
        evidence = Evidence.checked(p_acts, record, self.points, top.matrices.shape[1:3], self.dt)
        found = fit_factors(self.omega, top.matrices, bottom.matrices, std, self.points, self.dt, order)
        return LPVPlant(evidence.applied(found))

    def looks_unstable(self) -> Flags:
        """For each point, whether a factor plainly has unstable poles, which it must not."""
        factors = (self.numerator, self.denominator)
        return np.logical_or(*(looks_unstable(self.omega, each.response, self.dt, each.std) for each in factors))

    def __repr__(self) -> str:
        return repr(self.numerator).replace("FrozenFRF", "CoprimeFactorPair", 1)
