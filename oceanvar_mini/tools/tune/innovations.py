"""The observations to tune on, checked against errors of about the right size."""

from dataclasses import replace
from typing import Any

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.observations.placement import Placement, Screened
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.errors import build_covariance
from oceanvar_mini.run.innovations import compare_with
from oceanvar_mini.state.kinds import quantities
from oceanvar_mini.state.variables import T_AND_S

_NEAR = 1.5
"""Errors within this factor of the innovations' size are good enough for the background check."""
_ROUNDS = 8


class Innovations:
    """Arrays by variable cover `variables`: the indices of the quantities that are observed.

    Only the errors of temperature and salinity are tuned. They come first, and are `tuned`.
    """

    def __init__(
        self, domain: Domain, screened: Screened, background: Field, settings: Settings
    ) -> None:
        self.settings = settings
        placement = Placement(domain.space, screened)
        B = build_covariance(replace(domain, seen=[placement.seen]), settings)
        self.comparison = compare_with(domain, background, B, placement, settings)
        used = self.comparison.used
        self.background_error, self._quantity = used.background_error, used.quantity
        self.spread = np.hypot(used.background_error, used.error)
        counts = domain.space.team.sum(np.bincount(self._quantity, minlength=len(quantities())))
        self.variables = np.flatnonzero(counts)
        self.counts = counts[self.variables]
        self.names = [quantities()[index] for index in self.variables]
        self.tuned = [name for name in self.names if name in T_AND_S]
        self.left_alone = self.names[len(self.tuned) :]

    @property
    def has_ensemble(self) -> bool:
        """Its spread is a part of the background's error that no factor scales."""
        return bool(self.settings.ensemble) and self.settings.ensemble_weight > 0

    def mean(self, values: np.ndarray) -> np.ndarray:
        """By variable, over all ranks."""
        masks = [np.where(self._quantity == index, 1.0, 0.0) for index in self.variables]
        return np.array(self.comparison.dot.many(masks, values)) / self.counts

    def each(self, by_variable: np.ndarray) -> np.ndarray:
        """For each observation, the factor of its variable if that is tuned, and else 1."""
        padded = np.append(by_variable, np.ones(len(self.left_alone)))
        return padded[np.searchsorted(self.variables, self._quantity)]

    def factors(self, background: np.ndarray, observation: np.ndarray) -> dict[str, Any]:
        """The settings that multiply the present errors by these."""
        changes: dict[str, Any] = {}
        if not self.tuned:
            return changes
        for name, by in (
            ("background_error_factor", background),
            ("obs_error_factor", observation),
        ):
            pair = list(getattr(self.settings, name))
            for index, factor in zip(map(T_AND_S.index, self.tuned), by, strict=True):
                pair[index] = float(f"{np.clip(pair[index] * factor, 1e-12, 1e6):.3g}")
            changes[name] = tuple(pair)
        return changes


def gather(
    domain: Domain, screened: Screened, background: Field, settings: Settings
) -> Innovations:
    """Errors far too small would reject good values, and far too large would let bad ones in.

    So both are scaled alike until they fit the innovations. That changes the analysis only
    through the errors that are not scaled with them, such as a satellite's or an ensemble's.
    """
    for _ in range(_ROUNDS):
        data = Innovations(domain, screened, background, settings)
        size = np.sqrt(data.mean((data.comparison.innovation / data.spread) ** 2))
        if not size.all():
            name = data.names[size.argmin()]
            raise InputError(f"obs: every {name} equals the background, so nothing can be tuned")
        size = size[: len(data.tuned)]
        if data.has_ensemble:  # If its spread is too large, the others would shrink without end.
            size = np.maximum(size, 1)
        if (np.abs(np.log(size)) < np.log(_NEAR)).all():
            break
        settings = settings.model_copy(update=data.factors(size, size))
    return data
