"""What a run recorded that a reader of its results must know."""

from collections.abc import Collection

import xarray as xr

from simsweep.analysis.results.selection import estimator_groups
from simsweep.core.errors import count


def kept_changes(results: xr.Dataset) -> list[str]:
    """Warnings that the store mixes fits from before and after a change."""
    return [
        f"Fits from before a change were kept ({count(change['fits'], 'fit')},"
        f" {change['time'][:10]}): {change['what']}."
        for change in results.attrs.get("changes", [])
        if change["action"] == "kept"
    ]


def cautions_of(results: xr.Dataset, also: Collection[str] = ()) -> list[str]:
    """The texts that touch the estimators of these results, or those in ``also``."""
    shown = {*results["estimator"].values.tolist(), *estimator_groups(results), *also}
    texts = [
        caution["text"]
        for caution in results.attrs.get("cautions", [])
        if not caution.get("estimators") or shown.intersection(caution["estimators"])
    ]
    return list(dict.fromkeys([*texts, *kept_changes(results)]))
