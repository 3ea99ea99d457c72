"""Notice data sets that repeat across parts. A part may have too few of one scenario to see that itself."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

from simsweep.core.batch import BatchOutcome, Piece
from simsweep.execute.batches import BatchSupply
from simsweep.execute.clusters.config import ClusterConfig
from simsweep.execute.engine import Engine
from simsweep.fitting.program import program_of
from simsweep.store.manifest import Manifest
from simsweep.store.parts.records import DataSetDigests
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.reproducibility import repeated_data_caution

#: A part keeps digests of the data sets of each scenario's first replications only, up to a total.
_MAX_REPLICATIONS_PER_SCENARIO = 8
_MAX_DIGESTS = 400


class DigestCollectingEngine(Engine):
    """An engine that also collects the digests of each scenario's first data sets, in ``digests``."""

    def __init__(
        self,
        study: CheckedStudy,
        cluster: ClusterConfig,
        path: str,
        tell: Callable[[str], None],
        digests: DataSetDigests,
    ) -> None:
        super().__init__(program_of(study), cluster, study.name, path, tell)
        self._scenarios, self._digests = study.scenarios, digests

    def run_locally(
        self, pieces: list[Piece], seconds: float, patience: float | None, max_seconds: float = math.inf
    ) -> BatchOutcome:
        return self._collect_digests(super().run_locally(pieces, seconds, patience, max_seconds))

    def outcomes(self, batches: BatchSupply) -> Iterator[BatchOutcome | None]:
        return (outcome and self._collect_digests(outcome) for outcome in super().outcomes(batches))

    def _collect_digests(self, outcome: BatchOutcome) -> BatchOutcome:
        for digest in outcome.data_set_digests:
            if digest.replication < _MAX_REPLICATIONS_PER_SCENARIO and len(self._digests) < _MAX_DIGESTS:
                self._digests[self._scenarios[digest.scenario].id, digest.replication] = digest
        return outcome


def with_repeated_data_cautions(manifest: Manifest, digests: DataSetDigests) -> Manifest:
    """Return the manifest with a caution for each model whose data sets repeat, unless it has one."""
    by_scenario = defaultdict(list)
    for (scenario, _), digest in sorted(digests.items()):
        by_scenario[scenario].append(digest)
    for record in manifest.scenarios:
        found = by_scenario.get(record.id)
        caution = repeated_data_caution(found, record.model, record.factors) if found else None
        if caution and (caution.kind, caution.model) not in {(c.kind, c.model) for c in manifest.cautions}:
            manifest = manifest.with_cautions([caution])
    return manifest
