"""Common mistakes are named, and good input that resembles them is left alone."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter

import lpvctrl as lpv
from lpvctrl import PerformanceChannel, WeightingFilter, plot
from lpvctrl.analysis.words.inverted_weights import warn_of_inverted_weights
from lpvctrl.common.phase_units import phase_scatters

s = ct.tf("s")
GRIDS = {"logarithmic": np.geomspace(0.1, 1000, 200), "linear": np.linspace(0.5, 1000, 2000)}
PLANTS = {
    "lag": 1 / (0.1 * s + 1),
    "mode": 900 / (s**2 + 2 * s + 900),
    "mass": 100 / (s**2 + 0.3 * s + 0.01) * (1 - s / 300) / (1 + s / 300),
}


def measured(plant, omega, noise, delay=0.0):
    """The plant's response, with this share of noise and a floor of noise under it."""
    rng = np.random.default_rng(3)
    exact = plant(1j * omega) * np.exp(-1j * omega * delay)
    scatter = rng.normal(size=len(omega)) + 1j * rng.normal(size=len(omega))
    return exact + noise * (abs(exact) + 0.01) * scatter


def read(folder, omega, response, phase, unit):
    table = np.c_[omega, abs(response), phase]
    np.savetxt(folder / "g.csv", table, delimiter=",", header=f"Frequency (rad/s),Gain (abs),Phase ({unit})")
    return lpv.FrozenFRF.from_files({0: folder / "g.csv"}, dt=0)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_file_with_the_wrong_unit_of_phase(tmp_path, grid, plant, noise):
    omega = GRIDS[grid]
    response = measured(PLANTS[plant], omega, noise)
    with pytest.warns(lpv.LPVWarning, match=r"g\.csv.*read as radians.*looks like degrees.*'deg'"):
        read(tmp_path, omega, response, np.angle(response, deg=True), "rad")
    with pytest.warns(lpv.LPVWarning, match="read as degrees.*looks like radians.*'rad'"):
        read(tmp_path, omega, response, np.angle(response), "deg")


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("noise", [0, 0.02, 1])
@pytest.mark.parametrize("delay", [0, 0.05, 3])
def test_neither_delay_nor_noise_looks_like_the_wrong_unit(tmp_path, recwarn, grid, plant, noise, delay):
    omega = GRIDS[grid]
    response = measured(PLANTS[plant], omega, noise, delay)
    unwrapped = np.unwrap(np.angle(response * np.exp(1j * omega * delay))) - omega * delay
    read(tmp_path, omega, response, unwrapped, "rad")
    frf = read(tmp_path, omega, response, np.round(np.angle(response, deg=True)), "deg")
    lpv.CoprimeFactorPair.from_stable(frf)
    assert not [each for each in recwarn if "radians" in str(each.message)]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("noise", [0.003, 0.03])
@pytest.mark.parametrize(
    "factorise",
    [
        lpv.CoprimeFactorPair.from_stable,
        lpv.CoprimeFactorPair.from_integrating,
        lambda frf, **options: lpv.CoprimeFactorPair.from_closed_loop(frf, 1.0, **options),
    ],
)
def test_arrays_with_degrees_for_radians(grid, noise, factorise):
    response = measured(PLANTS["lag"], GRIDS[grid], noise)
    frf = lpv.FrozenFRF(GRIDS[grid], [response, with_degrees_for_radians(response)], [1, 2], dt=0)
    with pytest.warns(lpv.LPVWarning) as caught:
        factorise(frf)
    assert caught[0].message.args[0].startswith("The phase at p = 2 jumps")
    assert "np.radians" in str(caught[0].message)
    factorise(frf, check=False)


def with_degrees_for_radians(response):
    return abs(response) * np.exp(1j * np.angle(response, deg=True))


def test_a_measured_loop_with_degrees_for_radians():
    omega = GRIDS["logarithmic"]
    tracking = with_degrees_for_radians(measured(ct.feedback(PLANTS["lag"]), omega, 0.01))
    with pytest.warns(lpv.LPVWarning, match="degrees were read as radians"):
        lpv.FrozenFRF.from_loop(lpv.FrozenFRF(omega, [tracking], [0], dt=0), 1.0)


@pytest.mark.parametrize("name", ["drive", "feedaxis", "gearmotor", "joint", "link", "mirror"])
def test_degrees_for_radians_show_at_every_point_of_a_machine(shared_data, name):
    for path in (shared_data / name).glob("*.npz"):
        data = np.load(path)
        assert not phase_scatters(data["omega"], data["response"]).any()
        assert phase_scatters(data["omega"], with_degrees_for_radians(data["response"])).all()


@pytest.mark.parametrize("noise", [0, 0.01, 0.12, 0.5, 100])
def test_degrees_for_radians_show_under_heavy_noise_and_noise_alone_never_does(noise):
    omega = np.linspace(1, 1000, 300)
    rng = np.random.default_rng(4)
    scatter = rng.normal(size=(200, 300)) + 1j * rng.normal(size=(200, 300))
    response = (
        PLANTS["mode"](1j * omega) * np.exp(-1j * omega * rng.uniform(size=(200, 1))) * (1 + noise * scatter)
    )
    assert not phase_scatters(omega, response).any()
    if 0 < noise < 0.2:
        assert phase_scatters(omega, with_degrees_for_radians(response)).mean() > 0.9


@pytest.mark.parametrize(
    ("u", "period"),
    [
        (lpv.prbs(8, periods=4), 255),
        (lpv.multisine(256, dt=1, band=(0, 0.6), periods=4), 256),
        (np.random.default_rng(5).normal(size=2000), None),
    ],
    ids=["prbs", "multisine", "noise"],
)
def test_records_with_u_and_y_swapped(u, period):
    noise = 0.01 * np.random.default_rng(6).normal(size=len(u))
    y = lfilter([0, 0.1], [1, -0.9], u) + noise
    with pytest.warns(lpv.LPVWarning, match="u and y are probably swapped"):
        lpv.FrozenFRF.from_time_data([y], [u], [0], dt=1, period=period)
    # The gain of an accelerometer rises too, and that of a lead does so with a phase that leads.
    for plant in (([0, 1, -2, 1], [1, -1.5, 0.7]), ([10, -9.5], [1, -0.5])):
        lpv.FrozenFRF.from_time_data([u], [lfilter(*plant, u) + noise], [0], dt=1, period=period)


@pytest.fixture(scope="module")
def plant():
    frf = lpv.FrozenFRF.from_systems([PLANTS["lag"]], [0], np.geomspace(0.1, 1000, 50))
    return lpv.CoprimeFactorPair.from_stable(frf)


LIMIT_ON_S = (s + 0.01) / (s / 2 + 10)
LIMIT_ON_T = (0.01 * s + 50) / (s + 50 / 1.5)


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (PerformanceChannel("S", LIMIT_ON_S), "on S looks inverted.*sensitivity"),
        (PerformanceChannel("S", lambda p: LIMIT_ON_S), "on S looks inverted"),
        (PerformanceChannel(["KS", "S"], [0.1, LIMIT_ON_S]), "on S looks inverted"),
        (PerformanceChannel("T", LIMIT_ON_T, bound=1), "on T looks inverted.*complementary"),
    ],
)
def test_a_limit_in_place_of_its_weight(plant, channel, words):
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, -10, dt=0), lpv.ConstantScheduling())
    # The tests turn a warning into an error, which shows that it comes before the search.
    with pytest.raises(lpv.LPVWarning, match=words):
        lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, [channel]))
    with pytest.raises(lpv.LPVWarning, match=words):
        lpv.tune(plant, [channel])


def test_unusual_weights_are_not_called_inverted(plant, recwarn):
    channels = [
        PerformanceChannel("S", 100 / LIMIT_ON_S),
        PerformanceChannel("T", 0.01 / LIMIT_ON_T),
        PerformanceChannel("S", 3),
        PerformanceChannel("S", 20 * s / (s**2 + 2 * s + 100)),
        PerformanceChannel("S", WeightingFilter(2, band=(10, np.inf))),
        PerformanceChannel("S", LIMIT_ON_S, bound=4),
        PerformanceChannel("T", LIMIT_ON_T, norm=2),
        PerformanceChannel("T", LIMIT_ON_T, target=1 / (s + 1)),
        PerformanceChannel("KS", LIMIT_ON_T),
    ]
    warn_of_inverted_weights(channels, plant)
    assert not recwarn.list


@pytest.fixture(scope="module")
def tuned(plant):
    channels = [PerformanceChannel("S", 1 / LIMIT_ON_S), PerformanceChannel("KS", 0.1)]
    return lpv.tune(plant, channels, max_order=0, stable=False)


@pytest.mark.parametrize(
    "draw",
    [plot.closed_loop, plot.weighted, plot.controller, plot.nyquist, plot.disks, plot.peaks, plot.gamma]
    + [lambda design, ax: plot.step(PLANTS["lag"], design, ax=ax)],
)
def test_a_plot_takes_what_tune_returns(tuned, draw):
    figure, (whole, chosen) = plt.subplots(2)
    draw(tuned, ax=whole)
    draw(tuned.result, ax=chosen)
    plt.close(figure)
    assert whole.lines and whole.get_title() == chosen.get_title()
    for first, second in zip(whole.lines, chosen.lines, strict=True):
        np.testing.assert_allclose(first.get_xydata(), second.get_xydata())


def test_a_plot_says_whether_it_got_data_or_a_design(plant, tuned):
    for draw in (plot.closed_loop, plot.nyquist, plot.controller, plot.step, plot.gamma, plot.simulation):
        for data in (plant, plant.numerator):
            with pytest.raises(lpv.DataError, match=r"the plant's data alone.*plot\.bode"):
                draw(data)
    with pytest.raises(lpv.DataError, match=r"a finished design.*plot\.closed_loop"):
        plot.bode(tuned)
    with pytest.raises(lpv.DataError, match=r"a finished design.*plant\.fit\(\)"):
        plot.step(tuned)
    with pytest.raises(lpv.DataError, match="no controller"):
        plot.step(PLANTS["lag"])
