"""The memory and the processors that the machine, a container or a SLURM job leaves to us."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""For versions 2 and 1 of cgroups: the limit, the use, and the prefix of the names in the stats."""


def held_memory() -> int:
    """The bytes that this process alone holds, and that the system cannot take back."""
    return 1024 * sum(_numbers(_PROC / "self/status", r"^RssAnon:\s*(\d+)"))


def available_memory(held: float = 0) -> float:
    """The bytes that processes may have in all, if they hold `held` already."""
    rooms: list[float] = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    rooms += [1024 * free + held for free in _numbers(_PROC / "meminfo", r"^MemAvailable:\s*(\d+)")]
    for group in _groups("memory"):
        for limit, use, prefix in _MEMORY_FILES:
            for total in _numbers(group / limit):
                # The use includes cached files, which give way.
                cached = _numbers(group / "memory.stat", rf"^{prefix}(?:in)?active_file (\d+)")
                of_others = sum(_numbers(group / use)) - sum(cached) - held
                rooms.append(total - max(0, of_others))
    return max(0, min(rooms))


def usable_cores() -> set[int]:
    return set(getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0))


def processor_quota() -> float:
    """How many cores' worth of time this process's cgroup may take."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        stated = _numbers(group / "cpu.max", r"\d+") or [
            number
            for name in ("quota", "period")
            for number in _numbers(group / f"cpu.cfs_{name}_us")
        ]
        if len(stated) == 2:  # Without a quota, only the period is a count.
            quotas.append(stated[0] / stated[1])
    return min(quotas)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and those above it, in both versions."""
    own = [""]
    with suppress(OSError):
        listed = (_PROC / "self/cgroup").read_text()
        own += re.findall(rf"^\d+:(?:(?:\w+,)*{controller}(?:,\w+)*)?:/(.*)", listed, re.M)
    for group in {above for path in map(Path, own) for above in (path, *path.parents)}:
        yield from (_GROUPS / group, _GROUPS / controller / group)


def _numbers(path: Path, pattern: str = r"^\d+") -> list[int]:
    try:
        return [int(number) for number in re.findall(pattern, path.read_text(), re.M)]
    except OSError:
        return []
