"""Start MPI, and catch the two ways in which an installation goes wrong."""

import os
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from oceanvar_mini.errors import InputError

# What launchers tell their processes. SLURM_NTASKS is no sign: a script's serial steps see it too.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_GRACE, _PATIENCE = 1.0, 30.0
"""Seconds."""


def launched_first() -> bool:
    """Whether this process is the launcher's first, or has no launcher. It needs no MPI."""
    return next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"


@cache
def mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            "no MPI library was found: load your site's MPI module, name its libmpi in "
            "MPI4PY_LIBMPI, or run `pip install mpich`"
        ) from None
    return MPI


@cache
def world() -> Any:
    """The communicator of all ranks, once it is known to hold all that were launched."""
    MPI = mpi()
    name = next((name for name in _SIZES if os.environ.get(name, "").isdigit()), None)
    if MPI.COMM_WORLD.size == 1 and name and int(os.environ[name]) > 1:
        raise InputError(
            f"the launcher started {os.environ[name]} processes ({name}) but {MPI.get_vendor()[0]} "
            "sees each alone: use that library's own mpirun, give srun --mpi=pmi2 or --mpi=pmix, "
            "or name the launcher's libmpi in MPI4PY_LIBMPI"
        )
    return MPI.COMM_WORLD.Dup()  # so that no collective of ours can meet that of `end_ranks`


def end_ranks(status: int, explain: Callable[[], None], orderly: bool) -> None:
    """Explain a failure once, and see to it that no rank is left waiting.

    If every rank comes here within a few seconds, as after bad input, all simply return. Otherwise
    the others are busy or blocked, and are aborted.
    """
    MPI = sys.modules.get("mpi4py.MPI")
    if MPI is None or not hasattr(MPI, "COMM_WORLD") or MPI.COMM_WORLD.size == 1:
        if launched_first():
            explain()
        elif orderly:
            time.sleep(_GRACE)  # launchers end all ranks with the first that fails
        return
    if orderly and _all_arrive(MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank == 0:
            explain()
        MPI.COMM_WORLD.Barrier()
        return
    explain()
    time.sleep(0.2)  # for the launcher to pass the message on
    MPI.COMM_WORLD.Abort(status)


def _all_arrive(communicator: Any) -> bool:
    request, deadline = communicator.Ibarrier(), time.monotonic() + _PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
