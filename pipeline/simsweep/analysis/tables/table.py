"""`table`: from results and options to a finished table."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, Unpack

import numpy as np
import xarray as xr

from simsweep.analysis.measures.choice import Measures, default_table_measures, named_measures
from simsweep.analysis.measures.settings import MeasureSettings, spec_table
from simsweep.analysis.reading.selection import Results, Where, dataset_of, fits_of
from simsweep.analysis.summary import published
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.summary.frame import NO_INTERVAL, SummaryFrame, frame_of, measures_in, reported_in
from simsweep.analysis.tables import latex, long_csv, render
from simsweep.analysis.tables.best import mark_best
from simsweep.analysis.tables.build import build_table
from simsweep.analysis.tables.notebook import TableText
from simsweep.analysis.tables.notes import warnings_of
from simsweep.analysis.text import display
from simsweep.analysis.text.warning import warn_of
from simsweep.core.errors import InputError, require_known
from simsweep.core.measure_options import (
    MeasureOptions,
    with_measure_keywords,
)
from simsweep.core.problems import Problems
from simsweep.core.table_options import TableLayout

_RENDERERS = {"text": render.plain_text, "markdown": render.markdown, "latex": latex.latex}
#: For each option that only some measures use: those measures, and advice for a table without them.
_MEASURES_USING_OPTION = {
    "alpha": (
        ["rejection_rate", "size_adjusted_power"],
        "They need p-values. `power` tests by intervals, at 1 minus --level.",
    ),
    "null": (["power"], "Add it to --measures. A p-value tests what its estimator chose."),
    "null_scenario": (["size_adjusted_power"], "Add it to --measures. It needs p-values."),
}
_NameList: TypeAlias = str | Sequence[str] | None


@with_measure_keywords()
def table(
    results: Results,
    format: Literal["text", "csv", "markdown", "latex"] = "text",
    *,
    measures: Measures = None,
    rows: _NameList = None,
    columns: _NameList = None,
    panels: _NameList = None,
    wrap: int | None = None,
    where: Where | None = None,
    best: _NameList = None,
    errors: Literal["beside", "below", "none"] | None = None,
    against: str | os.PathLike[str] | None = None,
    against_replications: int = 500,
    labels: Mapping[str, str] | None = None,
    **options: Unpack[MeasureOptions],
) -> str:
    r"""A table of performance measures with their Monte Carlo errors.

    What is not given comes from the spec's `table`. CSV is always long and whole: it takes from the spec only
    what changes a figure, such as ``level``. Each footnote that warns is raised as a `UserWarning`.

    Parameters
    ----------
    results
        A store, its dataset or a summary.
    format
        text, csv, markdown or latex.
    measures
        As in `summarize`. By default, those that suit the study.
    rows, columns, panels
        Factors, swept options, curves' coordinates, model, scenario, estimator, parameter, measure or alpha.
        Whatever else varies goes to the rows.
    wrap
        How many groups of columns stand side by side.
    best
        The measures in which the best estimator is marked.
    errors
        Where the Monte Carlo errors stand: beside, below or none.
    against, against_replications
        A file of published figures to set beside these, and the replications behind them.
    where
        As in `summarize`.
    labels
        Display names, such as ``{"phi": r"$\phi$", "mle": "Exact MLE"}``. They add to the spec's `labels`.
    **options
        ``reference``, ``level``, ``unconverged``, ``alpha``, ``null``, ``null_scenario`` and ``pool``,
        as for `summarize`.

    Returns
    -------
    str
        The table. Jupyter shows it formatted.

    Examples
    --------
    >>> import pandas as pd, simsweep
    >>> fits = simsweep.read_results(pd.DataFrame({"b": [0.4, 0.6, 0.8]}), estimate="b", truth=0.5)
    >>> print(table(fits, measures="bias", rows="parameter"), end="")
    estimator estimator
    <BLANKLINE>
    parameter  bias
    ----------------------
    b          0.10 (0.12)
    <BLANKLINE>
    Monte Carlo standard errors are in parentheses. Each figure rests on 3 fits.
    """
    require_known(format, [*_RENDERERS, "csv"], "format")
    layout_options = {
        "rows": rows,
        "columns": columns,
        "panels": panels,
        "wrap": wrap,
        "best": best,
        "errors": errors,
    }
    given: dict[str, object] = {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in layout_options.items()
        if value is not None
    }
    if where:
        given["where"] = dict(where)
    frame, layout = frame_and_layout(
        results,
        measures,
        given,
        from_spec=format != "csv",
        keep_empty=format == "csv",
        labels=labels,
        **options,
    )
    _refuse_unused_options(frame, options)
    if against is not None:
        published.add_published_figures(frame, against, against_replications)
    if format == "csv":
        warn_of(warnings_of(frame), frame.names)
        return TableText(long_csv.long_csv(frame))
    arranged = build_table(frame, layout, mathematics=format != "text")
    text = TableText(_RENDERERS[format](arranged))
    text.table = arranged if format == "text" else None
    text.is_markdown = format == "markdown"
    return text


def frame_and_layout(
    results: Results,
    measures: Measures,
    given: Mapping[str, object],
    *,
    from_spec: bool,
    keep_empty: bool = False,
    labels: Mapping[str, str] | None = None,
    **options: Unpack[MeasureOptions],
) -> tuple[SummaryFrame, TableLayout]:
    """Return the figures of a table, and its layout.

    ``given`` has keys of `TableLayout`, which override those of the spec's `table`.
    """
    data = dataset_of(results)
    is_summary = "measure" in data.dims
    if not is_summary:
        data = fits_of(data)
    spec = spec_table(data) if from_spec else {}
    layout = _merged_layout(spec, given)
    if not is_summary:
        measures = measures or spec.get("measures")  # type: ignore[assignment]
        if options.get("pool") is None:
            options["pool"] = bool(spec.get("pool"))
    if measures is not None:
        measures = dict(named_measures(measures))
    display.DisplayNames.of(data, labels, [name for name, _ in named_measures(measures)])
    if measures is None and not is_summary:
        defaults = default_table_measures(data, MeasureSettings.of(options, spec_table(data)))
        summary = _drop_uninformative_measures(
            summary_of(data, defaults, layout.where, **options), keep_empty
        )
    else:
        summary = summary_of(data, measures, layout.where, **options)
    frame = frame_of(summary, labels, keep_empty)
    for name in layout.best if "best" in given else ():
        require_known(name, frame.rows["measure"].unique(), "measure of this table")
    mark_best(frame, layout.best)
    return frame, layout


def _refuse_unused_options(frame: SummaryFrame, options: Mapping[str, object]) -> None:
    """Refuse an option that no measure here uses, such as alpha for `power`: it would seem to have worked."""
    shown = {name for name, _ in measures_in(frame.summary)}
    for option, (measures, advice) in _MEASURES_USING_OPTION.items():
        if options[option] is not None and shown.isdisjoint(measures):
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} is for {' and '.join(measures)}, which this table lacks. {advice}")


def _merged_layout(spec: Mapping[str, object], given: Mapping[str, object]) -> TableLayout:
    """Combine the spec's layout with the caller's, whose rows, columns or panels replace its arrangement."""
    keys = ["best", "where"] if {"rows", "columns", "panels"} & set(given) else list(TableLayout.model_fields)
    chosen = {key: spec[key] for key in keys if key in spec} | dict(given)
    if isinstance(first := spec.get("where"), dict) and isinstance(second := given.get("where"), dict):
        chosen["where"] = first | second
    problems = Problems("The table")
    layout = problems.check(TableLayout, chosen, ())
    problems.raise_any()
    assert layout
    return layout


def _drop_uninformative_measures(summary: xr.Dataset, keep_empty: bool) -> xr.Dataset:
    """Drop the default measures that say nothing about this study."""
    names = [name for name, _ in measures_in(summary)]
    exists = ((summary["replications"] > 0) & reported_in(summary)).values
    has = {name: exists[..., m] for m, name in enumerate(names)}
    dropped = {name for name in names if not has[name].any()}
    if not exists.any() or (keep_empty and has["mean"].any()):
        dropped &= {"mean", "coverage", "interval_width"}
    if NO_INTERVAL in summary:  # a footnote says why there is no figure
        dropped.discard("coverage")
    # The mean stands in where there is no truth, and the width where there are only intervals.
    if not (has["mean"] & np.isnan(summary["truth"].values[:, None])).any():
        dropped.add("mean")
    if has["mean"].any() and not (has["interval_width"] & ~has["mean"] & ~has["coverage"]).any():
        dropped.add("interval_width")
    return summary.isel(measure=[m for m, name in enumerate(names) if name not in dropped])
