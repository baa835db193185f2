"""Whether the background's sea level holds the tides or the pressure that altimetry lacks."""

from collections.abc import Mapping, Sequence

import numpy as np

from oceanvar_mini.observations.offsets import ordinary, robust_spread

_FEW = 12
"""Fewer values decide nothing."""
_SIGNIFICANT = 6.0
"""For twice the log of the likelihood ratio. Chance passes it less than once in a hundred."""
_WIDE, _TIMES_WIDER = 0.2, 2.5
"""Metres, and a ratio to the values' own spread. No error of a background is above both."""


def find_holdings(
    innovations: np.ndarray, removed: Mapping[str, np.ndarray], platform: np.ndarray
) -> list[str]:
    """The heights that lower the innovations' spread when they are added back.

    The values are in the order of platform and time. A large height hides a small one, so each is
    judged twice, beside what has been found of the other.
    """
    held: set[str] = set()
    for name in [*removed] * 2:
        held.discard(name)
        rest = innovations + sum(removed[other] for other in held)
        rows = np.isfinite(rest + removed[name])
        if _explains(removed[name][rows], rest[rows], platform[rows]):
            held.add(name)
    return [name for name in removed if name in held]


def is_unlike(innovations: np.ndarray, background: np.ndarray, values: np.ndarray) -> bool:
    """Whether the background varies by far more than one platform's sea levels do."""
    if len(values) < _FEW:
        return False
    spread = min(robust_spread(innovations), robust_spread(background))
    return spread > max(_WIDE, _TIMES_WIDER * robust_spread(values))


def _explains(height: np.ndarray, innovations: np.ndarray, platform: np.ndarray) -> bool:
    if len(height) < _FEW:
        return False
    kept = ordinary(innovations, platform) | ordinary(innovations + height, platform)
    height, before = (_centred(column[kept], platform[kept]) for column in (height, innovations))
    after = before + height
    squares = [float(np.sum(column**2)) for column in (before, after)]
    if squares[0] - squares[1] < 1e-6 * len(height):  # The gain is under a millimetre.
        return False
    # Neighbours along a track are alike, and count as fewer values (Bartlett's formula).
    alike = max(_persistence([height, after]), 0)
    count = max(len(height) * (1 - alike) / (1 + alike), 3)
    return bool(squares[1] < squares[0] * np.exp(-_SIGNIFICANT / count))


def _centred(values: np.ndarray, platform: np.ndarray) -> np.ndarray:
    return values - np.bincount(platform, values)[platform] / np.bincount(platform)[platform]


def _persistence(series: Sequence[np.ndarray]) -> float:
    """The product of their correlations from each value to the next."""
    return float(np.prod([np.sum(s[1:] * s[:-1]) / (np.sum(s**2) or 1) for s in series]))
