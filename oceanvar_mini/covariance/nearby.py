"""The correlation between nearby columns, as the filters give it in open water."""

from functools import cache

import numpy as np

from oceanvar_mini.covariance.kernels import Places
from oceanvar_mini.covariance.lattice import Lattice
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.plain import recursive_filter
from oceanvar_mini.filters.tiling import Join

WHOLE = 2**16 - 1
"""The stored number that stands for a correlation of 1."""

_SIGMAS = np.geomspace(0.01, 40, 192)
_LINE = 640


def places_of(lattice: Lattice, basin: np.ndarray | None, points: np.ndarray) -> Places:
    cell, (ny, nx) = lattice.cell[points].astype(np.int64), lattice.shape
    row, column = np.divmod(cell, nx)
    image_row, image_column = row, column
    if lattice.mirror is not None:
        last = 2 * ny - 2 if lattice.last is Join.SHARED_ROW else 2 * ny - 1
        image_row, image_column = last - row, lattice.mirror[column].astype(np.int64)
    at_pole = np.isin(row, np.arange(ny)[lattice.poles])
    number = np.zeros_like(cell) if basin is None else basin.ravel()[cell].astype(np.int64)
    period = nx if lattice.grid.cyclic else 0
    return Places(row, column, at_pole, image_row, image_column, number, period)


def neighbour_correlation(design: Design, sigma: np.ndarray) -> np.ndarray:
    """That of G Gᵀ between adjacent cells, in parts of `WHOLE`, for filters of σ cells."""
    return np.rint(WHOLE * np.interp(sigma, _SIGMAS, _table(design))).astype(np.uint16)


@cache
def _table(design: Design) -> np.ndarray:
    """It is measured on the filter itself, which is far from Gaussian if σ is under one cell."""
    impulses = np.zeros((len(_SIGMAS), _LINE))
    impulses[:, _LINE // 2] = 1
    response = recursive_filter(
        impulses, _SIGMAS[:, None], filter=design.name, passes=design.passes, width=design.width
    )
    products = (response[:, 1:] * response[:, :-1]).sum(axis=1)
    return (products / (response**2).sum(axis=1)).clip(0, 1)
