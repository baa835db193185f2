"""Which filter to use, and the number `q` that gives it a width of σ cells.

Both filters are built from poles `a = q / (q + m)`: rf1 has one with m = 1, and rf3 has a real
one and a complex pair. The sweeps store `q` alone and work out the rest as they go.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

# The paper's cubic a(q) = (q + m₀)(q + m₁)(q + m̄₁).
_ROOTS = sorted(-np.roots([1, 3.382473, 5.788982, 3.738128]), key=lambda m: m.imag)
M_COMPLEX, M_REAL = complex(_ROOTS[0]), float(_ROOTS[1].real)

# Poles are rounded to float32, which cannot tell much wider filters apart.
MAX_SIGMA = 2000.0

# With ρ the Gaussian's correlation between neighbours and t = √(1 - ρ), q tends to a multiple of
# 1/t - 1 for both small and large σ. Each multiple below minimises the largest gap between the
# two-dimensional correlation of G Gᵀ and the Gaussian.
_T, _MULTIPLE = np.array(
    [
        (0.000, 0.4940),
        (0.025, 0.4757),
        (0.050, 0.4575),
        (0.100, 0.4231),
        (0.125, 0.4081),
        (0.166, 0.3863),
        (0.198, 0.3719),
        (0.246, 0.3566),
        (0.324, 0.3397),
        (0.385, 0.3416),
        (0.470, 0.3524),
        (0.541, 0.3687),
        (0.632, 0.3885),
        (0.708, 0.4062),
        (0.795, 0.4462),
        (0.933, 0.5578),
        (1.000, 0.6440),
    ]
).T


@dataclass(frozen=True)
class Design:
    name: Literal["rf1", "rf3"] = "rf3"
    passes: int = 1
    """K, for rf1. rf3 makes one pass."""
    ends: Literal["bridged", "exact", "truncated"] = "exact"
    width: Literal["fitted", "paper"] = "fitted"
    """Which q(σ) rf3 takes."""

    def q(self, sigma: np.ndarray) -> np.ndarray:
        sigma = np.clip(sigma, 0.01, MAX_SIGMA)
        if self.name == "rf1":
            q = (np.sqrt(1 + 2 * sigma**2 / self.passes) - 1) / 2
        elif self.width == "paper":
            narrow = 3.97156 - 4.14554 * np.sqrt(1 - 0.26891 * np.minimum(sigma, 2.5))
            q = np.where(sigma > 2.5, 0.98711 * sigma - 0.96330, np.maximum(narrow, 0))
        else:
            t = np.sqrt(-np.expm1(-0.25 / sigma**2))
            q = np.interp(t, _T, _MULTIPLE) * (1 / t - 1)
        return np.asarray(q, np.float32)

    def link_factor(self, transmission: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """What a link's coefficients are multiplied by, for it to transmit this share.

        rf3 has poles. rf1 has a conductance, whose resistance stands for a stretch of water.
        """
        if self.name == "rf3":
            return transmission
        return transmission / (transmission + np.maximum(sigma, 1) * (1 - transmission))
