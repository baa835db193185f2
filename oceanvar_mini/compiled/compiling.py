"""Kernels: numba compiles each once, and every later run loads its machine code without numba.

A kernel takes arrays, numbers, None, and named tuples of these. It allocates nothing, and returns
a whole number or nothing, so its code needs no library. numba's own cache would have every rank
import numba, and it misses a change to a helper in another file.
"""

import ctypes
import hashlib
import os
import struct
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, update_wrapper
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from oceanvar_mini.compiled import shelf

Function = TypeVar("Function", bound=Callable[..., Any])

HELPERS: list[Callable[..., Any]] = []
_NUMBA_SETTINGS = ("ENABLE_AVX", "BOUNDSCHECK", "OPT")
"""Those of its environment variables that change the machine code, besides the processor's."""
# numba's convention: a status is returned, and the first two arguments take a result or an error.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Room = ctypes.c_int64 * 1
_loading = threading.Lock()


def helper(function: Function) -> Function:
    """Marks a function that only kernels call."""
    HELPERS.append(function)
    return function


class _Loaded(NamedTuple):
    call: Callable[..., int]
    packing: struct.Struct


class Kernel:
    """Compiled on first use, for each combination of types. Other threads may run meanwhile."""

    def __init__(self, function: Callable[..., int | None]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._loaded: dict[tuple, _Loaded] = {}

    def __call__(self, *arguments: Any) -> int:
        words: list[int | float] = []
        kinds = _describe(arguments, words)
        if (loaded := self._loaded.get(kinds)) is None:
            with _loading:
                if kinds not in self._loaded:
                    name = f"{self._function.__module__}.{self._function.__name__}-{_digest(kinds)}"
                    self._loaded[kinds] = _load(self._code(kinds, name), name, words)
            loaded = self._loaded[kinds]
        result = _Room()
        if loaded.call(result, _Room(), loaded.packing.pack(*words)) > 0:
            raise RuntimeError(f"the kernel {self._function.__name__} failed")
        return int(result[0])

    def _code(self, kinds: tuple, name: str) -> bytes:
        """When many ranks start at once, one compiles and the others wait for its file."""
        file, folder = f"{name}.code", cache_folder()
        if (code := shelf.read(file, readable_folders(folder))) is not None:
            return code
        if folder is None:
            return self._compile(kinds, name)
        with shelf.turn(folder / f"{name}.lock"):
            if (code := shelf.read(file, [folder])) is None:
                shelf.write(folder / file, code := self._compile(kinds, name))
        return code

    def _compile(self, kinds: tuple, name: str) -> bytes:
        from oceanvar_mini.compiled.native import translate

        return bytes(_machine().emit_object(translate(self._function, kinds, name)))


kernel = Kernel


def _describe(values: tuple, words: list[int | float]) -> tuple:
    """The types of a tuple and its values. Each number or array's address is added to `words`."""
    kinds: list[Any] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((np.ndarray, value.dtype, value.ndim, value.flags.c_contiguous))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append(_describe(value, words))
        elif value is None:
            kinds.append(None)
        elif isinstance(value, float | np.floating):
            kinds.append(float)
            words.append(float(value))
        else:
            kinds.append(bool if isinstance(value, bool | np.bool_) else int)
            words.append(int(value))
    return tuple(kinds)


@cache
def _engine() -> llvm.ExecutionEngine:
    """It owns the memory in which all the code lies."""
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def _load(code: bytes, name: str, words: list[int | float]) -> _Loaded:
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    packing = struct.Struct("".join("d" if isinstance(word, float) else "q" for word in words))
    return _Loaded(_PROTOTYPE(engine.get_function_address(name)), packing)


@cache
def cache_folder() -> Path | None:
    """The first of the cache's folders that can be written."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def readable_folders(writable: Path | None) -> Iterator[Path]:
    """The folder that is written, and the read-only ones that were passed over for it."""
    if writable is not None:
        yield writable
    yield from takewhile(lambda folder: folder != writable, _folders())


def _folders() -> Iterator[Path]:
    for place in (_chosen_place, _user_place, _temporary_place):
        with suppress(OSError, KeyError, RuntimeError):
            yield place().absolute() / _folder_name()


@cache
def _folder_name() -> str:
    """Each source, numba and processor has its own."""
    package = Path(__file__).parents[1]
    places = "compiled/*.py", "filters/*.py", "*/kernels.py"
    sources = sorted(path for place in places for path in package.glob(place))
    return _digest(
        [path.read_bytes() for path in sources],
        [sys.version, _numba_release(), llvmlite.__version__],
        [llvm.get_process_triple(), *_processor()],
        [os.environ.get(f"NUMBA_{setting}") for setting in _NUMBA_SETTINGS],
    )


def _digest(*parts: object) -> str:
    """A short name that differs whenever the parts do."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _numba_release() -> list[bytes]:
    """The file that states its version, which is found without importing it."""
    spec = find_spec("numba")
    folder = Path(spec.origin).parent if spec and spec.origin else Path(os.devnull)
    return [path.read_bytes() for path in folder.glob("_version.py")]


class _Processor(NamedTuple):
    name: str
    features: str


def _processor() -> _Processor:
    """This machine's, unless numba's variables name another."""
    name, features = (os.environ.get(f"NUMBA_CPU_{part}") for part in ("NAME", "FEATURES"))
    if features is None and name is None:
        with suppress(RuntimeError):  # LLVM cannot list them on every system.
            features = llvm.get_host_cpu_features().flatten()
    return _Processor(name or llvm.get_host_cpu_name(), features or "")


@cache
def has_avx512() -> bool:
    return "+avx512f" in _processor().features.split(",")


def _machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    addressing = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*_processor(), opt=3, reloc=addressing, jit=True)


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
