"""Mark the best estimator of each scenario and parameter."""

import numpy as np

from simsweep.analysis.summary.frame import NOMINAL, SCENARIO, SummaryFrame
from simsweep.core.errors import InputError

#: The column of a frame that says whether a row's value is the best.
BEST = ":best"


def mark_best(frame: SummaryFrame, measures: list[str]) -> None:
    """Add the column BEST to the frame's rows. Measures that the frame lacks are skipped."""
    rows = frame.rows
    for name in measures:
        of_measure = rows[rows["measure"] == name]
        if of_measure.empty:
            continue
        if (ideal := frame.kind(name).ideal) is None:
            raise InputError(
                f"No value of {name} is the best, so none can be marked. Choose another measure."
            )
        value = of_measure["value"]
        from_nominal = (value - of_measure[NOMINAL]).abs()
        loss = {"zero": value.abs(), "level": from_nominal, "least": value, "most": -value}[ideal]
        keys = [SCENARIO, "parameter", frame.alpha] if frame.alpha else [SCENARIO, "parameter"]
        rivals = loss.groupby([of_measure[key] for key in keys], dropna=False)
        # 0.94 and 0.96 must tie as equally far from 0.95, despite rounding.
        is_best = np.isclose(loss, rivals.transform("min"), rtol=1e-12, atol=0)
        is_best = is_best & (rivals.transform("count") > 1) & (loss < np.inf)
        rows[BEST] = rows.get(BEST, False) | is_best.reindex(rows.index, fill_value=False)


def best_note(frame: SummaryFrame) -> str:
    """Return what is marked, as in "the best RMSE among the estimators.", or "" if nothing is."""
    if BEST not in frame.rows or not frame.rows[BEST].any():
        return ""
    # More rejections are better only where the null hypothesis is false, which the table cannot know.
    titles = [
        f"{'highest' if name in ('rejection_rate', 'power') else 'best'} {frame.title(name)}"
        for name in frame.rows.loc[frame.rows[BEST], "measure"].unique()
    ]
    if all(title.startswith("best ") for title in titles):
        titles[1:] = [title.removeprefix("best ") for title in titles[1:]]
    return f"the {' and '.join(titles)} among the estimators."
