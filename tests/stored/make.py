"""`python -m tests.stored.make tests/stored/versionN` archives one file of each format.

They stand for files that users keep, so never make them again: add an archive for a new version.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from oceanvar_mini.grid import regular_grid
from oceanvar_mini.io.models import write_grid
from tests.basin import stopped_at
from tests.support import command

# With no correlations, so that the checkpoint outlives any change to the filters.
STOPPED = "run", "case.toml", "--length-scale", 0, "--vertical-scale", 0, "--tolerance", 1e-10


def make():
    wet = np.ones((2, 4, 5), bool)
    wet[:, 0, 0] = wet[1, :, 4] = False
    write_grid("grid.nc", regular_grid(np.arange(5.0), np.arange(4.0), np.array([5.0, 20]), wet))
    # The twin has the default scales, which are two from version 2 on.
    assert command("synth", "--grid", "grid.nc", "--profiles", 3, "--output", ".") == 0
    assert command("run", "case.toml", "--output", ".", "--precision", "double") == 0
    assert stopped_at(2, *STOPPED, "--output", ".") == 1


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make()
        shutil.make_archive(archive, "zip", folder)
