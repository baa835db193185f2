"""The figures on coasts, poles and sills in docs/validation.md."""

from itertools import product

import numpy as np
import pytest

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.filters.design import Design
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.grid.presets import DEPTH, EDGES
from oceanvar_mini.grid.sphere import distance, unit_vectors
from oceanvar_mini.io.models import write_grid
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.tools.correlation.point import Place
from oceanvar_mini.tools.correlation.run import correlate
from tests.covariance import relief
from tests.covariance.test_accuracy import documented
from tests.oceans import coasts, dense_b, ocean, response

EXACT, BRIDGED, FIRST_ORDER = Design(), Design(ends="bridged"), Design("rf1", 5, "bridged")
L, MIDDLE = relief.L, 35
NORTH, EAST = np.indices((2 * MIDDLE, 2 * MIDDLE)) - MIDDLE
OFFSHORE = [(MIDDLE, MIDDLE + cells) for cells in (0, 1, 2, L)]
SIMPLE_COASTS = {
    "a rock of one cell": ((NORTH != 0) | (EAST != -1), [*OFFSHORE, (MIDDLE + 1, MIDDLE - 1)]),
    "a straight coast along the grid": (EAST >= 0, OFFSHORE),
    "a coast at 2° to the grid": (EAST >= 0.035 * NORTH, OFFSHORE),
    "a coast at 45°": (EAST >= NORTH, OFFSHORE),
    "a diagonal channel, three cells wide": (abs(EAST - NORTH) <= 1, OFFSHORE[:2]),
    "an open edge or corner of the grid": (
        np.ones(EAST.shape, bool),
        [(0, 0), (MIDDLE, 0), (1, MIDDLE), (MIDDLE, L)],
    ),
}


def largest_gap(wet, sources, design, counted):
    gaps = []
    for j, i in sources:
        squared = (NORTH + MIDDLE - j) ** 2 + (EAST + MIDDLE - i) ** 2
        found = response(ocean(wet), j, i, L / 2**0.5, design=design)
        gaps.append(np.abs(found - np.exp(-0.5 * squared / L**2))[counted].max())
    return max(gaps)


@pytest.mark.parametrize("coast", SIMPLE_COASTS)
@pytest.mark.slow
def test_simple_coasts(coast):
    wet, sources = SIMPLE_COASTS[coast]
    gaps = [largest_gap(wet, sources, design, wet) for design in (EXACT, BRIDGED, FIRST_ORDER)]
    assert gaps == pytest.approx(documented(coast), abs=1e-3)


def test_a_wall_one_cell_thick():
    """The side that does not own the wall's cells has no noise beyond its shore."""
    sides = [
        largest_gap(EAST != -1, OFFSHORE, BRIDGED, EAST >= 0),
        largest_gap(EAST != 1, [(MIDDLE, MIDDLE)], BRIDGED, EAST <= 0),
    ]
    assert max(sides) == pytest.approx(0.09, abs=0.005)


@pytest.mark.parametrize("place", relief.PLACES)
@pytest.mark.slow
def test_real_coasts(ferret, place):
    wet = relief.water(ferret, *relief.PLACES[place])
    exact, bridged = (relief.score(wet, design) for design in (EXACT, BRIDGED))
    row = documented(place)
    assert [exact.error, bridged.error] == pytest.approx(row[:2], abs=1e-3)
    assert [exact.step, bridged.step] == pytest.approx(row[2:], abs=0.06)


def test_across_a_peninsula():
    found, ideal = [], []
    for length in (2, 4, 6, 10, 14):
        wet = np.ones((80, 60), bool)
        wet[: 30 + length, 29:32] = False
        found.append(response(ocean(wet), 30, 28, L / 2**0.5, design=BRIDGED)[30, 32])
        way_round = relief.through_water(wet, [30 * 60 + 28])[0, 30, 32]
        ideal.append(np.exp(-0.5 * (way_round / L) ** 2))
    assert found == pytest.approx(documented("correlation across it"), abs=6e-3)
    assert ideal == pytest.approx(documented("Gaussian of the way round"), abs=6e-3)


def correlation_on(grid, folder, place, **settings):
    write_grid(folder / "grid.nc", grid)
    return correlate(Settings(grid=folder / "grid.nc", **settings), place, None, Team.alone())


@pytest.mark.parametrize(("columns", "stated"), [(180, 0.17), (181, 0.24)])
@pytest.mark.slow
def test_across_a_pole(tmp_path, columns, stated):
    latitude, wet = np.arange(41.0, 90, 2), np.ones((1, 25, columns), bool)
    grid = regular_grid(np.arange(columns) * 360 / columns, latitude, [5.0], wet)
    everywhere, gaps = unit_vectors(grid.longitude, grid.latitude), []
    for row in (-1, -2, -3, -4, -5, -8):
        for column in (0, 17, columns // 2, columns // 2 + 1):
            place = Place(grid.longitude[row, column], latitude[row])
            found = correlation_on(grid, tmp_path, place, length_scale=700).plane()
            km = distance(everywhere, everywhere[row, column]) / 1000
            gaps.append(np.abs(found - np.exp(-0.5 * (km / 700) ** 2)).max())
    assert max(gaps) == pytest.approx(stated, abs=0.01)


@pytest.mark.parametrize("ends", ["exact", "bridged"])
@pytest.mark.parametrize("sill", [273, 990])
@pytest.mark.slow
def test_what_crosses_a_sill(tmp_path, sill, ends):
    first_below = np.abs(EDGES - sill).argmin()
    wet, axis = np.ones((len(DEPTH), 41, 41), bool), np.arange(-20, 21) / 4
    wet[first_below:, :, 20] = False
    grid = regular_grid(axis, axis, DEPTH, wet, EDGES)

    def across(depth, **more):
        place = Place(-0.25, 0, depth)
        found = correlation_on(grid, tmp_path, place, length_scale=300, ends=ends, **more)
        return found.plane()[20, 21]

    found = [across(depth) for depth in DEPTH[first_below : first_below + 3]]
    assert found == pytest.approx(documented(f"{sill} m"), abs=1e-3)
    assert across(DEPTH[first_below], vertical_scale=0) == 0


def test_the_variance_with_bridged_ends():
    errors = []
    for topology in ({}, {"cyclic": True}, {"fold": "T"}, {"fold": "F"}):
        varying = np.random.default_rng(0).uniform(1, 5, (2, *coasts().shape))
        for design, sigma in product((BRIDGED, FIRST_ORDER), (varying, (0.3, 0.3), (3.2, 3.2))):
            b = dense_b(ocean(coasts(), **topology), *sigma, design)
            errors.append(np.abs(b.diagonal() - 1).max())
    print(f"{max(errors):.1e}")
    assert max(errors) < 1e-4
