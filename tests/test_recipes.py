"""Each recipe of docs/architecture.md, carried out by touching nothing but its tables."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import oceanvar_mini
from oceanvar_mini import analyse, pose
from oceanvar_mini.covariance.builder import TERMS
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.io.observations import READERS, Reader
from oceanvar_mini.io.observations.assemble import Casts, Measurements, assemble
from oceanvar_mini.io.sources import open_binary
from oceanvar_mini.observations.obs_type import ObsType
from oceanvar_mini.observations.types import OBS_TYPES
from oceanvar_mini.operators import Operator
from oceanvar_mini.state.kinds import KINDS, POTENTIAL, Kind
from oceanvar_mini.state.variables import VARIABLES, Variable
from tests.api.small import AXES, EXACT, background, dense, dense_solve, fields_of, observations
from tests.support import command, finish, launch, summary_of, variables_of

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def tables_put_back():
    lists = [(table, list(table)) for table in (KINDS, OBS_TYPES, READERS, TERMS)]
    variables = set(VARIABLES)
    yield
    for table, entries in lists:
        table[:] = entries
    for name in set(VARIABLES) - variables:
        del VARIABLES[name]


def test_every_recipe_names_its_test():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    recipes = re.findall(r"^\| An? .*", page.split("## Adding to it")[1], re.M)
    assert len(recipes) >= 5
    for recipe in recipes:
        assert re.search(r"`(test_\w+)` \|$", recipe)[1] in globals()


class Freeboard(ObsType):
    """An altimeter sees the tenth of the ice that is above the water."""

    quantity, variable = "freeboard", "ice"
    least, greatest = 0.0, 5.0

    def H(self, placement, values):
        return 0.1 * super().H(placement, values)

    def usual_error(self, profiles, values, size):
        return np.full(len(values), 0.02)


@pytest.mark.parametrize("solver", ["dual", "control"])
def test_a_variable_and_its_observations(solver, tmp_path):
    thickness = Kind(len(KINDS), "floating", "ice", "m", "sea_ice_thickness", surface=True)
    KINDS.append(thickness)
    KINDS.append(Kind(len(KINDS), "radar", "freeboard", "m", "sea_ice_freeboard", surface=True))
    VARIABLES["ice"] = Variable("ice", (thickness,), "hice", {0: 0.5}, surface=True)
    OBS_TYPES.append(Freeboard())

    state = background().assign(hice=background().thetao.isel(z=0, drop=True).drop_attrs() * 0 + 2)
    lon, lat, seen = np.array([[-19.0, -13, -18.5], [31, 35, 31], [0.25, 0.17, 0.3]])
    radar = {"lon": lon, "lat": lat, "sea_ice_freeboard": seen}
    radar = xr.Dataset({name: ("n", column) for name, column in radar.items()})
    settings = EXACT | {"solver": solver, "output": tmp_path}
    result = analyse(state, [observations(), radar], **settings)

    # The new variable has the correlations of the top level, which are tested on their own.
    top = pose(background().thetao.isel(z=[0]), observations(), **EXACT, background_error=(0.5, 1))
    wet = state.hice.notnull().values
    x, y = (axis[wet] for axis in np.meshgrid(AXES["lon"], AXES["lat"]))
    H = 0.1 * (1 - abs(x - lon[:, None])).clip(0) * (1 - abs(y - lat[:, None])).clip(0)
    expected = dense_solve(dense(top.B), H, 0.02**2 * np.eye(3), seen - 0.2)
    assert result.ice_increment.dims == ("lat", "lon")
    assert np.abs(expected).max() > 0.5
    np.testing.assert_allclose(result.ice_increment.values[wet], expected, atol=1e-8)
    written = variables_of(tmp_path / "increments.nc")["ice_increment"]
    np.testing.assert_array_equal(written, result.ice_increment)
    assert summary_of(tmp_path)["observations"]["freeboard"]["used"] == 3
    without = analyse(background(), observations(), **EXACT)
    np.testing.assert_allclose(result.salinity_increment, without.salinity_increment, atol=1e-8)


class Bias(Covariance):
    """One error of 1 K, common to all temperatures. The root holds its one control value."""

    def __init__(self, space):
        self._space = space
        self.control_blocks = np.array([1 if space.team.root else 0])

    def variance(self, columns):
        warm = np.array([slab.variable == "temperature" for slab in self._space.members])
        return np.where(columns.wet[self._space.levels] & warm[:, None], 1.0, 0.0)

    def V(self, columns):
        team, pattern, size = self._space.team, self.variance(columns), self.control_blocks.sum()
        return Operator(
            lambda control: team.broadcast(control) * pattern,
            lambda values: np.full(size, sum(team.allgather(np.sum(values * pattern)))),
            (columns.size, size),
        )

    def noise(self, *key):
        return np.random.default_rng(key).standard_normal(self.control_blocks.sum())


@pytest.mark.parametrize("solver", ["dual", "control"])
def test_a_term_of_b(solver):
    plain = pose(background(), observations(), **EXACT)
    TERMS.append(lambda builder: [Bias(builder.ocean.space)])
    result = analyse(background(), observations(), **EXACT, solver=solver)
    warm = np.arange(plain.B.shape[0]) < plain.B.shape[0] // 2
    B = dense(plain.B) + np.outer(warm, warm)
    expected = dense_solve(B, dense(plain.H), dense(plain.R), plain.innovation)
    np.testing.assert_allclose(fields_of(plain, result), expected, atol=1e-8)


def test_the_twin_draws_from_every_term(tmp_path):
    def run(folder):
        assert command("run", "--grid", "tiny", "--profiles", 100, "--output", folder) == 0
        summary = summary_of(folder)
        return summary["truth"]["temperature"]["rms_background"], summary["diagnostics"]

    one, _ = run(tmp_path / "one")
    TERMS.append(lambda builder: [3 * term for term in builder.static_terms()])
    two, diagnostics = run(tmp_path / "two")
    assert two / one == pytest.approx(2, rel=0.15)
    assert diagnostics["chi2"]["value"] == pytest.approx(1, abs=0.05)
    found = diagnostics["desroziers"]["temperature"]["background_error"]
    assert found["estimated"] == pytest.approx(found["stated"], rel=0.15)


def test_an_observation_format(tmp_path):
    def is_json(source):
        with open_binary(source) as file:
            return file.read(1) == b"{"

    def read(source, flags):
        with open_binary(source) as file:
            row = {name: np.array(values) for name, values in json.load(file).items()}
        casts = Casts(row["x"], row["y"], np.full(1, np.nan))
        return assemble(
            str(source), casts, [Measurements(POTENTIAL, np.arange(1), row["z"], row["t"])]
        )

    READERS.append(Reader("JSON", is_json, read, netcdf=False))
    (tmp_path / "a.json").write_text('{"x": [-19.0], "y": [32.0], "z": [30.0], "t": [16.0]}')
    result = analyse(background(), tmp_path / "a.json", background_error=(1, 1), obs_error=(1, 1))
    assert result.temperature_increment.sel(lon=-19, lat=32, z=30) == pytest.approx(0.5, abs=1e-5)


def test_a_setting(tmp_path):
    """In a copy of the package, one new field gives a flag and a key of the case file."""
    package = shutil.copytree(Path(oceanvar_mini.__file__).parent, tmp_path / "oceanvar_mini")
    source = package / "config" / "settings.py"
    field = '    sea_state: int = _setting(0, "N", "How rough it is.")\n'
    source.write_text(
        source.read_text("utf-8").replace("    seed: ", field + "    seed: "), "utf-8"
    )
    (tmp_path / "case.toml").write_text('grid = "tiny"\nsea_state = 3\nprofiles = 2\n')
    for flags, expected in (((), 3), (("--sea-state", 5), 5)):
        done = finish(launch(None, "-m", "oceanvar_mini", "run", "case.toml", *flags, cwd=tmp_path))
        assert done.returncode == 0, done.stderr
        assert summary_of(tmp_path / "output")["settings"]["sea_state"] == expected
