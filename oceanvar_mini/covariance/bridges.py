"""Lines that run on over land, and are weakened only where the way round through water is long."""

import hashlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.cache import DetourCache, Detours
from oceanvar_mini.covariance.lattice import Lattice
from oceanvar_mini.filters.shore import Shore, divides, near_water, nearest_water
from oceanvar_mini.filters.waterways import water_distances

REACH = 1.5
"""Noise lives on land up to this many σ from water."""
_TOLERANCE = 1.2
"""A link transmits exp(-d²/2k²L²) for a detour d, and this is k."""
_NO_WAY = 5.0
"""A detour of over this many L is no way round."""
_ROUGHNESS = 0.03
"""A path from cell to cell may be longer than the straight line by this share, and by one cell."""


class Crossings(NamedTuple):
    """Links that transmit less than all. Each leads from a cell in one of a mesh's directions."""

    cell: np.ndarray
    direction: np.ndarray
    transmission: np.ndarray


class Bridges:
    """All that depends on the land alone. The terms of B share it."""

    def __init__(self, lattice: Lattice, cache: DetourCache) -> None:
        self.lattice, self._cache = lattice, cache

    def shore(self, wet: np.ndarray, sought: np.ndarray | None = None) -> Shore:
        land = None if sought is None else sought.ravel()
        return nearest_water(self.lattice.mesh, wet.ravel(), land)

    def within_reach(
        self, shore: Shore, x: np.ndarray | float, y: np.ndarray | float
    ) -> np.ndarray:
        """The cells that hold noise, for length-scales in metres."""
        near = near_water(self.lattice.mesh, shore, REACH / 2**0.5 * x, REACH / 2**0.5 * y)
        return near.reshape(self.lattice.shape)

    def crossings(self, wet: np.ndarray, length: np.ndarray | float) -> Crossings:
        """`length` is in metres."""
        key = hashlib.sha256(self._geometry + np.packbits(wet).tobytes()).hexdigest()
        detours = self._cache.get(key, lambda: self._detours(wet.ravel()))
        local = np.broadcast_to(length, wet.shape).flat[detours.cell]
        ratio = detours.metres / np.maximum(local, 1e-3)
        transmission = np.where(ratio > _NO_WAY, 0, np.exp(-0.5 * (ratio / _TOLERANCE) ** 2))
        weak = transmission < 0.999
        return Crossings(detours.cell[weak], detours.direction[weak], transmission[weak])

    def _detours(self, wet: np.ndarray) -> Detours:
        mesh, shore = self.lattice.mesh, self.shore(wet)
        links = divides(mesh, wet, shore)
        first = shore.owner[links.cell]
        second = shore.owner[mesh.neighbours[links.cell, links.direction]]
        through_water = water_distances(mesh, wet, first, second, links.cells_apart)
        allowed = (1 + _ROUGHNESS) * links.straight + np.sqrt(mesh.dx[first] * mesh.dy[first])
        metres = (through_water - allowed).astype(np.float32)
        return Detours(links.cell[metres > 0], links.direction[metres > 0], metres[metres > 0])

    @cached_property
    def _geometry(self) -> bytes:
        mesh, digest = self.lattice.mesh, hashlib.sha256(repr(self.lattice.shape).encode())
        for array in (mesh.neighbours, mesh.dx, mesh.dy):
            digest.update(array.data)
        return digest.digest()
