"""Notice data sets that repeat across parts. A part may have too few of one scenario to see that itself."""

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
from simsweep.workflows.checks.reproducibility import repeated_data

#: A part keeps digests of the data sets of each scenario's first replications only, up to a total.
_MAX_REPLICATIONS_PER_SCENARIO = 8
_MAX_DIGESTS = 400


class DigestCollectingEngine(Engine):
    """An engine that also collects the digests of each scenario's first data sets, in ``marks``."""

    def __init__(
        self,
        study: CheckedStudy,
        cluster: ClusterConfig,
        path: str,
        tell: Callable[[str], None],
        marks: DataSetDigests,
    ) -> None:
        super().__init__(program_of(study), cluster, study.name, path, tell)
        self._scenarios, self._marks = study.scenarios, marks

    def try_here(self, pieces: list[Piece], seconds: float, patience: float) -> BatchOutcome:
        return self._collect_digests(super().try_here(pieces, seconds, patience))

    def outcomes(self, batches: BatchSupply) -> Iterator[BatchOutcome | None]:
        return (outcome and self._collect_digests(outcome) for outcome in super().outcomes(batches))

    def _collect_digests(self, outcome: BatchOutcome) -> BatchOutcome:
        for mark in outcome.data_marks:
            if mark.replication < _MAX_REPLICATIONS_PER_SCENARIO and len(self._marks) < _MAX_DIGESTS:
                self._marks[self._scenarios[mark.scenario].id, mark.replication] = mark
        return outcome


def with_repeated_data_cautions(manifest: Manifest, marks: DataSetDigests) -> Manifest:
    """Return the manifest with a caution for each model whose data sets repeat, unless it has one."""
    by_scenario = defaultdict(list)
    for (scenario, _), mark in sorted(marks.items()):
        by_scenario[scenario].append(mark)
    for record in manifest.scenarios:
        found = by_scenario.get(record.id)
        caution = repeated_data(found, record.model, record.factors) if found else None
        if caution and (caution.kind, caution.model) not in {(c.kind, c.model) for c in manifest.cautions}:
            manifest = manifest.with_cautions([caution])
    return manifest
