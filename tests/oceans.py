"""Small oceans whose cells are 1 km square, with their covariances as dense matrices."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.covariance.planes import Planes
from oceanvar_mini.covariance.slab_filters import Coasts, Lengths
from oceanvar_mini.covariance.static import Static
from oceanvar_mini.covariance.terms import among
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.filters.design import Design
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import T_AND_S


def ocean(wet, cyclic=False, fold=None, dx=1000.0):
    wet = np.array(wet, ndmin=3)
    nz, ny, nx = wet.shape
    if fold == "T":
        wet[:, -1, nx // 2 + 1 :] = False
    grid = regular_grid(np.arange(nx) / 10, np.arange(ny) / 10, 10.0 * np.arange(1, nz + 1), wet)
    width = np.full((ny, nx), 1000.0)
    return replace(grid, dx=np.full((ny, nx), dx), dy=width, cyclic=cyclic or bool(fold), fold=fold)


def coasts():
    """Bays, one-cell channels, a lake, a one-cell pond, islands, and open rows."""
    wet = np.ones((22, 36), bool)
    wet[3:12, 4:20] = False
    wet[5:8, 6:10] = wet[9, 12] = wet[3:12, 15] = wet[7, 15:20] = wet[3:6, 17:19] = True
    wet[14:18] &= np.random.default_rng(0).random((4, 36)) > 0.25
    return wet


def covariance(
    grid,
    sigma_x,
    sigma_y=None,
    design=None,
    correlation=None,
    errors=1.0,
    team=None,
    basin=None,
    leeway=0,
):
    """Gives B and this rank's share of all ocean columns. σ is in cells."""
    nz = grid.shape[0]
    correlation = np.eye(nz) if correlation is None else correlation
    team, layout = team or (Team.alone(), Layout(1, 1))
    space = StateSpace(team, layout, grid, T_AND_S[: len(correlation) // nz])
    lengths = Lengths(2**0.5 * sigma_x, 2**0.5 * (sigma_x if sigma_y is None else sigma_y))
    coasts = Coasts.of(grid, design or Design(), basin)
    vertical = Vertical(correlation, space.members, grid.patterns, leeway)
    field, planes = space.field(lambda _: errors), Planes(space, vertical.sources, coasts, lengths)
    B = Static(space, lambda columns: columns.gather(field), vertical, planes)
    return B, Columns(space, np.flatnonzero(grid.ocean)[team.rank :: team.size])


def dense(operator, shape):
    return np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def dense_b(grid, *arguments, **options):
    B, columns = covariance(grid, *arguments, **options)
    return dense(among(B, columns), (columns.slabs.count, len(columns.points)))


def response(grid, j, i, *arguments, **options):
    """The covariance with one point of a grid of one level, as a map."""
    B, columns = covariance(grid, *arguments, **options)
    unit = (columns.points == j * grid.shape[2] + i).astype(float)[None]
    plane = np.zeros(grid.shape[1:])
    plane[grid.ocean] = among(B, columns)(unit)[0]
    return plane


def assert_transposes(operator, x, y):
    left, right = operator(x) * y, x * operator.T(y)
    assert abs(left.sum() - right.sum()) <= 1e-12 * np.sqrt((left**2).sum() + (right**2).sum())
