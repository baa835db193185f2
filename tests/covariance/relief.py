"""How near the correlation comes to a Gaussian of the distance through water, on real relief."""

from typing import NamedTuple

import netCDF4
import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from oceanvar_mini.covariance.terms import among
from tests.oceans import covariance, ocean

L, SIZE = 7, 64
"""In cells of a quarter of a degree."""
PLACES = {
    "Hawaii": (-157, 20.5, 0),
    "Maldives": (73.3, 4, 0),
    "Red Sea": (38.5, 20.5, 0),
    "Gulf of California": (-111, 27, 0),
    "Cuba": (-79, 21.5, 0),
    "Molucca Sea": (125.5, 0, 0),
    "Azores at 1000 m": (-28, 38.5, 1000),
    "Aegean": (25, 38, 0),
    "Philippines": (123, 11, 0),
    "Madagascar": (47, -14, 0),
    "Japan": (134, 35, 0),
    "British Isles": (-4, 55, 0),
    "Fiji at 2000 m": (178, -17, 2000),
    "Lesser Sunda Islands": (120, -8.5, 0),
}
"""Longitude, latitude and depth."""


class Score(NamedTuple):
    error: float
    """The RMS gap to the ideal, over wet points where either exceeds 0.01."""
    step: float
    """The largest difference between neighbours over the Gaussian's; the median over sources."""


def water(ferret, longitude, latitude, depth):
    with netCDF4.Dataset(ferret / "etopo5.cdf") as dataset:
        first = round((latitude + 90) * 12) - 3 * SIZE // 2
        rows = dataset["ROSE"][first : first + 3 * SIZE].data
    height = rows.take(round(longitude * 12) + np.arange(3 * SIZE) - 3 * SIZE // 2, 1, mode="wrap")
    return np.median(height.reshape(SIZE, 3, SIZE, 3), axis=(1, 3)) < -depth


def through_water(wet, sources):
    """Distances in cells, by moves of up to three cells that keep to the water."""
    index, (j, i), edges = np.arange(wet.size).reshape(wet.shape), np.nonzero(wet), []
    padded = np.pad(wet, 3)
    for dj in range(4):
        for di in range(-3, 4):
            if np.gcd(dj, di) == 1:
                free = np.zeros(len(j), bool)
                for nudge in (-1e-3, 1e-3):  # a line through a corner may pass on either side
                    t = np.linspace(0, 1, 61)
                    line = np.rint([t * dj + nudge * di, t * di - nudge * dj]).astype(int)
                    free |= padded[j[:, None] + 3 + line[0], i[:, None] + 3 + line[1]].all(axis=1)
                a, b = index[j[free], i[free]], index[j[free] + dj, i[free] + di]
                edges.append(np.array([a, b, np.full(len(a), np.hypot(dj, di))]))
    a, b, length = np.hstack(edges)
    graph = coo_array((length, (a.astype(int), b.astype(int))), shape=(wet.size, wet.size))
    return dijkstra(graph.tocsr(), directed=False, indices=sources).reshape(-1, *wet.shape)


def correlations(wet, sources, design):
    B, columns = covariance(ocean(wet), L / 2**0.5, design=design)
    found, product = np.zeros((len(sources), *wet.shape)), among(B, columns)
    for plane, source in zip(found, sources, strict=True):
        plane[wet] = product(np.where(columns.points == source, 1.0, 0.0)[None])[0]
    return found


def score(wet, design):
    middle = np.zeros(wet.shape, bool)
    middle[SIZE // 4 : -SIZE // 4, SIZE // 4 : -SIZE // 4] = True
    near = np.flatnonzero(wet & middle & (distance_transform_edt(wet) <= L))
    sources = np.random.default_rng(0).permutation(near)[:50]
    found = correlations(wet, sources, design)
    ideal = np.exp(-0.5 * (through_water(wet, sources) / L) ** 2)
    counted = wet & (np.maximum(found, ideal) > 0.01)
    found[:, ~wet] = np.nan
    steps = np.maximum(*(np.nanmax(np.abs(np.diff(found, axis=a)), axis=(1, 2)) for a in (1, 2)))
    return Score(np.mean((found - ideal)[counted] ** 2) ** 0.5, np.median(steps) / (0.607 / L))
