"""Everything in a store but the fits: its labels, its plan and the record of what produced it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.batch import ScenarioTruth
from simsweep.core.elements import flatten_vectors
from simsweep.core.errors import InputError
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS, Field
from simsweep.core.fits import Fits
from simsweep.core.non_finite_truths import with_non_finite_values
from simsweep.core.values import Factors, JsonValue, is_number, narrowest_array
from simsweep.store.cautions import Caution
from simsweep.store.earlier_code import EarlierFits
from simsweep.store.evidence import Evidence
from simsweep.store.layout import ChunkShape


@dataclass(frozen=True)
class Definition:
    """A record of all that determines a model's, estimator's or score's results, except seed and factors."""

    #: A built-in's name, or where the user's function is, as in `own.py:mean`.
    source: str
    #: The version of a built-in's numerics. None for a user's function.
    version: int | None = None
    #: A digest for each part of the user's code that the function reaches.
    code: dict[str, str] | None = None
    #: The options that differ from their defaults.
    options: dict[str, JsonValue] | None = None
    # The remaining fields change no result: a model's default factors, an estimator's key in the spec and
    # its swept options, a score's better direction, and a description.
    defaults: Factors | None = None
    group: str | None = None
    swept: dict[str, JsonValue] | None = None
    better: Literal["lower", "higher"] | None = None
    doc: str | None = None

    @property
    def is_built_in(self) -> bool:
        """Whether no code of the user's has a part in it."""
        return self.version is not None and not self.code

    def as_json(self) -> dict[str, JsonValue]:
        return {key: value for key, value in vars(self).items() if value is not None}


class ScenarioRecord(NamedTuple):
    """One scenario as a store records it."""

    id: str
    model: str
    #: The factors as tables show them, so a named level is its name.
    factors: Factors
    #: The values of its named levels.
    levels: Factors | None = None
    #: The values that its block's `truth` gave, by parameter.
    truth: dict[str, float] | None = None
    #: A key that changes whenever the truth may have changed.
    truth_key: str | None = None
    #: By vector, the labels of the truth's elements.
    truth_labels: dict[str, list[str | float]] | None = None

    def as_text(self) -> str:
        """Return the record as JSON, without the id and the fields that are None."""
        given = zip(self._fields[1:], self[1:], strict=True)
        return json.dumps({key: value for key, value in given if value is not None})


class ChangeRecord(NamedTuple):
    """A decision on stored fits after the study changed. "checked" means that no fit was found to differ."""

    time: str
    #: The change in words, as `Change.what` gives it.
    what: str
    #: The number of stored fits that it affected.
    fits: int
    action: Literal["kept", "recomputed", "checked"]

    def concerns(self, model: str, estimator: str) -> bool:
        """Whether the change affected this estimator's fits on this model's data."""
        return self.what.startswith(("the seed ", f"the model {model}: ", f"the estimator {estimator}: "))


def decisions_to_keep(records: Sequence[ChangeRecord], model: str, estimator: str) -> list[ChangeRecord]:
    """Return the decisions to keep these fits after a change, since they were last computed again."""
    kept: list[ChangeRecord] = []
    for record in records:
        if record.action != "checked" and record.concerns(model, estimator):
            kept = [*kept, record] if record.action == "kept" else []
    return kept


@dataclass(frozen=True, eq=False)
class Manifest:
    """The description of a store or a part: its study, the labels of its dimensions, and its history.

    Scenarios, estimators, parameters and scores are only ever appended, so a fit never moves.
    """

    name: str
    seed: int | None = None
    spec: dict[str, JsonValue] = field(default_factory=dict)
    models: dict[str, Definition] = field(default_factory=dict)
    #: In the order of the store's `estimator` dimension.
    estimators: dict[str, Definition] = field(default_factory=dict)
    #: The scores of the latest spec. ``score_names`` also has those that have left it.
    scores: dict[str, Definition] = field(default_factory=dict)
    scenarios: tuple[ScenarioRecord, ...] = ()
    parameters: tuple[str, ...] = ()
    score_names: tuple[str, ...] = ()
    #: Each set of labels that the elements of fits' vectors have, as JSON, by its `label_set_id`.
    label_sets: dict[int, str] = field(default_factory=dict)
    #: The fields of a fit for which the store has arrays.
    fields: frozenset[str] = frozenset(name for name, kind in FIELDS.items() if kind.always)
    #: The length of the `replication` dimension.
    replications: int = 0
    #: (scenario, estimator): the replications that the latest spec asks for.
    planned: Array = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    #: (scenario,): whether the target precision was reached.
    precision_met: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    chunks: ChunkShape | None = None
    #: For each run, its time, platform, versions and commit.
    runs: tuple[dict[str, JsonValue], ...] = ()
    changes: tuple[ChangeRecord, ...] = ()
    cautions: tuple[Caution, ...] = ()
    #: None in a store written by release 1.0.
    evidence: Evidence | None = None
    earlier_code: tuple[EarlierFits, ...] = ()

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, JsonValue]) -> "Manifest":
        """Parse a store's attributes. The caller adds what is kept in arrays, such as the scenarios."""
        definitions = {
            kind: {name: Definition(**entry) for name, entry in attributes.get(kind, {}).items()}
            for kind in ("models", "estimators", "scores")
        }
        return cls(
            name=attributes["name"],
            seed=attributes["seed"],
            spec=attributes["spec"],
            models=definitions["models"],
            estimators=definitions["estimators"],
            scores=definitions["scores"],
            runs=tuple(attributes.get("runs", ())),
            changes=tuple(ChangeRecord(**entry) for entry in attributes.get("changes", ())),
            cautions=tuple(Caution.from_json(entry) for entry in attributes.get("cautions", ())),
            evidence=Evidence.from_attributes(attributes),
            earlier_code=tuple(EarlierFits(**entry) for entry in attributes.get("earlier_code", ())),
        )

    def attributes(self) -> dict[str, JsonValue]:
        """Return the JSON attributes of the store's root."""
        optional = {
            "scores": {name: score.as_json() for name, score in self.scores.items()},
            "runs": list(self.runs),
            "changes": [change._asdict() for change in self.changes],
            "cautions": [caution.as_json() for caution in self.cautions],
            "earlier_code": [record._asdict() for record in self.earlier_code],
        } | (self.evidence.attributes() if self.evidence else {})
        return {
            "format": "simsweep",
            "format_version": max(FIELDS[name].format for name in self.fields),
            "name": self.name,
            "seed": self.seed,
            "spec": self.spec,
            "factors": self.factor_names(),
            "models": {name: model.as_json() for name, model in self.models.items()},
            "estimators": {name: estimator.as_json() for name, estimator in self.estimators.items()},
        } | {key: value for key, value in optional.items() if value}

    def same_as(self, other: "Manifest") -> bool:
        """Whether all fields are equal, and the estimators are in the same order."""
        return list(self.estimators) == list(other.estimators) and all(
            np.array_equal(ours, theirs) if isinstance(ours, np.ndarray) else ours == theirs
            for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )

    def extended_for(self, groups: list[Fits]) -> "Manifest":
        """Return a copy with these fits' parameters, scores, labels and fields, or self if none is new."""
        groups = sorted(groups, key=lambda fits: fits.estimator)
        parameters = _with_new_names(self.parameters, [fits.parameters for fits in groups])
        if len(parameters) > limits.PARAMETERS:
            raise InputError(
                f"The estimators report more than {limits.PARAMETERS:,} different names,"
                f" such as '{parameters[-1]}'. Use the same names in every fit."
            )
        given = {label_set_id(fits.labels): fits.labels for fits in groups if fits.labels}
        label_sets = dict(sorted((self.label_sets | given).items()))
        fields = self.fields.union(
            *(fits.values for fits in groups), ["element_labels"] if label_sets else []
        )
        score_names = _with_new_names(self.score_names, [fits.scores for fits in groups])
        before = self.parameters, self.label_sets, self.fields, self.score_names
        if (parameters, label_sets, fields, score_names) == before:
            return self
        return replace(
            self, parameters=parameters, label_sets=label_sets, fields=fields, score_names=score_names
        )

    def with_cautions(self, cautions: list[Caution]) -> "Manifest":
        """Return a copy with these cautions. Each replaces an earlier one with the same subject."""
        by_subject = {caution.subject: caution for caution in [*self.cautions, *cautions]}
        return replace(self, cautions=tuple(by_subject.values()))

    def labels_along(self, field: Field) -> tuple[str, ...] | None:
        """Return the parameters or the scores if the field has a value for each of them, or else None."""
        return {PARAMETER_DIMENSIONS: self.parameters, SCORE_DIMENSIONS: self.score_names}.get(
            field.dimensions
        )

    def factor_names(self) -> list[str]:
        return list(dict.fromkeys(name for record in self.scenarios for name in record.factors))

    def factor_columns(self) -> dict[str, Array]:
        """Return an array per factor. A scenario without it has its model's default, or NaN or ""."""
        defaults = {name: model.defaults or {} for name, model in self.models.items()}
        return {
            name: narrowest_array([r.factors.get(name, defaults[r.model].get(name)) for r in self.scenarios])
            for name in self.factor_names()
        }

    def truth_of(self, record: ScenarioRecord) -> ScenarioTruth:
        """Return a scenario's truth: what its block's `truth` gave, and otherwise its numeric factors."""
        values: dict[str, float] = {}
        factors = (self.models[record.model].defaults or {}) | record.factors | (record.levels or {})
        for name, value in factors.items():
            if is_number(value):
                values[name] = value
            elif isinstance(value, list) and _is_numeric_vector(value):
                values |= flatten_vectors({name: value})[0]
        if record.truth_labels:  # no factor stands in for a truth that was given as NaN or infinite
            for name in with_non_finite_values({}, record.truth_labels)[0]:
                values.pop(name, None)
        return ScenarioTruth(values | (record.truth or {}), record.truth_labels or {})

    def truth_table(self) -> Array:
        """Return the truth by (scenario, parameter), with NaN where there is none."""
        table = np.full((len(self.scenarios), len(self.parameters)), math.nan)
        places = {name: p for p, name in enumerate(self.parameters)}
        for s, record in enumerate(self.scenarios):
            for name, value in self.truth_of(record).values.items():
                if name in places:
                    table[s, places[name]] = value
        return table


def label_set_id(labels: str) -> int:
    """Return a number that depends on the labels alone, so separate stores agree. 0 stands for none."""
    return int.from_bytes(blake2b(labels.encode(), digest_size=6).digest()) + 1 if labels else 0


def _with_new_names(names: tuple[str, ...], more: list[tuple[str, ...]]) -> tuple[str, ...]:
    new = dict.fromkeys(group for group in more if group != names)
    return tuple(dict.fromkeys(chain(names, *new))) if new else names


def _is_numeric_vector(value: list[JsonValue]) -> bool:
    try:
        return np.array(value, dtype=float).size <= limits.PARAMETERS and np.array(value).dtype.kind != "U"
    except (TypeError, ValueError):
        return False
