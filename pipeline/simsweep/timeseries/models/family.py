"""What the built-in estimators need to know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.numerics.box import Axis, Theta

Simulator: TypeAlias = Callable[[Theta], Array]
Moments: TypeAlias = Callable[[Theta, int], tuple[Array, Array]]

Length = Annotated[int, Field(ge=2, le=limits.SERIES_LENGTH)]
Positive = Annotated[float, Field(gt=0)]
Autoregression = Annotated[float, Field(gt=-1, lt=1)]


@dataclass(frozen=True)
class Family:
    """A parametric family of stationary series. The optional parts decide which methods can fit it."""

    name: str
    parameters: tuple[str, ...]
    #: "gaussian" and "scale" have mean zero and are closed under scaling; "gaussian" has normal blocks.
    kind: Literal["gaussian", "scale", "counts", "other"]
    #: Bounds and a start, from the data alone. Without a start, the estimator searches the bounds.
    axes: Callable[[Array], list[Axis]]
    start: Callable[[Array], Theta] | None
    #: Takes standard normal noise (sources, burn_in + steps, paths); the result gives (steps, paths).
    simulator: Callable[[Array], Simulator]
    sources: int = 1
    burn_in: int = 0
    #: The parameter that blocks of length 1 cannot identify.
    dependence: str | None = None
    #: Whether the series has long memory at these parameter values.
    long_memory: Callable[[Theta], bool] = lambda theta: False
    #: The mean and covariance of a block of the given length.
    moments: Moments | None = None
    #: The exact chf of a block at frequencies (count, length).
    chf: Callable[[Theta, Array], Array] | None = None
    #: Each takes the data. The first gives the log-likelihood, the second one term a consecutive pair.
    likelihood: Callable[[Array], Callable[[Theta], float]] | None = None
    pair_likelihood: Callable[[Array], Callable[[Theta], Array]] | None = None


@dataclass(frozen=True)
class Model:
    """A built-in model. Raise ``version`` with any change to the data that a seed gives."""

    summary: str
    factors: type[Schema]
    generate: Callable[..., Array]
    family: Family
    version: int = 1
