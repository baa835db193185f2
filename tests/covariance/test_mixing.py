"""A mixed layer moves as one, against dense matrices."""

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini.covariance.terms import among
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state.sparse import Sparse
from oceanvar_mini.state.variables import T_AND_S, VARIABLES
from tests.covariance.balanced import DEPTH, balanced, sea, unit_response
from tests.oceans import dense

LEVELS = np.array([2.0, 10, 25, 40, 45, 52, 60, 100])
"""With mixing to 40 m, the next two are partly mixed."""


def steps(**settings):
    floor = np.array([[8, 8, 5, 0], [8, 3, 8, 8], [1, 8, 6, 8]])
    wet = np.arange(8)[:, None, None] < floor
    grid = regular_grid(np.arange(4.0), 30 + np.arange(3.0), LEVELS, wet)
    B, domain = balanced(grid, list(T_AND_S), mixed=40, observed=(), **settings)
    columns = Columns.everywhere(domain.space)
    return B, columns, dense(among(B, columns), columns.shape)


@pytest.mark.parametrize("seen", ["temperature", "salinity", "sea_level", "u"])
def test_it_moves_as_one_whatever_is_observed(seen):
    B, domain = balanced(sea(), list(VARIABLES), mixed=75, observed={seen})
    change = unit_response(B, domain, seen, 20, 20, level=0 if seen == "sea_level" else 3)
    for name in [seen] if seen in T_AND_S else T_AND_S:
        layer = change[name][DEPTH <= 75]
        assert layer.any()
        assert np.ptp(layer, axis=0).max() < 1e-12 * np.abs(layer).max()


def test_B_is_the_dense_blend_of_the_unmixed_one():
    _, columns, plain = steps(background_error=(2, 0.3), length_scale=150)
    _, columns, flat = steps(background_error=(2, 0.3), vertical_scale=0, length_scale=150)
    count, wet = len(columns.points), columns.wet[columns.slabs.levels].ravel()
    # The default correlation between levels, and the share of each level that is mixed.
    height = np.log1p(0.15 * LEVELS / 25) / 0.15
    among = np.exp(-0.5 * np.subtract.outer(height, height) ** 2)
    apart = 18 * -np.expm1(-np.maximum(LEVELS - 40, 0) / 500) / 0.3
    share = np.where(apart < 2, np.exp(-(apart**4)), 0)
    assert ((share > 0.05) & (share < 0.95)).any()
    blend = np.diag(1 - share) + np.outer(share, np.eye(8)[0])
    expected = blend @ among @ blend.T
    expected /= np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    first = 2 * count * np.arange(8)
    np.testing.assert_allclose(plain[np.ix_(first, first)], 4 * expected, atol=1e-5)
    np.testing.assert_allclose(flat[np.ix_(first, first)], 4 * np.eye(8), atol=1e-5)
    stated = np.repeat(np.tile([4, 0.09], 8), count) * wet
    np.testing.assert_allclose(plain.diagonal(), stated, atol=1e-5)
    np.testing.assert_allclose(plain, plain.T, atol=1e-12)


def test_the_variances_that_it_claims_are_the_dense_ones():
    B, columns, matrix = steps()
    np.testing.assert_allclose(B.variance(columns).ravel(), matrix.diagonal(), atol=1e-6)
    between = 2 * len(columns.points) * np.c_[np.arange(7), np.arange(1, 8)]
    H = Sparse(np.tile([0.3, 0.7], 7), between.ravel(), 2 * np.arange(8), columns.size)
    expected = [[0.3, 0.7] @ matrix[np.ix_(pair, pair)] @ [0.3, 0.7] for pair in between]
    np.testing.assert_allclose(B.observed_variance(columns, H), expected, rtol=1e-4)


def test_a_stated_vertical_scale_has_no_mixed_layer_even_with_sst():
    B, domain = balanced(
        sea(), list(T_AND_S), mixed=100, vertical_scale=20, background_error=(1, 1)
    )
    change = unit_response(B, domain, "temperature", 20, 20)["temperature"][:, 20, 20]
    np.testing.assert_allclose(change, np.exp(-0.5 * ((DEPTH - 1) / 20) ** 2), atol=0.02)


@pytest.mark.parametrize("correlated", [False, True])
def test_what_a_statistics_file_states_holds(tmp_path, correlated):
    errors = np.linspace(1, 2, 8)
    filed = {"temperature_error": (("depth", "y", "x"), errors[:, None, None] * np.ones((3, 4)))}
    if correlated:
        filed["vertical_correlation"] = ("row", "column"), np.eye(8)
    xr.Dataset(filed).to_netcdf(tmp_path / "statistics.nc")
    _, columns, matrix = steps(statistics=tmp_path / "statistics.nc", length_scale=150)
    first = 2 * len(columns.points) * np.arange(8)
    np.testing.assert_allclose(matrix[first, first], errors**2, rtol=1e-5)
    assert matrix[0, first[3]] == pytest.approx(0 if correlated else errors[3], abs=1e-5)
