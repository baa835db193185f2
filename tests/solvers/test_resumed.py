"""Checkpoints of a preconditioned search, with fitted errors."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest

from tests.basin import RUN, refusal, results, scattered, scratch, stopped_at  # noqa: F401
from tests.support import command, mpirun

CHECKPOINT = Path("output/checkpoint.nc")


@pytest.fixture(autouse=True)
def inputs(scratch):  # noqa: F811
    scattered(70)


@pytest.mark.parametrize(("norm", "ranks"), [((), 2), (("--huber", 0.5), None)])
def test_a_stopped_search_resumes_to_the_same_bits(norm, ranks):
    run = *RUN, *norm, "--tolerance", 1e-6
    assert command(*run, "--output", "unbroken") == 0
    for iteration in (0, 2):
        assert stopped_at(iteration, *run, "--resume") == 1
    assert "resuming at iteration 2" in mpirun(ranks, *run, "--resume").stdout
    resumed, unbroken = results(), results(Path("unbroken"))
    summary = resumed.summary
    assert resumed.temperature.tobytes() == unbroken.temperature.tobytes()
    assert summary["cost"] == unbroken.summary["cost"]
    assert summary["diagnostics"]["condition_number"]["value"] is None
    assert summary["fit"]["numbers"] and summary["fit"] == unbroken.summary["fit"]


def test_a_checkpoint_knows_its_fit_and_its_solver(capsys):
    assert stopped_at(1, *RUN) == 1
    assert "other statistics" in refusal(capsys, *RUN, "--resume", "--no-fit")
    assert "not solver dual" in refusal(capsys, *RUN, "--resume", "--solver", "dual")


def test_a_search_with_the_preconditioner_of_release_1_1_starts_afresh(capsys):
    assert stopped_at(1, *RUN) == 1
    with netCDF4.Dataset(CHECKPOINT, "a") as stored:
        stored.method, stored.oceanvar_version = "solver preconditioned, huber None", "1.1.0"
    assert command(*RUN, "--resume") == 0
    assert "starts afresh" in capsys.readouterr().out


def test_a_search_that_had_ended_goes_on_to_a_lower_tolerance(capsys):
    """The run is stopped after the search, while it samples the analysis's error."""
    sampled, tight = (*RUN, "--analysis-error", "--error-samples", 2), ("--tolerance", 1e-8)
    assert stopped_at(1, *sampled, "--max-iterations", 1, *tight) == 1
    assert command(*sampled, *tight, "--resume") == 0
    assert "resuming at iteration 1" in capsys.readouterr().out
    assert command(*RUN, *tight, "--output", "unbroken") == 0
    unbroken = results(Path("unbroken"))
    np.testing.assert_allclose(results().temperature, unbroken.temperature, atol=1e-6)
