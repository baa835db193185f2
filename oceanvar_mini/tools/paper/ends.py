"""What rf3 makes of the correlation beside a coast, with the paper's line ends and with ours."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.tools.paper.matrices import RF3, Row, gaussian, norm

M = 301


class LineCovariance(NamedTuple):
    variance: np.ndarray
    """Relative to that in mid-line."""
    correlation: np.ndarray


def covariance(sigma: float, ours: bool) -> LineCovariance:
    """F Fᵀ, with our line ends or with the paper's."""
    F = RF3.matrix(M, sigma, ours)
    B = F @ F.T
    variance = B.diagonal()
    return LineCovariance(variance / variance[M // 2], B / np.sqrt(np.outer(variance, variance)))


def ideal_correlation(sigma: float) -> np.ndarray:
    shape = gaussian(M, np.sqrt(2) * sigma)
    return shape / shape[0, 0]


def line_ends() -> list[Row]:
    rows = []
    for sigma in (4, 10, 20):
        for ours in (False, True):
            variance, correlation = covariance(sigma, ours)
            gap = np.abs(correlation - ideal_correlation(sigma))
            rows.append(
                {
                    "ends": "exact" if ours else "truncated",
                    "sigma": sigma,
                    "distance": norm(RF3.matrix(M, sigma, ours) - gaussian(M, sigma)),
                    "least_variance": float(variance.min()),
                    "correlation_error": float(gap.max()),
                    "correlation_error_mid_line": float(gap[M // 2].max()),
                }
            )
    return rows
