"""Controllers of every kind, and oracles that do not use lpvctrl's realisation."""

import control as ct
import numpy as np
import scipy.signal

import lpvctrl as lpv

DT = 0.01


class LeadBasis(lpv.Basis):
    """A user's basis with direct feedthrough, and nothing but the one method."""

    def realization(self):
        return ct.ss([[0.5, 0], [0.2, -0.3]], [[1], [0.4]], [[1, 0], [0.5, 1]], [[0.7], [-0.4]], DT)


class Harmonic(lpv.SchedulingBasis):
    """A user's scheduling with nothing but the one method."""

    def evaluate(self, points):
        return np.column_stack([np.ones(len(points)), np.sin(points[:, 0]), np.cos(2 * points[:, 0])])


def bases(dt):
    if not dt:
        return {
            "laguerre": lpv.LaguerreBasis(3, -8.0, dt=0),
            "kautz": lpv.KautzBasis(4, -3 + 9j, dt=0),
            "generalized": lpv.GeneralizedBasis([-2, -5 + 20j, -40], dt=0),
        }
    return {
        "pulse": lpv.PulseBasis(3, dt=dt),
        "laguerre": lpv.LaguerreBasis(3, 0.6, dt=dt),
        "kautz": lpv.KautzBasis(4, 0.5 + 0.4j, dt=dt),
        "generalized": lpv.GeneralizedBasis([0.8, -0.2 + 0.5j, 0], dt=dt),
        "own": LeadBasis(),
        "static": lpv.PulseBasis(0, dt=dt),
    }


#: Each with its number of variables.
STORABLE = {
    "constant": (lpv.ConstantScheduling(), 1),
    "affine": (lpv.AffineScheduling(), 1),
    "affine2": (lpv.AffineScheduling(), 2),
    "cubic": (lpv.PolynomialScheduling(3, center=0.4), 1),
    "quadratic2": (lpv.PolynomialScheduling(2, center=[0.1, 0.5]), 2),
    "table": (lpv.PiecewiseLinearScheduling([0.1, 0.3, 0.8]), 1),
    "table2": (lpv.PiecewiseLinearScheduling([[0, 0.4, 1], [0.2, 0.9]]), 2),
}
SCHEDULINGS = STORABLE | {"functions": (lpv.FunctionScheduling([np.sin, np.exp]), 1), "own": (Harmonic(), 1)}


def fixed_parts(dt):
    if dt:
        return {
            "fixed_numerator": ct.tf([0.4, 0.1], [1, -0.5], dt),
            "fixed_denominator": ct.tf([2, -1.2], [1, -0.1], dt),
            "integrators": 1,
        }
    return {"fixed_numerator": ct.tf(30, [1, 30]), "fixed_denominator": ct.tf([2, 3], [1, 7]), "integrators": 2}


def fill(param, n_p=1, seed=0, p_range=True):
    """Random coefficients, with D_K close enough to 1 to be stable on [0, 1]."""
    rng = np.random.default_rng(seed)
    m = param.scheduling.evaluate(np.zeros((1, n_p))).shape[1]
    w = rng.normal(size=(m, param.basis.order + 1))
    v = rng.normal(size=(m, param.denominator_basis.order + 1)) * 0.08 / m
    v[:, 0] = np.eye(m)[0]
    return param.controller(w, v, p_range=[(0, 1)] * n_p if p_range else None)


def zoo(dt=DT, schedulings=SCHEDULINGS):
    """Name → controller: every basis bare and with fixed parts, every scheduling, and the special forms."""
    found, affine, banks = {}, lpv.AffineScheduling(), bases(dt)
    for name, basis in banks.items():
        found[name] = fill(lpv.LPVControllerParam(basis, affine))
        found[f"{name}-fixed"] = fill(lpv.LPVControllerParam(basis, affine, **fixed_parts(dt)))
    for name, (scheduling, n_p) in schedulings.items():
        found[f"on-{name}"] = fill(lpv.LPVControllerParam(banks["laguerre"], scheduling, integrators=1), n_p)
    for name, other in (("two-bases", banks["laguerre"]), ("fixed-poles", lpv.GeneralizedBasis([], dt=dt))):
        found[name] = fill(lpv.LPVControllerParam(banks["kautz"], affine, denominator_basis=other))
    found["pi"] = fill(lpv.LPVControllerParam.pi(affine, dt=dt))
    found["pid"] = fill(lpv.LPVControllerParam.pid(affine, dt=dt, derivative_filter=0.03))
    return found


def signals(controller, n=120, seed=1, span=(0, 1)):
    """An error and an operating point that jump at every sample."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=n), rng.uniform(*span, size=(n, len(controller.p_range)))


def run(runtime, e, p):
    return np.array([runtime.step(*sample) for sample in zip(e, p, strict=True)])


def response(system, omega):
    x = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.asarray(system(x, squeeze=False))[:, 0]


def by_definition(controller, e, p):
    """u from the signal order e → F_N → N_K → D_K⁻¹ → F_D⁻¹ → integrators, one block at a time."""
    param = controller.param
    psi = param.scheduling.evaluate(p)
    w, v = psi @ controller.w, psi @ controller.v

    def through(system, signal, inverse=False):
        tf = ct.tf(system)
        num, den = tf.num[0][0], tf.den[0][0]
        num = np.pad(num, (len(den) - len(num), 0))
        return scipy.signal.lfilter(*((den, num) if inverse else (num, den)), signal)

    f = through(param.fixed_numerator, e)
    q = w[:, 0] * f
    for i in range(param.basis.order):
        q = q + w[:, i + 1] * through(param.basis.realization()[i, 0], f)
    if param.denominator_basis.order:
        bank = param.denominator_basis.realization()
        x = np.zeros(bank.nstates)
        for k in range(len(e)):
            q[k] = (q[k] - v[k, 1:] @ bank.C @ x) / (1 + v[k, 1:] @ bank.D[:, 0])
            x = bank.A @ x + bank.B[:, 0] * q[k]
    u = through(param.fixed_denominator, q, inverse=True)
    for _ in range(param.integrators):
        u = np.cumsum(u)
    return u


def from_transfer_function(system, integrators=0, dt=DT, as_fixed_denominator=False):
    """The Tustin equivalent of a continuous controller, on a pulse basis."""
    tf = ct.c2d(system, dt, "tustin")
    num, den = tf.num[0][0] / tf.den[0][0][0], tf.den[0][0] / tf.den[0][0][0]
    factor = np.atleast_1d(np.poly(np.ones(integrators)))
    den = np.polydiv(den, factor)[0]
    fixed = ct.tf(factor, np.eye(len(factor))[0], dt)
    param = lpv.LPVControllerParam(
        lpv.PulseBasis(len(num) - 1, dt=dt),
        lpv.ConstantScheduling(),
        denominator_basis=lpv.PulseBasis(len(den) - 1, dt=dt),
        **({"fixed_denominator": fixed} if as_fixed_denominator else {"integrators": integrators}),
    )
    return param.controller([num], [den])


def assert_close(found, expected, tolerance=1e-9):
    """Equal relative to the largest expected value."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max(), equal_nan=False)


def twisted(controller, denominator_first=True):
    """The controller keeping random other states, which are two quadratic pieces in each variable."""
    knots = [np.linspace(low, high, 3) for low, high in controller.p_range]
    order = controller.param.wired(denominator_first).order
    noise = np.random.default_rng(0).normal(size=(5 ** len(knots), order, order))
    return controller.with_states(
        knots,
        np.eye(order) + 0.1 * noise / np.sqrt(order),
        degree=2,
        divisors=2 + np.tanh(noise[:, 0, 0]) / 2,
        denominator_first=denominator_first,
    )
