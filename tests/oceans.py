"""Small oceans whose cells are 1 km square, with their covariances as dense matrices."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from oceanvar_mini.covariance.background import Covariance
from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.filters.design import Design
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.slabs import Slabs
from oceanvar_mini.parallel.team import Team


def ocean(wet, cyclic=False, fold=None):
    wet = np.array(wet, ndmin=3)
    nz, ny, nx = wet.shape
    if fold == "T":
        wet[:, -1, nx // 2 + 1 :] = False
    grid = regular_grid(np.arange(nx) / 10, np.arange(ny) / 10, 10.0 * np.arange(1, nz + 1), wet)
    width = np.full((ny, nx), 1000.0)
    return replace(grid, dx=width, dy=width, cyclic=cyclic or bool(fold), fold=fold)


def coasts():
    """Bays, one-cell channels, a lake, a one-cell pond, islands, and open rows."""
    wet = np.ones((22, 36), bool)
    wet[3:12, 4:20] = False
    wet[5:8, 6:10] = wet[9, 12] = wet[3:12, 15] = wet[7, 15:20] = wet[3:6, 17:19] = True
    wet[14:18] &= np.random.default_rng(0).random((4, 36)) > 0.25
    return wet


@contextmanager
def covariance(grid, sigma_x, sigma_y=None, design=None, correlation=None, errors=1.0, team=None):
    """Gives B's parts and this rank's share of all ocean columns. σ is in cells."""
    nz = grid.shape[0]
    correlation = np.eye(nz) if correlation is None else correlation
    team, layout = team or (Team.alone(), Layout(1, 1))
    slabs = Slabs(team, layout, grid, len(correlation) // nz)
    lengths = 2**0.5 * sigma_x, 2**0.5 * (sigma_x if sigma_y is None else sigma_y)
    horizontal = Horizontal(slabs, design or Design(), lambda *_: lengths)
    parts = Covariance(
        slabs.field(lambda *_: errors), Vertical(correlation, grid.patterns), horizontal
    )
    try:
        yield parts, Columns(slabs, np.flatnonzero(grid.ocean)[team.rank :: team.size])
    finally:
        slabs.close()


def dense(operator, shape):
    return np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def dense_b(grid, *arguments, **options):
    with covariance(grid, *arguments, **options) as (parts, columns):
        return dense(parts.B(columns), (columns.slabs.count, len(columns.points)))


def response(grid, j, i, *arguments, **options):
    """The covariance with one point of a grid of one level, as a map."""
    with covariance(grid, *arguments, **options) as (parts, columns):
        unit = (columns.points == j * grid.shape[2] + i).astype(float)[None]
        plane = np.zeros(grid.shape[1:])
        plane[grid.ocean] = parts.B(columns)(unit)[0]
        return plane


def assert_transposes(operator, x, y):
    left, right = operator(x) * y, x * operator.T(y)
    assert abs(left.sum() - right.sum()) <= 1e-12 * np.sqrt((left**2).sum() + (right**2).sum())
