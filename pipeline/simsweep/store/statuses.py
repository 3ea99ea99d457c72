"""Which fits a store has, at one bit per fit, so that planning needs no further reading."""

from dataclasses import dataclass

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.result import Status


@dataclass(frozen=True, eq=False)
class FitFlags:
    """One bit for each (scenario, estimator, replication). Beyond the store's shape, every flag is False."""

    #: Packed along the replications, eight to a byte.
    bits: Array

    @classmethod
    def none(cls, scenarios: int = 0, estimators: int = 0, replications: int = 0) -> "FitFlags":
        """Return flags that are all False."""
        return cls(np.zeros((scenarios, estimators, -(-replications // 8)), np.uint8))

    def fill(self, rows: slice, replications: slice, values: Array) -> None:
        """Set the flags of a slice of scenarios and of replications. The latter starts at a multiple of 8."""
        if values.any():  # zeros that are never written take up no memory
            packed = np.packbits(values, axis=2)
            first = replications.start // 8
            self.bits[rows, :, first : first + packed.shape[2]] = packed

    def at(self, rows: slice, estimators: int, replications: slice) -> Array:
        """Return the flags of these scenarios and replications as booleans, for so many estimators."""
        flags = np.zeros((rows.stop - rows.start, estimators, replications.stop - replications.start), bool)
        packed = self.bits[rows, :, replications.start // 8 : -(-replications.stop // 8)]
        held = np.unpackbits(packed, axis=2)[:, :, replications.start % 8 :][:, :, : flags.shape[2]]
        flags[: held.shape[0], : held.shape[1], : held.shape[2]] = held
        return flags


@dataclass(frozen=True, eq=False)
class Statuses:
    """How the fits of a store ended."""

    #: (scenario, estimator, status): the number of fits with that status. Pending ones are not counted.
    counts: Array
    #: The fits that are not pending.
    done: FitFlags
    #: The fits that failed, timed out or crashed.
    failed: FitFlags
    #: By the name of a score, the fits for which it has been computed.
    scored: dict[str, FitFlags]

    @classmethod
    def empty(cls) -> "Statuses":
        return cls(np.zeros((0, 0, len(Status)), np.int64), FitFlags.none(), FitFlags.none(), {})

    def counts_in(self, shape: tuple[int, ...]) -> Array:
        """Return the counts, padded with zeros to these numbers of scenarios and estimators."""
        growth = [(0, new - old) for new, old in zip(shape, self.counts.shape, strict=False)]
        return np.pad(self.counts, [*growth, (0, 0)])
