"""One figure for all the elements of a vector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simsweep.analysis.measures.values import Figures
from simsweep.core.arrays import Array


class _Sums(NamedTuple):
    """(row, vector), and (row, vector, replication) for the influence."""

    value: Array
    weight: Array
    fits: Array
    influence: Array


class Pool:
    """Σ w_j m_j over a vector's elements j, with the error √(Σ_r (Σ_j w_j ψ_jr)²).

    m_j is an element's figure, and ψ_jr the influence of replication r on it. Adding over the elements within
    a replication allows for any dependence between them. For a mean, it comes to the error of the mean of
    each replication's own pooled figure.

    Elements arrive in blocks, and those of one vector follow each other.
    """

    def __init__(self, vector_of_element: Array, average: bool) -> None:
        """With ``average``, the weights are scaled to add up to 1."""
        self._vectors, self._average = vector_of_element, average
        self._sizes = np.bincount(vector_of_element)
        self._unfinished: _Sums | None = None

    def add(self, elements: slice, figures: Figures, weights: Array) -> Iterator[tuple[slice, Figures]]:
        """Yields the vectors that these elements complete, with their figures."""
        vectors = self._vectors[elements]
        starts = np.flatnonzero(np.diff(vectors, prepend=-1))
        weights = np.where(np.isnan(figures.value), 0, weights)
        used = weights > 0
        with np.errstate(invalid="ignore"):
            sums = _Sums(
                np.add.reduceat(np.where(used, weights * figures.value, 0), starts, axis=1),
                np.add.reduceat(weights, starts, axis=1),
                np.maximum.reduceat(np.where(used, figures.fits, 0), starts, axis=1),
                np.add.reduceat(
                    np.where(used[..., None], weights[..., None] * figures.influence(), 0), starts, axis=1
                ),
            )
            if earlier := self._unfinished:
                sums.value[:, :1] += earlier.value
                sums.weight[:, :1] += earlier.weight
                sums.influence[:, :1] += earlier.influence
                sums.fits[:, :1] = np.maximum(sums.fits[:, :1], earlier.fits)
        goes_on = elements.stop < self._vectors.size and self._vectors[elements.stop] == vectors[-1]
        self._unfinished = _Sums(*(part[:, -1:] for part in sums)) if goes_on else None
        if complete := starts.size - int(goes_on):
            finished = slice(vectors[0], vectors[0] + complete)
            pooled = self._figures(_Sums(*(part[:, :complete] for part in sums)))
            # What is no vector keeps the error that it has without pooling.
            alone = (self._sizes[finished] == 1) & self._average
            error = np.where(alone & (pooled.fits > 0), figures.error[:, starts[:complete]], pooled.error)
            yield finished, pooled._replace(error=error)

    def _figures(self, sums: _Sums) -> Figures:
        divisor = np.where(sums.weight > 0, sums.weight if self._average else 1, np.nan)
        influence = sums.influence / np.nan_to_num(divisor, nan=1)[..., None]
        error = np.where(sums.fits > 1, np.sqrt((influence**2).sum(axis=-1)), np.nan)
        return Figures(sums.value / divisor, error, sums.fits, lambda: influence)


def trapezoid_weights(coordinate: Array) -> Array:
    """w_j = (t_{j+1} − t_{j−1}) / 2 along the last axis, and half a step at each end. NaN is no point."""
    order = np.argsort(coordinate, axis=-1)
    steps = np.nan_to_num(np.diff(np.take_along_axis(coordinate, order, axis=-1), axis=-1))
    ordered = (np.pad(steps, ((0, 0), (1, 0))) + np.pad(steps, ((0, 0), (0, 1)))) / 2
    weights = np.empty_like(ordered)
    np.put_along_axis(weights, order, ordered, axis=-1)
    return weights
