import numpy as np
import pytest

import lpvctrl as lpv
from tests.cases import s


@pytest.mark.parametrize("damping", [0.5, 0.05, 1e-4])
def test_peak_and_poles_of_a_second_order_loop(damping):
    found = lpv.verify(1 / (s * (s + 2 * damping)), 1.0, [0], [lpv.PerformanceChannel("T", 3)])
    assert found.gamma == pytest.approx(3 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-4)
    assert found.poles[0].real == pytest.approx([-damping] * 2)


def test_each_point_has_its_own_verdict():
    found = lpv.verify(lpv.LPVPlant(lambda p: 1 / (s - p)), 2.0, [1, 2, 3], [lpv.PerformanceChannel("SG", 1)])
    assert found.stable.tolist() == [True, False, False]
    assert found.peaks["SG"] == pytest.approx([1, np.inf, np.inf], rel=1e-4)
    assert "stable at 1 of 3" in str(found)


def test_a_cancelled_unstable_pole_counts():
    assert not lpv.verify(1 / (s - 1), 5 * (s - 1) / (s + 1), [0]).stable.any()


def test_a_continuous_model_needs_discretising():
    with pytest.raises(lpv.DataError, match="discretise"):
        lpv.verify(lpv.examples.disk_model(), lpv.examples.paper_controller(), [0])


def test_an_ill_posed_loop():
    with pytest.raises(lpv.DataError, match="not well posed"):
        lpv.verify(s / (s + 1), -1.0, [0])
