"""Ctrl-C and SIGTERM on two ranks end the job, and leave no file behind."""

from pathlib import Path

import pytest

from tests.basin import RUN, contents, scattered, scratch  # noqa: F401
from tests.support import finish, launch, shallow_grid

# One rank signals itself just before it would start MPI.
SIGNALLED = """
import os, signal, sys
from oceanvar_mini.cli import main
from oceanvar_mini.parallel.launch import launched_first

name, who, *arguments = sys.argv[1:]
pending = [signal.Signals[name]] if launched_first() == (who == "first") else []

def send(event, details):
    if pending and event == "import" and details[0] == "mpi4py":
        os.kill(os.getpid(), pending.pop())

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
sys.addaudithook(send)
sys.exit(main(arguments))
"""
# Ctrl-C comes while the hidden folder exists and the root expects the other rank's chunks.
WRITING = """
import os, signal, sys
from oceanvar_mini.cli import main
from oceanvar_mini.parallel.launch import launched_first

def send(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_compress":
        sys.setprofile(None)
        os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.argv[1] == "both" or not launched_first():
    sys.setprofile(send)
sys.exit(main(sys.argv[2:]))
"""
ABSENT = """
import sys
from oceanvar_mini.cli import main
from oceanvar_mini.parallel import launch

launch._STARTING = 1
if launch.launched_first():
    sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("who", ["first", "second"])
def test_a_signal_before_mpi_has_started(name, who):
    scattered()
    process = launch(2, "-c", SIGNALLED, name, who, *RUN)
    done = finish(process, timeout=60)
    assert done.returncode != 0
    assert "interrupted" in done.stderr
    assert not Path("output").exists()


def test_ranks_do_not_wait_for_ever_for_one_that_has_gone():
    assert finish(launch(2, "-c", ABSENT, *RUN), timeout=60).returncode != 0


@pytest.mark.parametrize("who", ["both", "second"])
@pytest.mark.parametrize("arguments", [RUN, ("run", "--grid", shallow_grid(), "--profiles", 3)])
def test_ctrl_c_while_writing(who, arguments):
    scattered()
    before = contents()
    done = finish(launch(2, "-c", WRITING, who, *arguments))
    assert (done.returncode, done.stderr) == (1, "oceanvar-mini: interrupted\n")
    assert contents() == before
