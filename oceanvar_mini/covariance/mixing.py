"""A mixed layer moves as one: each of its levels takes the error of the top level."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.linked import Link, Linked
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.columns import Columns, Recent
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.sparse import Sparse

_MIXED = {"temperature": 0.3, "salinity": 0.1}
"""The mixed layer ends where the water first differs by this much from that near the surface."""
_NEAR_SURFACE, _DEEPEST_MIXING = 10.0, 1000.0
_SKIN = 5.0
"""The water above may differ this many times as much from the top, so that a river plume ends the
layer and a warm afternoon does not."""
_WARM, _WARM_ERROR = 0.1, 0.25
"""In K. A top that is this much warmer shows a warm layer, whose error is that large."""


def near_surface(depth: np.ndarray) -> int:
    """The level to which an afternoon's warming does not reach."""
    return max(int(np.searchsorted(depth, _NEAR_SURFACE, "right")) - 1, 0)


def warm_layer_error(temperature: np.ndarray, wet: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """(levels, columns): that of the warm top few metres, which a night or a breeze takes away."""
    near, excess = near_surface(depth), np.zeros(wet.shape)
    excess[:near] = np.where(wet[near], temperature[:near] - temperature[near], 0).clip(min=0)
    return _WARM_ERROR * excess / np.maximum(excess.max(axis=0), _WARM)


def mixed_share(fields: dict[str, np.ndarray], wet: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """(levels, columns): 1 in the mixed layer, and falling quickly to 0 below it."""
    near = near_surface(depth)
    share, apart = np.zeros(wet.shape), np.where(wet[0], 0.0, np.inf)
    share[0] = wet[0]
    for level in range(1, np.searchsorted(depth, _DEEPEST_MIXING)):
        above, slack = (0, _SKIN) if level <= near else (near, 1)
        for name, field in fields.items():
            apart = np.maximum(apart, np.abs(field[level] - field[above]) / (slack * _MIXED[name]))
        apart[~wet[level]] = np.inf
        if not (inside := apart < 2).any():
            break
        fading = min(2 * (1 - depth[level] / _DEEPEST_MIXING), 1)
        share[level, inside] = fading * np.exp(-np.square(np.square(apart[inside])))
    return share


class _Blend(NamedTuple):
    """Each of the upper slabs becomes `own` times itself plus `top` times its variable's top."""

    own: np.ndarray
    top: np.ndarray
    variance: np.ndarray
    """Of the result, on all slabs."""


class Mixed(Linked):
    """A term on the space `water`, blended in each column by the `share` that is mixed.

    The variables in `stated` keep the variance of each level. The others take the top's variance
    too, which makes their increments uniform. `with_top` is as in `Static`.
    """

    def __init__(
        self,
        term: Covariance,
        water: StateSpace,
        share: Callable[[Columns], np.ndarray],
        stated: Collection[str],
        with_top: Callable[[Columns, int], np.ndarray],
    ) -> None:
        super().__init__(lambda: term)
        self._water, self._share, self._tops = water, share, water.tops
        self._with_top = with_top
        self._keeps = np.array([[slab.variable in stated] for slab in water.members])
        self._blends: Recent[_Blend] = Recent()

    def variance(self, columns: Columns) -> np.ndarray:
        return self._blends.get(columns, self._blend).variance.copy()

    def observed_variance(self, columns: Columns, H: Sparse) -> np.ndarray:
        own, top, _ = self._blends.get(columns, self._blend)
        count, upper = len(columns.points), np.flatnonzero(H.indices < own.size)
        index, weights, lent = H.indices[upper], H.data.copy(), np.zeros(len(H.data))
        lent[upper], weights[upper] = (
            H.data[upper] * top.flat[index],
            H.data[upper] * own.flat[index],
        )
        slab, column = columns.unflatten(index)
        on_top = H.indices.copy()
        on_top[upper] = self._tops[slab] * count + column
        kept = Sparse(weights, H.indices, H.indptr, columns.size)
        moved = Sparse(lent, on_top, H.indptr, columns.size).without_zeros()
        return self.inner().observed_variance(columns, kept.without_zeros() + moved)

    def _link(self, columns: Columns) -> Link:
        own, top, _ = self._blends.get(columns, self._blend)
        tops = self._tops[: len(own)]

        def apply(values: np.ndarray) -> np.ndarray:
            result = values.copy()
            result[: len(own)] *= own
            result[: len(own)] += top * values[tops]
            return result

        def adjoint(result: np.ndarray) -> np.ndarray:
            values = result.copy()
            values[: len(own)] *= own
            for slab, to in enumerate(tops):
                values[to] += top[slab] * result[slab]
            return values

        return Link(columns, Operator(apply, adjoint, (columns.size, columns.size)))

    def _blend(self, columns: Columns) -> _Blend:
        by_level, levels = self._share(columns), self._water.levels
        count = int(np.count_nonzero(levels < by_level.any(axis=1).sum()))
        variance, with_top = self.inner().variance(columns), self._with_top(columns, count)
        here, above = variance[:count], variance[self._tops[:count]]
        # A top with no error has none to share.
        share = np.where((above > 0) & (levels[:count, None] > 0), by_level[levels[:count]], 0)
        wanted = np.where(self._keeps[:count], here, here + share * (above - here))
        # The errors are blended in units of their own size, and then given the size that is wanted.
        own = (1 - share) / np.sqrt(np.where(here > 0, here, np.inf))
        top = share / np.sqrt(np.where(above > 0, above, np.inf))
        found = own**2 * here + top**2 * above + 2 * own * top * with_top
        scale = np.sqrt(wanted / np.where(found > 0, found, np.inf))
        variance[:count] = wanted
        return _Blend(np.where(share > 0, scale * own, 1), scale * top, variance)
