"""The simpler structures that a controller structure contains: lower orders, and plainer scheduling."""

import itertools
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.analysis.envelope.simplices import normalised
from lpvctrl.common.checks import Complex, Flags, Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.scheduling import PolynomialScheduling
from lpvctrl.synthesis.free_form.unknowns import Unknowns

#: Every order up to this is visited, and then each that is this many times the one before.
_EVERY_ORDER = 10
_GROWTH = 1.4

#: The misfit within which the scheduling functions contain a polynomial.
_CONTAINED = 1e-8


@final
@dataclass(frozen=True, eq=False)
class Order:
    """The first `count` filters of the bases, and the poles that these add to the order before."""

    count: int
    poles: Complex


def orders(unknowns: Unknowns) -> list[Order]:
    """The orders to visit, from 0 to the structure's own. A complex pair of poles is never split."""
    structure = unknowns.param.structure
    bank = max(structure.numerator, structure.denominator, key=lambda bank: len(bank.c))
    states = [_states(bank, count) for count in range(len(bank.c) + 1)]
    found = [Order(0, np.zeros(0, dtype=complex))]
    for count in range(1, len(states)):
        last = count == len(bank.c)
        due = count <= _EVERY_ORDER or count >= _GROWTH * found[-1].count
        if last or (due and states[count + 1].sum() > states[count].sum()):
            new = states[count] & ~states[found[-1].count]
            found.append(Order(count, np.linalg.eigvals(bank.a[np.ix_(new, new)]).astype(complex)))
    return found


def _states(bank: Matrices, count: int) -> Flags:
    """Which states the first `count` filters depend on."""
    used: Flags = np.count_nonzero(bank.c[:count], axis=0) > 0
    while (more := used | bank.a[used].any(axis=0)).sum() > used.sum():
        used = more
    return used


def schedulings(unknowns: Unknowns, points: Real) -> list[Real]:
    """The polynomials of each degree that the scheduling contains, then all of it, as columns of coefficients."""
    psi = unknowns.scheduling(points)
    found = []
    scaled = normalised(points, points)
    for degree in itertools.count():
        monomials = PolynomialScheduling(degree).evaluate(scaled) if degree else np.ones((len(points), 1))
        coefficients = np.linalg.lstsq(psi, monomials)[0]
        span = scipy.linalg.orth(coefficients, _CONTAINED)
        if span.shape[1] == psi.shape[1] or np.abs(psi @ coefficients - monomials).max() > _CONTAINED:
            break
        found.append(span)
    return [*found, np.eye(psi.shape[1])]


def subspace(unknowns: Unknowns, order: int, scheduling: Real) -> Real:
    """Columns that span the θ of the controllers of this `order`, scheduled by these functions."""
    skipped = len(unknowns.param.structure.numerator.c) - unknowns.counts[0]
    numerator, denominator = (
        np.kron(np.eye(pattern.sum()), np.kron(scheduling, np.eye(count)[:, :kept]))
        for pattern, count, kept in zip(unknowns.patterns, unknowns.counts, (order - skipped, order), strict=True)
    )
    return scipy.linalg.block_diag(numerator, [[1.0]], denominator)
