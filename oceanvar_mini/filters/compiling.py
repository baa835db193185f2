"""Compile each kernel once and keep it on disk, wherever the package itself is installed.

numba's own cache misses a change to a helper in another file, lets every rank compile at once,
and crashes on a damaged file. This one takes its place.
"""

import fcntl
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

_njit: Any = numba.njit  # its annotations leave out some options
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")
"""Those of its environment variables that change the machine code."""

helper: Callable[[Callable[..., Any]], Any] = _njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS
)
"""Marks a function that only kernels call. It counts no references, so it must return no array."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. When many ranks start at once, one compiles and the others load."""
    dispatcher = _njit(**_OPTIONS)(function)
    if folder := cache_folder():
        store = _Store(folder / f"{function.__module__}.{function.__qualname__}")
        load_or_compile = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            with store.alone_if_missing(signature):
                return load_or_compile(signature)

        dispatcher._cache, dispatcher.compile = store, compile_in_turn
    return dispatcher


class _Store(caching.NullCache):
    """One kernel's machine code: a file for each signature, which starts with its own checksum."""

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (code := self._read(sig)) is None:
            return None
        rtsys.initialize(target_context)  # all that loading needs, and far quicker than `refresh`
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that only this process can use
            return
        code = serialize.dumps(cres._reduce())
        with suppress(OSError):  # on a full disk, the next run compiles again
            self._path(sig, "code").write_bytes(hashlib.sha256(code).digest() + code)

    @contextmanager
    def alone_if_missing(self, signature: Any) -> Iterator[None]:
        with ExitStack() as lock:
            if self._read(signature) is None:
                # Without locks, as on some cluster file systems, all ranks compile: slow but safe.
                with suppress(OSError):
                    file = lock.enter_context(self._path(signature, "lock").open("a"))
                    fcntl.flock(file, fcntl.LOCK_EX)
                if self._read(signature) is not None:
                    lock.close()
            yield

    def _read(self, signature: Any) -> bytes | None:
        """None for a file that is absent, damaged or half written."""
        try:
            content = self._path(signature, "code").read_bytes()
        except OSError:
            return None
        checksum, code = content[:32], content[32:]
        return code if hashlib.sha256(code).digest() == checksum else None

    def _path(self, signature: Any, suffix: str) -> Path:
        return Path(f"{self._stem}-{_digest(str(signature))}.{suffix}")


@cache
def cache_folder() -> Path | None:
    """The first writable place, in a folder of its own for this source, numba and processor."""
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("filters/*.py"), *package.glob("*/kernels.py")])
    name = _digest(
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


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
