"""Compute stored fits again, and compare. No reading of code can tell as much."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple

import numpy as np

from simsweep.core.agreement import numbers_agree
from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome, Piece
from simsweep.core.errors import InputError
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS
from simsweep.core.fits import Fits, concatenate_fits
from simsweep.core.result import Status
from simsweep.core.values import show_all
from simsweep.execute.batches import BatchSupply, FitCosts
from simsweep.execute.engine import Engine
from simsweep.plan.plan import Plan
from simsweep.store.manifest import label_set_id
from simsweep.store.zarr_store.snapshot import Snapshot

_COMPARED = [
    name for name in FIELDS if name not in ("seconds", "message", "status", "element_labels", "scored")
]
_MOST_HELD = 16 << 20  # bytes of fresh fits


class Mismatch(NamedTuple):
    """A fit that came out differently. Numbers are places in the study."""

    scenario: int
    replication: int
    estimator: int
    text: str
    #: Whether the stored fit had failed.
    had_failed: bool
    #: The process that computed it this time.
    process: str

    def describe(self, plan: Plan) -> str:
        place = filter(
            None, [show_all(plan.study.scenarios[self.scenario].shown), f"replication {self.replication}"]
        )
        return f"{plan.study.estimators[self.estimator].name} at {', '.join(place)} {self.text}"


@dataclass
class Comparison:
    #: By (model, estimator).
    compared: Counter[tuple[int, int]] = field(default_factory=Counter)
    identical: int = 0
    mismatches: list[Mismatch] = field(default_factory=list)
    #: The fresh values of the fits that came out differently.
    fresh: dict[tuple[int, int, int], Fits] = field(default_factory=dict)
    #: Where fits agree in fractional numbers, which shows that their data are the same as well.
    same_data: set[tuple[int, int]] = field(default_factory=set)
    #: The scores that differ where their fits agree.
    other_scores: set[str] = field(default_factory=set)
    files: set[str] = field(default_factory=set)

    @property
    def total(self) -> int:
        return self.compared.total()


def compute(
    engine: Engine, plan: Plan, pieces: Iterable[Piece], seconds: float | None = None
) -> Iterator[BatchOutcome]:
    """The outcomes of the pieces, or of as many as start within that time."""
    batches, deadline = (
        BatchSupply(pieces, FitCosts(len(plan.study.scenarios))),
        monotonic() + (seconds or np.inf),
    )
    for outcome in engine.outcomes(batches):
        if monotonic() > deadline:
            batches.stop()
        if outcome:
            refuse_if_malformed(outcome, only_refusals=True)
            yield outcome


def refuse_if_malformed(outcome: BatchOutcome, *, only_refusals: bool = False) -> None:
    if outcome.refusal or (outcome.malformed and not only_refusals):
        raise InputError(outcome.refusal or "\n".join(outcome.malformed.values()))


def compare(
    plan: Plan, store: Snapshot, outcomes: Iterable[BatchOutcome], comparison: Comparison
) -> Comparison:
    """Add to ``comparison`` how these outcomes differ from the stored fits."""
    held: dict[str, list[Fits]] = {}

    def work_off() -> None:
        while held:
            process, groups = held.popitem()
            for fits in concatenate_fits(groups):
                _compare(plan, store, fits, process, comparison)

    for outcome in outcomes:
        held.setdefault(outcome.process, []).extend(outcome.fits)
        comparison.files |= outcome.files
        if sum(fits.bytes for groups in held.values() for fits in groups) > _MOST_HELD:
            work_off()
    work_off()
    return comparison


def same_fit(one: Fits, other: Fits) -> bool:
    """Whether two fresh computations of a single fit agree."""
    return (one.parameters, one.values.keys() - {"message"}) == (
        other.parameters,
        other.values.keys() - {"message"},
    ) and all(
        numbers_agree(one.values[k], other.values[k]).all() for k in [*_COMPARED, "status"] if k in one.values
    )


def _compare(plan: Plan, store: Snapshot, fits: Fits, process: str, comparison: Comparison) -> None:
    study, stored = plan.study, plan.renumbered_for_store(fits)
    place = stored.scenario, stored.estimator, stored.replication
    was, now = store.values("status", *place), fits.values["status"]
    # A time-out or a crash says more of the machine than of the fit.
    counted = (was != Status.PENDING) & (np.maximum(was, now) <= Status.FAILED)
    models, estimator = study.model_numbers[fits.scenario], study.estimators[fits.estimator]
    texts = {
        k: f"was {Status(was[k]).label} and is {Status(now[k]).label}"
        for k in np.flatnonzero(was != now).tolist()
    }
    identical, scores = was == now, np.zeros((len(fits), 0), dtype=bool)
    labels = store.values("element_labels", *place)
    for k in np.flatnonzero((labels != 0) & (labels != label_set_id(fits.labels))).tolist():
        texts.setdefault(k, "has other labels on its vectors")
    for name in _COMPARED:
        # Release 1.0 did not keep the later fields, so their absence from its stores is no difference.
        if name not in store.manifest.fields and (
            name not in fits.values or not (store.manifest.evidence or plan.changes)
        ):
            continue
        names, old, new = _side_by_side(store, fits, name, store.values(name, *place))
        differs = ~estimator.function.tolerance.agree(old, new)
        if name == "score_value":
            had = _side_by_side(store, fits, "scored", store.values("scored", *place))
            scores = differs & (had[1] > 0) & (had[2] > 0) & ~np.isin(names, list(plan.stale_scores))
            score_names = names
            continue
        identical &= ((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=1)
        for k in np.flatnonzero(differs.any(axis=1) & (now < Status.FAILED)).tolist():
            p = int(differs[k].argmax())
            what = " of ".join(filter(None, [name.replace("_", " "), names[p]]))
            texts.setdefault(k, f"had the {what} {old[k, p]:.8g} and has {new[k, p]:.8g}")
    agrees = counted & ~np.isin(np.arange(len(fits)), list(texts))
    comparison.compared.update((model, fits.estimator) for model in models[counted].tolist())
    comparison.identical += int((identical & agrees).sum())
    comparison.other_scores |= {score_names[k] for k in np.flatnonzero(scores[agrees].any(axis=0))}
    if "estimate" in fits.values:
        fractional = (np.nan_to_num(fits.values["estimate"], posinf=0, neginf=0) * 1024 % 1 != 0).any(axis=1)
        comparison.same_data |= {(model, fits.estimator) for model in models[agrees & fractional].tolist()}
    for k, text in texts.items():
        if counted[k]:
            cell = int(fits.scenario[k]), int(fits.replication[k]), fits.estimator
            comparison.mismatches.append(Mismatch(*cell, text, bool(was[k] == Status.FAILED), process))
            if len(comparison.fresh) < 20_000:
                comparison.fresh[cell] = fits.take(slice(k, k + 1))


def _side_by_side(store: Snapshot, fits: Fits, name: str, old: Array) -> tuple[list[str], Array, Array]:
    """The labels of a field's columns, and its stored and its fresh values in those columns."""
    kind, stored_labels = FIELDS[name], store.manifest.labels_along(FIELDS[name])
    if stored_labels is None:
        new = fits.values.get(name, np.full(len(fits), kind.fill))
        return [""], old.astype(float)[:, None], new.astype(float)[:, None]
    fresh_labels = fits.parameters if kind.dimensions == PARAMETER_DIMENSIONS else fits.scores
    places = {label: p for p, label in enumerate(dict.fromkeys([*stored_labels, *fresh_labels]))}
    both = np.full((2, len(fits), len(places)), kind.fill, dtype=float)
    both[0, :, : len(stored_labels)] = old
    if name in fits.values:
        both[1][:, [places[label] for label in fresh_labels]] = fits.values[name]
    return list(places), both[0], both[1]
