"""Rows of a table that agree in some columns."""

import numpy as np


def groups(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered in the order of the keys, and each group's first row."""
    order = np.lexsort(keys[::-1])
    new = np.zeros(len(order), bool)
    new[:1] = True
    for key in keys:
        ordered = key[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(new) - 1
    return group, order[new]


def numbered(labels: np.ndarray) -> np.ndarray:
    """A number for each string, from 1 in order of appearance; 0 for the empty one."""
    listed = labels.tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(["", *listed]))}
    return np.fromiter(map(numbers.__getitem__, listed), np.int64, len(listed))
