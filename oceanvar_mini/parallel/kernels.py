"""Compiled loops: sums that do not depend on how their terms are shared out, and packing."""

import numpy as np

from oceanvar_mini.compiled.compiling import kernel
from oceanvar_mini.compiled.lanes import WIDTH, double, lane_sum, load

# A fixed-point number wide enough for any float64: digit i is worth 2^(32 i - POINT). The last
# digit counts terms that were not finite.
DIGITS, POINT = 70, 1152
UNIFORM, SINGLE, DOUBLE = range(3)


@kernel
def add_products(a: np.ndarray, b: np.ndarray, bounds: np.ndarray, digits: np.ndarray) -> None:
    """Add a·b to a fixed-point number. Only the sums within each block are rounded."""
    for block in range(len(bounds) - 1):
        x, y = a[bounds[block] : bounds[block + 1]], b[bounds[block] : bounds[block + 1]]
        products = double(0)
        for row in range(len(x) // WIDTH):
            products = products + load(x, row) * load(y, row)
        total = lane_sum(products)
        for i in range(len(x) - len(x) % WIDTH, len(x)):
            total += x[i] * y[i]
        if not abs(total) < 1e290:
            digits[-1] += 1
            continue
        # The fields of a float64. Only the very smallest numbers lack the leading 1.
        bits = int(np.float64(abs(total)).view(np.int64))
        exponent, mantissa = bits >> 52, bits & (2**52 - 1)
        if exponent > 0:
            mantissa += 2**52
        digit, shift = divmod(max(exponent, 1) - 1075 + POINT, 32)
        sign = 1 if total > 0 else -1
        # Once shifted into place, the mantissa's 53 bits lie across three digits.
        low, high = (mantissa & 0xFFFFFFFF) << shift, (mantissa >> 32) << shift
        digits[digit] += sign * (low & 0xFFFFFFFF)
        digits[digit + 1] += sign * ((low >> 32) + (high & 0xFFFFFFFF))
        digits[digit + 2] += sign * (high >> 32)


@kernel
def judge_water(values: np.ndarray, wet: np.ndarray) -> int:
    """The least that holds the wet values exactly: one number, single precision or double."""
    first = 0
    while first < len(wet) - 1 and not wet[first]:
        first += 1
    varies = needs_double = False
    for i in range(len(values)):
        varies |= wet[i] & (values[i] != values[first])
        needs_double |= wet[i] & (np.float32(values[i]) != values[i])
    if not varies:
        return UNIFORM
    return DOUBLE if needs_double else SINGLE


@kernel
def take_water(values: np.ndarray, wet: np.ndarray, points: np.ndarray, plane: np.ndarray) -> None:
    """The values at these points, with 0 on land and where a point is -1."""
    for i, point in enumerate(points):
        plane[i] = values[point] if point >= 0 and wet[point] else 0.0
