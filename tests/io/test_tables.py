"""The readers follow the tables of variables, kinds and formats as they are when called."""

import json

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini import InputError
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.models.correlation import read_correlation
from oceanvar_mini.io.observations import READERS, Reader, read_file, recognise, write_profiles
from oceanvar_mini.io.observations.assemble import Casts, Measurements, assemble
from oceanvar_mini.io.sources import MemoryFile, open_binary
from oceanvar_mini.state.kinds import IN_SITU, KINDS, Kind
from oceanvar_mini.state.variables import VARIABLES, Variable
from tests.c_grids import opened

STANDARD_NAME = "ocean_mixed_layer_thickness"
PLANE = 280 + 50 * np.arange(20.0).reshape(4, 5)
"""Some of these could be taken for kelvins, and some for fill values."""
WARM = {"standard_name": "sea_water_temperature"}
OCEAN = xr.Dataset(
    {"temp": (("depth", "lat", "lon"), np.full((3, 4, 5), 10.0), WARM)},
    {"depth": [5.0, 20, 50], "lat": np.arange(4.0), "lon": np.arange(5.0)},
)


@pytest.fixture
def kind():
    kind = Kind(len(KINDS), "mixed-layer", "thickness", "m", STANDARD_NAME, surface=True)
    KINDS.append(kind)
    VARIABLES["mixing"] = Variable("mixing", (kind,), "mld|mld_t", {0: 10.0}, surface=True)
    yield kind
    KINDS.remove(kind)
    del VARIABLES["mixing"]


@pytest.fixture
def save(tmp_path):
    def save(dataset, name="a.nc"):
        dataset.to_netcdf(tmp_path / name)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "notes", "per_metre"),
    [("mld", {}, 1), ("h", {"standard_name": STANDARD_NAME, "units": "cm"}, 100)],
)
@pytest.mark.parametrize("apart", [False, True])
def test_a_surface_variable_in_a_background(kind, save, name, notes, per_metre, apart):
    both = OCEAN.assign({name: (("lat", "lon"), PLANE * per_metre, notes)})
    files = [save(both)]
    if apart:
        files = [save(both[[name]].isel(lat=slice(None, None, -1))), save(OCEAN, "b.nc")]
    with opened(files) as state:
        grid = state.own_grid()
        assert state.kinds == {"temperature": IN_SITU, "mixing": kind}
        assert grid.wet_points.tolist() == [20, 20, 20]
        np.testing.assert_allclose(state.read_water("mixing", 0, grid), PLANE, rtol=1e-15)


def test_a_surface_variable_by_name(kind, save):
    path = save(OCEAN.assign(h=(("lat", "lon"), PLANE), deep=OCEAN.temp.drop_attrs()))
    with opened(path, ["temp", *"-" * (len(VARIABLES) - 2), "h"]) as state:
        np.testing.assert_array_equal(state.read("mixing", 0, state.own_grid()), PLANE)
    with (
        opened(path, ["temp", *"-" * (len(VARIABLES) - 2), "deep"]) as state,
        pytest.raises(InputError, match="variable deep: has 3 levels, but must have just one"),
    ):
        state.own_grid()


def test_the_statistics_of_a_surface_variable(kind, save):
    with opened(save(OCEAN)) as state:
        grid = state.own_grid()
    matrix = np.eye(4)
    matrix[0, 1] = matrix[1, 0] = 0.5
    fields = OCEAN.assign(
        mixing_error=(("lat", "lon"), PLANE),
        mixing_length_x=((), 2000.0, {"units": "m"}),
        vertical_correlation=(("row", "column"), matrix, {"variables": "mixing temperature"}),
    )
    with Statistics(save(fields, "b.nc"), grid, None) as statistics:
        np.testing.assert_array_equal(statistics.plane("mixing_error", 0), PLANE)
        assert (statistics.plane("mixing_length_x", 0) == 2).all()
        found = read_correlation(statistics, ["temperature", "mixing"], np.eye(4))
    assert found.tolist() == [[1, 0, 0, 0.5], [0, 1, 0, 0], [0, 0, 1, 0], [0.5, 0, 0, 1]]


def columns(observations):
    values = observations.values
    assert values.used.all()
    return sorted(zip(values.kind, values.depth, values.value, strict=True))


def test_a_third_quantity_in_tables_and_in_cf_files(kind, save, tmp_path):
    expected = [(kind, 0, 280), (kind, 0, 300)]
    assert columns(read_file(MemoryFile("a", b"lon,lat,mld_t\n1,2,280\n2,2,300\n"))) == expected
    points = {"lon": ("n", [1.0, 2]), "lat": ("n", [2.0, 2]), "mld": ("n", [280.0, 300])}
    assert columns(read_file(save(xr.Dataset(points)))) == expected
    mixed = read_file(MemoryFile("a", b"lon,lat,depth,temp,mld (cm)\n1,2,7,10,500\n"))
    write_profiles(tmp_path / "b.nc", mixed)
    assert columns(mixed) == [(IN_SITU, 7, 10), (kind, 0, 5)]
    assert columns(read_file(tmp_path / "b.nc")) == columns(mixed)


def test_a_new_format_is_one_entry_and_is_tried_before_the_general_ones(kind):
    def is_json(source):
        with open_binary(source) as file:
            return file.read(1) == b"{"

    def read(source, flags):
        with open_binary(source) as file:
            row = {name: np.array(values) for name, values in json.load(file).items()}
        casts = Casts(row["x"], row["y"], np.full(1, np.nan))
        return assemble(
            str(source), casts, [Measurements(kind, np.arange(1), np.zeros(1), row["h"])]
        )

    file = MemoryFile("a.json", b'{"x": [1.0], "y": [2.0], "h": [290.0]}')
    assert recognise(file) is None
    READERS.append(Reader("JSON", is_json, read, netcdf=False))
    try:
        assert recognise(file) == "JSON"
        assert recognise(MemoryFile("b", b"{}\nlon,lat,depth,temp\n1,2,3,4\n")) == "JSON"
        assert columns(read_file(file)) == [(kind, 0, 290)]
    finally:
        READERS.pop()
