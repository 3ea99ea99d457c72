"""The cautions that a run recorded for whoever reads its results."""

from collections.abc import Collection

import xarray as xr

from simsweep.analysis.reading.selection import estimator_groups
from simsweep.core.errors import count


def _kept_change_warnings(results: xr.Dataset) -> list[str]:
    """Return a warning for each change whose earlier fits were kept beside the later ones."""
    return [
        f"Fits from before a change were kept ({count(change['fits'], 'fit')},"
        f" {change['time'][:10]}): {change['what']}."
        for change in results.attrs.get("changes", [])
        if change["action"] == "kept"
    ]


def cautions_of(results: xr.Dataset, also: Collection[str] = ()) -> list[str]:
    """Return the cautions' texts that concern the study, these results' estimators, or those in ``also``."""
    shown = {*results["estimator"].values.tolist(), *estimator_groups(results), *also}
    texts = [
        caution["text"]
        for caution in results.attrs.get("cautions", [])
        if not caution.get("estimators") or shown.intersection(caution["estimators"])
    ]
    return list(dict.fromkeys([*texts, *_kept_change_warnings(results)]))
