"""A short version of the twin in examples/, with Veros itself in the loop."""

import importlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        find_spec("veros") is None, reason="Veros is not installed: it comes with the extra [veros]"
    ),
]


@pytest.fixture(scope="module")
def example():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "examples")
        return importlib.import_module("veros_twin")


@pytest.fixture(scope="module")
def twin(example):
    return example.Twin(example.Plan(spin_up=2, cycles=3, steps=6, members=3))


@pytest.fixture(scope="module")
def runs(twin):
    return {
        "free run": twin.free_run(),
        "static": twin.assimilate(altimetry=True),
        "hybrid": twin.assimilate(altimetry=True, ensemble=twin.ensemble(), localisation=800),
    }


@pytest.mark.parametrize("label", ["static", "hybrid"])
def test_three_cycles_beat_the_free_run(example, runs, label):
    figures = example.tabulate(runs)[label]
    assert figures["last temperature"] < 0.5 and figures["last salinity"] < 0.5
    assert figures["last u"] < 0.85 and figures["last v"] < 0.85
    assert figures["min χ²"] > 0.5 and figures["max χ²"] < 2
    assert runs[label].sea_levels_used.min() > example.SEA_LEVELS / 2


def test_the_ensemble_takes_part(runs):
    assert abs(runs["hybrid"].temperature / runs["static"].temperature - 1).max() > 0.003


def test_the_picture_shows_each_run(example, runs):
    legend = example.draw(runs, days_in_a_cycle=3).axes[-1].get_legend()
    assert {text.get_text() for text in legend.get_texts()} >= runs.keys()


def after_two_steps(example, twin, **changes):
    twin.model.restore(twin.start)
    increments = xr.Dataset({f"{name}_increment": change.T for name, change in changes.items()})
    example.forecast(twin.model, 2, increments)
    return example.to_dataset(twin.model)


def test_an_increment_arrives_whole_and_in_its_place(example, twin):
    plain = after_two_steps(example, twin)
    bump = xr.zeros_like(plain.temperature)
    bump[10, 25, 3] = 0.1
    warmed = after_two_steps(example, twin, temperature=bump)
    assert abs(warmed.temperature - plain.temperature - bump).max() < 0.005


def test_increments_of_the_currents_create_no_salt(example, twin):
    plain = after_two_steps(example, twin)
    random = np.random.default_rng(0)
    noise = {
        name: plain[name].copy(data=random.normal(0, 0.01, plain[name].shape)) for name in "uv"
    }
    stirred = after_two_steps(example, twin, **noise)
    assert (stirred.v - plain.v).std() > 0.005
    assert abs(stirred.salinity - plain.salinity).max() < 0.01
