"""What became of each value."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from oceanvar_mini.observations.table import Profiles, Status, Values
from oceanvar_mini.state.kinds import quantities


class Omission(NamedTuple):
    """What is known of rejected values that are counted but not listed."""

    quantity: str
    reason: Status


def omissions(values: Values, chosen: np.ndarray) -> Counter[Omission]:
    """The counts of the values of a boolean mask."""
    names = quantities()
    codes = values.quantity[chosen].astype(np.int64) * len(Status) + values.status[chosen]
    counts = np.bincount(codes, minlength=len(names) * len(Status)).reshape(len(names), -1)
    return Counter(
        {Omission(names[q], Status(s)): int(counts[q, s]) for q, s in np.argwhere(counts).tolist()}
    )


class Offset(NamedTuple):
    """What was subtracted from the sea levels of a platform, or of one of its tracks."""

    platform: str
    source: str | None
    track: int | None
    values: int
    """How many it was found from."""
    metres: float


OffsetsBy = Literal["moving platform", "platform", "track", "none"]


@dataclass(frozen=True)
class Levelling:
    """What was done to the sea levels, so that they measure what the background's does."""

    by: OffsetsBy | None = None
    """What has an offset of its own. None if there was no sea level to decide on."""
    holds: Sequence[str] = ()
    """What was added back, of `REMOVED`."""
    holds_from: str | None = None
    """Either "stated" or "innovations", or None if there was nothing to tell from."""
    offsets: Sequence[Offset] = ()
    of_gauges: float | None = None
    """The offset that the platforms which stay in one place share, in metres."""


@dataclass(eq=False)
class Outcome(Values):
    """Values that reached the background are converted to its kind, and hold the error used."""

    reported: np.ndarray
    """The value as it was read. Likewise `reported_kind`."""
    reported_kind: np.ndarray
    count: np.ndarray
    """1, or for the mean of a layer or of a grid cell the number of values in it."""
    correlation: np.ndarray
    """The share of the error's variance that is common to the profile."""
    usual: np.ndarray
    """Whether the error is open to a fit."""
    background: np.ndarray
    background_error: np.ndarray
    analysis: np.ndarray

    @classmethod
    def of(cls, values: Values) -> "Outcome":
        """A copy of the values, before any is compared with the background."""
        return cls(
            **{name: column.copy() for name, column in vars(values).items()},
            reported=values.value.copy(),
            reported_kind=values.kind.copy(),
            count=np.ones(len(values), np.int32),
            correlation=np.zeros(len(values)),
            usual=np.zeros(len(values), bool),
            background=np.full(len(values), np.nan),
            background_error=np.full(len(values), np.nan),
            analysis=np.full(len(values), np.nan),
        )


@dataclass(frozen=True, eq=False)
class Ledger:
    """The values that were read, and then the layers' means that were made of them.

    Surface values stand in it only as the means of their cells.
    """

    profiles: Profiles
    outcome: Outcome
    withheld: np.ndarray
    """Marks the profiles that were only compared."""
    omitted: Mapping[Omission, int] = field(default_factory=dict)
    levelling: Levelling = field(default_factory=Levelling)

    @classmethod
    def concatenate(cls, parts: Sequence["Ledger"]) -> "Ledger":
        """The rows of the parts, without what they omitted or their levelling."""
        if len(parts) == 1:
            return cls(parts[0].profiles, parts[0].outcome, parts[0].withheld)
        outcomes, start = [], 0
        for part in parts:
            outcomes.append(replace(part.outcome, profile=part.outcome.profile + start))
            start += len(part.profiles)
        profiles = Profiles.concatenate([part.profiles for part in parts])
        withheld = np.concatenate([part.withheld for part in parts])
        return cls(profiles, Outcome.concatenate(outcomes), withheld)
