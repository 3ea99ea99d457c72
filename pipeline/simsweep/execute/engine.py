"""The engine: the fit processes and the executor of one program, each started when first needed."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import groupby
from time import monotonic

from simsweep.core.batch import BatchOutcome, Piece
from simsweep.core.inputs import UsedInputs
from simsweep.execute.batches import BatchSupply
from simsweep.execute.clusters.config import ClusterConfig, LocalConfig
from simsweep.execute.executor import Executor, ExecutorSetup
from simsweep.execute.input_copies import InputCopies
from simsweep.execute.pool import ProcessPool
from simsweep.execute.pool_executor import open_pool_executor
from simsweep.fitting.program import Program


class Engine(ExitStack):
    """Computes fits here or on a cluster. Leaving its `with` block ends its processes and jobs.

    ``study`` is the study's name, and ``store`` is its store's address. ``tell`` shows the user a message.
    """

    def __init__(
        self, program: Program, cluster: ClusterConfig, study: str, store: str, tell: Callable[[str], None]
    ) -> None:
        super().__init__()
        self.cluster, self.is_local = cluster, isinstance(cluster, LocalConfig)
        self._program, self._study, self._store, self._tell = program, study, store, tell
        self._executor: Executor | None = None
        #: All that the fit processes have reported so far.
        self.used_inputs = UsedInputs()
        self._copies = InputCopies()

    @cached_property
    def pool(self) -> ProcessPool:
        """The fit processes on this machine."""
        cores = self.cluster.max_workers() if self.is_local else 1
        pool = ProcessPool(
            self._program.pack(),
            self._program.timeout,
            cores or 1,
            list(self._program.libraries) if self.is_local else None,
        )
        self.callback(pool.close)
        return pool

    @property
    def slots(self) -> int:
        """How many batches can run at a time, or 0 before the executor has started."""
        return self._executor.slots if self._executor else 0

    def start_local_processes(self, fits: int, threads: int = 1) -> None:
        """Start the local processes that this many fits will need."""
        self.pool.start(max(self.cluster.local_workers(fits * threads) // threads, 1), threads)

    def run_locally(
        self, pieces: list[Piece], seconds: float, patience: float | None, max_seconds: float = math.inf
    ) -> BatchOutcome:
        """Run pieces on this machine for about ``seconds``. `ProcessPool.run` explains the two limits."""
        outcome, deadline = BatchOutcome(), monotonic() + seconds
        for _, alike in groupby(sorted(pieces, key=lambda piece: piece.threads), lambda piece: piece.threads):
            part = self.pool.run(list(alike), max(deadline - monotonic(), 0), patience, max_seconds)
            outcome.extend(part)
            outcome.process, outcome.environment = part.process, part.environment
        self.used_inputs.extend(outcome.inputs)
        return outcome

    def outcomes(self, batches: BatchSupply) -> Iterator[BatchOutcome | None]:
        """Yield each batch's outcome as it comes, and None a few times a second while there is none."""
        if self._executor is None:
            costs = batches.costs
            setup = ExecutorSetup(
                self.cluster, self._study, self._store, int(costs.fits_left.sum()), self._tell
            )
            if isinstance(self.cluster, LocalConfig) and not (self.cluster.dask or self.cluster.options):
                self._executor = self.enter_context(open_pool_executor(setup, self.pool))
            else:
                from simsweep.execute.dask_executor import open_dask_executor

                if not self.is_local:
                    self.pool.end_idle_processes()
                self._executor = self.enter_context(open_dask_executor(setup, self.pool))
        outcomes = self._executor.outcomes(batches)
        return (outcome and self._noting_inputs(outcome) for outcome in outcomes)

    def _noting_inputs(self, outcome: BatchOutcome) -> BatchOutcome:
        if not self.is_local:
            outcome.refusal = outcome.refusal or self._copies.objection_to(outcome)
        if not outcome.refusal:
            self.used_inputs.extend(outcome.inputs)
        return outcome
