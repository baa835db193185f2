import gzip
import os
from datetime import UTC, datetime, timedelta, timezone

import cftime
import netCDF4
import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import find, numbers, open_dataset, strings
from oceanvar_mini.io.times import days_of, iso, read_times, to_days

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def opens(path):
    with open_dataset(path) as dataset:
        return {name: numbers(variable) for name, variable in dataset.variables.items()}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("record_types", [[], ["i2"], ["i1", "i2", "f8"]])
def test_a_whole_file_opens_and_a_shorter_one_does_not(tmp_path, form, record_types):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=form) as dataset:
        dataset.setncatts({"title": "odd", "range": np.arange(3, dtype="i2")})
        dataset.createDimension("t", None)
        dataset.createDimension("x", 3)
        dataset.createVariable("scalar", "i1")[...] = 1
        dataset.createVariable("fixed", "f4", "x")[:] = 1
        for dtype in record_types:
            dataset.createVariable(dtype, dtype, ("t", "x"))[:] = np.ones((5, 3))
    assert all((values == 1).all() for values in opens(path).values())
    whole = path.read_bytes()
    padding = 3 if record_types == ["i2"] and form != "NETCDF4" else 1
    for length in range(len(whole) - padding, 7, -max(7, len(whole) // 40)):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.nc: is truncated"):
            opens(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n<!DOCTYPE html><title>404</title>", "web page"),
        (gzip.compress(b"CDF\x01", mtime=0), "compressed"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (b"lon,lat\n1,2\n", "cannot be read as NetCDF"),
        (b"CDF\x01" + b"\xff" * 100, "damaged"),
    ],
)
def test_what_is_not_netcdf_is_named(tmp_path, content, cause):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.nc: .*{cause}"):
        opens(tmp_path / "a.nc")


def test_what_is_not_a_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("", "folder"), ("pipe", "not a regular file"), ("none", "No such file")):
        with pytest.raises(InputError, match=cause):
            opens(tmp_path / name)


def test_a_heap_on_which_the_library_would_hang_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("x", 3)
        dataset.createVariable("v", "f4", "x")[:] = 1
    content = bytearray((tmp_path / "a.nc").read_bytes())
    objects = content.index(b"GCOL") + 16
    content[objects : objects + 64] = bytes(64)
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        opens(tmp_path / "a.nc")


def test_a_later_format_version_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.oceanvar_format_version = 99
    with pytest.raises(InputError, match="version 99"):
        opens(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("data", "attributes", "expected"),
    [
        (
            np.int16([100, -32767, 0]),
            {"scale_factor": 0.5, "add_offset": 10, "valid_max": 40, "missing_value": 1e20},
            [60, np.nan, 10],
        ),
        (np.float32([1, 1e20, -1]), {"missing_value": 1e20, "valid_min": 0}, [1, np.nan, -1]),
        (np.float32([1, 99999, 2]), {"_fillvalue": 99999.0}, [1, np.nan, 2]),
        (np.float32([1, -99, 2]), {"missing_value": "-99"}, [1, np.nan, 2]),
        (np.int8([1, -1, -127]), {"_Unsigned": "true"}, [1, 255, 129]),
    ],
)
def test_numbers_are_unpacked_and_masked(tmp_path, data, attributes, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("x", 3)
        variable = dataset.createVariable("v", data.dtype, "x")
        variable[:] = data
        variable.setncatts(attributes)
    np.testing.assert_array_equal(opens(tmp_path / "a.nc")["v"], expected)


def test_both_spellings_of_the_fill_value_count(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("x", 3)
        variable = dataset.createVariable("v", "f4", "x", fill_value=-1)
        variable[:] = [1, 99999, -1]
        variable.setncattr("_fillvalue", 99999.0)
    np.testing.assert_array_equal(opens(tmp_path / "a.nc")["v"], [1, np.nan, np.nan])


def test_characters_that_were_saved_one_by_one_make_strings(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        for name, size in {"N_PROF": 2, "STRING2": 2, "string1": 1}.items():
            dataset.createDimension(name, size)
        variable = dataset.createVariable("v", "S1", tuple(dataset.dimensions))
        variable[:] = np.array([list("12"), list("7 ")], "S1")[..., None]
        assert strings(variable).tolist() == ["12", "7"]


def test_strings_come_from_characters_strings_and_numbers(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("x", 2)
        dataset.createDimension("n", 3)
        dataset.createVariable("A", "S1", ("x", "n"))[:] = np.array([list("12 "), list("  7")], "S")
        dataset.createVariable("B", str, "x")[:] = np.array(["12", "7"], object)
        dataset.createVariable("C", "f8", "x")[:] = [12, 7]
    with open_dataset(tmp_path / "a.nc") as dataset:
        assert [strings(find(dataset, name)).tolist() for name in "abc"] == [["12", "7"]] * 3


@pytest.mark.parametrize(
    ("value", "units", "calendar", "expected"),
    [
        (1e9, "seconds since 1970-01-01T00:00:00Z", "", "2001-09-09T01:46:40"),
        (2451545.5, "days since -4713-01-01T00:00:00Z", "julian", "2000-01-01T12:00:00"),
        (1, "Hours since 2000-1-1 0:0:0 -6:00", "gregorian", "2000-01-01T07:00:00"),
        (59.5, "days since 2001-01-01", "360_day", "2001-02-28T12:00:00"),
        (6.5, "months since 1955-03-01 00:00:00", "360_day", "1955-09-16T00:00:00"),
        (366, "hour since 0000-01-01 00:00:00", "proleptic_gregorian", "0000-01-16T06:00:00"),
    ],
)
def test_times(value, units, calendar, expected):
    assert iso(to_days(np.array([value]), units, calendar)[0]) == expected


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day"])
def test_dates_keep_their_names_in_every_calendar(calendar):
    hours, units = np.arange(0, 3e5, 997), "hours since 1987-03-05 06:00"
    days = to_days(hours, units, calendar)
    dates = cftime.num2date(hours, units, calendar)
    pairs = [
        (iso(n), date.isoformat()) for n, date in zip(days, dates, strict=True) if date.day < 29
    ]
    assert [ours for ours, _ in pairs] == [theirs for _, theirs in pairs]


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"long_name": "Chronological Julian Date"}, "2015-01-03T00:00:00"),
        ({"sdn_parameter_urn": "SDN:P01::CJDY1101"}, "2015-01-03T00:00:00"),
        ({"long_name": "Chronological Julian Date", "time_origin": "x"}, "2014-12-21T00:00:00"),
        ({"long_name": "Julian days"}, "2014-12-21T00:00:00"),
    ],
)
def test_a_julian_day_survives_a_new_origin(tmp_path, attributes, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        time = dataset.createVariable("TIME", "f8")
        time[...] = 24
        time.setncatts({"units": "hours since 2014-12-20", "calendar": "julian", **attributes})
        assert iso(float(read_times(time))) == expected


def test_bad_times():
    assert np.isnan(to_days(np.array([np.nan, 1e15, -(2.0**63)]), "days since 2000-01-01")).all()
    for units, calendar in (("days", ""), ("ells since 2000-1-1", ""), ("d since 2000-1-1", "x")):
        with pytest.raises(ValueError, match=r"days|ells|'x'"):
            to_days(np.zeros(1), units, calendar)


def test_days_of_a_moment():
    assert days_of(datetime(1950, 1, 2, 12)) == days_of(datetime(1950, 1, 2, 12, tzinfo=UTC)) == 1.5
    assert days_of(datetime(1950, 1, 2, 12, tzinfo=timezone(timedelta(hours=6)))) == 1.25
