import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, locate, preset
from oceanvar_mini.grid.curvilinear import detect_topology
from oceanvar_mini.grid.relief import Relief
from oceanvar_mini.grid.sphere import EARTH_RADIUS, distance, unit_vectors
from oceanvar_mini.grid.topology import Topology
from oceanvar_mini.io.models import read_relief

built = cache(preset)


@pytest.mark.parametrize("name", PRESETS)
def test_levels_land_and_metrics(name):
    grid = built(name)
    assert grid.shape[0] == 50 and 5500 < grid.depth[-1] < 6000
    assert (np.diff(grid.wet_points) <= 0).all() and grid.wet_points[-1] > 0
    assert 0.1 < 1 - grid.ocean.mean() < 0.45
    assert min(grid.dx.min(), grid.dy.min()) > 0


@pytest.mark.parametrize("name", ["global-1deg", "global-025"])
def test_the_ocean_covers_what_the_real_one_does(name):
    grid = built(name)
    area = (grid.dx * grid.dy)[grid.ocean].sum()
    assert grid.cyclic and area / (4 * np.pi * EARTH_RADIUS**2) == pytest.approx(0.71, abs=0.02)


def test_tiny_has_a_coast_and_an_island():
    _, land_masses = ndimage.label(~built("tiny").ocean)
    assert land_masses == 2


def test_the_tripolar_grid_has_nemos_frame():
    grid = built("global-025")
    assert (grid.stored_shape, grid.fold) == ((50, 1021, 1442), "T")
    source, i = grid.frame.source, np.arange(1, 1442)
    assert np.array_equal(source[:, :2], source[:, -2:])
    assert np.array_equal(source[-1, i], source[-3, 1442 - i])
    assert np.array_equal(source[-2, i], source[-2, 1442 - i])
    assert not grid.ocean[-1, 720:].any() and not grid.ocean[-1, 0] and grid.ocean[-1, 360]
    stored = grid.frame.longitude, grid.frame.latitude, grid.ocean.ravel()[source]
    assert detect_topology(*stored) == Topology(True, "T", 1, 1, 1)


def test_the_tripolar_metrics_are_the_distances_between_points():
    grid = built("global-025")
    for j in (100, 600, 1000, 1018):
        points = unit_vectors(grid.longitude[j - 1 : j + 2], grid.latitude[j - 1 : j + 2])
        dx = distance(np.roll(points[1], 1, axis=0), np.roll(points[1], -1, axis=0)) / 2
        dy, wet = distance(points[0], points[2]) / 2, grid.ocean[j]
        np.testing.assert_allclose([dx[wet], dy[wet]], [grid.dx[j, wet], grid.dy[j, wet]], 1e-3)


def assert_panama_is_closed(grid):
    near = (np.abs(grid.longitude + 84) < 12) & (np.abs(grid.latitude - 10) < 9)
    seas, _ = ndimage.label(grid.ocean & near, np.ones((3, 3)))  # corners connect too
    cells = locate(grid, [-79.4, -80.5], [7.2, 10.7])
    pacific, caribbean = seas.ravel()[cells.corners[[0, 1], cells.weights.argmax(axis=1)]]
    assert 0 != pacific != caribbean != 0


@pytest.mark.parametrize("name", ["global-1deg", "global-025"])
def test_panama_is_closed(name):
    assert_panama_is_closed(built(name))


@pytest.mark.parametrize(
    ("name", "spacing", "file"),
    [
        ("global-1deg", 1, "etopo5.cdf"),
        ("global-1deg", 1, "etopo60.cdf"),
        ("global-025", 0.25, "etopo20.cdf"),
    ],
)
def test_panama_is_closed_on_real_relief(ferret, name, spacing, file):
    assert_panama_is_closed(preset(name, read_relief(ferret / file, spacing)))


def test_relief_must_cover_the_grid():
    relief = Relief(np.arange(10.0), np.arange(10.0), np.full((10, 10), -100.0))
    with pytest.raises(InputError, match="does not cover"):
        preset("tiny", relief)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean global-1deg"):
        preset("global_1deg")


def test_regular_grids_need_neither_scipy_nor_netcdf():
    code = (
        "import sys; from oceanvar_mini.grid import *; locate(preset('global-1deg'), [0], [0]); "
        "print({'scipy', 'netCDF4'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
