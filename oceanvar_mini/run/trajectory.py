"""The background's records at other times, with which --fgat compares the observations."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.background import Background, Moment
from oceanvar_mini.io.models.dates import SAME_TIME, Course, course_of
from oceanvar_mini.io.models.series import Series
from oceanvar_mini.io.models.soundness import read_state
from oceanvar_mini.io.times import iso
from oceanvar_mini.observations.obs_type import Snapshot, Trajectory
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.states import open_moment, reading
from oceanvar_mini.run.surface import period_of
from oceanvar_mini.state.stream import Stream
from oceanvar_mini.state.variables import T_AND_S

log = logging.getLogger(__name__)


def _course(series: Series | None, settings: Settings, first: float, last: float) -> Course | None:
    if series is None or settings.fgat is False:
        return None
    period = period_of(settings)
    window = None if period is None else (period.start, period.end)
    return course_of(series, (first, last), window, settings.date is not None, bool(settings.fgat))


def _span(times: np.ndarray) -> tuple[float, float]:
    dated = times[np.isfinite(times)]
    return dated.min(initial=np.inf), dated.max(initial=-np.inf)


def records_read(series: Series | None, settings: Settings, times: np.ndarray) -> int:
    """At most how many records observations of these times are compared with."""
    first, last = _span(times)
    if first > last or (course := _course(series, settings, first, last)) is None:
        return 0
    start, end = np.searchsorted(course.days, [first, last])
    return len(np.unique(course.numbers[max(start - 1, 0) : end + 1]))


def trajectory_of(domain: Domain, settings: Settings, placement: Placement) -> Trajectory | None:
    if domain.series is None:
        return None
    space, moments = domain.space, domain.series.by_date().moments
    times = placement.share.profiles.time
    span = _span(np.array(space.team.allgather(_span(times))))
    if (course := _course(domain.series, settings, *span)) is None:
        if settings.fgat:
            log.warning("--fgat has no effect, since the background has no records of two dates")
        return None
    _tell_of_times(
        times, course.days, placement, logging.WARNING if settings.fgat else logging.INFO
    )
    if not domain.series.has_members:  # By date, a field that never changes serves every record.
        moments = [moment._replace(record=None) for moment in moments]
    checked: set[int] = set()

    def read_from(source: Background, number: int) -> Field:
        name = f"{moments[number].paths[0]}: the record of {iso(moments[number].day)[:16]}"
        _check_variables(name, source, moments[number], domain, settings)
        checked.add(number)
        return read_state(reading(source, name, domain), space)

    def read(number: int) -> Field:
        with open_moment(domain, settings, moments[number]) as source:
            return read_from(source, number)

    records = Stream(space, len(moments), read, [placement.seen])

    @contextmanager
    def snapshot(place: int) -> Iterator[Snapshot]:
        number = course.numbers[place]
        state = partial(records.where_seen, number)
        if domain.layered is None:
            yield Snapshot(state)
            return
        with open_moment(domain, settings, moments[number]) as source:
            if number not in checked:
                read_from(source, number)
            yield Snapshot(state, None if source.own_levels is None else source.own_levels.sample)

    return Trajectory(course.days, snapshot)


def _check_variables(
    name: str, source: Background, moment: Moment, domain: Domain, settings: Settings
) -> None:
    held = {variable for variable in domain.space.variables if variable in source.fields}
    analysed = [variable for variable in domain.space.variables if variable in domain.held]
    if lacking := [variable for variable in analysed if variable not in held]:
        raise InputError(f"{name} holds no {' or '.join(lacking)}, as the analysed record does")
    if not settings.analyse and domain.series is not None:
        held.update(*(domain.series.variables[path] & set(T_AND_S) for path in moment.paths))
    if further := sorted(held - set(domain.held)):
        raise InputError(f"{name} holds {' and '.join(further)}, which the analysed record lacks")


def _tell_of_times(times: np.ndarray, days: np.ndarray, placement: Placement, level: int) -> None:
    beyond = (times < days[0] - SAME_TIME) | (times > days[-1] + SAME_TIME)
    outside, undated = placement.space.team.sum(np.array([beyond.sum(), np.isnan(times).sum()]))
    log.info("each observation is compared with the background at its own time")
    if outside:
        log.log(
            level,
            "%s profiles or points lie outside the background's records, from %s to %s, "
            "and are compared with the nearest of them",
            f"{outside:,}",
            iso(days[0])[:16],
            iso(days[-1])[:16],
        )
    if undated:
        log.log(
            level,
            "%s profiles or points have no time, and are compared with the analysed record",
            f"{undated:,}",
        )
