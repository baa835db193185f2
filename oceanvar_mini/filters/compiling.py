"""Compile each kernel once and keep it on disk, wherever the package itself is installed.

numba's own cache misses a change to a helper in another file, lets every rank compile at once,
and crashes on a damaged file. The one in `store.py` takes its place.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba

from oceanvar_mini.filters.store import attach_store, digest

_njit: Any = numba.njit  # its annotations leave out some options
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")
"""Those of its environment variables that change the machine code."""


def _helper_options() -> dict[str, bool]:
    """Private options that make a helper quicker to compile and to call, if numba has them."""
    wanted = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


helper: Callable[[Callable[..., Any]], Any] = _njit(**_helper_options(), **_OPTIONS)
"""Marks a function that only kernels call. It counts no references, so it must return no array."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. When many ranks start at once, one compiles and the others load."""
    dispatcher = _njit(**_OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set, so there is no code to keep
        return function
    if folder := cache_folder():
        attach_store(dispatcher, folder / f"{function.__module__}.{function.__qualname__}")
    return dispatcher


@cache
def cache_folder() -> Path | None:
    """The first writable place, in a folder of its own for this source, numba and processor."""
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("filters/*.py"), *package.glob("*/kernels.py")])
    name = digest(
        [path.read_bytes() for path in sources],
        [sys.version, numba.__version__, llvmlite.__version__],
        [llvm.get_process_triple(), llvm.get_host_cpu_name(), _processor_features()],
        [os.environ.get(f"NUMBA_{setting}") for setting in _NUMBA_SETTINGS],
    )
    for place in (_chosen_place, _user_place, _temporary_place):
        with suppress(OSError, KeyError, RuntimeError):
            folder = place().absolute() / name
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _processor_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        return ""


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
