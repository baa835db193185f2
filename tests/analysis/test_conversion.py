"""Backgrounds as they come, and observations brought to their kinds."""

from pathlib import Path

import gsw
import netCDF4
import numpy as np
import pytest

from tests.basin import (
    DEPTH,
    HEADING,
    LATITUDE,
    LONGITUDE,
    RUN,
    analyse,
    basin,
    results,
    scratch,  # noqa: F401
    wet,
)
from tests.support import command, write_background

PLACE = -35, 25


def seawater(p, t, practical):
    absolute = gsw.SA_from_SP(practical, p, *PLACE)
    return {
        "in-situ": t,
        "potential": gsw.pt0_from_t(absolute, t, p),
        "conservative": gsw.CT_from_t(absolute, t, p),
        "practical": practical,
        "absolute": absolute,
    }


@pytest.mark.parametrize(
    ("temperature", "salinity"),
    [("in-situ", "practical"), ("potential", "practical"), ("conservative", "absolute")],
)
@pytest.mark.parametrize(
    ("heading", "given"),
    [
        ("temperature,salinity", ("in-situ", "practical")),
        ("potential_temperature,salinity", ("potential", "practical")),
        ("conservative_temperature,absolute_salinity", ("conservative", "absolute")),
    ],
)
def test_2000_dbar_is_converted_in_depth_and_kind(temperature, salinity, heading, given):
    basin(DEPTH[:, None, None] / 1000)
    water = seawater(2000, 3.5, 34.2)
    row = *PLACE, 2000, *(water[kind] for kind in given)
    options = "--temperature", temperature, "--salinity", salinity, "--no-qc"
    obs = analyse([row], *options, heading=f"longitude,latitude,pressure,{heading}").obs
    assert obs.depth == pytest.approx([-gsw.z_from_p(2000, 25)] * 2, abs=1e-6)
    assert obs.background[0] == pytest.approx(1.9776, abs=1e-4)
    assert obs.value == pytest.approx([water[temperature], water[salinity]], abs=1e-9)
    assert obs.reported == pytest.approx(row[3:])


@pytest.mark.parametrize(
    ("background", "measured", "used"),
    [(7.0, "", 7), (7.0, 30, 7), (7.0, 7.2, 7.2), (None, 7.2, 7.2), (None, "", 35)],
)
def test_which_salinity_converts_a_temperature(background, measured, used):
    basin(15.0, background)
    options = "--temperature", "conservative", *["--salinity", "practical"] * bool(background)
    heading = "longitude,latitude,pressure,temperature,salinity"
    run = analyse([(*PLACE, 20, 15, measured)], *options, heading=heading)
    assert run.obs.value[0] == pytest.approx(seawater(20, 15, used)["conservative"], abs=1e-9)


ROWS = [(-35.3, 22.4, 20, 14, 35.2), (-31.2, 27.1, 50, 14.5, 34.9), (-38, 24, 700, 13, 35.05)]
TEMPERATURE = 14 - DEPTH[:, None, None] / 500 + LATITUDE[:, None] / 50 + LONGITUDE / 70


def reference(*options):
    basin(TEMPERATURE)
    run = analyse(ROWS, "--tolerance", 1e-10, *options, heading=f"{HEADING},salinity")
    assert run.reasons == ["used"] * 6
    assert np.array_equal(np.isfinite(run.temperature), wet())
    return run


def again(*files):
    options = "--tolerance", 1e-10, "--precision", "double"
    assert command("run", "--background", *files, *RUN[3:], *options) == 0
    return results()


@pytest.mark.parametrize("name", ["temperature", "salinity"])
def test_one_variable_alone_gets_the_same_increment(name):
    both = reference("--no-enforce-stability")  # A repair would join the two.
    if name == "temperature":
        basin(TEMPERATURE, None)
    run = again("background.nc", "--analyse", name, "--no-enforce-stability")
    assert [key for key in run.fields if "increment" in key] == [f"{name}_increment"]
    np.testing.assert_allclose(getattr(run, name), getattr(both, name), atol=1e-8)
    assert sorted(run.reasons) == ["not_analysed"] * 3 + ["used"] * 3


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.slow
def test_increments_keep_the_order_of_a_descending_axis(axis):
    usual, axes = reference(), [DEPTH, LATITUDE, LONGITUDE + 360]
    axes[axis] = axes[axis][::-1]
    fields = (np.flip(np.where(wet(), field, np.nan), axis) for field in (TEMPERATURE, 35))
    run = again(write_background("flipped.nc", *axes[::-1], *fields))
    for name, values in zip(("depth", "latitude", "longitude"), axes, strict=True):
        np.testing.assert_array_equal(run.fields[name], values)
    np.testing.assert_allclose(run.obs.background, usual.obs.background, atol=1e-12)
    np.testing.assert_allclose(np.flip(run.temperature, axis), usual.temperature, atol=1e-6)


def test_kelvin_with_land_as_zeros():
    usual = reference()
    with netCDF4.Dataset(basin(TEMPERATURE + 273.15, land=0), "a") as dataset:
        dataset["thetao"].units = "K"
    np.testing.assert_allclose(again("background.nc").temperature, usual.temperature, atol=1e-9)


def test_two_files_follow_the_order_of_the_temperature():
    usual = reference()
    salinity = np.where(wet(), 35, np.nan)[:, ::-1]
    write_background("s.nc", LONGITUDE, LATITUDE[::-1], DEPTH, None, salinity)
    run = again("s.nc", basin(TEMPERATURE, None, path=Path("t.nc")))
    np.testing.assert_array_equal(run.temperature, usual.temperature)
    np.testing.assert_array_equal(run.salinity, usual.salinity)
