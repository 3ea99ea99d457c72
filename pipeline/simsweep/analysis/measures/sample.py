"""One estimator's fits in some scenarios, laid out for the measures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.result import Status

USUAL_LEVEL = 0.95
NUMBERS_AT_ONCE = 1 << 20

#: Gives a field as (scenario, replication[, parameter or score]), or None if there is none.
Read: TypeAlias = Callable[[str], Array | None]


def aligned_size(size: int, chunk: int) -> int:
    """At most ``size``, and whole chunks of the store, or else an even part of one."""
    size = max(size, 1)
    return size - size % chunk if size >= chunk else 1 << (size.bit_length() - 1)


def slices(length: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, length)) for first in range(0, length, size))


def scenario_slices(scenarios: int, numbers_each: int, chunk: int) -> Iterator[slice]:
    """Scenarios in groups of bounded size, aligned with the store's chunks."""
    return slices(scenarios, aligned_size(NUMBERS_AT_ONCE // max(numbers_each, 1), chunk))


@dataclass
class Sample:
    """Arrays are (scenario, parameter, replication), with NaN where a fit has nothing usable.

    ``read`` is asked only for the fields that a measure uses.
    """

    read: Read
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
        read: Read,
        truth: Array,
        level: float | None = None,
        unconverged: bool = False,
        null: Array | float = 0.0,
        scores: Sequence[str] = (),
    ) -> "Sample":
        """``truth`` is (scenario, parameter)."""
        sample = cls(read, truth[:, :, None], level, unconverged, null, scores)
        sample.status  # noqa: B018  # read first: in a store being written, what it vouches for is there
        return sample

    @property
    def level(self) -> float:
        return self.asked_level or USUAL_LEVEL

    @cached_property
    def status(self) -> Array:
        return np.asarray(self.read("status"))[:, None, :]

    @cached_property
    def usable(self) -> Array:
        return (self.status == Status.OK) | (self.unconverged & (self.status == Status.NOT_CONVERGED))

    def raw(self, name: str) -> Array | None:
        values = self.read(name)
        if values is None:
            return None
        return np.ascontiguousarray(np.atleast_3d(values).transpose(0, 2, 1), dtype=float)

    @cached_property
    def _nothing(self) -> Array:
        """Stands for each field that no fit gave, and takes no memory."""
        return np.broadcast_to(np.nan, (*self.scenario_truth.shape[:2], self.status.shape[2]))

    def _values(self, name: str, infinite: bool = False) -> Array:
        values = self.raw(name)
        if values is None or np.isnan(values).all():
            return self._nothing
        return np.where(self.usable & (infinite | np.isfinite(values)), values, np.nan)

    @cached_property
    def estimate(self) -> Array:
        return self._values("estimate")

    @cached_property
    def p_value(self) -> Array:
        return self._values("p_value")

    @cached_property
    def drawn_truth(self) -> Array | None:
        """The truth that the model drew with the data, or NaN. None if it drew none."""
        drawn = self.raw("replication_truth")
        if drawn is None or np.isnan(drawn).all():
            return None
        return np.where(self.status != Status.PENDING, drawn, np.nan)

    @cached_property
    def truth(self) -> Array:
        """Each replication's own, or else the scenario's. Without the former, the last axis has length 1."""
        if self.drawn_truth is None:
            return self.scenario_truth
        return np.where(np.isnan(self.drawn_truth), self.scenario_truth, self.drawn_truth)

    @cached_property
    def has_drawn_truth(self) -> Array:
        """(scenario, parameter, 1)."""
        if self.drawn_truth is None:
            return np.zeros(self.scenario_truth.shape, dtype=bool)
        return np.asarray(~np.isnan(self.drawn_truth).all(axis=-1, keepdims=True))

    @cached_property
    def error(self) -> Array:
        return self.estimate - self.truth

    @cached_property
    def moving_truth(self) -> Array:
        """The truth where it is drawn anew in each replication, and 0 where it is fixed or unknown."""
        return np.where(self.has_drawn_truth, self.truth, 0)

    @cached_property
    def scatter(self) -> Array:
        """What varies by the estimator's doing: the estimates, or their errors where the truth moves too."""
        return self.estimate if self.drawn_truth is None else self.estimate - self.moving_truth

    @cached_property
    def std_error(self) -> Array:
        if (values := self._values("std_error")) is self._nothing:
            return values
        return np.where((values >= 0) & ~np.isnan(self.estimate), values, np.nan)

    def score(self, name: str) -> Array:
        """(scenario, 1, replication). An infinite score counts: leaving it out would flatter the mean."""
        if self._scores is None or name not in self.scores:
            return np.full(self.status.shape, np.nan)
        return np.where(self.usable, self._scores[:, [list(self.scores).index(name)]], np.nan)

    @cached_property
    def _scores(self) -> Array | None:
        return self.raw("score_value")

    @cached_property
    def degrees_of_freedom(self) -> Array | None:
        return self.raw("degrees_of_freedom")

    @cached_property
    def stated_level(self) -> Array:
        """The level that each fit states for its own intervals, or NaN."""
        stated = self.raw("interval_level")
        return np.full(self.status.shape, np.nan) if stated is None else stated

    @cached_property
    def _own_ends(self) -> tuple[Array, Array]:
        lower = self._values("interval_lower", infinite=True)
        return lower, lower if lower is self._nothing else self._values("interval_upper", infinite=True)

    @cached_property
    def uses_own_interval(self) -> Array:
        """Own intervals give way only to the same formula at another level that the user asked for."""
        lower, upper = self._own_ends
        own = ~np.isnan(lower) & ~np.isnan(upper)
        if self.asked_level is None or np.isnan(self.stated_level).all():
            return own
        half = self._half_width(self.stated_level)
        off = np.maximum(np.abs(self.estimate - half - lower), np.abs(self.estimate + half - upper))
        from_std_error = ((off <= 1e-6 * half) | ~own).all(axis=-1, keepdims=True)
        return own & ~from_std_error

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The estimator's own, or else the one made from its standard error."""
        (lower, upper), own = self._own_ends, self.uses_own_interval
        if self.std_error is self._nothing and lower is self._nothing:
            return lower, upper
        half = self._half_width(self.level)
        return np.where(own, lower, self.estimate - half), np.where(own, upper, self.estimate + half)

    def _half_width(self, level: Array | float) -> Array:
        """q s, with q the quantile at (1 + level) / 2 of Student's t where there is a df, else the normal."""
        share, freedom = (1 + level) / 2, self.degrees_of_freedom
        if isinstance(share, float) and freedom is None:
            return NormalDist().inv_cdf(share) * self.std_error
        from scipy import special

        quantile = special.ndtri(share)
        if freedom is not None:
            with_t = np.isfinite(freedom) & ~np.isnan(self.std_error)
            quantile = np.array(np.broadcast_to(quantile, freedom.shape))
            quantile[with_t] = _t_quantile(freedom[with_t], np.broadcast_to(share, freedom.shape)[with_t])
        return np.asarray(quantile * self.std_error)


def _t_quantile(freedom: Array, share: Array) -> Array:
    """SciPy takes a microsecond for each, and most fits repeat their neighbour's arguments."""
    from scipy import special

    new = np.ones(freedom.size, dtype=bool)
    new[1:] = (freedom[1:] != freedom[:-1]) | (share[1:] != share[:-1])
    return np.asarray(special.stdtrit(freedom[new], share[new])[np.cumsum(new) - 1])
