"""The paper's recipe as a competent SciPy user would write it: an oracle for tests, and a baseline.

Blocks are rows here. A fit uses the package's start, bounds, base noise, nodes and tolerance, so that the
two differ only in how they compute.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, optimize, special, stats
from scipy.spatial.distance import cdist, pdist

from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.options import EcfCvOptions, EcfSimOptions
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.numerics.newton import STEP_TOLERANCE

Array = np.ndarray
Theta = Sequence[float]

TRANSFORMS = {
    "gaussian": lambda square: np.exp(-square / 2),
    "laplace": lambda square: 1 / (1 + square / (2 * np.pi**2)),
    "cauchy": lambda square: np.exp(-np.sqrt(square)),
}


def blocks_of(x: Array, length: int) -> Array:
    return np.lib.stride_tricks.sliding_window_view(np.asarray(x, dtype=float), length)


def mean_within(blocks: Array, weight: str) -> float:
    return (2 * TRANSFORMS[weight](pdist(blocks, "sqeuclidean")).sum() + len(blocks)) / len(blocks) ** 2


def varying_part(data: Array, simulated: Array, weight: str) -> float:
    """The two sums of Lemma 5.2 that depend on the parameters."""
    return (
        mean_within(simulated, weight) - 2 * TRANSFORMS[weight](cdist(data, simulated, "sqeuclidean")).mean()
    )


def lemma(data: Array, simulated: Array, weight: str) -> float:
    return mean_within(data, weight) + varying_part(data, simulated, weight)


def oracle(data: Array, covariance: Array) -> float:
    """Q for normal blocks under the Gaussian weight."""
    identity = np.eye(len(covariance))
    forms = np.einsum("ja,ab,jb->j", data, np.linalg.inv(covariance + identity), data)
    return (
        np.linalg.det(2 * covariance + identity) ** -0.5
        + mean_within(data, "gaussian")
        - 2 * np.linalg.det(covariance + identity) ** -0.5 * np.exp(-forms / 2).mean()
    )


def sample_covariance(x: Array, length: int) -> Array:
    x = x - x.mean()
    return linalg.toeplitz([np.mean(x[lag:] * x[: len(x) - lag]) for lag in range(length)])


def control_variates(x: Array, nodes: Array, threshold: float) -> Callable[[Array, Array, Array], float]:
    """Q of the control variates estimator, as a function of simulated blocks and their exact moments."""
    variances = np.einsum("ka,ab,kb->k", nodes, sample_covariance(x, nodes.shape[1]), nodes)
    observed = np.exp(1j * nodes @ blocks_of(x, nodes.shape[1]).T).mean(axis=1)
    low = variances < threshold

    def objective(simulated: Array, mean: Array, covariance: Array) -> float:
        s = nodes @ simulated.T
        f = np.exp(1j * s)
        model = f.mean(axis=1)
        first = nodes[low] @ mean
        second = np.einsum("ka,ab,kb->k", nodes[low], covariance, nodes[low]) + first**2
        h = np.stack([s[low] - first[:, None], s[low] ** 2 - second[:, None]], axis=1)
        h_mean = h.mean(axis=2, keepdims=True)
        centred = h - h_mean
        slopes = np.linalg.pinv(centred @ centred.transpose(0, 2, 1)) @ (centred @ f[low][:, :, None])
        model[low] -= (slopes * h_mean).sum(axis=(1, 2))
        return float(np.mean(np.abs(observed - model) ** 2 / variances))

    return objective


def arfima_covariance(d: float, sigma: float, length: int) -> Array:
    lags = np.arange(1, length)
    variance = sigma**2 * special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    return linalg.toeplitz(variance * np.cumprod([1, *((lags - 1 + d) / (lags - d))]))


def arfima_blocks(noise: Array, theta: Theta) -> Array:
    return (np.linalg.cholesky(arfima_covariance(*theta, noise.shape[1])) @ noise[0]).T


def poisson_blocks(noise: Array, theta: Theta) -> Array:
    beta, phi, sigma = theta
    covariance = linalg.toeplitz(sigma**2 / (1 - phi**2) * phi ** np.arange(noise.shape[1]))
    rates = np.exp(np.minimum(beta + np.linalg.cholesky(covariance) @ noise[0], 20))
    return stats.poisson.ppf(special.ndtr(noise[1]), rates).T


BLOCKS = {"arfima": arfima_blocks, "poisson_ar": poisson_blocks}


def fit(model: str, method: str, x: Array, seed: int, *, exact: bool = False) -> Array:
    """The estimate at the paper's options. With ``exact``, the search goes on until it is at the minimum."""
    family = MODELS[model].family
    options = EcfCvOptions() if method == "ecf_cv" else EcfSimOptions()
    problem = EcfProblem(x, np.random.default_rng(seed), family, options)
    noise = np.random.default_rng(seed).standard_normal((family.sources, 3, options.simulated_blocks))
    start = np.array(problem.box.clip(family.start(problem.x)))
    bounds = [(axis.lower, axis.upper) for axis in problem.box.axes]
    data = blocks_of(x, 3)

    if method == "ecf_cv":
        distance = control_variates(problem.x, problem.frequencies, options.threshold)

    def objective(theta: Theta) -> float:
        simulated = BLOCKS[model](noise, theta)
        if method == "ecf_cv":
            return distance(simulated, *family.moments(theta, 3))
        return varying_part(data, simulated, problem.weight)

    if family.kind == "counts":
        steps = np.array([axis.step for axis in problem.box.axes])
        simplex = start / steps + np.vstack(
            [np.zeros(3), np.diag(np.where(start + steps > np.array(bounds)[:, 1], -1, 1))]
        )
        found = optimize.minimize(
            lambda scaled: objective(scaled * steps),
            start / steps,
            method="Nelder-Mead",
            bounds=np.array(bounds) / steps[:, None],
            options={"initial_simplex": simplex, "xatol": 1 / math.sqrt(len(x)), "fatol": math.inf},
        )
        return found.x * steps

    box = problem.box
    previous = [box.coordinates(start)]

    def stop_at_tolerance(point: Array) -> None:
        if np.abs(point - previous[-1]).max() < (1e-6 if exact else STEP_TOLERANCE):
            raise StopIteration
        previous.append(point.copy())

    found = optimize.minimize(
        lambda point: objective(box.theta(point)),
        previous[0],
        method="L-BFGS-B",
        bounds=list(zip(box.lower, box.upper, strict=True)),
        callback=stop_at_tolerance,
        options={"ftol": 1e-13, "gtol": 1e-8} if exact else {},
    )
    return np.array(box.theta(found.x))


def gaussian_log_likelihood(x: Array, covariance: Array) -> float:
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    errors = linalg.solve_triangular(factor, x, lower=True, check_finite=False)
    return float(-0.5 * (len(x) * math.log(2 * math.pi) + errors @ errors) - np.log(np.diag(factor)).sum())


def arfima_mle(x: Array) -> float:
    """d by a dense Cholesky likelihood, with sigma profiled out and the sample mean removed."""
    x = x - x.mean()

    def deviance(d: float) -> float:
        factor = linalg.cholesky(arfima_covariance(d, 1, len(x)), lower=True, check_finite=False)
        errors = linalg.solve_triangular(factor, x, lower=True, check_finite=False)
        return len(x) * math.log(errors @ errors) + 2 * np.log(np.diag(factor)).sum()

    return float(optimize.minimize_scalar(deviance, bounds=(-0.499, 0.499), method="bounded").x)
