"""Real altimetry on an ocean at rest, and one day of a model as the observations of another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from oceanvar_mini import analyse

REGIONS = {"Gulf Stream": (-72, -48, 32, 44), "Agulhas": (10, 34, -46, -35)}
"""West, east, south and north. They hold no land to speak of."""


def tracks(samples, region):
    west, east, south, north = REGIONS[region]
    days = []
    for path in sorted(samples.glob("sea_level/GSFC-*.nc")):
        with xr.open_dataset(path) as day:
            table = day[["ssh", "nasa_flag"]].to_dataframe()
        table["longitude"] = (table.longitude + 180) % 360 - 180
        inside = table.longitude.between(west, east) & table.latitude.between(south, north)
        days.append(table[inside & (table.nasa_flag == 0) & table.ssh.notna()])
    table = pd.concat(days).reset_index(drop=True).rename(columns={"ssh": "sla"})
    return table[["longitude", "latitude", "sla"]]


def mapped(region, obs, **settings):
    west, east, south, north = REGIONS[region]
    axes = {"lat": np.arange(south, north + 0.1, 0.25), "lon": np.arange(west, east + 0.1, 0.25)}
    rest = np.zeros([len(axis) for axis in axes.values()])
    return analyse(xr.Dataset({"sla": (tuple(axes), rest, {"units": "m"})}, axes), obs, **settings)


def eddies(table):
    """The rows that are the peaks of features over 0.5 m, in a running median of seven."""
    height = table.sla.rolling(7, center=True).median()
    unbroken = table.latitude.diff().abs().rolling(9, center=True).max() < 0.2
    peak = height.abs() == height.abs().rolling(41, center=True, min_periods=1).max()
    return table.assign(sla=height)[peak & unbroken & (height.abs() > 0.5)]


@dataclass
class ModelDays:
    """`names` holds the model's own for temperature, salinity, sea level, u and v."""

    state: xr.Dataset
    time: str
    names: tuple

    def observations(self, day, kinds):
        """The surface of one day, at the points where it is sea."""
        now, (temperature, _, sea_level, u, v) = self.state.isel({self.time: day}), self.names
        if "s_rho" in now.dims:
            top, angle = now.isel(s_rho=-1), now.angle.values
            along, across = top[u].values, top[v].values
            along = (along + np.roll(along, 1, axis=1)) / 2
            across = (across + np.roll(across, 1, axis=0)) / 2
            current = (along + 1j * across) * np.exp(1j * angle)
            current[0] = current[:, 0] = np.nan
            east, north, depth = now.lon_rho.values, now.lat_rho.values, 1.0
            sea = now.mask_rho.values > 0.5
        else:
            top, depth = now.isel(depth=0), float(now.depth[0])
            current = top[u].values + 1j * top[v].values
            east, north = np.meshgrid(now.longitude, now.latitude)
            sea = np.isfinite(top[temperature].values)
        columns = {
            "sst": {"sst": top[temperature].values},
            "sea_level": {"adt": now[sea_level].values},
            "currents": {"u": current.real, "v": current.imag, "depth": depth + 0 * east},
        }
        place = {"longitude": east, "latitude": north}
        tables = [{**place, **columns[kind]} for kind in kinds]
        return [pd.DataFrame({k: a[sea] for k, a in table.items()}).dropna() for table in tables]

    def errors(self, first, day, kinds, **settings):
        """The analysis's RMS errors over the background's, at all depths and then at the top."""
        background, truth = (self.state.isel({self.time: [n]}) for n in (first, day))
        result = analyse(background, self.observations(day, kinds), **settings)
        found, roms = {}, "s_rho" in truth.dims
        ours = "temperature", "salinity", "sea_level", "u", "v"
        for name, own in zip(ours, self.names, strict=True):
            if f"{name}_increment" in result:
                before = (truth[own].values - background[own].values)[0]
                if name == "sea_level":
                    before = before - np.nanmean(before)  # Altimetry has no datum.
                step = result[f"{name}_increment"].values.reshape(before.shape)
                before = np.where(np.isfinite(step), before, np.nan)
                after = before - step
                if name == "sea_level":
                    after -= np.nanmean(after)
                found[name] = _rms(after) / _rms(before)
                if before.ndim == 3:
                    found[f"top {name}"] = _rms(after[-roms]) / _rms(before[-roms])
        return found, result


def model_days(samples, name):
    if name == "Mercator":
        state = xr.load_dataset(samples / "models/mercator_rio_ocean.nc")
        return ModelDays(state, "time", ("temp", "salt", "ssh", "uo", "vo"))
    state = xr.load_dataset(samples / "roms/Nordic_subset.nc")
    return ModelDays(state, "ocean_time", ("temp", "salt", "zeta", "u", "v"))


def _rms(values):
    return float(np.sqrt(np.nanmean(values**2)))
