from dataclasses import replace

import numpy as np
import pytest

from oceanvar_mini.grid import locate, regular_grid
from oceanvar_mini.observations.interpolation import Surroundings, interpolation, on_columns

DEPTH = np.array([5.0, 20, 50, 100, 200])


def operator(grid, longitude, latitude, depth):
    """H from (levels, points), for one variable."""
    cells, count = locate(grid, longitude, latitude), len(depth)
    shape = len(DEPTH), grid.ocean.size
    where = Surroundings(cells.corners, cells.weights, cells.corners)
    matrix = interpolation(grid, where, shape, np.arange(len(DEPTH)), np.arange(count), depth)
    return on_columns(matrix, shape)


def box(wet=True):
    return regular_grid(np.arange(8.0), np.arange(6.0), DEPTH, np.broadcast_to(wet, (5, 6, 8)))


def test_exact_on_a_trilinear_field_with_partial_steps():
    def field(x, y, z):
        return 3 + x - 2 * y + 0.05 * z + 0.01 * x * y * z

    deepest = np.random.default_rng(1).uniform(160, 200, (6, 8))
    grid = replace(box(), deepest=deepest, floor=2 * deepest - 150)
    depth = np.broadcast_to(DEPTH[:, None, None], (5, 6, 8)).copy()
    depth[-1] = deepest
    x, y, z = np.random.default_rng(2).uniform((0, 0, 5), (7, 5, 160), (500, 3)).T
    state = field(grid.longitude, grid.latitude, depth).reshape(5, -1)
    np.testing.assert_allclose(operator(grid, x, y, z)(state), field(x, y, z), atol=1e-12)


def test_the_top_and_bottom_half_layers_are_not_extrapolated():
    H = operator(box(), [3.5] * 3, [2.5] * 3, np.array([-1.0, 0, 240]))
    assert H(DEPTH[:, None].repeat(48, axis=1)) == pytest.approx([5, 5, 200])


def test_dry_cells_have_no_weight_and_the_transpose_is_exact():
    random = np.random.default_rng(3)
    wet = np.arange(5)[:, None, None] < random.integers(0, 6, (6, 8))
    grid, (k, j, i) = box(wet), np.nonzero(wet)
    x, y = np.array([i, j]) + random.uniform(-0.49, 0.49, (2, len(k)))
    H = operator(grid, x, y, random.uniform(grid.edges[k], grid.edges[k + 1]))
    np.testing.assert_allclose(H(np.where(wet, 1, np.nan).reshape(5, -1)), 1, atol=1e-14)
    state, values = random.standard_normal((5, 48)), random.standard_normal(len(k))
    assert H(state) @ values == pytest.approx((state * H.T(values)).sum(), rel=1e-12)


def test_a_sea_that_touches_only_at_a_corner_is_not_seen():
    wet = np.zeros((6, 8), bool)
    wet[:3, :3] = wet[3:, 3:] = True
    state = np.where(np.arange(8) < 3, 10.0, 20) * np.ones((5, 6, 1))
    H = operator(box(wet), [2.4, 2.6], [2.4, 2.6], np.array([10.0, 10]))
    assert H(state.reshape(5, -1)) == pytest.approx([10, 20])
