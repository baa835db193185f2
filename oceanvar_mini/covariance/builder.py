"""Put B together: its independent terms, and the balance that ties them to each other."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial
from statistics import geometric_mean
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from oceanvar_mini.covariance.balance import Balance, Balanced
from oceanvar_mini.covariance.displacement import Displacement
from oceanvar_mini.covariance.ensemble import Ensemble
from oceanvar_mini.covariance.geostrophy import taper
from oceanvar_mini.covariance.linked import Lifted
from oceanvar_mini.covariance.mixing import Mixed, mixed_share
from oceanvar_mini.covariance.slab_filters import Coasts, Lengths
from oceanvar_mini.covariance.static import Static
from oceanvar_mini.covariance.terms import Covariance, total
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.filters.design import Design
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.space import Slab, State, StateSpace
from oceanvar_mini.state.stream import Stream
from oceanvar_mini.state.variables import T_AND_S, VELOCITY

T = TypeVar("T")

_DYNAMIC = ("sea_level", *VELOCITY)
_UNBALANCED_SEA_LEVEL, _UNBALANCED_CURRENT = 0.125, 0.3
"""The share of the whole standard deviation that a balance leaves, unless the user states it."""


class Scale(NamedTuple):
    """One length-scale, which gives one static term."""

    lengths: Callable[[Slab], Lengths]
    share: float | Callable[[Slab], np.ndarray | float]
    """Of the variance."""
    leeway: float = 0.0
    """A level is left out of the sweeps if those above explain all but this share of it."""


class Moments(NamedTuple):
    """The statistics of the variables of one space."""

    error: Callable[[Slab], np.ndarray | float]
    scales: Sequence[Scale]
    correlation: np.ndarray
    """Among the slabs of a column."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of B before any observation."""

    design: Design
    moments: Callable[[StateSpace, str], AbstractContextManager[Moments]]
    """On a space, with the length-scales of the named variable."""
    season: int | None
    """That of the statistics, if they have seasons."""
    basin: np.ndarray | None
    stated: Collection[str]
    """The variables whose errors the user has given. `filed` has those that a file gives."""
    filed: Collection[str]
    mixes: bool
    """Whether nothing says how levels are correlated, so that a mixed layer moves as one."""
    reference_depth: float
    localisation: float
    ensemble_weight: float


class Ocean(Protocol):
    """What B is made for, and is linearised about."""

    @property
    def space(self) -> StateSpace: ...
    @property
    def kinds(self) -> Mapping[str, Kind]: ...
    @property
    def background(self) -> Field | None: ...
    @property
    def observed(self) -> frozenset[str]: ...
    @property
    def water_kinds(self) -> Mapping[str, Kind]: ...
    def water(self, columns: Columns) -> dict[str, np.ndarray]: ...


class Builder:
    """`kept` holds what has been set up, for a cycle's later dates. Only with `caches` may the
    cache on disk be added to. `factors` multiplies the errors of some variables.
    """

    def __init__(
        self,
        ocean: Ocean,
        prior: Prior,
        kept: dict[Hashable, Any],
        caches: bool,
        factors: Mapping[str, float],
    ) -> None:
        self.ocean, self.prior, self._kept, self._factors = ocean, prior, kept, factors
        if kept.get("season") != prior.season:
            kept.clear()
        kept["season"] = prior.season
        grid = ocean.space.grid
        self._coasts = self._once(
            "coasts", partial(Coasts.of, grid, prior.design, prior.basin, caches)
        )

    def build(self, members: Stream | None) -> Covariance:
        """An ensemble brings its own balance, so its term stands outside ours."""
        if members is None:
            return self._balanced()
        ensemble: Covariance = Ensemble(members, self._localisation)
        if self._factors:
            ensemble = geometric_mean(self._factors.values()) ** 2 * ensemble
        if (weight := self.prior.ensemble_weight) == 1:
            return ensemble
        return (1 - weight) * self._balanced() + weight * ensemble

    def static_terms(self) -> list[Covariance]:
        """Those of the water, of the sea level and of the currents, each on a space of its own."""
        variables, stated = self.ocean.space.variables, self.prior.stated
        water = [name for name in variables if name not in _DYNAMIC]
        terms = self._water(water) if water else []
        steric = any(name in water for name in T_AND_S)
        if "sea_level" in variables:
            share = _UNBALANCED_SEA_LEVEL if steric and "sea_level" not in stated else 1.0
            terms.append(self._lifted(["sea_level"], lambda _: np.full((1, 1), share)))
        if "u" in variables:
            balanced = (steric or "sea_level" in variables) and "u" not in stated
            terms.append(self._lifted(VELOCITY, _beside_geostrophy if balanced else None))
        return terms

    def _balanced(self) -> Covariance:
        ocean, prior = self.ocean, self.prior
        unbalanced = total(term for build in TERMS for term in build(self))
        if not set(_DYNAMIC) & set(ocean.space.variables):
            return unbalanced
        assert ocean.background is not None
        about = ocean.space, ocean.background, ocean.kinds
        return Balanced(unbalanced, Balance(*about, prior.reference_depth, prior.basin))

    def _water(self, names: Sequence[str]) -> list[Covariance]:
        """Displacement is there only if observations that need it are."""
        ocean, depth = self.ocean, self.prior.reference_depth
        space, held = ocean.space, set(ocean.space.variables)
        water, rows = space.part(names), space.rows_of(names)

        def fields(columns: Columns) -> dict[str, np.ndarray]:
            return {name: field for name, field in ocean.water(columns).items() if name in held}

        def share(columns: Columns) -> np.ndarray:
            return mixed_share(ocean.water(columns), columns.wet, space.grid.depth)

        has_density = ocean.background is not None and bool(held & set(T_AND_S))
        # Salinity alone does not show where the layer ends.
        mixes = has_density and "temperature" in ocean.water_kinds and self.prior.mixes
        mixed = share if mixes else None
        rest = self._on(water, mixed)
        if not (has_density and ocean.observed & held & set(_DYNAMIC) and depth > 0):
            return [rest if water is space else Lifted(lambda: rest, water, rows)]
        lift = Displacement(water, fields, rest.variance, depth, mixed)
        plane = space.part(["sea_level"])
        eddies = _sum(self._once("eddies", lambda: self._statics(plane, "sea_level", unit=True)))
        return [
            Lifted(lambda: rest, water, rows, lambda columns: lift.on(columns).rest),
            Lifted(lambda: eddies, plane, rows, lambda columns: lift.on(columns).displacement),
        ]

    def _lifted(self, names: Sequence[str], pattern: State | None) -> Covariance:
        """Currents take as long to set up as the water, so that waits until one is asked for."""
        space = self.ocean.space
        own, moves = space.part(names), names == VELOCITY
        build = cache(lambda: self._on(own))
        if not moves:
            build()
        return Lifted(build, own, space.rows_of(names), pattern, moves)

    def _on(self, space: StateSpace, mixed: State | None = None) -> Covariance:
        """`mixed` gives the share of each level that moves with the top."""
        statics = self._once(space.variables, lambda: self._statics(space, space.variables[0]))
        term = _sum(statics)

        def with_top(columns: Columns, count: int) -> np.ndarray:
            return total(share * static.with_top(columns, count) for share, static in statics)

        if mixed is not None:
            term = Mixed(term, space, mixed, self.prior.filed, with_top)
        if not self._factors:
            return term
        by_slab = np.array([[self._factors.get(slab.variable, 1.0)] for slab in space.members])
        return Lifted(lambda: term, space, np.arange(space.count), lambda _: by_slab)

    def _statics(
        self, space: StateSpace, like: str, unit: bool = False
    ) -> list[tuple[float, Static]]:
        """A term for each length-scale, and its share. With `unit` they add up to a correlation."""
        with self.prior.moments(space, like) as moments:
            error = (lambda _: 1.0) if unit else moments.error
            whole_errors = cache(lambda: space.field_of(error))
            patterns = space.grid.patterns
            vertical = cache(partial(Vertical, moments.correlation, space.members, patterns))

            def term(scale: Scale) -> tuple[float, Static]:
                share, rest = scale.share, (vertical(scale.leeway), self._coasts, scale.lengths)
                if callable(share):
                    errors = space.field_of(lambda slab: error(slab) * share(slab) ** 0.5)
                    return 1.0, Static(space, errors, *rest)
                return share, Static(space, whole_errors(), *rest)

            return [term(scale) for scale in moments.scales]

    def _localisation(self, planes: StateSpace) -> Covariance:
        """Independent planes of unit variance."""

        def make() -> Static:
            independent = Vertical(np.eye(planes.count), planes.members, planes.grid.patterns)
            lengths = Lengths(self.prior.localisation, self.prior.localisation)
            ones = planes.field_of(lambda _: 1.0)
            return Static(planes, ones, independent, self._coasts, lambda _: lengths)

        return self._once("localisation", make)

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]


TERMS: list[Callable[[Builder], list[Covariance]]] = [Builder.static_terms]
"""Each gives the independent terms of its kind."""


def _sum(statics: Sequence[tuple[float, Static]]) -> Covariance:
    return total(static if share == 1 else share * static for share, static in statics)


def _beside_geostrophy(columns: Columns) -> np.ndarray:
    """At the equator there is no geostrophy, and the whole error is unbalanced."""
    lost = 1 - taper(columns.slabs.grid.latitude.flat[columns.points])
    return (_UNBALANCED_CURRENT + (1 - _UNBALANCED_CURRENT) * lost)[None]
