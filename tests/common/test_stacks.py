"""The closed forms for small matrices, against LAPACK."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lpvctrl.common import stacks


def draw(seed, rows, columns):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, columns, 20)) + 1j * rng.normal(size=(rows, columns, 20))


@settings(max_examples=30)
@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 5), st.integers(-60, 60))
def test_against_lapack(seed, rows, columns, exponent):
    a, square = draw(seed, rows, columns) * 10.0**exponent, draw(seed, rows, rows)
    exact = np.linalg.svd(stacks.last(a), compute_uv=False).T
    assert np.abs(stacks.singular_values(a) - exact).max() < 1e-6 * exact.max()
    assert np.allclose(stacks.determinant(square), np.linalg.det(stacks.last(square)))
    assert np.allclose(stacks.product(stacks.inverse(square), square), stacks.identity(rows, square))
    hermitian = square + stacks.adjoint(square)
    value, vector = stacks.lowest(hermitian)
    assert np.allclose(value, np.linalg.eigvalsh(stacks.last(hermitian))[:, 0])
    assert np.allclose(stacks.product(hermitian, vector), value * vector, atol=1e-5)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_equal_and_zero_matrices(size):
    unit = np.eye(size, dtype=complex)[..., None]
    assert np.allclose(stacks.singular_values(3 * unit), 3) and not stacks.singular_values(0 * unit).any()
    assert stacks.frobenius(stacks.lowest(unit)[1]) == pytest.approx(1) and not stacks.inverse(0 * unit).any()


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_the_spectral_radius_is_bounded_closely_from_above_in_any_units(size):
    units = np.geomspace(1, 1e3, size)[:, None, None]
    a = np.abs(draw(size, size, size)) * units / units.swapaxes(0, 1)
    a[np.diag_indices(size)] *= np.arange(20) % 2 if size > 1 else 1
    exact = np.abs(np.linalg.eigvals(stacks.last(a))).max(axis=1)
    assert np.all((stacks.perron(a)[0] >= exact * (1 - 1e-9)) & (stacks.perron(a)[0] <= exact * 1.04))
