"""Tell the values of an array from its padding, without ever holding the whole array."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import stored, unpacked
from oceanvar_mini.io.pieces import PIECE, pieces

IsValue = Callable[[np.ndarray], np.ndarray]
"""Marks the unpacked numbers that are no padding."""


class _Marked(NamedTuple):
    corner: list[int]
    is_value: np.ndarray


def filled(variables: Iterable[netCDF4.Variable], is_value: IsValue = np.isfinite) -> np.ndarray:
    """The flat positions, in order, at which any of these variables of one shape has a value."""
    found = np.empty(0, np.int64)
    for variable in variables:
        parts = [_positions(marked, variable.shape) for marked in _marked(variable, is_value)]
        found = united([found, *parts])
    return found


def united(positions: list[np.ndarray]) -> np.ndarray:
    """The distinct ones, in order. Merging ordered runs is far quicker than `np.unique`."""
    merged = np.concatenate(positions)
    merged.sort(kind="stable")
    is_new = np.ones(len(merged), bool)
    is_new[1:] = merged[1:] != merged[:-1]
    return merged[is_new]


def count_filled(variable: netCDF4.Variable, is_value: IsValue = np.isfinite) -> int:
    return sum(int(np.count_nonzero(marked.is_value)) for marked in _marked(variable, is_value))


def _marked(variable: netCDF4.Variable, is_value: IsValue) -> Iterator[_Marked]:
    for piece in pieces(variable):
        data = stored(variable, piece or Ellipsis)
        parts = np.array_split(data.ravel(), 1 + data.size // (2 * PIECE))
        marks = np.concatenate([is_value(unpacked(variable, part)) for part in parts])
        yield _Marked([along.start for along in piece], marks.reshape(data.shape))


def _positions(marked: _Marked, shape: tuple[int, ...]) -> np.ndarray:
    flat = np.flatnonzero(marked.is_value)
    if not shape:
        return flat
    if marked.is_value.shape[1:] == shape[1:]:
        return flat + np.ravel_multi_index(marked.corner, shape)
    places = np.unravel_index(flat, marked.is_value.shape)
    moved = [place + start for place, start in zip(places, marked.corner, strict=True)]
    return np.ravel_multi_index(moved, shape)
