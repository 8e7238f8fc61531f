"""Loops with a moving operating point, and checks of a result that share no code with `verify_rate`."""

import control as ct
import numpy as np
import scipy.linalg

import lpvctrl as lpv


def oscillator(stiffness, damping=lambda p: 0.21):
    """A unit mass, in position and speed."""
    return lpv.LPVPlant(lambda p: ct.ss([[0, 1], [-stiffness(p), -damping(p)]], [[0], [1]], [[1, 0]], 0))


MATHIEU = oscillator(lambda p: 1 - 0.8 * p)


def idle(dt):
    """A discrete controller that does nothing."""
    return lpv.LPVControllerParam(lpv.PulseBasis(0, dt=dt), lpv.ConstantScheduling()).controller([[0]], [[1]])


def random_loop(seed):
    """A model, a controller and a range, stable when frozen at a few points.

    The model has one or two modes that move, for some seeds with a kink or a jump. The seed also runs through
    the kinds of controller, through one and two loops, and through one and two variables.
    """
    random = np.random.default_rng(seed)
    kind, n_p, size = seed % 5, 1 + (seed % 7 == 3), 1 + (seed % 3 == 2)
    while True:
        model, controller, span = _draw(random, kind, n_p, size)
        points = span[:, 0] + np.ptp(span, axis=1) * np.vstack(
            [np.zeros(n_p), random.random((12, n_p)), np.ones(n_p)]
        )
        if max(np.abs(np.linalg.eigvals(transition(model, controller, p, 1e-3))).max() for p in points) < 1:
            return model, controller, span


def _draw(random, kind, n_p, size):
    modes = max(size, random.integers(1, 3))
    omega = 10 ** random.uniform(0, 2) * np.cumprod(random.uniform(1.3, 2.5, modes))
    zeta, slopes = random.uniform(0.02, 0.12, modes), random.uniform(-0.7, 0.9, (modes, n_p)) / n_p
    b, c = random.normal(size=(2, modes, size)) * 0.3 + np.eye(modes, size)
    span = (random.normal(size=(n_p, 1)) + np.array([0, 1])) * 10 ** random.uniform(-2, 2)
    corner, kink, jump = random.uniform(0.2, 0.8), *(random.random(2) < 0.25) * random.uniform(0.05, 0.2, 2)
    dt = random.uniform(0.1, 0.6) / omega[-1] if kind < 3 else 0

    def frozen(p):
        x = (p - span[:, 0]) / np.ptp(span, axis=1)
        w = omega * (1 + slopes @ x) * (1 + kink * abs(x[0] - corner) + jump / 4 * (x[0] > corner))
        a = np.block([[np.zeros((modes, modes)), np.eye(modes)], [-np.diag(w**2), -np.diag(2 * zeta * w)]])
        system = ct.ss(a, np.vstack([0 * b, b * omega[:, None] ** 2]), np.hstack([c.T, 0 * c.T]), 0)
        return ct.c2d(system, dt) if kind == 1 else system

    gain = random.uniform(0.02, 0.15)
    if kind == 4:
        return lpv.LPVPlant(frozen), None, span
    if kind == 2:
        unit = np.eye(size)
        return lpv.LPVPlant(frozen), ct.ss(unit, unit * dt, unit * gain * omega[0] / 3, unit * gain, dt), span
    basis = lpv.PulseBasis(1, dt=dt) if dt else lpv.LaguerreBasis(1, -omega[0], dt=0)
    param = lpv.LPVControllerParam(basis, lpv.AffineScheduling(), shape=(size, size))
    per_unit = np.append(1, 0.5 / np.abs(span).max(axis=1))[:, None, None, None]
    w, v = random.normal(size=(2, n_p + 1, size, size, 2)) * per_unit * 2 * gain
    v[..., 0] = 0
    v[0, :, :, 0] = np.eye(size)
    tables = (w[:, 0, 0], v[:, 0, 0]) if size == 1 else (w, v)
    designed = span - random.uniform(0, 0.2) * np.ptp(span, axis=1)[:, None] * [0, 1]
    return lpv.LPVPlant(frozen), param.controller(*tables, p_range=designed), span


def closed_loop(model, controller, p):
    """The frozen loop by python-control, with the plant's states first."""
    plant = model(p)
    if controller is None:
        return plant
    if isinstance(controller, lpv.LPVController):
        controller = controller.frozen(p if controller.p_range is None else np.clip(p, *controller.p_range.T))
    from_y = ct.ss(controller.A, -controller.B, controller.C, -controller.D, controller.dt)
    return ct.feedback(ct.c2d(plant, controller.dt) if controller.dt and not plant.dt else plant, from_y, sign=1)


def transition(model, controller, p, step):
    """The state's transition over one sample or, in continuous time, over `step`."""
    loop = closed_loop(model, controller, p)
    return loop.A if loop.dt else scipy.linalg.expm(loop.A * step)


def growth(model, controller, path, step):
    """The factor by which the state grows each time that p runs through `path`."""
    product = np.eye(closed_loop(model, controller, path[0]).nstates)
    for p in path:
        product = transition(model, controller, p, step) @ product
    return np.abs(np.linalg.eigvals(product)).max()


def one_period(witness):
    return witness(np.arange(round(witness.period / witness.dt)) * witness.dt)


def slowed_growth(model, controller, result):
    """The growth under the witness, shrunk towards its middle until its rate is the proven one."""
    path = one_period(result.witness)
    middle = path.mean(axis=0)
    return growth(model, controller, middle + (path - middle) * result.proven / result.unstable, result.witness.dt)


def lyapunov_holds(model, controller, result, count=100, relative_rates=1.0):
    """Whether xᵀP(p)x is positive and falls, at random points and under random moves within the proven rate."""
    random, (low, high) = np.random.default_rng(0), result.p_range.T
    for p in random.uniform(low, high, (count, len(low))):
        loop, here = closed_loop(model, controller, p), result.lyapunov(p)
        direction = np.clip(random.normal(size=len(p)) * 3, -1, 1) * relative_rates * (high > low)
        if loop.dt:
            there = np.clip(p + direction * min(result.proven * loop.dt, 1e6 * np.max(high - low)), low, high)
            fall = here - loop.A.T @ result.lyapunov(there) @ loop.A
        else:
            tiny = 1e-6 * np.max(high - low)
            slope = (result.lyapunov(p + tiny * direction) - result.lyapunov(p - tiny * direction)) / (2 * tiny)
            fall = -loop.A.T @ here - here @ loop.A - (result.proven * slope if slope.any() else 0)
        if np.diag(here).min() <= 0 or scipy.linalg.eigh(fall, here, eigvals_only=True)[0] <= 0:
            return False
    return True


def diverges(simulation):
    """Whether the plant's state ends far above its size in the first tenth of the run."""
    sizes = np.abs(simulation.x).max(axis=1)
    tenth = len(sizes) // 10 + 1
    return not simulation.completed or sizes[-tenth:].max() > 10 * sizes[:tenth].max()
