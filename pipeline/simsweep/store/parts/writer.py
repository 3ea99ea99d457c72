"""Write a part: a file with one share of a study's fits, to be merged into a store later.

The run works on a store in memory, and whatever it adds there is also saved to the file.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.fits import Fits, concatenate_fits
from simsweep.core.result import Status
from simsweep.store.fit_groups import split_by_memory, without_scores
from simsweep.store.manifest import Manifest, ScenarioRecord
from simsweep.store.parts.file import PartAppender, PartProgress, PartRecord, RecordKind
from simsweep.store.parts.overlay import Overlay
from simsweep.store.parts.records import (
    DataSetDigests,
    SkippedStore,
    encode_fits,
    encode_manifest,
    encode_scenarios,
)
from simsweep.store.zarr_store.inspection import Inspection, inspect_store
from simsweep.store.zarr_store.location import Location, ReadableFiles
from simsweep.store.zarr_store.snapshot import Snapshot, exists, state_digest
from simsweep.store.zarr_store.writer import StoreWriter


class PartWriter(StoreWriter):
    """Saves a run's fits to a part's file, in the place of any earlier file at ``path``.

    The earlier file stays intact until the first save, which `commit`, `write` or `finish` makes.

    ``name`` is the study's name. ``skip`` is the store of `--skip`. It is only read, and its fits count as
    done, but for any that it has lost. ``count_left`` returns two counts for a store: the fits of this part's
    share that it lacks, and those that it has yet to score.
    """

    def __init__(
        self,
        path: str,
        name: str,
        progress: PartProgress,
        skip: Location | None,
        count_left: Callable[[Snapshot], tuple[int, int]],
    ) -> None:
        # The check is not thorough, since every task of a job array would then read the whole store.
        self._skipped = inspect_store(skip, thorough=False) if skip and exists(skip, name) else None
        super().__init__(
            Overlay(path, self._skipped.files if self._skipped else None), name, lambda text: None
        )
        self.progress = progress
        #: What is wrong with the store of `--skip`.
        self.skipped_damage = self.store.damage
        self._file, self._count_left = PartAppender(Path(path)), count_left
        self.skipped_store, self._base_manifest = SkippedStore(state_digest(self.store)), self.manifest
        #: Digests of data sets, by which a merge notices repeated data. The caller fills in those of this
        #: run, and those of earlier runs of the same part.
        self.digests: DataSetDigests = {}
        self.earlier_digests: DataSetDigests = {}
        self._saved_scenarios: tuple[ScenarioRecord, ...] = ()
        self._saved_manifest = b""
        #: The manifest's `planned` when `count_left` was last called.
        self._planned_at_last_count: Array | None = None
        #: Returns the fits of earlier runs, which the first save copies into the new file.
        self._earlier_fits: Callable[[], Iterable[Fits]] = tuple
        self._close_earlier_file: Callable[[], None] = lambda: None

    def _inspect(self, name: str) -> Inspection | None:
        return self._skipped

    def _checked_files(self, held: dict[str, bytes]) -> ReadableFiles:
        return self.location  # the files beneath check themselves

    def resume(
        self,
        manifest: Manifest,
        stale_scores: set[str],
        fits: Callable[[], Iterable[Fits]],
        close_file: Callable[[], None],
    ) -> None:
        """Take over the fits of an earlier run of this part.

        ``fits`` reads them anew at each call. Their scenarios and estimators are numbered as in ``manifest``,
        which extends the skipped store's. ``stale_scores`` names the scores there that the earlier run found
        out of date. ``close_file`` closes the earlier file, since Windows cannot replace one that is open.
        """
        self._forget_scores_of_base(stale_scores)
        super().commit(manifest)
        for groups in split_by_memory(fits()):
            if (grown := self.manifest.extended_for(groups)) is not self.manifest:
                super().commit(grown)
            super().write(groups)
        self._earlier_fits, self._close_earlier_file = fits, close_file

    def commit(self, manifest: Manifest, expected_replications: int = 0) -> None:
        super().commit(manifest, expected_replications)
        if self._planned_at_last_count is None or not np.array_equal(
            self._planned_at_last_count, self.manifest.planned
        ):
            self._planned_at_last_count = self.manifest.planned
            left, unscored = self._count_left(self.store)
            complete = self.progress.complete and not (left or unscored)
            self.progress = self.progress._replace(total=self.progress.done + left, complete=complete)
        self._save(self._take_unsaved_manifest_records())

    def write(self, groups: list[Fits]) -> None:
        groups = concatenate_fits(groups)
        super().write(groups)
        self.progress = self.progress._replace(done=self.progress.done + _count_fits(groups))
        self._save([PartRecord(RecordKind.FITS, encode_fits(fits)) for fits in groups])

    def finish(self) -> None:
        """Mark the part as complete."""
        self.progress = self.progress._replace(total=self.progress.done, complete=True)
        self._save([])

    def forget(self, stale: Array, retry_failed_below: Array) -> None:
        """Make fits pending again. Both arrays are by (scenario, estimator).

        Where ``stale`` is true, every fit goes. Elsewhere, failed fits go if their replication is below
        ``retry_failed_below``. Like `forget_scores`, this must precede the first save: later saves only
        append.
        """
        assert not self._file.has_begun
        if not (stale.any() or retry_failed_below.any()):
            return
        super().forget(stale, retry_failed_below)
        if stale.any():
            self.earlier_digests = {}

        def kept(fits: Fits) -> Fits:
            failed = fits.values.get("status", Status.OK) >= Status.FAILED
            retried = failed & (fits.replication < retry_failed_below[fits.scenario, fits.estimator])
            return fits.take(~(stale[fits.scenario, fits.estimator] | retried))

        self._transform_earlier_fits(kept)
        self.progress = self.progress._replace(done=_count_fits(self._earlier_fits()))

    def forget_scores(self, names: Collection[str]) -> None:
        assert not self._file.has_begun
        self._forget_scores_of_base(set(names))
        self._transform_earlier_fits(lambda fits: without_scores(fits, set(names)))

    def _forget_scores_of_base(self, names: set[str]) -> None:
        """Remove scores from the store in memory, and note for the merge which the skipped store has."""
        super().forget_scores(names)
        stale = {*self.skipped_store.stale_scores, *names} & set(self._base_manifest.score_names)
        self.skipped_store = self.skipped_store._replace(stale_scores=tuple(sorted(stale)))

    def _transform_earlier_fits(self, change: Callable[[Fits], Fits]) -> None:
        before = self._earlier_fits
        self._earlier_fits = lambda: filter(len, map(change, before()))

    def _take_unsaved_manifest_records(self) -> list[PartRecord]:
        """Return records of the scenarios and the manifest if they have changed, and count them as saved."""
        manifest, records = self.manifest, []
        if manifest.scenarios != self._saved_scenarios:
            self._saved_scenarios = manifest.scenarios
            records.append(PartRecord(RecordKind.SCENARIOS, encode_scenarios(manifest.scenarios)))
        own_runs = tuple(run for run in manifest.runs if run not in self._base_manifest.runs)
        content = encode_manifest(
            replace(manifest, runs=own_runs), self.skipped_store, self.earlier_digests | self.digests
        )
        if content != self._saved_manifest:
            self._saved_manifest = content
            records.append(PartRecord(RecordKind.MANIFEST, content))
        return records

    def _save(self, records: list[PartRecord]) -> None:
        with self._writing():
            if self._file.has_begun:
                self._file.append(records, self.progress)
            else:
                self._file.begin(chain(records, self._earlier_records()), self.progress)

    def _earlier_records(self) -> Iterator[PartRecord]:
        for groups in split_by_memory(self._earlier_fits()):
            yield from (PartRecord(RecordKind.FITS, encode_fits(fits)) for fits in concatenate_fits(groups))
        self._close_earlier_file()


def _count_fits(groups: Iterable[Fits]) -> int:
    """Count the fits, leaving out groups that have only scores."""
    return sum(len(fits) for fits in groups if "status" in fits.values)
