"""Finished fits, as they travel between a fit process and the store."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from simsweep.core.arrays import Array


@dataclass(frozen=True)
class Fits:
    """Fits of one estimator that report the same parameters and scores.

    ``estimator``, ``scenario`` and ``replication`` are positions, not names. ``values`` has an array for each
    field that the fits give, with a row per fit. If it has no status, it holds only new scores for fits that
    the store already has.
    """

    estimator: int
    parameters: tuple[str, ...]
    scenario: Array
    replication: Array
    values: dict[str, Array]
    #: The labels of the elements of the fits' vectors, as JSON, or "" where there are none.
    labels: str = ""
    scores: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.scenario.size

    @property
    def bytes(self) -> int:
        """The memory that ``values`` takes."""
        return sum(values.nbytes for values in self.values.values())

    def take(self, rows: Array | slice) -> "Fits":
        values = {name: values[rows] for name, values in self.values.items()}
        return replace(self, scenario=self.scenario[rows], replication=self.replication[rows], values=values)


def concatenate_fits(groups: Iterable[Fits]) -> list[Fits]:
    """Return the fits in as few groups as possible, by joining groups that differ only in their rows."""
    alike = defaultdict(list)
    for fits in groups:
        alike[fits.estimator, fits.parameters, fits.labels, fits.scores, tuple(fits.values)].append(fits)
    return [same[0] if len(same) == 1 else _join_rows(same) for same in alike.values()]


def _join_rows(same: list[Fits]) -> Fits:
    return replace(
        same[0],
        scenario=np.concatenate([fits.scenario for fits in same]),
        replication=np.concatenate([fits.replication for fits in same]),
        values={name: np.concatenate([fits.values[name] for fits in same]) for name in same[0].values},
    )
