import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from oceanvar_mini.tools.paper import ends, tables, theory
from oceanvar_mini.tools.paper.matrices import RF3, gaussian, norm, rf1


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """As in the command. Threads only slow matrices this small."""
    with threadpool_limits(1):
        yield


TABLE2 = {
    5: (0.2977, 0.3800, 0.5346),
    10: (0.3895, 0.4397, 0.5890),
    25: (0.4533, 0.4758, 0.6221),
    50: (0.4686, 0.4809, 0.6125),
}
# From a dense float64 computation that shares no code with the filters.
TABLE3 = (0.2825, 0.1569, 0.0673, 0.0073, 0.0038, 0.0010, 0.0345)


def test_table2_reproduces():
    computed = {(r["sigma"], r["filter"], r["passes"]): r["computed"] for r in tables.table2()}
    expected = {
        (sigma, *F): value
        for sigma, values in TABLE2.items()
        for F, value in zip([("rf1", 1), ("rf1", 50), ("rf3", 1)], values, strict=True)
    }
    assert computed == pytest.approx(expected, abs=1e-4)


def test_table3_matches_the_dense_computation_and_not_the_print():
    rows = tables.table3()
    assert [row["passes"] for row in rows] == [1, 2, 5, 50, 100, 500, 1]
    assert [row["computed"] for row in rows] == pytest.approx(TABLE3, abs=1e-4)
    assert not any(row["reproduces"] for row in rows)
    assert tables.passes_to_match_rf3() == 11


def test_table1_is_near_one_on_a_long_line():
    assert all(0.9975 <= row["computed"] <= 1.0005 for row in tables.table1())


@given(
    F=st.sampled_from([*rf1(1, 2, 5, 20), RF3]),
    m=st.integers(2, 90),
    sigma=st.floats(0.5, 40),
    ours=st.booleans(),
    drift=st.sampled_from([0, 1e-3, 1, 100]),
    seed=st.integers(0, 2**32 - 1),
)
def test_the_theorem_bounds_the_error(F, m, sigma, ours, drift, seed):
    random = np.random.default_rng(seed)
    V, matrix = gaussian(m, sigma), F.matrix(m, sigma, ours)
    for count in (1, m // 2 + 1, 2 * m):
        cell, weight = random.integers(m - 1, size=count), random.random((count, 1))
        H = weight * np.eye(m)[cell] + (1 - weight) * np.eye(m)[cell + 1]
        psi = H.T * 10 ** random.uniform(-2, 3, count) @ H
        rho = random.standard_normal(m) + random.choice([0, 10])
        result = theory.product_error(V, matrix, psi, rho, rho + drift * random.standard_normal(m))
        assert 0 < result["error"] <= result["bound"]
        if max(norm(V), norm(matrix)) <= 1:
            assert result["error"] <= result["simple_bound"]


def test_the_bound_is_attained_on_one_point():
    V, F, psi, rho = np.array([[0.5]]), np.array([[0.25]]), np.array([[3.0]]), np.array([2.0])
    result = theory.product_error(V, F, psi, rho, rho)
    assert result == pytest.approx({"error": 1.125, "bound": 1.125, "simple_bound": 3})


def test_the_two_systems_share_eigenvalues_that_cg_finds():
    for row in theory.condition_numbers():
        assert row["primal"] >= row["control"] * (1 - 1e-9)
        assert row["primal_eigenvalue_ratio"] == pytest.approx(row["control"], rel=1e-6)
        assert row["control_from_cg"] == pytest.approx(row["control"], rel=0.01)


def test_the_bound_is_as_loose_as_the_manual_says():
    ratios = [row["bound"] / row["error"] for row in theory.theorem()]
    assert [min(ratios), max(ratios)] == pytest.approx([37, 157], rel=0.01)


def test_the_control_system_is_as_much_better_conditioned_as_the_manual_says():
    rows = theory.condition_numbers()
    sparse_and_precise = [row for row in rows if row["spacing"] > 1 and row["obs_error"] < 1]
    gains = [row["primal"] / row["control"] for row in sparse_and_precise]
    assert [min(gains), max(gains)] == pytest.approx([8, 52], abs=0.5)
    for row in rows:
        assert (row["control"] < 4) == (row["obs_error"] == 1)
        if row["spacing"] == 1:
            assert row["primal"] == pytest.approx(row["control"])


def test_the_manual_s_table_of_line_ends():
    papers, ours = (row for row in ends.line_ends() if row["sigma"] == 10)
    assert [papers["distance"], ours["distance"]] == pytest.approx([0.589, 0.029], abs=6e-4)
    assert papers["least_variance"] == pytest.approx(2e-5, abs=5e-6)
    assert ours["least_variance"] == pytest.approx(0.53, abs=6e-3)
    gaps = [papers["correlation_error"], ours["correlation_error"]]
    assert gaps == pytest.approx([0.357, 0.106], abs=6e-4)


def test_our_ends_keep_the_correlation_better():
    rows = ends.line_ends()
    for truncated, exact in zip(rows[::2], rows[1::2], strict=True):
        assert exact["correlation_error"] < 0.12 < 0.25 < truncated["correlation_error"]
        assert exact["least_variance"] > 0.4 > 0.05 > truncated["least_variance"]
