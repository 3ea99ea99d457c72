"""Titles of estimators for plots and the report, from the display names of methods and swept options."""

from collections import Counter
from collections.abc import Collection

import xarray as xr

from simsweep.analysis.reading.selection import estimator_groups, swept_options, value_text
from simsweep.analysis.text.display import DisplayNames


def estimator_titles(
    results: xr.Dataset, names: DisplayNames, without: Collection[str] = ()
) -> dict[str, str]:
    """Return each estimator's title, such as "lasso (λ = 0.1)", less the options in ``without``.

    A plot leaves out the options that it has on an axis.
    """
    options, groups = swept_options(results), estimator_groups(results)
    titles = {}
    for e, estimator in enumerate(results["estimator"].values.tolist()):
        own = {name: levels[e] for name, levels in options.items() if value_text(levels[e])}
        has_own_name = estimator in names.labels or f"estimator.{estimator}" in names.labels
        if not own or (has_own_name and own.keys().isdisjoint(without)):
            titles[estimator] = names.value("estimator", estimator)
            continue
        texts = [
            names.with_column_name(name, names.value(name, level))
            for name, level in own.items()
            if name not in without
        ]
        titles[estimator] = names.value("estimator", groups[e]) + (f" ({', '.join(texts)})" if texts else "")
    # Two methods with one display name must not become one line.
    owners = Counter(title for title, _ in set(zip(titles.values(), groups, strict=True)))
    return {
        estimator: title if owners[title] == 1 else f"{title} [{group}]"
        for (estimator, title), group in zip(titles.items(), groups, strict=True)
    }
