"""The filters against the paper's recursions, run by SciPy, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from oceanvar_mini.errors import InputError
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.plain import recursive_filter
from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.filters.tiling import Tiling

DESIGNS = [
    {"filter": name, "passes": passes, "ends": ends}
    for name, passes in (("rf3", 1), ("rf1", 1), ("rf1", 4))
    for ends in ("exact", "truncated")
]


def alphas(name, sigma, passes):
    if name == "rf1":
        e = passes / sigma**2
        return np.array([1 + e - np.sqrt(e * (e + 2))])
    q = (
        0.98711 * sigma - 0.9633
        if sigma > 2.5
        else 3.97156 - 4.14554 * (1 - 0.26891 * sigma) ** 0.5
    )
    tops = 5.788982 * q + 6.764946 * q**2 + 3 * q**3, -3.382473 * q**2 - 3 * q**3, q**3
    return np.array(tops) / (3.738128 + 5.788982 * q + 3.382473 * q**2 + q**3)


def both_ways(x, alpha):
    for _ in range(2):
        x = lfilter([1 - alpha.sum()], np.append(1, -alpha), x)[::-1]
    return x


def matrix(n, sigma, wet=None, **options):
    wet = None if wet is None else wet[:, None]
    sigma = np.reshape(sigma, (-1, 1))
    return np.nan_to_num(recursive_filter(np.eye(n), sigma, 0, wet=wet, **options))


@pytest.mark.parametrize("sigma", [0.7, 2.0, 5.0, 30.0])
@pytest.mark.parametrize(("name", "passes"), [("rf3", 1), ("rf1", 1), ("rf1", 5)])
class TestAgainstThePapersRecursion:
    x = np.random.default_rng(0).standard_normal(75)

    def run(self, name, passes, sigma, **options):
        return recursive_filter(self.x, sigma, filter=name, passes=passes, width="paper", **options)

    def test_truncated_ends(self, name, passes, sigma):
        expected = self.x
        for _ in range(passes):
            expected = both_ways(expected, alphas(name, sigma, passes))
        assert self.run(name, passes, sigma, ends="truncated") == pytest.approx(expected, abs=5e-6)

    def test_exact_ends_are_an_endless_line(self, name, passes, sigma):
        """Beyond the coast rf3 sees zeros, and rf1 a mirror."""
        expected = np.pad(self.x, 1500, "constant" if name == "rf3" else "symmetric")
        for _ in range(passes):
            expected = both_ways(expected, alphas(name, sigma, passes))
        expected = expected[1500:-1500]
        assert self.run(name, passes, sigma) == pytest.approx(expected, abs=5e-6)

    @pytest.mark.parametrize("ends", ["exact", "truncated"])
    def test_a_ring_is_an_endless_repeat(self, name, passes, sigma, ends):
        expected = np.tile(self.x, 41)
        for _ in range(passes):
            expected = both_ways(expected, alphas(name, sigma, passes))
        found = self.run(name, passes, sigma, cyclic=True, ends=ends)
        assert found == pytest.approx(expected[20 * 75 : 21 * 75], abs=5e-6)


@st.composite
def lines(draw):
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = draw(st.integers(1, 40)), draw(st.integers(1, 70))
    wet = generator.random(shape) >= draw(st.sampled_from([0, 0.02, 0.3, 0.9]))
    sigma = draw(st.sampled_from([0.05, 0.5, 3, 100])) * generator.uniform(1, 5, shape)
    options = draw(st.sampled_from(DESIGNS)) | {"cyclic": draw(st.booleans())}
    return *generator.standard_normal((2, *shape)), sigma, wet, options


@given(lines())
def test_the_adjoint_is_the_transpose(case):
    x, y, sigma, wet, options = case
    forward = recursive_filter(x, sigma, wet=wet, **options)
    backward = recursive_filter(y, sigma, wet=wet, adjoint=True, **options)
    left, right = (forward * y)[wet], (x * backward)[wet]
    assert abs(left.sum() - right.sum()) <= 1e-12 * (np.abs(left).sum() + np.abs(right).sum())


@given(lines(), st.integers(1, 50))
def test_a_cyclic_line_has_no_seam(case, shift):
    x, _, sigma, wet, options = case
    options["cyclic"] = True
    x2, sigma2, wet2 = (np.roll(a, shift, 1) for a in (x, sigma, wet))
    expected = np.roll(recursive_filter(x, sigma, wet=wet, **options), shift, 1)
    found = recursive_filter(x2, sigma2, wet=wet2, **options)
    # With no coast to start from, rf1's exact ends only approach their coefficients.
    approached = wet.all(axis=1) & ((options["filter"], options["ends"]) == ("rf1", "exact"))
    np.testing.assert_allclose(found[~approached], expected[~approached], atol=1e-10)
    np.testing.assert_allclose(found[approached], expected[approached], atol=1e-5)


@pytest.mark.parametrize("passes", [1, 4, 10])
@pytest.mark.parametrize("length", [5, 40, 300])
def test_moving_the_seam_of_a_ring_with_no_land_hardly_changes_rf1(length, passes):
    random = np.random.default_rng(0)
    noise = random.standard_normal((400, length))
    sigma = np.geomspace(0.05, 100, 400)[:, None] * random.uniform(1, 5, noise.shape)
    options = {"filter": "rf1", "passes": passes, "cyclic": True}
    expected = np.roll(recursive_filter(noise, sigma, **options), 2, 1)
    found = recursive_filter(np.roll(noise, 2, 1), np.roll(sigma, 2, 1), **options)
    print(f"{np.abs(found - expected).max():.1e}")
    assert np.abs(found - expected).max() < 2e-5


@given(lines())
def test_exact_ends_favour_no_direction(case):
    x, _, sigma, wet, options = case
    options |= {"ends": "exact", "cyclic": False}
    expected = recursive_filter(x, sigma, wet=wet, **options)[:, ::-1]
    found = recursive_filter(x[:, ::-1], sigma[:, ::-1], wet=wet[:, ::-1], **options)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("options", DESIGNS)
def test_nothing_crosses_one_cell_of_land(options):
    g = matrix(41, 8.0, np.arange(41) != 20, **options)
    assert not g[:20, 21:].any()
    assert not g[21:, :20].any()
    assert g[:20, :20] == pytest.approx(matrix(20, 8.0, **options), abs=1e-15)


@pytest.mark.parametrize(("sigma", "limit"), [(3, 0.018), (5, 0.013), (10, 0.01), (40, 0.01)])
def test_the_fitted_width_beats_the_papers(sigma, limit):
    n = 20 * sigma + 1

    def gap(width):
        g = matrix(n, sigma, width=width)
        covariance = g @ g[n // 2]
        gaussian = np.exp(-((np.arange(n) - n // 2) ** 2) / (4 * sigma**2))
        return np.abs(covariance / covariance[n // 2] - gaussian).max()

    assert gap("fitted") < min(limit, gap("paper"))


def test_the_fitted_width_is_continuous_and_rises():
    q = Design().q(np.geomspace(0.05, 500, 20_000)).astype(float)
    assert q[0] == 0
    assert (np.diff(q) >= 0).all()
    assert (np.diff(q) < 1e-3 * (q[1:] + 0.2)).all()


def test_missing_values_are_land_along_any_axis():
    values = np.random.default_rng(1).standard_normal((3, 9, 4))
    values[1, 4, 2] = np.nan
    smooth = recursive_filter(values, 2, axis=1)
    assert np.array_equal(np.isnan(smooth), np.isnan(values))
    assert smooth[1, :4, 2] == pytest.approx(recursive_filter(values[1, :4, 2], 2))
    assert np.isnan(recursive_filter(np.full(5, np.nan), 2)).all()


@pytest.mark.parametrize(
    "options",
    [{"sigma": -1}, {"sigma": np.nan}, {"sigma": [1, 2]}, {"filter": "rf2"}, {"passes": 0}],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        recursive_filter(np.ones(5), **{"sigma": 1} | options)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("axis", "xy")
@pytest.mark.slow
def test_two_planes_side_by_side_get_the_bits_of_each_alone(monkeypatch, precision, axis):
    monkeypatch.setattr("oceanvar_mini.filters.sweep.has_avx512", lambda: True)
    random = np.random.default_rng(0)
    wet, design = random.random((37, 45)) > 0.1, Design()
    wet[5] = True  # This line is a ring.
    tiling = Tiling(wet, cyclic=True)
    q = tiling.along(axis, design.q(random.uniform(1, 5, wet.shape)))
    sweep = Sweep(design, getattr(tiling, axis), q, tiling.bits(axis, wet))
    given = random.standard_normal((2, *tiling.points.shape)).astype(precision)
    together, alone = given.copy(), given.copy()
    sweep.gram(together)
    for plane in alone:
        sweep.gram(plane)
    assert np.array_equal(together, alone) and not np.allclose(together, given)
