"""Known length-scales and their shares come back from states drawn with dense matrices."""

import numpy as np
import pytest

from tests.estimate.states import KM_PER_DEGREE, gaussian_root, root, write_states
from tests.support import command, mpirun, summary_of, variables_of, write_background, write_csv

AXES = np.array([5.0, 50]), np.arange(96) / 4 - 12, np.arange(128) / 4 + 100
CELL = KM_PER_DEGREE / 4
WIDTH = CELL * np.cos(np.radians(AXES[1]))[:, None]


def draw(generator, cells_x, cells_y, members=100):
    along_y, along_x = (gaussian_root(c * np.ones(n)) for c, n in ((cells_y, 96), (cells_x, 128)))
    return along_y @ generator.normal(size=(members, 2, 96, 128)) @ along_x.T


def estimated(folder, states, scales, axes=AXES):
    path = write_states(folder / "states.nc", axes, thetao=15 + states)
    options = "--variables", "thetao", "--scales", scales, "--output", folder / "statistics.nc"
    assert command("estimate", path, *options) == 0
    found = variables_of(folder / "statistics.nc")
    return {name.removeprefix("temperature_"): values for name, values in found.items()}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_two_scales_and_their_shares(tmp_path, seed):
    """Both scales vary by half from west to east, and the wide one is stretched along x."""
    generator, pattern = np.random.default_rng(seed), np.linspace(0.8, 1.2, 128)
    share = np.array([0.3, 0.6])[:, None, None]
    states = (1 - share) ** 0.5 * draw(generator, 1.5 * pattern, 1.5)
    states += share**0.5 * draw(generator, 9 * pattern, 6)
    states *= np.linspace(1, 2, 96)[:, None]
    states[..., 40:52, 30:45] = states[:, 1, 80:] = np.nan
    found = estimated(tmp_path, states, 2)
    for name, truth in (
        ("length_x", 1.5 * pattern * WIDTH),
        ("length_y", 1.5 * CELL),
        ("length_x_2", 9 * pattern * WIDTH),
        ("length_y_2", 6 * CELL),
    ):
        assert np.array_equal(np.isnan(found[name]), np.isnan(states[0]))
        miss = abs(found[name] / truth - 1)
        print(f"{name}: median {np.nanmedian(miss):.1%}, worst {np.nanmax(miss):.0%}")
        assert np.nanmedian(miss) < 0.04
        assert np.nanmax(miss) < 0.3
    print(f"share: off by {np.nanmax(abs(found['share_2'] - share)):.3f}")
    assert np.nanmax(abs(found["share_2"] - share)) < 0.02


@pytest.mark.parametrize("scales", [2, 4])
@pytest.mark.slow
def test_scales_that_the_states_lack_do_not_change_the_correlation(tmp_path, scales):
    found = estimated(tmp_path, draw(np.random.default_rng(0), 2, 2, members=40), scales)
    further = [f"_{number}" for number in range(2, scales + 1)]
    shares = [np.median(found[f"share{suffix}"][0]) for suffix in further]
    lengths = np.array([np.median(found[f"length_y{s}"][0]) for s in ("", *further)]) / CELL
    lag = np.arange(40)
    fitted = np.exp(-0.5 * (lag[:, None] / lengths) ** 2) @ [1 - sum(shares), *shares]
    assert abs(fitted - np.exp(-0.5 * (lag / 2) ** 2)).max() < 0.02


def test_pairs_cross_the_seam_but_no_wall(tmp_path):
    """Two seas of opposite sign: pairs across their walls would hide the wide scale."""
    axes, generator = (AXES[0], AXES[1] / 4, np.arange(72) * 5.0), np.random.default_rng(0)
    gap = np.subtract.outer(np.arange(35), np.arange(35))
    correlation = 0.5 * np.exp(-0.5 * gap**2) + 0.5 * np.exp(-0.5 * (gap / 3) ** 2)
    sea = generator.normal(size=(60, 2, 96, 35)) @ root(correlation).T
    wall = np.full((60, 2, 96, 1), np.nan)
    states = np.concatenate([sea, wall, -sea[..., ::-1], wall], axis=-1)
    found, turned = (estimated(tmp_path, np.roll(states, by, -1), 2, axes) for by in (0, 17))
    for fields in (found, turned):
        assert np.nanmedian(fields["length_x_2"]) == pytest.approx(15 * KM_PER_DEGREE, rel=0.05)
        assert np.nanmedian(fields["share_2"]) == pytest.approx(0.5, abs=0.03)


def test_three_ranks_write_the_same_file_and_run_takes_it(tmp_path, monkeypatch):
    """The second level is dry, and salinity never varies."""
    monkeypatch.chdir(tmp_path)
    generator = np.random.default_rng(0)
    states = draw(generator, 1.5, 1.5, members=30) + draw(generator, 6, 6, members=30)
    states[:, 1] = np.nan
    write_states("s.nc", AXES, thetao=15 + states, so=35 + 0 * states)
    arguments = "estimate", "s.nc", "--scales", 2, "--output"
    assert command(*arguments, "one.nc") == 0
    assert mpirun(3, *arguments, "three.nc").returncode == 0
    np.testing.assert_equal(variables_of("three.nc"), variables_of("one.nc"))

    water = 1 + 0 * states[0]
    write_background(tmp_path / "b.nc", *AXES[::-1], 15 * water, 35 * water)
    heading = "longitude,latitude,depth,potential_temperature"
    write_csv(tmp_path / "t.csv", heading, [(AXES[2][64], AXES[1][48], 5, 16)])
    inputs = "--background", "b.nc", "--obs", "t.csv", "--statistics", "one.nc"
    assert command("run", *inputs) == 0
    assert summary_of("output")["observations"]["temperature"]["used"] == 1
    row = variables_of("output/increments.nc")["temperature_increment"][0, 48, 64:94]
    lag = np.arange(30)
    truth = 0.5 * np.exp(-0.5 * (lag / 1.5) ** 2) + 0.5 * np.exp(-0.5 * (lag / 6) ** 2)
    assert abs(row / row[0] - truth).max() < 0.06
