"""A user's own measure, with a Monte Carlo error by resampling the replications."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from typing import SupportsFloat, TypeAlias

import numpy as np

from simsweep.analysis.measures.formulas import Measure
from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.measures.values import MeasureValues
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, describe_error
from simsweep.core.measure_kinds import MEASURE_KINDS, MeasureKind
from simsweep.core.result import Status

OwnFunction: TypeAlias = Callable[..., SupportsFloat]

_BOOTSTRAP_RESAMPLES = 200
_VALID_FORMS = (
    "a function like measure(estimates) or measure(estimates, truth) that returns one number;"
    " it may also name std_errors"
)


class _OwnFormula:
    """A user's function of the estimates, made into a formula with a bootstrap error."""

    def __init__(self, name: str, function: OwnFunction) -> None:
        self._name, self._function = name, function
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # some built-in functions have no signature
            arguments = []
        names = [argument.name for argument in arguments]
        self._takes_std_errors = "std_errors" in names
        self._truth_by_position = _second_argument_is_truth(arguments)
        self._truth_by_name = not self._truth_by_position and "truth" in names[1:]

    def _usable_fits(self, sample: FitSample) -> Array:
        """Return which fits have all that the function takes. One that ignores its truth needs none."""
        usable = ~np.isnan(sample.std_error if self._takes_std_errors else sample.estimate)
        if self._truth_by_position or self._truth_by_name:
            lacks_truth = usable & np.isnan(sample.truth)
            for s, p in np.argwhere(lacks_truth.any(axis=-1)):
                if self._depends_on_truth(sample, s, p, np.flatnonzero(usable[s, p])):
                    usable[s, p] &= ~lacks_truth[s, p]
        return usable

    def _depends_on_truth(self, sample: FitSample, s: int, p: int, rows: Array) -> bool:
        """Try the function with several truths. With NaN alone, `mean(abs(x - truth) < 1)` would give 0."""
        estimates = sample.estimate[s, p, rows]
        trials = np.nan, np.median(estimates), estimates[0], estimates.min() - 1, estimates.max() + 1
        shape = rows.shape if sample.has_drawn_truth[s, p, 0] else ()
        with warnings.catch_warnings(action="ignore"):
            try:
                values = {self._call(sample, s, p, rows, np.full(shape, truth)[()]) for truth in trials}
            except InputError:
                return True
        return len(values) > 1

    def __call__(self, sample: FitSample) -> MeasureValues:
        usable = self._usable_fits(sample)
        count = usable.sum(axis=-1)
        value, error = np.full((2, *count.shape), np.nan)
        for s, p in np.argwhere(count > 0):
            rows, rng = np.flatnonzero(usable[s, p]), np.random.default_rng(0)
            value[s, p] = self._apply(sample, s, p, [rows])[0]
            resamples = (rng.choice(rows, rows.size) for _ in range(_BOOTSTRAP_RESAMPLES))
            error[s, p] = self._apply(sample, s, p, resamples).std(ddof=1)
        return MeasureValues(value, error, count, lambda: self._influence(sample, usable))

    def _influence(self, sample: FitSample, usable: Array) -> Array:
        """Return the influence of each bootstrap resample, in place of each replication's.

        All parameters use the same resamples, which keeps their dependence.
        """
        parts = np.zeros((*usable.shape[:2], _BOOTSTRAP_RESAMPLES))
        for s, p in np.argwhere(usable.any(axis=-1)):
            finished, rng = np.flatnonzero(sample.status[s, 0] != Status.PENDING), np.random.default_rng(0)
            drawn = (rng.choice(finished, finished.size) for _ in range(_BOOTSTRAP_RESAMPLES))
            kept = (rows[usable[s, p, rows]] for rows in drawn)
            values = self._apply(sample, s, p, (r if r.size else np.flatnonzero(usable[s, p]) for r in kept))
            parts[s, p] = (values - values.mean()) / np.sqrt(_BOOTSTRAP_RESAMPLES - 1)
        return parts

    def _apply(self, sample: FitSample, s: int, p: int, resamples: Iterable[Array]) -> Array:
        """Call the function on each resample of the replications of scenario ``s`` and parameter ``p``."""
        truth, is_drawn = sample.truth[s, p], sample.has_drawn_truth[s, p, 0]
        return np.array(
            [self._call(sample, s, p, rows, truth[rows] if is_drawn else truth[0]) for rows in resamples]
        )

    def _call(self, sample: FitSample, s: int, p: int, rows: Array, truth: Array) -> float:
        by_position, by_name = [sample.estimate[s, p, rows]], {}
        if self._truth_by_position:
            by_position.append(truth)
        if self._truth_by_name:
            by_name["truth"] = truth
        if self._takes_std_errors:
            by_name["std_errors"] = sample.std_error[s, p, rows]
        try:
            return float(self._function(*by_position, **by_name))
        except Exception as problem:
            raise InputError(
                f"The measure {self._name} failed: {describe_error(problem)}. Expected {_VALID_FORMS}."
            ) from problem


def _second_argument_is_truth(arguments: list[inspect.Parameter]) -> bool:
    """Whether a function with these arguments takes the truth in second position.

    An argument with a default keeps it, as `a` does in ``lambda x, a=a: ...``, unless its name starts with
    "true" or "truth".
    """
    if any(argument.kind is argument.VAR_POSITIONAL for argument in arguments[:2]):
        return True
    if len(arguments) < 2:
        return False
    second = arguments[1]
    if second.kind in (second.KEYWORD_ONLY, second.VAR_KEYWORD) or second.name == "std_errors":
        return False
    if second.default is second.empty:
        return "truth" not in [argument.name for argument in arguments[2:]]
    return second.name.startswith(("true", "truth"))


def own_measure(name: str, function: OwnFunction) -> Measure:
    """Make a measure of a user's function. Under a built-in's name, it takes that one's title and ideal."""
    built_in = MEASURE_KINDS.get(name)
    kind = MeasureKind(built_in.title, built_in.ideal) if built_in else MeasureKind(name, None)
    return Measure(name, _OwnFormula(name, function), kind)
