"""Open the background, and share its grid among the ranks."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, Grid
from oceanvar_mini.io.models import StateReader, load_grid
from oceanvar_mini.io.models.fitting import home_of
from oceanvar_mini.io.models.layered import LayeredState
from oceanvar_mini.io.sources import Source
from oceanvar_mini.parallel.footprint import FEW_RANKS
from oceanvar_mini.parallel.layout import Layout, choose_layout
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run import memory
from oceanvar_mini.run.dates import check_forecast_date, warn_if_far
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.extent import to_analyse
from oceanvar_mini.run.plan import Plan
from oceanvar_mini.run.readers import (
    Reader,
    analysed_moment,
    at_moment,
    background_series,
    needs_no_record,
    open_layered,
    open_on,
    open_state,
)
from oceanvar_mini.run.soundness import Planes
from oceanvar_mini.run.states import Later, read_state
from oceanvar_mini.state.space import StateSpace, slabs_of
from oceanvar_mini.state.variables import T_AND_S

__all__ = [
    "Opened",
    "Planes",
    "open_background",
    "read_state",
    "read_truth",
    "reopen_background",
    "share_out",
    "shared_grid",
]

log = logging.getLogger(__name__)


class Opened(NamedTuple):
    """A background of which no 3-D field is read yet, so that too large a case can be refused."""

    domain: Domain
    source: Planes


@contextmanager
def open_background(settings: Settings, team: Team) -> Iterator[Opened]:
    series = background_series(settings, team)
    moment = analysed_moment(series, settings)
    origin = at_moment(settings, moment)
    with _open_alone(origin, team) as (domain, source):
        warn_if_far(source.date, series, settings)
        domain = replace(
            domain,
            series=series,
            moment=moment,
            date=settings.date or domain.date,
            held=_held(source, domain.space),
            origin=origin,
            stamp=source.date,
        )
        yield Opened(domain, source)


def _held(source: Reader, space: StateSpace) -> list[str]:
    return [name for name in space.variables if name in source.fields]


@contextmanager
def reopen_background(
    settings: Settings, like: Domain, *, forecast: bool = False
) -> Iterator[Opened]:
    """Another background on a grid that is set up already. A `forecast` should be of the date."""
    space = like.space
    series = background_series(settings, space.team)
    moment = analysed_moment(series, settings)
    with open_on(space, at_moment(settings, moment)) as source:
        for name in space.variables:
            if name not in (source.fields if name in like.held else source.variables):
                raise InputError(f"{settings.background[0]}: holds no {name}, as the first did")
        if forecast:
            check_forecast_date(source, series, like, settings)
        kinds = source.kinds_on(space.grid)
        domain = replace(
            like,
            kinds={name: kinds[name] for name in space.variables},
            date=settings.date,
            layered=source if isinstance(source, LayeredState) else None,
            series=series,
            moment=moment,
            held=_held(source, space),
        )
        yield Opened(domain, Later(source, str(settings.background[0]), domain))


@contextmanager
def _open_alone(settings: Settings, team: Team) -> Iterator[tuple[Domain, Reader]]:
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
            space = share_out(own_grid, layered.variables, settings, team)
            kinds = layered.kinds_on(own_grid)
            domain = Domain(space, kinds, settings.date or layered.date, layered=layered)
            yield domain, layered
            return
        with team.clock("read"), team.together():
            source = stack.enter_context(open_state(settings.background, settings))
        if (planned := _planned(source, settings, team)) is not None and settings.dry_run:
            for doubt in source.doubts:
                log.warning("%s", doubt)
            yield planned, source
            return
        with team.clock("read"):
            grid = None if settings.grid is None else shared_grid(settings.grid, team)
            with team.together():
                if grid is not None:
                    source.check(grid := narrow(grid))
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


def shared_grid(name: Source | str, team: Team) -> Grid:
    """Of many ranks, one builds a preset and sends it to the others."""
    is_sent = str(name) in PRESETS and team.size > FEW_RANKS
    with team.together():
        grid = load_grid(name) if team.root or not is_sent else None
    return team.broadcast(grid) if is_sent else grid  # type: ignore[return-value]


def _planned(source: StateReader, settings: Settings, team: Team) -> Domain | None:
    """The domain on a sample of a huge grid. A case that cannot fit is refused from it."""
    with team.clock("read"), team.together():
        plan = Plan.of(source, settings) if team.root else None
    if (plan := team.broadcast(plan)) is None:
        return None
    layout = _layout(plan.shape, source.variables, settings, team)
    space = StateSpace(team, layout, plan.sample, source.variables)
    memory.check_fits(plan.need(space, settings, memory.Size()), space, settings)
    return Domain(space, source.kinds_on(plan.sample), settings.date or source.date, plan=plan)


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


def share_out(grid: Grid, variables: Sequence[str], settings: Settings, team: Team) -> StateSpace:
    layout = _layout(grid.shape, variables, settings, team)
    return StateSpace(team, layout, grid, variables, settings.threads)


def _layout(
    shape: tuple[int, int, int], variables: Sequence[str], settings: Settings, team: Team
) -> Layout:
    nz, ny, nx = shape
    with team.together():
        wanted = settings.layout
        if settings.dry_run and wanted and Layout.parse(wanted).ranks != team.size:
            wanted = None  # it plans for another job
        return choose_layout(team.size, len(slabs_of(variables, nz)), (ny, nx), wanted)


def read_truth(space: StateSpace, settings: Settings) -> Field | None:
    """It is NaN for a sea level or velocity that the file lacks, which is then not scored."""
    if settings.truth is None:
        return None
    if settings.record is not None and needs_no_record([settings.truth], settings):
        return read_truth(space, settings.model_copy(update={"record": None}))
    team, grid = space.team, space.grid
    with open_on(space, settings.model_copy(update={"background": (settings.truth,)})) as source:
        if isinstance(source, LayeredState):
            return read_state(source, space)
        needed = [name for name in space.variables if name in T_AND_S] or space.variables[:1]
        if not set(needed) <= set(source.fields):
            raise InputError(f"{settings.truth}: must hold {' and '.join(needed)}")
        source.settle(grid, team.map)
        if absent := [name for name in space.variables if name not in source.fields]:
            log.warning("%s: has no usable %s to score", settings.truth, " or ".join(absent))
        with team.clock("read"):
            return space.field_of(
                lambda slab: np.nan if slab.variable in absent else source.read_water(*slab, grid)
            )
