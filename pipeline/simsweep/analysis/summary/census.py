"""Count how the fits ended, and which values they gave or lack, for a table's rows and footnotes."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np
import xarray as xr

from simsweep.analysis.measures.formulas import Measure
from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.reading.messages import FitMessages, shortened
from simsweep.analysis.reading.remarks import (
    MAX_NAMED_ESTIMATES,
    REMARKS,
    RETURNED_NAN,
    ParameterPlaces,
    RemarkSubject,
)
from simsweep.analysis.reading.selection import estimator_groups
from simsweep.analysis.reading.slabs import FitSlab
from simsweep.analysis.summary import frame
from simsweep.core.arrays import Array
from simsweep.core.result import Status

#: The most kinds of warning that are kept for one estimator in one scenario.
_MAX_WARNING_KINDS = 10


class FitCensus:
    """Counts and flags about the fits, as (scenario, estimator[, parameter]), filled in slab by slab."""

    def __init__(self, data: xr.Dataset, measures: Collection[Measure], scores: list[str]) -> None:
        """Only what matters to the ``measures`` is counted. ``scores`` are those that they use."""
        #: The kinds of missing value that are counted.
        self.gaps = {gap for measure in measures for gap in frame.gaps_of(measure.name, measure.kind)}
        self._subjects: set[RemarkSubject] = {"inference"} if self.gaps - {frame.NO_TRUTH} else set()
        if any(measure.source == "estimate" or measure.name == "failure_rate" for measure in measures):
            self._subjects.add("estimate")
        if scores:  # a fit process cannot know that other replications draw a truth
            self.gaps.add(frame.NO_TRUTH)
        self._applies = {name: _is_scored_by(data, name) for name in scores}
        self._places = ParameterPlaces(data["parameter"].values.tolist())
        shape = data.sizes["scenario"], data.sizes["estimator"], data.sizes["parameter"]
        self.planned = np.zeros(shape[:2], dtype=int)
        if "planned" in data.data_vars:
            self.planned = data["planned"].transpose("scenario", "estimator").values
        #: The number of fits by status. Only fits that the spec asks for count as pending.
        self.fits = np.zeros((*shape[:2], len(Status)), dtype=int)
        self.usable = np.zeros(shape[:2], dtype=int)
        #: By the name of the summary's variable, the number of usable fits with a remark, a warning, or a
        #: score that is missing.
        self.fit_counts: dict[str, Array] = defaultdict(lambda: np.zeros(shape[:2], dtype=int))
        #: The warnings of the usable fits, as the summary's variable `frame.WARNINGS` holds them.
        self.warnings = np.full(shape[:2], "", dtype=object)
        #: For each kind of gap that occurs, the number of usable fits that lack the value.
        self.gap_counts: dict[str, Array] = defaultdict(lambda: np.zeros(shape, dtype=np.int32))
        #: The number of usable estimates.
        self.estimates = np.zeros(shape, dtype=np.int32)
        #: Whether any fit has an estimate or an interval; has a p-value; returned NaN for it.
        self.estimated, self.tested, self.returned_nan = np.zeros((3, *shape), dtype=bool)
        #: Whether any interval is the estimator's own; is made from a standard error; is a t interval.
        self.own_intervals, self.made_intervals, self.t_intervals = np.zeros((3, *shape), dtype=bool)
        #: The lowest and the highest level that own intervals state, or NaN, and whether any states none.
        self.lowest_level, self.highest_level = np.full((2, *shape), np.nan)
        self.lacks_level = np.zeros(shape, dtype=bool)
        #: (scenario, parameter): the sum and number of the truths that were drawn with the data, and whether
        #: the model draws them.
        self.drawn_sum, self.drawn_count = np.zeros((2, shape[0], shape[2]))
        self.draws_truth = np.zeros((shape[0], shape[2]), dtype=bool)

    def _set_rows(self, array: Array, slab: FitSlab, values: Array | np.bool_, *rest: slice) -> None:
        part = array[slab.scenarios, slab.estimators, *rest]
        part[...] = values.reshape(part.shape)

    def _get_rows(self, array: Array, slab: FitSlab, parameters: slice) -> Array:
        return array[slab.scenarios, slab.estimators, parameters].reshape(len(slab.status), -1)

    def _count_fits(self, variable: str, slab: FitSlab, counts: Array) -> None:
        if counts.any():
            self._set_rows(self.fit_counts[variable], slab, counts)

    def add_fits(self, slab: FitSlab, sample: FitSample) -> None:
        """Count a slab's fits. Call this before `add_values`."""
        status, usable = slab.status, sample.usable[:, 0]
        counts = np.stack([(status == code).sum(axis=1) for code in Status], axis=1)
        planned = self.planned[slab.scenarios, slab.estimators].reshape(-1, 1)
        is_planned = np.arange(status.shape[1]) < planned
        counts[:, Status.PENDING] = ((status == Status.PENDING) & is_planned).sum(axis=1)
        self._set_rows(self.fits, slab, counts)
        self._set_rows(self.usable, slab, usable.sum(axis=1))
        if self._applies:
            self._add_scores(slab, sample, is_planned)
        self._add_messages(slab, FitMessages(slab.read("message"), usable))

    def _add_scores(self, slab: FitSlab, sample: FitSample, is_planned: Array) -> None:
        waiting, scenarios = np.zeros(slab.status.shape, dtype=bool), slab.shape[0]
        for name, by_estimator in self._applies.items():
            applies = np.tile(by_estimator[slab.estimators], scenarios)[:, None]
            is_scored = sample.is_scored(name)[:, 0]
            waiting |= applies & sample.usable[:, 0] & ~is_scored
            is_nan = is_scored & np.isnan(sample.score(name)[:, 0])
            self._count_fits(frame.nan_score_variable(name), slab, is_nan.sum(axis=1))
        # A run scores only the fits that the spec asks for.
        self._count_fits(frame.UNSCORED, slab, (waiting & is_planned).sum(axis=1))
        self._count_fits(frame.NEVER_SCORED, slab, (waiting & ~is_planned).sum(axis=1))

    def _add_messages(self, slab: FitSlab, messages: FitMessages) -> None:
        """Count the remarks and warnings in a slab's messages, and record what was returned as NaN.

        Only a fit's message tells a value that was dropped from one that was never returned.
        """
        if messages.is_empty:
            return
        for name, remark in REMARKS.items():
            if remark.subject in self._subjects:
                self._count_fits(name, slab, messages.count_with(remark.words))
        self._set_rows(self.returned_nan, slab, messages.naming(RETURNED_NAN, self._places))
        warned, by_row = messages.warnings()
        self._count_fits(frame.WARNED, slab, warned)
        texts = np.full(warned.size, "", dtype=object)
        for row, counts in by_row.items():
            commonest = counts.most_common(_MAX_WARNING_KINDS)
            texts[row] = json.dumps([[shortened(text), fits] for text, fits in commonest])
        self._set_rows(self.warnings, slab, texts)

    def add_values(self, slab: FitSlab, parameters: slice, sample: FitSample) -> None:
        """Record which estimates, p-values, intervals and truths a slab has for these parameters."""
        estimates = (~np.isnan(sample.estimate)).sum(axis=2)
        estimated = estimates > 0
        if not estimated.all():
            estimated |= ~np.isnan(sample.own_interval[0]).all(axis=2)
        self._set_rows(self.estimates, slab, estimates, parameters)
        self._set_rows(self.estimated, slab, estimated, parameters)
        self._set_rows(self.tested, slab, ~np.isnan(sample.p_value).all(axis=2), parameters)
        if frame.NO_INTERVAL in self.gaps:
            self._add_intervals(slab, parameters, sample)
        for gap, lacking in self._fits_lacking_values(sample):
            if lacking.any():
                self._set_rows(self.gap_counts[gap], slab, lacking.sum(axis=2), parameters)
        if sample.has_drawn_truth.any():
            drawn, place = slab.by_scenario_and_estimator(sample.drawn_truth), (slab.scenarios, parameters)
            self.drawn_sum[place] += np.nansum(drawn, axis=(1, 3))
            self.drawn_count[place] += (~np.isnan(drawn)).sum(axis=(1, 3))
            self.draws_truth[place] |= slab.by_scenario_and_estimator(sample.has_drawn_truth).any(axis=(1, 3))

    def _add_intervals(self, slab: FitSlab, parameters: slice, sample: FitSample) -> None:
        own, made = sample.uses_own_interval, sample.uses_made_interval
        self._set_rows(self.own_intervals, slab, own.any(axis=2), parameters)
        self._set_rows(self.made_intervals, slab, made.any(axis=2), parameters)
        if sample.degrees_of_freedom is not None:
            with_t = made & np.isfinite(sample.degrees_of_freedom)
            self._set_rows(self.t_intervals, slab, with_t.any(axis=2), parameters)
        if own.any():
            self._set_rows(self.lowest_level, slab, sample.stated_level_range[0], parameters)
            self._set_rows(self.highest_level, slab, sample.stated_level_range[1], parameters)
            self._set_rows(self.lacks_level, slab, sample.lacks_level, parameters)

    def _fits_lacking_values(self, sample: FitSample) -> Iterator[tuple[str, Array]]:
        """Yield each kind of gap, with the fits that lack the value although others have it."""

        def any_in(values: Array) -> Array:
            return np.asarray(~np.isnan(values).all(axis=2, keepdims=True))

        def lacking(values: Array, is_given: Array) -> Array:
            if not is_given.any():
                return is_given
            # A fit without the estimate, as of an absent element, is not expected to have the rest.
            is_expected = np.where(any_in(sample.estimate), ~np.isnan(sample.estimate), sample.usable)
            return np.asarray(is_given & is_expected & np.isnan(values))

        if frame.NO_INTERVAL in self.gaps:
            lower = sample.interval[0]
            is_given = any_in(lower) | any_in(sample.std_error) | sample.gives_own_intervals
            yield frame.NO_INTERVAL, lacking(lower, is_given)
            yield frame.NO_DF, sample.uses_normal_for_t
        if frame.NO_STD_ERROR in self.gaps:
            yield frame.NO_STD_ERROR, lacking(sample.std_error, any_in(sample.std_error))
        if frame.NO_P_VALUE in self.gaps:
            yield frame.NO_P_VALUE, lacking(sample.p_value, any_in(sample.p_value))
        if frame.NO_TRUTH in self.gaps and sample.has_drawn_truth.any():
            has_result = any_in(sample.estimate) | any_in(sample.own_interval[0])
            yield frame.NO_TRUTH, lacking(sample.truth, sample.has_drawn_truth & has_result)

    def expected(self, slab: FitSlab, parameters: slice) -> Array:
        """(row, parameter): whether the estimator tries to give the parameter.

        An estimator that always fails is taken to try them all.
        """
        tries = [
            self._get_rows(a, slab, parameters) for a in (self.estimated, self.tested, self.returned_nan)
        ]
        return np.asarray(
            np.any(tries, axis=0) | (self.usable[slab.scenarios, slab.estimators] == 0).reshape(-1, 1)
        )

    def may_be_unnamed_nan(self, slab: FitSlab, parameters: slice) -> Array:
        """(row, parameter): whether a parameter that seems never returned may have been returned as NaN."""
        is_cut_short = self._get_rows(self.returned_nan, slab, slice(None)).sum(axis=1) >= MAX_NAMED_ESTIMATES
        return np.asarray(is_cut_short[:, None] & ~self.expected(slab, parameters))

    def vectors_of_varying_length(self) -> list[str]:
        """Return the vectors whose later elements some fits lack, although no fit returned them as NaN."""
        found = []
        for vector, places in self._places.by_name.items():
            if len(places) > 1 and f"{vector}[0]" in self._places.by_name:
                counts = self.estimates[:, :, places]
                shorter = ((counts > 0) & (counts < counts[:, :, :1])).any(axis=2)
                if (shorter & ~self.returned_nan[:, :, places].any(axis=2)).any():
                    found.append(vector)
        return found


def _is_scored_by(data: xr.Dataset, score: str) -> Array:
    """Return for each estimator whether the score applies to it. Its `estimators` may name only some."""
    names = data["estimator"].values
    only = data.attrs.get("scores", {}).get(score, {}).get("options", {}).get("estimators")
    return np.isin(names, only) | np.isin(estimator_groups(data), only) if only else np.ones(names.size, bool)
