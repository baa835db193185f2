import argparse

import numpy as np
import pytest

from oceanvar_mini.cli import grid as command
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, locate, preset
from oceanvar_mini.io.models import load_grid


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
