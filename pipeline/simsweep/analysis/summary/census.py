"""Count how the fits ended, and which values and intervals they gave, for a table's rows and footnotes."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.reading.elements import vector_of
from simsweep.analysis.reading.remarks import REMARKS, returned_as_nan
from simsweep.analysis.reading.slabs import FitSlab
from simsweep.core.arrays import Array
from simsweep.core.result import Status


class FitCensus:
    """Counts and flags about the fits, as (scenario, estimator[, parameter]), filled in slab by slab."""

    def __init__(self, data: xr.Dataset, with_intervals: bool, with_remarks: bool) -> None:
        self._with_intervals, self._with_remarks = with_intervals, with_remarks
        #: The positions of the parameters that each name stands for: a parameter's own, or a vector's.
        self._places: dict[str, list[int]] = defaultdict(list)
        for p, name in enumerate(data["parameter"].values.tolist()):
            for key in {name, vector_of(name)}:
                self._places[key].append(p)
        shape = data.sizes["scenario"], data.sizes["estimator"], data.sizes["parameter"]
        self.planned = np.zeros(shape[:2], dtype=int)
        if "planned" in data.data_vars:
            self.planned = data["planned"].transpose("scenario", "estimator").values
        #: The number of fits by status. Only fits that the spec asks for count as pending.
        self.fits = np.zeros((*shape[:2], len(Status)), dtype=int)
        #: The number of usable fits, and of those among them that still wait for a score.
        self.usable, self.unscored = np.zeros((2, *shape[:2]), dtype=int)
        #: For each of the REMARKS that occurs, the number of fits with it.
        self.remarks: dict[str, Array] = defaultdict(lambda: np.zeros(shape[:2], dtype=int))
        #: The number of usable estimates.
        self.estimates = np.zeros(shape, dtype=np.int32)
        #: Whether any fit has an estimate or an interval; has a p-value; returned NaN for it.
        self.estimated, self.tested, self.returned_nan = np.zeros((3, *shape), dtype=bool)
        #: Whether any interval is the estimator's own; is made from a standard error; is a t interval.
        self.own_intervals, self.made_intervals, self.t_intervals = np.zeros((3, *shape), dtype=bool)
        #: The level that all own intervals state, or NaN.
        self.stated_level = np.full(shape, np.nan)
        #: (scenario, parameter): the sum and number of the truths that were drawn with the data.
        self.drawn_sum, self.drawn_count = np.zeros((2, shape[0], shape[2]))
        self._messages_read = False

    def _set_rows(self, array: Array, slab: FitSlab, values: Array | np.bool_, *rest: slice) -> None:
        part = array[slab.scenarios, slab.estimators, *rest]
        part[...] = values.reshape(part.shape)

    def _get_rows(self, array: Array, slab: FitSlab, parameters: slice) -> Array:
        return array[slab.scenarios, slab.estimators, parameters].reshape(len(slab.status), -1)

    def add_fits(self, slab: FitSlab, sample: FitSample, scores: list[str]) -> None:
        """Count a slab's fits. Call this before `add_values`. ``scores`` are those that the summary shows."""
        status, usable = slab.status, sample.usable[:, 0]
        counts = np.stack([(status == code).sum(axis=1) for code in Status], axis=1)
        planned = self.planned[slab.scenarios, slab.estimators].reshape(-1, 1)
        is_planned = np.arange(status.shape[1]) < planned
        counts[:, Status.PENDING] = ((status == Status.PENDING) & is_planned).sum(axis=1)
        self._set_rows(self.fits, slab, counts)
        self._set_rows(self.usable, slab, usable.sum(axis=1))
        if scores:
            pending, done = usable, slab.read("scored")
            if set(scores) <= set(sample.scores):
                shown = [sample.scores.index(name) for name in scores]
                pending = usable & (done is not None and ~done[:, :, shown].all(axis=2))
            self._set_rows(self.unscored, slab, pending.sum(axis=1))
        self._messages_read = False
        if self._with_remarks:
            self._read_messages(slab, usable)

    def add_values(self, slab: FitSlab, parameters: slice, sample: FitSample) -> None:
        """Record which estimates, p-values, intervals and truths a slab has for these parameters."""
        estimates = (~np.isnan(sample.estimate)).sum(axis=2)
        estimated = estimates > 0
        if not estimated.all():
            estimated |= sample.uses_own_interval.any(axis=2)
        self._set_rows(self.estimates, slab, estimates, parameters)
        self._set_rows(self.estimated, slab, estimated, parameters)
        self._set_rows(self.tested, slab, ~np.isnan(sample.p_value).all(axis=2), parameters)
        if (estimates < sample.usable.sum(axis=2)).any():
            self._read_messages(slab, sample.usable[:, 0])
        if self._with_intervals:
            self._add_intervals(slab, parameters, sample)
        if sample.drawn_truth is not None:
            shape = len(self.drawn_sum[slab.scenarios]), -1, *sample.drawn_truth.shape[1:]
            drawn = sample.drawn_truth.reshape(shape)
            self.drawn_sum[slab.scenarios, parameters] += np.nansum(drawn, axis=(1, 3))
            self.drawn_count[slab.scenarios, parameters] += (~np.isnan(drawn)).sum(axis=(1, 3))

    def _add_intervals(self, slab: FitSlab, parameters: slice, sample: FitSample) -> None:
        own = sample.uses_own_interval
        made = ~own & ~np.isnan(sample.std_error)
        self._set_rows(self.own_intervals, slab, own.any(axis=2), parameters)
        self._set_rows(self.made_intervals, slab, made.any(axis=2), parameters)
        if sample.degrees_of_freedom is not None:
            with_t = made & np.isfinite(sample.degrees_of_freedom)
            self._set_rows(self.t_intervals, slab, with_t.any(axis=2), parameters)
        if not np.isnan(sample.stated_level).all():
            lowest = np.where(own, sample.stated_level, np.inf).min(axis=2)
            highest = np.where(own, sample.stated_level, -np.inf).max(axis=2)
            self._set_rows(self.stated_level, slab, np.where(lowest == highest, lowest, np.nan), parameters)

    def _read_messages(self, slab: FitSlab, usable: Array) -> None:
        """Count the remarks in a slab's messages, and record the parameters that were returned as NaN.

        Only a fit's message tells a value that was dropped from one that was never returned.
        """
        if self._messages_read or (messages := slab.read("message")) is None:
            return
        self._messages_read = True
        has_message = usable & (messages != "")
        if not has_message.any():
            return
        rows = np.nonzero(has_message)[0]
        codes, texts = pd.factorize(messages[has_message].astype(object))
        for name, remark in REMARKS.items() if self._with_remarks else ():
            if (has_it := np.array([remark.words in text for text in texts])).any():
                self._set_rows(
                    self.remarks[name], slab, np.bincount(rows[has_it[codes]], minlength=len(usable))
                )
        named = [[p for name in returned_as_nan(text) for p in self._places.get(name, ())] for text in texts]
        names_any = np.array([bool(places) for places in named])[codes]
        returned_nan = np.zeros((len(usable), self.returned_nan.shape[2]), dtype=bool)
        for row, code in set(zip(rows[names_any].tolist(), codes[names_any].tolist(), strict=True)):
            returned_nan[row, named[code]] = True
        self._set_rows(self.returned_nan, slab, returned_nan)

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

    def vectors_of_varying_length(self) -> list[str]:
        """Return the vectors whose later elements some fits lack, although no fit returned them as NaN."""
        found = []
        for vector, places in self._places.items():
            if len(places) > 1 and f"{vector}[0]" in self._places:
                counts = self.estimates[:, :, places]
                shorter = ((counts > 0) & (counts < counts[:, :, :1])).any(axis=2)
                if (shorter & ~self.returned_nan[:, :, places].any(axis=2)).any():
                    found.append(vector)
        return found
