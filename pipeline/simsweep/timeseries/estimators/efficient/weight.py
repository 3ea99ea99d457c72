"""The optimal weight: the inverse of the features' covariance matrix."""

from dataclasses import dataclass

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.imports import scipy_module


@dataclass(frozen=True)
class Weight:
    """W = L L', so that ``differences @ whitener`` has the identity as its covariance."""

    whitener: Array
    #: log det W⁻¹.
    log_determinant: float

    def distance(self, differences: Array) -> float:
        """d' W d."""
        whitened = differences @ self.whitener
        return float(whitened @ whitened)


def covariance_of(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred.T @ centred / len(values)


def weight_of(covariance: Array, ridge: float, n: int) -> Weight:
    """W⁻¹ = Σ + ridge diag(Σ).

    The diagonal has a floor: the change that a tenth of one value makes to a mean of n. It matters
    for a feature that does not vary in the simulations, as with counts that are nearly all zero.
    """
    covariance = covariance + np.diag(ridge * (np.diag(covariance) + (0.1 / n) ** 2))
    factor = np.linalg.cholesky(covariance)
    inverse = scipy_module("linalg").solve_triangular(
        factor, np.eye(len(factor)), lower=True, check_finite=False
    )
    return Weight(inverse.T, 2 * float(np.log(np.diag(factor)).sum()))
