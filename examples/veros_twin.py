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
from veros import veros_routine
from veros.state import VerosState
from veros_cycle import Coupled, cycle, forecast, to_dataset

UNITS = {"temperature": "K", "salinity": "g/kg", "u": "m/s", "v": "m/s"}
STEPS_IN_A_DAY = 2
PROFILES, SEA_LEVELS = 150, 600
"""How many are drawn in each cycle. Those that touch land are dropped."""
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

    def ensemble(self) -> xr.Dataset:
        """States that are disturbed as the truth was, with other random numbers."""
        return xr.concat([self.disturb() for _ in range(self.plan.members)], "member")

    def assimilate(self, *, altimetry: bool = False, **settings: Any) -> pd.DataFrame:
        """The errors of a cycled run, and figures of the analysis that began each forecast."""
        self.model.restore(self.start)
        batches = self.profiles
        if altimetry:
            batches = [list(pair) for pair in zip(self.profiles, self.sea_levels, strict=True)]
            settings["sea_level_error"] = [0.01, NOISE["zos"]]
        settings |= {"length_scale": 400, "obs_error": [NOISE["temperature"], NOISE["salinity"]]}
        states, analyses = [to_dataset(self.model)], {}
        for number, result in enumerate(cycle(self.model, batches, self.plan.steps, **settings), 1):
            states.append(to_dataset(self.model))
            summary = json.loads(result.attrs["summary"])
            analyses[number] = {
                "chi2": summary["diagnostics"]["chi2"]["value"],
                "sea_levels_used": summary["observations"]["sea_level"]["used"] if altimetry else 0,
            }
        return self.score(states).join(pd.DataFrame.from_dict(analyses, orient="index"))


def compare(twin: Twin) -> dict[str, pd.DataFrame]:
    """The free run, and cycled runs that each add one thing to the run before."""
    return {
        "free run": twin.free_run(),
        "profiles": twin.assimilate(analyse=["temperature", "salinity"]),
        "+ balance": twin.assimilate(),
        "+ altimetry": twin.assimilate(altimetry=True),
        "+ ensemble": twin.assimilate(altimetry=True, ensemble=twin.ensemble(), localisation=800),
    }


def tabulate(runs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Forecast errors over the free run's, in the first cycle, on average and in the last; χ²."""
    free = runs["free run"]
    rows = {}
    for label, run in runs.items():
        if run is not free:
            ratio = run[list(UNITS)] / free
            rows[label] = {
                **ratio.iloc[1].add_prefix("first "),
                **ratio.iloc[1:].mean().add_prefix("mean "),
                **ratio.iloc[-1].add_prefix("last "),
                **run.chi2.agg(["min", "mean", "max"]).add_suffix(" χ²"),
            }
    return pd.DataFrame(rows)


def draw(runs: dict[str, pd.DataFrame], days_in_a_cycle: float) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplot_mosaic([["temperature", "salinity", "chi2"], ["u", "v", "legend"]])
    colours = ["black", "#e69f00", "#0072b2", "#009e73", "#cc79a7"]
    for colour, (label, run) in zip(colours, runs.items(), strict=False):
        days = run.index * days_in_a_cycle
        for name in UNITS:
            panels[name].plot(days, run[name], ".-", color=colour, label=label)
        if "chi2" in run:
            panels["chi2"].plot(days - days_in_a_cycle, run.chi2, ".-", color=colour)
    for name, unit in UNITS.items():
        panels[name].plot(days, runs["free run"][name] / 2, "k:", label="half the free run")
        panels[name].set(title=f"RMS forecast error of {name} ({unit})", xlabel="day", ylim=0)
    panels["chi2"].axhspan(0.5, 2, color="0.92")
    panels["chi2"].set(title="χ² of each analysis", xlabel="day", ylim=0)
    panels["legend"].legend(*panels["u"].get_legend_handles_labels(), loc="center", frameon=False)
    panels["legend"].set_axis_off()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the folder for veros.png and veros.csv")
    parser.add_argument("--seed", type=int, default=Plan.seed, help="for the random numbers")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    plan = Plan(seed=options.seed)
    runs = compare(Twin(plan))
    pd.concat(runs, names=["run", "cycle"]).to_csv(options.output / "veros.csv")
    draw(runs, plan.steps / STEPS_IN_A_DAY).savefig(options.output / "veros.png", dpi=90)
    print(tabulate(runs).round(2))


if __name__ == "__main__":
    main()
