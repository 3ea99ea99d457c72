"""`Result` and `Draw`, for functions that return more than estimates or data, and a fit's `Status`."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias

#: A number or a vector for each parameter's name. A vector is a list, an array, a Series or a DataArray.
ByParameter: TypeAlias = Mapping[str, Any]


class _NoNames(tuple[str, ...]):
    """The type of the default of `Result.on_bound`, which tells "nothing said" from "none is on a bound"."""


class _AssumedTrue(int):
    """The type of the default of `Result.converged`, which tells "nothing said" from "it has converged"."""

    def __repr__(self) -> str:
        return "True"


_ASSUMED_TRUE = _AssumedTrue(1)


_NO_NAMES = _NoNames()


class _ConvergedAttribute:
    """`Result.converged`. Its default is kept as it is, and is read as a plain True."""

    def __get__(self, result: "Result | None", owner: type) -> Any:
        if result is None:  # the dataclass asks for the default
            return _ASSUMED_TRUE
        value = result.__dict__.get("converged", True)
        return True if type(value) is _AssumedTrue else value

    def __set__(self, result: "Result", value: Any) -> None:
        result.__dict__["converged"] = value


@dataclass(frozen=True)
class Result:
    """What an estimator found in one data set.

    Parameters
    ----------
    estimate, std_error
        Dictionaries from a parameter's name to a number or a vector. A pandas Series will do too.
    interval
        ``(lower, upper)`` by parameter, or a DataFrame with a row per parameter, as statsmodels'
        ``conf_int()`` gives. It may stand without an estimate. An end that is None is open.
    p_value
        P-values by name. They may stand without an estimate.
    df
        Degrees of freedom by parameter, or one number for all. An interval made from the standard error
        is then a t interval.
    level
        The confidence level of ``interval``, such as 0.95.
    converged
        False leaves the fit out of tables, unless they are asked to include such fits. If it is not given,
        the flags of ``fitted`` and the call's warnings decide.
    on_bound
        The parameters whose estimate lies on a bound, as names or as flags by name. An empty list says that
        none does.
    message
        Text to store with the fit.
    fitted
        Any object, such as the fitted model. Scores can use it, and it is not stored.

    Examples
    --------
    >>> Result({"mu": 0.3}, {"mu": 0.1}, p_value={"mu": 0.015}, df=9).estimate
    {'mu': 0.3}
    """

    estimate: ByParameter = field(default_factory=dict)
    std_error: ByParameter = field(default_factory=dict)
    _: KW_ONLY
    interval: ByParameter = field(default_factory=dict)
    p_value: ByParameter = field(default_factory=dict)
    df: ByParameter | float = field(default_factory=dict)
    level: float | None = None
    converged: bool = _ConvergedAttribute()  # type: ignore[assignment]
    on_bound: Collection[str] | ByParameter = _NO_NAMES
    message: str = ""
    fitted: object = None


class BuiltInResult(Result):
    """The result of a built-in method. Each of those reports its bounds, so no store needs to record that."""


def states_bounds(result: Result) -> bool:
    """Whether a user's function has said which estimates lie on a bound, even if it said that none does."""
    given = result.on_bound
    return not (type(given) is _NoNames or given is None or type(result) is BuiltInResult)


def states_convergence(result: Result) -> bool:
    """Whether `converged` was given, and is not just its default."""
    return type(result.__dict__.get("converged", _ASSUMED_TRUE)) is not _AssumedTrue


@dataclass(frozen=True)
class Draw:
    """What a model returns when each replication has its own truth, or data that estimators must not see.

    Parameters
    ----------
    data
        What the estimators get.
    truth
        This replication's true values: a dictionary from a parameter's name to a number or a vector.
        Every measure uses them in place of the scenario's.
    hidden
        Any object, such as a test set. Only scores get it.

    Examples
    --------
    >>> def random_mean(rng, n):
    ...     mu = rng.normal()
    ...     return Draw(rng.normal(mu, 1, n), truth={"mu": mu})
    """

    data: object
    _: KW_ONLY
    truth: ByParameter = field(default_factory=dict)
    hidden: object = None


class Status(IntEnum):
    """How a fit ended. The numbers are part of the store format.

    The order matters, since code compares statuses. After PENDING, they go from best to worst:

    - ``status >= OK``: the fit is finished.
    - ``OK <= status < FAILED``: it gave a result, converged or not.
    - ``status >= FAILED``: it gave none, and counts as failed.

    A merge replaces a failed fit by a finished one with a lower status.
    """

    PENDING = 0
    OK = 1
    NOT_CONVERGED = 2
    FAILED = 3
    TIMED_OUT = 4
    CRASHED = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")
