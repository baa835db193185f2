"""Spikes among values that are about to be averaged, and would be blurred before any check."""

import numpy as np


def spike_sizes(values: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """How far each value lies from the median of itself and its two neighbours in a sequence.

    `follows` says whether each is close to the one before. A slope, a step or a smooth peak gives
    nearly 0, and so does a value that lacks a neighbour on either side.
    """
    sizes, inner = np.zeros(len(values)), np.flatnonzero(follows[1:-1] & follows[2:]) + 1
    before, own, after = values[inner - 1], values[inner], values[inner + 1]
    sizes[inner] = np.abs(own - own.clip(np.minimum(before, after), np.maximum(before, after)))
    return sizes
