"""The interface through which the rest of simsweep runs fits: batches go in, and outcomes come out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from simsweep.core.batch import BatchOutcome
from simsweep.execute.batches import BatchSupply
from simsweep.execute.clusters.config import ClusterConfig


class Executor(Protocol):
    #: How many batches can run at a time, as far as is known now.
    slots: int

    def outcomes(self, batches: BatchSupply) -> Iterator[BatchOutcome | None]:
        """Yield each batch's outcome as it comes, and None a few times per second while there is none."""


@dataclass(frozen=True)
class ExecutorSetup:
    """The work that an executor is started for, and the cluster that is to do it."""

    cluster: ClusterConfig
    #: The study's name, and its store's address.
    study: str
    store: str
    #: The number of fits to do.
    fits: int
    #: Shows the user a message.
    tell: Callable[[str], None]
