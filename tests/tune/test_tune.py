"""A twin drawn with dense matrices, at L = 200 km, σb = (1, 0.2), σo = (0.5, 0.05)."""

import numpy as np
import pytest

from oceanvar_mini.config.case import load_settings
from oceanvar_mini.io.ownership import content_of
from oceanvar_mini.tools.tune.search import Trial, at_limit, search
from tests.estimate.states import KM_PER_DEGREE, gaussian_root
from tests.support import command, mpirun, summary_of, write_background, write_csv

pytestmark = pytest.mark.slow

HEADING = "platform,longitude,latitude,depth,potential_temperature,salinity"
LONGITUDE, LATITUDE, DEPTH = np.arange(48) / 2, np.arange(48) / 2 - 12, [10, 1000]


def write_twin(folder, platforms, name="float-{}", lengths=(200,), **settings):
    """The truth's `lengths` have equal shares."""
    generator, truth = np.random.default_rng(0), 0
    for length in lengths:
        G = gaussian_root(np.full(48, length / (KM_PER_DEGREE / 2)))
        truth += G @ generator.normal(size=(2, 2, 48, 48)) @ G.T / len(lengths) ** 0.5
    rows = []
    for number, point in enumerate(generator.choice(48**2, platforms, replace=False)):
        j, i = divmod(point, 48)
        for k, depth in enumerate(DEPTH):
            values = [15, 35] + truth[k, :, j, i] * [1, 0.2] + generator.normal(0, [0.5, 0.05])
            rows.append((name.format(number), LONGITUDE[i], LATITUDE[j], depth, *values))
    write_background(folder / "background.nc", LONGITUDE, LATITUDE, DEPTH, 15, 35)
    true_state = 15 + truth[:, 0], 35 + 0.2 * truth[:, 1]
    write_background(folder / "truth.nc", LONGITUDE, LATITUDE, DEPTH, *true_state)
    write_csv(folder / "floats.csv", HEADING, rows)
    settings |= {"background": "'background.nc'", "obs": "'floats.csv'"}
    (folder / "case.toml").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    return folder / "case.toml"


@pytest.mark.parametrize(
    ("length", "background", "obs"),
    [(70, [3, 0.2], [0.4, 0.3]), (600, [0.03, 0.006], [0.05, 0.003])],
    ids=["short, with large errors", "long, with errors that reject most values"],
)
def test_wrong_settings_move_to_the_true_ones(tmp_path, length, background, obs):
    case = write_twin(
        tmp_path, 400, length_scale=length, background_error=background, obs_error=obs
    )
    assert command("tune", case, "--folds", 3) == 0
    tuned = load_settings(tmp_path / "case.tuned.toml")
    assert content_of(tmp_path / "case.tuned.toml") == "tuned case"
    errors = np.multiply([background, obs], [tuned.background_error_factor, tuned.obs_error_factor])
    print(tuned.length_scale, errors)
    assert tuned.length_scale == pytest.approx((200,), rel=0.065)
    np.testing.assert_allclose(errors, [[1, 0.2], [0.5, 0.05]], rtol=0.19)

    assert command("run", tmp_path / "case.tuned.toml", "--output", tmp_path / "out") == 0
    summary = summary_of(tmp_path / "out")
    assert summary["diagnostics"]["chi2"]["value"] == pytest.approx(1, abs=0.02)
    assert [fit["used"] for fit in summary["observations"].values()] == [800, 800]


def test_an_ensemble_keeps_its_share_of_the_errors(tmp_path):
    """Its spread is ten times too large, which smaller errors elsewhere cannot make up for."""
    case = write_twin(tmp_path, 60, length_scale=200, obs_error=[0.5, 0.05])
    members = [
        write_background(tmp_path / f"{n}.nc", LONGITUDE, LATITUDE, DEPTH, 15 + 10 * n, 35 + 2 * n)
        for n in (-1, 0, 1)
    ]
    assert command("tune", case, "--folds", 2, "--ensemble", *members) == 0
    tuned = load_settings(tmp_path / "case.tuned.toml")
    assert tuned.background_error_factor == (1, 1)
    assert min(tuned.obs_error_factor) >= 1 / 16


def test_the_current_settings_are_scored_as_they_were_given(tmp_path, capsys):
    """With errors this small beside the ensemble's, one offset for all is the whole analysis."""
    errors = {"background_error": [1e-3, 1e-3], "obs_error": [0.1, 0.1]}
    case = write_twin(tmp_path, 1, length_scale=200, localisation=20_000, qc="false", **errors)
    values = 16 + np.arange(10) % 2
    rows = [(f"float-{n}", 10 + n / 2, 0, 10, value) for n, value in enumerate(values)]
    write_csv(tmp_path / "floats.csv", HEADING.removesuffix(",salinity"), rows)
    members = [
        write_background(tmp_path / f"{n}.nc", LONGITUDE, LATITUDE, DEPTH, 15 + n / 20, 35)
        for n in (-1, 0, 1)
    ]
    assert command("tune", case, "--folds", 10, "--ensemble", *members) == 0
    printed = capsys.readouterr().out.partition("current settings ")[2].partition(",")[0]
    variance, innovation = 0.5 / 20**2, values - 15
    others = (innovation.sum() - innovation) * variance / (9 * variance + 0.1**2)
    assert float(printed) == pytest.approx(np.mean((innovation - others) ** 2) ** 0.5, rel=0.01)


def test_unnamed_platforms_on_three_ranks(tmp_path):
    case = write_twin(tmp_path, 60, name="", max_iterations=4)
    assert command("tune", case, "--folds", 2, "--output", tmp_path / "one.toml") == 0
    options = "--folds", 2, "--layout", "3x1", "--output", tmp_path / "three.toml"
    done = mpirun(3, "tune", case, *options)
    assert done.returncode == 0, done.stderr
    assert "from 60 platforms" in done.stdout
    assert (tmp_path / "three.toml").read_text() == (tmp_path / "one.toml").read_text()


def test_a_platform_never_predicts_itself(tmp_path, capsys):
    """Each float repeats its own bias in neighbouring cells, and says nothing of the others."""
    case, generator = write_twin(tmp_path, 1, length_scale=100), np.random.default_rng(0)
    rows = [
        (f"float-{i}-{j}", 1 + 7 * i + step / 2, 7 * j - 11, 10, 15 + bias, 35 + bias / 5)
        for (i, j), bias in np.ndenumerate(generator.normal(size=(4, 4)))
        for step in range(3)
    ]
    write_csv(tmp_path / "floats.csv", HEADING, rows)
    assert command("tune", case) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert float(next(words for words in lines if words[0] == "100")[-1]) > 0.99


@pytest.mark.parametrize(
    ("start", "ideal", "found"),
    [((None,), (-3,), (-3,)), ((0,), (11,), (8,)), ((0, 0, 0), (-3, 0, 5), (-3, 0, 5))],
)
def test_search(start, ideal, found):
    def score(trial):
        turns = [4 if turn is None else turn for turn in trial.turns]
        return np.sum(np.subtract(turns, ideal) ** 2) + np.subtract(trial.shifts, (3, -1)) ** 2

    best = search(Trial(start, (0, 0)), score)
    assert best == Trial(found, (3, -1))
    assert at_limit(best) == (found != ideal)


def test_search_keeps_settings_that_nothing_beats():
    start = Trial((None,), (0, 0))
    assert search(start, lambda _: np.ones(2)) == start


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "needs 10 or more, but the usable observations come from 4"),
        (["--folds", "1"], "must be 2 or more"),
        (["--output", "case.toml"], "case.toml: is an input"),
        (["--output", "background.nc"], "the name of a case file"),
        (["--exclude-platforms", *(f"float-{n}" for n in range(4))], "come from 0"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    assert command("tune", write_twin(tmp_path, 4), *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert len(list(tmp_path.iterdir())) == 4
