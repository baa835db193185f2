"""Sea level and velocity in a background."""

from dataclasses import replace

import numpy as np
import pytest

from oceanvar_mini.config.case import load_settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import preset
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.io.models import load_grid, write_grid
from oceanvar_mini.io.models.table import open_state
from oceanvar_mini.run.readers import request_of
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC, IN_SITU
from tests.c_grids import opened

LON, LAT, DEPTH = np.arange(9.0), np.arange(68.0, 75), np.array([5.0, 20])
AXES = {"lon": ("lon", LON), "lat": ("lat", LAT), "depth": ("depth", DEPTH)}
ZYX, YX = "depth lat lon", "lat lon"
WET = np.ones((2, 7, 9), bool)
WET[:, :2, 7:] = False
T = np.where(WET, 10 + LON / 10, np.nan)
H, U, V = T[0] / 50, T / 40, -T / 80
THETA = {"standard_name": "sea_water_potential_temperature"}
EAST, NORTH = ({"standard_name": f"{way}ward_sea_water_velocity"} for way in ("east", "north"))
TRACERS = AXES | {"thetao": (ZYX, T, THETA), "so": (ZYX, T + 25)}
OTHERS = {"zos": (YX, H), "uo": (ZYX, U), "vo": (ZYX, V)}
ALL = ("temperature", "salinity", "sea_level", "u", "v")
HOLED = np.where((LAT[:, None] == 72) & (LON == 3), np.nan, U)


def read(*paths, grid=None, **settings):
    """Each variable's wet values, the reader and the grid."""
    with open_state(request_of(load_settings(background=paths, **settings))) as state:
        grid = state.own_grid() if grid is None else state.settle(grid)
        values = {
            name: np.array(
                [
                    state.read_water(name, level, grid)
                    for level in range(1 if name == "sea_level" else len(grid.depth))
                ]
            )
            for name in state.variables
        }
        return values, state, grid


@pytest.mark.parametrize(
    ("names", "length", "speed", "factor"),
    [
        ("zos uo vo", "m", "m s-1", 1),
        ("surf_el water_u water_v", "cm", "cm/s", 100),
        ("SSH UVEL VVEL", "centimeter", "centimeter/s", 100),
        ("zeta u v", "mm", "millimeter second-1", 1000),
    ],
)
def test_names_and_units(write, names, length, speed, factor):
    h, u, v = names.split()
    fields = {
        h: (YX, H * factor, {"units": length}),
        u: (ZYX, U * factor, {"units": speed}),
        v: (ZYX, V * factor, {"units": speed}),
    }
    values, state, grid = read(write(**TRACERS, **fields))
    assert state.variables == ALL and not state.doubts and not grid.staggered
    for name, expected in (("sea_level", H[None]), ("u", U), ("v", V)):
        np.testing.assert_allclose(values[name], np.nan_to_num(expected))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"variables": ["thetao", "so"]}, ALL[:2]),
        ({"variables": ["thetao"]}, ALL[:1]),
        ({"variables": ["zos"]}, ("sea_level",)),
        ({"variables": ["thetao", "-", "-", "uo", "vo"]}, ("temperature", "u", "v")),
        ({"analyse": ["Sea-Level", "VELOCITY"]}, ALL[2:]),
        ({"variables": ["thetao", "so"], "analyse": ["salinity", "sea_level"]}, ALL[1:3]),
    ],
)
def test_the_choice_of_variables(write, settings, expected):
    values, _, grid = read(write(**TRACERS), write(**AXES, **OTHERS), **settings)
    assert tuple(values) == expected
    assert grid.wet_points.tolist() == [59, 59]


def test_what_is_named_but_absent(write):
    values, state, grid = read(write(**TRACERS), analyse=["salinity", "sea_level", "velocity"])
    assert state.kinds_on(grid)["sea_level"] is ANOMALY
    assert [values[name].any() for name in ALL[1:]] == [True, False, False, False]
    with pytest.raises(InputError, match="--analyse names temperature, but no such field"):
        read(write(**AXES, **OTHERS), analyse="temperature")


@pytest.mark.parametrize(
    ("spoilt", "lost", "cause"),
    [
        ({"ssh": (YX, H)}, "sea_level", "could each be"),
        ({"zos": (YX, HOLED[0])}, "sea_level", "missing at 1 of"),
        ({"zos": ("y x", H[:3])}, "sea_level", "3 × 9 points"),
        ({"zos": (YX, H, {"units": "Pa"})}, "sea_level", "not those of a sea level"),
        ({"zos": ("member lat lon", [H, H])}, "sea_level", "2 records"),
        ({"vo": (ZYX, HOLED)}, "velocity", "missing at 1 of"),
        ({"uo": (YX, U[0]), "vo": (YX, V[0])}, "velocity", "has 1 levels"),
        ({"uo": ("member " + ZYX, [U, U])}, "velocity", "2 records"),
        ({"uo": (ZYX, U, {"units": "m3/s"})}, "velocity", "not those of a velocity"),
        ({"vo": (ZYX, V, NORTH | {"standard_name": "sea_water_x_velocity"})}, "velocity", "no v"),
        ({"uo": ("depth lat xq", U[..., 1:])}, "velocity", "staggered points"),
        (
            {
                "uo": ("depth lat lon_u", U),
                "lon_u": ("lon_u", LON - 0.5, {"units": "degrees_east"}),
            },
            "velocity",
            "staggered points",
        ),
    ],
)
def test_an_unusable_field_is_left_out_unless_it_is_asked_for(write, spoilt, lost, cause):
    path = write(**TRACERS, **OTHERS | spoilt)
    values, state, _ = read(path)
    assert tuple(values) == (ALL[:3] if lost == "velocity" else (*ALL[:2], *ALL[3:]))
    (doubt,) = state.doubts
    assert cause in doubt
    with pytest.raises(InputError, match=cause):
        read(path, analyse=["temperature", lost])


def test_an_sst_still_serves_as_a_temperature(write):
    path = write(**AXES, temp=(YX, T[0], {"standard_name": "sea_surface_temperature"}))
    with opened(path, temperature=IN_SITU) as state:
        assert state.kinds == {"temperature": IN_SITU}


def test_a_map_of_altimetry(write):
    planes = {"adt": H, "sla": H - 1, "ugos": U[0], "vgos": V[0], "ugosa": -U[0], "vgosa": -V[0]}
    path = write(**AXES, **{name: (YX, plane) for name, plane in planes.items()})
    values, state, grid = read(path)
    assert state.kinds_on(grid) == {"sea_level": DYNAMIC} and grid.wet_points.tolist() == [59]
    np.testing.assert_array_equal(values["sea_level"][0], np.nan_to_num(H))
    values, state, _ = read(path, mdt="none", analyse=["sea_level", "velocity"])
    assert state.kinds["sea_level"] is ANOMALY
    np.testing.assert_array_equal(values["u"][0], np.nan_to_num(-U[0]))


def test_velocities_on_faces_of_their_own(write):
    """The cells are three times as tall as wide, so a U point is near its centre."""
    open_east = WET & np.pad(WET[..., 1:], [(0, 0), (0, 0), (0, 1)])
    u = write(**AXES | {"lon": ("lon", LON + 0.5)}, uo=(ZYX, np.where(open_east, U, np.nan), EAST))
    v = write(**AXES | {"lat": ("lat", LAT + 0.5)}, vo=(ZYX, V, NORTH))
    values, _, grid = read(u, v, write(**TRACERS))
    assert grid.staggered and grid.wet_points.tolist() == [59, 59]
    np.testing.assert_array_equal(values["u"], np.where(open_east, U, 0))
    with pytest.raises(InputError, match=r"is staggered.*give --grid"):
        read(u, v)


def test_eastward_and_northward_are_turned_to_a_curved_grid(write):
    """The rows point 30° north of east, on the equator."""
    j, i = 0.01 * np.indices((7, 9))
    cos, sin = np.sqrt(3) / 2, 0.5
    axes = {"lon": ("y x", cos * i - sin * j), "lat": ("y x", sin * i + cos * j)}
    ones, zyx = np.ones((2, 7, 9)), "depth y x"
    fields = {"so": (zyx, 35 * ones), "uo": (zyx, ones, EAST), "vo": (zyx, 2 * ones, NORTH)}
    values, _, _ = read(write(**AXES | axes, **fields))
    np.testing.assert_allclose(values["u"], cos + 2 * sin, atol=1e-5)
    np.testing.assert_allclose(values["v"], 2 * cos - sin, atol=1e-5)


def test_eastward_at_the_centres_of_a_staggered_grid_is_moved_to_its_faces(write):
    path = write(**TRACERS, uo=(ZYX, U, EAST), vo=(ZYX, V, NORTH))
    values, _, _ = read(path, grid=replace(read(path)[2], staggered=True))
    np.testing.assert_allclose(values["u"][..., :-1], np.nan_to_num(U[..., :-1] + U[..., 1:]) / 2)


def test_the_grid_file_keeps_the_staggering(tmp_path):
    for grid, staggered in ((preset("tiny"), False), (tripolar(40, 30, idealised_earth()), True)):
        write_grid(tmp_path / f"{staggered}.nc", grid)
        assert load_grid(tmp_path / f"{staggered}.nc").staggered is staggered


@pytest.mark.parametrize("version", ["4.0", "5.0"])
@pytest.mark.parametrize("with_mesh", [False, True])
def test_nemo_s_three_files(samples, contents, version, with_mesh):
    folder = samples / "nemo" / f"gyre_{version}"
    paths = sorted(folder.glob("*grid_?.nc"))
    mesh = load_grid(folder / "mesh_mask.nc") if with_mesh else None
    values, state, grid = read(*paths, grid=mesh, temperature="potential")
    assert grid.staggered and not state.doubts
    masks = contents(folder / "mesh_mask.nc")
    for name, path in zip("uv", paths[1:], strict=True):
        stored = contents(path)[f"{name}oce"][1][0]
        expected = np.where(masks[f"{name}mask"][1][0] == 1, stored, 0)
        np.testing.assert_array_equal(values[name], expected)
