"""A twin experiment around veros_cycle.py. It prints a table and draws a picture."""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from veros import logger, veros_routine
from veros.state import VerosState
from veros_cycle import Coupled, cycle, forecast, to_dataset

UNITS = {"temperature": "K", "salinity": "g/kg", "u": "m/s", "v": "m/s"}
STEPS_IN_A_DAY = 2
PROFILES, SEA_LEVELS = 150, 600
"""How many are observed in each cycle."""
NOISE = {"temperature": 0.1, "salinity": 0.02, "zos": 0.02}
"""The standard deviations of the observations' errors."""
ANOMALY = {"temperature": 1.0, "salinity": 0.2}
"""The standard deviations, at the surface, of what sets the truth apart from the model."""

Restart = dict[str, np.ndarray]


@dataclass(frozen=True)
class Plan:
    """The size of the experiment. `spin_up` and `steps`, a cycle's length, count time steps."""

    spin_up: int = 360
    cycles: int = 12
    steps: int = 20
    members: int = 20
    seed: int = 0


class Channel(Coupled):
    """Veros's ACC set-up with TEOS-10, a salinity that varies, and no output files."""

    def __init__(self) -> None:
        super().__init__(override={"eq_of_state_type": 5})
        self.setup()

    @veros_routine
    def set_forcing(self, state: VerosState) -> None:
        super().set_forcing(state)
        vs = state.variables
        salty_tropics = 35 + 0.5 * np.cos(np.pi * vs.yt / 42)
        vs.forc_salt_surface = vs.t_rest * (salty_tropics - vs.salt[:, :, -1, vs.tau])

    @veros_routine
    def set_diagnostics(self, state: VerosState) -> None:
        state.diagnostics.clear()

    def save(self) -> Restart:
        return {name: values.copy() for name, values in self.state.variables.items()}

    def restore(self, restart: Restart) -> None:
        with self.state.variables.unlock():
            self.state.variables.update({name: values.copy() for name, values in restart.items()})


class Twin:
    """A truth, its observations, and a model that starts without the truth's anomalies."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.random = np.random.default_rng(plan.seed)
        self.model = Channel()
        forecast(self.model, plan.spin_up)
        self.spun_up = self.model.save()
        forecast(self.model, plan.steps)
        self.start = self.model.save()
        self.disturb()
        self.truth = self.run_freely()
        self.profiles = [self.cast_profiles(ocean) for ocean in self.truth[:-1]]
        self.sea_levels = [self.measure_sea_level(ocean) for ocean in self.truth[:-1]]

    def disturb(self) -> xr.Dataset:
        """Run one cycle from the spin-up while smooth random anomalies are added."""
        self.model.restore(self.spun_up)
        ocean = to_dataset(self.model)
        anomalies = xr.Dataset()
        for name, size in ANOMALY.items():
            white = self.random.standard_normal(ocean[name].shape)
            smooth = gaussian_filter(white, 1.5, mode=("wrap", "reflect", "reflect"))
            anomaly = ocean[name].copy(data=smooth / smooth.std()).where(ocean[name].notnull())
            anomalies[f"{name}_increment"] = (size * anomaly * np.exp(-ocean.depth / 800)).T
        forecast(self.model, self.plan.steps, anomalies)
        return to_dataset(self.model)

    def run_freely(self) -> list[xr.Dataset]:
        states = [to_dataset(self.model)]
        for _ in range(self.plan.cycles):
            forecast(self.model, self.plan.steps)
            states.append(to_dataset(self.model))
        return states

    def sample(self, ocean: xr.Dataset, count: int) -> pd.DataFrame:
        """Noisy values at random places. Those that touch land are dropped."""
        places = {
            axis: xr.DataArray(self.random.uniform(*ocean[axis].values[[0, -1]], count), dims="n")
            for axis in ("lon", "lat")
        }
        table = ocean.interp(places).to_dataframe().dropna().reset_index()
        for name in ocean.data_vars:
            table[name] += self.random.normal(0, NOISE[name], len(table))
        return table

    def cast_profiles(self, ocean: xr.Dataset) -> pd.DataFrame:
        table = self.sample(ocean[["temperature", "salinity"]], PROFILES)
        return table.rename(columns={"temperature": "CT", "salinity": "SA"})

    def measure_sea_level(self, ocean: xr.Dataset) -> pd.DataFrame:
        return self.sample(ocean[["zos"]], SEA_LEVELS).rename(columns={"zos": "adt"})

    def score(self, states: list[xr.Dataset]) -> pd.DataFrame:
        """RMS errors over all wet points, at the start and after each cycle's forecast."""
        errors = [state - truth for state, truth in zip(states, self.truth, strict=True)]
        return pd.DataFrame(
            {name: [float((error[name] ** 2).mean()) ** 0.5 for error in errors] for name in UNITS}
        )

    def free_run(self) -> pd.DataFrame:
        self.model.restore(self.start)
        return self.score(self.run_freely())

    def assimilate(self, *, altimetry: bool = False, **settings: Any) -> pd.DataFrame:
        """The errors of a cycled run, and the χ² of the analysis that each forecast began from."""
        self.model.restore(self.start)
        batches = self.profiles
        if altimetry:
            batches = [list(pair) for pair in zip(self.profiles, self.sea_levels, strict=True)]
            settings["sea_level_error"] = 0.01, NOISE["zos"]
        settings |= {"length_scale": 400, "obs_error": [NOISE["temperature"], NOISE["salinity"]]}
        states, chi2 = [to_dataset(self.model)], [np.nan]
        for result in cycle(self.model, batches, self.plan.steps, **settings):
            states.append(to_dataset(self.model))
            chi2.append(json.loads(result.attrs["summary"])["diagnostics"]["chi2"]["value"])
        return self.score(states).assign(chi2=chi2)
