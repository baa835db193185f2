"""Veros and oceanvar_mini, coupled in memory. Copy this page for your own model."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from veros import veros_routine
from veros.core import momentum, numerics, utilities
from veros.setups.acc import ACCSetup
from veros.state import VerosState

from oceanvar_mini import analyse

FIELDS = {"temperature": "temp", "salinity": "salt", "u": "u", "v": "v"}
MODEL = {"temperature": "conservative", "salinity": "absolute", "cyclic": True}


class Coupled(ACCSetup):
    """A set-up that ends each step by adding `nudge`: arrays without halos, by Veros's names."""

    nudge: dict[str, np.ndarray] | None = None

    @veros_routine
    def after_timestep(self, state: VerosState) -> None:
        if not self.nudge:
            return
        vs = state.variables  # A veros_routine may write to these. Elsewhere, use vs.unlock().
        wet = {"temp": vs.maskT, "salt": vs.maskT, "u": vs.maskU, "v": vs.maskV}
        for name, change in self.nudge.items():
            values = getattr(vs, name).copy()
            values[2:-2, 2:-2, :, vs.taup1] += np.where(wet[name][2:-2, 2:-2], change, 0)
            setattr(vs, name, utilities.enforce_boundaries(values, state.settings.enable_cyclic_x))
        numerics.calc_initial_conditions(state)  # Density follows temperature and salinity.
        momentum.vertical_velocity(state)  # The flow that moves them must be free of divergence.


def to_dataset(model: Coupled) -> xr.Dataset:
    """Veros holds (x, y, z upward, time level) with two halo cells. For us, land is NaN."""
    vs = model.state.variables
    inner = {"lon": vs.xt, "lat": vs.yt, "lon_u": vs.xu, "lat_v": vs.yu}
    ocean = xr.Dataset(coords={name: axis[2:-2] for name, axis in inner.items()})
    ocean["depth"] = vs.dzt / 2 - vs.zw  # The middle of each layer, which vs.zt is not.

    def put(name: str, values: np.ndarray, wet: np.ndarray, *axes: str) -> None:
        ocean[name] = axes, np.where(wet, values, np.nan)[2:-2, 2:-2]

    put("temperature", vs.temp[..., vs.tau], vs.maskT, "lon", "lat", "depth")
    put("salinity", vs.salt[..., vs.tau], vs.maskT, "lon", "lat", "depth")
    put("u", vs.u[..., vs.tau], vs.maskU, "lon_u", "lat", "depth")
    put("v", vs.v[..., vs.tau], vs.maskV, "lon", "lat_v", "depth")
    # A rigid lid has no sea level. This is the one that makes the depth-mean flow geostrophic.
    pressure = vs.coriolis_t * vs.psi[..., vs.tau] * vs.hur.max()
    pressure -= np.average(vs.p_hydro, axis=2, weights=vs.dzt)
    put("zos", pressure / model.state.settings.grav, vs.maskT[..., -1], "lon", "lat")
    return ocean


def forecast(model: Coupled, steps: int, increments: xr.Dataset | None = None) -> None:
    """Step the model, and add the increments in equal parts over the first half of the steps."""
    parts = max(steps // 2, 1)
    thickness = model.state.variables.dzt
    nudge = {}
    for ours, theirs in FIELDS.items():
        if increments is not None and f"{ours}_increment" in increments:
            change = increments[f"{ours}_increment"].fillna(0).values.T  # From (z, y, x).
            if ours in ("u", "v"):  # Under a rigid lid, the stream function sets the depth mean.
                change = change - np.average(change, axis=2, weights=thickness, keepdims=True)
            nudge[theirs] = change / parts
    for step in range(steps):
        model.nudge = nudge if step < parts else None
        model.step(model.state)


def cycle(model: Coupled, batches: Iterable, steps: int, **settings: Any) -> Iterator[xr.Dataset]:
    """Analyse each batch of observations, forecast from it, and yield what `analyse` returned."""
    for obs in batches:
        result = analyse(to_dataset(model), obs, **MODEL | settings)
        forecast(model, steps, result)
        yield result
