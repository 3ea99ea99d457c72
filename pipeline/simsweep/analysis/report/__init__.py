"""Write a whole study to one HTML file. It works offline, and its text and tables need no script."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple, Unpack

import xarray as xr
from markupsafe import Markup

from simsweep._version import __version__
from simsweep.analysis.importance import importance, wording
from simsweep.analysis.measures.settings import spec_table
from simsweep.analysis.reading.cautions import cautions_of
from simsweep.analysis.reading.given_values import with_given_values
from simsweep.analysis.reading.selection import Results, Where, fits_of, select
from simsweep.analysis.report import ademp, page, run_record
from simsweep.analysis.report.claims import FAMILYWISE_ERROR_RATE
from simsweep.analysis.report.contents import ParameterGroup, Topic, parameter_groups_of, topics_of
from simsweep.analysis.report.explorer import Explorer
from simsweep.analysis.report.findings import HEADINGS, findings_of
from simsweep.analysis.report.static_plots import static_plots_of
from simsweep.analysis.status import FitTally, tally_fits
from simsweep.analysis.tables.build import build_table
from simsweep.analysis.tables.html import html
from simsweep.analysis.tables.note_scope import NoteScope
from simsweep.analysis.tables.table import frame_and_layout
from simsweep.analysis.tables.warning_notes import notes_on_fits_with_warnings, notes_on_time
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.errors import InputError, count
from simsweep.core.measure_options import (
    MeasureOptions,
    with_measure_keywords,
)
from simsweep.core.result import Status
from simsweep.files.text import write_file

_MAX_DECOMPOSED_TOPICS = 6
_MAX_SPEC_TABLE_ROWS = 300


@with_measure_keywords()
def report(
    results: Results,
    out: str | os.PathLike[str],
    *,
    where: Where | None = None,
    labels: Mapping[str, str] | None = None,
    **options: Unpack[MeasureOptions],
) -> Path:
    """Write a study's findings, design, plots, tables, failures and provenance to one HTML file.

    Parameters
    ----------
    results
        A store, its dataset, or a dataset from `read_results`.
    out
        The file, whose name ends in .html.
    where
        As for `summarize`.
    labels
        Display names, besides the spec's.
    **options
        ``reference``, ``level``, ``unconverged``, ``alpha``, ``null`` and ``null_scenario``, as for
        `summarize`.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile, pandas as pd, simsweep
    >>> results = simsweep.read_results(pd.DataFrame({"b": [0.4, 0.6, 0.8]}), estimate="b", truth=0.5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report(results, f"{folder}/study.html").name
    'study.html'
    """
    data, path, where = with_given_values(fits_of(results)), Path(out), where or {}
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's file name must end in .html.")
    typeset_names = DisplayNames.of(data, labels)
    names, shown = typeset_names.without_mathematics(), select(data, where)
    fits = tally_fits(shown)
    groups = parameter_groups_of(data, where, options, names)
    topics = sorted((topic for group in groups for topic in topics_of(group)), key=_topic_sort_key)
    design = ademp.design_of(groups[0].summary if groups else shown)
    findings = findings_of(groups, topics)
    explorer = Explorer(topics, design, findings) if topics else None
    shares = list(_importance_tables(groups, topics))
    name = data.attrs.get("name") or "Simulation study"
    contents = {
        "name": name,
        "version": __version__,
        "overview": _overview(fits, options["unconverged"]),
        "warnings": list(_warnings(fits, data, groups)),
        "findings": findings,
        "finding_headings": HEADINGS,
        "false_alarm": f"{FAMILYWISE_ERROR_RATE:.0%}",
        "aims": ademp.aims(shown, design, names),
        "mechanisms": list(ademp.mechanisms(shown, design, names)),
        "precision": fits.precision_rows(),
        "unmet": _scenarios_short_of_precision(shown),
        "estimands": ademp.estimands(topics, shown),
        "methods": list(ademp.methods(shown, fits.counts, names)),
        "measures": ademp.measures(topics, shown),
        "importance": [entry for entry in shares if entry.terms],
        "flat": [entry.heading for entry in shares if not entry.terms],
        "pictures": list(static_plots_of(groups, topics, typeset_names)),
        "tables": explorer.tables if explorer else [],
        "left_out": explorer.warnings if explorer else [],
        "spec_table": _table_of_spec(data, where, options, labels),
        "outcomes": run_record.tabulate_outcomes(fits, groups, names),
        "time_notes": [
            note for group in groups[:1] for note in notes_on_time(NoteScope.of_frame(group.frame))
        ],
        "messages": run_record.tabulate_messages(fits, names),
        "has_messages": "message" in data.data_vars,
    }
    if "spec" in data.attrs:
        contents |= run_record.gather_provenance(data, fits, where, options, labels or {})
    write_file(path, page.render(contents, explorer.script_data(PurePath(name).name) if explorer else None))
    return path


def _topic_sort_key(topic: Topic) -> tuple[bool, bool]:
    """Put scores first, as their study's subject, and a curve's points after its pooled values."""
    return bool(topic.name), topic.group.form == "curve"


def _overview(fits: FitTally, unconverged: bool) -> str:
    scenarios, estimators = fits.counts.shape[:2]
    done = int(fits.counts[:, :, Status.OK :].sum())
    unusable = int(fits.counts[:, :, Status.FAILED if unconverged else Status.NOT_CONVERGED :].sum())
    replications = run_record.describe_replications(fits)
    text = f"{count(scenarios, 'scenario')}, {count(estimators, 'estimator')} and {replications}."
    if unusable:
        return f"{text} Of {count(done, 'fit')}, {unusable:,} gave no usable result."
    return f"{text} No fit of the {done:,} failed." if done else text


def _warnings(fits: FitTally, everything: xr.Dataset, groups: list[ParameterGroup]) -> Iterator[str]:
    if pending := int(fits.counts[:, :, Status.PENDING].sum()):
        yield f"The study is incomplete, with {count(pending, 'fit')} pending."
    for dimension in ("scenario", "estimator", "parameter"):
        if (shown := fits.results.sizes[dimension]) < everything.sizes[dimension]:
            yield f"This report is of a selection: {shown:,} of {everything.sizes[dimension]:,} {dimension}s."
    for group in groups[:1]:
        yield from notes_on_fits_with_warnings(NoteScope.of_frame(group.frame))
    references = [group.summary.attrs["reference"] for group in groups if "reference" in group.summary.attrs]
    yield from cautions_of(fits.results, also=references)


def _scenarios_short_of_precision(shown: xr.Dataset) -> int:
    if "precision" not in shown.attrs.get("spec", {}):
        return 0
    return int((~shown["precision_met"] & (shown["planned"] > 0).any("estimator")).sum())


class _ImportanceTable(NamedTuple):
    heading: str
    terms: list[tuple[str, str, str]]
    remarks: list[str]


def _importance_tables(groups: list[ParameterGroup], topics: list[Topic]) -> Iterator[_ImportanceTable]:
    """Yield the factors' shares in the measures that the first few estimands are judged by."""
    for group in groups:
        own = [topic for topic in topics if topic.group is group and group.form != "curve"][
            :_MAX_DECOMPOSED_TOPICS
        ]
        wanted = [name for topic in own for name in topic.main_measures]
        for measure in dict.fromkeys([*wanted, "bias", "coverage"] if group.form == "single" else wanted):
            frame = group.frame_of(measure, [topic.name for topic in own if measure in topic.table_measures])
            if frame.rows.empty:
                continue
            for found in importance.importances(
                frame, group.data, group.where, group.options | {"alpha": group.alpha}
            ):
                terms = wording.listed_terms(frame, found)
                if len(found.decomposition.shares) != 1:  # a lone factor has it all
                    yield _ImportanceTable(
                        wording.heading_of(frame, found), terms, list(wording.remarks_on(frame, found))
                    )


def _table_of_spec(
    data: xr.Dataset, where: Where, options: MeasureOptions, labels: Mapping[str, str] | None
) -> Markup | None:
    """Return the spec's own table as HTML, if the spec lays one out and this selection can fill it."""
    if {"rows", "columns", "panels"} & set(spec_table(data)):
        with suppress(InputError):  # it selects fits that the store lacks, or that this report leaves out
            frame, layout = frame_and_layout(
                data, None, {"where": dict(where)}, from_spec=True, labels=labels, **options
            )
            return Markup(html(build_table(frame, layout), _MAX_SPEC_TABLE_ROWS))
    return None
