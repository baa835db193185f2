"""What became of each value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oceanvar_mini.observations.table import Profiles, Values


@dataclass(eq=False)
class Outcome(Values):
    """Values that reached the background are converted to its kind, and hold the error used."""

    reported: np.ndarray
    """The value as it was read. Likewise `reported_kind`."""
    reported_kind: np.ndarray
    count: np.ndarray
    """1, or for a layer's mean the number of values in it."""
    correlation: np.ndarray
    """The share of the error's variance that is common to the profile."""
    background: np.ndarray
    background_error: np.ndarray
    analysis: np.ndarray

    @classmethod
    def of(cls, values: Values) -> "Outcome":
        columns = [column.copy() for column in vars(values).values()]
        unknown = np.full((3, len(values)), np.nan)
        count = np.ones(len(values), np.int32)
        reported = values.value.copy(), values.kind.copy()
        return cls(*columns, *reported, count, np.zeros(len(values)), *unknown)  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class Ledger:
    """Every value that was read, and then the means that were made of them."""

    profiles: Profiles
    outcome: Outcome
    withheld: np.ndarray
    """Marks the profiles that were only compared."""

    @classmethod
    def concatenate(cls, parts: Sequence["Ledger"]) -> "Ledger":
        outcomes, start = [], 0
        for part in parts:
            outcomes.append(replace(part.outcome, profile=part.outcome.profile + start))
            start += len(part.profiles)
        profiles = Profiles.concatenate([part.profiles for part in parts])
        withheld = np.concatenate([part.withheld for part in parts])
        return cls(profiles, Outcome.concatenate(outcomes), withheld)
