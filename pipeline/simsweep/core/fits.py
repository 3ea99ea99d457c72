"""Finished fits, as they travel between a fit process and the store."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from simsweep.core.arrays import Array


@dataclass(frozen=True)
class Fits:
    """Fits of one estimator that report the same parameters and scores.

    ``values`` has an array for each field that they give, with a row per fit. Without a status, they are
    only new scores for fits that the store already has.
    """

    estimator: int
    parameters: tuple[str, ...]
    scenario: Array
    replication: Array
    values: dict[str, Array]
    #: The labels of their vectors' elements, as JSON, or "" where there are none.
    labels: str = ""
    scores: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.scenario.size

    @property
    def bytes(self) -> int:
        return sum(values.nbytes for values in self.values.values())

    def take(self, rows: Array | slice) -> "Fits":
        values = {name: values[rows] for name, values in self.values.items()}
        return replace(self, scenario=self.scenario[rows], replication=self.replication[rows], values=values)


def concatenate_fits(groups: Iterable[Fits]) -> list[Fits]:
    """The same fits in as few groups as possible."""
    alike = defaultdict(list)
    for fits in groups:
        alike[fits.estimator, fits.parameters, fits.labels, fits.scores, tuple(fits.values)].append(fits)
    return [same[0] if len(same) == 1 else _joined(same) for same in alike.values()]


def _joined(same: list[Fits]) -> Fits:
    return replace(
        same[0],
        scenario=np.concatenate([fits.scenario for fits in same]),
        replication=np.concatenate([fits.replication for fits in same]),
        values={name: np.concatenate([fits.values[name] for fits in same]) for name in same[0].values},
    )
