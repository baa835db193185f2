"""Observations as columns: one table of profiles and one of their values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Self

import numpy as np

from oceanvar_mini.state.kinds import KINDS, quantities

TIME_UNITS = "days since 1950-01-01 00:00:00"
INSTRUMENTS: tuple[str, ...] = (
    "other",
    "argo",
    "ctd",
    "xbt",
    "mooring",
    "bottle",
    "glider",
    "animal",
    "satellite",
    "drifter",
    "radar",
)
REMOVED = ("tides", "pressure")
"""The columns of `Profiles` that hold what a provider has removed from a sea level."""


class Status(IntEnum):
    """Why a value was not used. The codes are stored in files: add to them, never renumber."""

    USED = 0
    PROVIDER_FLAG = 1
    OUT_OF_RANGE = 2
    EXCLUDED_PLATFORM = 3
    OUTSIDE_WINDOW = 4
    NOT_ANALYSED = 5
    OUTSIDE_GRID = 6
    ON_LAND = 7
    BELOW_SEA_FLOOR = 8
    DUPLICATE = 9
    THINNED = 10
    BACKGROUND_CHECK = 11
    AVERAGED = 12
    NO_MDT = 13
    UNDER_ICE = 14
    NEAR_COAST = 15
    SHALLOW_WATER = 16
    DAYTIME_WARMING = 17
    NO_CORRECTION = 18


@dataclass(eq=False)
class Table:
    """Arrays of one length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, c.name) for p in parts]) for c in fields(cls)))


@dataclass(eq=False)
class Profiles(Table):
    longitude: np.ndarray
    """Degrees, from any origin. NaN only where the provider's flags reject every value."""
    latitude: np.ndarray
    time: np.ndarray
    """In `TIME_UNITS`; NaN where the file gives none."""
    platform: np.ndarray
    """Python strings (dtype object), empty where unknown."""
    instrument: np.ndarray
    """int8 indices into `INSTRUMENTS`."""
    source: np.ndarray
    """Python strings (dtype object): the file that each profile came from."""
    sensor_errors: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    """Whether the stated errors are only the sensor's accuracy. By default they are not."""

    mdt: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The mean dynamic topography that the file gives beside a sea-level anomaly, or NaN."""
    track: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    """The number of a satellite's pass, within its file. -1 where the file gives none."""
    members: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    """1, or for a grid cell's mean of surface values the number of values in it."""
    tides: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The height in metres that was removed from a sea level as the ocean's tide, or NaN."""
    pressure: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Likewise, as the sea's response to the atmosphere."""

    def __post_init__(self) -> None:
        for name in REMOVED:
            if not len(getattr(self, name)):  # Most files have none, and this takes no memory.
                setattr(self, name, np.broadcast_to(np.nan, len(self)))
        if not len(self.members):
            self.members = np.ones(len(self), np.int32)
        if not len(self.mdt):
            self.mdt = np.full(len(self), np.nan)
        if not len(self.track):
            self.track = np.full(len(self), -1, np.int32)
        if not len(self.sensor_errors):
            self.sensor_errors = np.zeros(len(self), bool)


@dataclass(eq=False)
class Values(Table):
    profile: np.ndarray
    """int64 rows of the profile table."""
    kind: np.ndarray
    """int8 codes of `Kind`."""
    depth: np.ndarray
    """Metres, positive down. NaN only where the provider's flags reject the value."""
    value: np.ndarray
    """float64 and finite; temperatures are in degrees Celsius."""
    error: np.ndarray
    """The standard deviation that the file states, or NaN."""
    status: np.ndarray
    """int8 codes of `Status`."""

    @property
    def quantity(self) -> np.ndarray:
        """Indices into `quantities()`."""
        names = quantities()
        return np.array([names.index(kind.quantity) for kind in KINDS], np.int8)[self.kind]

    def of_quantity(self, name: str) -> np.ndarray:
        """A mask of the values that measure it."""
        return np.array([kind.quantity == name for kind in KINDS])[self.kind]

    @property
    def at_surface(self) -> np.ndarray:
        """A mask of the values whose kind is measured at the surface alone."""
        return np.array([kind.surface for kind in KINDS])[self.kind]

    @property
    def used(self) -> np.ndarray:
        return self.status == Status.USED

    def reject(self, rows: np.ndarray, reason: Status) -> None:
        """Reject the rows of a boolean mask. A value keeps the first reason that it met."""
        self.status[rows & self.used] = reason


@dataclass(eq=False)
class Observations:
    profiles: Profiles
    values: Values

    def select(self, chosen: np.ndarray) -> Self:
        """The values of a boolean mask, with only their own profiles."""
        values = self.values.take(chosen)
        kept, values.profile = np.unique(values.profile, return_inverse=True)
        return type(self)(self.profiles.take(kept), values)

    @classmethod
    def empty(cls) -> Self:
        real, code, text = np.empty(0), np.empty(0, np.int8), np.empty(0, object)
        return cls(
            Profiles(real, real, real, text, code, text),
            Values(np.empty(0, np.int64), code, real, real, real, code),
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        parts = [cls.empty(), *parts]
        starts = np.cumsum([0] + [len(part.profiles) for part in parts])
        values = [
            replace(part.values, profile=part.values.profile + start)
            for part, start in zip(parts, starts, strict=False)
        ]
        return cls(Profiles.concatenate([p.profiles for p in parts]), Values.concatenate(values))
