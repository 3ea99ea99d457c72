"""The options of ecf_efficient."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from simsweep.timeseries.estimators.options import EcfOptions, MethodOptions
from simsweep.timeseries.models.family import Family

_MIN_SERIES_LENGTH = 20


def default_simulated_series(n: int) -> int:
    """Return the default ``simulated_series`` in `simsweep.fit`, for a series of n values.

    There are enough that the seed hardly matters, unless the series is too long for that to be quick.
    """
    return min(max(30_000_000 // n, 1000), 32_000)


class EfficientOptions(MethodOptions):
    std_errors: bool = True
    #: How many series of the data's length give the features' mean and covariance at the estimate.
    simulated_series: Annotated[int, Field(ge=250, le=1_000_000)] = 1000
    #: The confidence level of the intervals.
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    #: Parameters that are known, and so not estimated.
    fixed: dict[str, float] = Field(default_factory=dict)

    def conflicts(self, family: Family) -> Iterator[tuple[str, str]]:
        yield from EcfOptions(mean=self.mean, fixed=self.fixed).conflicts(family)

    def min_series_length(self, family: Family) -> int:
        return max(_MIN_SERIES_LENGTH, super().min_series_length(family))
