"""The memory that a case needs, known before any of it is taken."""

import ctypes
import math
import mmap
import re
import resource
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar_mini.analysis.dense import DENSE
from oceanvar_mini.analysis.solve import BASIS_BYTES
from oceanvar_mini.config.defaults import may_sweep_in_single
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.observations.batches import BATCH
from oceanvar_mini.parallel import limits
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import T_AND_S, VELOCITY

GB = 1e9
FEW_RANKS = 8
_LOADER_CODE = r"^(\w+)-(\w+) (?:r-xp|r--p 0+) .*libllvmlite"
"""The read-only pages of LLVM. Starting it touches 45 MB of them, and loading a kernel very few."""
_PROGRAM, _LOADER = 0.11 * GB, 0.045 * GB
_JITTER = 2e6
"""The kernel's count of the peak wavers by less than this many bytes."""


class _Peak(NamedTuple):
    resident: float
    of_others: float
    """The part that other processes held too, at the end of the stage in which it was reached."""


_peaks: list[_Peak] = []


@dataclass(frozen=True)
class Need:
    """Bytes."""

    each_rank: float
    """What every rank holds: the program, the grid and its work space."""
    shared: float
    """What is split among the ranks."""
    root: float
    """The table of all observations."""

    def describe(self, ranks: int) -> str:
        total = (ranks * self.each_rank - _in_common(ranks) + self.shared + self.root) / GB
        return f"about {total:.2f} GB in all, {total / ranks:.2f} GB for each rank"


@dataclass(frozen=True)
class Size:
    """What a case holds besides its grid."""

    read: int = 0
    """Values and cells' means that are kept. `values` counts those that passed the screening."""
    values: int = 0
    columns: int = 0
    """Around the values that are not at the surface."""
    surface_values: int = 0
    surface_points: int = 0
    """The grid points that SST and sea levels touch, each quantity counted apart."""
    sea_level_points: int = 0
    currents: bool = False
    largest_file: int = 0
    """The most values in one file."""
    fields: int = 0
    """Statistics that differ from level to level."""
    filed_scales: int = 0
    members: int = 0
    records: int = 0
    """Those that --fgat reads."""


def estimate(space: StateSpace, settings: Settings, size: Size) -> Need:
    """The factors count the arrays alive at the peak, in bytes for each point or value."""
    points, terms = space.tiling.points.size, _terms(settings, size)
    dense = settings.solver != "control" and size.surface_values >= DENSE
    whole_columns = size.columns if dense else size.columns + size.surface_points
    state, columns = space.count * points, 8 * space.count * whole_columns
    # The currents' own terms are built only when something reaches them.
    velocities = sum(len(space.rows(name)) for name in VELOCITY)
    reached = size.currents or settings.solver == "control" or settings.analysis_error
    others = space.count - velocities
    # What the filters run over: every term's slabs, with the land that bridged ends take in.
    land = 1.2 if settings.ends == "bridged" else 1
    swept = (space.count if reached else others) * points * terms * land
    states = 1 if settings.truth is None else 2
    # Levels that have the same land share N, unless their statistics differ.
    masks = np.unique(space.grid.patterns, axis=1).shape[1]
    distinct = 1 if size.fields else masks / len(space.grid.depth)
    # N, and then the background, the truth and the statistics.
    kept = 4 * swept * distinct + 4 * state * (states + size.fields / len(space.variables))
    copies: float = 0.5 if may_sweep_in_single(settings) and settings.tolerance >= 1e-4 else 1
    if settings.solver != "control":
        basis = min(BASIS_BYTES, 16 * size.values * min(settings.max_iterations, 60))
        solving = copies * basis + 6 * columns
    else:
        solving = min(BASIS_BYTES, 8 * swept * settings.max_iterations) + 8 * swept * 5
    if settings.analysis_error or settings.solver == "control":
        copies = 12 if settings.analysis_error else 2
    plane = math.prod(space.grid.shape[1:])
    chunk = min(space.count * plane / 32, 2**20)
    planes = 120 + (32 + 12 * settings.threads) * math.ceil(terms)
    vertical = 9 * len(space.grid.patterns) * (others**2 + (velocities**2 if reached else 0))
    # The length-scales of a slab, which the background's error at the observations needs.
    lengths = 4 * 2 * terms * points
    each_rank = _PROGRAM + plane * planes + 60 * chunk + vertical + lengths
    if size.surface_values:
        each_rank += 150 * min(BATCH, space.count * size.surface_points)
        each_rank += 50 * size.surface_points + 60 * size.surface_values
    if dense:
        kept += 4 * terms * _steric_slabs(space, settings) * size.sea_level_points
    writing = 8 * swept * copies + 100 * size.read
    shared = kept + max(solving, writing) + (1 + 2 * terms) * columns + 350 * size.values
    if size.members or size.records:
        seen = 4 * (space.count * size.columns + len(space.variables) * size.surface_points)
        shared += seen * (2 * size.members + size.records) + 4 * state
    if size.members:
        shared += 20 * state + 16 * size.members * points * land
    # Files are read before anything else is held.
    reading = _PROGRAM + plane * 130 + 150 * size.largest_file
    root = 100 * size.read + 200 * size.surface_values
    ranks = planned_layout(space, settings).ranks
    each_rank = max(each_rank, reading + (_LOADER - shared - root) / ranks)
    return Need(each_rank, shared, root)


def _in_common(ranks: int) -> float:
    """The ranks of a node share about half of the program, which saves this much."""
    return (ranks - 1) * _PROGRAM / 2


def _steric_slabs(space: StateSpace, settings: Settings) -> int:
    """Those of temperature and salinity that sea level is a sum over."""
    levels = int(np.count_nonzero(space.grid.edges[:-1] < settings.reference_depth))
    return levels * sum(name in space.variables for name in T_AND_S)


def _terms(settings: Settings, size: Size) -> float:
    """The wide default term sweeps about two thirds of the levels."""
    return len(settings.length_scale) or size.filed_scales or 1.7


def check_fits(need: Need, space: StateSpace, settings: Settings) -> None:
    """Refuse a case that is too large for a node. A plan for another job is never refused."""
    if planned_layout(space, settings) != space.layout:
        return
    team, node = space.team, space.team.node
    here, has_root = node.size, node.any(team.root)
    if settings.memory_limit is None:
        free = limits.available_memory(held=sum(node.allgather(limits.held_memory())))
    else:
        free = settings.memory_limit * GB
    needed = here * (need.each_rank + need.shared / team.size) + (need.root if has_root else 0)
    needed -= _in_common(here)
    with team.together():
        if needed > free:
            raise InputError(
                f"memory: this case needs about {needed / GB:.1f} GB on a node with {here} of its "
                f"{team.size} ranks, and {free / GB:.1f} GB is available: "
                + _remedy(need, free, here, settings)
            )


def room_on_node(space: StateSpace, settings: Settings) -> float:
    """The bytes that this node has for the observations that it is about to read.

    A plan for another job reads them here, so that job's --memory-limit does not apply.
    """
    if settings.memory_limit is None or planned_layout(space, settings) != space.layout:
        return limits.available_memory()
    return max(0.0, settings.memory_limit * GB - _PROGRAM)


def planned_layout(space: StateSpace, settings: Settings) -> Layout:
    """A dry run may name the layout of a job with more ranks than it has."""
    return Layout.parse(settings.layout) if settings.layout else space.layout


def keep_freed_arrays(team: Team) -> None:
    """Have glibc reuse an iteration's temporary arrays, where it would unmap them.

    Faulting their pages in again takes a fifth of an iteration. A node of many ranks has only small
    arrays on each, and more need of the memory.
    """
    trim_threshold, mmap_threshold = -1, -3
    few_ranks = team.node.size <= FEW_RANKS
    if (libc := _glibc()) is not None:
        libc.mallopt(mmap_threshold, 2**25 if few_ranks else 2**20)
        libc.mallopt(trim_threshold, 2**28 if few_ranks else 2**21)


def release() -> None:
    """Give back to the system what a stage of the run has left unused."""
    if (libc := _glibc()) is not None:
        _note_peak()
        libc.malloc_trim(0)
        with suppress(OSError):
            for start, end in re.findall(_LOADER_CODE, Path("/proc/self/maps").read_text(), re.M):
                size = int(end, 16) - int(start, 16)
                libc.madvise(
                    ctypes.c_void_p(int(start, 16)), ctypes.c_size_t(size), mmap.MADV_DONTNEED
                )


def _glibc() -> ctypes.CDLL | None:
    library = ctypes.CDLL(None)
    return library if hasattr(library, "gnu_get_libc_version") else None


def peak() -> float:
    """The most memory that this process has held."""
    with suppress(OSError, IndexError):  # getrusage would count the parent's, from before the exec
        return 1024.0 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    unit = 1.0 if sys.platform == "darwin" else 1024.0
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def own_peak(ranks_on_node: int) -> float:
    """`peak`, with the pages that it shares with the node's other ranks divided among them."""
    if ranks_on_node == 1:
        return peak()
    _note_peak()
    return max(reached.resident - reached.of_others for reached in _peaks)


def _note_peak() -> None:
    """Stages share different amounts, so each new peak is kept with the share of its own."""
    if not _peaks or peak() > _peaks[-1].resident + _JITTER:
        _peaks.append(_Peak(peak(), _of_others()))


def _of_others() -> float:
    """The part of the resident size that falls to other processes, since they hold it too."""
    with suppress(OSError, IndexError):
        sizes = Path("/proc/self/smaps_rollup").read_text()
        resident, own = (int(re.findall(rf"\n{n}:\s*(\d+)", sizes)[0]) for n in ("Rss", "Pss"))
        return 1024.0 * (resident - own)
    return 0.0


def _remedy(need: Need, free: float, here: int, settings: Settings) -> str:
    ranks = max(1, min(here, int(free / 2 / need.each_rank)))
    room = free - ranks * need.each_rank - need.root
    if room <= 0:
        options = [f"use nodes with over {(need.each_rank + need.root) / GB:.1f} GB"]
    else:
        options = [f"use {math.ceil(need.shared / room)} such nodes with {ranks} ranks on each"]
    if settings.solver == "control":
        options.append("use --solver dual")
    if settings.analysis_error:
        options.append("leave out --analysis-error")
    return ", or ".join([*options, "set --memory-limit if more is there"])
