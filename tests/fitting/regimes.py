"""Twins whose truths are drawn from dense matrices, which also give the best possible analysis."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from oceanvar_mini import analyse
from oceanvar_mini.state.variables import VARIABLES

DEPTH = np.array([5.0, 30, 70, 120, 200, 350, 600, 1000])
LONGITUDE, LATITUDE = np.arange(-50, -30, 0.5), np.arange(25, 41, 0.5)
MODEL_NAMES = {"temperature": "thetao", "salinity": "so"}
COLUMNS = {"temperature": "potential_temperature", "salinity": "practical_salinity"}
WATER = {"temperature": 4 + 18 * np.exp(-DEPTH / 400), "salinity": 35 + 0 * DEPTH}


@dataclass
class Regime:
    size: float = 1.0
    """The background's errors over the table's."""
    noise: float = 0.6
    """The observations' errors over the table's background errors."""
    scales: tuple = ((95, 0.6), (600, 0.4))
    """Each length in km, and its share of the variance."""
    height: float = 1.0
    """The vertical scale over the table's."""
    profiles: int = 250
    seed: int = 0

    @cached_property
    def world(self):
        """The true errors, the observations, and the best analysis of the errors."""
        random = np.random.default_rng(self.seed)
        east, north = (np.radians(a).ravel() for a in np.meshgrid(LONGITUDE, LATITUDE))
        xyz = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        apart = 6371 * cdist(xyz.T, xyz.T)
        across = sum(share * np.exp(-0.5 * (apart / L) ** 2) for L, share in self.scales)
        z = np.log1p(0.006 * DEPTH) / 0.15 / self.height
        down = np.exp(-0.5 * np.subtract.outer(z, z) ** 2)
        roots = [np.linalg.cholesky(C + 1e-8 * np.eye(len(C))) for C in (down, across)]
        seen = random.choice(len(east), self.profiles, replace=False)
        (a, A), (b, B) = np.linalg.eigh(down), np.linalg.eigh(across[np.ix_(seen, seen)])
        table = {
            "longitude": np.tile(np.degrees(east[seen]), len(DEPTH)),
            "latitude": np.tile(np.degrees(north[seen]), len(DEPTH)),
            "depth": np.repeat(DEPTH, len(seen)),
        }
        truth, best = {}, {}
        for name, column in COLUMNS.items():
            draw = self.size * roots[0] @ random.normal(size=(len(DEPTH), len(east))) @ roots[1].T
            d = draw[:, seen] + self.noise * random.normal(size=(len(DEPTH), len(seen)))
            solved = A @ (A.T @ d @ B / (np.outer(a, b) + (self.noise / self.size) ** 2)) @ B.T
            error = VARIABLES[name].usual_error(DEPTH)[:, None]
            truth[name], best[name] = error * draw, error * (down @ solved @ across[seen])
            table[column] = (WATER[name][:, None] + error * d).ravel()
        return truth, pd.DataFrame(table), best

    def analysed(self, table=None, **settings):
        axes = {"depth": DEPTH, "lat": LATITUDE, "lon": LONGITUDE}
        shape = [len(axis) for axis in axes.values()]
        fields = {
            MODEL_NAMES[name]: (tuple(axes), np.broadcast_to(values[:, None, None], shape))
            for name, values in WATER.items()
        }
        # Nothing keeps these truths stable, so the repair could only lead away from them.
        return analyse(
            xr.Dataset(fields, axes),
            self.world[1] if table is None else table,
            temperature="potential",
            enforce_stability=False,
            **settings,
        )

    def error_over_the_best(self, result):
        truth, _, best = self.world
        found = {n: result[f"{n}_increment"].values.reshape(len(DEPTH), -1) for n in truth}
        return max(
            np.linalg.norm(found[n] - truth[n]) / np.linalg.norm(best[n] - truth[n]) for n in truth
        )


def summary_of(result):
    return json.loads(result.attrs["summary"])
