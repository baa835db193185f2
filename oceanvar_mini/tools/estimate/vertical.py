"""The correlation between levels and variables, from a fixed sample of water columns."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid import Grid

_COLUMNS = 4096
_PER_LEVEL = 64
"""Columns added where needed, so that even the deepest level has this many."""
_PROFILES = 16384
"""The most anomaly profiles to keep for one season."""
_LEAST_EIGENVALUE = 1e-6


def choose_columns(grid: Grid) -> np.ndarray:
    """Flat indices of ocean points, drawn by area with a fixed seed."""
    ocean = np.flatnonzero(grid.ocean)
    area = (grid.dx * grid.dy).ravel()[ocean]
    ocean = ocean[np.argsort(np.random.default_rng(0).exponential(1 / area), kind="stable")]
    chosen, pattern = np.arange(len(ocean)) < _COLUMNS, grid.pattern.ravel()[ocean]
    for wet in grid.patterns.T:
        chosen[np.flatnonzero(wet[pattern])[:_PER_LEVEL]] = True
    return ocean[chosen]


class KeptProfiles(NamedTuple):
    points: np.ndarray
    """The flat index of each profile's column."""
    spans: list[slice]
    """Which of the profiles each anomaly supplies."""


def choose_profiles(columns: np.ndarray, freedom: int) -> KeptProfiles:
    """The anomalies take turns to supply the columns, which are gone through again if need be."""
    count = min(len(columns) * freedom, _PROFILES)
    spans = [slice(k * count // freedom, (k + 1) * count // freedom) for k in range(freedom)]
    return KeptProfiles(np.resize(columns, count), spans)


def correlation(profiles: np.ndarray) -> np.ndarray:
    """From (rows, profiles) anomalies in units of the local error, which are 0 on land.

    Each pair of rows is compared in the columns that reach both. Such a matrix need not be positive
    definite, so it is made so, with the least change to the rows that have the most data.
    """
    values, present = profiles.astype(float), (profiles != 0).astype(float)
    squares = values**2 @ present.T
    scale = np.sqrt(squares * squares.T)
    matrix = values @ values.T / np.where(scale > 0, scale, 1)
    np.fill_diagonal(matrix, 1)
    trust = np.sqrt(present.mean(axis=1) + 1 / present.shape[1])
    eigenvalues, vectors = np.linalg.eigh(matrix * np.outer(trust, trust))
    root = vectors * np.sqrt(eigenvalues.clip(min=0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    matrix = (1 - _LEAST_EIGENVALUE) * (root @ root.T)
    np.fill_diagonal(matrix, 1)
    return (matrix + matrix.T) / 2
