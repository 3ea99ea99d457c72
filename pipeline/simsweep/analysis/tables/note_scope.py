"""The part of a summary that footnotes speak of, and the phrases that they share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.reading.selection import vectors_of
from simsweep.analysis.summary.frame import DIMENSIONS, SummaryFrame, kind_of, measures_in, shown_figures
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.arrays import Array
from simsweep.core.errors import count, listing
from simsweep.core.measure_kinds import MeasureKind

#: The most names in one list of a footnote.
MAX_NAMES = 5


@dataclass(frozen=True)
class NoteScope:
    """A summary, with the measures and parameters of it that the reader sees."""

    summary: xr.Dataset
    names: DisplayNames
    measures: list[str]
    #: For each of the summary's parameters, whether it is shown.
    has_parameter: Array

    @classmethod
    def of_frame(cls, frame: SummaryFrame) -> "NoteScope":
        parts = [frame.rows, frame.empty] if len(frame.empty) else [frame.rows]
        shown = pd.concat([rows["parameter"] for rows in parts]).unique()
        measures = frame.rows["measure"].unique().tolist()
        return cls(frame.summary, frame.names, measures, frame.summary.get_index("parameter").isin(shown))

    @classmethod
    def of_summary(cls, summary: xr.Dataset) -> "NoteScope":
        summary = summary.transpose(*DIMENSIONS, ...)
        shown = np.asarray(shown_figures(summary).any(axis=(0, 1)))
        measures = [name for m, (name, _) in enumerate(measures_in(summary)) if shown[:, m].any()]
        return cls(
            summary, DisplayNames.unchecked(summary), list(dict.fromkeys(measures)), shown.sum(axis=1) > 0
        )

    def kind(self, measure: str) -> MeasureKind:
        return kind_of(self.summary, measure)

    def title(self, measure: str) -> str:
        return self.names.measure(measure, self.kind(measure).title)

    @cached_property
    def vectors(self) -> list[str]:
        """The names of the parameters that are shown, without their indices."""
        return list(dict.fromkeys(vectors_of(self.summary["parameter"].values[self.has_parameter])))

    @property
    def shows_intervals(self) -> bool:
        return any(self.kind(name).of_intervals for name in self.measures)

    @property
    def shows_paired_measure(self) -> bool:
        return "reference" in self.summary.attrs and any(self.kind(name).paired for name in self.measures)

    def facts(self, variable: str) -> Array:
        """Return a variable of the summary, with 0 for parameters not shown. One that it lacks is just 0."""
        if variable not in self.summary.data_vars:
            return np.zeros((1, 1, 1), dtype=bool)
        values = self.summary[variable].variable
        if "parameter" in values.dims:
            values = values * xr.Variable("parameter", self.has_parameter)
        return values.values

    def list_names(self, dimension: str, values: Iterable[object]) -> str:
        return listing((self.names.value(dimension, value) for value in values), MAX_NAMES)

    def list_estimators(self, chosen: Array) -> str:
        return self.list_names("estimator", self.summary["estimator"].values[chosen])

    def fits_by_estimator(self, variable: str) -> str:
        """Return a count in the summary as text, such as "3 fits of mle, 1 fit of sim", or "" if it is 0."""
        if variable not in self.summary.data_vars:
            return ""
        totals = zip(self.summary["estimator"].values, self.facts(variable).sum(axis=0).tolist(), strict=True)
        return listing(
            (
                f"{count(fits, 'fit')} of {self.names.value('estimator', name)}"
                for name, fits in totals
                if fits
            ),
            MAX_NAMES,
        )

    def by_vector(self, by_parameter: Array) -> list[tuple[str, int]]:
        """Sum counts by (estimator, parameter) over each vector, as in [("beta by lasso", 3)]."""
        totals: dict[str, int] = {}
        name = self.names.value
        vectors, estimators = vectors_of(self.summary["parameter"].values), self.summary["estimator"].values
        for e, p in np.argwhere(by_parameter).tolist():
            subject = f"{name('parameter', vectors[p])} by {name('estimator', estimators[e])}"
            totals[subject] = totals.get(subject, 0) + int(by_parameter[e, p])
        return list(totals.items())


def percent(level: float) -> str:
    return f"{100 * level:g}%"
