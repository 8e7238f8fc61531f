"""Bracketing the fastest rate at which the operating point may move."""

import math
from collections.abc import Callable
from typing import Any, cast, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import Real, finite_array, format_point, operating_points, positive_number, whole_number
from lpvctrl.controller.controller import LPVController
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import DataError, warn
from lpvctrl.rate import statements
from lpvctrl.rate.loop import MovingLoop, growth_rates
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.proof import Prover
from lpvctrl.rate.pumping import slowest_witness
from lpvctrl.rate.result import RateInterrupted, RateProgress, RateVerification
from lpvctrl.rate.witness import Witness, held
from lpvctrl.synthesis.progress import reporter

#: The most states by the number of variables that move. The time grows with their sixth power, and is a few
#: minutes at these.
MAX_STATES = {1: 40, 2: 30, 3: 20}

#: The regular samples along each axis, by the number of variables: a second or two of evaluating the loop.
_SAMPLES = {1: 1025, 2: 41, 3: 13}

#: The most matrix entries that the regular samples may hold, which keeps the memory below about 2 GB.
_MAX_ENTRIES = 20_000_000

#: A pole closer to the boundary than this share of the fastest one, or of the sample rate, counts as on it.
_BOUNDARY = 1e-12


def verify_rate(
    model: Any,
    controller: Any,
    p_range: ArrayLike | None = None,
    *,
    relative_rates: ArrayLike = 1.0,
    samples: int | None = None,
    points: ArrayLike | None = None,
    budget: float = 1.0,
    progress: bool | Callable[[RateProgress], object] | None = None,
) -> RateVerification:
    """Find how fast the operating point may move: a rate that is proven safe, and one that is not.

    The proof is a parameter-dependent Lyapunov function (Gahinet, Apkarian and Chilali, 1996), checked in NumPy
    over the whole range. The unsafe rate is that of a periodic motion under which the model diverges.

    Parameters
    ----------
    model : LPVPlant, function of the point, or python-control system
        Your own or from `FrozenFRF.fit`, with states that mean the same at every p. A continuous model under a
        discrete controller is held over each sample, as in `simulate`.
    controller : LPVController, python-control system, or None
        None verifies the model by itself. An `LPVController` clamps p to its own `p_range`, as its runtime does.
    p_range : array_like of shape (2,) or (n_p, 2), optional
        The lowest and highest value of each scheduling variable; by default the controller's.
    relative_rates : array_like of shape (n_p,), optional
        At the rate ν, variable i may move at ν·relative_rates[i], in its own units a second.
    samples : int, optional
        How many evenly spaced values of each variable are looked at: 1025, 41 or 13 for one, two or three.
    points : array_like of shape (n,) or (n, n_p), optional
        More points to look at, such as the breakpoints of a table in the model.
    budget : float
        Multiplies the work that the proof may take. A large loop proves a higher rate with more.
    progress : bool or callable, optional
        As for `Synthesizer`; a function receives a `RateProgress`.

    Returns
    -------
    RateVerification

    Raises
    ------
    DataError
        At once, for a loop of more than 40, 30 or 20 states with one, two or three variables that move.
    RateInterrupted
        On Ctrl-C. It holds what is known so far.

    Warns
    -----
    LPVWarning
        If the model is given by transfer functions, or changes too abruptly to be resolved.
    """
    span, budget = _span(p_range, controller), positive_number(budget, "budget")
    shares = _shares(relative_rates, len(span))
    extra = np.zeros((0, len(span))) if points is None else operating_points(points)
    if extra.shape[1] != len(span):
        raise DataError(f"points has shape {extra.shape}; expected one row of {len(span)} value(s) a point.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise DataError(f"progress must be True, False, None or a function; got {progress!r}.")
    loop = MovingLoop(_plant(model), controller, span, shares)
    count, breaks = _sample_count(loop, samples), loop.breaks(extra)
    _require_size(loop, math.prod(count + 2 * len(np.unique(values)) for values in breaks))

    search = None
    with cast(Any, reporter)(progress) as show:  # It shows any state that counts its programs.
        try:
            show(RateProgress("sampling the model", 0, 0.0, math.inf))
            search = _Search(Mesh(loop, count, breaks), budget, show)
            for doubt in statements.doubts(search.mesh):
                warn(doubt)
            search.run()
        except KeyboardInterrupt:
            raise RateInterrupted(search.result(shares, interrupted=True) if search else None) from None
    return search.result(shares)


@final
class _Search:
    """The steps in their order, cheapest first, with what each has found."""

    def __init__(self, mesh: Mesh, budget: float, show: Callable[[Any], object]) -> None:
        self.mesh, self._show = mesh, show
        self._prover = Prover(mesh, budget, self._report)
        self._witness: Witness | None = None
        self._unsettled: Real | None = None
        self._judge_frozen()

    def run(self) -> None:
        """Close the bracket as far as the budget allows."""
        prover, regular = self._prover, len(self.mesh.places)
        if self._unsettled is not None:
            return
        self.mesh.balance()
        prover.try_any_rate()
        if prover.proven == math.inf:
            return
        self._report("seeking a destabilising motion")
        self._witness = slowest_witness(self.mesh)
        prover.raise_rate(self._unstable)
        if len(self.mesh.places) > regular:
            self._judge_frozen()

    def result(self, shares: Real, interrupted: bool = False) -> RateVerification:
        """What is known now."""
        mesh, loop, (proven, function) = self.mesh, self.mesh.loop, self._prover.proof
        findings = statements.doubts(mesh) + statements.remarks(loop)
        if function is not None and (self._witness and proven >= self._unstable or self._unsettled is not None):
            proven, function = 0.0, None
            findings.append(
                "A proof was withdrawn, as the model has a feature between its samples. Raise `samples`."
            )
        if self._unsettled is not None and self._witness is None:
            findings.append(
                f"At {format_point(self._unsettled)} a closed-loop pole lies on the stability boundary."
            )
        if interrupted:
            findings.append("The search was interrupted, so the bracket may be wider than it need be.")
        elif self._prover.cut_short and proven < math.inf:
            findings.append("The budget ended the search for a proof; a larger `budget` may prove a higher rate.")
        if self._prover.failure:
            findings.append("The solver failed on a program, so a higher rate may be provable.")
        return RateVerification(
            float(proven),
            self._witness,
            self._unsettled is None,
            loop.span,
            loop.n_states,
            statements.source(loop),
            tuple(findings),
            tuple(statements.assumptions(mesh, shares)),
            function,
        )

    @property
    def _unstable(self) -> float:
        return math.inf if self._witness is None else self._witness.rate

    def _report(self, stage: str) -> None:
        self._show(RateProgress(stage, self._prover.programs, self._prover.proven, self._unstable))

    def _judge_frozen(self) -> None:
        """Note the point at which the frozen loop is least stable, if it is not stable."""
        mesh, loop = self.mesh, self.mesh.loop
        exponents = growth_rates(mesh.generators, loop.dt)
        sizes = 1 / loop.dt if loop.dt else np.abs(mesh.generators).max(axis=(1, 2))
        beyond = exponents > _BOUNDARY * sizes
        unsettled = beyond if beyond.any() else exponents >= -_BOUNDARY * sizes
        if unsettled.any():
            worst = np.where(unsettled, exponents, -np.inf).argmax()
            self._unsettled = loop.points(mesh.places[[worst]])[0]
            if beyond.any():
                witness = held(loop, mesh.places[worst], float(exponents[worst]))
                self._witness = witness if witness.growth > 1 else None  # Else rounding put the pole outside.


def _plant(model: Any) -> LPVPlant:
    if lti.is_model(model):
        return LPVPlant(lambda _: model)
    if isinstance(model, LPVPlant):
        return model
    if hasattr(model, "dt") or not callable(model):
        raise DataError(
            f"model must be an LPVPlant, a function from p to a system, or a linear python-control system; got "
            f"{type(model).__name__}. Frequency responses do not say what happens while p moves: pass frf.fit()."
        )
    return LPVPlant(model)


def _span(p_range: ArrayLike | None, controller: Any) -> Real:
    designed = controller.p_range if isinstance(controller, LPVController) else None
    given = designed if p_range is None else p_range
    if given is None:
        raise DataError(
            "p_range is missing, and the controller has none. Give (lowest, highest) for each variable."
        )
    span = np.atleast_2d(finite_array(given, "p_range"))
    if span.shape[1:] != (2,) or np.any(span[:, 0] > span[:, 1]) or np.all(span[:, 0] == span[:, 1]):
        raise DataError(
            f"p_range must hold (lowest, highest) for each variable, and at least one must be free to move; got "
            f"{span.tolist()}. For a single operating point use `verify`."
        )
    if designed is not None and controller.is_scheduled and len(designed) != len(span):
        raise DataError(
            f"p_range has {len(span)} row(s) but the controller has {len(designed)} scheduling variable(s). Give "
            "(lowest, highest) for each."
        )
    return span


def _shares(relative_rates: ArrayLike, count: int) -> Real:
    shares = finite_array(relative_rates, "relative_rates")
    if shares.shape not in ((), (count,)) or np.any(shares <= 0):
        raise DataError(
            f"relative_rates must hold a number above 0 for each of the {count} variable(s); got "
            f"{shares.tolist()}. To fix a variable, give it equal ends in p_range."
        )
    return np.broadcast_to(shares, count)


def _sample_count(loop: MovingLoop, samples: int | None) -> int:
    k = len(loop.pace)
    if not 0 < loop.n_states <= MAX_STATES.get(k, 0):
        raise DataError(
            f"The loop has {loop.n_states} state(s) and {k} variable(s) that move. verify_rate takes 1 to "
            f"{MAX_STATES[1]} states with one variable, {MAX_STATES[2]} with two and {MAX_STATES[3]} with three. "
            "Lower the order of the model or the controller, or fix a variable by equal ends in p_range."
        )
    return _SAMPLES[k] if samples is None else whole_number(samples, "samples", 9)


def _require_size(loop: MovingLoop, samples: int) -> None:
    most = _MAX_ENTRIES // max(loop.n_states**2, 100)
    if samples > most:
        raise DataError(
            f"`samples`, `points` and the controller's knots make a grid of {samples:,} points; the limit for "
            f"this loop is {most:,}. Ask for fewer."
        )
