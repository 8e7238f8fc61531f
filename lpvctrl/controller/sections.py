"""A frozen single loop as second-order sections."""

import numpy as np
import scipy.optimize

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.common.lti import contour, s_plane
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.roots import zeros_and_poles
from lpvctrl.errors import DataError

#: A zero this many times beyond the poles is one at infinity, which rounding has made merely huge.
_INFINITE = 1e13


def second_order_sections(param: ControllerSet, values: Real) -> Real:
    """See `LPVController.sos`; `values` has the shape ``(k,)``."""
    if param.shape != (1, 1):
        raise DataError(
            f"Second-order sections are for a single loop; this controller has shape {param.shape}. Each entry "
            "would run its own copy of the integrators, and the copies drift apart. Use frozen(p), or "
            "export_table with form='ss' or 'parameters'."
        )
    if param.network is None:
        return _from_free_form(param, values)
    gain = 1.0
    sections = []
    for stage in param.network.stages:
        above, below = stage.polynomials(values)
        if len(below) == 1:
            gain *= above[0] / below[0]
        elif len(below) <= 3:
            sections.append(_section(above, below, param.dt))
        else:
            leading = np.append(np.trim_zeros(above, "f"), 0.0)[0]
            sections += list(_paired(np.roots(above) + 0j, np.roots(below) + 0j, leading / below[0], param.dt))
    found = np.array(sections or [_section(np.ones(1), np.ones(1), param.dt)])
    found[0, :3] *= gain
    return found


def _from_free_form(param: ControllerSet, values: Real) -> Real:
    param.frozen(values)  # This refuses a controller that is not causal.
    zeros, poles = zeros_and_poles(param, values)
    zeros = zeros[np.abs(zeros) < _INFINITE * np.abs(poles).max(initial=1.0)]
    # The gain is matched at several frequencies, since any one of them may lie on a pole or a zero.
    middle = (
        1 / param.dt if param.dt else np.abs(s_plane(np.append(poles, param.fixed_poles), 0.0)).max(initial=1.0)
    )
    x = contour(middle * np.geomspace(0.03, 2.9, 7), param.dt)
    numerator, denominator = param.stacked_factors(values[None], x)[:, 0, 0]
    with np.errstate(all="ignore"):
        monic = np.prod(x - zeros[:, None], axis=0) / np.prod(x - poles[:, None], axis=0)
        gain = float(np.nanmedian((numerator / denominator / monic).real))
    return _paired(zeros, poles, gain, param.dt)


def _paired(zeros: Complex, poles: Complex, gain: float, dt: float) -> Real:
    """Sections in which each pair of poles has the zeros nearest to it. Missing zeros stay delays.

    SciPy's `zpk2sos` either drops those delays or, for some mixes of real and complex roots, fails.
    """
    numerators = _in_twos(zeros)
    denominators = _in_twos(poles) or [np.zeros(0, dtype=complex)]
    numerators += [np.zeros(0, dtype=complex)] * (len(denominators) - len(numerators))
    cost = np.array([[_mismatch(above, below, dt) for above in numerators] for below in denominators])
    sections = []
    for below, match in zip(denominators, scipy.optimize.linear_sum_assignment(cost)[1], strict=True):
        above = numerators[match]
        numerator = np.pad(np.atleast_1d(np.poly(above)).real, (len(below) - len(above), 0))
        sections.append(_section(numerator, np.atleast_1d(np.poly(below)).real, dt))
    found = np.array(sections)
    found[0, :3] *= gain
    return found


def _in_twos(roots: Complex) -> list[Complex]:
    """The conjugate pairs, and then the real roots two by two; the last may be alone."""
    pairs = [np.array([root, root.conjugate()]) for root in roots[roots.imag > 0]]
    real = np.sort(roots[roots.imag == 0])
    return pairs + [real[start : start + 2] for start in range(0, len(real), 2)]


def _mismatch(zeros: Complex, poles: Complex, dt: float) -> float:
    """How far the zeros of a section lie from its poles, for their size; infinite if it would not be causal."""
    if len(zeros) > len(poles):
        return np.inf
    first = np.sort_complex(s_plane(zeros, dt))
    second = np.sort_complex(s_plane(poles, dt))[: len(zeros)]
    return float(np.sum(np.abs(first - second) / (np.abs(first) + np.abs(second) + TINY)))


def _section(above: Real, below: Real, dt: float) -> Real:
    """One row from equally long polynomials in falling powers of s or z, padded as SciPy does."""
    missing = 3 - len(below)
    padding = (0, missing) if dt else (missing, 0)
    return np.concatenate([np.pad(above, padding), np.pad(below, padding)]) / below[0] + 0.0
