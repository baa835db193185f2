"""Compare tuned settings with a case's own, on platforms that `tune` never saw.

    python -m tests.tune.unseen_floats CASE.toml FOLDER

Each fifth of the platforms is set aside in turn. Both settings then analyse the rest, and are
scored on the same values: those of the fifth that pass the checks of both runs.
"""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.case import load_settings, write_case
from oceanvar_mini.io.observations import list_files, read_file, write_profiles
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.observations.types import StatedErrors, observation_errors
from oceanvar_mini.state.variables import T_AND_S
from tests.support import command, variables_of

FOLDS = 5


def write_subset(path, observations, keep):
    values = observations.values.take(keep[observations.values.profile])
    values.profile = (np.cumsum(keep) - 1)[values.profile]
    write_profiles(path, Observations(observations.profiles.take(keep), values))
    return path


def verified(case, unseen):
    """The background's and the analysis's misfits, by variable, profile, depth and value."""
    output = case.with_suffix("")
    assert command("run", case, "--verify", unseen, "--output", output) == 0
    table = variables_of(output / "observations.nc")
    rows = (table["role"] == 1) & (table["status"] == 0)
    keys = zip(*(table[n][rows] for n in ("variable", "profile", "depth", "value")), strict=True)
    misfits = [(table["value"] - table[n])[rows] for n in ("background", "analysis")]
    return dict(zip(keys, np.transpose(misfits), strict=True))


def compare(settings, observations, unseen, folder):
    """Rows of variable and the misfits of the background, the case and the tuned case."""
    folder.mkdir(parents=True, exist_ok=True)
    seen = write_subset(folder / "seen.nc", observations, ~unseen)
    aside = write_subset(folder / "unseen.nc", observations, unseen)
    case, tuned = folder / "given.toml", folder / "tuned.toml"
    write_case(case, settings.model_copy(update={"obs": (seen,)}), "")
    with (folder / "log.txt").open("w") as log, redirect_stdout(log):
        assert command("tune", case, "--output", tuned) == 0
        before, after = verified(case, aside), verified(tuned, aside)
    return np.array([(key[0], *before[key], after[key][1]) for key in before if key in after])


def tell(title, rows):
    for index, name in enumerate(T_AND_S):
        own = rows[rows[:, 0] == index, 1:]
        text = "{} {}: {} values, RMS of background {:.4f}, given {:.4f}, tuned {:.4f}"
        print(text.format(title, name, len(own), *np.sqrt((own**2).mean(axis=0))), flush=True)


def main(case, folder):
    settings = load_settings(case)
    observations = Observations.concatenate([read_file(p) for p in list_files(settings.obs)])
    # The subsets state the errors that `run` gives to the original files.
    usual = defaults.observation_errors(settings)
    if settings.obs_correlation is None:
        settings = settings.model_copy(update={"obs_correlation": usual.correlation})
    observations.values.error = observation_errors(
        observations.profiles, observations.values, StatedErrors(usual_size=usual.size)
    ).deviation
    observations.profiles.sensor_errors[:] = False
    names, platform = np.unique(observations.profiles.platform, return_inverse=True)
    fold, parts = np.random.default_rng(2013).permutation(len(names))[platform] % FOLDS, []
    for index in range(FOLDS):
        parts.append(compare(settings, observations, fold == index, folder / f"fold-{index + 1}"))
        tell(f"fold {index + 1}", parts[-1])
    tell("all", np.concatenate(parts))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
