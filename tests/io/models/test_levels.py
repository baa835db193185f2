"""Levels that are not depths are refused, whatever their numbers look like."""

import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.table import survey
from tests.c_grids import opened

THETA = {"standard_name": "sea_water_potential_temperature"}
PLANE = {"lon": ("lon", np.arange(5.0)), "lat": ("lat", np.arange(4.0))}
VALUES = np.full((3, 4, 5), 10.0)
METRES = [5.0, 20, 50]


def levels(name, values=None, **attributes):
    axis = {} if values is None else {name: (name, values, attributes)}
    return PLANE | axis | {"temp": (f"{name} lat lon", VALUES, THETA)}


UNPLACEABLE = {
    "density": levels("lev", [1025.0, 1026.5, 1027], units="kg m-3"),
    "density in whole steps": levels("rho", [25.0, 26, 27]),
    "density by its title": levels("lev", [24.0, 26, 27], long_name="potential density"),
    "sigma": levels("sigma", [0.1, 0.5, 0.9]),
    "unnamed sigma": levels("lev", [-0.1, -0.5, -0.9], positive="up"),
    "s with no coordinate": levels("s_rho"),
    "sigma over z": levels("lev", METRES, units="m", standard_name="ocean_sigma_z_coordinate"),
    "formula": levels("lev", METRES, formula_terms="a: a b: b"),
    "MOM6's layers": levels("zl", METRES, units="meter", long_name="Layer pseudo-depth, -z*"),
    "HYCOM's densities": levels("Layer", [19.5, 20.25, 21.0]),
    "HYCOM's layers": levels("Layer", [1, 2, 3]) | {"thknss": ("Layer lat lon", VALUES)},
    "index": levels("k", [1, 2, 3]),
    "part of an index": levels("lev", [7, 8, 9], units="level"),
    "index from the floor": levels("lev", [3, 2, 1]),
    "every other index": levels("lev", [1, 3, 5], long_name="model level number"),
    "depths by column": levels("lev", METRES)
    | {
        "temp": ("lev lat lon", VALUES, THETA | {"coordinates": "zc"}),
        "zc": ("lev lat lon", VALUES, {"standard_name": "depth"}),
    },
    "FVCOM": {
        "lon": ("node", np.arange(5.0)),
        "lat": ("node", np.arange(5.0)),
        "siglay": ("siglay node", -VALUES[:, 0] / 20),
        "temp": ("time siglay node", VALUES[None, :, 0], THETA),
    },
}


@pytest.mark.parametrize("case", UNPLACEABLE)
def test_the_refusal_is_one_line_that_says_what_to_give(write, case):
    path = write(**UNPLACEABLE[case])
    with (
        pytest.raises(InputError, match="interpolate the fields to") as error,
        survey([path]) as state,
    ):
        state.own_grid()
    assert str(error.value).startswith(f"{path}: variable") and "\n" not in str(error.value)


@pytest.mark.parametrize(
    "variables",
    [
        levels("lev", METRES),
        levels("depth", [0.5, 1.5, 2.5]),
        levels("layer", METRES, units="m"),
        levels("z", [1.0, 2, 3], units="m", long_name="depth, interpolated from sigma levels"),
    ],
)
def test_depths_that_resemble_those_are_read(write, variables):
    with opened([write(**variables)]) as state:
        name = variables["temp"][0].split()[0]
        assert state.own_grid().depth.tolist() == variables[name][1]
