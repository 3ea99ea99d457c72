"""Read the sources of a merge one by one: unite their manifests, and pass on their fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.fits import Fits
from simsweep.plan.union import unite_manifests, with_merged_code_caution, with_study_of_part
from simsweep.store.fit_groups import without_scores
from simsweep.store.manifest import Manifest, label_set_id
from simsweep.store.merging.tile_union import with_source_number
from simsweep.store.parts.file import PartProgress
from simsweep.store.parts.records import DataSetDigests
from simsweep.store.zarr_store.damage import Damage
from simsweep.store.zarr_store.snapshot import Snapshot, state_digest
from simsweep.workflows.parts.merge_sources import SourceHeader, open_source
from simsweep.workflows.parts.repeated_data import with_repeated_data_cautions


class MergeReader:
    """One pass over a merge's sources. Read all of `fits` before using what it collects on the way."""

    def __init__(self, store: Snapshot, sources: list[SourceHeader]) -> None:
        self._store, self._sources = store, sources
        #: A digest of the store as it was before the sources were read.
        self.store_state = state_digest(store)
        #: The addresses by the number of a source, for messages. The store is number 0.
        self.names = [store.location.name, *(source.address for source in sources)]
        self.parts: list[PartProgress] = []
        self.damaged_sources: list[Damage] = []
        self.specs_differ = False
        self._stale_scores: set[str] = set()
        # A part with no fits had to guess its chunks, so take those of one that has seen the longest vectors.
        chunks = min((s.chunks for s in sources), key=lambda c: (c.scenario * c.replication, -c.parameter))
        self.manifest = replace(store.manifest, chunks=store.manifest.chunks or chunks)
        #: By (parameter names, score names), a sort key for when a single run would first meet such a fit.
        self._first_seen: dict[tuple[tuple[str, ...], tuple[str, ...]], tuple[int, ...]] = {}
        self._digests: DataSetDigests = {}
        self._fields: set[str] = set()
        self._label_sets: dict[int, str] = {}

    def fits(self) -> Iterator[Fits]:
        """Yield every source's fits, numbered as in the merged store and with their labels as a field.

        Raise InputError at a source that does not belong with the others.
        """
        self._follow_a_part_that_built_on_the_store()
        first = self.names[0 if self._store.group is not None else 1]
        for number, header in enumerate(self._sources, start=1):
            with open_source(header.address, self._store.location, thorough=True) as source:
                if source.damage:
                    self.damaged_sources.append(source.damage)
                theirs = source.manifest
                self.specs_differ |= self.manifest.spec not in ({}, theirs.spec)
                others = first if number < 2 else f"{first} or the sources that agree with it"
                union = unite_manifests(self.manifest, theirs, others, header.address)
                self.manifest = union.manifest
                self._fields |= theirs.fields
                self._label_sets |= theirs.label_sets
                self._digests |= source.digests or {}
                if source.progress:
                    self.parts.append(source.progress)
                tried = _trial_scenarios(theirs) if source.progress else None
                for fits in source.fits():
                    # Nothing says which code gave a score that has left the spec.
                    fits = without_scores(fits, set(fits.scores) - set(theirs.scores))
                    self._note_names(fits, tried, number)
                    yield with_source_number(self._with_labels_as_field(union.renumbered(fits)), number)

    def finished_manifest(self) -> Manifest:
        """Return the merged store's manifest, with names in the order that a single run would give."""
        nothing = np.zeros(0, dtype=int)
        in_order = sorted(self._first_seen, key=self._first_seen.__getitem__)
        manifest = self.manifest.extended_for(
            [Fits(0, parameters, nothing, nothing, {}, "", scores) for parameters, scores in in_order]
        )
        fields = manifest.fields | self._fields
        if not manifest.score_names:
            fields -= {"score_value", "scored"}
        label_sets = dict(sorted((manifest.label_sets | self._label_sets).items()))
        manifest = replace(manifest, fields=fields, label_sets=label_sets)
        return with_merged_code_caution(with_repeated_data_cautions(manifest, self._digests))

    def stale_scores(self) -> set[str]:
        """Return the scores whose values in the store came from other code than the merged store records."""
        held = self._store.manifest
        return self._stale_scores | {
            k for k in held.score_names if k in self.manifest.scores.keys() - held.scores
        }

    def _follow_a_part_that_built_on_the_store(self) -> None:
        """Take on the study of the first part that was run with `--skip` on the store as it is now."""
        for header in self._sources:
            if self.store_state and header.skipped_store.state == self.store_state:
                with open_source(header.address, self._store.location) as part:
                    self.manifest = with_study_of_part(self.manifest, part.manifest)
                    self._stale_scores = set(part.skipped_store.stale_scores)
                return

    def _with_labels_as_field(self, fits: Fits) -> Fits:
        if fits.labels:
            self._label_sets[number := label_set_id(fits.labels)] = fits.labels
            fits = replace(
                fits, labels="", values=fits.values | {"element_labels": np.full(len(fits), number)}
            )
        self._fields.update(fits.values)
        return fits

    def _note_names(self, fits: Fits, tried: Array | None, source: int) -> None:
        """Record when a single run would first have met the names of these fits' parameters and scores.

        A run first tries each estimator on each model, in the scenarios that ``tried`` flags, and meets those
        fits before the rest. ``tried`` is None for a store, whose names keep the order that they have.
        """
        place: tuple[int, ...] = (-1, source)
        if tried is not None:
            later = ~(tried[fits.scenario, fits.estimator] & (fits.replication == 0))
            k = np.lexsort((fits.scenario, fits.replication, later))[0]
            place = int(later[k]), fits.estimator, int(fits.replication[k]), int(fits.scenario[k])
        names = fits.parameters, fits.scores
        self._first_seen[names] = min(place, self._first_seen.get(names, place))


def _trial_scenarios(manifest: Manifest) -> Array:
    """Return by (scenario, estimator) whether it is the model's first scenario that has the estimator."""
    models = np.array([record.model for record in manifest.scenarios])
    first = np.zeros(manifest.planned.shape, bool)
    for model in manifest.models:
        has_fits = (manifest.planned > 0) & (models == model)[:, None]
        first |= has_fits & (has_fits.cumsum(axis=0) == 1)
    return first
