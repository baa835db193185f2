import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.region import Box
from oceanvar_mini.io.models import read_relief

LON, LAT = np.arange(-31, -11, 0.02), np.arange(33, 19, -0.02)
AXES = {"lon": ("lon", LON), "lat": ("lat", LAT)}


def slope(longitude, latitude):
    return 200 * (longitude + 15) + 10 * (latitude - 26)


HEIGHT = slope(LON, LAT[:, None])


@pytest.mark.parametrize(
    "variable",
    [
        {"elevation": ("lat lon", HEIGHT.round().astype("i2"))},
        {"z": ("lon lat", HEIGHT.T, {"positive": "up"})},
        {"h": ("lat lon", -HEIGHT / 1000, {"units": "km"})},
        {"deptho": ("time lat lon", [np.where(HEIGHT < 0, -HEIGHT, np.nan)])},
    ],
)
def test_a_slope_survives_thinning(write, variable):
    relief = read_relief(write(**AXES, **variable), 0.5)
    assert relief.height.shape == (28, 40)
    lon, lat = np.random.default_rng(0).uniform([-30, 20], [-17, 32], (100, 2)).T
    np.testing.assert_allclose(relief.at(lon, lat), slope(lon, lat), atol=3)
    assert relief.at(np.array(-12.0), np.array(26.0)) >= 0


@pytest.mark.parametrize("name", ["elevation", "z", "ROSE", "topo", "Band1"])
def test_heights_stay_heights_where_there_is_more_land_than_sea(write, name):
    relief = read_relief(write(**AXES, **{name: ("lat lon", HEIGHT)}), 0.5, Box(-16, -12, 22, 30))
    found = relief.at(np.array([-16.0, -12]), np.array(26.0))
    np.testing.assert_allclose(found, [-200, 600], atol=3)


@pytest.mark.parametrize("file", ["etopo5.cdf", "etopo20.cdf", "etopo60.cdf"])
def test_etopo(ferret, file):
    tibet, pacific = read_relief(ferret / file, 1).at(np.array([88, -150]), np.array([33, 35]))
    assert 4500 < tibet < 5500 and -6000 < pacific < -5000


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (AXES, "no relief was recognised"),
        ({"z": ("a b", HEIGHT)}, "no 1-D longitude"),
        (AXES | {"z": ("lat lon", HEIGHT * 0)}, "nothing lies below sea level"),
        (AXES | {"elevation": ("lat lon", HEIGHT + 4000)}, "nothing lies below sea level"),
    ],
)
def test_bad_relief(write, variables, cause):
    with pytest.raises(InputError, match=cause):
        read_relief(write(**variables), 1)
