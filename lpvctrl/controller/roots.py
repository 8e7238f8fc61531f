"""The zeros and poles of a frozen single loop, found part by part so that they keep their digits."""

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.structure import Structure, combined


def zeros_and_poles(param: ControllerSet, values: Real) -> tuple[Complex, Complex]:
    """Those of K in s or z, for `values` of shape ``(k,)``. Zeros at infinity make the two equally many."""
    if param.network is not None:
        parts = [stage.polynomials(values) for stage in param.network.stages]
        zeros = [np.append(np.roots(above), [np.inf] * len(above))[: len(above) - 1] for above, _ in parts]
        poles = [np.roots(below) for _, below in parts]
        return np.concatenate(zeros).astype(complex), np.concatenate(poles).astype(complex)

    structure = param.structure
    w, v = (table[0, 0, 0] for table in structure.split(values[None]))
    of_numerator, of_denominator = _poles_of_factors(structure)
    # The poles that N_K and D_K share cancel in K.
    zeros = [_zeros(structure.fixed_numerator), _zeros(combined(structure.numerator, w))]
    zeros.append(_without(of_denominator, of_numerator))
    poles = [structure.tail.poles, _zeros(combined(structure.denominator, v))]
    poles.append(_without(of_numerator, of_denominator))
    return np.concatenate(zeros), np.concatenate(poles)


def fixed_poles(structure: Structure) -> Complex:
    """The poles of D_K, and those of N_K that it lacks: as many as K has."""
    of_numerator, of_denominator = _poles_of_factors(structure)
    return np.append(of_denominator, _without(of_numerator, of_denominator))


def _poles_of_factors(structure: Structure) -> tuple[Complex, Complex]:
    of_numerator = np.append(structure.fixed_numerator.poles, structure.numerator.poles)
    of_denominator = np.concatenate(
        [structure.fixed_denominator.poles, structure.denominator.poles]
        + [structure.difference.poles] * structure.integrators
    )
    return of_numerator, of_denominator


def _zeros(model: Matrices) -> Complex:
    """As many zeros as `model` has states, those at infinity included."""
    order = len(model.a)
    output = np.hstack([model.c, model.d])
    pencil = np.vstack([np.hstack([model.a, model.b]), output / (np.abs(output).max() or 1.0)])
    roots = scipy.linalg.eigvals(pencil, np.diag(np.append(np.ones(order), 0.0)))
    roots = np.where(np.isfinite(roots), roots, np.inf)
    return np.asarray(roots[np.argsort(np.abs(roots))][:order])


def _without(roots: Complex, others: Complex) -> Complex:
    """`roots` less those that are also among `others`, each counted once."""
    left = list(roots)
    for root in others:
        if root in left:
            left.remove(root)
    return np.array(left, dtype=complex)
