"""What each platform saw on one date, against the background and against the other platforms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar_mini.observations.grouping import groups
from oceanvar_mini.observations.table import Status
from oceanvar_mini.state.kinds import quantities
from oceanvar_mini.tools.report.cycles.earlier import EarlierIncrements
from oceanvar_mini.tools.report.observations import BANDS, Outcomes

FEWEST_PLATFORMS = 4
"""With fewer on a date, their own faults cannot be told from the model's."""
VISIT = np.dtype(
    [
        ("day", "f8"),
        ("value", "f4"),
        ("innovation", "f4"),
        ("shared_innovation", "f4"),
        ("restored", "f4"),
        ("shared_restored", "f4"),
        ("error", "f4"),
        ("values", "i4"),
        ("rejected", "i4"),
    ]
)
"""A platform's means on one date.

`restored` is the innovation against the background without the earlier increments. What is shared
is the median over platforms at the same depths, or NaN if there are too few.
"""


class Sensor(NamedTuple):
    platform: str
    quantity: str


class Visit(NamedTuple):
    sensor: Sensor
    packed: bytes
    """One `VISIT`, since a long cycle has millions."""


def visits(outcomes: Outcomes, earlier: EarlierIncrements, day: float) -> Iterator[Visit]:
    """Values that failed the background check count, or a drift would hide its worst ones.

    Each value weighs 1 / (σb² + σo²), so the quiet deep water, where a drift shows, counts most.
    """
    c, names = outcomes.columns, outcomes.names["platform"]
    compared = np.isin(c["status"], (Status.USED, Status.BACKGROUND_CHECK))
    compared &= (names != "")[c["platform"]]
    for quantity in quantities():
        if len(rows := np.flatnonzero(compared & outcomes.of(quantity))):
            codes, platform = np.unique(c["platform"][rows], return_inverse=True)
            own = {name: column[rows] for name, column in c.items()}
            means = _means(own, platform, earlier.at(quantity, own, day))
            means["day"] = day
            for code, visit in zip(codes, means, strict=True):
                yield Visit(Sensor(str(names[code]), quantity), visit.tobytes())


def _means(c: dict[str, np.ndarray], platform: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    weight = c["count"] / (c["error"] ** 2 + c["background_error"] ** 2)
    innovation = c["value"] - c["background"]

    def mean(values: np.ndarray, group: np.ndarray = platform) -> np.ndarray:
        return np.bincount(group, weight * values) / np.bincount(group, weight)

    means = np.zeros(platform.max() + 1, VISIT)
    means["value"], means["error"] = mean(c["value"]), mean(c["error"])
    means["values"] = np.bincount(platform, c["count"])
    rejected = np.where(c["status"] == Status.BACKGROUND_CHECK, c["count"], 0)
    means["rejected"] = np.bincount(platform, rejected)

    # A model's bias changes with depth, so each band that enough platforms reach has its own.
    band = np.digitize(c["depth"], BANDS)
    cell, first = groups(platform, band)
    for name, values in (("innovation", innovation), ("restored", innovation + earlier)):
        means[name], by_cell = mean(values), mean(values, cell)
        overall = np.median(means[name]) if len(means) >= FEWEST_PLATFORMS else np.nan
        shared = np.full(len(BANDS) + 1, overall)
        for number in np.flatnonzero(np.bincount(band[first]) >= FEWEST_PLATFORMS):
            shared[number] = np.median(by_cell[band[first] == number])
        means[f"shared_{name}"] = mean(shared[band])
    return means
