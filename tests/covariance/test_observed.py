"""The background error at an observation, against the diagonal of H B Hᵀ."""

import numpy as np
import pytest
import xarray as xr
from scipy.sparse import csr_array

from oceanvar_mini import pose
from oceanvar_mini.covariance.terms import among
from oceanvar_mini.filters.design import Design
from oceanvar_mini.grid.topology import joined_index
from tests.api.small import background, dense, observations
from tests.oceans import covariance, ocean
from tests.oceans import dense as dense_columns


def relative_errors(problem):
    H = dense(problem.H.T)
    exact = np.sqrt(np.sum(H * (problem.B @ H), axis=0))
    return np.abs(problem.observations.background_error.values / exact - 1)


def sea(lon, lat, z=(5.0, 30, 80)):
    notes = {"standard_name": "sea_water_potential_temperature"}
    field = np.full((len(z), len(lat), len(lon)), 15.0)
    dataset = xr.Dataset({"thetao": (("z", "lat", "lon"), field, notes)})
    depth = ("z", list(z), {"standard_name": "depth", "units": "m"})
    return dataset.assign_coords(z=depth, lat=lat, lon=lon)


def scattered(lon, lat, count=30):
    places = np.random.default_rng(0).uniform(*zip(lon, lat, (5, 80), strict=True), (count, 3))
    columns = dict(zip(("lon", "lat", "depth"), places.T, strict=True))
    columns["potential_temperature"] = np.full(count, 15.0)
    return xr.Dataset({name: ("n", values) for name, values in columns.items()})


def test_midway_between_uncorrelated_levels():
    obs = scattered((-18, -18), (32, 32), 1).assign(depth=("n", [17.5]))
    settings = {"background_error": (1, 1), "vertical_scale": 0.01}
    error = pose(background(), obs, **settings).observations.background_error
    assert error.item() == pytest.approx(0.5**0.5)


@pytest.mark.parametrize("length", [30, 80, 300, [50, 400], []])
@pytest.mark.parametrize("design", [{}, {"filter": "rf1"}, {"width": "paper"}])
def test_open_water(length, design):
    state, obs = sea(np.arange(40.0), np.arange(10.0, 50)), scattered((15, 25), (25, 35))
    errors = relative_errors(pose(state, obs, length_scale=length, qc=False, **design))
    print(f"largest: {errors.max():.5f}")
    assert errors.max() < 0.001


@pytest.mark.parametrize("length", [40, 80, 150, 400, []])
@pytest.mark.parametrize("ends", ["bridged", "exact", "truncated"])
def test_among_coasts_and_shelves(length, ends):
    problem = pose(background(), observations(150), length_scale=length, ends=ends, qc=False)
    errors = relative_errors(problem)
    print(f"mean: {errors.mean():.5f}, largest: {errors.max():.5f}")
    # The older ends bend the correlations beside a coast.
    assert errors.max() < {"bridged": 0.001, "exact": 0.06, "truncated": 0.09}[ends]


@pytest.mark.parametrize("top", [90, 87.5])
@pytest.mark.parametrize(
    ("place", "bound"), [(((354, 361), (-30, 30)), 0.001), (((0, 360), (84, 90)), 0.06)]
)
@pytest.mark.parametrize("length", [300, 1000])
def test_at_the_seam_and_the_pole(top, place, bound, length):
    state = sea(np.arange(0.0, 360, 5), np.arange(-top, top + 1, 5))
    errors = relative_errors(pose(state, scattered(*place), length_scale=length, qc=False))
    print(f"largest: {errors.max():.5f}")
    assert errors.max() < bound


def test_many_levels_over_a_rough_floor():
    state = sea(np.arange(12.0), np.arange(30.0, 42), np.geomspace(1, 400, 50))
    floor = xr.DataArray(np.random.default_rng(0).uniform(40, 400, (12, 12)), dims=("lat", "lon"))
    state["thetao"] = state.thetao.where(state.z < floor)
    problem = pose(state, scattered((0, 11), (30, 41), 100), vertical_scale=5, qc=False)
    errors = relative_errors(problem)
    print(f"largest: {errors.max():.5f}")
    assert errors.max() < 0.001


@pytest.mark.parametrize("fold", ["T", "F"])
def test_across_a_fold_and_between_basins(fold):
    grid = ocean(np.ones((12, 40), bool), fold=fold)
    basin = np.broadcast_to(np.arange(12)[:, None] // 3 == 0, (12, 40)).astype(int)
    B, columns = covariance(grid, 1.0, 0.6, design=Design(ends="bridged"), basin=basin)
    H = np.zeros((3, columns.size))
    for weights, (j, i) in zip(H, [(11, 9), (11, 28), (2, 5)], strict=True):
        cell = joined_index(j + np.array([[0], [1]]), i + np.array([0, 1]), (12, 40), fold)
        weights[np.searchsorted(columns.points, cell.ravel())] = 0.1, 0.2, 0.3, 0.4
    exact = (H @ dense_columns(among(B, columns), columns.shape) @ H.T).diagonal()
    assert B.observed_variance(columns, csr_array(H)) == pytest.approx(exact, rel=0.002)
