import math
import pickle

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.controller.elements.tuned import TunedValues
from tests.controller.element_zoo import LAYOUTS, TABLES, build, expected
from tests.controller.zoo import DT, assert_close

OMEGA = np.geomspace(0.05, 300, 40)
AFFINE, CONSTANT = lpv.AffineScheduling(), lpv.ConstantScheduling()


def series(elements, scheduling=AFFINE, dt=DT, **options):
    return lpv.LPVControllerParam.series(elements, scheduling, dt=dt, **options)


def contour(dt):
    return np.exp(1j * OMEGA * dt) if dt else 1j * OMEGA


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("name", LAYOUTS)
def test_states_and_factors_give_the_defined_response(name, dt):
    controller, wanted = build(name, dt), expected(name, 0.3, OMEGA, dt)
    np.testing.assert_allclose(controller.frozen(0.3)(contour(dt), squeeze=False), wanted, rtol=1e-7, atol=1e-12)
    n_k, d_k = (part.reshape(-1, wanted.shape[1], len(OMEGA)).T for part in controller.factors(OMEGA, [0.3]))
    np.testing.assert_allclose(np.linalg.solve(d_k, n_k).T, wanted, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("name", "count"), [("square", 2), ("two actuators", 1), ("two integrators", 2)])
def test_no_integrator_is_hidden_from_the_loop(name, count):
    assert np.sum(np.abs(build(name).frozen(0.5).poles() - 1) < 1e-6) == count


@pytest.mark.parametrize("dt", [0, DT])
def test_a_pid_is_that_of_the_free_form(dt):
    param = lpv.LPVControllerParam.pid(CONSTANT, dt=dt, derivative_filter=0.03)
    free = param.controller([[1, 2, 3]], [[1]])
    copy = series([lpv.PID()], CONSTANT, dt).controller(free.parameters())
    assert_close(copy.frozen(0)(contour(dt)), free.frozen(0)(contour(dt)))
    assert copy.gains() == free.gains()


def test_a_discrete_notch_has_its_depth_at_its_frequency():
    notch = series([lpv.Notch(280, 0.05, 0.4)], CONSTANT).controller().frozen(0)
    assert notch(np.exp(280j * DT)) == pytest.approx(0.05)


def test_parameters_are_an_interpolated_table():
    elements = [lpv.PI(2), lpv.Notch(None, 0.1, lpv.Tunable(0.5)), lpv.Notch(90, 1, 1), lpv.Lead(1, 2, name="lag")]
    param = series(elements, lpv.PiecewiseLinearScheduling([1, 2, 4]))
    controller = param.controller({"pi.ki": 3, "notch.frequency": [50, 70, 60]})
    assert controller.p_range.tolist() == [[1, 4]]
    found = controller.parameters(3)
    assert list(found)[:6:2] == ["pi.kp", "notch.frequency", "notch.width"]
    assert list(found.values()) == pytest.approx([2, 3, 65, 0.1, 0.5, 90, 1, 1, 1, 2])
    changed = controller.with_parameters({"pi.kp": [1, 2, 4], "notch2.depth": 0.3}, **{"lag.pole": 7})
    assert changed.parameters(3) == pytest.approx(found | {"pi.kp": 3, "notch2.depth": 0.3, "lag.pole": 7})
    assert pickle.loads(pickle.dumps(controller)).parameters(3) == found


def test_a_list_is_copied_to_each_entry_of_the_pattern():
    controller = series([lpv.PI(1, 2)], CONSTANT, pattern=np.eye(2)).controller({"pi[1,1].kp": 5})
    assert controller.gains().kp.tolist() == [[1, 0], [0, 5]]


def test_reading_outside_the_range_warns():
    free = lpv.LPVControllerParam.pi(AFFINE, dt=DT).controller([[2, -1], [1, 0]], [[1], [0]], p_range=(0, 1))
    for read in (free.gains, free.parameters, build("PI").gains, build("PI").parameters):
        read(1)
        with pytest.warns(lpv.LPVWarning, match="outside the design range"):
            read(1.1)


def test_discretising_keeps_the_parameters():
    assert_close(build("drive", 0).discretize(DT).frozen(0.4).A, build("drive").frozen(0.4).A)


@pytest.mark.parametrize("dt", [0, DT])
@pytest.mark.parametrize("name", ["drive", "square", "mixed column", "Butterworth", "two sensors"])
def test_the_tuned_vector_gives_the_controller(name, dt):
    controller, points = build(name, dt), np.array([[0], [0.4], [1]])
    tuned = TunedValues(controller.param, points, (0.1, 300))
    theta, psi, x = tuned.of(controller), tuned.psi(points)[:, None], contour(dt)
    assert theta.tolist() == pytest.approx(controller.values_at([0, 1]).T.ravel())
    assert_close(tuned.controller(theta).table, controller.table)
    assert_close(tuned.factors(theta, psi, x), controller.stacked_factors(x, points))


def test_each_parameter_is_held_tuned_bounded_or_scheduled_by_itself():
    elements = [lpv.PI(2), lpv.Notch(lpv.Tunable(50, bounds=(40, None), scheduled=False), 0.1, 0.5)]
    tuned = TunedValues(series(elements), np.array([[1.0], [2], [3]]), (1, 300))
    assert [tuned.network.names[column] for column in tuned.columns] == ["pi.ki", "pi.ki", "notch.frequency"]
    assert tuned.nodes.tolist() == [[1], [3]]
    assert tuned.low.tolist() == [-math.inf, -math.inf, 40] and 50 < tuned.high[2] < math.pi / DT
    assert np.isnan(tuned.start[:2]).all() and tuned.start[2] == 50
    assert list(tuned.controller(np.array([4, 6, 45])).parameters(2).values()) == pytest.approx(
        [2, 5, 45, 0.1, 0.5]
    )


@pytest.mark.parametrize("kind", TABLES)
def test_elements_keep_their_contract(kind):
    lpv.check_element(kind())


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda a: ([1, 1, a], [1, a]), "roll-off"),
        (lambda a: ([1], [1, math.sqrt(a)]), "NumPy"),
        (lambda a: ([1], [1, -a]), "not stable"),
        (lambda a: ([1], [1, 0, 0]), "each integrator"),
        (lambda a: ([1], [1, abs(a)]), "derivative in own.a"),
        (lambda a: ([1, 1e-4 * a.real, 1], [1, 1, 1]), "derivative in own.a"),
        (lambda a: ([1], [1, np.mean(a)]), "for an array"),
        (lambda a: ([1], [1, 2]), "no effect"),
        (lambda a: a, "two lists"),
    ],
)
def test_a_broken_element_is_found(method, message):
    class Own(lpv.Element):
        parameters = {"a": "frequency"}

        def polynomials(self, a):
            return method(a)

    with pytest.raises(lpv.DataError, match=message):
        lpv.check_element(Own())


NOTCH = series([lpv.Notch(None, 0.1, 0.5)])
CURVED = series([lpv.Notch(50, 0.1)], lpv.PolynomialScheduling(2))
TABLE = series([lpv.Gain()], lpv.PiecewiseLinearScheduling([0, 1, 2]))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: series([lpv.Notch(400)]), "notch.frequency is 400 rad/s.*Nyquist.*sample faster"),
        (lambda: series([lpv.Notch(lpv.Tunable(bounds=(1, 400)))]), "notch.frequency.*upper bound.*Nyquist"),
        (lambda: series([lpv.PI(lpv.Tunable(5, bounds=(1, 2)))]), "pi.kp exclude its start 5. Move"),
        (lambda: series([lpv.LowPass(10, -1)]), "lowpass.damping is -1.*above 0"),
        (lambda: series([lpv.PI]), "the class PI itself"),
        (lambda: series([]), "empty"),
        (lambda: series([lpv.PI(name="a"), lpv.Gain(name="a")]), "another name"),
        (lambda: series([lpv.PI()], shape=(1, 2)), "Gain or a Lead"),
        (lambda: series([lpv.PI(), lpv.PI()], shape=(2, 2)), "only one PI"),
        (lambda: series({(0, 2): [lpv.PI()]}, shape=(2, 2)), "do not fit"),
        (lambda: series({0: [lpv.PI()]}), "row, column"),
        (lambda: lpv.Notch([1, 2]), "frequency of Notch.*table"),
        (lambda: lpv.Gain(name="a*/"), "letters, digits"),
        (lambda: lpv.Tunable(bounds=(2, 1)), "lowest < highest"),
        (lambda: NOTCH.controller(p_range=(0, 1)), "no value for notch.frequency"),
        (lambda: NOTCH.controller({"notch.frequency": 5}), "needs its range"),
        (lambda: NOTCH.controller({"notch.freq": 5}, p_range=(0, 1)), "Use one of.*notch.frequency"),
        (lambda: NOTCH.controller({"notch.frequency": [5, 400]}, p_range=(0, 1)), "at p = 1.*Nyquist"),
        (lambda: NOTCH.controller({"notch.frequency": [5, 6, 9]}, points=[0, 1, 2]), "PiecewiseLinear"),
        (lambda: NOTCH.controller({"notch.frequency": [5, 9]}, points=[0, 1]).frozen(-2), "-3 rad/s at p = -2"),
        (lambda: CURVED.controller({"notch.width": [1, 2]}, points=[0, 1]), "notch.width has too few points"),
        (lambda: CURVED.controller({"notch.width": [1, 0.01, 0.02]}, points=[0, 1, 2]), "notch.width is -"),
        (lambda: TABLE.controller({"gain.k": [1, 2]}), "gain.k has 2 value.*3 operating points"),
        (lambda: TunedValues(TABLE, np.array([[0.0], [2]]), (1, 9)), "Too few operating points.*gain.k"),
        (lambda: build("Lead").gains(0), "parameters"),
        (lambda: build("Lead").coefficients([0]), "parameters"),
        (lambda: build("Lead").parameters(), "operating point"),
        (lambda: build("Lead", 0).discretize(DT, prewarp=5), "own frequencies"),
        (lambda: build("LowPass", 0).discretize(0.02), "Nyquist"),
        (lambda: lpv.examples.paper_controller().parameters(0), "series"),
    ],
)
def test_bad_input_names_the_element_and_the_remedy(use, message):
    with pytest.raises(lpv.DataError, match=message):
        use()


def test_the_plot_of_a_controller_shows_its_notch():
    axes = lpv.plot.controller(build("Notch"), [0.0])
    line = axes[0, 0].lines[0]
    assert line.get_xdata()[np.argmin(line.get_ydata())] == pytest.approx(50, rel=0.02)
