"""Kernels' machine code on disk, in place of numba's own cache.

This is built on private parts of numba, which any release may change. Where they differ from what
we expect, whether at import, on loading or on saving, a warning says so and the kernel is compiled
as if there were no cache.
"""

import fcntl
import hashlib
import inspect
import logging
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def attach_store(dispatcher: Any, stem: Path) -> None:
    """Make a kernel keep its code in files whose names start with `stem`, if numba allows it."""
    try:
        store = _Store(stem, dispatcher._cache)
        load_or_compile = dispatcher.compile
    except (AttributeError, TypeError):
        _warn_of_plain_compiling()
        return

    def compile_in_turn(signature: Any) -> Any:
        with store.lock_if_missing(signature):
            return load_or_compile(signature)

    dispatcher._cache = store
    dispatcher.compile = compile_in_turn


class _Store:
    """One kernel's machine code: a file for each signature, which starts with its own checksum."""

    def __init__(self, stem: Path, null_cache: Any) -> None:
        """`null_cache` is what numba gives a kernel that has no cache. It does nothing."""
        self._stem = stem
        self._null_cache = null_cache
        for method in ("load_overload", "save_overload"):
            ours = inspect.signature(getattr(self, method))
            theirs = inspect.signature(getattr(null_cache, method))
            if list(ours.parameters) != list(theirs.parameters):
                raise TypeError(f"numba calls {method} with other arguments")

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is answered by its own."""
        return getattr(self._null_cache, name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel, or None to make numba compile it."""
        code = self._read(sig)
        if code is None:
            return None
        try:
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            # Loading needs only the runtime, which starts far sooner than the whole context.
            rtsys.initialize(target_context)
            return CompileResult._rebuild(target_context, *pickle.loads(code))
        except Exception:  # a changed private part can fail in any way
            _warn_of_plain_compiling()
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if cres.library.has_dynamic_globals:  # addresses that only this process can use
                return
            code = dumps(cres._reduce())
        except Exception:  # a changed private part can fail in any way
            _warn_of_plain_compiling()
            return
        with suppress(OSError):  # on a full disk, the next run compiles again
            self._path(sig, "code").write_bytes(hashlib.sha256(code).digest() + code)

    @contextmanager
    def lock_if_missing(self, signature: Any) -> Iterator[None]:
        """Let one process at a time in while the code is missing, and all once it is there."""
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
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return code if hashlib.sha256(code).digest() == checksum else None

    def _path(self, signature: Any, suffix: str) -> Path:
        return Path(f"{self._stem}-{digest(str(signature))}.{suffix}")


def digest(*parts: object) -> str:
    """A short name that differs whenever the parts do."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache  # once in a process is enough
def _warn_of_plain_compiling() -> None:
    log.warning(
        "the kernel cache does not work with numba %s, so each run compiles its kernels again",
        numba.__version__,
    )
