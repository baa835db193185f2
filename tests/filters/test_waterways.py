"""Owners and distances through water, against SciPy."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter

from oceanvar_mini.covariance import cache
from oceanvar_mini.covariance.cache import DetourCache, Detours
from oceanvar_mini.covariance.lattice import Lattice
from oceanvar_mini.filters.shore import nearest_water
from oceanvar_mini.filters.waterways import water_distances
from tests.covariance.relief import through_water
from tests.oceans import ocean


def archipelago(seed):
    return gaussian_filter(np.random.default_rng(seed).normal(size=(90, 120)), 3) > -0.02


@pytest.mark.parametrize("aspect", [1, 0.3])
def test_each_land_cell_goes_to_the_nearest_water(aspect):
    wet = archipelago(0)
    mesh = Lattice(ocean(wet, cyclic=True, dx=1000 * aspect), bridged=False).mesh
    shore = nearest_water(mesh, wet.ravel())
    expected = distance_transform_edt(~np.tile(wet, 3), (1000, 1000 * aspect))[:, 120:240]
    assert wet.ravel()[shore.owner].all()
    np.testing.assert_allclose(np.hypot(shore.east, shore.north), expected.ravel(), atol=300)


@pytest.mark.parametrize("seed", range(3))
def test_distances_are_right_to_about_a_tenth(seed):
    wet, random = archipelago(seed), np.random.default_rng(seed)
    sources, goals = (
        random.choice(np.flatnonzero(wet), 20),
        random.choice(np.flatnonzero(wet), (20, 100)),
    )
    expected = np.take_along_axis(through_water(wet, sources).reshape(20, -1), goals, 1).ravel()
    mesh = Lattice(ocean(wet), bridged=False).mesh
    found = water_distances(mesh, wet.ravel(), sources.repeat(100), goals.ravel(), np.zeros(2000))
    assert np.array_equal(np.isinf(found), np.isinf(expected))
    joined = np.isfinite(expected) & (expected > 0)
    errors = np.abs(found[joined] / 1000 / expected[joined] - 1)
    assert np.median(errors) < 0.1
    assert np.quantile(errors, 0.95) < 0.25


def test_the_cache_is_read_by_later_runs_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    detours, searches = Detours(np.arange(2000), np.ones(2000), np.arange(2000.0)), []

    def run(writes):
        cache._recent.clear()
        found = DetourCache(writes).get("mask", lambda: searches.append(1) or detours)
        assert np.array_equal(found, detours)
        return len(searches)

    assert run(writes=False) == 1
    assert not list(tmp_path.iterdir())
    assert [run(writes=True), run(writes=True), run(writes=False)] == [2, 2, 2]
    (file,) = tmp_path.rglob("*.npz")
    file.write_bytes(file.read_bytes()[:5000] + b"damage" + file.read_bytes()[5006:])
    assert [run(writes=True), run(writes=True)] == [3, 3]
