"""The variable `vertical_correlation` of a statistics file.

It is (row, column) or (season, row, column). Rows run down the levels of each variable that its
attribute `variables` lists; by default that is temperature, then salinity if there is room.
"""

from collections.abc import Sequence

import numpy as np

from oceanvar_mini.io.models import SEASONS, Statistics
from oceanvar_mini.io.netcdf import find, numbers, problem, text
from oceanvar_mini.state.variables import T_AND_S


def read_correlation(
    statistics: Statistics, variables: Sequence[str], default: np.ndarray
) -> np.ndarray:
    """`default`, with the file's values for those of `variables` that it covers."""
    if (variable := find(statistics.dataset, "vertical_correlation")) is None:
        return default
    levels = len(statistics.grid.depth)
    held = text(variable, "variables").split() or T_AND_S[: sum(variable.shape[-1:]) // levels]
    size = len(held) * levels
    if variable.shape not in ((size, size), (len(SEASONS), size, size)) or not size:
        cause = f"has the shape {variable.shape}, which does not fit the grid's {levels} levels"
        raise problem(variable, cause)
    matrix = numbers(variable)
    if matrix.ndim == 3:
        if statistics.season is None and (matrix != matrix[0]).any():
            raise problem(variable, "differs between seasons; choose one with --date")
        matrix = matrix[statistics.season or 0]
    if not (np.allclose(matrix, matrix.T, atol=1e-5) and np.allclose(matrix.diagonal(), 1, 1e-4)):
        raise problem(variable, "must be finite and symmetric, with ones on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] < -1e-3:
        raise problem(variable, "is not positive semi-definite")

    def rows(order: Sequence[str]) -> tuple[np.ndarray, ...]:
        starts = [order.index(name) * levels for name in variables if name in held]
        index = np.add.outer(np.array(starts, int), np.arange(levels)).ravel()
        return np.ix_(index, index)

    correlation = default.copy()
    correlation[rows(variables)] = matrix[rows(held)]
    return correlation
