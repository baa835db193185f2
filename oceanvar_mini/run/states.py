"""Read the states of one sea: the background, those that follow it, and an ensemble's members."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models.layered import LayeredState
from oceanvar_mini.io.models.series import Moment, Series
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import (
    Reader,
    at_moment,
    conversion_of,
    open_layered,
    open_on,
    open_state,
    series_of,
)
from oceanvar_mini.run.soundness import Means, Planes, check_alike, may_be_blank, read_sound
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.stream import Stream
from oceanvar_mini.state.variables import T_AND_S, VARIABLES

log = logging.getLogger(__name__)

MOST_MEMBERS = 1000


@dataclass(frozen=True)
class Later:
    """A state of the sea that `domain` was set up for. What its files lack is zero."""

    source: Reader
    name: str
    domain: Domain
    is_member: bool = False

    def read_water(self, variable: str, level: int, grid: Grid) -> np.ndarray:
        if variable not in self.source.fields:
            return np.zeros(grid.shape[1:])
        plane = _water(self.source, variable, level, grid)
        if self.is_member and VARIABLES[variable].logarithmic:  # B is that of the logarithm.
            floor = VARIABLES[variable].detectable or 1e-6 * plane.max() or 1.0
            return np.where(grid.wet(level), np.log(np.maximum(plane, floor)), 0.0)
        # Only its size says that this is kg/kg, and an anomaly may be of just that size.
        if self.is_member and (own := conversion_of(self.source, variable)).is_guess:
            with _first_background(self.domain) as first:
                if variable not in first.fields or conversion_of(first, variable).scale == 1:
                    return plane / own.scale
        return plane

    def read(self) -> tuple[Field, Means]:
        space = self.domain.space
        own = partial(self.read_water, grid=space.grid)
        field, means = read_sound(own, space, self.name, partial(_first_plane, self.domain))
        return field, {name: mean for name, mean in means.items() if name in self.source.fields}


def read_state(source: Planes, space: StateSpace) -> Field:
    """Each slab is read by one rank. A state that no sea could be in is refused."""
    if not isinstance(source, Later):
        name = "background"
        if isinstance(source, Reader):
            name = source.lead.variable.group().filepath()
        return read_sound(partial(_water, source, grid=space.grid), space, name)[0]
    field, means = source.read()
    if may_be_blank(means):
        names, top = list(means), int(np.flatnonzero(space.grid.wet_points)[0])
        firsts = space.team.map(
            lambda i: _first_plane(source.domain, names[i], top)[space.grid.wet(top)].mean(),
            len(names),
        )
        check_alike(source.name, means, "the background", dict(zip(names, firsts, strict=True)))
    return field


def _water(source: Planes, variable: str, level: int, grid: Grid) -> np.ndarray:
    """CROCO leaves zeros in its rim's unused corners. Each takes a neighbour's value."""
    plane = source.read_water(variable, level, grid)
    if isinstance(source, LayeredState) and variable in T_AND_S:
        for rows, columns in product((1, -1), repeat=2):
            corner = plane[::rows, ::columns][:2, :2]
            if corner[0, 0] == 0 and grid.wet(level)[::rows, ::columns][0, 0]:
                corner[0, 0] = max(corner.flat[:3], key=abs)
    return plane


def _first_background(domain: Domain) -> Reader:
    settings = domain.origin
    assert settings is not None
    return open_layered(settings) or open_state(settings.background, settings)


def _first_plane(domain: Domain, variable: str, level: int) -> np.ndarray:
    with _first_background(domain) as first:
        return first.read_water(variable, level, domain.space.grid)


def ensemble_series(settings: Settings, domain: Domain) -> Series:
    series = series_of(settings.ensemble, settings, domain.space.team)
    if not 2 <= len(series.moments) <= MOST_MEMBERS:
        raise InputError(
            f"{settings.ensemble[0]}: an ensemble needs from 2 to {MOST_MEMBERS:,} members, one "
            f"to a file or a record, and this has {len(series.moments):,}"
        )
    return series


def members_of(domain: Domain, settings: Settings) -> Stream:
    """A variable that the members lack has no spread."""
    space, moments = domain.space, ensemble_series(settings, domain).moments
    first_holds: list[str] = []
    first_means: dict[str, float] = {}

    def name_of(number: int) -> str:
        return f"{moments[number].paths[0]} (member {number + 1})"

    def read(number: int) -> Field:
        with open_moment(domain, settings, moments[number]) as source:
            own = [name for name in space.variables if name in source.fields]
            if not first_holds:
                first_holds.extend(own)
                _warn_of_absent(moments[number], own, domain)
            if own != first_holds:
                raise InputError(
                    f"{moments[number].paths[0]}: holds {', '.join(own)}, but the first member "
                    f"holds {', '.join(first_holds)}"
                )
            field, means = Later(source, name_of(number), domain, is_member=True).read()
        if number == 0:
            first_means.update(means)
        check_alike(name_of(number), means, name_of(0), first_means)
        return field

    return Stream(space, len(moments), read, domain.seen)


def _warn_of_absent(moment: Moment, held: Sequence[str], domain: Domain) -> None:
    absent = " or ".join(name for name in domain.space.variables if name not in held)
    if not held:
        raise InputError(f"{moment.paths[0]}: the ensemble holds no {absent}")
    if absent:
        log.warning(
            "%s: the ensemble holds no %s, which therefore has only the static share of B",
            moment.paths[0],
            absent,
        )


@contextmanager
def open_moment(domain: Domain, settings: Settings, moment: Moment) -> Iterator[Reader]:
    """It measures what the background does, even if its file does not say so."""
    labels = {name: domain.kinds[name].label for name in T_AND_S if name in domain.kinds}
    alike = at_moment(settings, moment).model_copy(update=labels | {"analyse": ()})
    with open_on(domain.space, alike) as source:
        yield source
