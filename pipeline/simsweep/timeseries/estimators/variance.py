"""Derivatives and long-run variances for standard errors."""

from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.box import Box, Theta


def jacobian(
    function: Callable[[Theta], Array | float], theta: Theta, box: Box, positions: list[int], fraction: float
) -> Array:
    """Return the function's derivatives by central differences, a row for each of the ``positions`` in θ.

    A difference reaches ``fraction`` of the `Axis.step` to either side, and stays inside the box.
    """
    rows = []
    for i in positions:
        axis = box.axes[i]
        step = fraction * axis.step
        if axis.transform != "linear":  # such a parameter acts on ever finer scales near its limit
            step = min(step, fraction * (theta[i] if axis.transform == "log" else axis.unit - abs(theta[i])))
        up, down = list(theta), list(theta)
        up[i], down[i] = axis.clip(theta[i] + step), axis.clip(theta[i] - step)
        rows.append((np.asarray(function(up)) - function(down)) / (up[i] - down[i]))
    return np.array(rows)


def hessian(function: Callable[[Theta], float], theta: Theta, box: Box, positions: list[int]) -> Array:
    """Return the second derivatives at the ``positions`` in θ, as central differences of differences."""
    second = jacobian(lambda at: jacobian(function, at, box, positions, 0.01), theta, box, positions, 0.01)
    return (second + second.T) / 2


def long_run_variance(terms: Array) -> Array:
    """Estimate Var(x_t) + Σ_{k>0} (C_k + C_k'), with C_k = Cov(x_t, x_{t+k}), from the rows x_t of ``terms``.

    The estimate uses the quadratic spectral kernel with the AR(1) bandwidth of Andrews (1991), after VAR(1)
    prewhitening (Andrews and Monahan, 1992). The bandwidth comes from the terms before prewhitening, because
    overlapping blocks make them a moving average, whose residuals have no correlation at lag one but much at
    later lags.
    """
    scale = terms.std(axis=0)
    if not (scale > 0).all() or len(terms) < 4:
        raise np.linalg.LinAlgError("the terms do not vary")
    centred = (terms - terms.mean(axis=0)) / scale
    slope = np.linalg.lstsq(centred[:-1], centred[1:], rcond=None)[0]
    slope *= min(1.0, 0.97 / max(np.abs(np.linalg.eigvals(slope)).max(), 1e-12))
    errors = centred[1:] - centred[:-1] @ slope
    n = len(errors)

    kernel = _quadratic_spectral(np.arange(1, n) / max(_bandwidth(centred, n), 1e-3))
    window = np.fft.rfft(np.concatenate([[1.0], kernel, [0.0], kernel[::-1]]))
    smoothed = np.fft.irfft(window[:, None] * np.fft.rfft(errors, 2 * n, axis=0), axis=0)[:n]

    recolour = np.linalg.inv(np.eye(len(slope)) - slope) * scale
    return recolour.T @ (errors.T @ smoothed / n) @ recolour


def _bandwidth(standardised: Array, n: int) -> float:
    """Return 1.3221 (n α)^(1/5), where α is a weighted mean of 4ρ² / (1 - ρ)⁴ over the columns.

    ρ is a column's lag-one autocorrelation, and its weight is (1 - ρ²)² / (1 - ρ)⁴.
    """
    rho = np.clip((standardised[1:] * standardised[:-1]).sum(axis=0) / len(standardised), -0.97, 0.97)
    weight = (1 - rho**2) ** 2 / (1 - rho) ** 4
    return 1.3221 * (n * (weight * 4 * rho**2 / (1 - rho) ** 4).sum() / weight.sum()) ** 0.2


def _quadratic_spectral(x: Array) -> Array:
    """k(x) = 3 (sin z / z - cos z) / z², with z = 6πx / 5."""
    z = 1.2 * np.pi * x
    return 3 * (np.sin(z) / z - np.cos(z)) / z**2


def sandwich(bread: Array, meat: Array) -> Array:
    """Return B⁻¹ M B⁻¹, for the bread B and the meat M."""
    inverse = np.linalg.inv(bread)
    return inverse @ meat @ inverse
