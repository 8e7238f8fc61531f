"""Bad problems are refused before any solving."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import cases

PLANT, _ = cases.lag()
BASIS = lpv.PulseBasis(2, dt=0.02)
PARAM = lpv.LPVControllerParam(BASIS, lpv.AffineScheduling())
S = [lpv.PerformanceChannel("S", 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PLANT, PARAM, []), "no channel"),
        ((PLANT, PARAM, ["S"]), "PerformanceChannel"),
        ((PLANT.numerator, PARAM, S), "from_stable"),
        ((PLANT, BASIS, S), "LPVControllerParam"),
        ((PLANT, lpv.LPVControllerParam(lpv.PulseBasis(2, dt=0.01), lpv.AffineScheduling()), S), "sample times"),
        (
            (PLANT, lpv.LPVControllerParam(BASIS, lpv.PolynomialScheduling(3)), S),
            "Too few operating points.*at least 4",
        ),
        ((PLANT, lpv.LPVControllerParam(BASIS, lpv.PiecewiseLinearScheduling([0, 1, 2])), S), "determine only 2"),
        ((cases.lag(points=[1, 1, 1])[0], PARAM, S), "1 distinct point"),
        ((PLANT, PARAM, [lpv.PerformanceChannel("S", ct.tf(1, [1, 0.5], 0.1))]), "sample times"),
        ((PLANT, PARAM, [lpv.PerformanceChannel("S", lambda p: np.nan)]), "p = 0.*NaN"),
        ((PLANT, PARAM, [lpv.PerformanceChannel("S", lpv.WeightingFilter(1, band=(500, 900)))]), "zero on every"),
        ((PLANT, lpv.LPVControllerParam(lpv.PulseBasis(300, dt=0.02), lpv.AffineScheduling()), S), "size limit"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises(lpv.DataError, match=message):
        lpv.FourBlockProblem(*arguments)


@pytest.mark.parametrize(("confidence", "message"), [(99, "between 0 and 1"), (0.99, "std")])
def test_confidence_needs_a_probability_and_noise(confidence, message):
    with pytest.raises(lpv.DataError, match=message):
        lpv.FourBlockProblem(PLANT, PARAM, S, confidence=confidence)


def test_too_many_cones():
    plant, _ = cases.lag(np.linspace(0.01, 150, 40_000))
    with pytest.raises(lpv.DataError, match="24,000,000 cones.*size limit of 20,000,000"):
        lpv.FourBlockProblem(plant, PARAM, S * 200)


@pytest.mark.parametrize("tol", [0, -1, 2, np.nan, "small"])
def test_bad_tolerance(tol):
    with pytest.raises(lpv.DataError, match="tol"):
        lpv.Synthesizer(tol=tol)


def test_a_problem_cannot_be_changed_after_its_checks():
    with pytest.raises(AttributeError, match="new object"):
        lpv.FourBlockProblem(PLANT, PARAM, S).channels = []
