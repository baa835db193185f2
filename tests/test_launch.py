"""A wrong launcher, or no MPI, is bad usage and says how to fix it."""

import shutil
import subprocess

import pytest

from oceanvar_mini.parallel.launch import _would_abort, mpi
from tests.support import finish, launch, mpirun

WHEEL = "MPICH configure: --with-pm=hydra\nMPICH Custom Information: .../p/mpich"
WORLD = "from oceanvar_mini.parallel.launch import world; print(world().size)"


def only_error(result):
    """The message, which comes once and with no noise from Python."""
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    assert "Warning" not in result.stderr
    (line,) = [line for line in result.stderr.splitlines() if "oceanvar-mini: error" in line]
    return line


def test_no_library(tmp_path):
    absent = str(tmp_path / "libmpi.so")
    message = only_error(mpirun(None, "run", cwd=tmp_path, env={"MPI4PY_LIBMPI": absent}))
    assert absent in message
    assert "pip install mpich" in message


def test_version_needs_no_library(tmp_path):
    result = mpirun(None, "--version", env={"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")})
    assert result.returncode == 0
    assert result.stdout.startswith("oceanvar-mini 1.")


def test_copies_that_do_not_see_each_other_write_nothing(tmp_path):
    result = mpirun(None, "run", "--grid", "tiny", cwd=tmp_path, env={"SLURM_STEP_NUM_TASKS": "4"})
    message = only_error(result)
    assert "started 4 processes" in message
    assert "--mpi=pmi" in message
    assert not any(tmp_path.iterdir())


def test_a_serial_step_of_a_batch_script_is_no_mismatch():
    assert finish(launch(None, "-c", WORLD, env={"SLURM_NTASKS": "4"})).stdout.split() == ["1"]


def test_the_other_mpis_launcher(tmp_path):
    ours, _ = mpi().get_vendor()
    other = shutil.which("mpiexec.hydra" if ours == "Open MPI" else "orterun")
    if not other:
        pytest.skip("no second MPI is installed")
    result = finish(launch(2, "-m", "oceanvar_mini", "run", cwd=tmp_path, launcher=other))
    assert ours in only_error(result)


@pytest.mark.parametrize(
    ("library", "variables", "components", "expected"),
    [
        (("MPICH", (5, 0), WHEEL), "PMIX_RANK", "", True),
        (("MPICH", (5, 0), WHEEL), "PMIX_RANK PMI_RANK", "", False),
        (("MPICH", (5, 0), "a site's build"), "PMIX_RANK", "", False),
        (("Open MPI", (4, 1), ""), "SLURM_STEP_ID", "mca:pmix:ext3x:", True),
        (("Open MPI", (4, 1), ""), "SLURM_STEP_ID", "mca:pmix:s2:", False),
        (("Open MPI", (4, 1), ""), "SLURM_STEP_ID PMIX_RANK", "mca:pmix:ext3x:", False),
        (("Open MPI", (4, 1), ""), "", "mca:pmix:ext3x:", False),
        (("Open MPI", (5, 0), ""), "SLURM_STEP_ID", "mca:pmix:ext3x:", False),
    ],
)
def test_only_sure_failures_are_refused(monkeypatch, library, variables, components, expected):
    answer = subprocess.CompletedProcess([], 0, components.encode())
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: answer)
    for name in ("PMIX_RANK", "PMI_RANK", "SLURM_STEP_ID"):
        monkeypatch.delenv(name, raising=False)
    for name in variables.split():
        monkeypatch.setenv(name, "0")
    assert _would_abort(*library) is expected


def test_netcdf_can_be_written_after_h5py_is_imported(tmp_path):
    """Some wheels of the two clash; pyproject.toml rules those out."""
    script = "import h5py, sys; from oceanvar_mini.cli import main; sys.exit(main())"
    done = finish(launch(None, "-c", script, "grid", "tiny", "--output", tmp_path / "grid.nc"))
    assert done.returncode == 0, done.stderr
