import numpy as np
import pytest
import scipy.signal

import lpvctrl as lpv
from tests.controller import element_zoo
from tests.controller.zoo import DT, assert_close, fill, response, run, zoo

SINGLE = [name for name, layout in element_zoo.LAYOUTS.items() if len(layout) == 1]


def controllers(dt):
    return zoo(dt) | {name: element_zoo.build(name, dt) for name in SINGLE}


DISCRETE, CONTINUOUS = controllers(DT), controllers(0)
DELAYED = lpv.LPVControllerParam(lpv.PulseBasis(4, dt=DT), lpv.ConstantScheduling())
DISCRETE["delay"] = DELAYED.controller([[0, 0, 0, 2, 1]], [[1, 0.5, 0, 0, 0]], p_range=(0, 1))
DISCRETE["zero"] = DELAYED.controller([[0] * 5], [[1, 0.5, 0, 0, 0]], p_range=(0, 1))
DISCRETE["delicate"] = fill(lpv.LPVControllerParam(lpv.LaguerreBasis(8, 0.999, dt=DT), lpv.AffineScheduling()))


@pytest.mark.parametrize("name", DISCRETE)
def test_sections_filter_as_the_runtime_does(name):
    controller = DISCRETE[name]
    e, p = np.random.default_rng(0).normal(size=60), np.full(len(controller.p_range), 0.3)
    assert_close(scipy.signal.sosfilt(controller.sos(p), e), run(controller.runtime(), e, [p] * 60), 1e-8)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_sections_have_the_response(name):
    controller, omega = CONTINUOUS[name], np.geomspace(0.1, 1e3, 20)
    p = np.full(len(controller.p_range), 0.3)
    found = np.prod([scipy.signal.freqs(row[:3], row[3:], omega)[1] for row in controller.sos(p)], axis=0)
    np.testing.assert_allclose(found, response(controller.frozen(p), omega)[0], rtol=1e-7)


def test_each_element_has_its_section():
    notch = lpv.LPVControllerParam.series(
        [lpv.Gain(3), lpv.PI(2, 5), lpv.Notch(100, 0, np.tan(0.1) / np.sin(1))], lpv.ConstantScheduling(), dt=DT
    )
    first, second = notch.controller().sos()
    assert first == pytest.approx([3 * 2.05, -6, 0, 1, -1, 0])
    assert second == pytest.approx(np.concatenate(scipy.signal.iirnotch(1 / np.pi, 5)))


def test_a_matrix_has_no_sections():
    with pytest.raises(lpv.DataError, match="single loop"):
        element_zoo.build("square").sos(0)
