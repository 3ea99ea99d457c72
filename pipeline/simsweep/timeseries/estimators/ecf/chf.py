"""The two approximations of a characteristic function, as plain formulas."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError


def empirical_chf(blocks: ArrayLike, frequencies: ArrayLike) -> Array:
    """The empirical characteristic function of some blocks: φ(t) = (1 / n) Σ_j exp(i <t, X_j>).

    On the overlapping blocks of a series, this is the paper's φ_n. On H simulated blocks, it is φ_H.

    Parameters
    ----------
    blocks : array_like, shape (n, p)
        One block X_j per row.
    frequencies : array_like, shape (m, p)
        One frequency t per row.

    Returns
    -------
    numpy.ndarray, shape (m,)
        The complex value at each frequency.

    Examples
    --------
    >>> import numpy as np, simsweep
    >>> series = np.array([0.0, 1.0, 3.0, 2.0])
    >>> blocks = np.lib.stride_tricks.sliding_window_view(series, 2)
    >>> simsweep.empirical_chf(blocks, [[0.0, 0.0], [0.5, -0.5]]).round(3)
    array([1.   +0.j  , 0.765-0.28j])
    """
    return np.array([np.exp(1j * s).mean() for _, s in _projections(blocks, frequencies)])


def control_variates_chf(
    blocks: ArrayLike, frequencies: ArrayLike, mean: ArrayLike, covariance: ArrayLike
) -> Array:
    """The empirical characteristic function, corrected by the control variates <t, X> and <t, X>².

    The controls are h(X) = (<t, X> - E<t, X>, <t, X>² - E<t, X>²), and the corrected value is

        φ(t) = mean(f) - b' mean(h),   with f(X) = exp(i <t, X>),

    where the means are over the blocks, and b holds the slopes of the least-squares regression of f on h.
    So it is that regression's intercept. It gains most over `empirical_chf` where <t, X> varies little.

    Parameters
    ----------
    blocks : array_like, shape (H, p)
        One independent block X per row.
    frequencies : array_like, shape (m, p)
        One frequency t per row.
    mean : float or array_like, shape (p,)
        The exact mean of a block.
    covariance : array_like, shape (p, p)
        The exact covariance matrix of a block.

    Returns
    -------
    numpy.ndarray, shape (m,)
        The complex value at each frequency.

    Examples
    --------
    For standard normal blocks, the exact value at t = (0.2, 0.1) is exp(-0.025) = 0.975.

    >>> import numpy as np, simsweep
    >>> blocks = np.random.default_rng(1).standard_normal((500, 2))
    >>> value = simsweep.control_variates_chf(blocks, [[0.2, 0.1]], 0.0, np.eye(2))
    >>> print(f"{value[0].real:.3f}")
    0.975
    """
    values = []
    for t, s in _projections(blocks, frequencies):
        if np.shape(covariance) != (t.size, t.size) or np.shape(mean) not in ((), t.shape):
            raise InputError(f"Blocks of length {t.size} need a mean and a covariance matrix of that size.")
        expected, variance = np.sum(t * mean), t @ np.asarray(covariance) @ t
        h = np.column_stack([s - expected, s**2 - (variance + expected**2)])
        f = np.exp(1j * s)
        slopes = np.linalg.lstsq(h - h.mean(axis=0), f - f.mean(), rcond=None)[0]
        values.append(f.mean() - h.mean(axis=0) @ slopes)
    return np.array(values)


def _projections(blocks: ArrayLike, frequencies: ArrayLike) -> Iterator[tuple[Array, Array]]:
    """Return each frequency t together with <t, X> for every block X."""
    x, nodes = np.asarray(blocks, dtype=float), np.asarray(frequencies, dtype=float)
    if x.ndim != 2 or nodes.ndim != 2 or x.shape[1] != nodes.shape[1]:
        raise InputError(
            "blocks and frequencies must be matrices with one column per place in the block,"
            f" but have the shapes {x.shape} and {nodes.shape}."
        )
    return ((t, x @ t) for t in nodes)
