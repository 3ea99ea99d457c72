"""Standard errors and the test of fit, both calibrated on the simulated series.

s holds a series' features, m their mean in the simulations, D its slopes in the parameters, and W the weight.
The distance is (s - m)'W (s - m).

Each simulated series stands in for the data in turn. Its own share of the weight is taken out first, by the
Sherman-Morrison formula, since the data had no share in it.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.scoring import StageSolution

_TAIL_SIZE = 10  # the largest simulated statistics, from which smaller p-values are extrapolated
_MAX_NOISE_SHARE = 0.7  # a direction counts as flat if simulation noise makes up more of its D'WD


def _whitened_deviations(solution: StageSolution) -> Array:
    """Return each simulated series' s - m, whitened, as a row."""
    return (solution.simulated - solution.simulated.mean(axis=0)) @ solution.weight.whitener


def covariance(solution: StageSolution, ranges: Array) -> Array:
    """Return the estimates' covariance matrix, B⁻¹ var(D'W (s - m)) B⁻¹ with B = D'WD.

    ``ranges`` has each parameter's upper bound less its lower. Adding 1 / range² to the diagonal of the
    inverse keeps the matrix finite where the data say nothing.
    """
    return _scaled(np.linalg.inv(_scaled(_precision(solution), ranges) + np.eye(ranges.size)), ranges)


def unidentified(solution: StageSolution, ranges: Array) -> Array:
    """For each parameter, whether it is the bounds and not the data that limit its standard error.

    For a parameter on its own, that is so once a 95% interval is as wide as its range. The same test finds
    all the parameters of a ridge, such as two that act only through their product.
    """
    loose, tight = (np.diag(covariance(solution, ranges / narrowing)) for narrowing in (1, np.sqrt(12)))
    return tight < 0.57 * loose


def _precision(solution: StageSolution) -> Array:
    """Return B var(D'W (s - m))⁻¹ B. B loses the part due to noise in D, and is zero where that dominates."""
    slopes, whitened = solution.slopes, _whitened_deviations(solution)
    leverage = (1 + (whitened**2).sum(axis=1)) / len(whitened)
    values, vectors = np.linalg.eigh(_scaled(slopes.whitened @ slopes.whitened.T, slopes.widths))
    root = np.sqrt(np.maximum(values, 1e-12))
    directions = slopes.widths[:, None] * vectors / root  # along these, D'WD is the identity
    scores = whitened @ slopes.whitened.T @ directions / np.maximum(1 - leverage, 0.2)[:, None]
    noise, axes = np.linalg.eigh(directions.T @ slopes.noise @ directions)
    signal = np.where(noise < _MAX_NOISE_SHARE, 1 - noise, 0)
    bread = (axes * signal) @ axes.T @ (vectors * root / slopes.widths[:, None]).T
    return bread.T @ np.linalg.pinv(scores.T @ scores / len(scores), 1e-6, hermitian=True) @ bread


def standardised_differences(observed: Array, simulated: Array, n: int) -> Array:
    """Return each feature of the data less its mean in the simulated series, in units of its sd there."""
    return (observed - simulated.mean(axis=0)) / np.hypot(simulated.std(axis=0), 0.01 / n)


def _scaled(matrix: Array, by: Array) -> Array:
    return matrix * np.outer(by, by)


def simulated_distances(solution: StageSolution) -> Array:
    """Return the least distance that each simulated series would reach, were it the data.

    Only the half whose own estimates would be nearest to the data's are used. The features were tuned to the
    data, and the others would add a tail that the data's distance does not have.
    """
    whitened = _whitened_deviations(solution)
    slopes = solution.slopes.whitened.T * solution.slopes.widths
    absorbed = (whitened @ np.linalg.pinv(slopes, 1e-6).T) @ slopes.T
    nearest = np.argsort((absorbed**2).sum(axis=1))[: len(whitened) // 2]
    distances = ((whitened - absorbed)[nearest] ** 2).sum(axis=1)
    return distances / np.maximum(1 - (1 + distances) / len(whitened), 1e-3)


def p_value(distance: float, simulated: Array) -> float:
    """Return the share of simulated distances that are as large as the data's.

    Beyond the ten largest, the share comes from a Pareto tail that is fitted to those ten.
    """
    ordered = np.sort(simulated)[::-1]
    threshold = ordered[_TAIL_SIZE]
    if distance <= threshold or threshold <= 0:
        return float((1 + (ordered >= distance).sum()) / (1 + ordered.size))
    index = max(float(np.log(ordered[:_TAIL_SIZE] / threshold).mean()), 1e-3)  # Hill's estimator
    return float((_TAIL_SIZE + 1) / (ordered.size + 1) * (threshold / distance) ** (1 / index))
