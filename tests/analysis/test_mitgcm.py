"""MITgcm's state and grid files, from the file to the written analysis."""

import numpy as np
import pytest
import xarray as xr

from tests import c_grids as c
from tests.support import variables_of

DEPTH = 10 + 20.0 * np.arange(12)
HEADING = f"{c.HEADING},u,v"


def files():
    """A turned grid with a step in the floor. Land holds zeros."""
    x, y = (points[1::2, 1::2] for points in c.supergrid(0.5))
    wet = np.ones((len(DEPTH), c.NY, c.NX))
    wet[6:, :, :11] = wet[:, :2, :2] = 0
    u = 0.01 * np.arange(c.NX + 1) * np.pad(wet[..., 1:] * wet[..., :-1], ((0, 0), (0, 0), (1, 1)))
    v = np.pad(wet[:, 1:] * wet[:, :-1], ((0, 0), (1, 1), (0, 0)))
    v *= -0.02 * np.arange(c.NY + 1)[:, None]
    cells, levels = ("T", "Z", "Y", "X"), {"Z": ("Z", -DEPTH, {"units": "meters"})}
    state = {
        "Temp": (cells, (wet * c.temperature_at(DEPTH)[:, None, None])[None]),
        "S": (cells, 35 * wet[None]),
        "U": (("T", "Z", "Y", "Xp1"), u[None]),
        "V": (("T", "Z", "Yp1", "X"), v[None]),
        "Eta": (("T", "Y", "X"), np.zeros((1, c.NY, c.NX))),
    }
    grid = {"XC": (cells[2:], x), "YC": (cells[2:], y), "HFacC": (cells[1:], wet)}
    return xr.Dataset(state, levels | {"T": ("T", [3600.0], {"units": "s"})}), xr.Dataset(
        grid, levels
    )


@pytest.mark.parametrize("has_mask", [True, False])
def test_a_state_comes_back_with_its_residuals_and_its_land(tmp_path, has_mask):
    state, grid = files()
    paths = c.saved(tmp_path, state=state, grid=grid if has_mask else grid.drop_vars("HFacC"))
    u, v = 0.01 * 13.5, -0.02 * 11.5
    east, north = u * np.cos(0.5) - v * np.sin(0.5), u * np.sin(0.5) + v * np.cos(0.5)
    place = float(grid.XC[11, 13]), float(grid.YC[11, 13])
    rows = [(*place, 105, c.temperature_at(105) + 1, east + 0.1, north - 0.1)]
    flags = "--grid", paths[1], *c.PLAIN, *c.SCALES, "--write-analysis"
    first = c.run(tmp_path, paths[:1], rows, *flags, heading=HEADING)
    assert first.innovation == pytest.approx([1, 0.1, -0.1], abs=1e-3)
    path = tmp_path / "output/analysis/state.nc"
    again = c.run(tmp_path, [path], rows, *flags, heading=HEADING, output="again")
    assert first.residual[0] < 0.6
    assert again.innovation == pytest.approx(first.residual, abs=1e-5)
    written = variables_of(path)
    for name in ("Temp", "S", "U", "V"):
        assert not written[name][state[name].values == 0].any()


def test_the_free_surface_is_no_anomaly_whatever_its_title(tmp_path):
    state, grid = files()
    state.Eta[:], state.Eta.attrs["long_name"] = 0.25, "free-surface_r-anomaly"
    rows = [(float(grid.XC[11, 13]), float(grid.YC[11, 13]), 0.3)]
    paths, flags = c.saved(tmp_path, state=state, grid=grid), ("--sea-level-offset", "none")
    run = c.run(tmp_path, paths, rows, *flags, heading="lon,lat,adt")
    assert run.innovation == pytest.approx([0.05], abs=1e-6)


def test_one_tile_and_a_state_with_no_positions_are_refused(tmp_path, capsys):
    state, grid = files()
    sizes = {"sNx": c.NX, "sNy": c.NY, "Nx": 2 * c.NX, "Ny": c.NY, "tile_number": 1}
    glued = state.assign_attrs(sizes | {"sNx": c.NX // 2, "Nx": c.NX})
    tile, whole, grid = c.saved(tmp_path, tile=state.assign_attrs(sizes), whole=glued, grid=grid)
    assert "tile.nc: variable Temp: is one tile" in c.refusal(
        capsys, tmp_path, tile, "--grid", grid
    )
    assert "grid.nc as --grid" in c.refusal(capsys, tmp_path, whole)


def test_the_real_state_with_x_before_y(samples, tmp_path):
    path = samples / "models/MITgcm_curv_nc.nc"
    raw = variables_of(path)
    u, v = raw["U"][3, 2, 5:7, 10].mean(), raw["V"][3, 2, 5, 10:12].mean()
    cos, sin = raw["AngleCS"][5, 10], raw["AngleSN"][5, 10]
    own = np.array([raw["Temp"][3, 2, 5, 10], cos * u - sin * v, sin * u + cos * v])
    rows = [(raw["XC"][5, 10], raw["YC"][5, 10], 12.5, *(own + 0.1))]
    flags = "--record", 3, "--no-qc", "--write-analysis"
    first = c.run(tmp_path, [path], rows, *flags, heading=HEADING)
    assert first.innovation == pytest.approx([0.1] * 3, abs=1e-3)
    written = tmp_path / "output/analysis" / path.name
    again = c.run(tmp_path, [written], rows, *flags, heading=HEADING, output="again")
    assert again.innovation == pytest.approx(first.residual, abs=1e-5)


def test_the_velocities_of_xmitgcm_lie_on_the_west_and_south_faces(tmp_path):
    state, grid = files()
    state = state.merge(grid).isel(Xp1=slice(-1), Yp1=slice(-1))
    state = state.rename_dims(X="i", Xp1="i_g", Y="j", Yp1="j_g", Z="k")
    state = state.rename(T="time").rename(Temp="T")
    state["T"].attrs["standard_name"] = "sea_water_potential_temperature"
    state.XC.attrs["units"], state.YC.attrs["units"] = "degrees_east", "degrees_north"
    u, v = 0.01 * 13.5, -0.02 * 11.5
    east, north = u * np.cos(0.5) - v * np.sin(0.5), u * np.sin(0.5) + v * np.cos(0.5)
    place = float(grid.XC[11, 13]), float(grid.YC[11, 13])
    rows = [(*place, 105, c.temperature_at(105) + 1, east + 0.1, north - 0.1)]
    run = c.run(tmp_path, c.saved(tmp_path, state=state), rows, *c.PLAIN, heading=HEADING)
    assert run.innovation == pytest.approx([1, 0.1, -0.1], abs=1e-3)


def test_both_sea_levels_of_a_pickup_move(tmp_path):
    state, grid = files()
    paths = c.saved(tmp_path, pickup=state.assign(EtaH=state.Eta + 0.01), grid=grid)
    rows = [(float(grid.XC[11, 13]), float(grid.YC[11, 13]), 0.05)]
    flags = "--sea-level-offset", "none", "--write-analysis"
    c.run(tmp_path, paths, rows, *flags, heading="lon,lat,adt")
    written = variables_of(tmp_path / "output/analysis/pickup.nc")
    assert written["Eta"].max() > 0.01
    np.testing.assert_allclose(written["EtaH"], written["Eta"] + 0.01, atol=1e-12)
