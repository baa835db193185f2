"""The same bits on any number of ranks, with and without transposes."""

import numpy as np
import pytest

from oceanvar_mini.grid import presets
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.io.models import write_grid
from tests.support import command, mpirun_each, shallow_grid, summary_of, variables_of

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
    folder, edges = tmp_path_factory.mktemp("folded"), np.array([0.0, 10, 50, 200, 1000, 6000])
    with pytest.MonkeyPatch.context() as patch:  # Five levels give seven groups uneven shares.
        patch.setattr(presets, "EDGES", edges)
        patch.setattr(presets, "DEPTH", (edges[:-1] + edges[1:]) / 2)
        write_grid(folder / "grid.nc", presets.tripolar(200, 112, idealised_earth()))
    assert (
        command("synth", "--grid", folder / "grid.nc", "--profiles", 200, "--output", folder) == 0
    )
    assert command("run", folder / "case.toml", *OPTIONS, "--output", folder / "one") == 0
    return folder


@pytest.mark.parametrize(
    ("ranks", "layouts"),
    [
        (2, "2x1 1x2"),
        (3, "3x1 1x3"),
        (4, "2x2"),
        pytest.param(7, "7x1 1x7", marks=pytest.mark.slow),
    ],
)
def test_on_a_cyclic_and_folded_grid(folded, ranks, layouts, tmp_path):
    run, layouts = ("run", folded / "case.toml", *OPTIONS), layouts.split()
    mpirun_each(ranks, *((*run, "--layout", one, "--output", tmp_path / one) for one in layouts))
    for layout in layouts:
        groups, bands = map(int, layout.split("x"))
        same_bits(folded / "one", tmp_path / layout)
        assert summary_of(tmp_path / layout)["layout"] == [groups, bands]
        assert (summary_of(tmp_path / layout)["transpose_bytes"] > 0) == (bands > 1)


PATHS = {
    3: [
        "--layout 1x3 --solver control",
        "--layout 3x1 --solver control --filter rf1 --huber 1.5 --enforce-stability",
        "--layout 3x1 --obs-correlation 0.5 --huber 1.5 --analysis-error --error-samples 2",
    ],
    2: ["--layout 1x2 --threads 2 --analysis-error --error-samples 2"],
    1: ["--layout 1x1 --threads 3"],
}


@pytest.mark.parametrize("ranks", PATHS)
def test_every_path_on_a_regional_grid(ranks, tmp_path):
    assert command("synth", "--grid", shallow_grid(), "--profiles", 40, "--output", tmp_path) == 0
    runs = [("run", tmp_path / "case.toml", *OPTIONS, *path.split()) for path in PATHS[ranks]]
    mpirun_each(ranks, *((*run, "--output", tmp_path / f"many{n}") for n, run in enumerate(runs)))
    for n, run in enumerate(runs):
        alone = "--layout", "1x1", "--threads", 1, "--output", tmp_path / f"one{n}"
        assert command(*run, *alone) == 0
        same_bits(tmp_path / f"one{n}", tmp_path / f"many{n}")
