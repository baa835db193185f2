"""Backgrounds as subsetting tools, cdo, MOM and NEMO leave them."""

from datetime import datetime, timedelta

import cftime
import numpy as np
import pytest
import xarray as xr

import oceanvar_mini
from oceanvar_mini.io.times import iso, to_days
from tests.basin import HEADING, RUN, analyse, results, scratch  # noqa: F401
from tests.c_grids import opened
from tests.support import mpirun, variables_of

UNIT_ERRORS = "--background-error", 1, 1, "--obs-error", 1, 1, "--no-qc"
FAR_REACHING = *UNIT_ERRORS, "--length-scale", 1000
THETA = {"standard_name": "sea_water_potential_temperature"}
PRACTICAL = {"standard_name": "sea_water_practical_salinity"}
DEPTH, LATITUDE, LONGITUDE = [5.0, 50, 100], np.arange(-10.0, 11, 2), np.arange(-40.0, -19, 2)
ZYX = "depth", "lat", "lon"
NEMO_FILE = "output/assim_background_increments.nc"


def state(longitude=LONGITUDE, latitude=LATITUDE):
    ones = np.ones((len(DEPTH), len(latitude), len(longitude)))
    fields = {"thetao": (ZYX, 10 * ones, THETA), "so": (ZYX, 35 * ones, PRACTICAL)}
    return xr.Dataset(fields, {"depth": DEPTH, "lat": latitude, "lon": longitude})


def with_2d_positions(dataset):
    latitude, longitude = xr.broadcast(dataset.lat, dataset.lon)
    planes = {"geolon": (ZYX[1:], longitude.values), "geolat": (ZYX[1:], latitude.values)}
    return dataset.drop_vars(["lon", "lat"]).assign_coords(planes)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize(("west", "seam"), [(-180, 180), (0, 0)])
@pytest.mark.parametrize("ends", ["exact", "bridged"])
def test_a_region_cut_across_the_seam_is_analysed_as_one(ends, west, seam, curvilinear, direction):
    """Bridged ends differ a little beside the gap, which is land and not an open edge's margin."""
    whole = seam + np.arange(-19.0, 30, 2)
    cut = (whole - west) % 360 + west
    order = np.argsort(cut)[::direction]
    rows = [(seam - 1, 0, 50, 11), (seam + 29, 4, 50, 9), (seam + 90, 0, 50, 15)]
    runs = []
    for longitude in (whole, cut[order]):
        background = with_2d_positions(state(longitude)) if curvilinear else state(longitude)
        background.to_netcdf("background.nc")
        runs.append(analyse(rows, *UNIT_ERRORS, "--length-scale", 300, "--ends", ends))
    expected, run = runs
    assert run.reasons == expected.reasons and run.reasons.count("used") == 2
    difference = np.abs(run.temperature - expected.temperature[..., order])
    beside_gap = whole[order] > seam + 19  # within four length-scales of the eastern value
    assert difference[..., ~beside_gap].max() < 1e-4
    assert difference[..., beside_gap].max() < (1e-4 if ends == "exact" else 1.5e-3)
    assert run.temperature.max() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize("axis", ["lon", "lat"])
def test_nothing_crosses_a_gap(axis, curvilinear):
    gapped = np.r_[-10:1:2, 10:21:2].astype(float)
    background = state(gapped, LATITUDE) if axis == "lon" else state(LATITUDE, gapped)
    (with_2d_positions(background) if curvilinear else background).to_netcdf("background.nc")
    in_gap = (5, 0) if axis == "lon" else (0, 5)
    run = analyse([(0, 0, 50, 11), (*in_gap, 50, 20)], *FAR_REACHING)
    assert sorted(run.reasons) == ["outside_grid", "used"]
    increment = np.moveaxis(run.temperature, ZYX.index(axis), 0)
    assert increment[5].max() == pytest.approx(0.5, abs=0.01)
    assert (increment[6:] == 0).all()


def test_a_gapped_grid_on_two_ranks_and_from_python():
    background = state(np.r_[-179:-160:2, 161:180:2].astype(float), np.r_[-10:1:2, 10:21:2] * 1.0)
    background.to_netcdf("background.nc")
    expected = analyse([(179, 0, 50, 11), (-165, 12, 5, 9)])
    assert mpirun(2, *RUN, "--precision", "double").returncode == 0
    np.testing.assert_array_equal(results().temperature, expected.temperature)
    increments = oceanvar_mini.analyse(background, "obs.csv", precision="double")
    np.testing.assert_array_equal(increments.temperature_increment, expected.temperature)


@pytest.mark.parametrize("origin", ["2013-10-01", "1970-01-01", "1900-01-01", "0001-01-01"])
def test_a_julian_date_keeps_its_name(origin):
    units = f"days since {origin}"
    dates = [cftime.DatetimeJulian(*day, 12) for day in ((2013, 10, 20), (2024, 2, 29))]
    days = to_days(cftime.date2num(dates, units), units, "JULIAN")
    assert [iso(day) for day in days] == ["2013-10-20T12:00:00", "2024-02-29T12:00:00"]


def chosen_record(stamps, date, history="", bounds=None):
    """The number of the record that a date picks."""
    time = {"units": "days since 2019-01-01"}
    series = state().expand_dims(time=len(stamps)).assign_attrs(history=history)
    series["thetao"] = series.thetao.copy(data=np.indices(series.thetao.shape)[0] * 1.0)
    if bounds is not None:
        series["time_bnds"] = ("time", "ends"), cftime.date2num(bounds, time["units"])
        time["bounds"] = "time_bnds"
    series["time"] = "time", cftime.date2num(stamps, time["units"]), time
    series.to_netcdf("series.nc")
    with opened("series.nc", date=date) as reader:
        return reader.read("temperature", 0, reader.own_grid())[0, 0]


def test_cdo_s_monthly_climatology_is_known_by_its_bounds_or_its_history():
    stamps = [datetime(2020, month, 1) for month in range(1, 13)]
    bounds = [[stamp.replace(year=2019), stamp] for stamp in stamps]
    assert chosen_record(stamps, datetime(2024, 6, 20), bounds=bounds) == 5
    assert chosen_record(stamps, datetime(2024, 6, 20), "cdo -ymonmean a.nc b.nc") == 5
    with pytest.raises(oceanvar_mini.InputError, match="none is near"):
        chosen_record(stamps, datetime(2024, 6, 20), "cdo monmean a.nc b.nc")


@pytest.mark.parametrize(("month", "record"), [(12, 0), (2, 0), (3, 1), (6, 2), (9, 3)])
def test_cdo_s_seasons_are_dated_at_their_ends(month, record):
    stamps = [datetime(2021, *day) for day in ((12, 31), (5, 31), (8, 31), (11, 30))]
    assert chosen_record(stamps, datetime(2024, month, 2), "cdo yseasmean a.nc b.nc") == record


def test_cdo_s_seasons_may_have_senseless_dates():
    stamps = [cftime.DatetimeGregorian(year, 5, 31) for year in (275638, 2021, 2021, 282672)]
    assert chosen_record(stamps, datetime(2024, 10, 2), "cdo yseasmean a.nc b.nc") == 3


@pytest.mark.parametrize(("period", "mean"), [("season", 7.01), ("month", 6), ("dayofyear", 6)])
def test_xarray_s_climatologies(period, mean):
    days = np.arange("2020-01-01", "2021-01-01", dtype="M8[D]").astype("M8[ns]")
    series = state().expand_dims(time=days)
    series["thetao"] = (0 * series.thetao + series.time.dt.month).assign_attrs(THETA)
    series.groupby(f"time.{period}").mean(keep_attrs=True).to_netcdf("mean.nc")
    with opened("mean.nc", date=datetime(2023, 6, 1)) as reader:
        assert reader.read("temperature", 0, reader.own_grid()) == pytest.approx(mean, abs=0.01)


def test_cdo_s_daily_climatology_has_its_leap_day_in_another_year():
    stamps = [datetime(2021, 1, 1) + timedelta(day) for day in range(365)]
    stamps.insert(59, datetime(2020, 2, 29))
    assert chosen_record(stamps, datetime(2024, 2, 29), "cdo ydaymean a.nc b.nc") == 59
    assert chosen_record(stamps, datetime(2023, 3, 1), "cdo ydaymean a.nc b.nc") == 60


@pytest.mark.parametrize(("south", "warned"), [(61, True), (0, False)])
def test_nominal_axes_in_the_arctic_get_a_warning(south, warned):
    background = state(latitude=south + np.arange(0.0, 25, 2))
    background.thetao.encoding["coordinates"] = "geolon_t geolat_t"
    background.to_netcdf("background.nc")
    warnings = analyse([(-30, south + 20, 50, 11)], *UNIT_ERRORS).summary["warnings"]
    assert any("geolon_t and geolat_t are not in the file" in w for w in warnings) == warned


def argo_climatology(units):
    background = state().rename(thetao="ARGO_TEMPERATURE_MEAN")
    background.ARGO_TEMPERATURE_MEAN.attrs = {"long_name": "ARGO TEMPERATURE MEAN", "units": units}
    background.to_netcdf("background.nc")
    heading = "longitude,latitude,depth,temperature,salinity"
    return analyse([(-30, 0, 50, 11, 36)], *UNIT_ERRORS, heading=heading)


@pytest.mark.parametrize("units", ["degree celcius (ITS-90)", "deg C, IPTS-68", "ITS-90 degC"])
def test_temperature_on_a_thermometer_s_scale(units):
    run = argo_climatology(units)
    assert [run.temperature.max(), run.salinity.max()] == pytest.approx([0.5, 0.5], abs=0.01)


def test_a_variable_with_strange_units_is_not_left_out_in_silence():
    warnings = argo_climatology("Grad").summary["warnings"]
    assert any("ARGO_TEMPERATURE_MEAN, in units 'Grad'" in warning for warning in warnings)


LEVELS, TOPS = np.array([10.0, 40, 100, 220, 380]), np.array([0.0, 20, 60, 140, 300])
ON_MESH = "--grid", "mesh.nc", *UNIT_ERRORS
EOS_80 = "--temperature", "potential"


def write_mesh(longitude=LONGITUDE, **more):
    glamt, gphit = np.meshgrid(longitude, LATITUDE)
    planes = {"glamt": (("y", "x"), glamt), "gphit": (("y", "x"), gphit)}
    tmask = tuple("zyx"), np.ones((len(LEVELS), *glamt.shape), "i1")
    levels = {"gdept_1d": ("z", LEVELS), "gdepw_1d": ("z", TOPS)}
    xr.Dataset({"tmask": tmask, **planes, **levels, **more}).to_netcdf("mesh.nc")


def volume(profile, columns=None):
    shape = len(LEVELS), len(LATITUDE), columns or len(LONGITUDE)
    return tuple("zyx"), np.broadcast_to(np.reshape(profile, (-1, 1, 1)), shape)


def write_output(temperature=10.0, salinity=35.0, columns=None, name="thetao"):
    fields = {name: (*volume(temperature, columns), THETA)}
    xr.Dataset(fields | {"so": (*volume(salinity, columns), PRACTICAL)}).to_netcdf("background.nc")


@pytest.mark.parametrize(
    ("name", "flags", "kinds", "warned"),
    [
        ("thetao", (), ["potential", "practical"], True),
        ("thetao", EOS_80, ["potential", "practical"], False),
        ("thetao", ("--temperature", "conservative"), ["conservative", "absolute"], False),
        ("thetao", ("--salinity", "absolute"), ["conservative", "absolute"], False),
        ("thetao_con", (), ["conservative", "absolute"], False),
    ],
)
def test_nemo_s_labels_are_not_trusted(name, flags, kinds, warned):
    write_mesh()
    write_output(name=name)
    summary = analyse([(-30, 0, 10, 11)], *ON_MESH, *flags).summary
    assert list(summary["variables"].values()) == kinds
    assert any("TEOS-10" in warning for warning in summary["warnings"]) == warned


@pytest.mark.parametrize(
    ("ndastp", "adatrj", "ntime", "time"),
    [
        (20131004, 4.0, 0, 20131005.0),
        (20131005, 4.5, 0, 20131005.12),
        (20131231, 3.9999999999, 0, 20140101.0),
        (20131005, 4.0, 630, 20131005.063),
        (20131005, 4.75, 600, 20131006.0),
        (20131005, 4.75, 1200, 20131005.06),
    ],
)
def test_the_time_of_a_restart(ndastp, adatrj, ntime, time):
    write_mesh()
    clock = {"ndastp": float(ndastp), "adatrj": adatrj, "ntime": float(ntime)}
    xr.Dataset({"tn": volume(10.0), "sn": volume(35.0), **clock}).to_netcdf("background.nc")
    analyse([(-30, 0, 10, 11)], *ON_MESH, *EOS_80, "--format", "nemo")
    assert variables_of(NEMO_FILE)["time"] == time


@pytest.mark.parametrize(
    ("more", "point"),
    [
        ({}, 380),
        ({"e3w_0": volume(np.diff(LEVELS, prepend=-10))}, 380),
        ({"gdept_0": volume([*LEVELS[:-1], 316])}, 316),
        ({"jperio": 0}, 316),
    ],
)
def test_the_point_of_a_partial_cell(more, point):
    write_mesh(e3t_0=volume([20.0, 40, 80, 160, 32]), **more)
    write_output(20 - LEVELS / 50)
    run = analyse([(-30, 0, 310, 14), (-32, 0, 340, 14)], *ON_MESH, *EOS_80)
    assert sorted(run.reasons) == ["below_sea_floor", "used"]
    expected = np.interp(310, [220, point], [15.6, 12.4])
    assert run.obs.background[run.reasons.index("used")] == pytest.approx(expected)


def test_nemo_s_increments_leave_out_halos_that_the_background_lacks():
    write_mesh(np.arange(-10.0, 361, 10) % 360)
    write_output(columns=36)
    when = "--date", "2013-10-05"
    run = analyse([(100, 0, 10, 11)], *ON_MESH, *EOS_80, *when, "--format", "nemo")
    nemo = variables_of(NEMO_FILE)
    np.testing.assert_array_equal(nemo["nav_lon"][0], np.arange(0, 360, 10))
    np.testing.assert_array_equal(nemo["bckint"][0], run.temperature[..., 1:-1])
    assert nemo["bckint"][0, 0, 5, 10] == pytest.approx(0.5, abs=0.01)
    assert any("their halos differ" in warning for warning in run.summary["warnings"])


def test_orca2_s_increments_lose_the_halo_of_the_fold_too(samples):
    mesh = samples / "nemo" / "mesh_mask_ORCA2.nc4"
    xr.Dataset({"tn": (tuple("zyx"), np.full((31, 148, 180), 10.0))}).to_netcdf("background.nc")
    options = "--grid", mesh, *EOS_80, "--date", "2013-10-05", "--format", "nemo"
    run = analyse([(0, 88, 10, 11), (80, -20, 10, 11)], *options)
    increments = variables_of(NEMO_FILE)["bckint"][0]
    np.testing.assert_array_equal(increments, np.nan_to_num(run.temperature)[:, :-1, 1:-1])
    assert increments[0, -1].max() > 0.1
