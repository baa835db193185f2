"""The limits of a cgroup, read from files as the kernel writes them, and file locks."""

import math
import shutil
import subprocess

import netCDF4
import pytest

from oceanvar_mini.parallel import limits
from tests.support import finish, launch

MB = 10**6


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


@pytest.mark.parametrize(
    "files",
    [
        {
            "self/cgroup": "0::/job/step",
            "job/step/memory.max": "max",
            "job/step/cpu.max": "max 100000",
            "job/memory.max": 900 * MB,
            "job/memory.current": 700 * MB,
            "job/memory.stat": f"file {350 * MB}\ninactive_file {200 * MB}\nactive_file {100 * MB}",
            "job/cpu.max": "150000 100000",
        },
        {
            "self/cgroup": "4:memory:/job\n3:cpuset:/other\n2:cpu,cpuacct:/job",
            "memory/job/memory.limit_in_bytes": 900 * MB,
            "memory/job/memory.usage_in_bytes": 700 * MB,
            "memory/job/memory.stat": f"inactive_file 5\ntotal_inactive_file {300 * MB}",
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/job/cpu.cfs_quota_us": 75000,
            "cpu/job/cpu.cfs_period_us": 50000,
        },
    ],
)
def test_what_a_cgroup_leaves(system, files):
    assert limits.processor_quota() == math.inf
    system(files)
    assert limits.processor_quota() == 1.5
    assert limits.available_memory() == 500 * MB
    assert limits.available_memory(held=150 * MB) == 650 * MB
    assert limits.available_memory(held=800 * MB) == 900 * MB
    system({"meminfo": "MemAvailable:    1000 kB"})
    assert limits.available_memory(held=MB) == 1024000 + MB


def python(program, folder, **env):
    start = "import os; os.environ.pop('HDF5_USE_FILE_LOCKING', 0); import oceanvar_mini\n"
    return finish(launch(None, "-c", start + program, cwd=folder, env=env))


@pytest.mark.skipif(shutil.which("cc") is None, reason="there is no C compiler")
def test_files_are_written_and_read_where_flock_fails(tmp_path):
    source = "#include <errno.h>\nint flock(int file, int how) { errno = 524; return -1; }"
    build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "dvs.so"]
    subprocess.run(build, input=source, text=True, check=True)
    program = """
from pathlib import Path
from oceanvar_mini.io.netcdf import create_dataset, open_dataset
import h5py
with create_dataset(Path("a.nc"), "grid", "written"): pass
h5py.File("a.nc", "r+").close()
with open_dataset("a.nc") as file: print(file.title)
"""
    done = python(program, tmp_path, LD_PRELOAD=str(tmp_path / "dvs.so"))
    assert done.stdout == "written\n", done.stderr


def test_a_file_that_another_program_is_writing_is_not_read(tmp_path):
    netCDF4.Dataset(tmp_path / "a.nc", "w").close()
    program = """
import fcntl
from oceanvar_mini.io.netcdf import open_dataset
fcntl.flock(writer := open("a.nc", "a"), fcntl.LOCK_EX)
with open_dataset("a.nc"): pass
"""
    assert "a.nc: another program is writing it" in python(program, tmp_path).stderr
