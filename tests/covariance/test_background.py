"""The whole of B and V, with levels and two variables."""

import numpy as np
import pytest

from oceanvar_mini.covariance.terms import among
from oceanvar_mini.covariance.vertical import Vertical, gaussian_correlation
from oceanvar_mini.filters.design import Design
from oceanvar_mini.state.space import slabs_of
from oceanvar_mini.state.variables import T_AND_S
from tests.oceans import assert_transposes, coasts, covariance, dense, ocean

LEVELS = 7


def sloping():
    floor = np.random.default_rng(2).integers(1, LEVELS + 1, coasts().shape) * coasts()
    return np.arange(LEVELS)[:, None, None] < floor


def coupled():
    return np.kron([[1, 0.6], [0.6, 1]], gaussian_correlation(np.arange(LEVELS) / 2, 1))


@pytest.mark.parametrize("topology", [{}, {"cyclic": True}, {"fold": "T"}, {"fold": "F"}], ids=str)
@pytest.mark.parametrize("design", [Design(), Design(ends="truncated"), Design("rf1", 3)], ids=str)
def test_every_operator_has_its_transpose(design, topology):
    random = np.random.default_rng(3)
    sigma, errors = random.uniform(0.5, 6, (2, *coasts().shape))
    parts, columns = covariance(
        ocean(sloping(), **topology), sigma, None, design, coupled(), errors
    )
    x, y = random.standard_normal((2, 2 * LEVELS, len(columns.points)))
    for B in (parts, parts + 0.3 * parts):
        v, V = random.standard_normal(B.control_blocks.sum()), B.V(columns)
        assert_transposes(V, v, y)
        assert_transposes(among(B, columns), x, y)
        expected = pytest.approx(V(V.T(x)), rel=1e-11, abs=1e-11)
        assert among(B, columns)(x) == expected
        assert B.gram(columns).spread(x)(columns) == expected
        assert B.from_control(v)(columns) == pytest.approx(V(v), rel=1e-11, abs=1e-11)


def test_each_column_has_the_stated_covariance_down_to_its_floor():
    wet = sloping()[:, 12:17, :6]
    parts, columns = covariance(ocean(wet), 2.0, correlation=coupled(), errors=3.0)
    shape = LEVELS, 2, len(columns.points)
    b = dense(among(parts, columns), (2 * LEVELS, shape[2])).reshape(shape + shape)
    for column, levels in enumerate(columns.wet.T):
        own = b[:, :, column, :, :, column].transpose(1, 0, 3, 2).reshape(2 * LEVELS, -1)
        both = np.tile(levels, 2)
        assert own == pytest.approx(9 * coupled() * np.outer(both, both), abs=1e-4)


@pytest.mark.parametrize("scale", [1e-3, 0.5, 5, 1e4])
def test_the_vertical_root_survives_a_singular_correlation(scale):
    correlation = np.kron(np.ones((2, 2)), gaussian_correlation(np.arange(50) / scale, 1))
    patterns = np.array([np.ones(50, bool), np.arange(50) > 10])
    root = Vertical(correlation, slabs_of(T_AND_S, 50), patterns).on(np.array([0]))
    product = dense(root @ root.T, (100, 1)).reshape(50, 2, 50, 2).transpose(1, 0, 3, 2)
    assert product.reshape(100, 100) == pytest.approx(correlation, abs=1e-5)


def test_noise_is_white_and_keyed():
    parts, _ = covariance(ocean(sloping()), 2.0)
    first, again, other = (parts.noise(seed).reshape(LEVELS, -1) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert first.std() == pytest.approx(1, abs=0.03)
    assert np.abs(np.corrcoef([*first, *other]) - np.eye(2 * LEVELS)).max() < 0.1
