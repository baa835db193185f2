import gsw
import numpy as np
import pytest
from scipy.optimize import minimize

from oceanvar_mini.analysis.physics import INVERSION, Physics, Water
from oceanvar_mini.grid import preset
from oceanvar_mini.state.kinds import CONSERVATIVE, POTENTIAL, PRACTICAL
from tests.basin import (
    DEPTH,
    HEADING,
    analyse,
    basin,
    scratch,  # noqa: F401
    wet,
    write_statistics,
)

PRESSURE = gsw.p_from_z(-DEPTH, 45)[:, None, None]
OPTIONS = "--no-qc", "--background-error", 1, 0.2, "--obs-error", 0.1, 0.02, "--vertical-scale", 0
LAYERED = 10 - DEPTH[:, None, None] / 500


def inversions(potential, practical):
    absolute = gsw.SR_from_SP(practical)
    heat, between = gsw.CT_from_pt(absolute, potential), (PRESSURE[1:] + PRESSURE[:-1]) / 2
    return gsw.rho(absolute[:-1], heat[:-1], between) - gsw.rho(absolute[1:], heat[1:], between)


def test_instability_is_counted_and_repaired():
    basin(LAYERED)
    rows, heading = [(-35, 25, 30, 12, 35), (-33, 23, 5, 10, 35.3)], f"{HEADING},salinity"
    free = analyse(rows, *OPTIONS, heading=heading)
    count = (inversions(LAYERED + free.temperature, 35 + free.salinity) > 1e-3).sum()
    assert free.summary["stability"]["unstable_interfaces"] == count > 100

    held = analyse(rows, *OPTIONS, "--enforce-stability", heading=heading)
    assert np.nanmax(inversions(LAYERED + held.temperature, 35 + held.salinity)) <= 1e-6
    assert held.summary["stability"]["unrepaired"] == 0
    assert held.summary["diagnostics"] == free.summary["diagnostics"]
    changed = (held.temperature != free.temperature) | (held.salinity != free.salinity)
    assert held.summary["stability"]["altered_points"] == (changed & wet()).sum()
    assert held.obs.analysis[0] == pytest.approx(LAYERED[2, 0, 0] + held.temperature[2, 5, 5])


@pytest.mark.parametrize("surface", [10.0, -1.7])
def test_the_repair_is_the_nearest_increment_that_a_general_optimiser_finds(surface):
    """The cold background is inverted here and there, and its analysis would also freeze."""
    temperature = np.full((len(DEPTH), 1, 1), surface)
    salinity = 35 + np.array([0, 0.02, 0.01, 0.05, 0.1, 0.1, 0.2, 0.3, 0.3, 0.4])[:, None, None]
    basin(temperature, salinity)
    rows = [(-35, 25, 5, surface - 1, 35.3), (-35, 25, 100, surface + 2, 34.8)]
    rows.append((-35, 25, 500, surface + 1, 35.5))
    free, held = (
        analyse(rows, *OPTIONS, *more, heading=f"{HEADING},salinity")
        for more in ([], ["--enforce-stability"])
    )
    thickness = np.diff(held.fields["depth_bounds"]).ravel()
    unit = np.outer([1, 0.2], thickness**-0.5)
    start, found = (np.array([r.temperature, r.salinity])[:, :, 5, 5] for r in (free, held))
    allowed = np.maximum(inversions(temperature, salinity), 0)

    def room(change):
        warming, salting = (start + unit * change.reshape(2, -1))[..., None, None]
        potential, absolute = temperature + warming, gsw.SR_from_SP(salinity + salting)
        freezing = gsw.pt_from_CT(absolute, gsw.CT_freezing_poly(absolute, PRESSURE, 0))
        return np.append(allowed - inversions(potential, salinity + salting), potential - freezing)

    constraint = {"type": "ineq", "fun": lambda change: 100 * room(change)}
    best = minimize(lambda x: x @ x, np.zeros(start.size), constraints=constraint, tol=1e-10)
    change = ((found - start) / unit).ravel()
    assert room(change).min() > -2e-6
    assert change @ change == pytest.approx(best.fun, rel=1e-3)
    np.testing.assert_allclose(found, start + unit * best.x.reshape(2, -1), atol=0.01)

    def steps(run):
        """The distance between neighbouring columns, which a projection cannot raise."""
        fields = np.array([run.temperature, run.salinity])[..., :9] / unit[..., None, None]
        return np.sqrt((np.diff(fields) ** 2).sum(axis=(0, 1)))

    assert (steps(held) <= 1.05 * steps(free) + 1e-3).all()


def test_a_variable_without_error_is_not_changed_by_the_repair():
    basin(LAYERED)
    write_statistics(salinity_error=0.0)
    options = "--statistics", "statistics.nc", "--vertical-scale", 0, "--enforce-stability"
    run = analyse([(-35, 25, 30, 12)], *options)
    assert run.summary["stability"]["unstable_interfaces"] > 0
    assert np.nanmax(inversions(LAYERED + run.temperature, 35 + run.salinity)) <= 1e-6
    assert np.nanmax(np.abs(run.salinity)) == 0


def test_what_cannot_be_repaired_is_not_called_repaired(capsys):
    basin(LAYERED)
    errors = np.ones(wet().shape)
    errors[2, 5, 7] = 1e12
    write_statistics(temperature_error=errors)
    run = analyse([(-35, 25, 30, 12)], "--statistics", "statistics.nc", "--enforce-stability")
    said = capsys.readouterr()
    assert run.summary["stability"]["unrepaired"] > 0
    assert "all are repaired" not in said.out
    assert "--enforce-stability left" in said.err
    assert np.isfinite(run.temperature[wet()]).all()


def test_the_background_s_own_faults_are_left_alone():
    basin(-2.5 + DEPTH[:, None, None] / 100)
    run = analyse([(-35, 25, 3000, 27.4)], *OPTIONS, "--enforce-stability")
    assert run.summary["stability"] == {
        "unstable_interfaces": 0,
        "below_freezing": 0,
        "enforced": True,
        "altered_points": 0,
        "unrepaired": 0,
    }


@pytest.mark.parametrize("salinity", [35.0, None])
def test_freezing_is_counted_and_enforced(salinity):
    basin(-1.5, salinity and salinity + (DEPTH[:, None, None] > 5))
    absolute = gsw.SR_from_SP(35)
    freezing = gsw.pt_from_CT(absolute, gsw.CT_freezing_poly(absolute, PRESSURE[0, 0, 0], 0))
    free = analyse([(-35, 25, 5, -2.9)], *OPTIONS)
    count = (free.temperature[0] - 1.5 < freezing - 1e-4).sum()
    assert free.summary["stability"]["below_freezing"] == count > 10
    held = analyse([(-35, 25, 5, -2.9)], *OPTIONS, "--enforce-stability")
    expected = np.maximum(free.temperature[0] - 1.5, freezing)
    np.testing.assert_allclose(held.temperature[0] - 1.5, expected, atol=1e-4)


@pytest.mark.parametrize("kind", [POTENTIAL, CONSERVATIVE])
@pytest.mark.parametrize(("heat", "salt"), [(-1.5, 34), (3, 5), (12, 35), (30, 39)])
def test_no_unstable_interface_is_taken_for_surely_stable(kind, heat, salt):
    """Differences in temperature and salinity that nearly make up for each other."""
    grid, random = preset("global-1deg"), np.random.default_rng(0)
    physics, wet = Physics(grid, kind, PRACTICAL), np.ones((len(grid.depth), 4000), bool)
    size = 10 ** random.uniform(-3, -0.5, wet.shape[1])
    change = Water(*(factor * size * random.normal(size=wet.shape) for factor in (1, 0.25)))
    level = Water(np.full(wet.shape, heat, float), np.full(wet.shape, salt, float))
    expected = physics.inversion(level.plus(change), wet) > INVERSION
    assert expected.mean() > 0.2
    np.testing.assert_array_equal(physics.unstable(level, change, wet), expected)
