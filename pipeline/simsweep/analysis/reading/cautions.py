"""The cautions that a run recorded for whoever reads its results."""

from collections.abc import Collection
from itertools import product

import xarray as xr

from simsweep.analysis.reading.selection import estimator_groups
from simsweep.core.errors import count
from simsweep.store.earlier_code import EarlierFits, describe_earlier_fits
from simsweep.store.manifest import ChangeRecord, decisions_to_keep


def _kept_change_warnings(results: xr.Dataset, estimators: Collection[str]) -> list[str]:
    """Return a warning for each change whose earlier fits were kept beside the later ones, and still are."""
    records = [ChangeRecord(**entry) for entry in results.attrs.get("changes", [])]
    names = [name for name in results.attrs.get("estimators", ()) if name in estimators]
    pairs = product(_models_of(results), names) if records else ()
    kept = {record for model, name in pairs for record in decisions_to_keep(records, model, name)}
    return [
        f"Fits from before a change were kept ({count(record.fits, 'fit')}, {record.time[:10]}):"
        f" {record.what}."
        for record in records
        if record in kept
    ]


def _earlier_code_warnings(results: xr.Dataset, estimators: Collection[str]) -> list[str]:
    records = [EarlierFits(**entry) for entry in results.attrs.get("earlier_code", [])]
    models = _models_of(results) if records else ()
    return describe_earlier_fits(r for r in records if r.estimator in estimators and r.model in models)


def _models_of(results: xr.Dataset) -> Collection[str]:
    if "model" in results.coords:
        return set(results["model"].values.ravel().tolist())
    return results.attrs.get("models", ())


def cautions_of(results: xr.Dataset, also: Collection[str] = ()) -> list[str]:
    """Return the cautions' texts that concern the study, these results' estimators, or those in ``also``."""
    shown = {*results["estimator"].values.tolist(), *estimator_groups(results), *also}
    texts = [
        caution["text"]
        for caution in results.attrs.get("cautions", [])
        if not caution.get("estimators") or shown.intersection(caution["estimators"])
    ]
    texts += [*_kept_change_warnings(results, shown), *_earlier_code_warnings(results, shown)]
    return list(dict.fromkeys(texts))
