import numpy as np
import pytest

from oceanvar_mini.grid import locate, regular_grid
from oceanvar_mini.io.models import load_grid, write_grid

EVEN = np.arange(10.0)


def sea(longitude, latitude):
    return regular_grid(
        longitude, latitude, [5.0], [np.ones((len(latitude), len(longitude)), bool)]
    )


@pytest.mark.parametrize(
    "steps",
    [
        [1, 1, 1, 5, 5, 5, 1, 1, 1],
        [0.1, 0.1, 0.1, 2, 2, 2, 2],
        [9, 3, 1, 1, 1, 3, 9, 27],
        [1, 1, 2, 4, 8, 4, 2, 1, 1],
        [0.1, 0.1, 0.2, 0.1, 0.1],
        [4, 1, 1, 1, 1, 4],
    ],
)
def test_a_stretched_axis_has_no_gap(steps):
    axis = np.cumsum([0, *steps])
    grid, middles = sea(axis, axis), (axis[1:] + axis[:-1]) / 2
    assert grid.shape == grid.stored_shape
    assert locate(grid, middles, middles).inside.all()


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("beyond", [12 + EVEN, 40 + EVEN, [40.0]])
def test_a_gap_is_outside_but_for_the_half_cells_at_its_edges(beyond, direction):
    axis = np.r_[EVEN, beyond][::direction]
    places = [9.4, 9.6, (9 + beyond[0]) / 2, beyond[0] - 0.6, beyond[0] - 0.4]
    inside = [True, False, False, False, True]
    assert locate(sea(axis, EVEN), places, [5] * 5).inside.tolist() == inside
    assert locate(sea(EVEN, axis), [5] * 5, places).inside.tolist() == inside


def test_a_lone_far_column_does_not_close_the_seam():
    assert not sea(np.r_[EVEN, 250], EVEN).cyclic


def test_cells_beside_a_gap_keep_their_size_in_a_grid_file(tmp_path):
    axis = np.r_[EVEN, 40 + EVEN]
    write_grid(tmp_path / "grid.nc", sea(axis, axis))
    grid = load_grid(tmp_path / "grid.nc")
    assert grid.stored_shape == (1, 20, 20) and grid.wet_points.tolist() == [400]
    degree = 111_195
    widths = degree * np.cos(np.radians(grid.latitude))
    np.testing.assert_allclose(grid.dx[grid.ocean], widths[grid.ocean], rtol=1e-3)
    np.testing.assert_allclose(grid.dy[grid.ocean], degree, rtol=1e-3)
    assert not locate(grid, [25], [5]).inside.any()
