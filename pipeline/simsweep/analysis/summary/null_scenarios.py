"""Find each scenario's null scenario, which gives size-adjusted power its critical value."""

import numpy as np
import xarray as xr

from simsweep.analysis.reading.selection import Where, factor_labels, select
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing, require_known
from simsweep.core.values import show_all


def null_scenarios(everything: xr.Dataset, shown: xr.Dataset, null: Where) -> Array:
    """Return, for each scenario of ``shown``, the position of its null scenario in ``everything``, or −1.

    The null scenario has the ``null`` levels, and the same levels of all the other factors.
    """
    levels = factor_labels(everything)
    for name in null:
        require_known(name, [*levels, "scenario"], "factor of the null scenario")
    index = everything.get_index("scenario")
    candidates = index.get_indexer(select(everything, null)["scenario"].values)
    in_spec = everything["planned"].transpose("scenario", "estimator").values.sum(axis=1) > 0
    if in_spec[candidates].any():
        candidates = candidates[in_spec[candidates]]
    # A factor that no null scenario has, such as the size of an effect, cannot be matched.
    others = [name for name in levels if name not in null and "scenario" not in null]
    others = [name for name in others if (levels[name][candidates] != "").any()]

    def key(scenario: int) -> tuple[str, ...]:
        return tuple(levels[name][scenario] for name in others)

    place_of: dict[tuple[str, ...], int] = {}
    for candidate in candidates.tolist():
        if place_of.setdefault(key(candidate), candidate) != candidate:
            raise InputError(
                f"Several scenarios have {show_all(null)} and the same other factors, so the null scenario"
                " is ambiguous. Give each factor one value."
            )
    own = index.get_indexer(shown["scenario"].values).tolist()
    found = np.array([place_of.get(key(scenario), -1) for scenario in own])
    if (found < 0).all():
        raise InputError(
            f"No scenario of the table agrees with a null scenario ({show_all(null)}) in {listing(others)}."
            " Name the null scenario's value of each factor that differs."
        )
    return found
