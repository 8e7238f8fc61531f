import control as ct
import numpy as np
import pytest
import scipy.integrate

import lpvctrl as lpv
from lpvctrl.analysis.simulation.simulate import simulate
from tests.controller.zoo import DT, assert_close, from_transfer_function, run, signals, zoo

s = ct.tf("s")
T = np.arange(80) * DT
PI = lpv.LPVControllerParam.pi(lpv.AffineScheduling(), dt=DT).controller(
    [[2.1, -2], [1.05, -1]], [[1], [0]], p_range=(0, 1)
)
LAG = lpv.LPVPlant(lambda p: ct.ss(-2 - 3 * p, 4, 1, 0))


def as_nlsys(system):
    model = ct.ss(system)
    return ct.nlsys(
        lambda t, x, u, _: model.A @ x + model.B @ u,
        lambda t, x, u, _: model.C @ x + model.D @ u,
        inputs=1,
        outputs=1,
        states=model.nstates,
        dt=model.dt,
    )


@pytest.mark.parametrize("wrap", [lambda g: g, lambda g: lpv.LPVPlant(lambda p: g), as_nlsys])
@pytest.mark.parametrize(
    "plant",
    [ct.tf(8e4, [1, 1e4, 3e4]), ct.tf([0.2, 3], [1, 2]), ct.tf(0.1, [1, -0.9], DT), ct.tf([2, 0], [1, -0.5], DT)],
    ids=["stiff", "biproper", "discrete", "discrete biproper"],
)
def test_a_frozen_loop_is_python_controls(plant, wrap):
    r, d, n = np.random.default_rng(0).normal(size=(3, 30))
    found = simulate(wrap(plant), PI, T[:30], reference=r, disturbance=d, noise=n, p=0.4)
    g, k = ct.ss(plant) if plant.dt else ct.c2d(ct.ss(plant), DT), PI.frozen(0.4)

    def through(system, signal):
        return ct.forced_response(system, T[:30], signal).outputs

    y = through(ct.feedback(g * k), r - n) + through(ct.feedback(g, k), d)
    assert_close(found.y, y, 1e-6)
    assert_close(found.e, r - y - n, 1e-6)
    assert_close(found.u, through(k, r - y - n), 1e-6)
    assert found.completed and found.p.shape == (30, 1)


@pytest.mark.parametrize("name", ["own-fixed", "on-table2", "on-functions"])
def test_the_controller_in_the_loop_is_the_runtime(name):
    controller = zoo()[name]
    r, p = signals(controller, len(T), span=(-0.5, 1.5))
    found = simulate(0.1 / (s + 1), controller, T, reference=r, p=p, limits=(-1, 1))
    assert_close(found.u, run(controller.runtime(limits=(-1, 1)), found.e, found.p))
    np.testing.assert_array_equal(found.saturated, np.abs(found.u) == 1)
    np.testing.assert_array_equal(found.clamped, np.any((p < 0) | (p > 1), axis=1))


def test_a_varying_plant_in_closed_form_and_as_an_nlsys_of_p():
    def p(t):
        return 1 + np.sin(20 * t)

    found = simulate(LAG, PI, T, reference=1, p=p, x0=[0.5])
    rate = 2 + 3 * p(T[:-1])
    decay = np.exp(-rate * DT)
    assert_close(found.y, np.append(0.5, decay * found.y[:-1] + 4 * (1 - decay) / rate * found.u[:-1]))
    system = ct.nlsys(lambda t, x, u, _: -(2 + 3 * u[1]) * x + 4 * u[0], inputs=2, states=1, dt=0)
    assert_close(simulate(system, PI, T, reference=1, p=p, x0=[0.5]).y, found.y, 1e-6)


def test_a_nonlinear_plant_against_another_integrator():
    system = ct.nlsys(lambda t, x, u, _: -5 * x**3 + u + np.sin(30 * t), inputs=1, states=1, dt=0)
    found = simulate(system, PI, 0.3, reference=2, p_from_output=np.tanh)
    runtime, y = PI.runtime(), [0.0]
    for t in found.t[:-1]:
        u = runtime.step(2 - y[-1], np.tanh(y[-1]))
        path = scipy.integrate.solve_ivp(system.dynamics, (t, t + DT), y[-1:], args=([u],), rtol=1e-11, atol=1e-13)
        y.append(path.y[0, -1])
    assert len(found.t) == 31
    assert_close(found.y, y, 1e-6)


def test_the_plant_is_scheduled_on_the_true_output_and_the_controller_on_the_measured():
    plant = lpv.LPVPlant(lambda p: ct.ss(0.9 - 0.1 * p, 0.1, 1 + 0.2 * p, 0, DT))
    found = simulate(plant, PI, 0.3, reference=1, noise=0.3, p_from_output=np.tanh)
    x, true = found.x[:, 0], np.tanh(found.y)
    assert_close(found.p[:, 0], np.tanh(found.y + 0.3))
    assert_close(found.y, (1 + 0.2 * true) * x)
    assert_close(x[1:], ((0.9 - 0.1 * true) * x + 0.1 * found.u)[:-1])


@pytest.mark.parametrize("limits", [(-0.4, 0.4), (None, 0.4)])
def test_feedthrough_with_limits(limits):
    found = simulate(ct.tf(2, 1), PI, T, reference=np.sin(8 * T), p=0.5, limits=limits)
    assert found.saturated.any()
    assert_close(found.y, 2 * found.u)
    assert_close(found.u, run(PI.runtime(limits=limits), found.e, found.p))


def test_an_algebraic_loop_without_a_solution():
    with pytest.raises(lpv.DataError, match="direct feedthrough"):
        simulate(ct.tf(-0.5, 1), from_transfer_function(ct.tf(2, 1, 0)), T, reference=1)


@pytest.mark.parametrize(
    "plant",
    [ct.ss(300, 1, 1, 0), ct.nlsys(lambda t, x, u, _: 50 * x**2 + 1, inputs=1, states=1, dt=0)],
    ids=["exponential", "finite escape"],
)
def test_a_loop_that_blows_up_says_so(plant, capfd):
    with pytest.warns(lpv.LPVWarning, match="stopped at t"):
        found = simulate(plant, PI, T, reference=1, p=0)
    assert not found.completed and np.isfinite(found.y[:5]).all() and np.isnan(found.u[-1])
    assert "blew up" in repr(found)
    assert capfd.readouterr() == ("", "")


def test_transfer_functions_do_not_define_a_varying_plant():
    plant = lpv.LPVPlant(lambda p: 1 / (s + 1 + p))
    simulate(plant, PI, 0.1, reference=1, p=0.5)
    simulate(plant, PI, 0.1, p_from_output=np.tanh)
    with pytest.warns(lpv.LPVWarning, match="physical states"):
        simulate(plant, PI, 0.1, reference=1, p=lambda t: t)


def test_the_plant_is_only_asked_for_points_that_occur():
    plant = lpv.LPVPlant(lambda p: {1.0: LAG(1)}[p])
    assert simulate(plant, PI, 0.1, reference=1, p_from_output=lambda y: 1.0).completed


def test_p_need_not_be_defined_at_zero_output():
    found = simulate(LAG, PI, 0.1, reference=2, x0=[2], p_from_output=lambda y: 1 / y)
    assert_close(found.p[:, 0], 1 / found.y)
    with pytest.raises(lpv.DataError, match=r"p_from_output\(0\)"):
        simulate(LAG, PI, 0.1, p_from_output=lambda y: np.sin(y) / y)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p": None}, "operating point is missing"),
        ({"p_from_output": np.tanh}, "only one"),
        ({"p": [0, 1]}, "one row for each"),
        ({"p": np.zeros((80, 2))}, "1 scheduling variable"),
        ({"p": lambda t: np.nan}, "finite"),
        ({"p": None, "p_from_output": lambda y: [y, y]}, "1 scheduling variable"),
        ({"t": np.linspace(0, 1, 100)}, "spaced by"),
        ({"t": -1}, "above 0"),
        ({"reference": np.ones(3)}, "80 instants"),
        ({"noise": np.nan}, "finite"),
        ({"x0": [0, 0]}, "1 state"),
        ({"controller": zoo(0)["pi"]}, "discretize"),
        ({"controller": ct.tf(1, 1)}, "LPVController"),
        ({"plant": LAG.discretize(2 * DT)}, "sample times differ"),
        ({"plant": as_nlsys(ct.tf(1, [1, 0], 1.0))}, "sample times differ"),
        ({"plant": ct.frd([1, 1], [1, 2])}, "cannot be simulated"),
        ({"plant": ct.nlsys(lambda t, x, u, _: x, inputs=1, states=2)}, "one output"),
        ({"plant": lpv.LPVPlant(lambda p: ct.ss(1 / (s + 1) ** (1 + (p > 0)))), "p": T}, "same states"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(lpv.DataError, match=message):
        simulate(**{"plant": LAG, "controller": PI, "t": T, "p": 0.5} | changes)
