"""B on one level: its variance, its shape, and what it does at land, seams and folds."""

import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.plain import recursive_filter
from tests.oceans import coasts, dense_b, ocean, response

DESIGNS = [
    Design(),
    Design(width="paper"),
    Design(ends="truncated"),
    Design("rf1", 1),
    Design("rf1", 5),
    Design("rf1", 5, "truncated"),
]
TOPOLOGIES = [{}, {"cyclic": True}, {"fold": "T"}, {"fold": "F"}]


def variance_limit(design, topology):
    """The error that docs/validation.md allows in the variance."""
    if design.name == "rf1" or design.ends == "truncated":
        return 5e-4
    return 2e-4 if topology else 3e-7


def gaussian(shape, j, i, sigma):
    rows, columns = np.indices(shape)
    return np.exp(-((rows - j) ** 2 + (columns - i) ** 2) / (4 * sigma**2))


def test_b_is_the_product_of_its_filters():
    wet = coasts()
    sigma_x, sigma_y = np.random.default_rng(0).uniform(1, 4, (2, *wet.shape))
    units = np.eye(wet.size)[wet.ravel()].reshape(-1, *wet.shape)
    g = recursive_filter(recursive_filter(units, sigma_x, 2, wet=wet), sigma_y, 1, wet=wet)[
        :, wet
    ].T
    g /= np.linalg.norm(g, axis=1, keepdims=True)
    assert dense_b(ocean(wet), sigma_x, sigma_y) == pytest.approx(g @ g.T, abs=1e-5)


@pytest.mark.parametrize("topology", TOPOLOGIES, ids=str)
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_the_variance_is_one_at_every_wet_point(design, topology):
    j, i = np.indices(coasts().shape)
    sigma = 0.5 + 3 * (1 + np.sin(i / 5 + j / 3))
    b = dense_b(ocean(coasts(), **topology), sigma, sigma[::-1] / 2, design)
    assert np.abs(b.diagonal() - 1).max() < variance_limit(design, topology)
    assert np.abs(b - b.T).max() < 1e-12


@pytest.mark.parametrize("topology", TOPOLOGIES, ids=str)
@pytest.mark.parametrize("design", [Design(), Design("rf1", 5)], ids=str)
@pytest.mark.parametrize("sigma", [0.05, 0.3, 1, 4, 20, 100])
def test_rough_and_extreme_length_scales_give_a_true_correlation(sigma, design, topology):
    wet = coasts()[2:, 2:24]
    jumps = np.where(np.random.default_rng(1).random((2, *wet.shape)) < 0.5, 5.0, 1.0)
    jumps[:, :, 14:] = 5
    b = dense_b(ocean(wet, **topology), *(sigma * jumps), design)
    assert np.abs(b - b.T).max() < 1e-12
    assert np.abs(b.diagonal() - 1).max() < variance_limit(design, topology)
    correlation = b / np.sqrt(np.outer(b.diagonal(), b.diagonal()))
    assert correlation.min() >= 0
    assert correlation.max() <= 1 + 1e-12


@pytest.mark.parametrize("design", DESIGNS[::4], ids=str)
@pytest.mark.parametrize("sigma", [2.0, 50.0, 500.0])
@pytest.mark.slow
def test_long_lines_are_normalised_too(sigma, design):
    grid = ocean(np.ones((3, 3000), bool), cyclic=True)
    for i in (0, 1500, 2999):
        assert response(grid, 1, i, sigma, design=design)[1, i] == pytest.approx(1, abs=2e-5)


@pytest.mark.parametrize("design", [Design("rf1", 200), Design("rf1", 10, "truncated")], ids=str)
def test_many_passes_leave_a_pond_its_variance(design):
    assert response(ocean(coasts()), 9, 12, 500.0, design=design)[9, 12] == pytest.approx(1, 1e-6)


def test_variance_that_truncated_ends_have_destroyed_is_refused():
    with pytest.raises(InputError, match="use --ends exact"):
        response(ocean(coasts()), 9, 12, 2000.0, design=Design("rf1", 200, "truncated"))


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_nothing_lies_behind_a_wall(design):
    j, i = np.indices((30, 30))
    for wall, side in ((i == 15, i > 15), (j == 15, j > 15), (i + j == 29, i + j > 29)):
        found = response(ocean(~wall), 14, 14, 6.0, design=design)
        assert not found[side].any()
        assert found[13, 13] > 0.5


@pytest.mark.parametrize("sigma", [3, 4.5, 10])
def test_open_water_is_gaussian(sigma):
    n = int(14 * sigma)
    found = response(ocean(np.ones((n, n), bool)), n // 2, n // 2, sigma)
    assert np.abs(found - gaussian(found.shape, n // 2, n // 2, sigma)).max() < 0.02


@pytest.mark.parametrize("offshore", [0, 1, 3, 8])
@pytest.mark.parametrize("sigma", [1, 2, 3, 6, 10])
@pytest.mark.slow
def test_every_straight_coast_keeps_the_shape(sigma, offshore):
    wet = np.ones((121, 121), bool)
    wet[:, :3] = False
    found = response(ocean(wet), 60, 3 + offshore, sigma)
    assert np.abs(found - gaussian(wet.shape, 60, 3 + offshore, sigma))[wet].max() < 0.11
    for turns in (1, 2, 3):
        ((j, i),) = np.argwhere(np.rot90(found == found[60, 3 + offshore], turns))
        turned = response(ocean(np.rot90(wet, turns)), j, i, sigma)
        assert np.rot90(turned, -turns) == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("sigma", [2, 30])
def test_the_seam_is_like_anywhere_else(sigma, design):
    grid = ocean(np.ones((20, 90), bool), cyclic=True)
    on, away = (response(grid, 10, i, sigma, design=design) for i in (0, 45))
    assert np.roll(on, 45, 1) == pytest.approx(away, abs=1e-14)


@pytest.mark.parametrize("fold", ["T", "F"])
def test_the_fold_is_like_anywhere_else(fold):
    """Unfold the grid by hand, and compare with open water."""
    ny, nx, i = 30, 120, 30
    found = response(ocean(np.ones((ny, nx), bool), fold=fold), ny - 2, i, 2.5)
    beyond = np.roll(found[:, ::-1], 1, 1)[-2::-1] if fold == "T" else found[::-1, ::-1]
    unfolded = np.vstack([found, beyond])[:, :58]
    expected = response(ocean(np.ones((len(unfolded), nx), bool), cyclic=True), ny - 2, i, 2.5)
    assert unfolded[:, 5:] == pytest.approx(expected[:, 5:58], abs=1e-4)
