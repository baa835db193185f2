"""Whatever is added to a variable, the library's own unpacking and masking give it back."""

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.io.models.background import Change
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.models.units import Units
from oceanvar_mini.io.netcdf import numbers, open_dataset
from oceanvar_mini.io.output.analysis import write_analysis
from oceanvar_mini.state.variables import SALINITY, SEA_LEVEL, TEMPERATURE

ROLES = ["record", "z", "y", "x"]
SHAPE = (2, 3, 4, 5)


def background(folder, data, form="NETCDF3_CLASSIC", fill=None, **attributes):
    with netCDF4.Dataset(folder / "a.nc", "w", format=form) as file:
        for name, size in zip(ROLES, data.shape, strict=True):
            file.createDimension(name, None if name == "record" else size)
        variable = file.createVariable("v", data.dtype, ROLES, fill_value=fill)
        variable[:] = data
        variable.setncatts(attributes)
        file.createVariable("other", "f4", ROLES)[:] = 7
    return folder / "a.nc"


def added(path, increment, folder, name="v", variable=SEA_LEVEL):
    """`increment` is (z, y, x), for the last record."""
    with open_dataset(path) as file:
        field = StoredField(file[name], ROLES)
        last = field.record_count - 1
        changes = (
            Change(field, last, level, plane, Units(variable))
            for level, plane in enumerate(increment)
        )
        write_analysis([path], changes, folder / "analysis")
    assert [file.name for file in (folder / "analysis").iterdir()] == [path.name]
    return folder / "analysis" / path.name


def read(path, name="v"):
    with netCDF4.Dataset(path) as file:
        return file[name][:].astype(float).filled(np.nan), file[name].__dict__


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("size", [-300, 300])
@pytest.mark.parametrize(
    ("dtype", "fill", "attributes"),
    [
        ("i2", -32767, {"scale_factor": 1e-3, "add_offset": 20.0}),
        ("i2", 32767, {"scale_factor": np.float32(-1e-3), "add_offset": np.float32(3)}),
        ("i2", -999, {"scale_factor": 1e-3, "valid_range": np.int16([-5, 200])}),
        ("i2", -32768, {"scale_factor": -1e-3, "valid_min": np.int16(0)}),
        ("i2", -32767, {"scale_factor": 0.1, "valid_range": np.int16([0, 100])}),
        ("i1", -1, {"scale_factor": 0.1, "_Unsigned": "true", "valid_range": np.int8([0, -6])}),
        ("i1", -128, {}),
        ("i4", -1, {"scale_factor": 1e-7, "add_offset": 35.0}),
        ("f4", 1e20, {"valid_min": np.float32(0), "valid_max": np.float32(100)}),
    ],
)
def test_nothing_is_clipped(tmp_path, form, size, dtype, fill, attributes):
    random = np.random.default_rng(0)
    data = random.integers(0, 100, SHAPE).astype(dtype)
    data[..., 0, 0] = fill
    path = background(tmp_path, data, form, fill, **attributes)
    increment = size * random.random(SHAPE[1:]) * np.array([1e-4, 1, 0])[:, None, None]
    wanted, _ = read(path)
    wanted[-1] += increment
    copy = added(path, increment, tmp_path)
    new, stated = read(copy)
    step = abs(stated.get("scale_factor", 1e-4))
    np.testing.assert_allclose(new, wanted, atol=0.51 * step, rtol=0)
    if dtype != "f4":
        fine = 2.1 * (np.nanmax(wanted) - np.nanmin(wanted)) / 256**data.itemsize
        assert step <= max(fine, 1.01 * abs(attributes.get("scale_factor", 1)))
    assert (read(copy, "other")[0] == 7).all()


def test_a_value_that_just_fits_leaves_the_packing(tmp_path):
    path = background(tmp_path, np.full(SHAPE, 100, "u2"), "NETCDF4", scale_factor=0.5)
    new, stated = read(added(path, np.full(SHAPE[1:], -50.0), tmp_path))
    assert stated == {"scale_factor": 0.5}
    assert not new[1].any()


def test_a_range_in_values_is_widened_in_values(tmp_path):
    path = background(tmp_path, np.zeros(SHAPE, "i2"), scale_factor=-1e-3, valid_range=[-3.0, 30.0])
    with open_dataset(added(path, np.full(SHAPE[1:], 40.0), tmp_path)) as file:
        np.testing.assert_allclose(file["v"].valid_range, [-3, 40], atol=2e-3)
        np.testing.assert_allclose(numbers(file["v"], 1), 40, atol=6e-4)


def test_land_that_is_marked_by_zero_or_by_the_range_stays_land(tmp_path):
    data = np.full(SHAPE, 15000, "i2")
    data[..., 0, :2] = -20000, -32768
    attributes = {"scale_factor": 1e-3, "add_offset": 20.0004, "valid_min": np.int16(-32000)}
    increment = np.where(data[0] > 0, 40.0, np.nan)
    new, _ = read(added(background(tmp_path, data, **attributes), increment, tmp_path))
    np.testing.assert_array_equal(new[..., 0, :2].reshape(-1, 2), [[0, np.nan]] * 6)


@pytest.mark.parametrize("scale", [1e-3, -1e-3])
@pytest.mark.parametrize(("variable", "bound"), [(SALINITY, 0), (TEMPERATURE, -1.9)])
@pytest.mark.parametrize("offset", [19.9997, 20.0003, 39.9997])
def test_rounding_crosses_no_bound(tmp_path, scale, variable, bound, offset):
    data = np.arange(120, dtype="i2").reshape(SHAPE)
    path = background(tmp_path, data, scale_factor=scale, add_offset=offset)
    new, stated = read(added(path, bound - read(path)[0][1], tmp_path, variable=variable))
    assert bound - 1e-9 * abs(bound) <= new[1].min() <= bound + abs(stated["scale_factor"])


def test_an_increment_in_single_precision_stops_at_zero(tmp_path):
    data = np.random.default_rng(0).uniform(1, 30, SHAPE)
    new, _ = read(
        added(background(tmp_path, data), -data[1].astype("f4"), tmp_path, variable=SALINITY)
    )
    assert new.min() == 0


def test_a_roms_file_with_negative_scales_and_packed_land(samples, tmp_path):
    path = samples / "roms" / "Nordic_subset.nc"
    with open_dataset(path) as file:
        wanted, sea = numbers(file["temp"]), numbers(file["mask_rho"]) > 0.5
    increment = np.where(sea, 6.0, np.nan) * np.ones(wanted.shape[1:])
    wanted[-1] += np.nan_to_num(increment)
    with open_dataset(added(path, increment, tmp_path, "temp")) as file:
        scale = file["temp"].scale_factor
        assert -2.2e-4 < scale < 0
        np.testing.assert_allclose(numbers(file["temp"]), wanted, atol=-0.501 * scale, rtol=0)
