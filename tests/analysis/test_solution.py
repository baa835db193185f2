"""Whole analyses against dense linear algebra and closed forms."""

import netCDF4
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from oceanvar_mini import pose
from oceanvar_mini.filters.plain import recursive_filter
from oceanvar_mini.grid import regular_grid
from tests.api.small import dense
from tests.support import command, summary_of, variables_of, write_background, write_csv

HEADING = "longitude,latitude,depth,potential_temperature"
KM = 6371 * np.pi / 180


def analyse(folder, *options):
    files = "--background", folder / "background.nc", "--obs", folder / "obs.csv"
    options = *files, "--no-qc", "--precision", "double", "--output", folder / "out", *options
    assert command("run", *options) == 0
    return variables_of(folder / "out" / "increments.nc")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """An ocean with an island and a shelf; B, with exact ends, and H as dense matrices."""
    folder, random = tmp_path_factory.mktemp("small"), np.random.default_rng(0)
    axes = depth, latitude, longitude = np.array([5.0, 30, 80]), np.arange(14.0), np.arange(18.0)
    wet = np.ones((3, 14, 18), bool)
    wet[:, 5:8, 6:9] = wet[2, :, 15:] = False
    write_background(folder / "background.nc", *axes[::-1], np.where(wet, 10.0, np.nan))
    places = random.uniform((5, 0, 0), (80, 13, 14), (90, 3))
    places = places[(np.abs(places[:, 1:] - (6, 7)) > 2).any(axis=1)]
    d = random.standard_normal(len(places))
    write_csv(folder / "obs.csv", HEADING, np.column_stack([places[:, ::-1], 10 + d]).tolist())

    units = np.eye(wet.size).reshape(-1, *wet.shape)
    h = RegularGridInterpolator(axes, np.moveaxis(units, 0, -1))(places)
    grid = regular_grid(longitude, latitude, depth, wet)
    g = recursive_filter(units, 250e3 / 2**0.5 / grid.dx, 3, wet=wet)
    g = np.nan_to_num(recursive_filter(g, 250e3 / 2**0.5 / grid.dy, 2, wet=wet))
    g /= np.linalg.norm(g, axis=0).clip(min=1e-300)
    v = np.zeros_like(g)
    for j, i in np.argwhere(wet[0]):
        z = depth[wet[:, j, i]]
        values, vectors = np.linalg.eigh(np.exp(-(np.subtract.outer(z, z) ** 2) / (2 * 40**2)))
        v[:, : len(z), j, i] = 1.5 * g[:, : len(z), j, i] @ (vectors * values**0.5) @ vectors.T
    v = v.reshape(wet.size, -1).T
    options = "--length-scale 250 --vertical-scale 40 --background-error 1.5 1 --obs-error 0.5 1"
    return folder, [*options.split(), "--ends", "exact"], wet, v @ v.T, h, d


def test_an_analysis_is_the_one_built_from_dense_matrices(small):
    """The reference shares only the 1-D filters. N is stored in single precision."""
    folder, options, wet, b, h, d = small
    expected = b @ h.T @ np.linalg.solve(h @ b @ h.T + 0.25 * np.eye(len(d)), d)
    found = analyse(folder, *options, "--tolerance", 1e-10)["temperature_increment"]
    assert np.array_equal(np.isfinite(found), wet)
    assert found[wet] == pytest.approx(expected[wet.ravel()], abs=2e-5)


def test_so_is_one_with_the_default_ends_and_scales(small):
    """B is the program's own here. tests/covariance compares it with the ideal."""
    folder, _, wet, _, h, d = small
    files = folder / "background.nc", folder / "obs.csv"
    problem = pose(*files, qc=False, obs_error=(0.5, 1))
    b, h = dense(problem.B), h[:, wet.ravel()]
    expected = b @ h.T @ np.linalg.solve(h @ b @ h.T + 0.25 * np.eye(len(d)), d)
    found = analyse(folder, "--obs-error", 0.5, 1, "--tolerance", 1e-10)["temperature_increment"]
    assert found[wet] == pytest.approx(expected, abs=2e-5)


def test_the_analysis_error_is_the_dense_one(small):
    folder, options, wet, b, h, d = small
    gain = b @ h.T @ np.linalg.inv(h @ b @ h.T + 0.25 * np.eye(len(d)))
    expected = np.sqrt((b - gain @ h @ b).diagonal()[wet.ravel()])
    assert np.median(expected) < 0.6 * 1.5, "the observations must matter"
    found = analyse(folder, *options, "--analysis-error")["temperature_analysis_error"]
    within = np.mean(np.abs(found[wet] / expected - 1) < 0.1)
    print(f"within 10%: {within:.3f}; mean ratio {np.mean(found[wet] / expected):.3f}")
    assert within >= 0.97

    few = analyse(folder, *options, "--analysis-error", "--error-samples", 32)
    misses = few["temperature_analysis_error"][wet] / expected - 1
    print(f"RMS relative error with 32 draws: {np.sqrt(np.mean(misses**2)):.3f}")
    assert np.sqrt(np.mean(misses**2)) < 1 / np.sqrt(2 * 32)


def test_one_observation_gives_the_gaussian_in_all_three_directions(tmp_path):
    axis, depth = np.arange(-30, 31) / 4, np.arange(5.0, 600, 12)
    write_background(tmp_path / "background.nc", axis, axis, depth, 10.0)
    write_csv(tmp_path / "obs.csv", HEADING, [(0, 0, depth[25], 11)])
    options = "--length-scale 120 --vertical-scale 60 --background-error 2 1 --obs-error 1 1"
    found = analyse(tmp_path, *options.split())["temperature_increment"]
    z, y, x = np.meshgrid((depth - depth[25]) / 60, axis * KM / 120, axis * KM / 120, indexing="ij")
    expected = 0.8 * np.exp(-(x**2 + y**2 + z**2) / 2)
    assert found[25, 30, 30] == pytest.approx(0.8, rel=1e-4)
    assert np.abs(found - expected).max() < 0.02 * 0.8


def test_a_vertical_scale_of_zero_keeps_levels_apart(tmp_path):
    write_background(tmp_path / "background.nc", np.arange(9.0), np.arange(9.0), [5, 6, 7], 10.0)
    write_csv(tmp_path / "obs.csv", HEADING, [(4, 4, 6, 11)])
    found = analyse(tmp_path, "--vertical-scale", 0)["temperature_increment"]
    assert found.any(axis=(1, 2)).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("date", "season"), [("2020-12-31", 0), ("2020-03-01", 1), ("2020-09-09", 3)]
)
def test_widths_follow_the_statistics_by_place_direction_and_season(tmp_path, date, season):
    longitude, latitude = np.arange(240) / 4, np.arange(-40, 41) / 4
    write_background(tmp_path / "background.nc", longitude, latitude, [5, 500], 10.0)
    write_csv(tmp_path / "obs.csv", HEADING, [(15, 0, 5, 11), (45, 0, 5, 11)])
    base = np.array([100, 120, 140, 160]).reshape(4, 1, 1, 1) * np.where(longitude < 30, 1, 1.5)
    with netCDF4.Dataset(tmp_path / "statistics.nc", "w") as dataset:
        dimensions = [
            dataset.createDimension(*d) for d in zip("szyx", (4, 2, 81, 240), strict=True)
        ]
        for name, factor in (("x", 1.0), ("y", 0.7)):
            lengths = dataset.createVariable(f"temperature_length_{name}", "f4", dimensions)
            lengths[:] = np.broadcast_to(factor * base, lengths.shape)
    found = analyse(tmp_path, "--statistics", tmp_path / "statistics.nc", "--date", date)
    plane = found["temperature_increment"][0]
    for i in (60, 180):
        for line, factor in ((plane[40, i : i + 40], 1.0), (plane[40:, i], 0.7)):
            width = np.interp(-np.exp(-0.5), -line / line[0], np.arange(len(line))) * KM / 4
            assert width == pytest.approx(factor * base[season, 0, 0, i], rel=0.05)


@pytest.mark.slow
def test_the_twin_comes_nearer_the_truth_and_its_cost_is_as_expected(tmp_path):
    assert command("run", "--grid", "tiny", "--profiles", 150, "--output", tmp_path) == 0
    summary, increments = summary_of(tmp_path), variables_of(tmp_path / "increments.nc")
    truth, background = (
        variables_of(tmp_path / "twin" / f"{n}.nc") for n in ("truth", "background")
    )
    for name in ("temperature", "salinity"):
        before = background[name] - truth[name]
        after = before + increments[f"{name}_increment"]
        errors = [np.sqrt(np.nanmean(error.astype(float) ** 2)) for error in (before, after)]
        assert errors[1] < 0.6 * errors[0]
        assert list(summary["truth"][name].values()) == pytest.approx(errors, rel=1e-5)
    count = sum(fit["used"] for fit in summary["observations"].values())
    assert 2 * summary["cost"][-1] == pytest.approx(count, abs=4 * (2 * count) ** 0.5)
