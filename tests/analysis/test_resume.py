import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from tests.basin import (
    HEADING,
    RUN,
    basin,
    refusal,
    results,
    scattered,
    scratch,  # noqa: F401
    stopped_at,
)
from tests.support import command, finish, launch, mpirun, shallow_grid, variables_of, write_csv

EXACT = *RUN, "--precision", "double"
CHECKPOINT = Path("output/checkpoint.nc")
# The last rank waits at iteration 5 for a signal, so that the run cannot end before it comes.
WAITING = """
import logging, os, signal, sys
from mpi4py import MPI
from oceanvar_mini.cli import main

def wait(record):
    if record.getMessage().startswith("iteration   5"):
        read, write = os.pipe()
        os.set_blocking(write, False)
        signal.set_wakeup_fd(write)
        os.symlink(str(os.getpid()), "waiting")  # a printed line could mingle with another rank's
        os.read(read, 1)

if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    logging.getLogger("oceanvar_mini.cli.progress").addFilter(wait)
sys.exit(main(sys.argv[1:]))
"""


def assert_as_unbroken(*options):
    assert command(*EXACT, *options, "--output", "unbroken") == 0
    resumed, unbroken = results(), results(Path("unbroken"))
    assert resumed.temperature.tobytes() == unbroken.temperature.tobytes()
    np.testing.assert_array_equal(resumed.obs.analysis, unbroken.obs.analysis)
    assert resumed.summary["cost"] == unbroken.summary["cost"]
    assert not CHECKPOINT.exists()


@pytest.mark.parametrize("solver", ["dual", "control"])
@pytest.mark.parametrize("norm", [(), ("--huber", 0.5)])
def test_a_run_stopped_three_times_equals_an_unbroken_one(solver, norm, capsys):
    scattered()
    options = "--solver", solver, *norm, "--no-fit"
    for iteration in (0, 3, 9):
        assert stopped_at(iteration, *EXACT, *options, "--resume") == 1
        assert list(Path("output").iterdir()) == [CHECKPOINT]
    assert command(*EXACT, *options, "--resume") == 0
    assert "resuming at iteration 9\niteration   9" in capsys.readouterr().out
    assert_as_unbroken(*options)


@pytest.mark.parametrize(("target", "solver"), [("launcher", "dual"), ("rank", "control")])
def test_sigterm_under_mpirun(target, solver, capsys):
    scattered()
    options = "--solver", solver, "--huber", 1
    process = launch(2, "-c", WAITING, *EXACT, *options)
    waiting, deadline = Path("waiting"), time.monotonic() + 300
    while not waiting.is_symlink() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.05)
    os.kill(int(waiting.readlink().name) if target == "rank" else process.pid, signal.SIGTERM)
    done = finish(process)
    assert done.returncode == 1
    assert done.stderr.count("stopped at iteration 5; --resume goes on") == 1
    if solver == "dual":  # on any number of ranks
        assert command(*EXACT, *options, "--resume") == 0
        assert "resuming at iteration 5" in capsys.readouterr().out
    else:
        assert "layout" in refusal(capsys, *EXACT, *options, "--resume")
        assert "resuming at iteration 5" in mpirun(2, *EXACT, *options, "--resume").stdout
    assert_as_unbroken(*options)


@pytest.mark.slow
def test_a_twin_resumes(capsys):
    twin = "run", "--grid", shallow_grid(), "--profiles", 10, "--precision", "double"
    assert stopped_at(2, *twin) == 1
    assert command(*twin, "--resume") == command(*twin, "--output", "unbroken") == 0
    assert "resuming at iteration 2" in capsys.readouterr().out
    assert results().salinity.tobytes() == results(Path("unbroken")).salinity.tobytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--length-scale", 301), "other data or other statistics"),
        (("--obs-error-factor", 1.001, 1), "other data or other statistics"),
        (("--solver", "control"), "written with solver dual"),
        (("--huber", 2), "huber None"),
    ],
)
def test_another_run_s_checkpoint_is_refused(options, cause, capsys):
    scattered()
    assert stopped_at(3, *RUN) == 1
    assert cause in refusal(capsys, *RUN, "--resume", *options)


@pytest.mark.parametrize("solver", ["dual", "control"])
@pytest.mark.slow
def test_a_checkpoint_knows_problems_of_the_same_norm_apart(solver, capsys):
    """With one innovation that is not zero, the first cost and residual see nothing else."""
    basin()
    run = *RUN, "--solver", solver, "--resume"
    rows = [(-37, 24, 5, 10.5), (-36, 24, 5, 10), (-35, 25, 5, 10), (-37, 26, 5, 10)]
    write_csv("obs.csv", HEADING, rows)
    assert stopped_at(1, *run) == 1
    for options in (("--length-scale", 301), ("--filter", "rf1")):
        assert "other data or other statistics" in refusal(capsys, *run, *options)
    for other in ([(-37, 24, 5, 9.5), *rows[1:]], [*rows[:3], (-37, 27, 5, 10)]):
        write_csv("obs.csv", HEADING, other)
        assert "other data or other statistics" in refusal(capsys, *run)
    write_csv("moved.csv", HEADING, rows)
    assert command(*run[:4], "moved.csv", *run[5:]) == 0
    assert "resuming at iteration 1" in capsys.readouterr().out


def test_a_damaged_checkpoint_is_refused(capsys):
    scattered()
    assert stopped_at(3, *RUN) == 1
    whole, stored = CHECKPOINT.read_bytes(), variables_of(CHECKPOINT)
    damaged = [b"", whole[: len(whole) // 2], Path("background.nc").read_bytes()]
    for name in ("x", "norms", "basis_1"):
        at = whole.index(stored[name].tobytes())
        damaged.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    for content in damaged:
        CHECKPOINT.write_bytes(content)
        line = refusal(capsys, *RUN, "--resume")
        assert line.startswith(f"{CHECKPOINT}: ")
        assert line.endswith("delete it, or run without --resume")
