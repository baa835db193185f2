"""B from the settings: its independent terms, and the balance that ties them together."""

from collections.abc import Callable, Sequence
from functools import cache
from statistics import geometric_mean

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.balance import Balance, Balanced
from oceanvar_mini.covariance.displacement import Displacement
from oceanvar_mini.covariance.ensemble import Ensemble
from oceanvar_mini.covariance.geostrophy import taper
from oceanvar_mini.covariance.linked import Lifted
from oceanvar_mini.covariance.mixing import mixed_share
from oceanvar_mini.covariance.terms import Covariance, total
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.states import members_of
from oceanvar_mini.run.static import StaticTerms, read_basin
from oceanvar_mini.state.space import State, StateSpace
from oceanvar_mini.state.variables import T_AND_S, VELOCITY

_DYNAMIC = ("sea_level", *VELOCITY)
_UNBALANCED_SEA_LEVEL, _UNBALANCED_CURRENT = 0.125, 0.3
"""The share of the whole standard deviation that a balance leaves, unless the user states it."""


def static_terms(domain: Domain, settings: Settings) -> list[Covariance]:
    """The terms of the water, of the sea level and of the currents, each on a space of its own."""
    space, static = domain.space, StaticTerms(domain, settings)
    water = [name for name in space.variables if name not in _DYNAMIC]
    terms = _water_terms(domain, static, water, settings) if water else []
    steric = any(name in water for name in T_AND_S)
    if "sea_level" in space.variables:
        share = _UNBALANCED_SEA_LEVEL if steric and settings.sea_level_error is None else 1.0
        terms.append(_lifted(static, space, ["sea_level"], lambda _: np.full((1, 1), share)))
    if "u" in space.variables:
        balanced = (steric or "sea_level" in space.variables) and settings.velocity_error is None
        terms.append(_lifted(static, space, VELOCITY, _beside_geostrophy if balanced else None))
    return terms


TERMS: list[Callable[[Domain, Settings], list[Covariance]]] = [static_terms]
"""Each gives the independent terms of its kind that the settings ask for."""


def build_covariance(domain: Domain, settings: Settings) -> Covariance:
    """An ensemble brings its own balance, so its term stands outside ours."""
    weight = settings.ensemble_weight if settings.ensemble else 0
    if weight == 0:
        return _balanced(domain, settings)
    members = members_of(domain, settings)
    ensemble: Covariance = Ensemble(members, StaticTerms(domain, settings).localisation)
    if factors := domain.adaptation.background:
        ensemble = geometric_mean(factors.values()) ** 2 * ensemble
    if weight == 1:
        return ensemble
    return (1 - weight) * _balanced(domain, settings) + weight * ensemble


def _balanced(domain: Domain, settings: Settings) -> Covariance:
    space = domain.space
    unbalanced = total(term for build in TERMS for term in build(domain, settings))
    if not set(_DYNAMIC) & set(space.variables):
        return unbalanced
    assert domain.background is not None
    basin = read_basin(domain, settings)
    balance = Balance(space, domain.background, domain.kinds, settings.reference_depth, basin)
    return Balanced(unbalanced, balance)


def _water_terms(
    domain: Domain, static: StaticTerms, names: Sequence[str], settings: Settings
) -> list[Covariance]:
    """Displacement is there only if observations that need it are."""
    space, held = domain.space, set(domain.space.variables)
    water, rows = space.part(names), space.rows_of(names)

    def fields(columns: Columns) -> dict[str, np.ndarray]:
        return {name: field for name, field in domain.water(columns).items() if name in held}

    def share(columns: Columns) -> np.ndarray:
        return mixed_share(domain.water(columns), columns.wet, space.grid.depth)

    has_density = domain.background is not None and bool(held & set(T_AND_S))
    # Salinity alone does not show where the layer ends.
    mixes = has_density and "temperature" in domain.water_kinds
    mixed = share if mixes and static.leaves_levels_open() else None
    rest = static.on(water, mixed)
    if not (
        has_density and domain.observed & held & set(_DYNAMIC) and settings.reference_depth > 0
    ):
        return [rest if water is space else Lifted(lambda: rest, water, rows)]
    lift = Displacement(water, fields, rest.variance, settings.reference_depth, mixed)
    plane = space.part(["sea_level"])
    eddies = static.correlation(plane, "sea_level")
    return [
        Lifted(lambda: rest, water, rows, lambda columns: lift.on(columns).rest),
        Lifted(lambda: eddies, plane, rows, lambda columns: lift.on(columns).displacement),
    ]


def _lifted(
    static: StaticTerms, space: StateSpace, names: Sequence[str], pattern: State | None
) -> Covariance:
    """Currents take as long to set up as the water, so that waits until one is asked for."""
    own, moves = space.part(names), names == VELOCITY
    build = cache(lambda: static.on(own))
    if not moves:
        build()
    return Lifted(build, own, space.rows_of(names), pattern, moves)


def _beside_geostrophy(columns: Columns) -> np.ndarray:
    """At the equator there is no geostrophy, and the whole error is unbalanced."""
    lost = 1 - taper(columns.slabs.grid.latitude.flat[columns.points])
    return (_UNBALANCED_CURRENT + (1 - _UNBALANCED_CURRENT) * lost)[None]
