"""Open the background, and share its grid among the ranks."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models import StateReader, is_nemo_mesh, load_grid
from oceanvar_mini.io.models.fitting import home_of
from oceanvar_mini.io.models.layered import LayeredState
from oceanvar_mini.io.models.model import Wishes
from oceanvar_mini.io.sources import Source
from oceanvar_mini.parallel.layout import Layout, choose_layout
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.extent import to_analyse
from oceanvar_mini.state.kinds import Kind, kind_labelled
from oceanvar_mini.state.space import StateSpace, slabs_of
from oceanvar_mini.state.variables import T_AND_S, VELOCITY

log = logging.getLogger(__name__)


Reader = StateReader | LayeredState


@dataclass(frozen=True, eq=False)
class Domain:
    """Where and when an analysis is made, and what its variables measure."""

    space: StateSpace
    kinds: dict[str, Kind]
    date: datetime | None
    """The analysis time: the setting, or else the background's."""
    caches: bool = True
    """Whether what depends on the grid alone may be kept on disk for later runs."""
    observed: frozenset[str] = frozenset()
    """The quantities that are assimilated. B has terms that only SST or sea level call for."""
    background: Field | None = None
    """Once it is read. The balance is linearised about it."""
    layered: LayeredState | None = None
    """The model's own state, where the grid's depth levels only stand in for its levels."""
    model_has_halos: bool = True
    """False where the background lacks the halos that the grid's files have."""


@contextmanager
def open_background(settings: Settings, team: Team) -> Iterator[tuple[Domain, Reader]]:
    """No 3-D field is read yet, so that a case too large for the memory can still be refused."""
    narrow = partial(to_analyse, region=settings.region, cyclic=settings.cyclic)
    with ExitStack() as stack:
        with team.clock("read"), team.together():
            if (layered := open_layered(settings)) is not None:
                stack.enter_context(layered)
                own_grid = layered.depth_grid(
                    partial(defaults.vertical_scale, scale=settings.vertical_scale)
                )
                own_grid = narrow(own_grid)
        if layered is not None:
            for doubt in layered.doubts:
                log.warning("%s", doubt)
            space, kinds = (
                share_out(own_grid, layered.variables, settings, team),
                layered.kinds_on(own_grid),
            )
            yield Domain(space, kinds, settings.date or layered.date, layered=layered), layered
            return
        with team.clock("read"):
            with team.together():
                grid = None if settings.grid is None else narrow(load_grid(settings.grid))
                source = stack.enter_context(open_state(settings.background, settings))
                if grid is not None:
                    source.check(grid)
            if grid is None:
                grid = source.own_grid(team.map, narrow)
            else:
                grid = source.settle(grid, team.map)
        space = share_out(grid, source.variables, settings, team)
        for doubt in source.doubts:
            log.warning("%s", doubt)
        if settings.format == "nemo" and "u" in space.variables and not grid.staggered:
            log.warning(
                "the grid is not staggered, so bckinu and bckinv lie at the cells' centres and "
                "not on NEMO's U and V points; give NEMO's mesh as --grid"
            )
        has_halos = _compare_halos(source, home_of(source.lead, grid), settings)
        date = settings.date or source.date
        yield Domain(space, source.kinds_on(grid), date, model_has_halos=has_halos), source


def _compare_halos(source: StateReader, grid: Grid, settings: Settings) -> bool:
    """Whether the model has the grid's halos. NEMO misreads increments that are too large."""
    size = source.lead.shape[1:]
    if size == grid.stored_shape[1:]:
        return True
    without_halos = size == grid.closed.shape[1:]
    if settings.format == "nemo":
        if without_halos:
            outcome = "NEMO's increments have the background's size, as NEMO 4.2 and later need"
        else:
            outcome = "NEMO's increments have the mesh's size; give the mesh of the model's version"
        log.warning(
            "the background has %d × %d points (y, x), but %s has %d × %d: their halos differ. %s",
            *size,
            settings.grid,
            *grid.stored_shape[1:],
            outcome,
        )
    return not without_halos


def asked_for(settings: Settings) -> list[str]:
    """The variables that --analyse names."""
    groups = (VELOCITY if name == "velocity" else (name,) for name in settings.analyse)
    return [name for group in groups for name in group]


def open_layered(settings: Settings) -> LayeredState | None:
    """None unless the background is the file of a model with levels of its own."""
    labels = {"temperature": settings.temperature, "salinity": settings.salinity}
    kinds = {name: kind_labelled(label) for name, label in labels.items() if label}
    wishes = Wishes(settings.date, settings.record, settings.variables, settings.cyclic)
    return LayeredState.open(settings.background, settings.grid, wishes, asked_for(settings), kinds)


def open_state(
    paths: Sequence[Source], settings: Settings, wanted: Sequence[str] | None = None
) -> StateReader:
    """Unless the variables that are `wanted` are given, they are those of the settings."""
    labels = settings.temperature, settings.salinity
    temperature, salinity = (kind_labelled(label) if label else None for label in labels)
    on_nemo_mesh = settings.grid is not None and is_nemo_mesh(settings.grid)
    required = asked_for(settings)
    if settings.defaults == 1 and not settings.variables and not required:
        wanted = T_AND_S
    return StateReader(
        paths,
        settings.variables,
        temperature,
        salinity,
        settings.date,
        record=settings.record,
        on_nemo_mesh=on_nemo_mesh,
        wanted=wanted or required,
        required=required,
        anomaly=isinstance(settings.mdt, str) and settings.mdt.lower() == "none",
    )


def share_out(grid: Grid, variables: Sequence[str], settings: Settings, team: Team) -> StateSpace:
    nz, ny, nx = grid.shape
    with team.together():
        wanted = settings.layout
        if settings.dry_run and wanted and Layout.parse(wanted).ranks != team.size:
            wanted = None  # it plans for another job
        layout = choose_layout(team.size, len(slabs_of(variables, nz)), (ny, nx), wanted)
    return StateSpace(team, layout, grid, variables, settings.threads)


def read_state(source: Reader, space: StateSpace) -> Field:
    """Each slab is read by one rank."""
    with space.team.clock("read"):
        return space.field_of(lambda slab: source.read_water(*slab, space.grid))


def _needs_no_record(path: Source, settings: Settings) -> bool:
    """Whether a file has a single record, or one that the date picks."""
    alone = settings.model_copy(update={"background": (path,), "record": None})
    try:
        with open_layered(alone) or open_state([path], alone):
            return True
    except InputError:
        return False


def read_truth(space: StateSpace, settings: Settings) -> Field | None:
    """It is NaN for a sea level or velocity that the file lacks, which is then not scored."""
    if settings.truth is None:
        return None
    if settings.record is not None and _needs_no_record(settings.truth, settings):
        return read_truth(space, settings.model_copy(update={"record": None}))
    team, grid = space.team, space.grid
    with ExitStack() as stack:
        with team.together():
            layered = open_layered(settings.model_copy(update={"background": (settings.truth,)}))
            if layered is not None:
                stack.enter_context(layered)
                if layered.model.ocean.shape != grid.whole.stored_shape[1:]:
                    raise InputError(f"{settings.truth}: is not on the background's grid")
        if layered is not None:
            return read_state(layered, space)
        with team.together():
            source = stack.enter_context(open_state([settings.truth], settings, space.variables))
            needed = [name for name in space.variables if name in T_AND_S] or space.variables[:1]
            if not set(needed) <= set(source.fields):
                raise InputError(f"{settings.truth}: must hold {' and '.join(needed)}")
            source.check(grid)
        source.settle(grid, team.map)
        if absent := [name for name in space.variables if name not in source.fields]:
            log.warning("%s: has no usable %s to score", settings.truth, " or ".join(absent))
        with team.clock("read"):
            return space.field_of(
                lambda slab: np.nan if slab.variable in absent else source.read_water(*slab, grid)
            )
