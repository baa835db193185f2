"""A record, a region and a channel, each against the same case prepared beforehand with xarray."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oceanvar_mini import analyse, pose
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import locate, regular_grid
from oceanvar_mini.grid.channel import joined
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.grid.region import Box, cut
from tests.basin import scratch  # noqa: F401
from tests.support import command, mpirun, summary_of, variables_of

NAMES = [f"{name}_increment" for name in ("temperature", "salinity", "sea_level", "u", "v")]
STANDARD_NAMES = {
    "thetao": "sea_water_potential_temperature",
    "so": "sea_water_practical_salinity",
    "zos": "sea_surface_height_above_geoid",
    "uo": "eastward_sea_water_velocity",
    "vo": "northward_sea_water_velocity",
}
GLOBE, BAND = np.arange(0.0, 360, 5), np.arange(10.0, 61, 5)


def ocean(longitude, latitude, wet=None):
    """All five variables, uneven from point to point, on 1-D or 2-D coordinates."""
    curved = longitude.ndim == 2
    shape = longitude.shape if curved else (len(latitude), len(longitude))
    noise = np.random.default_rng(0).random((6, 2, *shape))
    wet = noise[5, 0] > 0.08 if wet is None else wet
    y, x = ("y", "x") if curved else ("lat", "lon")
    means = 12.0, 35.0, 0.0, 0.0, 0.0
    fields = {
        name: (("depth", y, x), np.where(wet, mean + 0.1 * own, np.nan), {"standard_name": label})
        for (name, label), mean, own in zip(STANDARD_NAMES.items(), means, noise, strict=False)
    }
    axes = {
        "lon": ((y, x) if curved else x, longitude, {"units": "degrees_east"}),
        "lat": ((y, x) if curved else y, latitude, {"units": "degrees_north"}),
        "depth": ("depth", [5.0, 60.0], {"units": "m", "positive": "down"}),
    }
    dataset = xr.Dataset(fields, axes)
    return dataset.assign(zos=dataset.zos.isel(depth=0, drop=True))


def seen(*places):
    table = pd.DataFrame(places, columns=["longitude", "latitude"])
    return table.assign(depth=20.0, potential_temperature=12.5, salinity=35.1)


def assert_alike(ours, theirs, names=NAMES, within=1e-6):
    for name in names:
        size = np.nanmax(np.abs(theirs[name]))
        assert size > 0
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=within * size)


@pytest.mark.parametrize(
    ("longitude", "region", "kept"),
    [
        (GLOBE, (-30, 30, 20, 50), np.arange(-30, 31, 5)),
        (GLOBE - 180, (150, -150, 20, 50), np.arange(150, 211, 5)),
        (GLOBE[::-1] - 180, (150, 210, 20, 50), np.arange(210, 149, -5)),
        (GLOBE[40:], (-120, -60, 20, 50), np.arange(240, 301, 5)),
    ],
)
@pytest.mark.slow
def test_a_region_equals_the_file_cut_beforehand(longitude, region, kept):
    whole, middle = ocean(longitude, BAND), kept[6]
    labels = (kept - longitude.min()) % 360 + longitude.min()
    part = whole.sel(lon=labels, lat=slice(20, 50))
    part["lon"] = part.lon.copy(data=kept.astype(float))
    obs = seen((middle - 2, 36), (middle + 27, 22), (middle + 40, 36), (middle, 55))
    ours, theirs = (
        analyse(whole, obs, region=region, length_scale=700),
        analyse(part, obs, length_scale=700),
    )
    assert_alike(ours, theirs)
    np.testing.assert_array_equal(ours.lon, labels)
    np.testing.assert_array_equal(ours.obs_status == "outside_grid", [False, False, True, True] * 2)


def test_files_of_the_whole_grid_or_of_the_region_serve():
    whole, box = ocean(GLOBE, BAND), {"lon": slice(100, 160), "lat": slice(20, 50)}
    errors = xr.Dataset({"temperature_error": (whole.thetao - 11.9).assign_attrs(units="K")})
    truth, mdt = whole + 0.1, xr.Dataset({"mdt": whole.zos * 3})
    for name in truth:
        truth[name].attrs = whole[name].attrs
    obs = [seen((128, 36)), pd.DataFrame({"longitude": [133], "latitude": [41], "sla": [-0.1]})]

    def run(background, select, **more):
        mdt.sel(select).to_netcdf("mdt.nc")
        files = {"statistics": errors.sel(select), "truth": truth.sel(select), "mdt": "mdt.nc"}
        return analyse(background, obs, sea_level_offset="none", qc=False, **files, **more)

    theirs = run(whole.sel(box), box)
    assert (theirs.obs_status == "used").all()
    for select in ({}, box):
        assert_alike(run(whole, select, region=(100, 160, 20, 50)), theirs)


def arctic():
    grid = tripolar(60, 40, idealised_earth())
    wet = grid.wet(0).ravel()[grid.frame.source]
    return grid, ocean(grid.frame.longitude, grid.frame.latitude, wet)


@pytest.mark.parametrize("edges", [(-180, 180, 60, 90), (150, -120, -30, 40), (40, 110, -50, 10)])
def test_a_region_of_a_tripolar_grid_holds_just_its_own_points(edges):
    whole, (west, east, south, north) = arctic()[0], edges
    region = cut(whole, Box(*edges))
    x, y = whole.longitude, whole.latitude
    along = (x >= west) & (x <= east) if west < east else (x >= west) | (x <= east)
    inside = along & (y >= south) & (y <= north)
    np.testing.assert_array_equal(
        region.on_whole(region.floor), np.where(inside & whole.ocean, whole.floor, np.nan)
    )
    assert region.ocean.size < whole.ocean.size / 2
    assert (region.fold is not None) == (north == 90)
    found = locate(region, x[whole.ocean], y[whole.ocean]).inside
    np.testing.assert_array_equal(found, inside[whole.ocean])


def test_nemo_s_increments_keep_the_model_s_size_on_any_ranks():
    """The region holds the fold and the seam, so the halos and the turned velocities count."""
    grid, whole = arctic()
    whole.to_netcdf("whole.nc")
    seen((10, 86), (170, 84), (-30, 30)).to_csv("obs.csv", index=False)
    Path("case.toml").write_text(
        'background = "whole.nc"\nobs = "obs.csv"\nlength_scale = 400\nformat = "nemo"\n'
        'date = "2020-01-01"\nregion = [-180, 180, 55, 90]\n'
    )
    assert command("run", "case.toml", "--output", "one") == 0
    assert mpirun(2, "run", "case.toml", "--output", "two").returncode == 0

    seen((10, 86), (170, 84)).to_csv("near.csv", index=False)
    text = Path("case.toml").read_text().replace("region", "# region")
    Path("case.toml").write_text(text)
    assert command("run", "case.toml", "--obs", "near.csv", "--output", "all") == 0
    one, two, uncut = (
        variables_of(f"{folder}/assim_background_increments.nc") for folder in ("one", "two", "all")
    )
    np.testing.assert_equal(one, two)
    np.testing.assert_array_equal(one["nav_lat"], uncut["nav_lat"])
    assert_alike(one, uncut, ["bckint", "bckins", "bckineta", "bckinu", "bckinv"], 0.02)
    assert not one["bckint"][..., grid.frame.latitude < 55].any()


@pytest.mark.parametrize("curved", [False, True])
def test_a_written_analysis_changes_only_in_the_region(curved):
    """The region crosses the grid's seam."""
    whole, west = (arctic()[1], 50) if curved else (ocean(GLOBE, BAND), -25)
    whole.to_netcdf("whole.nc")
    place, region = (75, -20) if curved else (2, 36), (west, west + 50, -40, 45)
    options = {"region": region, "length_scale": 900, "write_analysis": True, "output": "output"}
    increments = analyse("whole.nc", seen(place), **options)
    written = xr.load_dataset("output/analysis/whole.nc")
    inside = ((whole.lon - west) % 360 <= 50) & (whole.lat >= -40) & (whole.lat <= 45)
    xr.testing.assert_identical(written.where(~inside), whole.where(~inside))
    change = written - whole
    assert all(np.abs(change[name]).max() > 0 for name in STANDARD_NAMES)
    largest = increments.salinity_increment.max().item()
    assert change.so.max().item() == pytest.approx(largest, rel=1e-5)


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ((0, 10, -50, -40), "holds none of the grid's sea, which spans"),
        ((0, 1, 10, 60), "only one row or column"),
        ((0, 10, 50, 40), "S is 50 and N is 40"),
        ((10, 10, 20, 40), "two longitudes"),
        ((0, 10, 20), "four numbers"),
    ],
)
def test_a_bad_region_is_refused(region, cause):
    with pytest.raises(InputError, match=f"region: .*{cause}"):
        pose(ocean(GLOBE, BAND), seen((5, 30)), region=region)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("columns", [7, 24])
@pytest.mark.slow
def test_a_channel_is_invariant_under_a_shift(curved, columns):
    x, y = 10 + 0.25 * np.arange(columns), 40 + 0.25 * np.arange(9)
    island = np.arange(9 * columns).reshape(9, columns) != 6 * columns
    channel = ocean(*np.meshgrid(x, y), True) if curved else ocean(x, y, island)
    along, options = "x" if curved else "lon", {"length_scale": 25, "cyclic": True}
    places = np.array([(x[-1] + 0.1, 41.1), (x[0] - 0.05, 40.4)])
    moved = places + np.array([(0.75 - 0.25 * columns, 0), (0.75, 0)])
    ours = analyse(channel, seen(*places), **options)
    theirs = analyse(channel.roll({along: 3}), seen(*moved), **options)
    assert (ours.obs_status == "used").all()
    # A curvilinear grid's cells have great circles for sides, and its ends one-sided directions.
    assert_alike(ours.roll({along: 3}), theirs, within=5e-3 if curved else 1e-6)


def test_a_channel_ends_half_a_cell_beyond_its_last_column():
    grid = joined(regular_grid(np.arange(10.0), [0, 1], [5], [np.ones((2, 10), bool)]))
    cells = locate(grid, [-0.6, -0.5, 9.25, 9.5, 9.6, 180], np.zeros(6))
    assert cells.inside.tolist() == [False, True, True, True, False, False]
    assert cells.corners[np.arange(6), cells.weights.argmax(axis=1)][1:4].tolist() == [0, 9, 9]
    assert cells.weights[2].tolist() == [0.75, 0.25, 0, 0]


def test_a_channel_has_the_same_bits_on_two_ranks():
    ocean(0.25 * np.arange(40), 40 + 0.25 * np.arange(20)).to_netcdf("channel.nc")
    seen((9.8, 42), (0, 43)).to_csv("obs.csv", index=False)
    run = "run", "--background", "channel.nc", "--obs", "obs.csv", "--cyclic"
    assert command(*run, "--output", "one") == 0
    assert mpirun(2, *run, "--layout", "1x2", "--output", "two").returncode == 0
    np.testing.assert_equal(variables_of("one/increments.nc"), variables_of("two/increments.nc"))


def test_the_edges_of_a_region_are_not_joined(caplog):
    channel, obs = ocean(GLOBE[:20], BAND), seen((12, 36))
    ours = analyse(channel, obs, region=(10, 50, 10, 60), cyclic=True)
    assert "none are joined" in caplog.text
    assert_alike(ours, analyse(channel, obs, region=(10, 50, 10, 60)), within=0)


def members(count):
    base = ocean(GLOBE[:16], BAND)[["thetao", "so"]]
    noise = np.random.default_rng(1).normal(0, 0.2, (count, *base.thetao.shape))
    noise = noise + np.roll(noise, 1, -1) + np.roll(noise, 1, -2)
    stacked = base.expand_dims(member=count)
    return stacked.copy(data={name: stacked[name].values + noise for name in stacked})


def test_a_record_equals_the_file_that_holds_it_alone():
    ensemble, obs = members(3), seen((32, 36))
    for record in (0, 2):
        alone = analyse(ensemble.isel(member=record), obs)
        assert_alike(analyse(ensemble, obs, record=record), alone, NAMES[:2], 0)
    with pytest.raises(InputError, match="give --record N"):
        pose(ensemble, obs)
    with pytest.raises(InputError, match="records 0 to 2, so there is no --record 3"):
        pose(ensemble, obs, record=3)
    dated = ensemble.rename(member="time").assign_coords(time=pd.date_range("2020", periods=3))
    chosen = analyse(dated, obs, record=1, date="2020-01-02")
    assert_alike(chosen, analyse(ensemble.isel(member=1), obs), NAMES[:2], 0)
    with pytest.raises(InputError, match="--record 2 is of 2020-01-03"):
        pose(dated, obs, record=2, date="2020-01-02")


def test_a_record_does_not_pick_that_of_a_truth_with_only_one():
    ensemble = members(3)
    truth = ensemble.isel(member=0)
    analyse(ensemble, seen((32, 36)), record=2, truth=truth, output="output")
    gap = ensemble.thetao.isel(member=2) - truth.thetao
    score = summary_of("output")["truth"]["temperature"]
    assert score["rms_background"] == pytest.approx(float((gap**2).mean()) ** 0.5, rel=1e-4)


def test_estimate_and_correlation_take_a_region_and_a_channel():
    ensemble = members(12)
    ensemble.to_netcdf("whole.nc")
    ensemble.sel(lon=slice(10, 60), lat=slice(15, 50)).to_netcdf("part.nc")
    ensemble.roll(lon=5).to_netcdf("rolled.nc")
    region = "--region", 10, 60, 15, 50

    def result(*words):
        assert command(*words, "--output", "result.nc") == 0
        return variables_of("result.nc")

    names = ["temperature_error", "temperature_length_x"]
    assert_alike(result("estimate", "whole.nc", *region), result("estimate", "part.nc"), names)
    ours, rolled = (result("estimate", file, "--cyclic") for file in ("whole.nc", "rolled.nc"))
    assert_alike({name: np.roll(ours[name], 5, -1) for name in names}, rolled, names, 1e-4)
    Path("result.nc").unlink()
    at = "correlation", "--at", 35, 35, "--record", 1, "--length-scale", 600, "--background"
    ours, theirs = result(*at, "whole.nc", *region), result(*at, "part.nc")
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, atol=1e-6)


@pytest.mark.slow
def test_a_twin_takes_a_region():
    assert command("run", "--grid", "tiny", "--region", -28, -20, 22, 30, "--profiles", 20) == 0
    assert summary_of("output")["shape"] == [50, 16, 16]
