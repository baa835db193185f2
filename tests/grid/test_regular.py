import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.grid.sphere import EARTH_RADIUS


def ocean(longitude, latitude, depth=(5, 15), **more):
    wet = np.ones((len(depth), len(latitude), len(longitude)), bool)
    return regular_grid(longitude, latitude, depth, wet, **more)


@given(arrays(bool, (5, 3, 4)).filter(np.any), st.booleans())
def test_any_mask_is_kept_exactly(wet, upward):
    step = -1 if upward else 1
    depth = np.array([5.0, 15, 25, 35, 45])
    grid = regular_grid([0, 1, 2, 3], [0, 1, 2], depth[::step], iter(wet[::step]))
    assert np.array_equal([grid.wet(k) for k in range(5)], wet)
    assert np.array_equal(grid.wet_points, wet.sum(axis=(1, 2)))
    assert np.array_equal(grid.deepest, np.where(wet, depth[:, None, None], 0).max(axis=0))
    assert np.array_equal(grid.floor, np.where(wet.any(axis=0), grid.deepest + 5, 0))
    assert grid.frame.upward == upward


def test_cells_add_up_to_the_sphere():
    longitude = np.sort(np.random.default_rng(0).uniform(-0.3, 0.3, 180) + np.arange(0, 360, 2))
    grid = ocean(longitude, np.arange(-89.5, 90))
    assert (grid.dx * grid.dy).sum() == pytest.approx(4 * np.pi * EARTH_RADIUS**2, rel=1e-4)


@pytest.mark.parametrize(
    ("longitude", "nx", "cyclic"),
    [
        (np.arange(20.5, 380), 360, True),
        (np.arange(359.0, -1, -1), 360, True),
        (np.arange(-180, 181, 10), 36, True),
        (np.arange(-10, 361, 10), 36, True),
        (np.arange(90, 460, 10) % 360, 36, True),
        (np.arange(0, 350, 10), 35, False),
        ([170, 175, -180, -175], 4, False),
    ],
)
def test_seam(longitude, nx, cyclic):
    grid = ocean(longitude, [0, 10])
    assert (grid.shape[2], grid.stored_shape[2], grid.cyclic) == (nx, len(longitude), cyclic)
    refilled = grid.longitude.ravel()[grid.frame.source[1]]
    assert np.array_equal(refilled % 360, np.asarray(longitude) % 360)


def test_rows_at_the_poles_have_a_width():
    grid = ocean(np.arange(0, 360, 10), np.arange(90, -91, -10))
    assert 0 < grid.dx[0, 0] == grid.dx[-1, 0] < grid.dx[1, 0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"longitude": [0, 2, 1]}, "out of order"),
        ({"longitude": [0, np.nan, 2]}, "missing"),
        ({"longitude": [0]}, "two or more"),
        ({"longitude": np.arange(0, 400, 7)}, "overlap"),
        ({"latitude": [80, 100]}, "between -90 and 90"),
        ({"depth": [5, 5]}, "repeated"),
        ({"depth": [5, 1e5]}, "not in the ocean"),
        ({"edges": [0, 1, 2]}, "do not enclose"),
    ],
)
def test_bad_axes(change, cause):
    with pytest.raises(InputError, match=cause):
        ocean(**{"longitude": [0, 1, 2], "latitude": [0, 1]} | change)
