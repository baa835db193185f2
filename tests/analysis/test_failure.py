"""A failed run says why in one line, and leaves every file as it was."""

import resource
import shutil
import signal
from pathlib import Path

import pytest

from oceanvar_mini.tools.twin import synth
from tests.basin import (
    RUN,
    analyse,
    contents,
    refusal,
    results,
    scattered,
    scratch,  # noqa: F401
)
from tests.support import command, finish, launch, mpirun, shallow_grid

TWIN = "run", "--grid", shallow_grid(), "--profiles", 3
FULL_DISK = """
import resource, sys
from mpi4py import MPI  # its shared memory is a file too
from oceanvar_mini.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (25_000, -1))
sys.exit(main(sys.argv[1:]))
"""


def test_a_truncated_file_ends_three_ranks_with_one_line():
    scattered()
    assert command("synth", "--grid", shallow_grid(), "--profiles", 3, "--output", "twin") == 0
    Path("cut.nc").write_bytes(Path("twin/profiles.nc").read_bytes()[:9000])
    before = contents()
    done = mpirun(3, *RUN, "cut.nc")  # the second rank reads it
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.startswith("oceanvar-mini: error: cut.nc: is truncated")
    assert contents() == before


def test_a_full_disk_ends_two_ranks_with_one_line():
    scattered()
    assert command(*RUN) == 0
    before = contents()
    done = finish(launch(2, "-c", FULL_DISK, *RUN, "--precision", "double"))
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.startswith("oceanvar-mini: error: output/increments.nc: cannot be written")
    assert contents() == before


@pytest.mark.parametrize("output", ["output", "new/folder"])
@pytest.mark.slow
def test_a_write_may_fail_at_any_size(output, capsys):
    scattered(200)
    assert command(*RUN, "--max-iterations", 1, "--format", "nemo", "--date", "2020-01-01") == 3
    sizes = [Path("output", f"{name}.nc").stat().st_size for name in ("increments", "observations")]
    former = resource.getrlimit(resource.RLIMIT_FSIZE)
    for limit in (0, 4000, sizes[0] - 2000, sizes[1] - 2000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, former[1]))
        try:
            line = refusal(capsys, *RUN, "--max-iterations", 1, "--output", output)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, former)
        name = "observations" if limit > sizes[0] else "increments"
        assert line.startswith(f"{output}/{name}.nc: cannot be written")


def test_a_folder_in_the_way_replaces_nothing(capsys):
    scattered()
    assert command(*RUN) == 0
    Path("output/summary.json").unlink()
    Path("output/summary.json").mkdir()
    assert "it is a folder" in refusal(capsys, *RUN, "--length-scale", 100)


def test_a_failed_twin_leaves_no_twin_or_the_earlier_one(capsys):
    failing = *TWIN, "--seed", 1, "--statistics", "absent.nc"
    assert refusal(capsys, *failing).startswith("absent.nc")
    assert command(*TWIN) == 0
    assert refusal(capsys, *failing).startswith("absent.nc")


@pytest.mark.parametrize("solver", ["dual", "control"])
@pytest.mark.parametrize("more", [(), ("--huber", 1.5), ("--analysis-error", "--error-samples", 2)])
@pytest.mark.slow
def test_errors_eighteen_orders_apart_give_the_exact_fit(solver, more):
    errors = "--background-error", 1e6, 1e6, "--obs-error", 1e-12, 1e-12, "--no-enforce-stability"
    for row in ((-34.4, 25, 5, 9.67), (-35.2, 25, 5, 10.87)):
        run = analyse([row], *errors, "--solver", solver, "--tolerance", 1e-14, *more)
        assert run.obs.analysis == pytest.approx(row[-1], abs=1e-9)
        # The least cost is about 1e-13, and one rounding of the fit adds about 1e-8.
        assert 0 < run.summary["cost"][-1] < 1e-6


def test_inputs_are_never_overwritten(capsys):
    scattered()
    Path("data").mkdir()
    shutil.copy("obs.csv", "data/observations.nc")
    for obs in ("data", "data/observations.nc"):
        assert "is an input" in refusal(capsys, *RUN[:-1], obs, "--output", "data")


def test_sigterm_deletes_a_half_written_twin(monkeypatch, capsys):
    monkeypatch.setattr(synth, "_write_states", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert command("synth", "--grid", shallow_grid(), "--output", "twin") == 1
    assert capsys.readouterr().err == "oceanvar-mini: interrupted\n"
    assert contents() == {}


@pytest.mark.parametrize("limit", [0, 2])
def test_no_convergence_is_written_with_status_3(limit, capsys):
    scattered()
    assert command(*RUN, "--max-iterations", limit) == 3
    summary = results().summary
    assert (summary["converged"], summary["iterations"]) == (False, limit)
    assert len(summary["cost"]) == limit + 1
    assert "not converged" in capsys.readouterr().err
