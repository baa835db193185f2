"""Problems with enough values for the fit and the factor, against dense solves."""

import json

import numpy as np
import pytest

from oceanvar_mini import pose
from tests.api.small import EXACT, background, dense, dense_solve, fields_of
from tests.api.test_problem import assert_solves, correlated
from tests.solvers.test_preconditioned import is_preconditioned, profiles
from tests.support import command, summary_of, variables_of

CHECKED = EXACT | {"qc": True, "fit": True}


@pytest.fixture(scope="module")
def problem():
    return pose(background(), profiles(), **CHECKED)


def test_pose_fits_as_run_does(tmp_path):
    background().to_netcdf(tmp_path / "background.nc")
    profiles().to_csv(tmp_path / "obs.csv", index=False)
    inputs = tmp_path / "background.nc", tmp_path / "obs.csv"
    files = "--background", inputs[0], "--obs", inputs[1], "--output", tmp_path
    assert command("run", *files, "--precision", "double") == 0
    result, fit = pose(*inputs).solve(), summary_of(tmp_path)["fit"]
    assert fit["outcome"] == "fitted" and json.loads(result.attrs["summary"])["fit"] == fit
    written = variables_of(tmp_path / "increments.nc")["temperature_increment"]
    np.testing.assert_array_equal(result.temperature_increment, written)


def test_the_operators_are_the_fitted_ones_that_are_solved(problem):
    assert assert_solves(problem)["fit"]["outcome"] == "fitted"
    other = problem.replace(innovation=problem.innovation[::-1])
    assert assert_solves(other)["fit"] and is_preconditioned(other.solve())


@pytest.mark.parametrize("part", ["our B", "own B", "H", "diagonal R", "correlated R"])
def test_a_replaced_part_gets_neither_the_factor_nor_the_fit_s_numbers(problem, part):
    count = len(problem.innovation)
    parts = {
        "our B": {"B": 30 * problem.B},
        "own B": {"B": 30 * dense(problem.B)},
        "H": {"H": dense(problem.H)[::-1]},
        "diagonal R": {"R": 0.01 * np.eye(count)},
        "correlated R": {"R": correlated(count)},
    }[part]
    summary = assert_solves(problem.replace(**parts))
    assert summary["settings"]["solver"] == "dual" and summary["fit"] is None


def test_a_much_larger_b_is_swept_in_double():
    problem = pose(background(), profiles(), **CHECKED | {"tolerance": 1e-4})
    double = pose(background(), profiles(), **CHECKED | {"tolerance": 1e-4, "precision": "double"})
    found, expected = (p.replace(B=1e4 * p.B).solve().attrs["summary"] for p in (problem, double))
    assert json.loads(found)["cost"] == json.loads(expected)["cost"]


def test_the_analysis_error_with_the_factor():
    problem = pose(background(), profiles(), analysis_error=True, error_samples=200, **CHECKED)
    result, (B, H, R) = problem.solve(), map(dense, (problem.B, problem.H, problem.R))
    left = B - dense_solve(B, H, R, H @ B)
    ratio = fields_of(problem, result, "analysis_error") / np.sqrt(np.diag(left))
    assert is_preconditioned(result) and np.sqrt(np.diag(left) / np.diag(B)).min() < 0.5
    assert np.abs(ratio - 1).max() < 0.17
    assert ratio.mean() == pytest.approx(1, abs=0.015)
