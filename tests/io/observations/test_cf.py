"""The same three values in each of CF's layouts."""

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations import describe, read_file
from tests.io.observations.files import characters, passed, rows, write

NAN = np.nan
EXPECTED = [(10, 30, 1, 5, 21), (10, 30, 1, 50, 22), (20, 40, 2, 5, 23)]
X, Y = {"standard_name": "longitude"}, {"standard_name": "latitude"}
T = {"standard_name": "time", "units": "days since 1950-01-01"}
Z, V = {"standard_name": "depth", "units": "m"}, {"standard_name": "sea_water_temperature"}
PLACES = {"x": ("p", [10.0, 20.0], X), "y": ("p", [30.0, 40.0], Y), "t": ("p", [1.0, 2.0], T)}
SAMPLES = {"d": ("o", [5.0, 50.0, 5.0], Z), "v": ("o", [21.0, 22.0, 23.0], V)}
CONTIGUOUS = PLACES | SAMPLES | {"n": ("p", [2, 1], {"sample_dimension": "o"})}
ORTHOGONAL = PLACES | {"d": ("d", [5.0, 50.0], Z), "v": ("p d", [[21, 22], [23, NAN]], V)}
LAYOUTS = {
    "orthogonal": ("profile", ORTHOGONAL),
    "transposed": ("profile", ORTHOGONAL | {"v": ("d p", [[21, 23], [22, NAN]], V)}),
    "undeclared": ("", ORTHOGONAL),
    "incomplete": (
        "profile",
        PLACES | {"d": ("p k", [[5, 50], [5, NAN]], Z), "v": ("p k", [[21, 22], [23, NAN]], V)},
    ),
    "contiguous": ("profile", CONTIGUOUS),
    "indexed": (
        "profile",
        PLACES
        | {
            "i": ("o", [0, 1, -1, 0], {"instance_dimension": "p", "missing_value": -1}),
            "d": ("o", [5.0, 5.0, 9.0, 50.0], Z),
            "v": ("o", [21.0, 23.0, 9.0, 22.0], V),
        },
    ),
    "point": (
        "point",
        SAMPLES
        | {"x": ("o", [10, 10, 20], X), "y": ("o", [30, 30, 40], Y), "t": ("o", [1, 1, 2], T)},
    ),
    "ragged stations": (
        "timeSeriesProfile",
        CONTIGUOUS
        | {
            "x": ("s", [20.0, 0.0, 10.0], X),
            "y": ("s", [40.0, 0.0, 30.0], Y),
            "i": ("p", [2, 0], {"instance_dimension": "s"}),
        },
    ),
    "padded stations": (
        "timeSeriesProfile",
        {
            "x": ("s", [10.0, 20.0], X),
            "y": ("s", [30.0, 40.0], Y),
            "t": ("s p", [[1, NAN], [2, NAN]], T),
            "d": ("d", [5.0, 50.0], Z),
            "v": ("s p d", [[[21, 22], [NAN, NAN]], [[23, NAN], [NAN, NAN]]], V),
        },
    ),
    "padded trajectories": (
        "trajectoryProfile",
        {
            "x": ("s p", [[10, NAN], [20, NAN]], X),
            "y": ("s p", [[30, NAN], [40, NAN]], Y),
            "t": ("s p", [[1, NAN], [2, NAN]], T),
            "d": ("d", [5.0, 50.0], Z),
            "v": ("s p d", [[[21, 22], [NAN, NAN]], [[23, NAN], [NAN, NAN]]], V),
        },
    ),
    "heights": (
        "profile",
        CONTIGUOUS
        | {"d": ("o", [-500, -5000, -500], {"standard_name": "altitude", "units": "cm"})},
    ),
    "kelvin": (
        "profile",
        CONTIGUOUS | {"v": ("o", [294.15, 295.15, 296.15], V | {"units": "K"})},
    ),
    "dates as text": (
        "profile",
        CONTIGUOUS | {"t": ("p c", characters("1950-01-02", "1950-01-03T00:00Z"), T)},
    ),
    "units with a remark": (
        "profile",
        CONTIGUOUS | {"d": ("o", [5.0, 50.0, 5.0], Z | {"units": "meters below sea surface"})},
    ),
    "a station's own depth": ("profile", {"depth": ("p", [900, 800], Z)} | CONTIGUOUS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    feature, variables = LAYOUTS[layout]
    path = write(tmp_path / "a", variables, featureType=feature)
    assert rows(path) == EXPECTED
    assert len(read_file(path).profiles) == 2


def test_a_single_profile(tmp_path):
    variables = {"x": ("", 10.0, X), "y": ("", 30.0, Y), "t": ("", 1.0, T)}
    variables |= {"d": ("d", [5.0, 50.0], Z), "v": ("d", [21.0, 22.0], V)}
    assert rows(write(tmp_path / "a", variables, featureType="profile")) == EXPECTED[:2]


def test_a_trajectory_names_the_platform(tmp_path):
    variables = CONTIGUOUS | {
        "i": ("p", [1, 0], {"instance_dimension": "s"}),
        "name": ("s", ["first", "second"], {"cf_role": "trajectory_id"}),
    }
    path = write(tmp_path / "a", variables, featureType="trajectoryProfile", platform_type="glider")
    assert read_file(path).profiles.platform.tolist() == ["second", "first"]
    assert describe(read_file(path))["instruments"] == {"glider": 2}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_as_xarray_writes_it(tmp_path, form):
    dataset = xr.Dataset(
        {"salinity": (("profile", "pressure"), [[34.0, 35.0], [36.0, NAN]])},
        {
            "profile": ["a", "b"],
            "platform": ("profile", ["Thalassa", "Hespérides"]),
            "pressure": ("pressure", [0.0, 2e7], {"units": "Pa"}),
            "lon": ("profile", [10.0, 20.0]),
            "lat": ("profile", [15.0, 40.0]),
            "time": ("profile", np.array(["1950-01-02T12", "NaT"], "M8[ns]")),
        },
    )
    encoding = {} if form == "NETCDF4" else {"time": {"dtype": "f8"}}
    dataset.to_netcdf(tmp_path / "a.nc", format=form, encoding=encoding)
    observations = read_file(tmp_path / "a.nc")
    np.testing.assert_array_equal(observations.profiles.time, [1.5, NAN])
    assert observations.profiles.platform.tolist() == ["Thalassa", "Hespérides"]
    assert observations.values.depth == pytest.approx([0, 1979, 0], abs=1)
    assert observations.values.used.all()


@pytest.mark.parametrize(
    ("codes", "attributes", "expected"),
    [
        ([1, 4, 0], {}, [21, 23]),
        ([0, 1, 0], {"flag_values": [0, 1], "flag_meanings": "good bad"}, [21, 23]),
        (
            [2, 3, 1],
            {"flag_values": [1, 2, 3], "flag_meanings": "pass not_evaluated suspect"},
            [21, 23],
        ),
        ([0, 3, 1], {"flag_masks": [1, 2], "flag_meanings": "night spike_test_failed"}, [21, 23]),
        ([4, 1, 5], {"flag_values": [1, 4, 5], "flag_meanings": "bad acceptable best"}, [21, 23]),
        ([0, 1, 0], {"flag_values": [0, 1], "flag_meanings": "valid not_valid"}, [21, 23]),
        ([3, 4, 3], {"flag_values": [3, 4], "flag_meanings": "upcast downcast"}, [21, 22, 23]),
    ],
)
def test_flags_are_read_by_their_meanings(tmp_path, codes, attributes, expected):
    variables = CONTIGUOUS | {
        "v": ("o", [21.0, 22.0, 23.0], V | {"ancillary_variables": "a_flag"}),
        "a_flag": ("o", np.int8(codes), attributes),
    }
    assert passed(write(tmp_path / "a", variables)) == expected


def test_one_sample_gives_one_temperature(tmp_path):
    theta = ("o", [1.0, 2.0, 3.0], {"standard_name": "sea_water_potential_temperature"})
    assert passed(write(tmp_path / "a", {"theta": theta} | CONTIGUOUS)) == [21, 22, 23]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": ("p", [2, 5], {"sample_dimension": "o"})}, "variable n: the row sizes"),
        ({"n": ("o", [1, 1, 2], {"instance_dimension": "p"})}, "variable n: points past"),
        ({"n": ("p", [2, 1])}, "variable v: has no longitude"),
        ({"d": ("o", [1, 2, 3])}, "variable v: has no depth"),
        ({"d": ("o", [1, 2, 3], Z | {"units": "level"})}, "variable d: the units 'level'"),
        ({"t": ("p", [1, 2], T | {"units": "days"})}, "variable t: the units 'days'"),
        ({"v": ("o", ["a", "b", "c"], V)}, "variable v: holds text"),
        ({"y": ("q", [1, 2], Y), "v": ("q p", np.ones((2, 2)), V)}, "gridded"),
    ],
)
def test_refusals(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read_file(write(tmp_path / "a", CONTIGUOUS | change, featureType="profile"))
