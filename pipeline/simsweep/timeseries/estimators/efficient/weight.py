"""The optimal weight: the inverse of the features' covariance matrix."""

from dataclasses import dataclass

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.imports import scipy_module


@dataclass(frozen=True)
class WeightMatrix:
    """The weight matrix W = L L'. If W is the inverse covariance of d, then d L has covariance I."""

    #: L.
    whitener: Array
    #: log det W⁻¹.
    log_determinant: float

    def distance(self, differences: Array) -> float:
        """Return d'W d, for the differences d."""
        whitened = differences @ self.whitener
        return float(whitened @ whitened)


def feature_covariance(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred.T @ centred / len(values)


def optimal_weight(covariance: Array, ridge: float, n: int) -> WeightMatrix:
    """Return W = (Σ + ridge diag(Σ))⁻¹, for the covariance matrix Σ of features of n values.

    diag(Σ) has a floor: the square of the change that a tenth of one value makes to a mean of n. It matters
    for a feature that does not vary in the simulations, as with counts that are nearly all zero.
    """
    covariance = covariance + np.diag(ridge * (np.diag(covariance) + (0.1 / n) ** 2))
    factor = np.linalg.cholesky(covariance)
    inverse = scipy_module("linalg").solve_triangular(
        factor, np.eye(len(factor)), lower=True, check_finite=False
    )
    return WeightMatrix(inverse.T, 2 * float(np.log(np.diag(factor)).sum()))
