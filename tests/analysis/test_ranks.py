"""The same bits on any number of ranks, with and without transposes."""

import numpy as np
import pytest

from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.io.models import write_grid
from tests.support import command, mpirun, summary_of, variables_of

OPTIONS = "--precision", "double", "--tolerance", 0.05


def same_bits(first, second):
    for name in ("increments.nc", "observations.nc"):
        a, b = variables_of(first / name), variables_of(second / name)
        assert a.keys() == b.keys()
        for key in a:
            assert np.asarray(a[key]).tobytes() == np.asarray(b[key]).tobytes(), key
    a, b = summary_of(first), summary_of(second)
    for key in ("cost", "observations", "diagnostics", "stability", "increments", "truth"):
        assert a[key] == b[key]


@pytest.fixture(scope="module")
def folded(tmp_path_factory):
    """A cyclic grid with a fold and seven tiles each way, and its analysis on one rank."""
    folder = tmp_path_factory.mktemp("folded")
    write_grid(folder / "grid.nc", tripolar(200, 112, idealised_earth()))
    assert (
        command("synth", "--grid", folder / "grid.nc", "--profiles", 200, "--output", folder) == 0
    )
    assert command("run", folder / "case.toml", *OPTIONS, "--output", folder / "one") == 0
    return folder


@pytest.mark.parametrize("layout", ["2x1", "1x2", "3x1", "1x3", "7x1", "1x7", "2x2"])
def test_on_a_cyclic_and_folded_grid(folded, layout, tmp_path):
    groups, bands = map(int, layout.split("x"))
    options = *OPTIONS, "--layout", layout, "--output", tmp_path
    result = mpirun(groups * bands, "run", folded / "case.toml", *options)
    assert result.returncode == 0, result.stderr
    same_bits(folded / "one", tmp_path)
    assert summary_of(tmp_path)["layout"] == [groups, bands]
    assert (summary_of(tmp_path)["transpose_bytes"] > 0) == (bands > 1)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("1x3", "--solver control"),
        ("3x1", "--solver control --filter rf1 --huber 1.5 --enforce-stability"),
        ("1x2", "--threads 2 --analysis-error --error-samples 2"),
        ("3x1", "--obs-correlation 0.5 --huber 1.5 --analysis-error --error-samples 2"),
        ("1x1", "--threads 3"),
    ],
)
def test_every_path_on_a_regional_grid(layout, options, tmp_path):
    assert command("synth", "--grid", "tiny", "--output", tmp_path) == 0
    common = "run", tmp_path / "case.toml", *OPTIONS, *options.split(), "--output"
    assert command(*common, tmp_path / "one", "--threads", 1) == 0
    result = mpirun(int(layout[0]) * int(layout[2]), *common, tmp_path / "many", "--layout", layout)
    assert result.returncode == 0, result.stderr
    same_bits(tmp_path / "one", tmp_path / "many")
