"""Keep the detours round each mask's land, since a cycling system meets the same grid every day."""

import io
import os
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled import shelf
from oceanvar_mini.compiled.compiling import cache_folder, readable_folders

_FOLDER = "detours-1"
"""Raise its number when the detours of a mask would come out differently."""
_MEMORY_BYTES, _DISK_BYTES = 50e6, 1e9
_WORTH_A_FILE = 1000
"""Fewer detours than this are found again as quickly as they are read."""


class Detours(NamedTuple):
    """By how much the way through water exceeds the straight one, at each link where it does."""

    cell: np.ndarray
    direction: np.ndarray
    metres: np.ndarray


_recent: OrderedDict[str, Detours] = OrderedDict()


class DetourCache:
    """In this process, and on disk beside the kernels. Only with `writes` is a file ever made."""

    def __init__(self, writes: bool) -> None:
        kernels = cache_folder()
        self._folder = None if kernels is None else kernels / _FOLDER
        self._readable = [folder / _FOLDER for folder in readable_folders(kernels)]
        self._writes = writes

    def get(self, key: str, find: Callable[[], Detours]) -> Detours:
        detours = _recent.pop(key, None) or self._read(key) or find()
        _recent[key] = detours
        while sum(array.nbytes for held in _recent.values() for array in held) > _MEMORY_BYTES:
            _recent.popitem(last=False)
        if self._writes and self._folder is not None and len(detours.cell) >= _WORTH_A_FILE:
            with suppress(OSError):  # the next run finds them again
                _write(self._folder / f"{key}.npz", detours)
        return detours

    def _read(self, key: str) -> Detours | None:
        if (content := shelf.read(f"{key}.npz", self._readable)) is None:
            if self._writes and self._folder is not None:
                with suppress(OSError):
                    (self._folder / f"{key}.npz").unlink()
            return None
        with np.load(io.BytesIO(content)) as arrays:
            return Detours(*(arrays[name] for name in Detours._fields))


def _write(path: Path, detours: Detours) -> None:
    """The file appears whole, and those used longest ago make room for it."""
    if path.exists():
        os.utime(path)
        return
    path.parent.mkdir(exist_ok=True)
    np.savez(content := io.BytesIO(), **detours._asdict())
    shelf.write(path, content.getvalue())
    total = 0
    for other in sorted(path.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime):
        total += other.stat().st_size
        if total > _DISK_BYTES:
            other.unlink()
