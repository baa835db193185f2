"""Every exchange, checked against global indices. `test_layout.py` starts these under mpirun."""

from contextlib import closing

import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.slabs import Slabs
from oceanvar_mini.parallel.team import Team
from tests.oceans import covariance, ocean

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def team():
    return Team.world()


@pytest.fixture(params=[None, "T", "F"])
def grid(request):
    wet = np.random.default_rng(0).random((3, 53, 70)) > 0.2
    wet[:, 16:32, :40] = False
    return ocean(np.logical_and.accumulate(wet), fold=request.param)


def layouts(team):
    return [Layout(team.size // b, b) for b in range(1, team.size + 1) if team.size % b == 0]


def test_transposes_give_each_rank_whole_lines(team, grid):
    with closing(Slabs(team, Layout(1, team.size), grid, 1)) as slabs:
        buffer, tiling = slabs.transposes[0], slabs.tiling
        buffer.y_part[:] = slabs.bands.y_part(tiling.points, team.rank)
        for move, lines, whole, tiles in (
            (buffer.to_x, buffer.x_lines, tiling.x, slabs.bands.x_tiles),
            (buffer.to_y, buffer.y_lines, tiling.y, slabs.bands.y_tiles),
        ):
            move()
            held = buffer.plane.reshape(-1, 256)[lines.blocks[lines.blocks >= 0]]
            wanted = whole.blocks[tiles == team.rank]
            assert np.array_equal(held, tiling.points.reshape(-1, 256)[wanted[wanted >= 0]])
            buffer.y_part[: len(buffer.plane.ravel()) - len(buffer.x_part)] = np.nan
        assert team.any(buffer.bytes_sent > 0)


def test_columns_hold_the_values_of_their_points(team, grid):
    index = np.arange(grid.ocean.size).reshape(grid.ocean.shape)
    points = np.random.default_rng(team.rank).choice(index[grid.ocean], 40 * team.rank)
    for layout in layouts(team):
        with closing(Slabs(team, layout, grid, 2)) as slabs:
            field = slabs.field(lambda variable, level: index + 1e4 * (2 * level + variable))
            columns = Columns(slabs, points)
            wet = np.repeat(columns.wet, 2, axis=0)
            found = columns.gather(field)
            assert np.array_equal(found[wet], (points + 1e4 * np.arange(6)[:, None])[wet])
            assert np.array_equal(columns.exchange(columns.exchange.T(found)), found)


def test_b_and_v_are_the_serial_ones_and_pass_the_dot_test(team, grid):
    random = np.random.default_rng(1)
    sigma, x = random.uniform(1, 5, grid.ocean.shape), random.normal(size=(3, grid.ocean.sum()))
    with covariance(grid, sigma) as (parts, columns):
        expected = parts.B(columns)(x), parts.V(columns)(parts.horizontal.noise(1))
    mine = np.s_[:, team.rank :: team.size]
    for layout in layouts(team):
        with covariance(grid, sigma, team=(team, layout)) as (parts, columns):
            V, v, y = parts.V(columns), parts.horizontal.noise(1), x[mine].copy()
            assert np.array_equal(parts.B(columns)(y), expected[0][mine])
            assert np.array_equal(V(v), expected[1][mine])
            left, right = np.sum(team.allgather([(V(v) * y).sum(), (v * V.T(y)).sum()]), axis=0)
            assert left == pytest.approx(right, rel=1e-12)


def test_one_ranks_bad_input_reaches_all(team):
    with pytest.raises(InputError, match="only here"), team.together():
        if team.rank == 1:
            raise InputError("only here")
    assert team.map(lambda i: i * i, 7) == [i * i for i in range(7)]
