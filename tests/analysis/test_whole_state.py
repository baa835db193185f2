"""All five variables and all types of observation in one analysis."""

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini import analyse, pose
from oceanvar_mini.analysis import dense as dense_values
from oceanvar_mini.covariance.builder import TERMS
from tests.api.small import EXACT, background, dense, dense_solve, fields_of, observations
from tests.support import finish, launch
from tests.test_recipes import Bias

EVERYTHING = EXACT | {"analyse": ["temperature", "salinity", "sea_level", "velocity"]}
EVERYTHING |= {"sea_level_offset": "none"}


def layered():
    state = background()
    state.thetao.values += np.array([1.0, 0.9, -2])[:, None, None]
    return state


def everything():
    random, tables = np.random.default_rng(1), [observations(8)]
    for columns in (
        {"sla": (0, 0.05)},
        {"sst": (16, 0.5)},
        {"u": (0, 0.1), "v": (0, 0.1), "depth": (20, 2)},
    ):
        lon, lat = random.uniform((-20, 30), (-12, 36), (15, 2)).T
        table = {"lon": lon, "lat": lat} | {
            n: random.normal(*spread, 15) for n, spread in columns.items()
        }
        tables.append(
            xr.Dataset({name: ("n", column) for name, column in table.items()}).to_dataframe()
        )
    return tables


@pytest.fixture(scope="module")
def expected():
    problem = pose(layered(), everything(), **EVERYTHING)
    assert len(set(problem.observations.variable.values)) == 6
    B, H = dense(problem.B), dense(problem.H)
    assert np.linalg.eigvalsh(B).min() > -1e-12
    return problem, dense_solve(B, H, dense(problem.R), problem.innovation)


@pytest.mark.parametrize(
    ("solver", "dense_from", "within"),
    [("dual", 3000, 1e-8), ("control", 3000, 1e-8), ("dual", 1, 1e-6)],
)
def test_all_five_variables_match_a_dense_solve(expected, monkeypatch, solver, dense_from, within):
    """From `dense_from` surface values on, their weights are held in single precision."""
    monkeypatch.setattr(dense_values, "DENSE", dense_from)
    monkeypatch.setattr(dense_values, "_BATCH", 7)
    problem, increment = expected
    result = analyse(layered(), everything(), **EVERYTHING, solver=solver)
    np.testing.assert_allclose(fields_of(problem, result), increment, atol=within)
    assert all(abs(field).max() > 0.01 for field in problem.state(increment).values())


def test_a_term_with_no_fast_way_still_serves_dense_values(monkeypatch):
    monkeypatch.setattr(
        "oceanvar_mini.covariance.builder.TERMS", [*TERMS, lambda b: [Bias(b.ocean.space)]]
    )
    results = []
    for dense_from in (3000, 1):
        monkeypatch.setattr(dense_values, "DENSE", dense_from)
        results.append(analyse(layered(), everything(), **EVERYTHING).temperature_increment)
    np.testing.assert_allclose(*results, atol=1e-6)


@pytest.mark.parametrize("dense_from", [3000, 1])
@pytest.mark.slow
def test_the_analysis_error_of_sea_level(expected, monkeypatch, dense_from):
    monkeypatch.setattr(dense_values, "DENSE", dense_from)
    problem = expected[0]
    B, H = dense(problem.B), dense(problem.H)
    left = problem.state(np.diag(B - dense_solve(B, H, dense(problem.R), H @ B)).clip(0) ** 0.5)
    result = analyse(layered(), everything(), **EVERYTHING, analysis_error=True, error_samples=100)
    for name, within in (("temperature", 0.03), ("sea_level", 0.04), ("u", 0.06)):
        ratio = result[f"{name}_analysis_error"] / left[name].where(left[name] > 0)
        assert ratio.median() == pytest.approx(1, abs=within), name


ON_RANKS = """
import numpy as np
from mpi4py import MPI
from oceanvar_mini import analyse
from oceanvar_mini.analysis import dense
from oceanvar_mini.covariance.terms import among
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.team import Team
from tests.analysis.test_whole_state import EVERYTHING, everything, layered
from tests.covariance.balanced import balanced, ragged

FIVE = ["temperature", "salinity", "sea_level", "u", "v"]

def across_a_fold(team):
    B, domain = balanced(ragged(True, "T", (20, 36)), FIVE, team=team)
    columns = Columns.everywhere(domain.space)
    values = np.sin(np.add.outer(np.arange(domain.space.count), columns.points))
    return np.hstack(team[0].allgather(among(B, columns)(values)))

alone = across_a_fold((Team.alone(), Layout(1, 1)))
for layout in (Layout(3, 1), Layout(1, 3)):
    np.testing.assert_array_equal(across_a_fold((Team.world(), layout)), alone)

dense._BATCH = 7
for dense.DENSE in (3000, 1):
    settings = EVERYTHING | {"tolerance": 1e-3}
    alone = analyse(layered(), everything(), **settings)
    for options in ({"layout": "3x1", "threads": 2}, {"layout": "1x3"}):
        found = analyse(layered(), everything(), **settings, **options, comm=MPI.COMM_WORLD)
        for name in FIVE:
            np.testing.assert_array_equal(found[f"{name}_increment"], alone[f"{name}_increment"])
print("same")
"""


def test_the_same_bits_on_any_layout(request):
    done = finish(launch(3, "-m", "mpi4py", "-c", ON_RANKS, cwd=request.config.rootpath))
    assert done.stdout.count("same") == 3, done.stderr
