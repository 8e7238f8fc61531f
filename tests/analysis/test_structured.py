"""Matrices of blocks and the upper bound of μ, against NumPy, a simplex search and a semidefinite program."""

import control as ct
import numpy as np
import picos
import pytest

import lpvctrl as lpv
from lpvctrl import PerformanceChannel
from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.channel import Channel
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.measures.structured import Structured
from tests.oracles import block_matrix, matrices, mu_upper

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 300, 60)
FOUR = [["T_in", "KS"], ["SG", "S"]]
LAG = 2 / (s + 0.5)


def random_loop(shape, seed=0):
    rng = np.random.default_rng(seed)
    outputs, inputs = shape
    g = ct.ss(np.diag([-1.0, -2, -4]), rng.normal(size=(3, inputs)), rng.normal(size=(outputs, 3)), 0)
    k = ct.ss([[-3.0]], rng.normal(size=(1, outputs)), 0.1 * rng.normal(size=(inputs, 1)), 0.2 * g.dcgain().T)
    return g, k, lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], OMEGA))


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def mu_of(stack, sizes):
    """The package's bound for matrices of shape (n, rows, columns)."""
    count, rows, columns = stack.shape
    zeros = np.zeros((rows, 2, count)), np.zeros((1, columns, count)), np.zeros((2, columns, count))
    measure = Structured(Channel(np.moveaxis(stack, 0, -1), *zeros), np.ones(count), tuple(sizes))
    return measure.ratio(Closed(np.ones((1, 2, count), complex), np.ones((2, 1, count), complex)))


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (2, 3), (3, 2)])
@pytest.mark.parametrize(
    "names",
    [FOUR, [["S", "SG"], ["KS", "T_in"]], [["S_in", "KS"], ["SG", "T"]], [["SG", "T"]], [["KS"], ["T"], ["S"]]],
)
def test_a_matrix_of_blocks_is_the_matrix_as_written(shape, names):
    g, k, plant = random_loop(shape)
    rows, columns = [LAG, 0.7, 3][: len(names)], [1.5, LAG][: len(names[0])]
    channel = PerformanceChannel(names, rows, input_weight=columns)
    weights = ([w(1j * OMEGA) if w is LAG else w for w in side] for side in (rows, columns))
    expected = block_matrix(matrices(g, OMEGA), matrices(k, OMEGA), names, *weights)
    found = lpv.analyze(plant, k, [channel]).weighted[channel.name][0]
    assert found == pytest.approx(np.linalg.norm(expected, 2, axis=(1, 2)), rel=1e-6)


def test_a_single_loop_may_call_its_complementary_sensitivity_t():
    _, k, plant = random_loop((1, 1))
    channels = [PerformanceChannel([["S", "SG"], ["KS", name]], [LAG, 2]) for name in ("T", "T_in")]
    first, second = lpv.analyze(plant, k, channels).weighted.values()
    assert first == pytest.approx(second)


def test_mu_of_a_single_loop_is_the_sum_of_robust_performance():
    _, k, plant = random_loop((1, 1))
    mu = PerformanceChannel(FOUR, [0.4, LAG], structure=[1, 1])
    total = PerformanceChannel(["T", "S"], [0.4, LAG], combine="sum")
    first, second = lpv.analyze(plant, k, [mu, total]).weighted.values()
    assert first == pytest.approx(second, rel=1e-4)


@pytest.mark.parametrize("sizes", [[(1, 1), (1, 1), (2, 2)], [(2, 1), (1, 3)], [(1, 1)] * 4])
def test_the_bound_is_the_least_over_all_scales_in_any_units(sizes):
    rng = np.random.default_rng(1)
    rows, columns = np.transpose(sizes)
    stack = gaussian(rng, 8, rows.sum(), columns.sum())
    units = 10.0 ** rng.uniform(-8, 8, len(sizes))
    found = mu_of(stack * np.repeat(units, rows)[:, None] / np.repeat(units, columns), sizes)
    assert found == pytest.approx([mu_upper(matrix, sizes) for matrix in stack], rel=1e-3)


def test_the_bound_is_where_its_matrix_inequality_becomes_feasible():
    matrix = gaussian(np.random.default_rng(2), 5, 5)
    bound = mu_of(matrix[None], [(1, 1)] * 5)[0]

    def slack(level):
        program, scales, margin = picos.Problem(), picos.RealVariable("d", 5, lower=0), picos.RealVariable("t")
        m, d = picos.Constant(matrix), picos.diag(scales)
        program.add_constraint(level**2 * d - m.H * d * m >> margin * picos.I(5))
        program.add_constraint(picos.sum(scales) == 1)
        program.maximize = margin
        program.solve(solver="cvxopt")
        return margin.value

    assert slack(0.999 * bound) < 0 < slack(1.001 * bound)


def test_matrices_whose_best_scales_are_infinite():
    triangular = np.array([[1, 50, 7], [0, 2j, 300], [0, 0, 0.5]])
    found = mu_of(np.array([triangular, np.triu(triangular, 1), 0 * triangular]), [(1, 1)] * 3)
    assert found == pytest.approx([2, 0, 0], abs=1e-3)


@pytest.mark.parametrize("structure", [None, [1, 1, 2]])
@pytest.mark.parametrize("names", [FOUR, [["S_in", "KS"], ["SG", "T"]]])
@pytest.mark.parametrize("entry", [(0, 0), (0, 1), (1, 2), slice(None)])
def test_no_plant_within_the_disks_exceeds_the_bound(names, structure, entry):
    rng, count = np.random.default_rng(3), 200
    channel = PerformanceChannel(names, [3, 0.5], structure=structure)
    centre, controller = gaussian(rng, 2, 4, 1, count), gaussian(rng, 4, 2, 1, count)
    centre[0, 1] = controller[0, 1] = 0  # Scales that ignored the disks would run away on a triangular matrix.
    radius = np.zeros(centre.shape)
    radius[entry] = 0.03

    def measured(plant, radius=None):
        samples = Samples.exactly(np.arange(1.0, count + 1), np.zeros((1, 1)), plant, measured=True)
        return within(samples, channel, radius).ratio(Closed(plant, controller))

    bound = measured(centre, radius)
    worst = np.max([measured(centre + radius * np.exp(7j * rng.random(radius.shape))) for _ in range(8)], axis=0)
    assert np.all(worst <= bound * 1.001)
    assert np.median(bound / worst) < 1.25


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((FOUR, [1, 1]), {"structure": [1, 2]}, "covers 3 output.*has 4 and 4"),
        ((["S", "KS"], [1, 1]), {"structure": [2, 2]}, "has 4 and 2"),
        (("S", 1), {"structure": [3]}, "covers 3 output"),
        ((FOUR, [1, 1]), {"structure": [-1, 1, 2]}, "size of each complex block"),
        ((FOUR, [1, 1]), {"structure": 4}, "size of each complex block"),
        ((FOUR, [1, 1]), {"structure": [2, 2], "norm": 2}, "no norm=2"),
        ((FOUR, [1, 1]), {"combine": "sum"}, "neither a matrix"),
        ((FOUR, [1, 1, 1, 1]), {}, r"4 weight\(s\) for 2 row"),
        ((FOUR, [1, 1]), {"input_weight": [1]}, r"1 input_weight\(s\) for 2 column"),
        ((FOUR, [1, 1]), {"target": [None, None, 1, 1]}, "same rows and columns"),
        (([["T_in", "KS"], ["S"]], [1, 1]), {}, "rows of equal length"),
        (([["S", "KS"], ["SG", "T_in"]], [1, 1]), {}, "do not form a response"),
        (([["T", "SG"], ["KS", "T_in"]], [1, 1]), {}, "do not form a response"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, options, message):
    _, k, plant = random_loop((2, 2))
    with pytest.raises(lpv.DataError, match=message):
        lpv.analyze(plant, k, [PerformanceChannel(*arguments, **options)])


def test_label_and_repr():
    channel = PerformanceChannel(FOUR, [1, 2], structure=[1, (1, 1), (2, 3)])
    assert channel.name == "[T_in, KS; SG, S] (μ)"
    assert str(FOUR) in repr(channel)
    assert "structure=[1, 1, (2, 3)]" in repr(channel)
