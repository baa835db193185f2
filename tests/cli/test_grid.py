import argparse

import numpy as np
import pytest

from oceanvar_mini.cli import grid as command
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, locate, preset
from oceanvar_mini.grid.presets import regular_box
from oceanvar_mini.grid.region import Box
from oceanvar_mini.io.models import load_grid, read_relief


def parser():
    command.add_arguments(result := argparse.ArgumentParser())
    return result


def run(*words):
    return command.execute(parser().parse_args(map(str, words)))


def test_a_preset_is_written(tmp_path, capsys):
    assert run("tiny", "--output", path := tmp_path / "new" / "tiny.nc") == 0
    assert np.array_equal(load_grid(path).floor, preset("tiny").floor)
    assert "50 × 24 × 36" in capsys.readouterr().out


def test_real_relief_has_the_mariana_trench_and_honshu(tmp_path, ferret):
    run("west-pacific", "--bathymetry", ferret / "etopo20.cdf", "--output", tmp_path / "g.nc")
    grid = load_grid(tmp_path / "g.nc")
    corners = locate(grid, [143, 138.3], [11.4, 36.2]).corners
    assert grid.floor.ravel()[corners].max(axis=1).tolist() == [6000, 0]


@pytest.mark.parametrize(
    ("words", "cause"), [(["tinny"], "mean tiny"), (["tiny", "--bathymetry", "no.nc"], r"no\.nc")]
)
def test_a_failure_leaves_nothing(tmp_path, words, cause):
    with pytest.raises(InputError, match=cause):
        run(*words, "--output", tmp_path / "new" / "g.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_the_relief_is_not_overwritten_under_another_name(tmp_path, link):
    relief, output = tmp_path / "relief.nc", tmp_path / "g.nc"
    relief.write_text("heights")
    getattr(output, link)(relief)
    with pytest.raises(InputError, match="is an input"):
        run("tiny", "--bathymetry", relief, "--output", output)


def test_the_help_names_every_preset():
    help_text = "".join(parser().format_help().split())
    assert all(name in help_text for name in PRESETS)


def test_a_region_with_a_preset_s_cells_has_its_land(tmp_path):
    """It holds only a part of Central America, and names its longitudes the other way."""
    run("--region", 200, 275, -10, 30, "--resolution", 1, "--output", path := tmp_path / "g.nc")
    grid, world = load_grid(path), preset("global-1deg")
    np.testing.assert_array_equal(grid.longitude[0], np.arange(200.5, 275))
    np.testing.assert_array_equal(grid.floor, world.floor[80:120, 20:95])


@pytest.mark.parametrize("edges", [(10, 30, 30, 45), (170, -170, -45, -30)])
def test_a_region_needs_only_the_relief_around_it(tmp_path, ferret, edges):
    """The file's own seam is at 20°E."""
    source, path = ferret / "etopo20.cdf", tmp_path / "g.nc"
    run("--region", *edges, "--resolution", "2/3", "--bathymetry", source, "--output", path)
    expected = regular_box(Box(*edges), 2 / 3, read_relief(source, 2 / 3))
    assert expected.shape == (50, 22, 30)
    np.testing.assert_array_equal(load_grid(path).floor, expected.floor)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "either"),
        ("tiny --resolution 1", "either"),
        ("--region 0 10 0 10", "either"),
        ("--region 0 1 0 10 --resolution 1", "less than two cells"),
        ("--region 0 360 -80 80 --resolution 0.01", "the limit is"),
        ("--region 0 10 10 0 --resolution 1", "S is 10"),
        ("--region 80 90 45 55 --resolution 1", "all land"),
    ],
)
def test_a_bad_region_is_refused(tmp_path, words, cause):
    with pytest.raises(InputError, match=cause):
        run(*words.split(), "--output", tmp_path / "g.nc")
    assert not list(tmp_path.iterdir())
