"""Bracketing γ under every motion of the operating point up to a rate."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from lpvctrl.errors import DataError, warn
from lpvctrl.rate import statements
from lpvctrl.rate.arguments import moving_loop, sampling
from lpvctrl.rate.frozen import least_stable
from lpvctrl.rate.gain.result import Bracket, GammaAtRate
from lpvctrl.rate.gain.search import NODES, worst_frozen, worst_motion
from lpvctrl.rate.gain.witness import GainWitness
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.plant import weighted_plants
from lpvctrl.specs.channels import PerformanceChannel, in_gamma, labelled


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
        Multiplies the work that the proof may take. With 0 only the bound from below is sought, which is quick.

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
    loop = moving_loop(model, controller, p_range, relative_rates, any(each.is_outer for each in named.values()))
    plants, left_out = weighted_plants(loop.model, loop.plant.inner, named.values())
    count, breaks = sampling(loop, samples or NODES[len(loop.pace)], points)
    bare = Mesh(loop, count, breaks)
    findings = statements.doubts(bare)
    for doubt in findings:
        warn(doubt)
    findings += statements.remarks(loop)
    findings += [f"The limit {label} is not covered, since {reason}." for label, reason in left_out.items()]
    unsettled, diverging = least_stable(bare)
    brackets = {}
    for label, plant in plants.items():
        if unsettled is not None:
            brackets[label] = Bracket(math.inf, math.inf, math.inf, diverging)
            continue
        mesh = Mesh(loop.weighted(plant), count, breaks)
        frozen, held = worst_frozen(mesh)
        witness = worst_motion(mesh, loop, rate, held) if rate and frozen < math.inf else held
        found = witness.gain if isinstance(witness, GainWitness) and frozen < math.inf else math.inf
        brackets[label] = Bracket(held.gain if frozen < math.inf else frozen, found, math.inf, witness)
    counted = [brackets[label] for label in in_gamma(named)]
    worst = max(counted, key=lambda own: own.found)
    return GammaAtRate(
        max(own.proven for own in counted),
        worst.found,
        worst.witness,
        max(own.frozen for own in counted),
        rate,
        loop.span,
        brackets,
        statements.source(loop),
        tuple(findings),
        tuple(statements.assumptions(bare)),
    )


def _not_negative(value: Any, name: str, hint: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise DataError(f"{name} must be one number from 0 to math.inf; got {value!r}.{hint}")
    return float(value)
