import resource

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.grid import regular_grid
from oceanvar_mini.io.models import Statistics, load_grid
from oceanvar_mini.tools.estimate.smoothing import Smoother
from oceanvar_mini.tools.estimate.vertical import correlation
from tests.estimate.states import mid_months, write_states
from tests.support import command, mpirun, summary_of, variables_of, write_csv

AXES = np.array([10.0, 100]), np.arange(12) * 10.0 - 55, np.arange(24) * 15.0


def noise(count, mean, seed=0):
    """Uncorrelated values on a cyclic grid with a wall."""
    values = mean + np.random.default_rng(seed).normal(size=(count, 2, 12, 24))
    values[..., 12] = np.nan
    return values


def estimate(folder, *arguments):
    assert command("estimate", *arguments, "--output", folder / "statistics.nc") == 0
    return variables_of(folder / "statistics.nc")


def assert_same(one, other):
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], name)


@pytest.mark.slow
def test_files_in_any_order_and_more_than_may_be_open(tmp_path):
    days, fields = mid_months(30), {"a": noise(30, 15), "b": noise(30, 35, 1)}
    names = "--variables", "a", "b"
    whole = estimate(tmp_path, write_states(tmp_path / "all.nc", AXES, days, **fields), *names)
    files = [
        write_states(tmp_path / f"{name}{k}.nc", AXES, days[[k]], **{name: values[[k]]})
        for k in np.random.default_rng(0).permutation(30)
        for name, values in fields.items()
    ]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with files[0].open() as file:
        resource.setrlimit(resource.RLIMIT_NOFILE, (file.fileno() + 30, limits[1]))
    try:
        assert_same(estimate(tmp_path, *files, *names), whole)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_one_file_of_temperature_beside_many_of_salinity(tmp_path):
    days, thetao, so = mid_months(4), noise(4, 15), noise(4, 35, 1)
    whole = estimate(tmp_path, write_states(tmp_path / "all.nc", AXES, days, thetao=thetao, so=so))
    files = [write_states(tmp_path / f"{k}.nc", AXES, days[[k]], so=so[[k]]) for k in range(4)]
    files.append(write_states(tmp_path / "t.nc", AXES, days, thetao=thetao))
    assert_same(estimate(tmp_path, *files), whole)
    assert "temperature_error" not in estimate(tmp_path, tmp_path / "all.nc", "--variables", "so")


def test_two_kinds_of_temperature_are_refused(tmp_path, capsys):
    files = [write_states(tmp_path / f"{k}.nc", AXES, thetao=noise(3, 15, k)) for k in range(2)]
    with netCDF4.Dataset(files[1], "a") as dataset:
        dataset["thetao"].standard_name = "sea_water_temperature"
    assert command("estimate", *files, "--output", tmp_path / "out.nc") == 2
    assert f"has potential temperature, but {files[1]} has in-situ" in capsys.readouterr().err


def test_three_ranks_write_the_same_file(tmp_path):
    fields = {"thetao": noise(60, 15), "so": noise(60, 35, 1)}
    states = write_states(tmp_path / "s.nc", AXES, mid_months(60), **fields)
    alone = estimate(tmp_path, states)
    done = mpirun(3, "estimate", states, "--output", tmp_path / "three.nc")
    assert done.returncode == 0, done.stderr
    assert alone["salinity_error"].shape == (4, 2, 12, 24)
    assert_same(variables_of(tmp_path / "three.nc"), alone)


def test_a_fault_on_one_rank_ends_all_with_one_line(tmp_path):
    salinity = noise(5, 35)
    salinity[3, 1, 4, 4] = np.nan
    states = write_states(tmp_path / "s.nc", AXES, thetao=noise(5, 15), so=salinity)
    done = mpirun(2, "estimate", states, "--output", tmp_path / "out.nc")
    assert done.returncode == 2
    assert done.stderr.count("oceanvar-mini:") == 1
    cause = "record 3 (counted from 0) is missing at 1 of the grid's wet points at 100 m"
    assert f"variable so: {cause}" in done.stderr
    assert list(tmp_path.iterdir()) == [states]


def test_channels_lakes_and_constant_water_get_values(tmp_path):
    values = noise(8, 15)
    values[:, :, [2, 4], :11] = np.nan  # a channel
    values[:, :, 7:10, 15:18] = np.nan
    values[:, :, 8, 16] = np.arange(8)[:, None]  # a lake of one cell
    values[:, 0, :, 20:] = 3.0
    values[:, 1] = values[:1, 1]
    states = write_states(tmp_path / "s.nc", AXES, thetao=values)
    for smoothing in ([], ["--smoothing", 0]):
        found, wet = estimate(tmp_path, states, *smoothing), np.isfinite(values[0])
        for axis in "xy":
            lengths = found[f"temperature_length_{axis}"][wet]
            assert ((lengths > 0) & (lengths <= 2000)).all()
        error = found["temperature_error"]
        assert (error[wet] >= 0).all()
        assert error[0, 8, 16] == pytest.approx(np.arange(8).std(ddof=1))
        assert np.nanmax(error[1]) == 0
        np.testing.assert_allclose(found["vertical_correlation"], np.eye(2), atol=1e-12)
    np.testing.assert_allclose(error, values.std(axis=0, ddof=1), atol=1e-5)


def test_levels_stored_upward(tmp_path):
    values = noise(6, 15) * np.array([1, 0.1])[:, None, None]
    down = estimate(tmp_path, write_states(tmp_path / "d.nc", AXES, thetao=values))
    axes = AXES[0][::-1], *AXES[1:]
    up = estimate(tmp_path, write_states(tmp_path / "u.nc", axes, thetao=values[:, ::-1]))
    np.testing.assert_array_equal(up["temperature_error"][::-1], down["temperature_error"])


def test_smoothing_crosses_the_seam_but_not_land():
    wet = np.isfinite(noise(1, 0)[0])
    smooth = Smoother(regular_grid(*AXES[::-1], wet)).on(wet[0], 2000, 2000)
    seam, wall = (smooth(np.tile(np.eye(24)[i], (12, 1))) for i in (0, 11))
    assert seam[6, -1] == pytest.approx(seam[6, 1], rel=1e-3)
    assert seam[6, -1] > 0.1
    assert wall[6, 10] > 0.1 > 1e-6 > wall[6, 13]


def test_pairs_that_contradict_each_other_still_give_a_correlation():
    a = np.random.default_rng(0).normal(size=100)
    matrix = correlation(np.block([[a, a, 0 * a], [a, 0 * a, a], [0 * a, a, -a]]))
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert (matrix.diagonal() == 1).all()
    assert matrix[0, 1] > 0.4 > -0.4 > matrix[1, 2]


def test_a_mesh_with_halos_and_a_fold(samples, tmp_path):
    mesh = samples / "nemo" / "mesh_mask_ORCA2.nc4"
    grid = load_grid(mesh)
    with netCDF4.Dataset(tmp_path / "s.nc", "w") as dataset:
        for name, size in zip(("member", *"zyx"), (3, *grid.stored_shape), strict=True):
            dataset.createDimension(name, size)
        field = dataset.createVariable("votemper", "f4", tuple(dataset.dimensions))
        field[:] = np.broadcast_to(np.reshape([8, 10, 12], (3, 1, 1, 1)), field.shape)
    found = estimate(tmp_path, tmp_path / "s.nc", "--grid", mesh)
    assert found["temperature_error"].shape == grid.stored_shape
    with Statistics(tmp_path / "statistics.nc", grid, None) as statistics:
        for name, value in (("error", 2), ("length_y", 2000)):
            plane = statistics.plane(f"temperature_{name}", 10)
            np.testing.assert_allclose(np.median(plane[grid.wet(10)]), value, rtol=1e-6)


@pytest.mark.slow
def test_the_ocean_atlas(ferret, tmp_path):
    atlas = ferret / "ocean_atlas_subset.nc"
    error = estimate(tmp_path, atlas)["temperature_error"]
    assert np.nanmedian(error[0]) > 5 * np.nanmedian(error[-1]) > 0
    rows = [(-150, 30, 10, 22)]
    profile = write_csv(tmp_path / "t.csv", "longitude,latitude,depth,temperature", rows)
    inputs = "--background", atlas, "--obs", profile, "--statistics", tmp_path / "statistics.nc"
    options = "--temperature", "in-situ", "--date", "2000-06-15", "--output", tmp_path
    assert command("run", *inputs, *options) == 0
    fit = summary_of(tmp_path)["observations"]["temperature"]
    assert fit["rms_analysis"] < 0.5 * fit["rms_background"]


T, S, DAYS = {"thetao": noise(3, 15)}, {"so": noise(3, 35)}, mid_months(3)


@pytest.mark.parametrize(
    ("files", "options", "words"),
    [
        ([(AXES, DAYS[:1], {"thetao": noise(1, 15)})], [], "three or more states"),
        ([(AXES, DAYS, T), ((*AXES[:2], AXES[2] + 7), DAYS + 90, T)], [], "another grid"),
        ([(AXES, DAYS, T), ((AXES[0] * 2, *AXES[1:]), DAYS + 90, T)], [], "but the grid's is at"),
        ([(AXES, DAYS, T)], ["--grid", "tiny"], "but the grid has"),
        ([(AXES, DAYS, T), (AXES, DAYS + 30, S)], [], "has no salinity to go with it"),
        ([(AXES, None, T | S), (AXES, None, T)], [], "6 records of temperature but 3"),
        ([(AXES, DAYS, T), (AXES, None, T)], [], "has no date"),
        ([(AXES, None, {"thetao": noise(1, 15).repeat(3, 0)})], [], "do not differ"),
        ([(AXES, DAYS, T)], ["--variables", "thetao", "salt"], "do not hold both"),
        ([(AXES, DAYS, T)], ["--smoothing", "nan"], "must be from 0"),
        ([(AXES, DAYS, T)], ["--output", "0.nc"], "is an input"),
        ([], ["absent.nc"], "cannot be read"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, files, options, words):
    monkeypatch.chdir(tmp_path)
    paths = [write_states(f"{k}.nc", *file[:2], **file[2]) for k, file in enumerate(files)]
    assert command("estimate", "--output", "out.nc", *paths, *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert sorted(path.name for path in tmp_path.iterdir()) == paths
