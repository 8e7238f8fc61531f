"""Sampling a parametric plant without losing its digits."""

from typing import Any

import control as ct
import numpy as np

from lpvctrl.common import digits, lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.errors import DataError

#: The relative error up to which polynomials may stand for a sampled plant: half of the digits.
_FAITHFUL = 1e-8


def sampled_state_space(system: Any, dt: float, method: str) -> ct.StateSpace:
    """The continuous `system` at the sample time `dt`, with its states and the names of its signals."""
    if system.isdtime(strict=True):
        raise DataError(f"The plant is already discrete (dt = {system.dt}). Discretise the continuous one.")
    if method == "matched" and isinstance(system, ct.TransferFunction):
        model = _matched(*lti.polynomials(system, "the plant"), dt)
    else:
        model = lti.sampled(lti.matrices(system, "the plant", 0.0, siso=False), dt, method)
    names = {"inputs": system.input_labels, "outputs": system.output_labels}
    if isinstance(system, ct.StateSpace):
        names["states"] = system.state_labels
    return ct.StateSpace(
        model.a, model.b, model.c, model.d, dt, name=f"{system.name}$sampled", remove_useless_states=False, **names
    )


def as_polynomials(system: ct.StateSpace) -> Any:
    """A discrete SISO `system` as a transfer function if that has the same response, else `system` itself."""
    model = lti.matrices(system, "the plant")
    den = np.atleast_1d(np.poly(model.poles).real)
    # The numerator comes from the impulse response, since a difference of two polynomials loses a small gain.
    pulse = [model.d, *(model.c @ np.linalg.matrix_power(model.a, k) @ model.b for k in range(len(model.a)))]
    num = np.convolve(den, np.ravel(pulse))[: len(den)]
    z = digits.probes(num, den)
    if not np.allclose(np.polyval(num, z), model(z)[0] * np.polyval(den, z), rtol=_FAITHFUL, atol=0):
        return system
    return ct.tf(num, den, model.dt, name=system.name, inputs=system.input_labels, outputs=system.output_labels)


def _matched(num: Real, den: Real, dt: float) -> lti.Matrices:
    """Each pole and zero s moved to exp(s·dt), with the gain at low frequencies kept.

    The polynomials are formed in δ = (z − 1)/dt, which tends to s and so keeps the roots apart.
    """

    def moved(polynomial: Real) -> Real:
        roots: Complex = np.roots(polynomial).astype(complex)
        delta = np.expm1(roots * dt) / dt
        gain = polynomial[0] * np.prod(roots[roots != 0] / delta[roots != 0])
        return np.atleast_1d((gain * np.poly(delta)).real)

    model = lti.matrices(ct.tf(moved(num), moved(den)), "the plant", 0.0)
    return lti.Matrices(np.eye(len(model.a)) + dt * model.a, dt * model.b, model.c, model.d, dt)
