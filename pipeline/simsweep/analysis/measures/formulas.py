"""Performance measures, each with its Monte Carlo error and its own count of fits.

The formulas are those of Morris, White and Crowther (2019), as rsimsum computes them. In the docstrings, x is
the estimate, θ the truth, e = x − θ, s the standard error and R the number of fits. S is the sd of x, or of e
where each replication has its own truth.

A new measure is one function here, and one line in core/measure_kinds.py.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from simsweep.analysis.measures.rounding import is_at_most
from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.measures.values import (
    MeasureValues,
    complete_pairs,
    influence_on_mean,
    mean_of,
    mean_sd_count,
    median_of,
    root_of,
    scale_influence,
    sd_of,
    share_of,
    value_at_rank,
)
from simsweep.core.arrays import Array
from simsweep.core.errors import require_known
from simsweep.core.measure_kinds import MEASURE_KINDS, Ideal, MeasureKind, difference_of, measure_names
from simsweep.core.result import Status

DEFAULT_ALPHA = 0.05
Formula = TypeVar("Formula", bound=Callable[..., MeasureValues])


@dataclass(frozen=True)
class Measure:
    """A named formula, with the facts about it that tables and plots need."""

    name: str
    formula: Callable[..., MeasureValues]
    kind: MeasureKind
    #: The level of the test, for a measure of p-values.
    alpha: float | None = None

    def __call__(self, *samples: FitSample) -> tuple[Array, Array, Array]:
        """Return the value, Monte Carlo error and count: each (scenario, parameter), or (scenario, 1)."""
        return self.compute(*samples)[:3]

    def compute(self, *samples: FitSample) -> MeasureValues:
        """Apply the formula. A value needs one fit and an error needs two, or it is NaN.

        The arrays are (scenario, parameter), or (scenario, 1) for a score. The second sample, if any, is the
        reference estimator's or the null scenario's.
        """
        with np.errstate(all="ignore"):
            found = self.formula(*samples)
        scenarios, parameters = samples[0].scenario_truth.shape[:2]
        shape = scenarios, 1 if self.source == "score" else parameters
        value, error, fits = (np.broadcast_to(part, shape) for part in found[:3])

        def influence() -> Array:
            with np.errstate(all="ignore"):
                parts = found.influence()
            return np.broadcast_to(parts, (*shape, parts.shape[-1]))

        return MeasureValues(
            np.where(fits > 0, value, np.nan), np.where(fits > 1, error, np.nan), fits, influence
        )

    @property
    def paired(self) -> bool:
        return self.kind.paired

    @property
    def share(self) -> bool:
        return self.kind.share

    @property
    def source(self) -> str:
        return self.kind.source


MEASURES: dict[str, Measure] = {}


def measure(formula: Formula) -> Formula:
    """Register a formula as the built-in measure of the same name."""
    MEASURES[formula.__name__] = Measure(formula.__name__, formula, MEASURE_KINDS[formula.__name__])
    return formula


def measure_named(name: str, scores: Collection[str] = (), alpha: float = DEFAULT_ALPHA) -> Measure:
    """Return the built-in measure, the score, or the score's paired difference with this name.

    ``scores`` are the scores' names, or a dataset's ``attrs["scores"]``, which also say which way is better.
    """
    if name in MEASURES:
        found = MEASURES[name]
        if found.source == "p_value":
            return Measure(name, partial(found.formula, alpha=alpha), found.kind, alpha)
        return found
    require_known(name, measure_names(scores), "measure")
    score = name if name in scores else next(score for score in scores if difference_of(score) == name)
    higher = isinstance(scores, Mapping) and scores[score].get("better") == "higher"
    ideal: Ideal = "most" if higher else "least"
    if name == score:
        return Measure(name, partial(mean_score, name=score), MeasureKind(name, ideal, source="score"))
    kind = MeasureKind(f"difference in {score}", ideal, paired=True, source="score")
    return Measure(name, partial(score_difference, name=score), kind)


def _share_covering(sample: FitSample, value: Array) -> MeasureValues:
    """The share of intervals that contain ``value``."""
    return share_of(sample.covers(value), ~np.isnan(sample.interval[0]) & ~np.isnan(value))


@measure
def mean(sample: FitSample) -> MeasureValues:
    """The mean of x."""
    return mean_of(sample.estimate)


@measure
def bias(sample: FitSample) -> MeasureValues:
    """The mean of e."""
    return mean_of(sample.error)


@measure
def relative_bias(sample: FitSample) -> MeasureValues:
    """The mean of e / θ, where θ is not 0."""
    return mean_of(sample.error / np.where(sample.truth == 0, np.nan, sample.truth))


@measure
def sd(sample: FitSample) -> MeasureValues:
    """S, the empirical standard error."""
    return sd_of(sample.scatter)


@measure
def mse(sample: FitSample) -> MeasureValues:
    """The mean of e²."""
    return mean_of(sample.error**2)


@measure
def rmse(sample: FitSample) -> MeasureValues:
    """√(mean of e²)."""
    return root_of(mse(sample))


@measure
def model_se(sample: FitSample) -> MeasureValues:
    """M = √(mean of s²)."""
    return root_of(mean_of(sample.std_error**2))


@measure
def model_se_error(sample: FitSample) -> MeasureValues:
    """100 (M / S − 1), with the error 100 (M / S) √((error of M / M)² + 1 / (2 (R − 1)))."""
    scatter, std_error = complete_pairs(sample.scatter, sample.std_error)
    model, empirical = root_of(mean_of(std_error**2)), sd_of(scatter)
    ratio = np.where(empirical.value > 0, model.value / empirical.value, np.nan)
    error = 100 * ratio * np.sqrt((model.error / model.value) ** 2 + 1 / (2 * (model.fits - 1)))
    return MeasureValues(
        100 * (ratio - 1),
        error,
        model.fits,
        lambda: scale_influence(_influence_on_log_ratio(model, empirical), 100 * ratio),
    )


def _influence_on_log_ratio(numerator: MeasureValues, denominator: MeasureValues) -> Array:
    """Each replication's influence on log(numerator / denominator)."""
    return scale_influence(numerator.influence(), 1 / numerator.value) - scale_influence(
        denominator.influence(), 1 / denominator.value
    )


@measure
def coverage(sample: FitSample) -> MeasureValues:
    """The share of intervals with lower ≤ θ ≤ upper."""
    return _share_covering(sample, sample.truth)


@measure
def bias_eliminated_coverage(sample: FitSample) -> MeasureValues:
    """The share of intervals that hold θ + bias. With a fixed truth, that is the mean of x.

    The bias is itself simulated. Where the estimates are skewed, that adds to the binomial error. The term is
    each estimate's deviation times the slope of coverage at the mean.
    """
    centre, spread, _ = (part[..., None] for part in mean_sd_count(sample.scatter))
    target, lower = centre + sample.moving_truth, sample.interval[0]
    share, _, count, _ = _share_covering(sample, target)
    step = spread * np.maximum(count[..., None], 1) ** -0.2
    rise = _share_covering(sample, target + step).value - _share_covering(sample, target - step).value
    through_bias = np.nan_to_num(rise[..., None] / (2 * step) * (sample.scatter - centre))
    terms = np.where(np.isnan(lower) | np.isnan(target), np.nan, sample.covers(target) + through_bias)
    return MeasureValues(
        share, mean_sd_count(terms)[1] * np.sqrt(count - 1) / count, count, lambda: influence_on_mean(terms)
    )


@measure
def power(sample: FitSample) -> MeasureValues:
    """The share of intervals that exclude the null value. One that ends at it holds it, as in coverage."""
    return share_of(~sample.covers(sample.null), ~np.isnan(sample.interval[0]))


@measure
def interval_width(sample: FitSample) -> MeasureValues:
    """The mean of upper − lower."""
    lower, upper = sample.interval
    return mean_of(upper - lower)


@measure
def median_bias(sample: FitSample) -> MeasureValues:
    """The median of e."""
    return median_of(sample.error)


@measure
def median_absolute_error(sample: FitSample) -> MeasureValues:
    """The median of |e|."""
    return median_of(np.abs(sample.error))


@measure
def failure_rate(sample: FitSample) -> MeasureValues:
    """The share of finished fits that have no usable estimate, interval or p-value for this parameter."""
    blank = np.isnan(sample.estimate) & np.isnan(sample.own_interval[0]) & np.isnan(sample.p_value)
    return share_of(blank, sample.status != Status.PENDING)


def fit_failure_rate(sample: FitSample) -> MeasureValues:
    """The share of finished fits that are not usable: the failure rate of an estimator with only scores."""
    return share_of(~sample.usable, sample.status != Status.PENDING)


@measure
def bound_rate(sample: FitSample) -> MeasureValues:
    """The share of estimates that lie on a bound. An estimator that never says so has no figure."""
    return share_of(sample.on_bound > 0, ~np.isnan(sample.on_bound))


@measure
def seconds(sample: FitSample) -> MeasureValues:
    """The mean time of the finished fits, failed ones included."""
    times = sample.raw("seconds")
    return mean_of(np.where(sample.status != Status.PENDING, np.nan if times is None else times, np.nan))


@measure
def precision_gain(sample: FitSample, reference: FitSample) -> MeasureValues:
    """100 (q − 1) with q = (S_ref / S)², and the error 200 q √((1 − ρ²) / (R − 1)), ρ = corr(x, x_ref)."""
    x, y = complete_pairs(sample.scatter, reference.scatter)
    (x_mean, x_sd, count), (y_mean, y_sd, _) = mean_sd_count(x), mean_sd_count(y)
    products = np.nansum((x - x_mean[..., None]) * (y - y_mean[..., None]), axis=-1)
    unexplained = 1 - (products / ((count - 1) * x_sd * y_sd)) ** 2
    ratio = np.where(x_sd > 0, (y_sd / x_sd) ** 2, np.nan)
    error = 200 * ratio * np.sqrt(np.where(unexplained < 1e-14, 0, unexplained) / (count - 1))
    return MeasureValues(
        100 * (ratio - 1),
        error,
        count,
        lambda: scale_influence(_influence_on_log_ratio(sd_of(y), sd_of(x)), 200 * ratio),
    )


@measure
def bias_difference(sample: FitSample, reference: FitSample) -> MeasureValues:
    """The mean of x − x_ref."""
    return mean_of(sample.estimate - reference.estimate)


@measure
def rmse_ratio(sample: FitSample, reference: FitSample) -> MeasureValues:
    """RMSE / RMSE_ref. The error is by the delta method, on the paired squared errors."""
    own, other = complete_pairs(sample.error**2, reference.error**2)
    (own_mse, _, count), other_mse = mean_sd_count(own), mean_sd_count(other)[0]
    log_ratio = mean_of(own / own_mse[..., None] - other / other_mse[..., None])
    ratio = np.sqrt(np.where(other_mse > 0, own_mse / other_mse, np.nan))
    return MeasureValues(
        ratio,
        np.where(ratio == 0, 0, ratio * log_ratio.error / 2),
        np.where(ratio == 0, count, log_ratio.fits),
        lambda: scale_influence(log_ratio.influence(), ratio / 2),
    )


@measure
def rejection_rate(sample: FitSample, alpha: float = DEFAULT_ALPHA) -> MeasureValues:
    """The share of p-values at or below α."""
    return share_of(is_at_most(sample.p_value, alpha), ~np.isnan(sample.p_value))


@measure
def size_adjusted_power(sample: FitSample, null: FitSample, alpha: float = DEFAULT_ALPHA) -> MeasureValues:
    """The share P of p-values at or below c, the largest null p-value that gives a size of at most α.

    The error is √(P (1 − P) / R + g² α (1 − α) / R₀). Its second term is due to c, which rests on the null
    scenario's R₀ fits. g is the slope of power against size, taken over the 95% range of c's true size.
    """
    p, known = sample.p_value, ~np.isnan(sample.p_value)
    ordered, null_fits = np.sort(null.p_value, axis=-1), (~np.isnan(null.p_value)).sum(axis=-1)
    rank = np.floor(alpha * null_fits + 1e-9)
    half_range = np.ceil(1.96 * np.sqrt(null_fits * alpha * (1 - alpha)))
    low, high = np.maximum(rank - half_range, 1), np.minimum(rank + half_range, null_fits)
    critical, lowest, highest = (_critical_value(ordered, k)[..., None] for k in (rank, low, high))
    rate = share_of(is_at_most(p, critical), known & (rank >= 1)[..., None])
    slope = share_of(is_at_most(p, highest) & ~is_at_most(p, lowest), known).value * null_fits / (high - low)
    size = share_of(is_at_most(null.p_value, critical), ~np.isnan(null.p_value))
    error = np.sqrt(rate.error**2 + slope**2 * alpha * (1 - alpha) / null_fits)
    # In the null scenario itself the two errors cancel.
    varies = ~((p == null.p_value) | ~known).all(axis=-1)

    def influence() -> Array:
        return (
            np.concatenate([rate.influence(), scale_influence(size.influence(), -slope)], axis=-1)
            * varies[..., None]
        )

    return MeasureValues(rate.value, error * varies, rate.fits, influence)


def _critical_value(ordered: Array, rejections: Array) -> Array:
    """Return the largest sorted p-value with at most ``rejections`` at or below it; −1 if ties allow none."""
    beyond = np.concatenate([ordered, np.full((*ordered.shape[:-1], 1), np.nan)], axis=-1)
    first_kept = np.nan_to_num(value_at_rank(beyond, rejections), nan=np.inf)[..., None]
    return np.where((ordered < first_kept) & ~is_at_most(first_kept, ordered), ordered, -1).max(axis=-1)


@measure
def integrated_mse(sample: FitSample) -> MeasureValues:
    """∫ mean of e(t)² dt along a curve. This is the integrand: pooling applies the trapezoid rule."""
    return mse(sample)


def mean_score(sample: FitSample, name: str) -> MeasureValues:
    """The mean of the score."""
    return mean_of(sample.score(name))


def score_difference(sample: FitSample, reference: FitSample, name: str) -> MeasureValues:
    """The mean of score − score_ref."""
    return mean_of(sample.score(name) - reference.score(name))
