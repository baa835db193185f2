"""Known statistics come back from 120 months with a seasonal cycle and a trend."""

import numpy as np
import pytest

from tests.estimate.states import KM_PER_DEGREE, Ocean
from tests.support import command, variables_of, write_background, write_csv


def estimated(ocean, folder, *options):
    path = folder / "statistics.nc"
    assert command("estimate", ocean.write(folder / "states.nc"), "--output", path, *options) == 0
    return path


def misses(ocean, path):
    """For each field, the relative error at every wet point."""
    found, result = variables_of(path), {}
    for name, truth in ocean.truth.items():
        truth = truth if found[name].ndim == 4 else truth[0]
        assert np.array_equal(np.isfinite(found[name]), np.isfinite(truth))
        result[name] = miss = (found[name] / truth - 1)[np.isfinite(truth)]
        print(
            f"{name}: {np.mean(abs(miss) < 0.1):.1%} within 10%, median {np.median(abs(miss)):.1%},"
            f" worst {abs(miss).max():.0%}, bias {miss.mean():.1%}"
        )
    return result


@pytest.fixture(scope="module")
def seasonal(tmp_path_factory):
    ocean = Ocean(stretch=(1.4, 1, 0.7, 1), strength=(1, 2, 1.4, 0.7))
    return ocean, estimated(ocean, tmp_path_factory.mktemp("seasonal"))


@pytest.mark.slow
def test_lengths_and_errors_point_by_point(tmp_path):
    ocean = Ocean()
    for miss in misses(ocean, estimated(ocean, tmp_path, "--no-seasons")).values():
        assert np.mean(abs(miss) < 0.1) > 0.99
        assert np.median(abs(miss)) < 0.025
        assert abs(miss).max() < 0.25
        assert abs(miss.mean()) < 0.005


@pytest.mark.slow
def test_each_season_point_by_point(seasonal):
    for miss in misses(*seasonal).values():
        assert np.mean(abs(miss) < 0.1) > 0.98
        assert np.median(abs(miss)) < 0.03
        assert abs(miss).max() < 0.4
        assert abs(miss.mean()) < 0.005


@pytest.mark.slow
def test_vertical_correlation_with_columns_of_differing_depth(seasonal):
    matrices = variables_of(seasonal[1])["vertical_correlation"]
    print(f"largest error {abs(matrices - Ocean.correlation).max():.3f}")
    assert matrices.shape == (4, 6, 6)
    assert abs(matrices - Ocean.correlation).max() < 0.02


@pytest.mark.parametrize(("j", "levels"), [(20, 3), (84, 2)])
def test_temperature_alone_moves_salinity_as_a_dense_solve_does(seasonal, tmp_path, j, levels):
    (ocean, path), i = seasonal, 70
    depth, latitude, longitude = ocean.axes
    water = np.where(ocean.wet, 1.0, np.nan)
    background = write_background(tmp_path / "b.nc", *ocean.axes[::-1], 15 * water, 35 * water)
    innovation = np.array([1.0, 0.4, -0.5])[:levels]
    rows = [(longitude[i], latitude[j], z, 15 + d) for z, d in zip(depth, innovation, strict=False)]
    profile = write_csv(tmp_path / "t.csv", "longitude,latitude,depth,potential_temperature", rows)
    inputs = "--background", background, "--obs", profile, "--statistics", path
    options = "--date", "2010-01-15", "--obs-error", 0.5, 0.1, "--tolerance", 1e-10
    assert command("run", *inputs, *options, "--output", tmp_path, "--precision", "double") == 0
    increment = variables_of(tmp_path / "increments.nc")["salinity_increment"][:levels]

    winter = {n: v[0] for n, v in variables_of(path).items() if v.ndim > 2}
    C, sigma = winter["vertical_correlation"], winter["temperature_error"][:levels, j, i]
    HBH = np.outer(sigma, sigma) * C[:levels, :levels]
    weights = (
        C[3 : 3 + levels, :levels]
        * sigma
        @ np.linalg.solve(HBH + 0.25 * np.eye(levels), innovation)
    )
    dense = winter["salinity_error"][:levels] * weights[:, None, None]
    assert abs(dense[0, j, i]) > 0.05
    np.testing.assert_allclose(increment[:, j, i], dense[:, j, i], rtol=1e-5)

    # Around the profile, with a Gaussian of the local lengths in place of the filters.
    east = (longitude - longitude[i]) * np.cos(np.radians(latitude[j]))
    north = (latitude - latitude[j])[:, None]
    Lx, Ly = (winter[f"temperature_length_{a}"][:levels, j, i].mean() / KM_PER_DEGREE for a in "xy")
    dense *= np.exp(-0.5 * ((east / Lx) ** 2 + (north / Ly) ** 2))
    gap = np.nanmax(abs(increment - dense)) / np.nanmax(abs(dense))
    print(f"around the profile: {gap:.1%} of the peak")
    assert gap < 0.06
