import numpy as np
import pytest

from oceanvar_mini.tools.estimate.anomalies import plan


def months(count):
    return 365.25 / 12 * (np.arange(count) + 0.5)


@pytest.mark.parametrize(
    ("days", "by_season", "freedom", "about"),
    [
        (np.full(5, np.nan), True, [4], "the mean"),
        (months(23), True, [22], "the mean"),
        (months(24), True, [11], "climatology"),
        (months(48), True, [35], "climatology"),
        (months(120), True, [26] * 4, "climatology"),
        (months(120), False, [107], "climatology"),
        (months(120)[6::12], True, [8], "climatology"),
        (months(3).repeat(4), True, [9], "each date"),
        (months(12).repeat(5), True, [12] * 4, "each date"),
    ],
)
def test_plan(days, by_season, freedom, about):
    samples, words = plan(days, by_season)
    assert [sample.freedom for sample in samples] == freedom
    assert about in words


def test_one_pass_gives_the_products_of_a_least_squares_fit():
    generator = np.random.default_rng(0)
    month = np.sort(generator.choice(80, 60, replace=False))
    days, values = months(80)[month], 1e4 + generator.normal(size=(60, 3))
    (sample,), _ = plan(days, False)
    anomalies = np.array(list(sample.anomalies(values.__getitem__)))

    design = np.column_stack([month[:, None] % 12 == np.arange(12), days])
    fit, *_ = np.linalg.lstsq(design, values)
    residuals = values - design @ fit
    assert len(anomalies) == 60 - np.linalg.matrix_rank(design)
    np.testing.assert_allclose(anomalies.T @ anomalies, residuals.T @ residuals, atol=1e-7)
