"""Correlations that go round land, against Gaussians of the true distance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar_mini.covariance.terms import among
from oceanvar_mini.covariance.vertical import gaussian_correlation
from oceanvar_mini.filters.design import Design
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.grid.sphere import EARTH_RADIUS
from tests.covariance import relief
from tests.oceans import assert_transposes, coasts, covariance, dense_b, ocean, response

BRIDGED = Design(ends="bridged")
DESIGNS = [BRIDGED, Design("rf1", 5, "bridged")]
TOPOLOGIES = [{}, {"cyclic": True}, {"fold": "T"}, {"fold": "F"}]


def gap(wet, sources, length, aspect=1.0):
    """The largest gap to the Gaussian of the straight distance. Cells are `aspect` km wide."""
    grid = ocean(wet, dx=1000 * aspect)
    B, columns = covariance(grid, length / 2**0.5, design=BRIDGED)
    (rows, places), product, gaps = np.nonzero(wet), among(B, columns), []
    for j, i in sources:
        found = product(np.where((rows == j) & (places == i), 1.0, 0.0)[None])[0]
        ideal = np.exp(-0.5 * ((rows - j) ** 2 + (aspect * (places - i)) ** 2) / length**2)
        gaps.append(np.abs(found - ideal).max())
    return max(gaps)


@pytest.mark.parametrize("length", [3, 7, 30])
def test_simple_coasts_leave_the_gaussian_as_it_is(length):
    middle = min(5 * length, 90)
    j, i = np.indices((2 * middle, 2 * middle)) - middle
    offshore = [(middle, middle + cells) for cells in (0, 1, 2, length)]
    for name, wet, sources in (
        ("a rock", (j != 0) | (i != -1), [*offshore, (middle + 1, middle - 1)]),
        ("a coast along y", i >= 0, offshore),
        ("a coast along x", j >= 0, [source[::-1] for source in offshore]),
        ("a coast at 45°", i >= j, offshore),
        ("a coast at 2°", i >= 0.035 * j, offshore),
        (
            "open edges",
            np.ones(j.shape, bool),
            [(0, 0), (middle, 0), (1, middle), (middle, length)],
        ),
        ("a diagonal channel", abs(i - j) <= 1, offshore[:2]),
    ):
        assert gap(wet, sources, length) < 0.025, name


@pytest.mark.parametrize("aspect", [0.25, 2.5])
def test_cells_of_any_shape(aspect):
    j, i = np.indices((80, round(80 / aspect)))
    middle = round(40 / aspect)
    for wet in (aspect * (i - middle) >= j - 40, (j != 40) | (i != middle - 1)):
        assert gap(wet, [(40, middle), (39, middle + 1)], 8, aspect) < 0.03


@pytest.mark.parametrize(
    ("design", "mean", "worst", "step"),
    [(DESIGNS[0], 0.03, 0.04, 1.7), (DESIGNS[1], 0.04, 0.06, 2)],
    ids=["rf3", "rf1"],
)
@pytest.mark.slow
def test_real_coasts(ferret, design, mean, worst, step):
    scores = [
        relief.score(relief.water(ferret, *place), design) for place in relief.PLACES.values()
    ]
    errors, steps = np.array(scores).T
    print(errors.round(3), steps.round(2))
    assert errors.mean() < mean
    assert errors.max() < worst
    assert steps.max() < step


def test_the_measure_sees_the_stripes_of_exact_ends(ferret):
    found = relief.score(relief.water(ferret, *relief.PLACES["Molucca Sea"]), Design())
    assert found.error > 0.09
    assert found.step > 5


@pytest.mark.parametrize(
    ("latitude", "columns"),
    [
        (np.arange(-89.0, 90, 2), 180),
        (np.arange(-90.0, 91, 2), 180),
        (np.arange(90.0, 50, -1), 360),
    ],
    ids=["cells that meet at the poles", "rows at the poles", "one pole, in the first row"],
)
def test_across_a_pole(latitude, columns):
    wet = np.ones((1, len(latitude), columns), bool)
    grid = regular_grid(np.arange(columns) * 360 / columns, latitude, [5.0], wet)
    B, everywhere = covariance(grid, 700 / 2**0.5, design=BRIDGED)
    east, north = np.radians(grid.longitude).ravel(), np.radians(grid.latitude).ravel()
    place = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1)
    for row in (0, 1, 2, 4, 7, len(latitude) - 1, len(latitude) - 3):
        point = row * columns + 17
        found = among(B, everywhere)(np.where(everywhere.points == point, 1.0, 0.0)[None])[0]
        distance = EARTH_RADIUS / 1000 * np.arccos((place @ place[point]).clip(-1, 1))
        assert np.abs(found - np.exp(-0.5 * (distance / 700) ** 2)).max() < 0.18
        assert found[point] == pytest.approx(1, abs=1e-4)
        for pole in found.reshape(-1, columns)[abs(latitude) == 90]:
            assert np.ptp(pole) == 0


@pytest.mark.parametrize("topology", TOPOLOGIES, ids=str)
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_the_variance_and_the_transpose_with_any_land_and_lengths(design, topology):
    random = np.random.default_rng(0)
    grid, sigma = ocean(coasts(), **topology), random.uniform(1, 5, (2, *coasts().shape))
    for along in (sigma, (0.3, 0.3), (40.0, 15.0)):
        assert np.diag(dense_b(grid, *along, design)) == pytest.approx(1, abs=5e-4)
        B, columns = covariance(grid, *along, design)
        v, y = random.normal(size=B.control_blocks.sum()), random.normal(size=columns.shape)
        assert_transposes(B.V(columns), v, y)


@given(st.integers(0, 999), st.sampled_from([-90.0, -84.0]), st.sampled_from([12, 15]))
def test_the_variance_on_a_globe_with_any_land(seed, south, columns):
    random, latitude = np.random.default_rng(seed), np.arange(south, 91, 12)
    wet = random.random((1, len(latitude), columns)) < 0.8
    grid = regular_grid(np.arange(columns) * 360 / columns, latitude, [5.0], wet)
    b = dense_b(grid, random.uniform(300, 4000), design=DESIGNS[seed % 2])
    assert np.diag(b) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("wall", ["along x", "along y", "diagonal", "ring"])
def test_nothing_crosses_a_wall_with_no_way_round(design, wall):
    j, i = np.indices((24, 24))
    side = {
        "along x": j - 11,
        "along y": i - 11,
        "diagonal": i - j,
        "ring": np.maximum(abs(i - 11), abs(j - 11)) - 5,
    }[wall]
    b, beyond = dense_b(ocean(side != 0), 6.0, design=design), side[side != 0] > 0
    assert not b[np.ix_(beyond, ~beyond)].any()
    assert b[np.ix_(beyond, beyond)].mean() > 0.1


def test_a_peninsula_weakens_the_correlation_by_the_way_round_it():
    found = []
    for length in (1, 4, 8, 14, 30, 50):
        wet = np.ones((80, 60), bool)
        wet[: 30 + length, 29:32] = False
        found.append(response(ocean(wet), 30, 28, 7 / 2**0.5, design=BRIDGED)[30, 32])
    assert found[0] == pytest.approx(np.exp(-0.5 * (2 * np.hypot(2, 1) / 7) ** 2), abs=0.03)
    assert (np.diff(found) < 0).all()
    assert found[-2] < 1e-5, "only the tail of the filter goes round so distant a tip"
    assert found[-1] == 0, "the last peninsula reaches the edge, and leaves no way round"


def test_the_seam_may_lie_anywhere():
    wet = np.ones((30, 48), bool)
    wet[8:20, :3] = wet[14, 44:] = wet[22:24, 5:9] = False
    here = response(ocean(wet, cyclic=True), 12, 46, 4.0, design=BRIDGED)
    there = response(ocean(np.roll(wet, 20, 1), cyclic=True), 12, 18, 4.0, design=BRIDGED)
    assert here[12, 4] > 0.2
    assert np.abs(np.roll(here, 20, 1) - there).max() < 0.02


@pytest.mark.parametrize("fold", ["T", "F"])
def test_a_coast_and_a_rock_beyond_a_fold(fold):
    wet = np.ones((30, 120), bool)
    wet[:-2, 60:] = wet[-1, 33] = False
    grid = ocean(wet, fold=fold)
    found = response(grid, 28, 30, 5 / 2**0.5, design=BRIDGED)
    j, i = np.indices(wet.shape)
    beyond = (58 - j, 120 - i) if fold == "T" else (59 - j, 119 - i)
    j, i = np.where(i > 60, beyond, (j, i))
    ideal = np.exp(-0.5 * ((j - 28) ** 2 + (i - 30) ** 2) / 25)
    assert np.abs(found - ideal)[grid.ocean].max() < 0.025


@pytest.mark.parametrize("design", [*DESIGNS, Design(), Design(ends="truncated")], ids=str)
def test_basins_are_kept_apart(design):
    j, i = np.indices(coasts().shape)
    basin = np.where(i + j > 30, 2, 1)
    b = dense_b(ocean(coasts(), cyclic=True), 4.0, design=design, basin=basin)
    own = np.equal.outer(basin[coasts()], basin[coasts()])
    assert not b[~own].any()
    assert np.diag(b) == pytest.approx(1, abs=5e-4)


def test_a_term_on_fewer_levels_keeps_its_variance_and_nearly_its_vertical_correlation():
    levels, random = np.arange(24)[:, None, None], np.random.default_rng(0)
    top, floor = random.choice([0, 0, 0, 5], (3, 4)), random.integers(7, 25, (3, 4))
    grid, correlation = (
        ocean((levels >= top) & (levels < floor)),
        gaussian_correlation(np.arange(24) / 5, 2),
    )
    whole, fewer = (
        covariance(grid, 2.0, None, BRIDGED, correlation, leeway=x)[0] for x in (0, 0.1)
    )
    assert fewer.control_blocks.sum() < 0.6 * whole.control_blocks.sum()
    exact, found = (dense_b(grid, 2.0, None, BRIDGED, correlation, leeway=x) for x in (0, 0.1))
    assert np.diag(found) == pytest.approx(np.diag(exact), abs=1e-5)
    assert np.abs(found - exact)[::12, ::12].max() < 0.07
