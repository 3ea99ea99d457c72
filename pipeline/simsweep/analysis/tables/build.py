"""Turn a frame of measures into a table with its notes."""

from dataclasses import replace

from simsweep.analysis.summary.frame import SummaryFrame
from simsweep.analysis.tables.arrange import arrange
from simsweep.analysis.tables.best import best_note
from simsweep.analysis.tables.notes import footnotes_of
from simsweep.analysis.tables.structure import Table
from simsweep.core.table_options import TableLayout


def build_table(frame: SummaryFrame, layout: TableLayout, mathematics: bool = False) -> Table:
    """Return the frame laid out as a table, with its notes.

    With ``mathematics``, display names keep their $...$ for a format that typesets it.
    """
    if not mathematics:
        frame = replace(frame, names=frame.names.without_mathematics())
    counts_differ = frame.rows["replications"].nunique() > 1
    table = arrange(frame, layout, show_counts=counts_differ or not (layout.rows or layout.columns))
    return replace(table, notes=footnotes_of(frame, layout.errors != "none"), best_note=best_note(frame))
