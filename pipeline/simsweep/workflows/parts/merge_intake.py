"""Read the sources of a merge one by one: unite their manifests, and pass on their fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.fits import Fits
from simsweep.plan.union import brought_up_to, unite, with_doubts_on_code
from simsweep.store.manifest import Manifest, label_set_id
from simsweep.store.part import PartProgress
from simsweep.store.part_records import Marks
from simsweep.store.snapshot import Snapshot
from simsweep.store.sources import state_of, without_scores
from simsweep.store.tile_union import from_source
from simsweep.workflows.parts.merge_sources import Glance, open_source
from simsweep.workflows.parts.part_marks import with_repeated_data


class Intake:
    def __init__(self, store: Snapshot, sources: list[Glance]) -> None:
        self._store, self._sources = store, sources
        self.state = state_of(store)
        #: By the number of a source. The store is the first.
        self.names = [store.location.name, *(source.address for source in sources)]
        self.parts: list[PartProgress] = []
        self.specs_differ = False
        self._stale_scores: set[str] = set()
        # A part with no fits had to guess, so follow one that has seen the longest vectors.
        chunks = min((s.chunks for s in sources), key=lambda c: (c.scenario * c.replication, -c.parameter))
        self.manifest = replace(store.manifest, chunks=store.manifest.chunks or chunks)
        #: For the names of some fits' parameters and scores, the place of the first such fit in a single run.
        self._first_seen: dict[tuple[tuple[str, ...], tuple[str, ...]], tuple[int, ...]] = {}
        self._marks: Marks = {}
        self._fields: set[str] = set()
        self._label_sets: dict[int, str] = {}

    def fits(self) -> Iterator[Fits]:
        """Numbered as in the merged store, with their labels as a field. Raises InputError for a misfit."""
        self._follow_a_part_that_built_on_the_store()
        first = self.names[0 if self._store.group is not None else 1]
        for number, glance in enumerate(self._sources, start=1):
            with open_source(glance.address, self._store.location) as source:
                theirs = source.manifest
                self.specs_differ |= self.manifest.spec not in ({}, theirs.spec)
                others = first if number < 2 else f"{first} or the sources that agree with it"
                union = unite(self.manifest, theirs, others, glance.address)
                self.manifest = union.manifest
                self._fields |= theirs.fields
                self._label_sets |= theirs.label_sets
                self._marks |= source.marks or {}
                if source.progress:
                    self.parts.append(source.progress)
                tried = _first_of_each_model(theirs) if source.progress else None
                for fits in source.fits():
                    # Nothing says which code gave a score that has left the spec.
                    fits = without_scores(fits, set(fits.scores) - set(theirs.scores))
                    self._note_names(fits, tried, number)
                    yield from_source(self._with_labels_as_field(union.renumbered(fits)), number)

    def finished_manifest(self) -> Manifest:
        """Once all the fits have been read."""
        nothing = np.zeros(0, dtype=int)
        in_order = sorted(self._first_seen, key=self._first_seen.__getitem__)
        manifest = self.manifest.with_room_for(
            [Fits(0, parameters, nothing, nothing, {}, "", scores) for parameters, scores in in_order]
        )
        fields = manifest.fields | self._fields
        if not manifest.score_names:
            fields -= {"score_value", "scored"}
        label_sets = dict(sorted((manifest.label_sets | self._label_sets).items()))
        manifest = replace(manifest, fields=fields, label_sets=label_sets)
        return with_doubts_on_code(with_repeated_data(manifest, self._marks))

    def stale_scores(self) -> set[str]:
        """Those that the store holds from other code than the merged store has for them."""
        held = self._store.manifest
        return self._stale_scores | {
            k for k in held.score_names if k in self.manifest.scores.keys() - held.scores
        }

    def _follow_a_part_that_built_on_the_store(self) -> None:
        for glance in self._sources:
            if self.state and glance.base.state == self.state:
                with open_source(glance.address, self._store.location) as part:
                    self.manifest = brought_up_to(self.manifest, part.manifest)
                    self._stale_scores = set(part.base.stale_scores)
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
        """A run first tries each estimator on each model, and so meets those fits' names before the rest.

        ``tried`` is None for a store, whose names keep the order that they have.
        """
        place: tuple[int, ...] = (-1, source)
        if tried is not None:
            later = ~(tried[fits.scenario, fits.estimator] & (fits.replication == 0))
            k = np.lexsort((fits.scenario, fits.replication, later))[0]
            place = int(later[k]), fits.estimator, int(fits.replication[k]), int(fits.scenario[k])
        names = fits.parameters, fits.scores
        self._first_seen[names] = min(place, self._first_seen.get(names, place))


def _first_of_each_model(manifest: Manifest) -> Array:
    """(scenario, estimator): whether it is the first scenario of its model that has the estimator."""
    models, first = (
        np.array([record.model for record in manifest.scenarios]),
        np.zeros(manifest.planned.shape, bool),
    )
    for model in manifest.models:
        has_fits = (manifest.planned > 0) & (models == model)[:, None]
        first |= has_fits & (has_fits.cumsum(axis=0) == 1)
    return first
