"""Compile each kernel once and keep it on disk, wherever the package itself is installed."""

import fcntl
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

_OPTIONS = {"nogil": True, "error_model": "numpy"}

helper: Callable[[Callable[..., Any]], Any] = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS
)
"""Marks a function that only kernels call."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. When many ranks start at once, one compiles and the others load."""
    folder = cache_folder()
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = previous
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with _first_time_alone(folder / f"{function.__name__}-{_digest(str(signature))}"):
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


@cache
def cache_folder() -> Path | None:
    """The first writable place, in a folder of its own for this source, numba and processor."""
    sources = [(path, path.stat()) for path in sorted(Path(__file__).parents[1].glob("*/*.py"))]
    identity = [
        (path, status.st_mtime, status.st_size)
        for path, status in sources
        if path.parent.name == "filters" or path.name == "kernels.py"
    ]
    config: Any = numba.config
    processor = config.CPU_NAME or (
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
    )
    name = _digest(repr((identity, numba.__version__, processor, sys.version)))
    for place in (_chosen_place, _user_place, _temporary_place):
        with suppress(OSError, KeyError, RuntimeError):
            folder = place() / name
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _chosen_place() -> Path:
    return Path(os.environ.get("OCEANVAR_CACHE") or os.environ["NUMBA_CACHE_DIR"])


def _user_place() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "oceanvar_mini"


def _temporary_place() -> Path:
    place = Path(tempfile.gettempdir()) / f"oceanvar_mini-{os.getuid()}"
    place.mkdir(mode=0o700, exist_ok=True)
    if place.lstat().st_uid != os.getuid():
        raise PermissionError("a cache holds code, so another user's is not to be trusted")
    return place


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@contextmanager
def _first_time_alone(marker: Path) -> Iterator[None]:
    if marker.exists():
        yield
        return
    with (marker.parent / "lock").open("a") as lock:
        # Without locks, as on some cluster file systems, every rank compiles: slow but safe.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if marker.exists():
            lock.close()
        yield
        marker.touch()
