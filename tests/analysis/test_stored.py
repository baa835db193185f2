"""Files of earlier format versions must keep working."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from oceanvar_mini.io.models import Statistics, load_grid
from tests.basin import results, scratch  # noqa: F401
from tests.stored.make import STOPPED
from tests.support import command


@pytest.fixture(params=[1, 2])
def version(request):
    """Each was written with the defaults of the same number."""
    return request.param


@pytest.fixture
def stored(version, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / f"version{version}.zip", tmp_path)
    return results(tmp_path)


def keys(tree, above=()):
    """Every path through nested dictionaries."""
    inner = (keys(value, (*above, key)) for key, value in tree.items() if isinstance(value, dict))
    return {(*above, key) for key in tree}.union(*inner)


def test_the_case_gives_what_it_gave_and_results_keep_their_names(stored, version):
    assert command("run", "case.toml", "--defaults", version, "--precision", "double") == 0
    run = results()
    for name in ("longitude", "latitude", "depth", "time", "value", "error", "background"):
        np.testing.assert_allclose(getattr(run.obs, name), getattr(stored.obs, name), rtol=1e-12)
    for name in ("status", "kind", "variable", "instrument"):
        np.testing.assert_array_equal(getattr(run.obs, name), getattr(stored.obs, name))
    np.testing.assert_allclose(run.temperature, stored.temperature, atol=1e-6)
    assert set(stored.fields) <= set(run.fields) and set(vars(stored.obs)) <= set(vars(run.obs))
    assert keys(stored.summary | {"phases": None}) <= keys(run.summary)


def test_the_case_runs_with_today_s_defaults(stored):
    assert command("run", "case.toml") == 0
    np.testing.assert_allclose(results().temperature, stored.temperature, atol=0.03)


def test_the_statistics_keep_their_scales(stored, version):
    with Statistics("statistics.nc", load_grid("grid.nc"), None) as statistics:
        assert statistics.scales == version


def test_the_checkpoint_resumes_under_its_own_defaults(stored, version, capsys):
    assert command(*STOPPED, "--resume", "--output", ".") == 0
    assert "resuming at iteration 2" in capsys.readouterr().out
    assert results(Path()).summary["settings"]["defaults"] == version
    assert command(*STOPPED, "--defaults", version) == 0
    np.testing.assert_allclose(results(Path()).temperature, results().temperature, atol=1e-7)


def test_the_results_make_a_report(stored):
    assert command("report", ".") == 0
    assert "data:image/" in Path("report.html").read_text(encoding="utf-8")
