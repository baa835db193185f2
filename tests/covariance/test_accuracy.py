"""The figures under "Accuracy" in docs/validation.md, on the hardest cases that we know."""

from pathlib import Path

import numpy as np
import pytest

from oceanvar_mini.filters.design import Design
from tests.oceans import coasts, dense_b, ocean, response

VALIDATION = Path(__file__).parents[2] / "docs" / "validation.md"
FILTERS = {
    "**rf3**": Design(),
    "rf3, the paper's width and ends": Design(ends="truncated", width="paper"),
    "rf1, K = 1": Design("rf1", 1),
    "rf1, K = 5": Design("rf1", 5),
    "rf1, K = 10": Design("rf1", 10),
}
SIZE, MIDDLE = 121, 60
ROWS, COLUMNS = np.indices((SIZE, SIZE))
OPEN_WATER = np.ones((SIZE, SIZE), bool)
OFFSHORE = 0, 1, 2, 3, 5, 8, 12, 20


def documented(label):
    """The numbers in the row of the manual's table that starts with this label."""
    lines = VALIDATION.read_text("utf-8").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| {label} |"))
    return [float(cell) for cell in row.split("|")[2:-1]]


def largest_gap(wet, places, sigma, design=None):
    """Between the Gaussian and the correlation with any of the places, over all wet points."""
    grid, gaps = ocean(wet), []
    for j, i in places:
        gaussian = np.exp(-((ROWS - j) ** 2 + (COLUMNS - i) ** 2) / (4 * sigma**2))
        gaps.append(np.abs(response(grid, j, i, sigma, design=design) - gaussian)[wet].max())
    return max(gaps)


@pytest.mark.parametrize("label", FILTERS)
@pytest.mark.slow
def test_each_filter_s_gap_from_the_gaussian(label):
    design, centre = FILTERS[label], [(MIDDLE, MIDDLE)]
    ashore = [(MIDDLE, i) for cells in OFFSHORE for i in (cells, SIZE - 1 - cells)]
    gaps = [largest_gap(OPEN_WATER, centre, sigma, design) for sigma in (1, 2, 3, 5, 10)]
    gaps += [largest_gap(OPEN_WATER, ashore, sigma, design) for sigma in (3, 6, 10)]
    assert gaps == pytest.approx(documented(label), abs=6e-4)


def variance_error(grid, j, i, sigma, design=None):
    return abs(response(grid, j, i, sigma, design=design)[j, i] - 1)


@pytest.mark.parametrize("length", [36, 90, 360, 1440])
@pytest.mark.slow
def test_the_variance_on_a_ring_with_no_land(length):
    """It is worst where the ring is just long enough, at 11σ, to be treated as endless."""
    grid = ocean(np.ones((2, length), bool), cyclic=True)
    sigmas = np.linspace(length / 14, length / 9, 40)
    worst = max(variance_error(grid, 0, 0, sigma) for sigma in sigmas)
    print(f"{worst:.1e}")
    assert worst < 1e-4


@pytest.mark.parametrize("fold", ["T", "F"])
@pytest.mark.parametrize("sigma", [0.05, 0.15, 0.3, 1, 3.6])
def test_the_variance_where_water_surrounds_a_fold_s_pivots(fold, sigma):
    wet = np.ones((8, 40), bool)
    jumps = np.where(np.random.default_rng(0).random((2, *wet.shape)) < 0.5, 5.0, 1.0)
    for factors in (np.ones(2), jumps):
        b = dense_b(ocean(wet, fold=fold), *(sigma * factors))
        assert np.abs(b.diagonal() - 1).max() < 2e-4


@pytest.mark.parametrize(
    "design", [Design(ends="truncated"), Design("rf1", 1), Design("rf1", 5)], ids=str
)
@pytest.mark.slow
def test_the_variance_of_filters_that_are_probed_with_combs(design):
    """It is worst where the comb's teeth are closest, which depends on σ and the line's length."""
    grid = ocean(OPEN_WATER, cyclic=True)
    sigmas = np.geomspace(0.3, 12, 60)
    worst = max(variance_error(grid, MIDDLE, MIDDLE, sigma, design) for sigma in sigmas)
    print(f"{worst:.1e}")
    assert worst < 5e-4


@pytest.mark.parametrize("scale", [0.5, 3, 100])
def test_the_vertical_correlation_keeps_the_variance(scale):
    levels = np.arange(50)
    water = coasts()[13:17, :4]
    floor = np.random.default_rng(2).integers(1, 51, water.shape) * water
    correlation = np.exp(-0.5 * (np.subtract.outer(levels, levels) / scale) ** 2)
    grid = ocean(levels[:, None, None] < floor)
    variance = dense_b(grid, 2.0, correlation=correlation).diagonal()
    wet = (levels[:, None] < floor[water]).ravel()
    assert variance == pytest.approx(wet.astype(float), abs=3e-7)
