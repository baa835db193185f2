"""Whether a background or a forecast is of the analysis's date."""

import logging
from datetime import datetime

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.records import SAME_STATE, calendars_of
from oceanvar_mini.io.models.series import Series
from oceanvar_mini.io.times import days_of, iso, to_days
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import Reader

log = logging.getLogger(__name__)

_HOUR = 1 / 24


def warn_if_far(stated: datetime | None, series: Series | None, settings: Settings) -> None:
    """A single record may be meant as a first guess for any date."""
    if stated is None or settings.date is None or series is None:
        return
    apart = abs(days_of(stated) - days_of(settings.date))
    if apart > SAME_STATE and len(series.moments) == 1 and not series.climatology:
        log.warning(
            "%s: its only record is of %s, %s days from --date %s",
            settings.background[0],
            stated.date(),
            f"{apart:,.0f}",
            settings.date.date(),
        )


def check_forecast_date(
    source: Reader, series: Series | None, first: Domain, settings: Settings
) -> None:
    """It must bear the cycle's date, or else its clock must have run as long as the cycle's."""
    if source.date is None or settings.date is None or first.date is None:
        return
    if series is not None and _is_timeless(series):
        return
    stated, wanted = days_of(source.date), days_of(settings.date)
    elapsed, calendars = wanted - days_of(first.date), calendars_of(source.lead)
    slack = min(3 * _HOUR, max((settings.window or 0) / 2, _HOUR), elapsed / 4)
    days = np.zeros(0) if series is None else series.by_date().days
    if len(days) > 1 and days[0] <= wanted <= days[-1]:
        slack = max(slack, np.median(np.diff(days)) / 2 + 1e-6)

    starts = [days_of(start) for start in (first.date, first.stamp) if start is not None]
    if first.stamp is not None and first.stamp.year == 1:
        starts.append(starts[-1] - 365)  # Year 1 also stands in for year 0.
    right = [wanted, *(_counted(start, elapsed, own) for start in starts for own in calendars)]
    if np.isnan(_counted(wanted, 0, calendars[0])):  # such as 29 February
        right += [wanted - 1, wanted + 1]
    if not any(abs(stated - day) <= slack for day in right):
        dates = (iso(day)[:16].replace("T", " ") for day in (stated, wanted))
        raise InputError(
            "{}: the forecast is dated {}, not {}".format(settings.background[0], *dates)
        )


def _counted(start: float, length: float, calendar: str) -> float:
    """The day that lies so many of a calendar's days on. NaN if it has no such start."""
    try:
        return float(to_days(np.array(length), f"days since {iso(start)}", calendar))
    except ValueError:
        return np.nan


def _is_timeless(series: Series) -> bool:
    """A model's first year is read as a climatology too, but its clock runs."""
    if not series.climatology:
        return False
    return not iso(series.days[0]).startswith("0001") or bool(np.ptp(series.days) > 180)
