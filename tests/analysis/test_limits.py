"""Cases that are sized, or refused, before their grid is built or their observations are read."""

import re

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.grid import regular_grid
from oceanvar_mini.io.models import outline
from oceanvar_mini.io.models.gridfile import write_grid
from oceanvar_mini.io.models.plain import PlainState
from oceanvar_mini.run import background, memory
from tests.basin import HEADING, RUN, basin, refusal, scratch  # noqa: F401
from tests.support import command, write_background, write_csv

LONGITUDE, LATITUDE, DEPTH = np.arange(640) / 10, np.arange(480) / 10, np.array([5.0, 50, 500])
CASE = ("run", "--background", "state.nc", "--obs", "obs.csv")
GRIDS = [(), ("--grid", "grid.nc"), ("--grid", "mesh.nc"), ("--grid", "domain.nc")]


@pytest.fixture
def sea():
    """A round sea that deepens toward its middle, in each kind of file."""
    levels = (4.5 - np.hypot(LONGITUDE - 32, LATITUDE[:, None] - 24) / 6).clip(0, 3).astype(int)
    wet = np.arange(3)[:, None, None] < levels
    write_background("state.nc", LONGITUDE, LATITUDE, DEPTH, np.where(wet, 10, np.nan))
    write_grid("grid.nc", regular_grid(LONGITUDE, LATITUDE, DEPTH, wet))
    for path, name, mask in (("mesh.nc", "tmask", wet), ("domain.nc", "bottom_level", levels)):
        with netCDF4.Dataset(path, "w") as mesh:
            for dimension, size in zip("zyx", wet.shape, strict=True):
                mesh.createDimension(dimension, size)
            mesh.createVariable(name, "i1", tuple("zyx"[-mask.ndim :]))[:] = mask
            mesh.createVariable("gdept_1d", "f8", "z")[:] = DEPTH
            mesh.createVariable("glamt", "f8", ("y", "x"))[:] = LONGITUDE + 0 * levels
            mesh.createVariable("gphit", "f8", ("y", "x"))[:] = LATITUDE[:, None] + 0 * levels
    places = np.random.default_rng(1).uniform(15, 35, (2000, 2))
    write_csv("obs.csv", HEADING, [(x, y, 5, 10) for x, y in places])


def sample_only(monkeypatch):
    monkeypatch.setattr(outline, "HUGE", 1000)
    monkeypatch.delattr(background, "load_grid")
    monkeypatch.delattr(PlainState, "own_grid")


def sizes(monkeypatch, *options):
    """What the estimate of a dry run is given."""
    given, estimate = {}, memory.estimate

    def record(space, settings, size):
        given.update(points=space.tiling.points.size, plane=np.prod(space.grid.shape[1:]))
        given.update(slabs=space.count, values=size.values, columns=size.columns)
        given.update(surface=size.surface_points, fields=size.fields, scales=size.filed_scales)
        return estimate(space, settings, size)

    with monkeypatch.context() as patch:
        patch.setattr(memory, "estimate", record)
        assert command(*CASE, "--dry-run", *options) == 0
    return given


@pytest.mark.usefixtures("sea")
@pytest.mark.parametrize("options", [*GRIDS, ("--region", 8, 49.5, 8, 41.5)])
@pytest.mark.slow
def test_a_sample_of_the_grid_sizes_a_case_as_the_whole_does(monkeypatch, capsys, options):
    whole = sizes(monkeypatch, *options)
    sample_only(monkeypatch)
    assert sizes(monkeypatch, *options) == pytest.approx(whole, rel=0.05)
    assert "from a sample of this grid" in capsys.readouterr().out


@pytest.mark.usefixtures("sea")
def test_a_plan_counts_statistics_and_dense_surface_values(monkeypatch):
    with netCDF4.Dataset("statistics.nc", "w") as dataset:
        for dimension, size in zip(("depth", "y", "x"), (3, 480, 640), strict=True):
            dataset.createDimension(dimension, size)
        dataset.createVariable("temperature_error", "f4", ("depth", "y", "x"))[:] = 1
        for name in ("temperature_length_x", "temperature_length_y"):
            dataset.createVariable(name, "f4", ("y", "x"))[:] = 50
    axis = np.arange(20.03, 32, 0.1).round(2)
    write_csv("obs.csv", "longitude,latitude,sst", [(x, y, 10) for x in axis for y in axis])
    whole = sizes(monkeypatch, "--statistics", "statistics.nc")
    sample_only(monkeypatch)
    assert sizes(monkeypatch, "--statistics", "statistics.nc") == pytest.approx(whole, rel=0.2)


@pytest.mark.usefixtures("sea")
@pytest.mark.parametrize("options", GRIDS[:3])
def test_a_huge_grid_is_refused_before_it_is_built(monkeypatch, capsys, options):
    sample_only(monkeypatch)
    assert "this case needs about" in refusal(capsys, *CASE, *options, "--memory-limit", 0.1)


@pytest.mark.usefixtures("sea")
def test_a_plan_notices_a_background_of_another_size(monkeypatch, capsys):
    sample_only(monkeypatch)
    write_background("state.nc", LONGITUDE[:50], LATITUDE[:40], DEPTH, 10)
    line = refusal(capsys, *CASE, "--grid", "grid.nc", "--dry-run")
    assert "has 40 × 50 points (y, x), but the grid has 480 × 640" in line


def test_a_file_too_large_to_read_is_refused_and_not_skipped(monkeypatch, capsys):
    basin()
    write_csv("obs.csv", HEADING, [(-39, 21, 5, 11)] * 2000)
    monkeypatch.setattr(memory, "room_on_node", lambda *_: 1e5)
    line = refusal(capsys, *RUN, "--skip-unreadable")
    assert re.search(r"obs.csv: reading it needs .* split the file, or set --memory-limit", line)
    assert "no observation file can be read" not in line


def test_reading_stops_once_the_files_cannot_fit_together(monkeypatch, capsys):
    basin()
    names = [write_csv(f"{n}.csv", HEADING, [(-39, 21, 5, 11)] * 300) for n in range(9)]
    monkeypatch.setattr(memory, "room_on_node", lambda *_: 1e5)
    assert "the first 3 of 9 observation files" in refusal(capsys, *RUN[:-1], *names)
