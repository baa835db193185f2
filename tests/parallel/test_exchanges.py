"""Every exchange, checked against global indices. `test_layout.py` starts these under mpirun."""

import numpy as np
import pytest

from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.slab_filters import Coasts, FilterBuilder, Lengths
from oceanvar_mini.covariance.terms import among
from oceanvar_mini.errors import InputError
from oceanvar_mini.filters.design import Design
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.slabs import Slabs
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import T_AND_S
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
    slabs = Slabs(team, Layout(1, team.size), grid, range(3))
    transpose, tiling = slabs.transposes[0], slabs.tiling
    buffer = transpose.buffer()
    planes = tiling.points, -tiling.points
    buffer.y_part[:] = [slabs.bands.y_part(plane, team.rank) for plane in planes]
    for move, lines, whole, tiles in (
        (buffer.to_x, transpose.x_lines, tiling.x, slabs.bands.x_tiles),
        (buffer.to_y, transpose.y_lines, tiling.y, slabs.bands.y_tiles),
    ):
        move(2)
        wanted = whole.blocks[tiles == team.rank]
        for found, plane in zip(buffer.planes, planes, strict=True):
            held = found.reshape(-1, 256)[lines.blocks[lines.blocks >= 0]]
            assert np.array_equal(held, plane.reshape(-1, 256)[wanted[wanted >= 0]])
        buffer.y_part[:, : buffer.planes[0].size - slabs.x_size] = np.nan
    assert team.any(team.clock.bytes_transposed > 0)


def test_columns_hold_the_values_of_their_points(team, grid):
    index = np.arange(grid.ocean.size).reshape(grid.ocean.shape)
    points = np.random.default_rng(team.rank).choice(index[grid.ocean], 40 * team.rank)
    for layout in layouts(team):
        slabs = Slabs(team, layout, grid, [0, 0, 1, 1, 2, 2])
        field = slabs.field(lambda slab: index + 1e4 * slab)
        columns = Columns(slabs, points)
        wet = np.repeat(columns.wet, 2, axis=0)
        found = columns.gather(field)
        assert np.array_equal(found[wet], (points + 1e4 * np.arange(6)[:, None])[wet])
        assert np.array_equal(columns.exchange(columns.exchange.T(found)), found)


@pytest.mark.parametrize("ends", ["bridged", "exact"])
def test_b_and_v_are_the_serial_ones_and_pass_the_dot_test(team, grid, ends):
    random = np.random.default_rng(1)
    sigma, x = random.uniform(1, 5, grid.ocean.shape), random.normal(size=(3, grid.ocean.sum()))
    parts, columns = covariance(grid, sigma, None, Design(ends=ends))
    expected = among(parts, columns)(x), parts.V(columns)(parts.noise(1))
    mine = np.s_[:, team.rank :: team.size]
    for layout in layouts(team):
        parts, columns = covariance(grid, sigma, None, Design(ends=ends), team=(team, layout))
        V, v, y = parts.V(columns), parts.noise(1), x[mine].copy()
        assert np.array_equal(among(parts, columns)(y), expected[0][mine])
        assert np.array_equal(V(v), expected[1][mine])
        left, right = np.sum(team.allgather([(V(v) * y).sum(), (v * V.T(y)).sum()]), axis=0)
        assert left == pytest.approx(right, rel=1e-12)


def test_slabs_whose_filters_differ_in_one_band_alone(team, grid):
    """Slabs with the same filters go together. These must not, on any of the ranks."""
    lengths = np.full((2, *grid.ocean.shape), 4.0)
    lengths[1, :3, :3] = 7.0
    space = StateSpace(team, Layout(1, team.size), grid, T_AND_S)

    def filtered(of_variable):
        def along(slab):
            return Lengths(*[lengths[of_variable[T_AND_S.index(slab.variable)]]] * 2)

        horizontal = Horizontal(
            FilterBuilder(space, space.members, Coasts.of(grid, Design()), along)
        )
        values = horizontal.root(None)(horizontal.noise(1)) * horizontal.normalisation
        return (
            horizontal.gram(None, None, np.float64)(values, np.zeros(0), True)
            * horizontal.normalisation
        )

    mixed = filtered((0, 1))
    assert np.array_equal(mixed[0::2], filtered((0, 0))[0::2])
    assert np.array_equal(mixed[1::2], filtered((1, 1))[1::2])
    assert team.any(not np.array_equal(mixed, filtered((0, 0))))


def test_one_ranks_bad_input_reaches_all(team):
    with pytest.raises(InputError, match="only here"), team.together():
        if team.rank == 1:
            raise InputError("only here")
    assert team.map(lambda i: i * i, 7) == [i * i for i in range(7)]
