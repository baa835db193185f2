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
from oceanvar_mini.io.observations.assemble import Casts
from oceanvar_mini.io.observations.flags import NOT_FAILED
from oceanvar_mini.io.observations.judge import Judge
from oceanvar_mini.io.observations.table import Column, FileTable, interpret
from oceanvar_mini.io.sources import open_binary
from oceanvar_mini.observations.obs_type import ObsType
from oceanvar_mini.observations.types import OBS_TYPES
from oceanvar_mini.operators import Operator
from oceanvar_mini.state.kinds import KINDS, Kind
from oceanvar_mini.state.variables import VARIABLES, Variable, add_tracer
from tests.api.small import AXES, EXACT, background, dense, dense_solve, fields_of, observations
from tests.basin import HEADING
from tests.support import command, finish, launch, shallow_grid, summary_of, variables_of, write_csv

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


@pytest.mark.slow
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
    """The reader only names its columns. Their units and flags are interpreted for it."""

    def is_json(source):
        with open_binary(source) as file:
            return file.read(1) == b"{"

    def read(source, flags):
        with open_binary(source) as file:
            row = {name: np.array(values) for name, values in json.load(file).items()}
        casts = Casts(row["x"], row["y"], np.full(len(row["x"]), np.nan))
        warmth = Column("t", "potential", row["t"], "K", flags={"qc": row["qc"]})
        table = FileTable(np.arange(len(row["x"])), [Column("z", "depth", row["z"]), warmth])
        keep = np.ones(len(row["x"]), bool)
        return interpret(str(source), casts, [table], keep, Judge(flags or NOT_FAILED))

    READERS.append(Reader("JSON", is_json, read, netcdf=False))
    rows = {"x": [-19.0, -18], "y": [32.0, 32], "z": [30.0, 30], "t": [289.15, 287], "qc": [1, 4]}
    (tmp_path / "a.json").write_text(json.dumps(rows))
    result = analyse(background(), tmp_path / "a.json", background_error=(1, 1), obs_error=(1, 1))
    assert result.obs_status.values.tolist() == ["used", "provider_flag"]
    assert result.temperature_increment.sel(lon=-19, lat=32, z=30) == pytest.approx(0.5, abs=1e-5)


def test_a_tracer(tmp_path):
    """One row gives it its names, its units, its errors, its bounds and its written analysis."""
    row = {"usual_names": "po4", "errors": {0: 0.2}, "obs_error": 0.2, "bounds": (0, np.inf)}
    add_tracer("phosphate", "umol kg-1", **row)

    state = background()
    state["PO4"] = (state.so.drop_attrs() * 0 + 1.025).assign_attrs(units="mmol m-3")
    state.to_netcdf(tmp_path / "state.nc")
    obs = write_csv(tmp_path / "obs.csv", "lon,lat,depth,po4 (nmol/kg)", [(-19, 32, 30, 1400)])
    analyse(tmp_path / "state.nc", obs, write_analysis=True, output=tmp_path / "out")
    written = xr.load_dataset(tmp_path / "out" / "analysis" / "state.nc")
    assert written.PO4.sel(lon=-19, lat=32, z=30) == pytest.approx(1.025 * 1.2, abs=1e-5)
    xr.testing.assert_identical(written.thetao, state.thetao)


def edited_package(folder, *edits):
    """A copy of the package, which a command started in `folder` runs. Each edit inserts text."""
    package = shutil.copytree(Path(oceanvar_mini.__file__).parent, folder / "oceanvar_mini")
    for name, before, added in edits:
        text = (package / name).read_text("utf-8")
        assert text.count(before) == 1, before
        (package / name).write_text(text.replace(before, added + before), "utf-8")
    return package


def run_in(folder, *arguments):
    done = finish(launch(None, "-m", "oceanvar_mini", "run", *arguments, cwd=folder))
    assert done.returncode == 0, done.stderr


TOY = """
import numpy as np

from oceanvar_mini.io.models.axes import DepthAxis
from oceanvar_mini.io.models.cgrid import Geometry, ModelFiles, ModelReader
from oceanvar_mini.io.models.dialect import Dialect

TOY = Dialect("Toy", x="across", y="along", z="down", grid_files="none", faces_follow_cells=True)


def read(files, grid, request):
    source = ModelFiles(TOY, files, grid, request)
    geometry = Geometry(source.plane("east"), source.plane("north"), None, None)
    levels = DepthAxis(np.array(files[0].metres), None)
    return source.on_depth_levels(levels, source.wet_levels(), geometry)


READER = ModelReader(TOY, lambda files, grid: "down" in files[0].dimensions, lambda _: False, read)
"""


def test_a_model(tmp_path):
    """A module, its entry in `C_GRIDS` and its spellings give what a plain file gives."""
    package = edited_package(
        tmp_path,
        ("io/models/table.py", "mitgcm, mom6, ", "toy, "),
        ("io/models/table.py", "roms.READER", "toy.READER, "),
        ("state/variables.py", '"Argo": ("TEMP",),', '"Toy": ("warmth",),'),
        ("state/variables.py", '"Argo": ("PSAL",),', '"Toy": ("brine",),'),
    )
    (package / "io" / "models" / "toy.py").write_text(TOY)
    plain, cells = background(), ("down", "along", "across")
    east, north = np.meshgrid(AXES["lon"], AXES["lat"])
    fields = {"warmth": (cells, plain.thetao.values), "brine": (cells, plain.so.values)}
    fields |= {"east": (cells[1:], east), "north": (cells[1:], north)}
    xr.Dataset(fields, attrs={"metres": AXES["z"]}).to_netcdf(tmp_path / "toy.nc")
    obs = write_csv(tmp_path / "obs.csv", HEADING, [(-19, 32, 30, 16), (-13.5, 35, 10, 14.5)])

    run_in(tmp_path, "--background", "toy.nc", "--obs", obs, "--write-analysis")
    change = variables_of(tmp_path / "output/analysis/toy.nc")["warmth"] - plain.thetao.values
    expected = analyse(plain, obs).temperature_increment
    assert expected.max() > 0.5
    np.testing.assert_allclose(change, expected, atol=1e-3)


def test_a_setting(tmp_path):
    """One new field gives a flag and a key of the case file."""
    field = 'sea_state: int = _setting(0, "N", "How rough it is.")\n    '
    edited_package(tmp_path, ("config/settings.py", "seed: int", field))
    shutil.copy(shallow_grid(), tmp_path / "grid.nc")
    (tmp_path / "case.toml").write_text('grid = "grid.nc"\nsea_state = 3\nprofiles = 2\n')
    for flags, expected in (((), 3), (("--sea-state", 5), 5)):
        run_in(tmp_path, "case.toml", *flags)
        assert summary_of(tmp_path / "output")["settings"]["sea_state"] == expected
