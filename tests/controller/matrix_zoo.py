"""MIMO controllers of every kind, and oracles that do not use lpvctrl's realisation."""

import control as ct
import numpy as np
import scipy.signal

import lpvctrl as lpv
from tests.controller.zoo import DT, STORABLE, bases, fixed_parts


def fill(param, n_p=1, seed=0, spread=0.05):
    """Random coefficients inside the patterns. With the default `spread` D_K is stable on [0, 1]."""
    rng = np.random.default_rng(seed)
    m = param.scheduling.evaluate(np.zeros((1, n_p))).shape[1]
    w = rng.normal(size=(m, *param.shape, param.basis.order + 1)) * param.pattern[..., None]
    v = rng.normal(size=(m, *param.denominator_pattern.shape, param.denominator_basis.order + 1)) * spread / m
    v *= param.denominator_pattern[..., None]
    v[..., 0] = 0
    v[0, :, :, 0] = np.eye(param.shape[1])
    return param.controller(w, v, p_range=[(0, 1)] * n_p)


def zoo(dt=DT):
    """Name → controller: square, wide and tall, with patterns, fixed parts and several schedulings."""
    affine, banks = lpv.AffineScheduling(), bases(dt)

    def make(basis, shape, scheduling=(affine, 1), **options):
        return fill(lpv.LPVControllerParam(banks[basis], scheduling[0], shape=shape, **options), scheduling[1])

    found = {
        "square": make("laguerre", (2, 2), **fixed_parts(dt)),
        "wide": make("laguerre", (3, 2), **fixed_parts(dt)),
        "one-error": make("generalized", (2, 1), STORABLE["constant"], integrators=1),
        "tall": make("kautz", (1, 2), STORABLE["cubic"]),
        "one-integrator": make("laguerre", (2, 3), integrators=[0, 1, 0]),
        "diagonal": make("laguerre", (2, 2), STORABLE["table2"], pattern=np.eye(2), integrators=1),
        "triangular": make("laguerre", (3, 3), pattern=np.tri(3), integrators=1),
        "idle-input": make("laguerre", (2, 1), pattern=[[1], [0]], integrators=1),
        "idle-error": make("laguerre", (2, 2), pattern=[[1, 0], [1, 0]]),
        "two-bases": make("kautz", (2, 2), denominator_basis=banks["laguerre"]),
        "pid": fill(lpv.LPVControllerParam.pid(affine, dt=dt, derivative_filter=0.03, shape=(2, 2))),
    }
    if dt:
        found |= {"feedthrough": make("own", (3, 3), integrators=1), "static": make("static", (2, 3))}
    return found


def signals(controller, n=60, seed=1, span=(0, 1)):
    """Errors and an operating point that jump at every sample."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, controller.param.shape[1])), rng.uniform(*span, size=(n, len(controller.p_range)))


def by_definition(controller, e, p):
    """u from the documented signal order, one block at a time."""
    param, (n_u, n_y) = controller.param, controller.param.shape
    w, v = (np.tensordot(param.scheduling.evaluate(p), table, 1) for table in (controller.w, controller.v))

    def through(system, signal):
        return np.column_stack([ct.forced_response(system, U=column).outputs for column in signal.T])

    def tail(signal):
        signal = through(1 / ct.tf(param.fixed_denominator) * ct.tf(1, 1, DT), signal)
        for _ in range(param.integrators):
            signal = np.cumsum(signal, axis=0)
        return signal

    drive = through(ct.tf(param.fixed_numerator) * ct.tf(1, 1, DT), e)
    for error, count in enumerate(param.structure.further_integrators):
        corner = min(abs((pole - 1) / (pole + 1)) for pole in param.basis.matrices().poles)
        integrator = 1 + corner * ct.tf([1, 1], [1, -1], DT)
        drive[:, [error]] = through(integrator**count, drive[:, [error]])
    drive = tail(drive) if n_u > n_y else drive
    above, below = param.basis.matrices(), param.denominator_basis.matrices()
    x_w, x_v, n = np.zeros((len(above.a), n_y)), np.zeros((len(below.a), n_y)), []
    for k in range(len(e)):
        stored = np.einsum("ijk,kj->i", v[k, ..., 1:], below.c @ x_v)
        q = np.linalg.solve(v[k, ..., 0] + v[k, ..., 1:] @ below.d[:, 0], drive[k] - stored)[None]
        n.append(np.einsum("ijk,kj->i", w[k], np.vstack([q, above.c @ x_w + above.d @ q])))
        x_w, x_v = above.a @ x_w + above.b @ q, below.a @ x_v + below.b @ q
    return np.array(n) if n_u > n_y else tail(np.array(n))


def from_terms(terms, denominator, integrators=0, gain=(1,)):
    """Tustin's equivalent of Σ matrix · numerator(s) / denominator(s), times the polynomial `gain` of p."""
    parts = [scipy.signal.cont2discrete((numerator, denominator), DT, "bilinear") for _, numerator in terms]
    w = sum(np.multiply.outer(matrix, part[0][0]) for (matrix, _), part in zip(terms, parts, strict=True))
    v = np.multiply.outer(np.eye(w.shape[1]), np.polydiv(parts[0][1], np.poly(np.ones(integrators)))[0])
    param = lpv.LPVControllerParam(
        lpv.PulseBasis(w.shape[-1] - 1, dt=DT),
        lpv.PolynomialScheduling(len(gain) - 1),
        denominator_basis=lpv.PulseBasis(v.shape[-1] - 1, dt=DT),
        integrators=integrators,
        shape=w.shape[:2],
    )
    return param.controller(np.multiply.outer(gain, w), np.multiply.outer(np.eye(len(gain))[0], v), p_range=(0, 1))
