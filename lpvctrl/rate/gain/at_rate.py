"""Bracketing γ under every motion of the operating point up to a rate."""

import math
import numbers
from collections.abc import Iterable
from functools import cached_property
from typing import Any, final

from numpy.typing import ArrayLike

from lpvctrl.errors import DataError, warn
from lpvctrl.rate import frozen, statements
from lpvctrl.rate.arguments import moving_loop, sampling
from lpvctrl.rate.gain.proof import WORK, GainProver
from lpvctrl.rate.gain.result import Bracket, GammaAtRate
from lpvctrl.rate.gain.search import NODES, worst_frozen, worst_motion
from lpvctrl.rate.gain.witness import GainWitness
from lpvctrl.rate.loop import parts
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.plant import weighted_plants
from lpvctrl.rate.pumping import slowest_witness
from lpvctrl.rate.witness import Witness
from lpvctrl.specs.channels import PerformanceChannel, in_gamma, labelled, titled

#: A gain that is this many times another one is more than the error of finding them.
_NOTICED = 1.005

#: A bound that is this many times what the programs reached is worth a finding.
_LOOSE = 1.1


def gamma_at_rate(
    model: Any,
    controller: Any,
    channels: Iterable[PerformanceChannel] | PerformanceChannel,
    p_range: ArrayLike | None,
    rate: float,
    *,
    relative_rates: ArrayLike = 1.0,
    samples: int | None = None,
    points: ArrayLike | None = None,
    budget: float = 1.0,
) -> GammaAtRate:
    """Bracket γ while the operating point moves: a bound that is proven, and a gain that is reached.

    γ is here the largest gain in energy of a weighted channel, from rest, under any motion of p within its range
    and no faster than `rate`. With p held, that is the usual peak over frequency.

    Parameters
    ----------
    model, controller, p_range
        As for `verify_rate`. With "zw" among the channels the model is a general plant, whose last outputs and
        inputs close the loop; without a controller all of it is "zw".
    channels : sequence of PerformanceChannel
        Those that count in γ must be peaks, with weights that have states: numbers, systems, or functions of p
        that return them. A limit that is not of this kind is left out, and the findings say so.
    rate : float
        In the units of p a second, from 0 to ``math.inf``.
    relative_rates, samples, points
        As for `verify_rate`.
    budget : float
        Multiplies the work that the proof of each channel may take. With 0 only the bound from below is
        sought, which is quick.

    Returns
    -------
    GammaAtRate

    Raises
    ------
    DataError
        If a channel in γ is an H2 norm, μ or a sum, or has a weight that is a table, a spectrum or cut to a band.

    Warns
    -----
    LPVWarning
        If the model is given by transfer functions, or changes too abruptly to be resolved.
    """
    rate = _not_negative(rate, "rate", " For several variables, say how their rates compare in relative_rates.")
    budget = _not_negative(budget, "budget")
    named = labelled(channels)
    is_general = any(channel.is_outer for channel in named.values())
    loop = moving_loop(model, controller, p_range, relative_rates, is_general)
    plants, left_out = weighted_plants(loop.model, loop.plant.inner, named.values())
    if samples is None and not budget:  # Without a proof, the few samples of the search for a motion serve.
        samples = NODES[len(loop.pace)]
    count, breaks = sampling(loop, samples, points)
    bare = Mesh(loop, count, breaks)
    doubts = statements.doubts(bare)
    for doubt in doubts:
        warn(doubt)

    titles = titled(named)
    search = _GainSearch(bare, rate, budget)
    counted = in_gamma(named)
    for label, plant in plants.items():
        search.add(label, titles[label], Mesh(loop.weighted(plant), count, breaks))
    brackets = search.brackets
    worst = max((brackets[label] for label in counted), key=lambda own: own.found)
    findings = doubts + statements.remarks(loop) + list(dict.fromkeys(search.findings))
    findings += [f"The limit {titles[label]} is not covered, since {why}." for label, why in left_out.items()]
    for label, own in brackets.items():
        if (limit := named[label].bound) is not None and own.frozen <= limit < own.found / _NOTICED:
            findings.append(f"The limit {limit:g} on {titles[label]} holds with p held, but not while it moves.")
    return GammaAtRate(
        max(brackets[label].proven for label in counted),
        worst.found,
        worst.witness,
        max(brackets[label].frozen for label in counted),
        rate,
        loop.span,
        brackets,
        statements.source(loop),
        tuple(findings),
        tuple(statements.assumptions(bare) + statements.of_weights(plants)),
        titles,
    )


@final
class _GainSearch:
    """The steps for each channel in their order. `bare` samples the loop without a channel."""

    def __init__(self, bare: Mesh, rate: float, budget: float) -> None:
        self._bare = bare
        self._rate = rate
        self._budget = budget
        self.brackets: dict[str, Bracket] = {}
        self.findings: list[str] = []
        self._unsettled, self._diverging = frozen.least_stable(bare)
        if self._unsettled is not None and self._diverging is None:
            self.findings.append(statements.on_the_boundary(self._unsettled))

    def add(self, label: str, title: str, mesh: Mesh) -> None:
        """Bracket one channel, whose loop the `mesh` samples. The findings call it by its `title`."""
        if len(mesh.rough) and not len(self._bare.rough):
            self.findings.append(statements.doubts(mesh)[-1])
            warn(self.findings[-1])
        if self._unsettled is not None:
            self.brackets[label] = Bracket(math.inf, math.inf, math.inf, self._diverging)
            return
        peak, held = worst_frozen(mesh)
        if peak == math.inf:
            self.findings.append(f"The weight of {title} has an integrator that the loop does not cancel.")
            self.brackets[label] = Bracket(math.inf, math.inf, math.inf, held)
            return
        worst = self._diverging or held
        if worst is held and self._rate and mesh.n_states:
            worst = worst_motion(mesh, self._bare.loop, self._rate, held)
        proven = math.inf
        if isinstance(worst, GainWitness):
            proven = self._proven(title, mesh, worst.gain) * mesh.loop.plant.mismatch
            if proven < worst.gain:
                proven = math.inf
                self.findings.append(statements.WITHDRAWN)
            if proven == math.inf and self._rate and self._budget:
                worst = self._pumping or worst
        if isinstance(worst, GainWitness):
            self.brackets[label] = Bracket(held.gain, worst.gain, proven, worst)
            return
        # A loop that diverges has no gain in any channel.
        self._diverging = worst
        peaks = {name: own.frozen for name, own in self.brackets.items()} | {label: held.gain}
        self.brackets = {name: Bracket(own, math.inf, math.inf, worst) for name, own in peaks.items()}

    def _proven(self, title: str, mesh: Mesh, found: float) -> float:
        """The bound from above. Where there is none, or it may be poor, the findings say why."""
        if not self._budget:
            self.findings.append(statements.NOT_SOUGHT)
            return math.inf
        # Motion changes nothing if the outputs do not depend on the states.
        _, _, from_states, _ = parts(mesh.systems, mesh.n_states)
        if not self._rate or not from_states.any():
            return frozen.bound(mesh, _NOTICED)
        if not frozen.settles(mesh):
            mesh.drop_constants()
        if not frozen.settles(mesh):
            self.findings.append(
                f"The weight of {title} has an integrator, and while p moves the loop does not cancel it. An "
                "error that keeps a mean then has an infinite gain. Give the weight a floor to get a finite one."
            )
            return math.inf
        mesh.balance()
        prover = GainProver(mesh, self._rate, max(found, frozen.rounding(mesh)), self._budget * WORK)
        prover.run()
        if prover.cut_short:
            self.findings.append(
                f"The budget ended the search for a proof for {title}, whose loop has {mesh.n_states} states. A "
                "larger `budget` may prove a lower γ."
            )
        elif prover.hoped == math.inf:
            self.findings.append(f"No Lyapunov matrix was found for {title}. Its γ may still be finite.")
        if prover.proven > _LOOSE * prover.hoped:
            self.findings.append(
                f"A proof of a lower γ for {title} was proposed, but could not be confirmed between the samples. "
                "More `samples` may confirm it."
            )
        return prover.proven

    @cached_property
    def _pumping(self) -> Witness | None:
        """A motion within the rate under which the loop diverges, from the search of `verify_rate`."""
        witness = slowest_witness(self._bare) if self._bare.n_states else None
        return witness if witness and witness.rate <= self._rate else None


def _not_negative(value: Any, name: str, hint: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise DataError(f"{name} must be one number from 0 to math.inf; got {value!r}.{hint}")
    return float(value)
