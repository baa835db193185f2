"""A smooth map of where the innovations are larger or smaller than elsewhere."""

import numpy as np

from oceanvar_mini.covariance.fitted import Raster

_LENGTHS = (1500.0, 600.0, 250.0)
"""In km. Each smoothing refines the one before, as far as its values outweigh `_IMAGINED`."""
_IMAGINED = 12.0
_MOST_IN_A_CELL = 2.0
"""The values of one quantity in a 1° cell count for at most this many independent ones."""
_CLIP, _ROUNDS = 9.0, 4
"""A square counts for at most this many times what the last round's map expects."""
_DEGREE = 111.2
_LATITUDES = np.arange(-89.5, 90)


def variance_map(
    longitude: np.ndarray,
    latitude: np.ndarray,
    squares: np.ndarray,
    quantity: np.ndarray,
    worth: np.ndarray,
    sure: np.ndarray,
) -> Raster:
    """The factor on the standard deviation. Its square is 1 on average over the sites.

    `squares` are the sites' mean squared innovations over their usual size, and `worth` is how many
    independent values each stands for. Those that are `sure` are not clipped.
    """
    cell = (latitude + 90).astype(int).clip(0, 179) * 360 + (longitude % 360).astype(int) % 360
    key = np.unique(quantity.astype(np.int64) * 180 * 360 + cell, return_inverse=True)[1]
    in_cell = np.bincount(key, worth)[key]
    weight = worth * np.minimum(1, np.maximum(_MOST_IN_A_CELL, worth) / in_cell)

    def smoothed(values: np.ndarray) -> list[np.ndarray]:
        sums = np.bincount(cell, weight * values, 180 * 360).reshape(180, 360)
        return [_smoothed(sums, length) for length in _LENGTHS]

    counts, variance = smoothed(np.ones(len(cell))), np.full(180 * 360, 2 * np.median(squares))
    for _ in range(_ROUNDS):
        clipped = np.where(sure, squares, np.minimum(squares, _CLIP * variance[cell]))
        found = np.full((180, 360), np.average(clipped, weights=weight))
        for sums, count in zip(smoothed(clipped), counts, strict=True):
            found = (sums + _IMAGINED * found) / (count + _IMAGINED)
        variance = found.ravel()
    return Raster(np.sqrt(found / np.average(variance[cell], weights=weight)).clip(0.2, 8))


def _smoothed(sums: np.ndarray, length: float) -> np.ndarray:
    """With a Gaussian whose peak is 1."""
    steps = np.minimum(np.arange(360), 360 - np.arange(360))
    along = np.exp(-0.5 * (_DEGREE * np.cos(np.radians(_LATITUDES))[:, None] * steps / length) ** 2)
    across = np.exp(-0.5 * (_DEGREE * np.subtract.outer(_LATITUDES, _LATITUDES) / length) ** 2)
    rows = np.fft.irfft(np.fft.rfft(sums) * np.fft.rfft(along), 360)
    return (across @ rows).clip(min=0)
