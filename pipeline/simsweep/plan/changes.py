"""Find how a study has changed since its store was written, and which stored fits each change affects."""

from typing import Literal, NamedTuple

import numpy as np

from simsweep.code.calling_record import CALLING_LABEL, describe_calling_change
from simsweep.core.arrays import Array
from simsweep.core.errors import listing
from simsweep.core.values import show
from simsweep.store.manifest import Definition, Manifest, decisions_to_keep
from simsweep.study.checked import CheckedStudy


class Change(NamedTuple):
    """A change of the seed, or of one model or estimator."""

    subject: Literal["seed", "model", "estimator"]
    #: The name of the model or estimator, or "" for the seed.
    name: str
    #: How it changed, as in "the option trim changed from 0.1 to 0.2".
    detail: str
    #: Whether it is only an edit of code, which may have left the results as they were.
    only_code: bool = False
    #: Whether a correction in simsweep is the cause, and nothing of the user's.
    by_simsweep: bool = False

    @property
    def what(self) -> str:
        """The description in messages and in a store's `ChangeRecord`, which is parsed for its subject."""
        return (
            f"the seed {self.detail}"
            if self.subject == "seed"
            else f"the {self.subject} {self.name}: {self.detail}"
        )

    def affected_fits(self, manifest: Manifest) -> Array:
        """Return by (scenario, estimator) of the manifest whether the change affects the fits there."""
        rows = [self.subject != "model" or record.model == self.name for record in manifest.scenarios]
        columns = [self.subject != "estimator" or name == self.name for name in manifest.estimators]
        return np.outer(np.array(rows, dtype=bool), np.array(columns, dtype=bool))


class DefinitionDifference(NamedTuple):
    """How two definitions differ, in the terms of `Change`. The detail is empty if they agree."""

    detail: str = ""
    only_code: bool = False


def changes_between(stored: Manifest, study: CheckedStudy) -> tuple[Change, ...]:
    changes = []
    if stored.seed not in (None, study.seed):
        changes.append(Change("seed", "", f"changed from {stored.seed} to {study.seed}"))
    for model in study.models:
        found = compare_definitions(stored.models.get(model.name), model.definition)
        changes.append(Change("model", model.name, *found))
    for estimator in study.estimators:
        found = compare_definitions(stored.estimators.get(estimator.name), estimator.definition)
        changes.append(Change("estimator", estimator.name, *found))
    return tuple(change for change in changes if change.detail)


def compare_definitions(old: Definition | None, new: Definition) -> DefinitionDifference:
    """Compare the source, version, options and code. With no old definition, nothing has changed."""
    if old is None:
        return DefinitionDifference()
    found = []
    # Only built-ins have a version. A user's function is known by its code, wherever it lives.
    if (old.version or new.version) and old.source != new.source:
        return DefinitionDifference(f"it changed from {old.source} to {new.source}")
    if old.version != new.version:
        found.append(f"simsweep's numerics for it changed from version {old.version} to {new.version}")
    before, after = old.options or {}, new.options or {}
    for key in dict.fromkeys([*before, *after]):
        was, now = (show(options[key]) if key in options else "its default" for options in (before, after))
        if was != now or before.get(key) != after.get(key):
            found.append(f"the option {key.removeprefix('simsweep.')} changed from {was} to {now}")
    before, after, only_code = old.code or {}, new.code or {}, not found
    if calling := describe_calling_change(before, after):
        found.append(calling)
    before, after = ({k: v for k, v in code.items() if k != CALLING_LABEL} for code in (before, after))
    if sorted(before.values()) != sorted(after.values()):
        edited = [label for label, digest in after.items() if digest not in before.values()]
        removed = [label for label in before if label not in after]
        found.append(f"its code changed ({listing(edited or removed, 5)})")
    return DefinitionDifference("; ".join(found), only_code)


def kept_after_a_change(manifest: Manifest) -> Array:
    """Return by (scenario, estimator) whether the user kept fits that the present study would not give.

    The latest decision to keep or recompute counts.
    """
    kept = {
        model: [bool(decisions_to_keep(manifest.changes, model, name)) for name in manifest.estimators]
        for model in manifest.models
    }
    return np.array([kept[record.model] for record in manifest.scenarios], dtype=bool).reshape(
        manifest.planned.shape
    )
