"""What each platform saw on one date, against the background and against the other platforms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid.sphere import unit_vectors
from oceanvar_mini.observations.grouping import groups
from oceanvar_mini.observations.table import Status
from oceanvar_mini.report.observations import BANDS, Outcomes
from oceanvar_mini.state.kinds import quantities

FEWEST_PLATFORMS = 4
"""With fewer on a date, their own faults cannot be told from the model's."""
VISIT = np.dtype(
    [
        ("day", "f8"),
        ("place", "f4", 3),
        ("value", "f4"),
        ("innovation", "f4"),
        ("shared", "f4"),
        ("increment", "f4"),
        ("error", "f4"),
        ("values", "i4"),
        ("rejected", "i4"),
    ]
)
"""A platform's means on one date. `shared` is the other platforms' innovation, or NaN."""


class Sensor(NamedTuple):
    platform: str
    quantity: str


class Visit(NamedTuple):
    sensor: Sensor
    packed: bytes
    """One `VISIT`, since a long cycle has millions."""


def visits(outcomes: Outcomes, day: float) -> Iterator[Visit]:
    """Values that failed the background check count, or a drift would hide its worst ones.

    Each value weighs 1 / (σb² + σo²), so the quiet deep water, where a drift shows, counts most.
    """
    c, names = outcomes.columns, outcomes.names["platform"]
    compared = np.isin(c["status"], (Status.USED, Status.BACKGROUND_CHECK))
    compared &= (names != "")[c["platform"]]
    for quantity in quantities():
        if len(rows := np.flatnonzero(compared & outcomes.of(quantity))):
            codes, platform = np.unique(c["platform"][rows], return_inverse=True)
            means = _means({name: column[rows] for name, column in c.items()}, platform)
            means["day"] = day
            for code, visit in zip(codes, means, strict=True):
                yield Visit(Sensor(str(names[code]), quantity), visit.tobytes())


def _means(c: dict[str, np.ndarray], platform: np.ndarray) -> np.ndarray:
    weight = c["count"] / (c["error"] ** 2 + c["background_error"] ** 2)
    innovation = c["value"] - c["background"]

    def mean(values: np.ndarray, group: np.ndarray = platform) -> np.ndarray:
        return np.bincount(group, weight * values) / np.bincount(group, weight)

    means = np.zeros(platform.max() + 1, VISIT)
    place = np.column_stack([mean(part) for part in unit_vectors(c["longitude"], c["latitude"]).T])
    means["place"], means["value"], means["error"] = place, mean(c["value"]), mean(c["error"])
    means["innovation"] = mean(innovation)
    means["increment"] = mean(c["analysis"] - c["background"])
    means["values"] = np.bincount(platform, c["count"])
    rejected = np.where(c["status"] == Status.BACKGROUND_CHECK, c["count"], 0)
    means["rejected"] = np.bincount(platform, rejected)

    # A model's bias changes with depth, so each band that enough platforms reach has its own.
    overall = np.median(means["innovation"]) if len(means) >= FEWEST_PLATFORMS else np.nan
    shared, band = np.full(len(BANDS) + 1, overall), np.digitize(c["depth"], BANDS)
    cell, first = groups(platform, band)
    by_cell = mean(innovation, cell)
    for number in np.flatnonzero(np.bincount(band[first]) >= FEWEST_PLATFORMS):
        shared[number] = np.median(by_cell[band[first] == number])
    means["shared"] = mean(shared[band])
    return means
