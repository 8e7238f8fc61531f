from types import SimpleNamespace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lpvctrl as lpv

DT = 0.01


@pytest.fixture(autouse=True)
def no_show_and_no_leftovers(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *args, **options: pytest.fail("a plot called show()"))
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def rig():
    """A lag whose gain is p, under the PI controller (1.5 − 0.25 p)(1 − 0.9 z⁻¹)/(1 − z⁻¹)."""
    points, omega = np.array([1.0, 2.0, 3.0]), np.geomspace(0.05, np.pi / DT, 150)
    model = lpv.LPVPlant(lambda p: ct.ss(0.95, 0.05 * p, 1, 0, DT))
    frf = lpv.FrozenFRF.from_systems(model, points, omega)
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.AffineScheduling(), integrators=1)
    controller = param.controller([[1.5, -1.35], [-0.25, 0.225]], [[1, 0], [0, 0]], p_range=(1, 3))
    channels = [lpv.PerformanceChannel("S", ct.tf([0.5, 10], [1, 0.01])), lpv.PerformanceChannel("KS", 0.2)]
    z, p = np.exp(1j * omega * DT), points[:, None]
    g, n_k, d_k = 0.05 * p / (z - 0.95), (1.5 - 0.25 * p) * (1 - 0.9 / z), 1 - 1 / z
    k = n_k / d_k
    s = 1 / (1 + g * k)
    return SimpleNamespace(
        points=points,
        omega=omega,
        model=model,
        frf=frf,
        plant=plant,
        param=param,
        controller=controller,
        channels=channels,
        analysis=lpv.analyze(plant, controller, channels),
        g=g,
        n_k=n_k,
        d_k=d_k,
        k=k,
        blocks={"S": s, "SG": s * g, "KS": k * s, "T": 1 - s},
        w_s=np.abs((0.5j * omega + 10) / (1j * omega + 0.01)),
    )


@pytest.fixture(scope="session")
def result(rig):
    return lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(rig.plant, rig.param, rig.channels))


@pytest.fixture(scope="session")
def uncertified(rig):
    """A design on three lines."""
    plant = lpv.CoprimeFactorPair.from_systems(rig.model, rig.points, [1, 10, 300])
    with pytest.warns(lpv.LPVWarning, match="NOT certified"):
        return lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, rig.param, rig.channels))


@pytest.fixture(scope="session")
def unstable(rig):
    """The gain 15, which is stable up to p = 2.6."""
    return lpv.analyze(rig.plant, 15.0, rig.channels[1:])


@pytest.fixture(scope="session")
def labelled():
    """The lines of an Axes whose label starts with some text."""
    return lambda ax, start: [line for line in ax.lines if line.get_label().startswith(start)]
