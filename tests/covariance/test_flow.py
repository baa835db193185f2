"""A background without currents starts from the geostrophic ones, against closed forms."""

from dataclasses import replace

import gsw
import numpy as np
import pytest

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.io.models.soundness import Reading
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.currents import read_background
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.state.kinds import ABSOLUTE, ANOMALY, CONSERVATIVE, DYNAMIC
from oceanvar_mini.state.space import StateSpace

DEPTH = np.arange(25.0, 2000, 50)
DEGREE = 111.195e3


def basin(latitude=40, floor=40):
    axis = np.arange(-4, 5) / 4
    wet = np.arange(40)[:, None, None] < np.broadcast_to(floor, (9, 9))
    return regular_grid(axis, latitude + axis, DEPTH, wet)


def currents(grid, sea_level_kind=DYNAMIC, **fields):
    """u and v, as (levels, rows, columns)."""
    fields = {
        name: np.broadcast_to(f, grid.shape) for name, f in ({"salinity": 35.0} | fields).items()
    }
    space = StateSpace(Team.alone(), Layout(1, 1), grid, list(dict.fromkeys([*fields, "u", "v"])))
    kinds = {"temperature": CONSERVATIVE, "salinity": ABSOLUTE, "sea_level": sea_level_kind}
    source = Reading("background", fields, lambda name, level, _: fields[name][level])
    domain = Domain(space, {name: kinds[name] for name in fields if name in kinds}, None)
    state = space.split(
        Columns.everywhere(space).gather(read_background(source, domain, Settings()))
    )
    return [state[name].reshape(grid.shape) for name in "uv"]


def shear(latitude, per_degree):
    """The thermal wind, ∂u/∂z = -(g α / f) ∂T/∂y, in water of 10 °C."""
    alpha = gsw.alpha(35, 10, gsw.p_from_z(-DEPTH, latitude))
    return -9.81 * alpha / gsw.f(latitude) * per_degree / DEGREE


@pytest.mark.parametrize(("latitude", "levels"), [(40, 40), (-40, 40), (40, 3)])
def test_a_front_has_its_thermal_wind_above_the_reference_depth_or_the_floor(latitude, levels):
    grid = basin(latitude, levels)
    u, v = currents(grid, temperature=10 - (grid.latitude - latitude))
    layers = 50 * shear(latitude, -1) * (np.arange(40) < min(levels, 30))
    np.testing.assert_allclose(u[:, 4, 4], np.cumsum(layers[::-1])[::-1] - layers / 2, rtol=0.01)
    assert np.abs(v).max() < 1e-12


def test_a_dynamic_sea_level_sets_the_surface_current_and_an_anomaly_does_not():
    grid = basin()
    fields = {"temperature": 10 - (grid.latitude - 40), "sea_level": -0.5 * (grid.latitude - 40)}
    layers, surface = 50 * shear(40, -1), 9.81 / gsw.f(40) * 0.5 / DEGREE
    expected = surface - np.cumsum(layers) + layers / 2
    np.testing.assert_allclose(currents(grid, **fields)[0][:, 4, 4], expected, atol=0.003)
    alone = currents(grid, temperature=fields["temperature"])
    np.testing.assert_array_equal(currents(grid, ANOMALY, **fields), alone)


def test_level_water_is_at_rest_over_slopes_and_partial_steps():
    levels = np.random.default_rng(0).integers(2, 40, (9, 9))
    grid, depth = basin(floor=levels), DEPTH[:, None, None]
    grid = replace(grid, deepest=grid.deepest - 15, floor=grid.floor - 30)
    actual = np.where(np.arange(40)[:, None, None] == levels - 1, grid.deepest, depth)
    assert np.abs(currents(grid, temperature=22 - actual / 100)).max() < 1e-9


@pytest.mark.parametrize(("latitude", "fastest"), [(0, 0.05), (88.9, 0.1)])
def test_nothing_blows_up_at_the_equator_or_a_pole(latitude, fastest):
    noise = np.random.default_rng(0).normal(0, 0.02, (9, 9)) * (DEPTH < 300)[:, None, None]
    assert 0 < np.abs(currents(basin(latitude), temperature=10 + noise)).max() < fastest


def test_currents_that_the_background_holds_are_kept():
    u, v = currents(grid := basin(), temperature=50 - grid.latitude, u=0.25, v=0.0)
    assert (u == 0.25).all() and not v.any()
