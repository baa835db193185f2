"""The solver alone, on dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import huber

from oceanvar_mini.operators import as_operator
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.solvers import cg
from oceanvar_mini.solvers.errors import ErrorCovariance
from oceanvar_mini.solvers.spaces import control_space, dual_space


def solve(solver, hv, d, error, tolerance=1e-11, threshold=None, memory=1000):
    """The control vector, and the final state."""
    HV = as_operator(hv)
    rows, columns = (Dot(Team.alone(), np.array([0, n])) for n in hv.shape)
    if solver == "dual":
        space = dual_space(HV @ HV.T, rows, memory)
    else:
        space = control_space(HV, columns, memory)
    problem = cg.Cost(space, d, ErrorCovariance(error**-2), rows, threshold)
    state = cg.solve(problem, cg.start(problem), tolerance, 2000)
    return hv.T @ state.x if solver == "dual" else state.x, state


def case(seed, rows, columns):
    random = np.random.default_rng(seed)
    hv = random.standard_normal((rows, columns)) / np.arange(1, columns + 1)
    return hv, random.standard_normal(rows), random.uniform(0.1, 2, rows)


@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 60))
def test_both_solvers_match_a_dense_solve_and_each_other(seed, rows, columns):
    hv, d, error = case(seed, rows, columns)
    expected = hv.T @ np.linalg.solve(hv @ hv.T + np.diag(error**2), d)
    least = expected @ expected / 2 + (((d - hv @ expected) / error) ** 2).sum() / 2
    costs = []
    for solver in ("dual", "control"):
        v, state = solve(solver, hv, d, error)
        assert v == pytest.approx(expected, abs=1e-8)
        assert state.fit == pytest.approx(hv @ expected, abs=1e-8)
        assert state.costs[-1] == pytest.approx(least, rel=1e-9)
        assert (np.diff(state.costs) <= 0).all()
        costs.append(state.costs)
    shared = min(map(len, costs))
    assert costs[0][:shared] == pytest.approx(costs[1][:shared], rel=1e-9)


@pytest.mark.parametrize("solver", ["dual", "control"])
class TestEachSolver:
    def test_reports_the_control_space_residual_and_its_eigenvalue(self, solver):
        hv, d, error = case(0, 80, 50)
        matrix, b = np.eye(50) + hv.T @ (hv / error[:, None] ** 2), hv.T @ (d / error**2)
        v, state = solve(solver, hv, d, error, tolerance=1e-3)
        residual = np.linalg.norm(b - matrix @ v) / np.linalg.norm(b)
        assert state.residuals[-1] == pytest.approx(residual, rel=1e-6)
        assert residual <= 1e-3 < state.residuals[-2]
        assert state.largest_eigenvalue() == pytest.approx(np.linalg.eigvalsh(matrix)[-1])

    def test_converges_with_no_room_for_past_residuals(self, solver):
        hv, d, error = case(1, 80, 50)
        expected = solve(solver, hv, d, error)[0]
        assert solve(solver, hv, d, error, memory=0)[0] == pytest.approx(expected, abs=1e-7)

    def test_finds_the_least_huber_cost(self, solver):
        hv, d, error = case(2, 60, 20)
        d[::9] += 30

        def cost(v):
            return v @ v / 2 + huber(1.5, (d - hv @ v) / error).sum()

        expected = minimize(cost, np.zeros(20), tol=1e-12)
        v, state = solve(solver, hv, d, error, 1e-7, threshold=1.5)
        assert v == pytest.approx(expected.x, abs=1e-4)
        assert state.costs[0] == pytest.approx(cost(0 * v))
        assert state.costs[-1] == pytest.approx(expected.fun)
        assert (np.diff(state.costs) <= 0).all()

    def test_needs_no_iteration_where_there_is_nothing_to_fit(self, solver):
        hv, d, error = case(3, 5, 5)
        v, state = solve(solver, hv, 0 * d, error)
        assert state.iterations == 0
        assert not v.any()


@pytest.mark.parametrize("solver", ["dual", "control"])
@pytest.mark.parametrize("error", [1e-4, 1e-6, 1e-8])
def test_asking_for_more_than_rounding_allows_does_no_harm(solver, error):
    """A thousand values in fifty smooth levels."""
    z = np.linspace(0, 49, 1000)
    hv = np.exp(-(np.subtract.outer(z, np.arange(50)) ** 2) / 25)
    d = np.sin(z / 5) + 0.1 * np.random.default_rng(0).standard_normal(1000)
    v, state = solve(solver, hv, d, np.full(1000, error), tolerance=0)
    assert state.iterations < 300
    assert (np.diff(state.costs) <= 0).all()
    assert np.abs(hv @ v - np.sin(z / 5)).max() < 0.15
