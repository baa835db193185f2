"""Anomalies about a climatology and a trend, or about a mean, in one pass over the records.

Each record is compared with a least-squares fit to the records before it, and the difference is
scaled to the variance of one record. These recursive residuals have the same sums of squares and
products as the residuals of a fit to all records, and there is one for each degree of freedom.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models import SEASONS
from oceanvar_mini.io.times import iso

log = logging.getLogger(__name__)

_SEASON_FREEDOM = 10
"""The degrees of freedom that each season needs to stand alone."""


class _Mean(NamedTuple):
    """Of the records of one group that have been read so far."""

    records: int
    day: float
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class RecordSet:
    """The records that give one set of statistics: those of a season, or all."""

    numbers: np.ndarray
    group: np.ndarray
    """Records of a group share a mean."""
    day: np.ndarray
    """All 0 if no trend is removed."""

    def take(self, rows: np.ndarray) -> "RecordSet":
        return RecordSet(self.numbers[rows], self.group[rows], self.day[rows])

    @property
    def freedom(self) -> int:
        return sum(1 for _ in self.anomalies(lambda _: np.zeros(())))

    def anomalies(self, read: Callable[[int], np.ndarray]) -> Iterator[np.ndarray]:
        """`read` gives a record from its number, and is called once for each."""
        left = Counter(self.group.tolist())
        means: dict[int, _Mean] = {}
        slope, spread = np.zeros(()), 0.0
        for number, group, day in zip(self.numbers, self.group, self.day, strict=True):
            values = read(int(number))
            count, mean_day, mean = means.pop(group, _Mean(0, day, values))
            step, lag = values - mean, day - mean_day
            left[group] -= 1
            if left[group] > 0:
                seen = count + 1
                means[group] = _Mean(seen, mean_day + lag / seen, mean + step / seen)
            if count == 0:  # a group's first record has nothing to be compared with
                continue
            weight = count / (count + 1)
            if lag == 0:
                yield step * weight**0.5
                continue
            step -= slope * lag
            former, spread = spread, spread + weight * lag**2
            slope = slope + step * (weight * lag / spread)
            if former > 0:  # the first lag is used up in fixing the slope
                yield step * (weight * former / spread) ** 0.5


class AnomalyPlan(NamedTuple):
    samples: list[RecordSet]
    """One of all the records, or one for each season."""
    about: str
    """What the anomalies are taken about, in words."""


def plan(days: np.ndarray, by_season: bool) -> AnomalyPlan:
    numbers, zeros = np.arange(len(days)), np.zeros(len(days), int)
    whole, about, month = RecordSet(numbers, zeros, zeros), "the mean", zeros
    if np.isfinite(days).all():
        month = np.array([_months_since_1970(day) for day in days])
        dates, date, members = np.unique(days, return_inverse=True, return_counts=True)
        series = RecordSet(numbers, month % 12, days)
        if members.min() > 1:
            whole, about = RecordSet(numbers, date, zeros), "the ensemble's mean at each date"
        elif np.ptp(month) >= 23 and series.freedom >= 2:
            whole, about = series, "the monthly climatology and a linear trend"
        if members.min() == 1 < members.max():
            day = iso(dates[members.argmax()])[:10]
            log.warning("%d records are dated %s; do the files overlap?", members.max(), day)
    if whole.freedom < 2:
        raise InputError(f"estimate needs three or more states, and the files hold {len(days)}")
    if by_season and whole.group.any():
        seasons = [whole.take((month + 1) % 12 // 3 == index) for index in range(len(SEASONS))]
        if min(season.freedom for season in seasons) >= _SEASON_FREEDOM:
            return AnomalyPlan(seasons, about)
    return AnomalyPlan([whole], about)


def _months_since_1970(day: float) -> int:
    return int(np.datetime64(iso(day), "M").astype(int))
