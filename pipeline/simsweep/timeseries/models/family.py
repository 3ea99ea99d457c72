"""`Family` is all that the built-in estimators know of a model. `Model` adds a generator of data.

Here and in the estimators, θ (``theta``) is the list of a family's parameter values, a block is a run of
consecutive values of a series, and chf is short for characteristic function.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.numerics.box import Axis, Theta

#: Maps θ to simulated series of shape (steps, paths). Its noise is fixed, so it draws nothing.
Simulator: TypeAlias = Callable[[Theta], Array]
#: Maps θ and the length of a block to the block's mean vector and covariance matrix.
Moments: TypeAlias = Callable[[Theta, int], tuple[Array, Array]]

# The ranges of factors that several models have.
SeriesLength = Annotated[int, Field(ge=2, le=limits.SERIES_LENGTH)]
Positive = Annotated[float, Field(gt=0)]
ArCoefficient = Annotated[float, Field(gt=-1, lt=1)]


@dataclass(frozen=True)
class Family:
    """A parametric family of stationary series. The optional parts decide which methods can fit it."""

    name: str
    parameters: tuple[str, ...]
    #: "gaussian" and "scale" have mean zero and are closed under scaling; "gaussian" has normal blocks.
    #: "counts" has whole numbers from 0 on, and "other" is a user's own model.
    kind: Literal["gaussian", "scale", "counts", "other"]
    #: Maps the data to the bounds of each parameter.
    axes: Callable[[Array], list[Axis]]
    #: Maps the data to a first guess of θ. If there is none, the estimator searches within the bounds.
    start: Callable[[Array], Theta] | None
    #: Maps standard normal noise of shape (sources, burn_in + steps, paths) to the Simulator that uses it.
    simulator: Callable[[Array], Simulator]
    #: How many standard normal numbers one step of one path needs.
    sources: int = 1
    #: How many first steps the simulator drops.
    burn_in: int = 0
    #: The parameter that blocks of length 1 cannot identify.
    dependence: str | None = None
    #: Whether the series has long memory at these parameter values.
    long_memory: Callable[[Theta], bool] = lambda theta: False
    moments: Moments | None = None
    #: Maps θ and frequencies of shape (count, block length) to the exact chf of a block at each.
    chf: Callable[[Theta, Array], Array] | None = None
    #: Maps the data to the log-likelihood, as a function of θ.
    likelihood: Callable[[Array], Callable[[Theta], float]] | None = None
    #: Maps the data to log p(x_t, x_{t+1}) for every t, as a function of θ.
    pair_likelihood: Callable[[Array], Callable[[Theta], Array]] | None = None


@dataclass(frozen=True)
class Model:
    """A built-in model. Raise ``version`` with any change to the data that a seed gives."""

    summary: str
    factors: type[Schema]
    generate: Callable[..., Array]
    family: Family
    version: int = 1
