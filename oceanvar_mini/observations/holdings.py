"""Whether the background's sea level holds the tides or the pressure that altimetry lacks."""

from collections.abc import Mapping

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

    The values are in the order of platform and time. One height can hide the other, so they are
    first tried together, and then each twice, beside what has been found of the other.
    """
    held = (
        set(removed) if _explains(np.sum([*removed.values()], 0), innovations, platform) else set()
    )
    for name in [*removed] * 2:
        held.discard(name)
        rest = innovations + sum(removed[other] for other in held)
        if _explains(removed[name], rest, platform):
            held.add(name)
    return [name for name in removed if name in held]


def is_unlike(innovations: np.ndarray, background: np.ndarray, values: np.ndarray) -> bool:
    """Whether the background varies by far more than one platform's sea levels do."""
    if len(values) < _FEW:
        return False
    spread = min(robust_spread(innovations), robust_spread(background))
    return spread > max(_WIDE, _TIMES_WIDER * robust_spread(values))


def _explains(height: np.ndarray, innovations: np.ndarray, platform: np.ndarray) -> bool:
    given = np.isfinite(height + innovations)
    height, innovations, platform = height[given], innovations[given], platform[given]
    if len(height) < _FEW:
        return False
    kept = ordinary(innovations, platform) | ordinary(innovations + height, platform)
    height, before = (_centred(column[kept], platform[kept]) for column in (height, innovations))
    after = before + height
    squares = [float(np.sum(column**2)) for column in (before, after)]
    if squares[0] - squares[1] < 1e-6 * len(height):  # The gain is under a millimetre.
        return False
    # Neighbours along a track are alike, and count as fewer values (Bartlett's formula).
    alike = max(float(np.sum(_autocorrelation(height) * _autocorrelation(after))), 0)
    count = len(height) / (1 + 2 * alike)
    return bool(squares[1] < squares[0] * np.exp(-_SIGNIFICANT / count))


def _centred(values: np.ndarray, platform: np.ndarray) -> np.ndarray:
    return values - np.bincount(platform, values)[platform] / np.bincount(platform)[platform]


def _autocorrelation(series: np.ndarray) -> np.ndarray:
    """At the lags from 1 to a quarter of its length."""
    sums = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * len(series))) ** 2)
    return sums[1 : len(series) // 4] / (sums[0] or 1)
