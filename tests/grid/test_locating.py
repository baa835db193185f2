from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar_mini.grid import locate, regular_grid
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.curvilinear import cell_widths, detect_topology
from oceanvar_mini.grid.mask import Mask
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.grid.sphere import distance, unit_vectors
from oceanvar_mini.grid.topology import Topology, assemble
from oceanvar_mini.io.models import load_grid


def interpolate(cells, plane):
    return (plane.ravel()[cells.corners] * cells.weights).sum(axis=1)


def misplacement(grid, cells, longitude, latitude):
    """Metres between each position and where its weights put it."""
    points = unit_vectors(grid.longitude, grid.latitude)
    mean = np.stack([interpolate(cells, points[..., k]) for k in range(3)], axis=1)
    return distance(mean / np.linalg.norm(mean, axis=1)[:, None], unit_vectors(longitude, latitude))


def regular(longitude, latitude):
    return regular_grid(longitude, latitude, [5], [np.ones((len(latitude), len(longitude)))])


def curvilinear(longitude, latitude, ocean=None):
    ocean = np.ones(longitude.shape, bool) if ocean is None else ocean
    dx, dy = cell_widths(longitude, latitude, ocean)
    return assemble(
        longitude=longitude,
        latitude=latitude,
        dx=dx,
        dy=dy,
        depth=np.array([5.0]),
        edges=np.array([0.0, 10]),
        columns=Mask.from_planes([ocean]),
        topology=detect_topology(longitude, latitude, ocean),
    )


def skewed(i, j):
    """A rotated, sheared and twisted grid of about 1 km that straddles 180°."""
    return 179.9 + 0.01 * (i + 0.9 * j + 0.01 * i * j), 0.004 * (j - 0.3 * i)


@given(st.integers(0, 999), st.sampled_from([1, -1]), st.sampled_from([1, -1]), st.integers(-1, 1))
def test_a_bilinear_field_is_exact_on_uneven_axes(seed, east, north, turns):
    random = np.random.default_rng(seed)
    x, y = 170 + random.uniform(0.5, 4, 9).cumsum(), -20 + random.uniform(0.5, 4, 7).cumsum()
    grid = regular(x[::east], y[::north])
    lon, lat = (
        np.r_[random.uniform(x[0], x[-1], 20), x[-7:]],
        np.r_[random.uniform(y[0], y[-1], 20), y],
    )
    cells = locate(grid, lon + 360 * turns, lat)
    assert cells.inside.all() and (cells.weights >= 0).all()
    field = (grid.longitude + 3) * (grid.latitude - 50)
    np.testing.assert_allclose(interpolate(cells, field), (lon + 3) * (lat - 50), rtol=1e-12)
    assert (cells.weights[20:].max(axis=1) == 1).all()


def test_the_seam_in_every_convention():
    grid = regular(np.arange(0.5, 360), [0, 1])
    cells = locate(grid, [0, 360, -360, -1e-20, 180, -180], np.full(6, 0.25))
    assert cells.corners.tolist() == [[359, 0, 360, 719]] * 4 + [[179, 180, 540, 539]] * 2
    np.testing.assert_allclose(cells.weights, [[0.375, 0.375, 0.125, 0.125]] * 6)


@pytest.mark.parametrize("planes", [False, True])
def test_the_outer_half_cell_is_inside_and_clamped(planes):
    x, y = np.arange(10.0, 20) / 100, np.arange(5.0) / 100
    grid = curvilinear(*np.meshgrid(x, y)) if planes else regular(x, y)
    lon = np.array([9.6, 19.4, 12.5, 9.6, 9.4, 19.6, 12, 12, np.nan, 12, np.inf, 1e22]) / 100
    lat = np.array([2.5, 2.5, 4.4, -0.4, 2, 2, 4.6, -0.6, 2, np.nan, 2, 2]) / 100
    cells = locate(grid, lon, lat)
    assert cells.inside.tolist() == [True] * 4 + [False] * 8
    np.testing.assert_allclose(
        interpolate(cells, grid.longitude)[:4], [0.1, 0.19, 0.125, 0.1], 1e-6
    )
    np.testing.assert_allclose(interpolate(cells, grid.latitude)[:4], [0.025, 0.025, 0.04, 0], 1e-6)
    np.testing.assert_allclose(cells.weights.sum(axis=1), 1)
    assert locate(grid, [], []).corners.shape == (0, 4)


@pytest.mark.parametrize("flip", [1, -1])
def test_indices_are_recovered_on_a_skewed_grid(flip):
    i, j = np.meshgrid(np.arange(20.0), np.arange(15.0)[::flip])
    grid = curvilinear(*skewed(i, j))
    at_i, at_j = np.random.default_rng(1).uniform(0, [19, 14], (2000, 2)).T
    lon, lat = skewed(at_i, at_j)
    cells = locate(grid, lon - 360, lat)
    assert cells.inside.all()
    np.testing.assert_allclose(
        [interpolate(cells, i), interpolate(cells, j)], [at_i, at_j], atol=1e-4
    )
    for index in (i, j):
        corners = index.ravel()[cells.corners]
        assert (np.abs(corners[:, :2] - corners[:, 2:]) == 1).all()


def test_junk_on_land_does_not_move_a_coastal_position():
    i, j = np.meshgrid(np.arange(20.0), np.arange(15.0))
    ocean = (i < 12) & (j > 3) & ~((i == 5) & (j == 8))
    lon, lat = 30 + 0.01 * (i + 0.2 * j), 0.01 * j
    grid = curvilinear(np.where(ocean, lon, -1), np.where(ocean, lat, -1), ocean)
    np.testing.assert_allclose(grid.dx[ocean], 1112, rtol=1e-3)
    at_i, at_j = np.random.default_rng(2).uniform([0, 3.1], [11.9, 14], (2000, 2)).T
    cells = locate(grid, 30 + 0.01 * (at_i + 0.2 * at_j), 0.01 * at_j)
    assert cells.inside.all()
    np.testing.assert_allclose(
        [interpolate(cells, i), interpolate(cells, j)], [at_i, at_j], atol=1e-4
    )


def anywhere(count, south=-74):
    random = np.random.default_rng(3)
    return random.uniform(-180, 360, count), np.append(random.uniform(south, 90, count - 1), 90)


def test_every_position_is_found_on_a_t_fold():
    grid = tripolar(180, 128, idealised_earth())
    lon, lat = anywhere(20_000)
    cells = locate(grid, lon, lat)
    assert cells.inside.all() and np.isin(cells.corners, grid.frame.source).all()
    wet = grid.ocean.ravel()[cells.corners].any(axis=1)
    assert misplacement(grid, cells, lon, lat)[wet].max() < 100
    assert (cells.corners // 180 == 127).any()


def test_every_position_is_found_on_an_f_fold():
    step = 2 * np.pi / 90
    z = 0.25 * np.cosh(step * (np.arange(64.5, 0, -1)[:, None] + 1j * (np.arange(90) + 0.5)))
    ocean = np.abs(z**2 - 0.25**2) > 0.01
    grid = curvilinear(np.angle(z, deg=True), 90 - 2 * np.degrees(np.arctan(np.abs(z))), ocean)
    assert (grid.cyclic, grid.fold, grid.shape) == (True, "F", (1, 65, 90))
    lon, lat = anywhere(20_000)
    cells = locate(grid, lon, lat)
    wet = grid.ocean.ravel()[cells.corners].any(axis=1)
    assert cells.inside.all() and misplacement(grid, cells, lon, lat)[wet].max() < 1000
    across = cells.corners[(cells.corners // 90 == 64).all(axis=1) & wet] % 90
    assert len(across) > 50 and (across.sum(axis=1) == 2 * 89).all()


@pytest.mark.parametrize("top", [89, 90])
def test_a_longitude_latitude_grid_in_planes_has_no_fold(top):
    lon, lat = np.meshgrid(np.arange(0.0, 360, 2), np.arange(top - 60.0, top + 1, 2))
    assert detect_topology(lon, lat, np.ones(lon.shape, bool)) == Topology(cyclic=True)
    assert detect_topology(lon[:, 2:], lat[:, 2:], np.ones(lon.shape, bool)[:, 2:]) == Topology()


@pytest.mark.parametrize("mesh", ["mesh_mask_ORCA2.nc4", "mesh_mask_ORCA1_light.nc"])
def test_orca(samples, mesh):
    grid = load_grid(samples / "nemo" / mesh)
    lon, lat = anywhere(10_000)
    junk = {name: getattr(grid, name) * grid.ocean for name in ("longitude", "latitude")}
    cells, blind = locate(grid, lon, lat), locate(replace(grid, **junk), lon, lat)
    assert cells.inside.all() and np.isin(cells.corners, grid.frame.source).all()
    wet = grid.ocean.ravel()[cells.corners].all(axis=1)
    assert wet.mean() > 0.6 and misplacement(grid, cells, lon, lat)[wet].max() < 200
    assert np.array_equal(cells.corners[wet], blind.corners[wet])
