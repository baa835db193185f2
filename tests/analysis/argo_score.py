"""Real Argo floats against Levitus: the misfit that is left at floats which are withheld."""

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.distance import cdist

from oceanvar_mini.io.observations import list_files, read_file
from oceanvar_mini.observations.table import Observations

DEPTHS = 10, 50, 100, 200, 400, 1000
VARIABLES = {"temperature": "TEMP", "salinity": "SALT"}


class Window:
    """Arrays by case have a row for each variable at each depth, and a column for each profile."""

    def __init__(self, floats, levitus):
        observations = Observations.concatenate([read_file(p) for p in list_files([floats])])
        self.profiles = observations.profiles
        names, self.platform = np.unique(self.profiles.platform, return_inverse=True)
        self.fold = (np.random.default_rng(0).permutation(len(names)) % 5)[self.platform]
        with netCDF4.Dataset(levitus) as dataset:
            self.axes = [dataset[name][:].data for name in dataset["TEMP"].dimensions]
            climate = {ours: dataset[name][:].filled(np.nan) for ours, name in VARIABLES.items()}
        seen = [at_depth(observations, name, depth) for name in VARIABLES for depth in DEPTHS]
        self.innovations = np.array(seen) - self.sample(climate)

    def sample(self, fields):
        """Fields on Levitus's grid, by case."""
        place = self.profiles.latitude, (self.profiles.longitude - 20.5) % 360 + 20.5
        return np.array(
            [
                RegularGridInterpolator(self.axes, fields[name], bounds_error=False)((z, *place))
                for name in VARIABLES
                for z in DEPTHS
            ]
        )

    def score(self, predict):
        """`predict(withheld)` gives increments by case, from the profiles outside that mask."""
        left = self.innovations.copy()
        for fold in range(5):
            left[:, self.fold == fold] -= predict(self.fold == fold)[:, self.fold == fold]
        assert np.array_equal(np.isnan(left), np.isnan(self.innovations))
        return np.mean((np.nansum(left**2, 1) / np.nansum(self.innovations**2, 1)) ** 0.5)

    def optimal_interpolation(self, withheld):
        """With L = 300 km, equal errors, and one profile of a float in each 1° cell."""
        east, north = np.radians(self.profiles.longitude), np.radians(self.profiles.latitude)
        xyz = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        gaussian = np.exp(-0.5 * (6371 * cdist(xyz.T, xyz.T) / 300) ** 2)
        sites = np.floor([self.platform, self.profiles.longitude, self.profiles.latitude]).T
        increments = []
        for d in self.innovations:
            used = np.flatnonzero(np.isfinite(d) & ~withheld)
            used = used[np.unique(sites[used], axis=0, return_index=True)[1]]
            weights = np.linalg.solve(gaussian[np.ix_(used, used)] + np.eye(len(used)), d[used])
            increments.append(gaussian[:, used] @ weights)
        return np.array(increments)


def at_depth(observations, quantity, depth):
    """Each profile's value there, or NaN."""
    values = observations.values
    values = values.take(values.used & values.of_quantity(quantity))
    values = values.take(np.lexsort((values.depth, values.profile)))
    found = np.full(len(observations.profiles), np.nan)
    starts = np.searchsorted(values.profile, np.arange(len(found) + 1))
    for profile in np.flatnonzero(np.diff(starts)):
        own = slice(*starts[profile : profile + 2])
        found[profile] = np.interp(depth, values.depth[own], values.value[own], np.nan, np.nan)
    return found
