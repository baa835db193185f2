import dataclasses

import netCDF4
import numpy as np
import pytest
import xarray

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import preset, regular_grid
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.io.models import load_grid, write_grid


def assert_round_trip(path, grid):
    write_grid(path, grid)
    np.testing.assert_equal(dataclasses.asdict(load_grid(path)), dataclasses.asdict(grid))


def upward():
    wet = np.random.default_rng(0).random((3, 2, 6)) < 0.7
    return regular_grid(np.arange(0, 500, 90), [10, 0], [50, 20, 5], wet)


@pytest.mark.parametrize(
    "make", [lambda: preset("tiny"), upward, lambda: tripolar(90, 64, idealised_earth())]
)
def test_round_trip(tmp_path, make):
    assert_round_trip(tmp_path / "grid.nc", grid := make())
    with xarray.open_dataset(tmp_path / "grid.nc") as dataset:
        assert dataset.floor.shape == grid.stored_shape[1:]
        assert set(dataset.floor.coords) == {"longitude", "latitude"}


def test_round_trip_of_a_nemo_mesh(tmp_path, samples):
    assert_round_trip(tmp_path / "grid.nc", load_grid(samples / "nemo" / "mesh_mask_ORCA2.nc4"))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.setncattr("fold", "T"), "cyclic, fold and halo"),
        (lambda d: d.delncattr("halo"), "cyclic, fold and halo"),
        (lambda d: d.renameVariable("dx", "width"), "dx is missing"),
        (lambda d: d["pattern"].__setitem__((0, 0), 999), "pattern: names a row"),
        (lambda d: d["dy"].__setitem__((0, 0), np.nan), "dy: is missing"),
    ],
)
def test_a_damaged_file(tmp_path, damage, cause):
    write_grid(tmp_path / "grid.nc", preset("tiny"))
    with netCDF4.Dataset(tmp_path / "grid.nc", "a") as dataset:
        damage(dataset)
    with pytest.raises(InputError, match=cause):
        load_grid(tmp_path / "grid.nc")


def test_a_missing_file_lists_the_presets():
    with pytest.raises(InputError, match=r"no such file.*global-1deg"):
        load_grid("global-2deg")
