import gsw
import numpy as np
import pytest

from tests.basin import (
    DEPTH,
    HEADING,
    analyse,
    basin,
    scratch,  # noqa: F401
    wet,
)

PRESSURE = gsw.p_from_z(-DEPTH, 45)[:, None, None]
OPTIONS = "--no-qc", "--background-error", 1, 0.2, "--obs-error", 0.1, 0.02, "--vertical-scale", 0
LAYERED = 10 - DEPTH[:, None, None] / 500


def inversions(potential, practical):
    absolute = gsw.SR_from_SP(np.broadcast_to(practical, wet().shape))
    heat, between = gsw.CT_from_pt(absolute, potential), (PRESSURE[1:] + PRESSURE[:-1]) / 2
    return gsw.rho(absolute[:-1], heat[:-1], between) - gsw.rho(absolute[1:], heat[1:], between)


def test_instability_is_counted_and_mixed_away():
    basin(LAYERED)
    rows, heading = [(-35, 25, 30, 12, 35), (-33, 23, 5, 10, 35.3)], f"{HEADING},salinity"
    free = analyse(rows, *OPTIONS, heading=heading)
    count = (inversions(LAYERED + free.temperature, 35 + free.salinity) > 1e-3).sum()
    assert free.summary["stability"]["unstable_interfaces"] == count > 100

    held = analyse(rows, *OPTIONS, "--enforce-stability", heading=heading)
    assert np.nanmax(inversions(LAYERED + held.temperature, 35 + held.salinity)) <= 1e-3
    changed = (held.temperature != free.temperature) | (held.salinity != free.salinity)
    assert held.summary["stability"]["altered_points"] == (changed & wet()).sum()
    thickness = np.diff(held.fields["depth_bounds"])[:, :, None]
    for name in ("temperature", "salinity"):
        before, after = (np.nansum(getattr(run, name) * thickness, 0) for run in (free, held))
        np.testing.assert_allclose(after, before, atol=1e-10)
    assert held.obs.analysis[0] == pytest.approx(LAYERED[2, 0, 0] + held.temperature[2, 5, 5])


def test_the_background_s_own_faults_are_left_alone():
    basin(-2.5 + DEPTH[:, None, None] / 100)
    run = analyse([(-35, 25, 3000, 27.4)], *OPTIONS, "--enforce-stability")
    assert run.summary["stability"] == {
        "unstable_interfaces": 0,
        "below_freezing": 0,
        "enforced": True,
        "altered_points": 0,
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
