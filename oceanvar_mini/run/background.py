"""Open the background, and share its grid among the ranks."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models import StateReader, load_grid
from oceanvar_mini.io.sources import Source
from oceanvar_mini.parallel.layout import Layout, choose_layout
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.kinds import Kind, kind_labelled
from oceanvar_mini.state.space import StateSpace, slabs_of


@dataclass(frozen=True, eq=False)
class Domain:
    """Where and when an analysis is made, and what its variables measure."""

    space: StateSpace
    kinds: dict[str, Kind]
    date: datetime | None
    """The analysis time: the setting, or else the background's."""


@contextmanager
def open_background(settings: Settings, team: Team) -> Iterator[tuple[Domain, StateReader]]:
    """No 3-D field is read yet, so that a case too large for the memory can still be refused."""
    with ExitStack() as stack:
        with team.clock("read"):
            with team.together():
                source = stack.enter_context(open_state(settings.background, settings))
                grid = None if settings.grid is None else load_grid(settings.grid)
            grid = grid or source.own_grid(team.map)
            with team.together():
                source.check(grid)
        space = share_out(grid, source.variables, settings, team)
        yield Domain(space, source.kinds, settings.date or source.date), source


def open_state(paths: Sequence[Source], settings: Settings) -> StateReader:
    labels = settings.temperature, settings.salinity
    temperature, salinity = (kind_labelled(label) if label else None for label in labels)
    return StateReader(paths, settings.variables or None, temperature, salinity, settings.date)


def share_out(grid: Grid, variables: Sequence[str], settings: Settings, team: Team) -> StateSpace:
    nz, ny, nx = grid.shape
    with team.together():
        wanted = settings.layout
        if settings.dry_run and wanted and Layout.parse(wanted).ranks != team.size:
            wanted = None  # it plans for another job
        layout = choose_layout(team.size, len(slabs_of(variables, nz)), (ny, nx), wanted)
    return StateSpace(team, layout, grid, variables, settings.threads)


def read_state(source: StateReader, space: StateSpace) -> Field:
    """Each slab is read by one rank."""
    with space.team.clock("read"):
        return space.field(lambda slab: source.read_water(*space.members[slab], space.grid))


def read_truth(space: StateSpace, settings: Settings) -> Field | None:
    if settings.truth is None:
        return None
    with space.team.together():
        source = open_state([settings.truth], settings)
        if not set(space.variables) <= set(source.variables):
            raise InputError(f"{settings.truth}: must hold {' and '.join(space.variables)}")
    with source:
        return read_state(source, space)
