"""Read observations and average the dense ones on all ranks, and screen them on the root."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid, locate
from oceanvar_mini.io.observations import read_file
from oceanvar_mini.io.observations.room import VALUE_BYTES, NoRoomError
from oceanvar_mini.io.sources import Source
from oceanvar_mini.observations.duplicates import reject_duplicates
from oceanvar_mini.observations.outcome import Omission
from oceanvar_mini.observations.placement import Screened
from oceanvar_mini.observations.screening import reject_dry, screen
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.run import memory
from oceanvar_mini.run.surface import Reduced, Reducer, period_of
from oceanvar_mini.run.warnings import collected_warnings

log = logging.getLogger(__name__)


class _Notes(NamedTuple):
    """What there is to say of one file."""

    failure: str | None
    warnings: list[str]
    all_flagged: bool = False
    values: int = 0


class _Reading(NamedTuple):
    kept: Reduced | None
    notes: _Notes


def ingest(files: Sequence[Source], reducer: Reducer) -> Screened:
    """All of them on the root, in the order of their files and then the cells' means.

    The ranks read a file each at a time, and the root takes them in order, so that the means are
    the same on any number of ranks.
    """
    space, settings = reducer.domain.space, reducer.settings
    team, means = space.team, reducer.cell_means()
    tables: list[Observations] = []
    notes: list[_Notes] = []
    omitted: Counter[Omission] = Counter()
    node, room, listed = team.node, memory.room_on_node(space, settings), 0

    def receive(reading: _Reading | None) -> None:
        nonlocal listed
        if reading is not None:
            notes.append(reading.notes)
            if reading.kept is not None:
                tables.append(reading.kept.listed)
                listed += len(reading.kept.listed.values)
                _check_table(listed, len(notes), len(files), room)
                omitted.update(reading.kept.omitted)
                if reading.kept.means is not None:
                    means.add(reading.kept.means)

    with team.clock("read"):
        for start in range(0, len(files), team.size):
            number = start + team.rank
            readers = sum(other < len(files) for other in node.allgather(number))
            reading = None
            with team.together():
                if number < len(files):
                    reading = _read(files[number], reducer, room, readers)
            team.in_turn(reading, receive)
        with team.together():
            if notes and not tables:
                raise InputError(f"{notes[0].failure} (no observation file can be read)")
        _pass_on_warnings(files, notes)
    with team.clock("observations"):
        table = Observations.concatenate([*tables, means.result().observations])
        screened = screen_observations(table, space.grid, space.variables, settings)
        largest = max((note.values for note in notes), default=0)
        return screened._replace(omitted=omitted, largest_file=largest)


def _check_table(values: int, read: int, files: int, room: float) -> None:
    """Files that each fit may not fit together, so reading stops once that is certain."""
    if read < files and VALUE_BYTES * values > room:
        raise InputError(
            f"memory: the first {read:,} of {files:,} observation files hold {values:,} values, "
            f"too many for the {room / memory.GB:.2f} GB that is available: give fewer files, "
            "or set --memory-limit if more is there"
        )


def _read(path: Source, reducer: Reducer, room: float, readers: int) -> _Reading:
    """The `readers` of a node, which each read a file now, share its `room` equally."""
    settings = reducer.settings
    with collected_warnings("oceanvar_mini.io", withhold=True) as warnings:
        try:
            observations = read_file(path, settings.accept_flags or None, room / readers)
        except NoRoomError as error:
            fewer = f", or run fewer than {readers} ranks on a node" if readers > 1 else ""
            raise InputError(f"{error}{fewer}, or set --memory-limit if more is there") from None
        except InputError as error:
            if not settings.skip_unreadable:
                raise
            return _Reading(None, _Notes(str(error), []))
    notes = _Notes(None, warnings, not observations.values.used.any(), len(observations.values))
    return _Reading(reducer.reduce(path, observations), notes)


def _pass_on_warnings(files: Sequence[Source], readings: Sequence[_Notes]) -> None:
    """Warnings that differ only in their file and their numbers make one line.

    In any large download the flags reject a few files whole. That is news, and no fault of the run.
    """
    tables = [reading for reading in readings if reading.failure is None]
    rejected = [reading.warnings for reading in tables if reading.all_flagged]
    news = set().union(*rejected) if len(rejected) < len(tables) / 5 else set()
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    for path, reading in zip(files, readings, strict=False):
        if reading.failure is not None:
            log.warning("skipped %s", reading.failure)
        for warning in reading.warnings:
            gist = re.sub(r"\b\d[\d,.]*", "", warning.replace(str(path), ""))
            if str(path) in alike[gist]:
                gist = warning
            alike[gist][str(path)] = warning
    for by_file in alike.values():
        first, *others = by_file.values()
        more = f" (likewise in {len(others):,} more files)" if others else ""
        level = logging.INFO if first in news and "rejected" in first else logging.WARNING
        log.log(level, "%s%s", first, more)


def screen_observations(
    observations: Observations, grid: Grid, variables: Sequence[str], settings: Settings
) -> Screened:
    """Reject what needs no background to be rejected, and find each profile's cell."""
    screen(observations, variables, settings.exclude_platforms, period_of(settings))
    cells = locate(grid, observations.profiles.longitude, observations.profiles.latitude)
    reject_dry(observations, grid, cells)
    # Copies of an SST have met in the mean of their cell.
    reject_duplicates(observations, observations.values.of_quantity("sst") & settings.qc)
    return Screened(observations, cells)
