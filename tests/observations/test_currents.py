"""H for currents, against a flow that is known everywhere."""

from dataclasses import replace

import numpy as np
import pytest

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.grid.sphere import unit_vectors
from oceanvar_mini.grid.vectors import neighbours
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import Observations, Profiles, Values
from oceanvar_mini.observations.types import observation_matrix
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.ingest import screen_observations
from oceanvar_mini.state.kinds import EASTWARD, NORTHWARD
from oceanvar_mini.state.space import StateSpace

AXIS = np.array([0.6, 0.0, 0.8])


def component(grid, points, rows, columns):
    """Of a rigid rotation about AXIS, toward the next row or column."""
    place = unit_vectors(grid.longitude.ravel(), grid.latitude.ravel())
    ahead = place[neighbours(grid, points, rows, columns).points]
    behind = place[points if grid.staggered else neighbours(grid, points, -rows, -columns).points]
    where = (ahead + behind) / 2 if grid.staggered else place[points]
    step = ahead - behind
    return (np.cross(AXIS, where) * step).sum(axis=1) / np.linalg.norm(step, axis=1)


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("latitudes", [(-50, -45), (85, 89.9)])
def test_a_rigid_rotation_is_seen_as_it_is(staggered, latitudes):
    grid = replace(tripolar(200, 112, idealised_earth()), staggered=staggered)
    space, count = StateSpace(Team.alone(), Layout(1, 1), grid, ["u", "v"]), 1000
    random = np.random.default_rng(0)
    longitude, latitude = random.uniform(0, 360, count), random.uniform(*latitudes, count)
    blank, zeros = np.full(count, "", object), np.zeros(count, np.int8)
    kind = np.tile(np.int8([EASTWARD, NORTHWARD]), count // 2)
    observations = Observations(
        Profiles(longitude, latitude, np.zeros(count), blank, zeros, blank),
        Values(np.arange(count), kind, *np.zeros((3, count)), zeros.copy()),
    )
    placement = Placement(space, screen_observations(observations, grid, ["u", "v"], Settings()))
    share, state = placement.share, np.zeros(placement.columns.shape)
    state[space.rows("u")] = component(grid, placement.columns.points, 0, 1)
    state[space.rows("v")] = component(grid, placement.columns.points, 1, 0)
    H = observation_matrix(placement, share.values)
    assert placement.columns.moving[H.indices % placement.columns.shape[1]].all()

    place = unit_vectors(share.profiles.longitude, share.profiles.latitude)
    east = unit_vectors(share.profiles.longitude + 90, 0 * share.profiles.latitude)
    direction = np.where(share.values.kind[:, None] == EASTWARD, east, np.cross(place, east))
    expected = (np.cross(AXIS, place) * direction).sum(axis=1)
    offshore = np.ones(len(expected), bool)
    for rows, columns in np.ndindex(3, 3):
        around = neighbours(grid, share.cell, rows - 1, columns - 1).points
        offshore &= grid.ocean.ravel()[around]
    assert offshore.sum() > 300
    assert (H @ state.ravel())[offshore] == pytest.approx(expected[offshore], abs=0.02)
