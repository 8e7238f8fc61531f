"""Design problems with known answers, each with the models that check it."""

from dataclasses import dataclass
from functools import cache

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks import link as measured_link
from lpvctrl import examples
from tests import oracles

s = ct.tf("s")


@dataclass
class Case:
    problem: lpv.FourBlockProblem
    models: list | None = None


def from_models(problem, model):
    return Case(problem, [model(p) for p in problem.plant.points])


@cache
def disk():
    return from_models(examples.disk_problem(), examples.disk_model().discretize(0.005))


@cache
def small_disk():
    """The disk at three points under a fixed controller, of order 3, which is quicker to refine."""
    whole = examples.disk_problem(150)
    param = lpv.LPVControllerParam(lpv.PulseBasis(3, dt=0.005), lpv.ConstantScheduling())
    problem = lpv.FourBlockProblem(whole.plant.select([0, 0.5, 1]), param, whole.channels)
    return from_models(problem, examples.disk_model().discretize(0.005))


@cache
def resonance(scheduling=None):
    return from_models(examples.resonance_problem(scheduling), examples.resonance_model())


def link(folder, scheduling=None):
    return Case(measured_link.problem(measured_link.response(folder / "link"), scheduling))


def mirror(folder):
    """A piezo steering mirror, measured by M. Floren et al. at KU Leuven (CC BY 4.0)."""
    frf = measured_link.response(folder / "mirror")
    param = lpv.LPVControllerParam(lpv.PulseBasis(8, dt=frf.dt), lpv.ConstantScheduling(), integrators=1)
    channels = [lpv.PerformanceChannel("S", (s / 2 + 600) / (s + 0.6)), lpv.PerformanceChannel("KS", 2e-6)]
    return Case(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels))


def order(n, **options):
    """From EPFL's FDRC toolbox, github.com/kjo11/rctoolbox."""
    model = ct.tf([1, -0.186], [1, -1.116, 0.465, -0.093], 1)
    frf = lpv.FrozenFRF.from_systems([model], [0], np.linspace(1e-4, np.pi, 200))
    weight = ct.tf(0.4902 * np.array([1, -1.0432, 0.3263]), np.poly([1, 0.282]), 1)
    param = lpv.LPVControllerParam(lpv.PulseBasis(n, dt=1), lpv.ConstantScheduling(), integrators=1, **options)
    channels = [lpv.PerformanceChannel("S", weight)]
    return Case(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels), [model])


def lag(omega=None, points=(0.0, 0.5, 1.0), dt=0.02, gain=1.0, std=None):
    """A small stable plant whose gain and pole move with p, as factors and models."""
    omega = np.geomspace(0.01, np.pi / dt if dt else 1e4, 150) if omega is None else omega
    models = [gain * (1 + p) * 10 / ((s + 1 + p) * (s + 10)) for p in np.linspace(0, 1, len(points))]
    models = [ct.c2d(model, dt) if dt else model for model in models]
    response = lpv.FrozenFRF.from_systems(models, points, omega).response
    frf = lpv.FrozenFRF(omega, response, points, dt=dt, std=None if std is None else std * np.abs(response))
    return lpv.CoprimeFactorPair.from_stable(frf), models


def lag_channels(gain=1.0):
    return [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(3)),
        lpv.PerformanceChannel("KS", 0.1 * gain),
    ]


def lag_case(param=None, channels=None, confidence=None, **plant):
    factors, models = lag(**plant)
    basis = lpv.PulseBasis(2, dt=factors.dt) if factors.dt else lpv.LaguerreBasis(2, -8, dt=0)
    param = param or lpv.LPVControllerParam(basis, lpv.AffineScheduling(), integrators=1)
    channels = channels or lag_channels(plant.get("gain", 1.0))
    return Case(lpv.FourBlockProblem(factors, param, channels, confidence=confidence), models)


@cache
def shared(build, refine, /):
    """The design for the case `build()`, made once in each process. Tests must not change it."""
    return lpv.Synthesizer(refine=refine).solve(build().problem)


def solved(case, initial=None, **options):
    """A certified result, held to its word on the models."""
    result = lpv.Synthesizer(**options).solve(case.problem, initial)
    assert result.certified
    for model, p in zip(case.models, case.problem.plant.points, strict=True):
        assert oracles.is_stable(model, result.controller.frozen(p))
    true = oracles.peaks_on_models(case.problem, case.models, result.controller).max(axis=0)
    assert np.all(true <= [1.02 * (channel.bound or result.gamma) for channel in case.problem.channels])
    return result


def pair(omega, numerators, denominators, points):
    return lpv.CoprimeFactorPair(
        *(lpv.FrozenFRF(omega, part, points, dt=0) for part in (numerators, denominators))
    )


def seven(points=range(7)):
    """Seven unstable plants for one controller, from EPFL's FDRC toolbox."""
    omega = np.geomspace(1e-3, 1e4, 200)
    x, p = 1j * omega, 2 / (s - 2)
    models = [
        p,
        p / (0.06 * s + 1),
        p,
        2500 * p / (s**2 + 10 * s + 2500),
        4900 * p / (s**2 + 28 * s + 4900),
        2.4 / (s - 2.2),
        1.6 / (s - 1.8),
    ]
    numerators, denominators = [], []
    for model in models:
        num, den = model.num[0][0], model.den[0][0]
        common = den[0] * (x + 100) ** (len(den) - 1)
        numerators.append(np.polyval(num, x) / common)
        denominators.append(np.polyval(den, x) / common)
    numerators[2] = numerators[2] * np.exp(-0.04 * x)
    models[2] = p * ct.tf(*ct.pade(0.004, 2)) ** 10
    basis = lpv.LaguerreBasis(5, -20, dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), fixed_denominator=s / (s + 1))
    roll = (s**2 / 2.25**2 + 1.414 * s / 2.25 + 1) / (s**2 / 2250**2 + 1.414 * s / 2250 + 1) / 400
    channels = [
        lpv.PerformanceChannel("S", (0.33 * s + 4.248) / (s + 0.008496)),
        lpv.PerformanceChannel("T", roll),
    ]
    return Case(lpv.FourBlockProblem(pair(omega, numerators, denominators, list(points)), param, channels), models)


def rhp(sign=1):
    """An unstable zero at 4 and pole at 1 bound γ from below by |W(4)|·5/3 = 1.25."""
    omega = np.geomspace(1e-3, 1e4, 200)
    x = 1j * omega
    plant = pair(omega, sign * (x - 4) / (x + 2), sign * (x - 1) / (x + 2), [0])
    basis = lpv.LaguerreBasis(4, -2, dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), fixed_denominator=s / (s + 1))
    return Case(
        lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("S", (s / 2 + 1) / s)]), [(s - 4) / (s - 1)]
    )


def mixed(basis=None, combine="stack"):
    """Skogestad and Postlethwaite's mixed-sensitivity example, whose optimum is 1.366."""
    omega = np.geomspace(1e-4, 1e4, 250)
    x, model = 1j * omega, 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    plant = pair(omega, model(x) * (x + 0.1) / (x + 10), (x + 0.1) / (x + 10), [0])
    basis = basis or lpv.GeneralizedBasis([-0.3, -1, -3, -10, -30, -100, -300, -1000], dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), fixed_denominator=(s + 0.001) / (s + 10))
    channel = lpv.PerformanceChannel(["S", "KS"], [(s / 1.5 + 10) / (s + 0.001), 1], combine=combine)
    return Case(lpv.FourBlockProblem(plant, param, [channel]), [model])


def joint(folder, order=6):
    """A flexible joint with friction, from the same course as the link."""
    frf = measured_link.response(folder / "joint")
    param = lpv.LPVControllerParam(lpv.PulseBasis(order, dt=frf.dt), lpv.AffineScheduling(), integrators=1)
    weights = {"S": (s / 2 + 3) / (s + 0.003), "T": 0.6, "KS": 5}
    channels = [lpv.PerformanceChannel(*item) for item in weights.items()]
    return Case(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels))
