"""A sea with land and a shelf, small enough for dense matrices, and observations in it."""

import numpy as np
import xarray as xr

AXES = {"z": [5.0, 30, 80], "lat": np.arange(30.0, 37), "lon": np.arange(-20.0, -11)}
EXACT = {
    "length_scale": 150,
    "tolerance": 1e-11,
    "qc": False,
    "fit": False,
    "enforce_stability": False,
}


def background():
    wet = np.ones((3, 7, 9), bool)
    wet[:, 3:5, 4] = wet[:, :2, 7:] = wet[2, 5:, :3] = False
    fields = {
        name: (tuple(AXES), np.where(wet, value, np.nan), {"standard_name": standard_name})
        for name, value, standard_name in (
            ("thetao", 15.0, "sea_water_potential_temperature"),
            ("so", 35.0, "sea_water_practical_salinity"),
        )
    }
    dataset = xr.Dataset(fields, AXES)
    dataset.z.attrs = {"standard_name": "depth", "units": "m"}
    return dataset


def observations(count=24):
    random = np.random.default_rng(0)
    lon, lat, depth = random.uniform((-20, 30, 5), (-12, 36, 80), (count, 3)).T
    columns = {"lon": lon, "lat": lat, "depth": depth}
    columns["potential_temperature"] = random.normal(15, 1, count)
    columns["salinity"] = random.normal(35, 0.2, count)
    return xr.Dataset({name: ("n", values) for name, values in columns.items()})


def dense(operator):
    return operator @ np.eye(operator.shape[1])


def dense_solve(B, H, R, d):
    return B @ H.T @ np.linalg.solve(H @ B @ H.T + R, d)


def fields_of(problem, result, suffix="increment"):
    """The result's fields as a state vector."""
    names = [name for name in result if name.endswith(suffix) and not name.startswith("obs_")]
    return problem.vector(result[names].rename({n: n.removesuffix(f"_{suffix}") for n in names}))
