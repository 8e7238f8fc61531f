"""Seeded plants of three trades, measured as laboratories measure them, with the models behind the data."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import control as ct
import numpy as np

import lpvctrl as lpv

TRADES = ("process", "stage", "piezo")
POINTS = np.linspace(0, 1, 4)
LINES = 2047


@dataclass
class Machine:
    """A true model, what its engineer asks for, and the controller of the experiment if it needs one."""

    model: lpv.LPVPlant
    dt: float
    bandwidth: float
    channels: list[lpv.PerformanceChannel]
    integrators: int = 1
    pilot: ct.StateSpace | None = None


@dataclass
class Experiment:
    """The measured response, one design problem on it, and the same on exact data."""

    machine: Machine
    frf: lpv.FrozenFRF
    measured: lpv.FourBlockProblem
    exact: lpv.FourBlockProblem


def _lag(corner: float) -> ct.StateSpace:
    return ct.ss(-corner, corner, 1, 0)


def _mode(frequency: float, damping: float) -> ct.StateSpace:
    return ct.ss([[0, frequency], [-frequency, -2 * damping * frequency]], [[0], [frequency]], [[1, 0]], 0)


def _sampled(continuous: Callable[[float], ct.StateSpace], dt: float, delay: int) -> lpv.LPVPlant:
    late = ct.ss(ct.tf([1], [1] + [0] * delay, dt))
    return lpv.LPVPlant(lambda p: ct.c2d(continuous(p), dt) * late)


def _channels(bandwidth: float, effort: float) -> list[lpv.PerformanceChannel]:
    return [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(bandwidth)),
        lpv.PerformanceChannel("KS", 1 / effort),
        lpv.PerformanceChannel("T", 0.5),
    ]


def process(rng: np.random.Generator) -> Machine:
    """Two lags and a dead time; the gain and the slow lag follow the load."""
    dt, gain, delay = 1.0, 10 ** rng.uniform(-1, 1), int(rng.integers(2, 10))
    slow, fast = 1 / 10 ** rng.uniform(1.4, 2.5), 1 / rng.uniform(2, 12)
    drift = rng.uniform(-0.5, 0.8, 2)
    model = _sampled(lambda p: gain * (1 + drift[0] * p) * _lag(slow / (1 + drift[1] * p)) * _lag(fast), dt, delay)
    bandwidth = rng.uniform(0.15, 0.35) / (delay + 0.5 / fast)
    return Machine(model, dt, bandwidth, _channels(bandwidth, rng.uniform(3, 8) * (1 + bandwidth / slow) / gain))


def stage(rng: np.random.Generator) -> Machine:
    """A mass with friction and a structural mode, which can only be measured under a lead filter."""
    dt, gain, crossover = 5e-4, 10 ** rng.uniform(2, 4), 10 ** rng.uniform(1.2, 2.1)
    friction, load = rng.uniform(0, 0.1) * crossover, rng.uniform(0.1, 0.6)
    frequency, damping = crossover * rng.uniform(8, 16), rng.uniform(0.02, 0.05)
    share, drift = rng.choice([-1, 1]) * rng.uniform(0.2, 0.7), rng.uniform(-0.2, 0.2)

    def continuous(p: float) -> ct.StateSpace:
        mode, rigid = frequency * (1 + drift * p), ct.ss([[0, 1], [0, -friction]], [[0], [1]], [[1, 0]], 0)
        return gain / (1 + load * p) * (rigid + share / mode**2 * _mode(mode, damping))

    s, stiffness = ct.tf("s"), crossover**2 / gain
    lead = stiffness / 3 * (3 * s / crossover + 1) / (s / (3 * crossover) + 1) / (s / (6 * crossover) + 1)
    channels = _channels(0.4 * crossover, rng.uniform(3, 8) * stiffness)
    pilot = ct.c2d(ct.ss(lead), dt, "tustin")
    return Machine(_sampled(continuous, dt, 1), dt, crossover, channels, int(rng.random() < 0.7), pilot)


def piezo(rng: np.random.Generator) -> Machine:
    """Two modes with 1 % damping, which a payload lowers, behind an amplifier."""
    dt, gain, first = 5e-5, 10 ** rng.uniform(-1, 1), 2 * np.pi * rng.uniform(400, 1200)
    second, share, drift = first * rng.uniform(2, 3.5), rng.uniform(0.05, 0.3), rng.uniform(0.05, 0.25)

    def continuous(p: float) -> ct.StateSpace:
        modes = (1 - share) * _mode(first * (1 - drift * p), 0.01) + share * _mode(
            second * (1 - drift * p / 2), 0.01
        )
        return gain * modes * _lag(4 * first)

    bandwidth = first * rng.uniform(0.03, 0.12)
    return Machine(_sampled(continuous, dt, 1), dt, bandwidth, _channels(bandwidth, rng.uniform(2, 5) / gain))


def two_axes(machine: Machine, rng: np.random.Generator) -> Machine:
    """Two such machines, of which the second moves the other way, with up to 30 % of coupling on either side."""
    left, right = np.eye(2) + rng.uniform(-0.3, 0.3, (2, 2, 2)) * (1 - np.eye(2))
    gain, pilot = rng.uniform(0.7, 1.3), machine.pilot and ct.append(machine.pilot, machine.pilot)

    def model(p: float) -> ct.StateSpace:
        both = ct.append(machine.model(p), gain * machine.model(1 - 0.7 * p))
        return ct.ss(both.A, both.B @ right, left @ both.C, left @ both.D @ right, machine.dt)

    return replace(machine, model=lpv.LPVPlant(model), pilot=pilot)


def measure(machine: Machine, rng: np.random.Generator, leaky: bool) -> tuple[lpv.FrozenFRF, lpv.FrozenFRF]:
    """The measured and the exact response, on the even grid of a periodic excitation.

    Up to 3 % of noise is stated in the std. Up to 12 % of distortion is not, nor are up to two wild lines, nor,
    if `leaky`, a bias of up to 50 % / k² on line k. A weak coupling gets the errors of a third of its row.
    """
    line = np.arange(1, LINES + 1)
    exact = lpv.FrozenFRF.from_systems(machine.model, POINTS, line * np.pi / (LINES + 1) / machine.dt)
    size = np.abs(exact.response)
    if size.ndim > 2:
        size = np.maximum(size, size.max(axis=2, keepdims=True) / 3)
    at_crossover = size[..., np.searchsorted(exact.omega, machine.bandwidth), None]

    def scatter() -> np.ndarray:
        return (rng.normal(size=size.shape) + 1j * rng.normal(size=size.shape)) / np.sqrt(2)

    std = rng.uniform(0.003, 0.03) * np.hypot(size, 0.1 * at_crossover)
    response = exact.response + std * scatter() + rng.uniform(0, 0.12) * size * scatter()
    if machine.pilot is not None:
        response *= 1 + leaky * rng.uniform(0, 0.5) * np.exp(2j * np.pi * rng.random()) / line**2
    for wild in rng.integers(10, LINES - 10, rng.integers(0, 3)):
        response[rng.integers(len(POINTS)), ..., wild] *= 1 + 1.5 * np.exp(2j * np.pi * rng.random())
    return lpv.FrozenFRF(exact.omega, response, POINTS, dt=machine.dt, std=std), exact


def make_experiment(seed: int, trade: str, leaky: bool = False, *, form: str = "single") -> Experiment:
    """The experiment of this seed in one of the `TRADES`; only a stage can be `leaky`.

    The `form` is a "single" loop, the same as bare "factors" that do not name their controller, or "coupled".
    """
    rng = np.random.default_rng([seed, TRADES.index(trade), 1])
    machine = {"process": process, "stage": stage, "piezo": piezo}[trade](rng)
    order, dt, axes = int(rng.integers(3, 7)), machine.dt, 1
    if form == "coupled":
        machine, order, axes = two_axes(machine, rng), 3, 2
    laguerre = lpv.LaguerreBasis(order, np.exp(-3 * machine.bandwidth * dt), dt=dt)
    basis = laguerre if rng.random() < 0.5 else lpv.PulseBasis(order, dt=dt)
    param = lpv.LPVControllerParam(
        basis, lpv.AffineScheduling(), integrators=machine.integrators, shape=(axes, axes)
    )

    def problem(frf: lpv.FrozenFRF) -> lpv.FourBlockProblem:
        pair, pilot = lpv.CoprimeFactorPair, machine.pilot
        with warnings.catch_warnings():  # what counts is the certificate, for a user who overlooks warnings too
            warnings.simplefilter("ignore", lpv.LPVWarning)
            plant = pair.from_stable(frf) if pilot is None else pair.from_closed_loop(frf, pilot)
        plant = pair(plant.numerator, plant.denominator) if form == "factors" else plant
        return lpv.FourBlockProblem(plant, param, machine.channels)

    measured, exact = measure(machine, rng, leaky)
    return Experiment(machine, measured, problem(measured), problem(exact))
