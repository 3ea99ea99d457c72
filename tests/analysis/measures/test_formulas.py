"""Each measure's value, error, count and influence, against formulas written out for one set of fits."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simsweep.analysis.measures.formulas import Measure, fit_failure_rate, measure_named
from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.measures.values import MeasureValues
from simsweep.core.measure_kinds import MeasureKind
from simsweep.core.result import Status

TRUTH, NULL, Z = 2.0, 1.0, stats.norm.ppf(0.975)
NAN = np.nan


def sample_of(truth=TRUTH, status=None, **fields):
    """One scenario and one parameter. Each field has a number for each replication."""
    arrays = {name: np.array(values, dtype=float)[None, :, None] for name, values in fields.items()}
    size = len(next(iter(fields.values())))
    arrays["status"] = np.array([status or [Status.OK] * size])
    return FitSample.of(arrays.get, np.array([[truth]]), null=NULL, scores=["loss"])


def computed(name, *samples, **options):
    """(value, error, count, influence)."""
    values = measure_named(name, ["loss"], **options).compute(*samples)
    return *(part.item() for part in values[:3]), values.influence()[0, 0]


def average(x, w):
    return np.average(x, weights=w)


def deviation(x, w):
    return math.sqrt(average((x - average(x, w)) ** 2, w) * len(x) / (len(x) - 1))


#: Each measure as a function of the fits and their weights. Its slopes in the weights are the influences.
WEIGHTED = {
    "mean": lambda f, w: average(f.x, w),
    "bias": lambda f, w: average(f.x, w) - TRUTH,
    "relative_bias": lambda f, w: average(f.x, w) / TRUTH - 1,
    "sd": lambda f, w: deviation(f.x, w),
    "mse": lambda f, w: average((f.x - TRUTH) ** 2, w),
    "rmse": lambda f, w: average((f.x - TRUTH) ** 2, w) ** 0.5,
    "model_se": lambda f, w: average(f.s**2, w) ** 0.5,
    "model_se_error": lambda f, w: 100 * (average(f.s**2, w) ** 0.5 / deviation(f.x, w) - 1),
    "coverage": lambda f, w: average(abs(f.x - TRUTH) <= Z * f.s, w),
    "power": lambda f, w: average(abs(f.x - NULL) > Z * f.s, w),
    "interval_width": lambda f, w: 2 * Z * average(f.s, w),
    "rejection_rate": lambda f, w: average(f.p <= 0.05, w),
    "bound_rate": lambda f, w: average(f.x > 2.5, w),
    "loss": lambda f, w: average(f.x**3, w),
    "loss_difference": lambda f, w: average(f.x**3 - f.y**3, w),
    "bias_difference": lambda f, w: average(f.x - f.y, w),
    "precision_gain": lambda f, w: 100 * ((deviation(f.y, w) / deviation(f.x, w)) ** 2 - 1),
    "rmse_ratio": lambda f, w: (average((f.x - TRUTH) ** 2, w) / average((f.y - TRUTH) ** 2, w)) ** 0.5,
}


def published_error(name, f, value):
    """Table 6 of Morris, White and Crowther (2019), where that is not the delta method."""
    n = len(f.x)
    if name in ("coverage", "power", "rejection_rate", "bound_rate"):
        return math.sqrt(value * (1 - value) / n)
    if name == "sd":
        return value / math.sqrt(2 * (n - 1))
    if name == "model_se_error":
        of_model = np.var(f.s**2, ddof=1) / (4 * n * np.mean(f.s**2) ** 2)
        return (value + 100) * math.sqrt(of_model + 1 / (2 * (n - 1)))
    if name == "precision_gain":
        return 2 * (value + 100) * math.sqrt((1 - np.corrcoef(f.x, f.y)[0, 1] ** 2) / (n - 1))
    return None


@pytest.mark.parametrize("name", WEIGHTED)
def test_a_measure_agrees_with_its_formula_and_leaves_out_a_failed_fit(name):
    n, rng = 25, np.random.default_rng(0)
    x = rng.normal(2.2, 0.7, n + 1)
    y, s, p = x + rng.normal(0, 0.6, n + 1), rng.uniform(0.2, 0.7, n + 1), rng.uniform(0, 0.2, n + 1)
    status = [Status.OK] * n + [Status.FAILED]
    samples = [
        sample_of(status=status, estimate=x, std_error=s, p_value=p, on_bound=x > 2.5, score_value=x**3)
    ]
    if measure_named(name, ["loss"]).paired:
        samples.append(sample_of(estimate=y, score_value=y**3))
    value, error, count, influence = computed(name, *samples)

    usable, formula = SimpleNamespace(x=x[:n], y=y[:n], s=s[:n], p=p[:n]), WEIGHTED[name]
    slopes = np.array([formula(usable, 1 + h) - formula(usable, 1 - h) for h in 1e-5 * np.eye(n)]) / 2e-5
    expected = slopes * math.sqrt(n / (n - 1))
    assert (value, count) == (pytest.approx(formula(usable, np.ones(n))), n)
    assert_allclose(influence, [*expected, 0], rtol=1e-5, atol=1e-8)
    assert error == pytest.approx(published_error(name, usable, value) or math.hypot(*expected))


def test_a_value_needs_one_fit_and_an_error_needs_two():
    found = [computed("rejection_rate", sample_of(p_value=p))[:3] for p in ([NAN], [0.01], [0.01, 0.5])]
    assert_allclose(found, [(NAN, NAN, 0), (1, NAN, 1), (0.5, 0.125**0.5, 2)])
    careless = Measure("m", lambda _: MeasureValues(1.0, 1.0, 0, None), MeasureKind("m", None))
    assert_allclose(np.ravel(careless(sample_of(estimate=[1]))), (NAN, NAN, 0))


def test_a_p_value_equal_to_alpha_rejects():
    assert computed("rejection_rate", sample_of(p_value=[0.1, 0.11]), alpha=0.1)[0] == 0.5


def test_an_interval_that_ends_at_a_value_holds_it():
    sample = sample_of(interval_lower=[TRUTH, 0, NULL, 0, 3, -1], interval_upper=[5, TRUTH, 1.5, NULL, 4, 0])
    assert (computed("coverage", sample)[0], computed("power", sample)[0]) == (2 / 6, 3 / 6)


def test_a_measure_without_a_denominator_has_no_value():
    constant, varying = sample_of(estimate=[2, 2], std_error=[1, 1]), sample_of(estimate=[1.5, 2.25])
    assert computed("relative_bias", sample_of(truth=0, estimate=[1, 2]))[2] == 0
    assert np.isnan(computed("model_se_error", constant)[0])
    assert np.isnan(computed("precision_gain", constant, varying)[0])
    assert_allclose(computed("rmse_ratio", varying, constant)[:3], (NAN, NAN, 0))


def test_a_comparison_that_cannot_vary_has_no_error():
    x = np.array([0.1, 0.7, 0.3, 1.9])
    assert computed("precision_gain", sample_of(estimate=x), sample_of(estimate=3 * x + 1))[1] == 0
    assert computed("rmse_ratio", sample_of(estimate=[TRUTH] * 4), sample_of(estimate=x))[:3] == (0, 0, 4)


def test_median_measures_are_the_medians_of_the_errors():
    sample = sample_of(estimate=[-3, 0, 1, 2.5, 6])
    assert (computed("median_bias", sample)[0], computed("median_absolute_error", sample)[0]) == (-1, 2)


@pytest.mark.parametrize("truth_is_drawn", [False, True])
def test_bias_eliminated_coverage_allows_for_the_error_of_the_mean(truth_is_drawn):
    n, rng = 40, np.random.default_rng(1)
    x, half = rng.exponential(2, n), rng.uniform(0.5, 3, n)
    lower, upper = x - half, x + half
    x[-1] = NAN  # a fit with only an interval
    mean = np.nanmean(x)
    if not truth_is_drawn:  # adding a truth would round these ends
        lower[0], upper[0], lower[1], upper[1] = mean, 20, -20, mean

    def covers(value):
        return (lower <= value) & (value <= upper)

    step = np.nanstd(x, ddof=1) / n**0.2
    slope = (covers(mean + step).mean() - covers(mean - step).mean()) / (2 * step)
    terms = covers(mean) + slope * np.nan_to_num(x - mean)
    shift = rng.normal(size=n) * truth_is_drawn
    drawn = {"replication_truth": shift} if truth_is_drawn else {}
    sample = sample_of(
        estimate=x + shift, interval_lower=lower + shift, interval_upper=upper + shift, **drawn
    )
    value, error, count, influence = computed("bias_eliminated_coverage", sample)
    assert (value, error, count) == pytest.approx((covers(mean).mean(), terms.std() / n**0.5, n))
    assert_allclose(influence, (terms - terms.mean()) / math.sqrt(n * (n - 1)))


def test_bias_eliminated_coverage_uses_only_the_fits_with_an_interval():
    sample = sample_of(estimate=[1, 1, 1], interval_lower=[0, 2, NAN], interval_upper=[2, 3, NAN])
    assert computed("bias_eliminated_coverage", sample)[:3] == pytest.approx((0.5, 0.125**0.5, 2))
    alone = sample_of(estimate=[0, 2], interval_lower=[0, NAN], interval_upper=[2, NAN])
    assert computed("bias_eliminated_coverage", alone)[::2] == (1, 1)


def test_failures_and_times_are_of_the_finished_fits():
    sample = sample_of(
        status=[Status.OK] * 4 + [Status.FAILED, Status.PENDING],
        estimate=[1, NAN, NAN, NAN, 1, 1],
        interval_lower=[NAN, 0, NAN, NAN, NAN, NAN],
        interval_upper=[NAN, 1, NAN, NAN, NAN, NAN],
        p_value=[NAN, NAN, 0.5, NAN, NAN, NAN],
        seconds=[1, 2, 3, 4, 10, 99],
    )
    assert computed("failure_rate", sample)[::2] == (2 / 5, 5)
    assert fit_failure_rate(sample).value.item() == 1 / 5
    assert computed("seconds", sample)[::2] == (4, 5)


@pytest.mark.parametrize("name", ["seconds", "bound_rate"])
def test_a_field_that_was_not_recorded_gives_no_value(name):
    assert computed(name, sample_of(estimate=[1, 2]))[2] == 0


@pytest.mark.parametrize(("null_fits", "alpha"), [(20, 0.05), (100, 0.29), (110, 0.1), (400, 0.2), (10, 0.9)])
def test_size_adjusted_power_agrees_with_its_formula(null_fits, alpha):
    n, rng = 300, np.random.default_rng(2)
    null = rng.random(null_fits)
    ordered = [None, *sorted(null)]  # by rank, from 1
    rank = int(round(alpha * null_fits, 6))
    ranks_to_each_side = math.ceil(1.96 * math.sqrt(null_fits * alpha * (1 - alpha)))
    low, high = max(rank - ranks_to_each_side, 1), min(rank + ranks_to_each_side, null_fits)
    p = np.array([ordered[low], ordered[rank], ordered[high], *rng.random(n - 3) ** 2])
    rejects, null_rejects = p <= ordered[rank], null <= ordered[rank]
    slope = (np.mean(p <= ordered[high]) - np.mean(p <= ordered[low])) / ((high - low) / null_fits)

    samples = [sample_of(p_value=[*values, *[NAN] * (401 - len(values))]) for values in (p, null)]
    value, error, count, influence = computed("size_adjusted_power", *samples, alpha=alpha)
    variance = rejects.var() / n + slope**2 * alpha * (1 - alpha) / null_fits
    assert (value, error, count) == pytest.approx((rejects.mean(), variance**0.5, n))
    assert_allclose(influence[:n], (rejects - rejects.mean()) / math.sqrt(n * (n - 1)))
    through_size = -slope * (null_rejects - null_rejects.mean()) / math.sqrt(null_fits * (null_fits - 1))
    assert_allclose(influence[401 : 401 + null_fits], through_size)


def test_size_adjusted_power_has_no_error_in_the_null_scenario_itself():
    null = sample_of(p_value=[*np.arange(1, 41) / 41, NAN])
    value, error, _, influence = computed("size_adjusted_power", null, null)
    assert (value, error, influence.any()) == (0.05, 0, False)


def test_size_adjusted_power_needs_a_null_fit_that_it_may_reject():
    p = sample_of(p_value=[0] * 20)
    assert computed("size_adjusted_power", p, sample_of(p_value=[*np.arange(19) / 19, NAN]))[2] == 0
    assert computed("size_adjusted_power", p, sample_of(p_value=[0] * 20))[::2] == (0, 20)


def test_a_score_is_best_where_the_spec_says():
    scores = {"gain": {"better": "higher"}, "loss": {"better": "lower"}}
    found = [measure_named(name, scores).kind for name in ("gain", "loss", "loss_difference")]
    assert [(kind.title, kind.ideal, kind.paired) for kind in found] == [
        ("gain", "most", False),
        ("loss", "least", False),
        ("difference in loss", "least", True),
    ]
