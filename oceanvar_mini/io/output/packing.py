"""Add to a variable's data as they are stored, within what the variable can hold."""

from dataclasses import dataclass
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import attribute, listed_numbers, text, unpacked


class Sum(NamedTuple):
    data: np.ndarray
    """As the file is to store them."""
    loss: np.ndarray
    """How much was clipped from each value, in the unpacked units."""


class _Range(NamedTuple):
    lowest: float
    highest: float


@dataclass(frozen=True, eq=False)
class Packing:
    variable: netCDF4.Variable
    scale: float
    valid: _Range
    """What the attributes allow, in stored numbers."""

    @classmethod
    def of(cls, variable: netCDF4.Variable) -> "Packing":
        scale = float(listed_numbers(attribute(variable, "scale_factor", 1.0))[0])
        offset = float(listed_numbers(attribute(variable, "add_offset", 0.0))[0])
        lowest, highest = -np.inf, np.inf
        for name in ("valid_range", "valid_min", "valid_max"):
            stated = listed_numbers(attribute(variable, name, ""))
            if len(stated) != (2 if name == "valid_range" else 1) or np.isnan(stated).any():
                continue
            if stated.dtype.kind == "i" and stated.itemsize == variable.dtype.itemsize:
                stated = _as_meant(variable, stated)
            ends = np.array(
                [
                    -np.inf if name == "valid_max" else stated[0],
                    np.inf if name == "valid_min" else stated[-1],
                ],
                float,
            )
            # CF wants the range in stored numbers, but some files give it unpacked.
            if stated.dtype.kind == "f" and variable.dtype.kind != "f":
                ends = np.sort((ends - offset) / scale)
            lowest, highest = max(lowest, ends[0]), min(highest, ends[1])
        return cls(variable, scale, _Range(lowest, highest))

    def add(self, data: np.ndarray, increment: np.ndarray) -> Sum:
        """Missing data stay, and so do those whose increment is zero or NaN."""
        moved = np.isfinite(unpacked(self.variable, data)) & (np.nan_to_num(increment) != 0)
        result, loss = data.copy(), np.zeros(data.shape)
        numbers = _as_meant(self.variable, result)
        before = numbers[moved]
        wanted = before + increment[moved].astype(float) / self.scale
        # A range that the background itself breaks is stated wrongly, and binds nothing there.
        bound = (before >= self.valid.lowest) & (before <= self.valid.highest)
        lowest = np.where(bound, self.valid.lowest, -np.inf)
        highest = np.where(bound, self.valid.highest, np.inf)
        if data.dtype.kind == "f":
            limits = _Range(float(np.finfo(data.dtype).min), float(np.finfo(data.dtype).max))
        else:
            limits = _Range(np.iinfo(numbers.dtype).min, np.iinfo(numbers.dtype).max)
            wanted, lowest, highest = np.rint(wanted), np.ceil(lowest), np.floor(highest)
        held = wanted.clip(lowest, highest).clip(*limits)
        after = self._off_fills(held.astype(numbers.dtype), before, data.dtype)
        # A value at the very end of the range may be pushed back by a fill value there.
        clipped = (held != wanted) | (np.abs(after - wanted) > 1) & (data.dtype.kind != "f")
        loss[moved] = np.where(clipped, np.abs((after - wanted) * self.scale), 0)
        numbers[moved] = after
        return Sum(result, loss)

    def _off_fills(self, after: np.ndarray, before: np.ndarray, stored_as: np.dtype) -> np.ndarray:
        """Step back toward the background from any number that would be read as missing."""
        while (missing := np.isnan(unpacked(self.variable, after.view(stored_as)))).any():
            now, target = after[missing], before[missing]
            if after.dtype.kind == "f":
                after[missing] = np.nextafter(now, target)
            else:
                after[missing] = np.where(target > now, now + 1, now - 1)
        return after


def _as_meant(variable: netCDF4.Variable, data: np.ndarray) -> np.ndarray:
    """A view of the data, unsigned if the variable says that they are."""
    if data.dtype.kind == "i" and text(variable, "_Unsigned").lower() == "true":
        return data.view(data.dtype.str.replace("i", "u"))
    return data
