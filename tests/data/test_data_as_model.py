"""Measured data passed where a model is needed gets an error that says how to make one."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv


@pytest.mark.parametrize("as_factors", [False, True])
def test_verify_points_to_a_fit_that_it_then_takes(as_factors):
    frf = lpv.FrozenFRF.from_systems(ct.tf(1, [1, 1]), [0], np.geomspace(0.01, 100, 60))
    data = lpv.CoprimeFactorPair.from_stable(frf) if as_factors else frf
    with pytest.raises(lpv.DataError, match=r"make one with \.fit\(\)"):
        lpv.verify(data, ct.tf(2, 1), [0])
    assert lpv.verify(data.fit(), ct.tf(2, 1), [0]).poles[0] == pytest.approx([-3], rel=1e-2)
