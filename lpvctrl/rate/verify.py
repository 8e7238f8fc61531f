"""Bracketing the fastest rate at which the operating point may move."""

import math
from collections.abc import Callable
from typing import Any, cast, final

from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real, positive_number
from lpvctrl.errors import DataError, warn
from lpvctrl.rate import statements
from lpvctrl.rate.arguments import MAX_STATES, moving_loop, require_progress, sampling
from lpvctrl.rate.frozen import least_stable
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.proof import Prover
from lpvctrl.rate.pumping import slowest_witness
from lpvctrl.rate.result import RateInterrupted, RateProgress, RateVerification
from lpvctrl.rate.witness import Witness
from lpvctrl.synthesis.progress import reporter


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
    budget = positive_number(budget, "budget")
    require_progress(progress)
    loop = moving_loop(model, controller, p_range, relative_rates)
    _require_size(loop)
    count, breaks = sampling(loop, samples, points)

    search = None
    with cast(Any, reporter)(progress) as show:  # It shows any state that counts its programs.
        try:
            show(RateProgress("sampling the model", 0, 0.0, math.inf))
            search = _RateSearch(Mesh(loop, count, breaks), budget, show)
            for doubt in statements.doubts(search.mesh):
                warn(doubt)
            search.run()
        except KeyboardInterrupt:
            raise RateInterrupted(search.result(interrupted=True) if search else None) from None
    return search.result()


@final
class _RateSearch:
    """The steps in their order, cheapest first, with what each has found."""

    def __init__(self, mesh: Mesh, budget: float, show: Callable[[Any], object]) -> None:
        self.mesh = mesh
        self._show = show
        self._prover = Prover(mesh, budget, self._report)
        self._witness: Witness | None = None
        self._unsettled: Real | None = None
        self._judge_frozen()

    def run(self) -> None:
        """Close the bracket as far as the budget allows."""
        prover = self._prover
        regular = len(self.mesh.places)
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

    def result(self, interrupted: bool = False) -> RateVerification:
        """What is known now."""
        mesh = self.mesh
        loop = self.mesh.loop
        proven, function = self._prover.proof
        findings = statements.doubts(mesh) + statements.remarks(loop)
        is_outrun = self._witness is not None and proven >= self._unstable
        if function is not None and (is_outrun or self._unsettled is not None):
            proven = 0.0
            function = None
            findings.append(statements.WITHDRAWN)
        if self._unsettled is not None and self._witness is None:
            findings.append(statements.on_the_boundary(self._unsettled))
        if interrupted:
            findings.append("The search was interrupted, so the bracket may be wider than it need be.")
        elif self._prover.cut_short and proven < math.inf:
            findings.append("The budget ended the search for a proof; a larger `budget` may prove a higher rate.")
        if self._prover.failed:
            findings.append("The solver failed on a program, so a higher rate may be provable.")
        return RateVerification(
            float(proven),
            self._witness,
            self._unsettled is None,
            loop.span,
            loop.n_states,
            statements.source(loop),
            tuple(findings),
            tuple(statements.assumptions(mesh)),
            function,
        )

    @property
    def _unstable(self) -> float:
        return math.inf if self._witness is None else self._witness.rate

    def _report(self, stage: str) -> None:
        self._show(RateProgress(stage, self._prover.programs, self._prover.proven, self._unstable))

    def _judge_frozen(self) -> None:
        """Note the point at which the frozen loop is least stable, if it is not stable."""
        self._unsettled, held = least_stable(self.mesh)
        self._witness = held or self._witness


def _require_size(loop: MovingLoop) -> None:
    k = len(loop.pace)
    if not 0 < loop.n_states <= MAX_STATES[k]:
        raise DataError(
            f"The loop has {loop.n_states} state(s) and {k} variable(s) that move. verify_rate takes 1 to "
            f"{MAX_STATES[1]} states with one variable, {MAX_STATES[2]} with two and {MAX_STATES[3]} with three. "
            "Lower the order of the model or the controller, or fix a variable by equal ends in p_range."
        )
