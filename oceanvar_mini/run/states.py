"""States besides the background itself: an ensemble's members, and its records at other times."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.series import Moment, Series
from oceanvar_mini.io.times import days_of, iso
from oceanvar_mini.observations.obs_type import Snapshot, Trajectory
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import Reader, at_moment, open_on, series_of
from oceanvar_mini.state.stream import Stream
from oceanvar_mini.state.variables import T_AND_S

log = logging.getLogger(__name__)

MOST_MEMBERS = 1000
_SAME_TIME = 1e-6
"""A record and an observation that are this many days apart are of the same time."""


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

    def read(number: int) -> Field:
        with _opened(domain, settings, moments[number]) as source, space.team.clock("read"):
            own = [name for name in space.variables if name in source.fields]
            if not first_holds:
                first_holds.extend(own)
                _warn_of_absent(moments[number], own, domain)
            if own != first_holds:
                raise InputError(
                    f"{moments[number].paths[0]}: holds {', '.join(own)}, but the first member "
                    f"holds {', '.join(first_holds)}"
                )
            return space.field_of(
                lambda slab: source.read_water(*slab, space.grid) if slab.variable in own else 0.0
            )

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
def _opened(domain: Domain, settings: Settings, moment: Moment) -> Iterator[Reader]:
    """It measures what the background does, even if its file does not say so."""
    labels = {name: domain.kinds[name].label for name in T_AND_S if name in domain.kinds}
    alike = at_moment(settings, moment).model_copy(update=labels | {"analyse": ()})
    with open_on(domain.space, alike) as source:
        yield source


def trajectory_of(domain: Domain, settings: Settings, placement: Placement) -> Trajectory | None:
    """The background's records, for --fgat. Without that, it only warns of what is passed over."""
    if domain.series is None:
        return None
    space, series = domain.space, domain.series.by_date()
    times = placement.share.profiles.time
    dated = times[np.isfinite(times)]
    first = min(space.team.allgather(dated.min(initial=np.inf)))
    last = max(space.team.allgather(dated.max(initial=-np.inf)))
    if not settings.fgat:
        _warn_of_records(series.days, settings, first, last)
        return None
    if len(series.moments) < 2:
        log.warning("--fgat has no effect, since the background has no records of two dates")
        return None
    days = series.days
    numbers = np.arange(len(days))
    if series.climatology and first <= last:
        years = range(int(iso(first)[:4]) - 1, int(iso(last)[:4]) + 2)
        days = np.array([_in_year(day, year) for year in years for day in days])
        numbers = np.tile(numbers, len(years))[np.argsort(days)]
        days.sort()
    _warn_of_times(times, days, placement)

    def read(number: int) -> Field:
        with _opened(domain, settings, series.moments[number]) as source, space.team.clock("read"):
            return space.field_of(
                lambda slab: (
                    source.read_water(*slab, space.grid) if slab.variable in source.fields else 0.0
                )
            )

    records = Stream(space, len(series.moments), read, [placement.seen])

    @contextmanager
    def snapshot(place: int) -> Iterator[Snapshot]:
        state = partial(records.where_seen, numbers[place])
        if domain.layered is None:
            yield Snapshot(state)
        else:
            with _opened(domain, settings, series.moments[numbers[place]]) as source:
                yield Snapshot(state, getattr(source, "sample", None))

    return Trajectory(days, snapshot)


def _in_year(day: float, year: int) -> float:
    month_and_time = iso(day)[4:].replace("-02-29", "-02-28")
    return days_of(datetime.fromisoformat(f"{min(max(year, 1), 9999):04d}{month_and_time}"))


def _warn_of_records(days: np.ndarray, settings: Settings, first: float, last: float) -> None:
    """With no window, the observations' first and last times stand for its ends."""
    if settings.date is not None and settings.window is not None:
        middle = days_of(settings.date)
        first, last = middle - settings.window, middle + settings.window
    count = np.count_nonzero((days >= first - _SAME_TIME) & (days <= last + _SAME_TIME))
    if count > 1:
        log.warning(
            "%d of the background's records lie in the window, but all observations are compared "
            "with one; --fgat compares each with the background at its own time",
            count,
        )


def _warn_of_times(times: np.ndarray, days: np.ndarray, placement: Placement) -> None:
    beyond = (times < days[0] - _SAME_TIME) | (times > days[-1] + _SAME_TIME)
    outside, undated = placement.space.team.sum(np.array([beyond.sum(), np.isnan(times).sum()]))
    if outside:
        log.warning(
            "--fgat: %s profiles or points lie outside the background's records, from %s to %s, "
            "and are compared with the nearest of them",
            f"{outside:,}",
            iso(days[0])[:16],
            iso(days[-1])[:16],
        )
    if undated:
        log.warning(
            "--fgat: %s profiles or points have no time, and are compared with the analysed record",
            f"{undated:,}",
        )
