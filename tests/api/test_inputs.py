import json
import pickle
import tempfile
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini import InputError
from oceanvar_mini.api.inputs import settings_from
from oceanvar_mini.config.case import write_case
from oceanvar_mini.grid import preset
from oceanvar_mini.io.models import Statistics, load_grid, write_grid
from oceanvar_mini.io.netcdf import open_dataset
from oceanvar_mini.io.observations import list_files, read_file
from oceanvar_mini.io.sources import MemoryFile
from tests.c_grids import opened

FIELD = 10 + np.arange(60.0).reshape(3, 4, 5) / 7
BACKGROUND = xr.Dataset(
    {"temperature": (("depth", "lat", "lon"), FIELD, {"standard_name": "sea_water_temperature"})},
    {"depth": [5.0, 20, 50], "lat": np.arange(4.0), "lon": np.arange(5.0)},
)
COLUMNS = {"lon": [1.5, 2.5], "lat": [1.0, 2], "depth": [7.0, 9], "temperature": [11.25, 1 / 3]}
POINTS = xr.Dataset({name: ("row", values) for name, values in COLUMNS.items()})


def test_objects_are_read_with_nowhere_to_write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    errors = (BACKGROUND.temperature / 10).rename("temperature_error")
    settings = settings_from(BACKGROUND, [POINTS, POINTS.to_dataframe()], {"statistics": errors})
    settings = pickle.loads(pickle.dumps(settings))
    with opened(settings.background) as state:
        grid = state.own_grid()
        np.testing.assert_array_equal(state.read("temperature", 1, grid), FIELD[1])
    with Statistics(settings.statistics, grid, None) as statistics:
        np.testing.assert_array_equal(statistics.plane("temperature_error", 2), FIELD[2] / 10)
    tables = [read_file(file) for file in list_files(settings.obs)]
    assert [table.profiles.source[0] for table in tables] == ["obs-0.nc", "obs-1.csv"]
    assert [table.values.value.tolist() for table in tables] == [COLUMNS["temperature"]] * 2
    assert not list(tmp_path.iterdir())


def test_a_file_of_the_same_name_is_neither_read_nor_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (BACKGROUND + 1).to_netcdf("background.nc", format="NETCDF3_CLASSIC")
    before = (tmp_path / "background.nc").read_bytes()
    with opened(settings_from(BACKGROUND, POINTS, {}).background) as state:
        np.testing.assert_array_equal(state.read("temperature", 0, state.own_grid()), FIELD[0])
    assert (tmp_path / "background.nc").read_bytes() == before


def test_a_grid_in_memory(tmp_path):
    write_grid(tmp_path / "grid.nc", preset("tiny"))
    settings = settings_from(BACKGROUND, POINTS, {"grid": xr.load_dataset(tmp_path / "grid.nc")})
    np.testing.assert_array_equal(load_grid(settings.grid).wet_points, preset("tiny").wet_points)


def test_variables_keep_their_order_and_attributes_may_be_long():
    points = POINTS.assign_attrs(history="ncks " * 30_000)
    with open_dataset(settings_from(BACKGROUND, points, {}).obs[0]) as dataset:
        assert list(dataset.variables) == list(COLUMNS)
        assert dataset.history == points.history


def test_settings_are_described_by_name(tmp_path):
    given = {"seed": np.int64(3), "output": None, "date": np.datetime64("2020-07-01")}
    settings = settings_from(BACKGROUND, [POINTS, tmp_path], given)
    assert json.loads(settings.model_dump_json(exclude_unset=True)) == {
        "background": ["background.nc"],
        "obs": ["obs-0.nc", str(tmp_path)],
        "date": "2020-07-01T00:00:00",
        "precision": "double",
        "seed": 3,
    }
    with pytest.raises(InputError, match=r"cannot name background\.nc, which is in memory"):
        write_case(tmp_path / "case.toml", settings, "")


@pytest.mark.parametrize(
    ("background", "settings", "message"),
    [
        (None, {}, "analyse needs a background"),
        (BACKGROUND, {"dry_run": True}, "makes no dry run"),
        (BACKGROUND, {"lenght_scale": 1}, "did you mean length_scale"),
        (BACKGROUND, {"statistics": 3}, "statistics: must be an xarray object"),
        (BACKGROUND, {"truth": [BACKGROUND]}, "truth: must be a path"),
        (xr.DataArray(FIELD), {}, "background: give the DataArray a name"),
    ],
)
def test_refusals(background, settings, message):
    with pytest.raises(InputError, match=message):
        settings_from(background, POINTS, settings)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_bytes_that_are_cut_short_are_refused_by_name(tmp_path, form):
    BACKGROUND.to_netcdf(tmp_path / "whole.nc", format=form)
    with (
        pytest.raises(InputError, match=r"^cut\.nc: is truncated"),
        opened(MemoryFile("cut.nc", (tmp_path / "whole.nc").read_bytes()[:-9])),
    ):
        pass


def test_an_argo_file_opened_by_xarray(samples):
    path = samples / "argo" / "floats" / "6902797_prof.nc"
    found = read_file(settings_from(BACKGROUND, xr.load_dataset(path), {}).obs[0]).values
    expected = read_file(path).values
    np.testing.assert_array_equal(found.value, expected.value)
    np.testing.assert_array_equal(found.status, expected.status)


@pytest.mark.parametrize(
    "window",
    [timedelta(hours=36), np.timedelta64(36, "h"), np.timedelta64(36, "h").astype("m8[ns]")],
)
def test_a_window_may_be_a_duration(window):
    assert settings_from(BACKGROUND, POINTS, {"window": window}).window == 1.5


def test_attributes_that_netcdf_cannot_hold_do_no_harm():
    odd = {"flag": True, "nothing": None, "table": {"a": 1}, "ragged": [[1], 2], "at": timedelta(1)}
    background = BACKGROUND.assign(temperature=BACKGROUND.temperature.assign_attrs(odd))
    with opened(settings_from(background.assign_attrs(odd), POINTS, {}).background) as state:
        np.testing.assert_array_equal(state.read("temperature", 1, state.own_grid()), FIELD[1])
    assert background.temperature.attrs["flag"] is True


def test_stacked_observations_are_a_table():
    rows = BACKGROUND.stack(row=("depth", "lat", "lon"))
    found = read_file(settings_from(BACKGROUND, rows, {}).obs[0]).values.value
    np.testing.assert_array_equal(np.sort(found), FIELD.ravel())


def test_a_dataset_that_netcdf_cannot_hold_gets_one_line():
    with pytest.raises(InputError, match=r"^obs\.nc: the Dataset cannot be taken as NetCDF: .*odd"):
        settings_from(BACKGROUND, POINTS.assign(odd=("row", [{}, {}])), {})
