"""Pool a measure over the elements of a vector, to give one value for the whole vector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simsweep.analysis.measures.values import MeasureValues
from simsweep.core.arrays import Array


class _WeightedSums(NamedTuple):
    """Running sums over elements. Each is (row, vector), and the influence is (row, vector, replication)."""

    value: Array
    weight: Array
    fits: Array
    #: The number of elements that rest on one fit, and so add an error of unknown size.
    lone: Array
    influence: Array


class VectorPooler:
    """Pools a measure over a vector's elements j: Σ w_j m_j, with the error √(Σ_r (Σ_j w_j ψ_jr)²).

    m_j is an element's value, and ψ_jr the influence of replication r on it. Adding over the elements within
    a replication allows for any dependence between them. For a mean, it comes to the error of the mean of
    each replication's own pooled value.

    Elements arrive a few at a time, and the elements of one vector are adjacent.
    """

    def __init__(self, vector_of_element: Array, average: bool) -> None:
        """``vector_of_element`` numbers each element's vector. ``average`` scales the weights to sum to 1."""
        self._vectors, self._average = vector_of_element, average
        self._sizes = np.bincount(vector_of_element)
        self._unfinished: _WeightedSums | None = None

    def add(
        self, elements: slice, values: MeasureValues, weights: Array
    ) -> Iterator[tuple[slice, MeasureValues]]:
        """Add some elements, and yield the vectors that they complete, with the pooled values."""
        vectors = self._vectors[elements]
        starts = np.flatnonzero(np.diff(vectors, prepend=-1))
        weights = np.where(np.isnan(values.value), 0, weights)
        used = weights > 0
        with np.errstate(invalid="ignore"):
            sums = _WeightedSums(
                np.add.reduceat(np.where(used, weights * values.value, 0), starts, axis=1),
                np.add.reduceat(weights, starts, axis=1),
                np.maximum.reduceat(np.where(used, values.fits, 0), starts, axis=1),
                np.add.reduceat(used & (values.fits == 1), starts, axis=1, dtype=int),
                np.add.reduceat(
                    np.where(used[..., None], weights[..., None] * values.influence(), 0), starts, axis=1
                ),
            )
            if earlier := self._unfinished:
                sums.value[:, :1] += earlier.value
                sums.weight[:, :1] += earlier.weight
                sums.lone[:, :1] += earlier.lone
                sums.influence[:, :1] += earlier.influence
                sums.fits[:, :1] = np.maximum(sums.fits[:, :1], earlier.fits)
        continues = elements.stop < self._vectors.size and self._vectors[elements.stop] == vectors[-1]
        self._unfinished = _WeightedSums(*(part[:, -1:] for part in sums)) if continues else None
        if complete := starts.size - int(continues):
            finished = slice(vectors[0], vectors[0] + complete)
            pooled = self._pooled_values(_WeightedSums(*(part[:, :complete] for part in sums)))
            # A scalar parameter keeps the error that it has without pooling.
            alone = (self._sizes[finished] == 1) & self._average
            error = np.where(alone & (pooled.fits > 0), values.error[:, starts[:complete]], pooled.error)
            yield finished, pooled._replace(error=error)

    def _pooled_values(self, sums: _WeightedSums) -> MeasureValues:
        divisor = np.where(sums.weight > 0, sums.weight if self._average else 1, np.nan)
        influence = sums.influence / np.nan_to_num(divisor, nan=1)[..., None]
        error = np.where((sums.fits > 1) & (sums.lone == 0), np.sqrt((influence**2).sum(axis=-1)), np.nan)
        return MeasureValues(sums.value / divisor, error, sums.fits, lambda: influence)


def trapezoid_weights(coordinate: Array) -> Array:
    """Return w_j = (t_{j+1} − t_{j−1}) / 2 along the last axis, with half a step at each end.

    The points need not be sorted. A NaN is skipped, and gets the weight 0.
    """
    order = np.argsort(coordinate, axis=-1)
    steps = np.nan_to_num(np.diff(np.take_along_axis(coordinate, order, axis=-1), axis=-1))
    ordered = (np.pad(steps, ((0, 0), (1, 0))) + np.pad(steps, ((0, 0), (0, 1)))) / 2
    weights = np.empty_like(ordered)
    np.put_along_axis(weights, order, ordered, axis=-1)
    return weights
