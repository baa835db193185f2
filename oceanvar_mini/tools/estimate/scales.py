"""A sum of Gaussians, fitted to a level's correlation at several lags.

One place has too few independent samples of a wide scale to fit it there. So the level has one set
of shares, and each of its scales is a multiple of the local length, whose pattern it keeps.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import softmax

from oceanvar_mini.io.models.statistics import scale_suffix
from oceanvar_mini.tools.estimate.horizontal import LevelStatistics, Planes
from oceanvar_mini.tools.estimate.lags import Curve

_PULL = 3e-4
"""A weak pull towards the local length and equal shares settles what the curves leave open."""
_BOUND = 8.0
"""On the logarithms that are fitted."""


class _Gaussians(NamedTuple):
    multiples: np.ndarray
    """(2, scales): of the local length along x, and along y."""
    shares: np.ndarray

    @classmethod
    def of(cls, logarithms: np.ndarray) -> "_Gaussians":
        along_x, along_y, weights = logarithms.reshape(3, -1)
        return cls(np.exp([along_x, along_y]), softmax(weights))


def several_scales(
    curves: list[Curve], local: LevelStatistics, count: int, longest: float
) -> Planes:
    """The lengths and shares of `count` scales, from the shortest to the longest."""
    multiples, shares = _fit(curves, count)
    planes = {}
    for number, scale in enumerate(np.argsort(multiples.prod(axis=0)), 1):
        suffix, (along_x, along_y) = scale_suffix(number), multiples[:, scale]
        planes[f"length_x{suffix}"] = np.minimum(along_x * local.length_x, longest)
        planes[f"length_y{suffix}"] = np.minimum(along_y * local.length_y, longest)
        if number > 1:
            planes[f"share{suffix}"] = np.full(local.error.shape, shares[scale])
    return planes


def _fit(curves: list[Curve], count: int) -> _Gaussians:
    pairs = sum(curve.pairs.sum() for curve in curves)
    if pairs == 0:
        return _Gaussians.of(np.zeros(3 * count))

    def misfits(logarithms: np.ndarray) -> np.ndarray:
        multiples, shares = _Gaussians.of(logarithms)
        parts = [_PULL * logarithms]
        for curve, lengths in zip(curves, multiples, strict=True):
            fitted = np.exp(-0.5 * (curve.distance[:, None] / lengths) ** 2) @ shares
            parts.append((fitted - curve.correlation) * np.sqrt(curve.pairs / pairs))
        return np.concatenate(parts)

    spread = np.log(np.geomspace(0.7, 2 * count, count))
    start = np.concatenate([spread, spread, np.zeros(count)])
    return _Gaussians.of(least_squares(misfits, start, bounds=(-_BOUND, _BOUND)).x)
