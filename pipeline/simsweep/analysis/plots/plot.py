"""`plot`: the one entry point for every kind of plot."""

import os
from collections.abc import Mapping
from typing import Unpack

import xarray as xr
from matplotlib.figure import Figure

from simsweep.analysis.measures.settings import MeasureSettings, spec_table
from simsweep.analysis.plots import facets, lines, of_fits, of_measures, style
from simsweep.analysis.plots.annotations import Annotations, LinePositions, parse_line_positions
from simsweep.analysis.plots.fit_panels import FitsToPlot
from simsweep.analysis.reading.given_values import with_given_values
from simsweep.analysis.reading.selection import Results, Where, dataset_of, fits_of, select
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.summary.frame import measures_in
from simsweep.analysis.summary.one_measure import frame_of_measure
from simsweep.analysis.tables.notes import warnings_of
from simsweep.analysis.tables.warning_notes import warnings_of_summary
from simsweep.analysis.text.display import DisplayNames
from simsweep.analysis.text.warning import warn_of
from simsweep.core.errors import InputError, listing, require_known
from simsweep.core.measure_kinds import MEASURE_KINDS
from simsweep.core.measure_options import (
    MeasureOptions,
    with_measure_keywords,
)

MEASURE_PLOTS = {
    "line": lines.line,
    "power": lines.line,
    "lollipop": of_measures.lollipop,
    "heatmap": of_measures.heatmap,
    "nested_loop": of_measures.nested_loop,
}
FIT_PLOTS = {
    "zip": of_fits.zip_plot,
    "density": of_fits.density,
    "qq": of_fits.qq,
    "p_values": of_fits.p_values,
}
#: The measure that rests on the same values as a plot of the fits, and so has the same warnings.
_MEASURE_OF_FIT_PLOT = {"zip": "coverage", "density": "mean", "qq": "mean", "p_values": "rejection_rate"}
_KINDS_USING = {"measure": list(MEASURE_PLOTS), "x": ["line", "power", "heatmap"], "y": ["heatmap"]}


@with_measure_keywords(pool=False)
def plot(
    results: Results,
    kind: str = "line",
    *,
    measure: str | None = None,
    x: str | None = None,
    y: str | None = None,
    where: Where | None = None,
    out: str | os.PathLike[str] | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    labels: Mapping[str, str] | None = None,
    hline: LinePositions | None = None,
    vline: LinePositions | None = None,
    **options: Unpack[MeasureOptions],
) -> Figure:
    r"""Draw a measure across scenarios, or the fits themselves.

    The warnings that a table would have as footnotes, such as of failed fits, come as Python warnings.

    Parameters
    ----------
    results
        A store or its dataset. For a plot of a measure, also a summary.
    kind
        "line", "power", "lollipop", "heatmap" and "nested_loop" show a measure. "zip", "density", "qq" and
        "p_values" show the fits.
    measure
        A measure or score. By default the RMSE, or else the rejection rate or the first score. For "power",
        the rejection rate, or without p-values the share of intervals that exclude ``null``.
    x, y
        Factors, swept options, or a curve's coordinate. Only a heat map has ``y``.
    where
        As for `summarize`.
    out
        A PNG, PDF or SVG file to write.
    title, xlabel, ylabel
        In place of the plot's own. $...$ is mathematics.
    labels
        Display names, besides the spec's, such as ``{"phi": r"$\phi$", "n.100": "small"}``.
    hline, vline
        Where to draw horizontal and vertical reference lines.
    **options
        ``reference``, ``level``, ``unconverged``, ``alpha``, ``null``, ``null_scenario`` and ``pool``,
        as for `summarize`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pandas as pd, simsweep
    >>> fits = pd.DataFrame({"n": [10, 10, 40, 40], "b": [0.1, 0.8, 0.4, 0.7]})
    >>> results = simsweep.read_results(fits, estimate="b", truth=0.5, by="n")
    >>> plot(results, measure="bias", labels={"n": "sample size"}).axes[0].get_xlabel()
    'sample size'
    """
    require_known(kind := kind.replace("-", "_"), [*MEASURE_PLOTS, *FIT_PLOTS], "kind of plot")
    if out is not None:
        style.check_format(out)
    annotations = Annotations(
        title, xlabel, ylabel, parse_line_positions(hline, "hline"), parse_line_positions(vline, "vline")
    )
    data = dataset_of(results)
    if kind in FIT_PLOTS or "measure" not in data.dims:
        data = fits_of(data)
    unused = _unused_options(kind, {"measure": measure, "x": x, "y": y})
    with style.styled():
        if kind in MEASURE_PLOTS:
            if kind == "power" and measure is None:
                measure = "rejection_rate" if _has_p_values(data) else "power"
            frame = frame_of_measure(data, measure, where, labels, options)
            figure, names = MEASURE_PLOTS[kind](frame, x, y), frame.names
            warnings = [*warnings_of(frame, judges_level=True), *facets.notes_on_infinite_figures(frame)]
        else:
            if options["pool"]:
                raise InputError(f"A {kind} plot shows single fits, and cannot pool. Leave out --pool.")
            settings, names = MeasureSettings.of(options, spec_table(data)), DisplayNames.of(data, labels)
            selected = select(with_given_values(data), where)
            figure = FIT_PLOTS[kind](FitsToPlot(selected, names, settings.level, settings.unconverged))
            summary = summary_of(data, [_MEASURE_OF_FIT_PLOT[kind]], where, **options)
            warnings = warnings_of_summary(summary)
        annotations.add_to(figure, names)
    if out is not None:
        style.save(figure, out)
    warn_of([*unused, *warnings], names)
    return figure


def _unused_options(kind: str, given: dict[str, str | None]) -> list[str]:
    """Return a warning for each option that this kind of plot has no use for."""
    if kind in FIT_PLOTS and (measure := given["measure"]) is not None and measure not in MEASURE_KINDS:
        raise InputError(
            f"A {kind} plot shows the fits' own values, and cannot show {measure}. Leave out --measure, or"
            f" choose one of these kinds: {listing(MEASURE_PLOTS)}."
        )
    return [
        f"A {kind} plot does not use --{option} {value}. That is for {listing(_KINDS_USING[option])}."
        for option, value in given.items()
        if value is not None and kind not in _KINDS_USING[option]
    ]


def _has_p_values(data: xr.Dataset) -> bool:
    if "measure" in data.dims:
        return any(name == "rejection_rate" for name, _ in measures_in(data))
    return "p_value" in data.data_vars
