"""`pose`, and problems with parts exchanged, against dense solves."""

import json
import signal
import sys
import tempfile

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from oceanvar_mini import InputError, analyse, pose
from oceanvar_mini.api import operators
from tests.api.small import EXACT, background, dense, dense_solve, fields_of, observations
from tests.solvers.test_preconditioned import pixels
from tests.support import finish, launch, variables_of


def posed(**settings):
    return pose(background(), observations(), **EXACT | settings)


@pytest.fixture(scope="module")
def problem():
    return posed()


@pytest.fixture(scope="module")
def matrices(problem):
    return dense(problem.B), dense(problem.H)


def assert_solves(problem, B=None, H=None, R=None, d=None):
    """The parts that are not given are taken from the problem."""
    B, H, R = (
        dense(o) if m is None else m for m, o in ((B, problem.B), (H, problem.H), (R, problem.R))
    )
    expected = dense_solve(B, H, R, problem.innovation if d is None else d)
    result = problem.solve()
    assert np.abs(expected).max() > 0.05
    np.testing.assert_allclose(fields_of(problem, result), expected, atol=1e-8)
    return json.loads(result.attrs["summary"])


def correlated(count):
    return 0.3 * np.eye(count) + 0.2 * np.exp(-np.abs(np.subtract.outer(*[np.arange(count)] * 2)))


def test_both_solvers_match_a_dense_solve_and_each_others_cost():
    costs = [assert_solves(posed(solver=solver))["cost"] for solver in ("dual", "control")]
    assert len(costs[0]) > 10
    assert costs[0] == pytest.approx(costs[1], rel=1e-10)


def test_the_operators_are_what_the_settings_say():
    problem = posed(background_error=(2, 0.5), obs_error=(0.5, 0.1))
    variance = problem.state(np.diag(dense(problem.B)))
    np.testing.assert_allclose(variance.temperature, background().thetao * 0 + 4, rtol=1e-5)
    np.testing.assert_allclose(variance.salinity, background().so * 0 + 0.25, rtol=1e-5)
    table = problem.observations
    errors = np.where(table.variable == "temperature", 0.5, 0.1)
    np.testing.assert_allclose(dense(problem.R), np.diag(errors**2), atol=1e-15)
    state = problem.vector(background().rename(thetao="temperature", so="salinity"))
    np.testing.assert_allclose(table["value"] - problem.H @ state, problem.innovation, atol=1e-12)
    for operator in (problem.B, problem.H, problem.R):
        theirs = aslinearoperator(operator)
        np.testing.assert_allclose(dense(theirs.T), dense(operator).T, atol=1e-13)


@pytest.mark.parametrize("solver", ["dual", "control"])
def test_sums_and_multiples_of_our_terms(solver):
    problem, narrow = posed(solver=solver), posed(length_scale=60).B
    B = dense(problem.B)
    for ours, expected in (
        (problem.B + problem.B, 2 * B),
        (0.5 * problem.B + narrow * 3, 0.5 * B + 3 * dense(narrow)),
    ):
        summary = assert_solves(problem.replace(B=ours), B=expected)
        assert summary["settings"]["solver"] == solver


def test_one_observation_with_twice_the_covariance_gives_two_thirds():
    one = observations(1).assign(lon=("n", [-19.0]), lat=("n", [32.0]), depth=("n", [30.0]))
    one["potential_temperature"][:] = 16
    problem = pose(background(), one, background_error=(1, 1), obs_error=(1, 1))
    found = problem.replace(B=problem.B + problem.B).solve().temperature_increment
    assert found.sel(lon=-19, lat=32, z=30) == pytest.approx(2 / 3, abs=1e-5)


@pytest.mark.slow
def test_the_analysis_error_of_a_sum_of_terms_and_a_correlated_r():
    problem = posed(analysis_error=True, error_samples=400)
    count = len(problem.innovation)
    problem = problem.replace(B=problem.B + posed(length_scale=50).B, R=correlated(count))
    B, H = dense(problem.B), dense(problem.H)
    left = B - B @ H.T @ np.linalg.solve(H @ B @ H.T + correlated(count), H @ B)
    ratio = fields_of(problem, problem.solve(), "analysis_error") / np.sqrt(np.diag(left))
    assert np.sqrt(np.diag(left) / np.diag(B)).min() < 0.6
    assert np.abs(ratio - 1).max() < 0.1
    assert ratio.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("solver", ["dual", "control"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_users_own_operators(matrices, solver, form):
    B, H = matrices
    problem, random = posed(solver=solver), np.random.default_rng(1)
    count, size = problem.H.shape
    root = random.normal(size=(size, 5))
    assert_solves(problem.replace(B=problem.B + form(root @ root.T)), B=B + root @ root.T, H=H)
    for R in (np.diag(random.uniform(0.1, 1, count)), correlated(count)):
        assert_solves(problem.replace(R=form(R)), B=B, H=H, R=R)
    H = random.normal(size=(count, size)) / 10
    assert_solves(problem.replace(H=form(H)), B=B, H=H)
    H, R, d = H[:7], correlated(7), random.normal(size=7)
    assert_solves(problem.replace(H=form(H), R=form(R), innovation=d), B=B, H=H, R=R, d=d)


def test_a_large_correlated_r_is_inverted_by_iteration(problem, monkeypatch):
    monkeypatch.setattr(operators, "_FACTORISED", 10)
    R = correlated(len(problem.innovation))
    assert_solves(problem.replace(R=LinearOperator(R.shape, R.__matmul__)), R=R)


def test_replacing_leaves_the_first_problem_as_it_was(problem):
    R, H, d = dense(problem.R), dense(problem.H), problem.innovation
    other = problem.replace(R=4 * problem.R).replace(innovation=2 * d).replace(H=-problem.H)
    assert_solves(other, H=-H, R=4 * R, d=2 * d)
    assert_solves(problem, H=H, R=R, d=d)


def test_parts_that_cannot_be_right_are_refused(problem):
    count, size = problem.H.shape
    lopsided = np.triu(np.ones((count, count)))
    wrong = LinearOperator((count, size), problem.H.matvec, lambda y: 2 * problem.H.rmatvec(y))
    for parts, message in (
        ({"B": np.eye(3)}, "B: must have the shape"),
        ({"B": -problem.B}, "B: must be a covariance"),
        ({"R": lopsided}, "R: must be symmetric"),
        ({"R": 0 * problem.R}, "R: its variances must be positive"),
        ({"R": np.ones(count)}, "R: an operator must be a 2-D array"),
        ({"H": wrong}, "H: its rmatvec is not the transpose"),
        ({"H": LinearOperator((count, size), problem.H.matvec)}, "H: needs rmatvec"),
        ({"H": np.ones((2, size))}, "give its R and innovation"),
        ({"innovation": np.ones(2)}, "innovation: needs a vector of"),
        ({"innovation": np.full(count, np.nan)}, "innovation: must be finite"),
    ):
        with pytest.raises(InputError, match=message):
            problem.replace(**parts)
    with pytest.raises(InputError, match="analysis_error and huber need a square root"):
        posed(analysis_error=True).replace(B=np.eye(size)).solve()
    with pytest.raises(InputError, match="cannot multiply"):
        problem.B @ problem.H


def test_no_file_is_made_and_no_signal_handler_is_set(tmp_path, monkeypatch):
    expected = analyse(background(), observations())  # compiles the kernels, which are cached
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(signal, "signal", lambda *_: pytest.fail("a handler was set"))
    made, before = [], tmp_path.stat().st_mtime_ns

    def watch(event, arguments):
        if made is not None and (event == "os.mkdir" or (event == "open" and arguments[2] & 3)):
            made.append(arguments[0])

    sys.addaudithook(watch)
    found = analyse(background(), observations())
    seen, made = made, None
    assert not seen
    assert tmp_path.stat().st_mtime_ns == before
    assert found.temperature_increment.equals(expected.temperature_increment)


def test_files_are_written_too_if_output_is_given(tmp_path):
    result = analyse(
        background(), observations(), output=tmp_path, analysis_error=True, error_samples=2
    )
    written = variables_of(tmp_path / "increments.nc")
    for name in ("temperature_increment", "salinity_analysis_error"):
        np.testing.assert_array_equal(written[name], result[name])
    np.testing.assert_array_equal(
        variables_of(tmp_path / "observations.nc")["analysis"], result.obs_analysis
    )


ON_RANKS = """
import numpy as np
from mpi4py import MPI
from oceanvar_mini import pose
from tests.api.small import EXACT, background, observations

def results(**options):
    problem = pose(background(), observations(40), **EXACT | {"tolerance": 0.03}, **options)
    count, size = problem.H.shape
    x, own = np.sin(np.arange(size)), np.cos(np.arange(600 * size)).reshape(600, size) / 30
    found = [problem.innovation, problem.B @ x, problem.H @ x, problem.H.T @ problem.innovation]
    found.append(problem.observations["value"].values)
    for parts in (
        {},
        {"B": problem.B + 2 * problem.B},
        {"B": problem.B + np.eye(size), "R": problem.R + np.ones((count, count))},
        {"H": own, "R": np.eye(600), "innovation": own @ x},
    ):
        result = problem.replace(**parts).solve()
        found += [result.salinity_increment.values, result.obs_analysis.values]
    return found

world = MPI.COMM_WORLD
pair = world.Split(world.rank // 2)
alone = results()
for options in ({"comm": world}, {"comm": world, "layout": "1x3"}, {"comm": pair}):
    for found, expected in zip(results(**options), alone, strict=True):
        np.testing.assert_array_equal(found, expected)
print("same")
"""


def test_any_communicator_gives_every_rank_the_same_bits(request):
    done = finish(
        launch(3, "-c", ON_RANKS, cwd=request.config.rootpath, env={"OPENBLAS_NUM_THREADS": "1"})
    )
    assert done.stdout.count("same") == 3, done.stderr


def test_a_large_correlated_r_is_heeded_among_dense_surface_values(monkeypatch):
    monkeypatch.setattr(operators, "_FACTORISED", 10)
    problem = pose(background(), pixels(), qc=False, length_scale=40, tolerance=1e-6)
    count = len(problem.innovation)
    R = sparse.diags_array([0.01, 0.04, 0.01], offsets=[-1, 0, 1], shape=(count, count))
    expected = dense_solve(dense(problem.B), dense(problem.H), R.toarray(), problem.innovation)
    found = fields_of(problem, problem.replace(R=R).solve())
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_operators_multiply_any_array(problem):
    values = problem.observations["value"]
    expected = problem.H.T @ values.values
    np.testing.assert_array_equal(problem.H.T @ values, expected)
    np.testing.assert_array_equal(values.values.tolist() @ problem.H, expected)


def test_settings_that_need_a_folder_get_a_warning(caplog):
    result = posed(format="nemo", date="2024-01-01").solve()
    assert "--format has no effect without a folder" in result.attrs["summary"]
    assert "--format has no effect without a folder" in caplog.text
