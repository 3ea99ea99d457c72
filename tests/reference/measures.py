"""The reference's measures: the formulas of docs/measures.md, one function each.

Each takes `f`, which has an array for each field with one entry per replication, NaN where there is none.
`f.other` has the same for the reference estimator, and `f.under_null` for the null scenario.
"""

from typing import NamedTuple

import numpy as np

MEASURES = {}


class Figure(NamedTuple):
    """A figure, with each replication's first-order influence on it for pooling."""

    value: float
    mcse: float
    count: int
    influence: np.ndarray


def measure(function):
    MEASURES[function.__name__] = function
    return function


def count(x):
    return np.sum(~np.isnan(x))


def mean_of(x):
    return np.nansum(x) / count(x)


def sd_of(x):
    return np.sqrt(np.nansum((x - mean_of(x)) ** 2) / (count(x) - 1)) if count(x) > 1 else np.nan


def divide(a, b):
    return a / b if b else np.nan


def given(x, *others):
    """`x` in the replications that have all the others."""
    return np.where(np.isnan(others).any(axis=0), np.nan, x)


def average(x):
    """The mean. Its influences are scaled so that their squares add up to its squared error."""
    r = count(x)
    mcse = sd_of(x) / r**0.5 if np.isfinite(mean_of(x)) else np.nan
    return Figure(mean_of(x), mcse, r, np.nan_to_num((x - mean_of(x)) / np.sqrt(r * (r - 1))))


def share(event, *needed):
    p = average(given(event, *needed))
    return p._replace(mcse=np.sqrt(p.value * (1 - p.value) / p.count) if p.count > 1 else np.nan)


def root_mean_square(x):
    square = average(x**2)
    root = np.sqrt(square.value)
    slope = 1 / (2 * root) if root else 0
    return Figure(root, slope * square.mcse, square.count, slope * square.influence)


def spread(x):
    s, r = sd_of(x), count(x)
    variance = average((x - mean_of(x)) ** 2 * r / (r - 1))
    return Figure(s, s / np.sqrt(2 * (r - 1)), r, np.nan_to_num(variance.influence / (2 * s)))


def median(x):
    r, z = count(x), min(1.96, count(x) ** 0.5)
    if r < 2:
        return average(x)
    ranks = np.clip(0.5 + np.array([-z, 0, z]) / (2 * r**0.5), 0, 1)
    lower, middle, upper = np.quantile(x[~np.isnan(x)], ranks)
    mcse = (upper - lower) / (2 * z)
    return Figure(middle, mcse, r, mcse * r**0.5 * average(np.sign(x - middle)).influence)


def varying(f):
    """What `sd` is the spread of."""
    return f.error if f.drawn else f.estimate


@measure
def mean(f):
    return average(f.estimate)


@measure
def bias(f):
    return average(f.error)


@measure
def relative_bias(f):
    return average(f.error / np.where(f.truth == 0, np.nan, f.truth))


@measure
def sd(f):
    return spread(varying(f))


@measure
def mse(f):
    return average(f.error**2)


@measure
def rmse(f):
    return root_mean_square(f.error)


@measure
def model_se(f):
    return root_mean_square(given(f.std_error, f.estimate))


@measure
def model_se_error(f):
    m, s = root_mean_square(given(f.std_error, varying(f))), spread(given(varying(f), f.std_error))
    ratio = divide(m.value, s.value)
    mcse = 100 * ratio * np.hypot(m.mcse / m.value, s.mcse / s.value)
    influence = 100 * ratio * (m.influence / m.value - s.influence / s.value)
    return Figure(100 * (ratio - 1), mcse, m.count, influence)


@measure
def median_bias(f):
    return median(f.error)


@measure
def median_absolute_error(f):
    return median(np.abs(f.error))


@measure
def coverage(f):
    return share((f.lower <= f.truth) & (f.truth <= f.upper), f.lower, f.truth)


@measure
def bias_eliminated_coverage(f):
    x = varying(f)
    centre = mean_of(x) + (f.truth if f.drawn else np.zeros(len(x)))

    def holds(point):
        return given((f.lower <= point) & (point <= f.upper), f.lower, point)

    r = count(holds(centre))
    step = sd_of(x) * max(r, 1) ** -0.2
    slope = (mean_of(holds(centre + step)) - mean_of(holds(centre - step))) / (2 * step)
    terms = average(holds(centre) + np.nan_to_num(slope * (x - mean_of(x))))
    return Figure(mean_of(holds(centre)), terms.mcse * np.sqrt((r - 1) / r), r, terms.influence)


@measure
def power(f):
    return share((f.lower > f.null) | (f.upper < f.null), f.lower)


@measure
def interval_width(f):
    return average(f.upper - f.lower)


def rejects(p_value, alpha):
    """A p-value that differs from alpha only by rounding, or by single precision, is at alpha."""
    return p_value <= alpha * (1 + 5e-7)


@measure
def rejection_rate(f):
    return share(rejects(f.p_value, f.alpha), f.p_value)


@measure
def size_adjusted_power(f):
    p, null = f.p_value, f.under_null.p_value
    r0 = count(null)
    rank = int(f.alpha * r0 + 1e-9)
    if not rank:
        return average(p * np.nan)

    def critical(rejections):
        return max((c for c in null[~np.isnan(null)] if np.sum(rejects(null, c)) <= rejections), default=-1)

    power, size = (share(rejects(x, critical(rank)), x) for x in (p, null))
    if f is f.under_null:
        return Figure(power.value, 0, power.count, np.zeros(2 * len(p)))
    reach = np.ceil(1.96 * np.sqrt(r0 * f.alpha * (1 - f.alpha)))
    low, high = max(rank - reach, 1), min(rank + reach, r0)
    slope = share(rejects(p, critical(high)) & ~rejects(p, critical(low)), p).value * r0 / (high - low)
    mcse = np.sqrt(power.mcse**2 + slope**2 * f.alpha * (1 - f.alpha) / r0)
    return Figure(power.value, mcse, power.count, np.append(power.influence, -slope * size.influence))


@measure
def failure_rate(f):
    return share(np.isnan([f.estimate, f.lower, f.p_value]).all(axis=0), f.finished)


@measure
def bound_rate(f):
    return share(f.on_bound == 1, f.on_bound, f.estimate)


@measure
def seconds(f):
    return average(f.seconds)


@measure
def bias_difference(f):
    return average(f.estimate - f.other.estimate)


@measure
def rmse_ratio(f):
    own, other = given(f.error, f.other.error) ** 2, given(f.other.error, f.error) ** 2
    q = np.sqrt(divide(mean_of(own), mean_of(other)))
    terms = average(q * (own / mean_of(own) - other / mean_of(other)) / 2)
    return Figure(q, 0 if q == 0 and count(own) > 1 else terms.mcse, count(own), terms.influence)


@measure
def precision_gain(f):
    x, y = given(varying(f), varying(f.other)), given(varying(f.other), varying(f))
    own, other = spread(x), spread(y)
    q = divide(other.value, own.value) ** 2
    rho = np.nansum((x - mean_of(x)) * (y - mean_of(y))) / (count(x) - 1) / (own.value * other.value)
    mcse = 200 * q * np.sqrt((0 if abs(rho) > 1 - 1e-14 else 1 - rho**2) / (count(x) - 1))
    influence = 200 * q * (other.influence / other.value - own.influence / own.value)
    return Figure(100 * (q - 1), mcse, own.count, influence)


def weighted_sum(figures, weights):
    """The sum over elements. The influences of a replication are added before they are squared."""
    values, _, counts, influences = zip(*figures, strict=True)
    total = np.dot(weights, np.nan_to_num(influences))
    mcse = np.sqrt(np.sum(total**2)) if min(counts) > 1 and np.isfinite(values).all() else np.nan
    return Figure(np.dot(weights, values), mcse, max(counts), total)


def pooled(figures):
    return weighted_sum(figures, np.full(len(figures), 1 / len(figures)))


def integral(figures, points):
    """The trapezoid rule, with the points in rising order."""
    steps = np.diff(points)
    return weighted_sum(figures, (np.append(steps, 0) + np.append(0, steps)) / 2)
