"""Theorem 4.1 and the condition numbers, on a line with direct observations."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.operators import as_operator
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.solvers.cg import Cost, Minimisation, iterate, start
from oceanvar_mini.solvers.errors import ErrorCovariance
from oceanvar_mini.solvers.spaces import control_space
from oceanvar_mini.tools.paper.matrices import RF3, Row, gaussian, norm, rf1

M, SIGMA = 301, 20
STEPS = 8
THEOREM_FILTERS = [*rf1(1, 5, 50), RF3]


class _Descent(NamedTuple):
    state: Minimisation
    directions: list[np.ndarray]


def product_error(
    V: np.ndarray, F: np.ndarray, psi: np.ndarray, exact: np.ndarray, filtered: np.ndarray
) -> dict[str, float]:
    """‖q - q̃‖ for the directions ρ (`exact`) and ρ̃ (`filtered`), and the theorem's two bounds.

    The simple bound takes ‖V‖, ‖F‖ ≤ 1.
    """
    error = exact + V @ (psi @ (V @ exact)) - filtered - F @ (psi @ (F @ filtered))
    v, f, weight, gap, e = map(norm, (V, F, psi, F - V, exact - filtered))
    return {
        "error": norm(error),
        "bound": (1 + v * weight * v) * e + gap * weight * (v + f) * norm(filtered),
        "simple_bound": (1 + weight) * e + 2 * gap * weight * norm(exact),
    }


def theorem() -> list[Row]:
    """Along two real minimisations of one problem, the first with V and the second with F."""
    V, precision, rows = gaussian(M, SIGMA), _precision(10, 0.1), []
    exact = _minimise(V, precision, STEPS).directions
    for F in THEOREM_FILTERS:
        matrix = F.matrix(M, SIGMA)
        pairs = zip(exact, _minimise(matrix, precision, STEPS).directions, strict=True)
        rows += [
            F._asdict() | {"iteration": step} | product_error(V, matrix, np.diag(precision), *pair)
            for step, pair in enumerate(pairs, start=1)
        ]
    return rows


def condition_numbers() -> list[Row]:
    """In the 2-norm, of I + VᵀΨV (`control`) and I + BΨ (`primal`), with rf3 as V."""
    V, rows = RF3.matrix(M, SIGMA), []
    for spacing, error in ((1, 1.0), (1, 0.1), (10, 1.0), (10, 0.1), (10, 0.01), (100, 0.01)):
        precision = _precision(spacing, error)
        primal = np.eye(M) + V @ V.T * precision
        eigenvalues = np.linalg.eigvals(primal).real
        rows.append(
            {
                "spacing": spacing,
                "obs_error": error,
                "control": float(np.linalg.cond(np.eye(M) + V.T * precision @ V)),
                "control_from_cg": _minimise(V, precision, M).state.largest_eigenvalue(),
                "primal": float(np.linalg.cond(primal)),
                "primal_eigenvalue_ratio": float(eigenvalues.max() / eigenvalues.min()),
            }
        )
    return rows


def _precision(spacing: int, error: float) -> np.ndarray:
    """Ψ's diagonal when every `spacing`-th point is observed."""
    return np.where(np.arange(M) % spacing == spacing // 2, 1 / error**2, 0.0)


def _minimise(V: np.ndarray, precision: np.ndarray, limit: int) -> _Descent:
    """The control solver's last state and its search directions, for seeded innovations."""
    dot = Dot(Team.alone(), np.array([0, M]))
    space = control_space(as_operator(V), dot, M)
    cost = Cost(space, np.random.default_rng(0).standard_normal(M), ErrorCovariance(precision), dot)
    state = start(cost)
    return _Descent(state, [now.p.copy() for now in iterate(cost, state, 1e-10, limit)])
