import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.controller.contracts import check_basis, check_scheduling
from tests.controller.zoo import DT, SCHEDULINGS, LeadBasis, bases

RNG = np.random.default_rng(0)
DEMANDING = [
    lpv.PulseBasis(60, dt=DT),
    lpv.LaguerreBasis(30, 0.999, dt=1e-5),
    lpv.KautzBasis(12, -0.01 + 500j, dt=0),
    lpv.GeneralizedBasis(-np.geomspace(1e-3, 1e5, 12), dt=0),
]


@pytest.mark.parametrize(
    "basis", [*bases(0).values(), *bases(DT).values(), *DEMANDING], ids=lambda b: repr(b)[:40]
)
def test_sound_bases_pass(basis):
    check_basis(basis, orthonormal=not isinstance(basis, LeadBasis))


@pytest.mark.parametrize("name", SCHEDULINGS)
def test_sound_schedulings_pass(name):
    scheduling, n_p = SCHEDULINGS[name]
    check_scheduling(scheduling, np.random.default_rng(0).uniform(size=(40, n_p)))


def basis_of(realization, **attributes):
    return type("Mine", (lpv.Basis,), {"realization": lambda self: realization(), **attributes})()


def lag():
    return ct.ss(0.5, 1, 1, 0, DT)


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (LeadBasis, "the class LeadBasis itself"),
        (basis_of(lambda: None), "StateSpace"),
        (basis_of(lambda: ct.ss(1.5, 1, 1, 0, DT)), "unstable"),
        (basis_of(lambda: ct.ss(0.5, 1, 1, 0, True)), "never guessed"),
        (basis_of(lambda: ct.ss(0.5, [[1, 1]], 1, 0, DT)), "one input"),
        (basis_of(lambda: ct.ss(0.5, 1, [[1], [2]], 0, DT)), "φ_2 is zero or a combination"),
        (basis_of(lambda: ct.ss(0.5, 1, [[0], [1]], [[1], [0]], DT)), "φ_1 is zero or a combination"),
        (basis_of(lambda: ct.ss(RNG.uniform(), 1, 1, 0, DT)), "at each call"),
        (basis_of(lag, order=2, dt=1.0), "(?s)order is 2.*dt is 1.0"),
        (basis_of(lag, response=lambda self, omega: np.ones((2, len(omega)))), "override"),
        (basis_of(lag), "not orthonormal"),
        (LeadBasis(), "feedthrough"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_basis_is_explained(basis, message):
    with pytest.raises(lpv.DataError, match=message):
        check_basis(basis, orthonormal=True)


@pytest.mark.parametrize(
    ("evaluate", "message"),
    [
        (lambda p: p[:, 0], "shape"),
        (lambda p: np.hstack([p, p**0]), "first column"),
        (lambda p: np.hstack([p**0, p * np.nan]), "finite"),
        (lambda p: np.hstack([p**0, p - p.mean()]), "on its own"),
        (lambda p: np.hstack([p**0, p / np.ptp(p)]), "on its own"),
        (lambda p: np.hstack([p**0, p]).squeeze(), "on its own"),
        (lambda p: np.hstack([p**0, p + RNG.uniform()]), "at each call"),
        (lambda p: np.hstack([p**0, np.sin(p) ** 2, np.cos(p) ** 2]), "column 2"),
        (lambda p: p ** np.arange(7), "5 distinct point"),
    ],
)
def test_a_faulty_scheduling_is_explained(evaluate, message):
    mine = type("Mine", (lpv.SchedulingBasis,), {"evaluate": lambda self, points: evaluate(points)})()
    with pytest.raises(lpv.DataError, match=message):
        check_scheduling(mine, np.linspace(1, 2, 5))
