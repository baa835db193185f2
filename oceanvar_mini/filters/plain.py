"""The filters on plain arrays."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from oceanvar_mini.errors import InputError
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.filters.tiling import Tiling


def recursive_filter(
    values: ArrayLike,
    sigma: ArrayLike,
    axis: int = -1,
    *,
    wet: ArrayLike | None = None,
    cyclic: bool = False,
    filter: Literal["rf1", "rf3"] = "rf3",
    passes: int = 1,
    ends: Literal["exact", "truncated"] = "exact",
    width: Literal["fitted", "paper"] = "fitted",
    adjoint: bool = False,
) -> np.ndarray:
    """Smooth `values` along one axis with a Gaussian whose standard deviation is `sigma` cells.

    `sigma` and `wet` broadcast against `values`. Nothing crosses a cell that is not wet, and such
    cells are NaN in the result. By default they are the cells that are NaN or masked in `values`.
    `passes` applies to rf1 and `width` to rf3. `adjoint` gives the exact transpose.
    """
    for name, value, allowed in (
        ("filter", filter, ("rf1", "rf3")),
        ("ends", ends, ("exact", "truncated")),
        ("width", width, ("fitted", "paper")),
    ):
        if value not in allowed:
            raise InputError(f"{name}: must be {' or '.join(allowed)}, not {value!r}")
    if passes < 1 or passes != int(passes):
        raise InputError(f"passes: must be a whole number from 1 up, not {passes}")
    array = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    if not -array.ndim <= axis < array.ndim:
        raise InputError(f"axis: {axis} is not one of the {array.ndim} that the values have")
    shape = np.moveaxis(array, axis, -1).shape
    if array.size == 0:
        return array.copy()

    def as_lines(name: str, field: ArrayLike, dtype: type) -> np.ndarray:
        try:
            whole: np.ndarray = np.broadcast_to(np.asarray(field, dtype), array.shape)
        except ValueError:
            raise InputError(f"{name}: does not broadcast to the shape {array.shape}") from None
        return np.moveaxis(whole, axis, -1).reshape(-1, shape[-1])

    field, widths = as_lines("values", array, float), as_lines("sigma", sigma, float)
    water = ~np.isnan(field) if wet is None else as_lines("wet", wet, bool)
    if not np.isfinite(field[water]).all():
        raise InputError("values: must be finite in wet cells")
    if not (widths[water] >= 0).all():
        raise InputError("sigma: must be zero or positive in wet cells")

    design, tiling = Design(filter, int(passes), ends, width), Tiling(water, cyclic)
    sweep = Sweep(design, tiling.x, tiling.along("x", design.q(widths)), tiling.bits("x", water))
    plane = tiling.pack(field)
    if adjoint:
        sweep.adjoint(plane)
    else:
        sweep.apply(plane)
    return np.moveaxis(np.where(water, tiling.unpack(plane), np.nan).reshape(shape), -1, axis)
