"""Seeded machines with modes one to four lines wide, rough measurements of them, and noisy step tests."""

import warnings
from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.signal import chirp, freqz, lfilter

import lpvctrl as lpv

DT = 1e-3

#: Lines whose scatter follows the response, periodic records that drift, two signals that never repeat, and a step
#: test of a process.
EXPERIMENTS = ("scatter", "drift", "noise", "sweep", "step")


@dataclass
class Machine:
    """A plant and a controller that is scaled to put their loop on the edge of stability."""

    plant: ct.TransferFunction
    critical: ct.TransferFunction
    integrates: bool
    lines: int

    @property
    def omega(self) -> np.ndarray:
        """The lines on which it is measured."""
        return np.arange(1, self.lines + 1) * np.pi / (self.lines + 1) / DT

    @property
    def pilot(self) -> ct.TransferFunction:
        """The controller under which a plant that integrates is measured."""
        return 0.3 * self.critical


def _polynomials(system: ct.TransferFunction) -> tuple[np.ndarray, np.ndarray]:
    """The numerator and the denominator in powers of 1/z."""
    numerator, denominator = system.num[0][0], system.den[0][0]
    return np.pad(numerator, (len(denominator) - len(numerator), 0)), denominator


def _response(system: ct.TransferFunction, omega: np.ndarray) -> np.ndarray:
    return freqz(*_polynomials(system), omega * DT)[1]


def _filtered(system: ct.TransferFunction, signal: np.ndarray) -> np.ndarray:
    return lfilter(*_polynomials(system), signal)


def _gain_margin(loop: ct.TransferFunction) -> float:
    """The least gain at which the Nyquist curve passes through −1, from a sweep far finer than any mode."""
    curve = _response(loop, np.linspace(1e-3, np.pi, 100_000) / DT)
    crosses = np.append(np.diff(np.sign(curve.imag)) != 0, True)
    return 1 / np.abs(curve[crosses & (curve.real < 0)]).max()


def is_stable(loop: ct.TransferFunction) -> bool:
    """Whether all closed-loop poles lie inside the unit circle."""
    return bool(np.abs(ct.feedback(loop).poles()).max() < 1)


def make_machine(rng: np.random.Generator, faint: bool = False) -> Machine:
    """A lag, an integrator or a mass, with a delay and one or two modes. In most, a mode sets the gain margin.

    A mode is 2 to 8 times as high as the rest of the loop gain, there or at its phase crossover. One that is
    `faint` is 0.5 to 2 times as high, so heavy scatter can bury it.
    """
    s, z = ct.tf("s"), ct.tf([1, 0], [1], DT)
    lines = int(rng.choice([255, 511, 1023, 2047]))
    corner = 10 ** rng.uniform(-2, -1.2) / DT
    kind = rng.integers(3)
    rigid = ct.c2d([corner / (s + corner), corner / s, corner**2 / s / (s + corner)][kind], DT)
    shape = ct.c2d((s / corner + 1) / (s / (20 * corner) + 1), DT, "tustin") if kind == 2 else z / z
    delay = z ** -int(rng.integers(1, 4))
    height = 1 / _gain_margin(rigid * shape * delay)
    plant = rigid
    for _ in range(rng.integers(1, 3)):
        angle = rng.uniform(0.1, 0.8) * np.pi
        radius = np.exp(-rng.uniform(1, 4) * np.pi / (lines + 1) / 2)
        mode = ct.tf([1, 0, -1], [1, -2 * radius * np.cos(angle), radius**2], DT) * (1 - radius**2) / 2
        place = np.exp(1j * angle)
        rest = max(height / abs(shape(place)), abs(rigid(place)))
        peak = rest * (0.5 if faint else 2) * 4 ** rng.random()
        plant = plant + rng.choice([-1, 1]) * peak * mode
    plant = 10 ** rng.uniform(-2, 2) * plant * delay
    return Machine(plant, _gain_margin(plant * shape) * shape, kind > 0, lines)


def _scattered_lines(machine: Machine, rng: np.random.Generator) -> lpv.FrozenFRF:
    """Up to 40 % of scatter that follows the response, over a floor of noise, and any of four kinds of std."""
    truth = _response(machine.plant, machine.omega)
    floor = 10 ** rng.uniform(-2.5, -1.2) / np.abs(_response(machine.critical, machine.omega))
    share = rng.uniform(0.05, 0.4)
    std = np.hypot(floor, share * np.abs(truth))
    lines = truth + std * (rng.normal(size=len(std)) + 1j * rng.normal(size=len(std))) / np.sqrt(2)
    stated = [None, [floor], [std], [np.hypot(floor, share * np.abs(lines))]][rng.integers(4)]
    return lpv.FrozenFRF(machine.omega, [lines], [0], dt=DT, std=stated)


def _excitation(experiment: str, length: int, rng: np.random.Generator) -> np.ndarray:
    """A signal of unit power, which is 5 to 24 periods or segments long."""
    if experiment == "drift":
        phases = np.exp(2j * np.pi * rng.random(length // 2 + 1))
        phases[0] = 0
        signal = np.tile(np.fft.irfft(phases, length), rng.integers(5, 12))
    elif experiment == "noise":
        signal = rng.normal(size=length * rng.integers(8, 25))
    else:
        count = rng.choice([1, 3, 5])
        durations = length * rng.integers(8, 25) * rng.dirichlet(np.full(count, 20))
        signal = np.concatenate([chirp(np.arange(each), 0, each, 0.5) for each in durations])
    return signal / signal.std()


def _from_records(machine: Machine, experiment: str, rng: np.random.Generator) -> lpv.CoprimeFactorPair:
    """Records with a disturbance at the input, noise at the output and, for "drift", a wandering sensor."""
    length = 2 * (machine.lines + 1)
    injected = _excitation(experiment, length, rng)
    count = len(injected)
    unit = 1 / np.median(np.abs(_response(machine.critical, machine.omega)))
    load = rng.uniform(0.02, 0.5) * rng.normal(size=count)
    noise = unit * 10 ** rng.uniform(-2.5, -1) * rng.normal(size=count)
    if experiment == "drift":
        noise += unit * 10 ** rng.uniform(-3, -1.5) * np.cumsum(rng.normal(size=count) + rng.normal())
    cut = {"period" if experiment == "drift" else "segment": length}
    if machine.integrates and rng.random() < 0.5:
        u = _filtered(ct.feedback(1, machine.plant * machine.pilot), injected + load)
        u -= _filtered(ct.feedback(machine.pilot, machine.plant), noise)
        y = _filtered(ct.feedback(machine.plant, machine.pilot), injected + load)
        y += _filtered(ct.feedback(1, machine.plant * machine.pilot), noise)
        return lpv.CoprimeFactorPair.from_time_data(
            [injected], [u - load], [y], [0], dt=DT, controller=machine.pilot, **cut
        )
    y = _filtered(machine.plant, injected + load) + noise
    return _factors(machine, lpv.FrozenFRF.from_time_data([injected], [y], [0], dt=DT, **cut))


def _factors(machine: Machine, frf: lpv.FrozenFRF) -> lpv.CoprimeFactorPair:
    if machine.integrates:
        return lpv.CoprimeFactorPair.from_closed_loop(frf, machine.pilot)
    return lpv.CoprimeFactorPair.from_stable(frf)


def _step_test(rng: np.random.Generator) -> tuple[Machine, lpv.CoprimeFactorPair]:
    """One to three lags with dead time under a PI, and one step with 0.2 to 3 % of white or coloured noise."""
    slowest = rng.uniform(15, 40)
    lags = slowest * np.append(1, rng.uniform(0.05, 0.6, rng.integers(3)))
    z = ct.tf([1, 0], [1], DT)
    plant = z ** -int(1 + slowest * rng.uniform(0.05, 0.6))
    for pole in np.exp(-1 / lags):
        plant = plant * (1 - pole) / (z - pole)
    shape = 1 + z / (z - 1) / slowest
    u = np.repeat([0.0, 1.0], [rng.choice([1, 10, 60]), int(slowest * rng.uniform(4, 10))])
    colour = rng.choice([0.0, 0.9])
    noise = lfilter([np.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=len(u)))
    y = _filtered(plant, u) + 10 ** rng.uniform(-2.7, -1.5) * noise
    frf = lpv.FrozenFRF.from_time_data([u], [y], [0], dt=DT, transient=True)
    machine = Machine(plant, _gain_margin(plant * shape) * shape, integrates=False, lines=len(frf.omega))
    return machine, lpv.CoprimeFactorPair.from_stable(frf)


def measure(seed: int, experiment: str, faint: bool = False) -> tuple[Machine, lpv.CoprimeFactorPair]:
    """The machine of this seed, and its factors from one of the `EXPERIMENTS`."""
    rng = np.random.default_rng([seed, EXPERIMENTS.index(experiment), 2])
    with warnings.catch_warnings():  # What counts is the verdict, for a user who overlooks warnings too.
        warnings.simplefilter("ignore", lpv.LPVWarning)
        if experiment == "step":
            return _step_test(rng)
        machine = make_machine(rng, faint)
        if experiment == "scatter":
            return machine, _factors(machine, _scattered_lines(machine, rng))
        return machine, _from_records(machine, experiment, rng)
