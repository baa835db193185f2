"""Small seas with a thermocline, and their balanced B."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.errors import build_covariance
from oceanvar_mini.state.kinds import POTENTIAL, PRACTICAL
from oceanvar_mini.state.space import StateSpace

DEPTH = np.array(
    [1.0, 10, 20, 35, 50, 75, 100, 135, 175, 225, 300, 400, 500, 650, 800, 1000, 1250, 1500, 2000]
)


def sea(latitude=35, flip=1, staggered=False):
    """41 by 41 points, a fifth of a degree apart, with no land."""
    axis = np.arange(-20, 21) / 5
    grid = regular_grid(axis, latitude + flip * axis, DEPTH, np.ones((len(DEPTH), 41, 41), bool))
    return replace(grid, staggered=staggered)


def ragged(staggered=False, fold=None, shape=(6, 8)):
    floor = np.random.default_rng(1).choice(5, shape, p=[0.1, 0.1, 0.1, 0.1, 0.6])
    if fold == "T":
        floor[-1, shape[1] // 2 + 1 :] = 0
    wet = np.arange(4)[:, None, None] < floor
    longitude, latitude = np.arange(shape[1]) / 2, 30 + np.arange(shape[0]) / 2
    grid = regular_grid(longitude, latitude, [5.0, 30, 200, 900], wet)
    return replace(grid, staggered=staggered, fold=fold, cyclic=fold is not None)


def balanced(grid, variables, mixed=30, observed=("sst", "sea_level"), team=None, **settings):
    team, layout = team or (Team.alone(), Layout(1, 1))
    space = StateSpace(team, layout, grid, variables)
    warmth = 18 * np.exp(-np.maximum(grid.depth - mixed, 0) / 500)
    water = {"temperature": 3 + warmth, "salinity": 34.6 + 0.07 * warmth}
    background = space.field_of(lambda slab: water.get(slab.variable, 0 * warmth)[slab.level])
    kinds = {"temperature": POTENTIAL, "salinity": PRACTICAL}
    domain = Domain(space, kinds, None, False, frozenset(observed), background)
    return build_covariance(domain, Settings(**settings)), domain


def unit_response(B, domain, variable, row, column, level=0):
    """The covariance with one point, as (levels, rows, columns) for each variable."""
    space, grid = domain.space, domain.space.grid
    source = Columns(space, np.array([row * grid.shape[2] + column]))
    unit = np.zeros(source.shape)
    unit[space.rows(variable)[level]] = 1
    fields = space.split(B.gram(source).spread(unit)(Columns.everywhere(space)))
    return {name: field.reshape(-1, *grid.shape[1:]) for name, field in fields.items()}
