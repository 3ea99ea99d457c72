"""One estimator's fits in some scenarios, laid out for the measures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from simsweep.analysis.measures.rounding import are_equal, interval_holds, tidy_levels
from simsweep.core.arrays import Array
from simsweep.core.result import Status

DEFAULT_LEVEL = 0.95
#: Bounds the memory of an analysis: the most numbers of one field that are read together.
MAX_NUMBERS_AT_ONCE = 1 << 20

#: Returns the named field as (scenario, replication[, parameter or score]), or None if there is none.
FieldReader: TypeAlias = Callable[[str], Array | None]
#: Flags that a reader may have beside the fields, from reading/given_values.py: whether the estimator gives
#: its own intervals, gives degrees of freedom and reports bounds, and whether the model draws the truth.
GIVES_INTERVALS, GIVES_DF = ":gives_intervals", ":gives_df"
REPORTS_BOUNDS, DRAWS_TRUTH = ":reports_bounds", ":draws_truth"


def aligned_size(size: int, chunk: int) -> int:
    """Round ``size`` down to whole chunks of the store, or to a power of two if it is less than one chunk."""
    size = max(size, 1)
    return size - size % chunk if size >= chunk else 1 << (size.bit_length() - 1)


def slices(length: int, size: int) -> Iterator[slice]:
    """Cut ``range(length)`` into slices of at most ``size``."""
    return (slice(first, min(first + size, length)) for first in range(0, length, size))


def scenario_slices(scenarios: int, numbers_each: int, chunk: int) -> Iterator[slice]:
    """Cut the scenarios into groups of bounded size, aligned with the store's chunks."""
    return slices(scenarios, aligned_size(MAX_NUMBERS_AT_ONCE // max(numbers_each, 1), chunk))


@dataclass
class FitSample:
    """The fits that a measure is computed from.

    Arrays are (scenario, parameter, replication), with NaN where a fit has no usable value. Each field is
    read only when a measure first needs it.

    Nothing stands in for a value that some fits of a scenario have and others lack. So a fit that lacks its
    own interval gets none from its standard error, one that lacks its degrees of freedom gets no normal
    interval, and one that lacks its drawn truth does not get the scenario's.
    """

    read: FieldReader
    #: (scenario, parameter, 1).
    scenario_truth: Array
    #: The level that the user asked for, if any.
    asked_level: float | None = None
    unconverged: bool = False
    #: The value that `power` tests: a number, or (parameter, 1).
    null: Array | float = 0.0
    #: The names along the last axis of the field score_value.
    scores: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        read: FieldReader,
        truth: Array,
        level: float | None = None,
        unconverged: bool = False,
        null: Array | float = 0.0,
        scores: Sequence[str] = (),
    ) -> "FitSample":
        """Make a sample, and read its statuses at once. ``truth`` is (scenario, parameter)."""
        sample = cls(read, truth[:, :, None], level, unconverged, null, scores)
        sample.status  # noqa: B018  # read first: a store that is being written gets the statuses last
        return sample

    @property
    def level(self) -> float:
        return self.asked_level or DEFAULT_LEVEL

    @cached_property
    def status(self) -> Array:
        return np.asarray(self.read("status"))[:, None, :]

    @cached_property
    def usable(self) -> Array:
        return (self.status == Status.OK) | (self.unconverged & (self.status == Status.NOT_CONVERGED))

    def raw(self, name: str) -> Array | None:
        """Return a field as it is stored, unusable fits included, or None if the results lack it."""
        values = self.read(name)
        if values is None:
            return None
        return np.ascontiguousarray(np.atleast_3d(values).transpose(0, 2, 1), dtype=float)

    @cached_property
    def _all_nan(self) -> Array:
        """The stand-in for any field that no fit gave. It takes no memory."""
        return np.broadcast_to(np.nan, (*self.scenario_truth.shape[:2], self.status.shape[2]))

    def _usable_values(self, name: str, keep_infinite: bool = False) -> Array:
        values = self.raw(name)
        if values is None or np.isnan(values).all():
            return self._all_nan
        return np.where(self.usable & (keep_infinite | np.isfinite(values)), values, np.nan)

    @cached_property
    def estimate(self) -> Array:
        return self._usable_values("estimate")

    @cached_property
    def p_value(self) -> Array:
        return self._usable_values("p_value")

    def _is_given(self, flag: str, present: Array, matters: Array | np.bool_ = np.True_) -> Array:
        """(scenario, parameter, 1): whether a value is ``present`` in any fit, here or by the ``flag``.

        The flag can take a pass over the store, so it is read only if the answer ``matters`` somewhere.
        """
        given = np.asarray(present.any(axis=-1, keepdims=True))
        if (matters & ~given).any() and (elsewhere := self.raw(flag)) is not None:
            return np.asarray(given | (elsewhere > 0))
        return given

    @cached_property
    def drawn_truth(self) -> Array:
        """The truth that the model drew with the data, or NaN."""
        drawn = self.raw("replication_truth")
        if drawn is None or np.isnan(drawn).all():
            return self._all_nan
        return np.where(self.status != Status.PENDING, drawn, np.nan)

    @cached_property
    def has_drawn_truth(self) -> Array:
        """(scenario, parameter, 1): whether the model draws the truth in any replication of the scenario."""
        drawn = self.drawn_truth[..., :0] if self.drawn_truth is self._all_nan else self.drawn_truth
        return self._is_given(DRAWS_TRUTH, ~np.isnan(drawn))

    @cached_property
    def truth(self) -> Array:
        """The drawn truth where the model draws one, or else the scenario's. If none, the last axis is 1."""
        if not self.has_drawn_truth.any():
            return self.scenario_truth
        return np.where(self.has_drawn_truth, self.drawn_truth, self.scenario_truth)

    @cached_property
    def error(self) -> Array:
        return self.estimate - self.truth

    @cached_property
    def moving_truth(self) -> Array:
        """The truth where it is drawn anew in each replication, and 0 where it is fixed or unknown."""
        return np.where(self.has_drawn_truth, self.truth, 0)

    @cached_property
    def scatter(self) -> Array:
        """The values whose spread is due to the estimator: estimates, or errors if the truth is drawn."""
        return self.estimate - self.moving_truth if self.has_drawn_truth.any() else self.estimate

    @cached_property
    def std_error(self) -> Array:
        if (values := self._usable_values("std_error")) is self._all_nan:
            return values
        return np.where((values >= 0) & ~np.isnan(self.estimate), values, np.nan)

    def score(self, name: str) -> Array:
        """One score, as (scenario, 1, replication). Infinity counts, since dropping it flatters the mean."""
        if self._scores is None or name not in self.scores:
            return np.full(self.status.shape, np.nan)
        return np.where(self.is_scored(name), self._scores[:, [list(self.scores).index(name)]], np.nan)

    def is_scored(self, name: str) -> Array:
        """(scenario, 1, replication): whether the fit is usable, and this score of it has been computed."""
        if name not in self.scores:
            return np.zeros(self.status.shape, dtype=bool)
        done = self.read("scored")
        return self.usable if done is None else self.usable & done[:, None, :, list(self.scores).index(name)]

    @cached_property
    def _scores(self) -> Array | None:
        return self.raw("score_value")

    @cached_property
    def degrees_of_freedom(self) -> Array | None:
        return self.raw("degrees_of_freedom")

    @cached_property
    def on_bound(self) -> Array:
        """1 where an estimate lies on a bound, 0 where it does not, and NaN if the estimator never says."""
        if (flags := self.raw("on_bound")) is None:
            return self._all_nan
        reports = self._is_given(REPORTS_BOUNDS, self.usable & (flags > 0))
        return np.where(reports & ~np.isnan(self.estimate), flags, np.nan)

    @cached_property
    def stated_level(self) -> Array:
        """The level that each fit states for its own intervals, or NaN."""
        stated = self.raw("interval_level")
        return np.full(self.status.shape, np.nan) if stated is None else stated

    @cached_property
    def own_interval(self) -> tuple[Array, Array]:
        """The ends of the interval that the estimator returned. Both are NaN if either is missing."""
        if (lower := self._usable_values("interval_lower", keep_infinite=True)) is self._all_nan:
            return lower, lower
        upper = self._usable_values("interval_upper", keep_infinite=True)
        if (half_missing := np.isnan(lower) != np.isnan(upper)).any():
            return np.where(half_missing, np.nan, lower), np.where(half_missing, np.nan, upper)
        return lower, upper

    @cached_property
    def gives_own_intervals(self) -> Array:
        """(scenario, parameter, 1): whether the estimator has intervals of its own, even if none here."""
        could_make_one = ~np.isnan(self.std_error).all(axis=-1, keepdims=True)
        return self._is_given(GIVES_INTERVALS, ~np.isnan(self.own_interval[0]), could_make_one)

    @cached_property
    def uses_own_interval(self) -> Array:
        """Whether each fit's interval is the one that its estimator returned.

        Returned intervals are made again only if the user asked for a level, and all of them equal the
        interval from the standard error at the level that they state.
        """
        lower, upper = self.own_interval
        own = ~np.isnan(lower)
        if self.asked_level is None or np.isnan(self.stated_level).all():
            return own
        half = self._half_width(self.stated_level)
        off = np.maximum(np.abs(self.estimate - half - lower), np.abs(self.estimate + half - upper))
        from_std_error = ((off <= 1e-6 * half) | ~own).all(axis=-1, keepdims=True)
        return own & ~from_std_error

    @cached_property
    def uses_made_interval(self) -> Array:
        """Whether each fit's interval is estimate ± q × std_error."""
        made = ~np.isnan(self.std_error)
        if not made.any():
            return made
        is_made_again = ~np.isnan(self.own_interval[0]) & ~self.uses_own_interval
        made &= is_made_again | ~self.gives_own_intervals
        return np.asarray(made & (self._has_df | ~self._has_df.any(axis=-1, keepdims=True)))

    @cached_property
    def _has_df(self) -> Array:
        df = self.degrees_of_freedom
        return np.zeros(self.status.shape, dtype=bool) if df is None else self.usable & ~np.isnan(df)

    @property
    def uses_normal_for_t(self) -> Array:
        """Whether a fit's interval is normal, although the estimator gives degrees of freedom elsewhere."""
        normal = self.uses_made_interval & ~self._has_df
        return np.asarray(normal & self._is_given(GIVES_DF, self._has_df, normal.any(axis=-1, keepdims=True)))

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The lower and upper ends of each fit's interval, its own or made, with NaN where it has none."""
        (lower, upper), own, made = self.own_interval, self.uses_own_interval, self.uses_made_interval
        if self.std_error is self._all_nan:
            return lower, upper
        half = np.where(made, self._half_width(self.level), np.nan)
        return np.where(own, lower, self.estimate - half), np.where(own, upper, self.estimate + half)

    def covers(self, value: Array | float) -> Array:
        """Whether each fit's interval holds the value. One that ends at it, but for rounding, does."""
        return interval_holds(*self.interval, value)

    @cached_property
    def stated_level_range(self) -> tuple[Array, Array]:
        """(scenario, parameter): the lowest and highest level that the own intervals state, or NaN."""
        if np.isnan(self.stated_level).all():
            none = np.full(self.scenario_truth.shape[:2], np.nan)
            return none, none
        stated = np.where(self.uses_own_interval, self.stated_level, np.nan)
        return tidy_levels(np.fmin.reduce(stated, axis=-1)), tidy_levels(np.fmax.reduce(stated, axis=-1))

    @cached_property
    def lacks_level(self) -> Array:
        """(scenario, parameter): whether any own interval states no level."""
        return np.asarray((self.uses_own_interval & np.isnan(self.stated_level)).any(axis=-1))

    @property
    def nominal_level(self) -> Array:
        """(scenario, parameter): the level of the intervals, or NaN if it is unknown or they have several."""
        lowest, highest = self.stated_level_range
        stated = np.where(are_equal(lowest, highest) & ~self.lacks_level, lowest, np.nan)
        return np.where(self.uses_own_interval.any(axis=-1), stated, self.level)

    def _half_width(self, level: Array | float) -> Array:
        """Return q × std_error, with q the (1 + level) / 2 quantile of t, or of the normal without a df."""
        probability, df = (1 + level) / 2, self.degrees_of_freedom
        if isinstance(probability, float) and df is None:
            return NormalDist().inv_cdf(probability) * self.std_error
        from scipy import special

        quantile = special.ndtri(probability)
        if df is not None:
            with_t = np.isfinite(df) & ~np.isnan(self.std_error)
            quantile = np.array(np.broadcast_to(quantile, df.shape))
            quantile[with_t] = _t_quantile(df[with_t], np.broadcast_to(probability, df.shape)[with_t])
        return np.asarray(quantile * self.std_error)


def _t_quantile(df: Array, probability: Array) -> Array:
    """Return Student's t quantiles, computing each run of equal arguments once.

    SciPy takes a microsecond for each, and most fits repeat their neighbour's arguments.
    """
    from scipy import special

    new = np.ones(df.size, dtype=bool)
    new[1:] = (df[1:] != df[:-1]) | (probability[1:] != probability[:-1])
    return np.asarray(special.stdtrit(df[new], probability[new])[np.cumsum(new) - 1])
