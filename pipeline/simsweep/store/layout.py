"""The names, types and chunks of format 1."""

import math
from typing import Any, NamedTuple

FORMAT_VERSION = 1
FIT = ("scenario", "estimator", "replication")
PARAMETER = (*FIT, "parameter")


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    dtype: Any
    fill: Any
    meaning: str


#: In the order of writing. A fit exists once its status does, so that comes last.
VARIABLES = {
    "estimate": Variable(PARAMETER, "float64", math.nan, "the estimate"),
    "std_error": Variable(PARAMETER, "float64", math.nan, "its standard error"),
    "interval_lower": Variable(
        PARAMETER, "float64", math.nan, "the lower end of the estimator's own interval"
    ),
    "interval_upper": Variable(
        PARAMETER, "float64", math.nan, "the upper end of the estimator's own interval"
    ),
    "on_bound": Variable(PARAMETER, "bool", False, "whether the estimate lies on a bound"),
    "seconds": Variable(FIT, "float32", math.nan, "the time of the fit"),
    "message": Variable(FIT, str, "", "the text of the fit's error, warnings and notes"),
    "status": Variable(FIT, "int8", 0, "how the fit ended"),
}

#: A factor is a coordinate in the store and a column in tables, so it cannot take these names.
RESERVED_NAMES = frozenset(
    {*VARIABLES, *PARAMETER, "model", "truth", "planned", "precision_met", "scenario_record"}
    | {"measure", "value", "mcse", "replications", "fits", "reported", "fit_status"}
)

_FITS_A_CHUNK = 32_768


class Chunks(NamedTuple):
    scenario: int
    replication: int
    parameter: int

    def of(self, variable: Variable) -> tuple[int, ...]:
        return (self.scenario, 1, self.replication, self.parameter)[: len(variable.dimensions)]


def choose_chunks(scenarios: int, replications: int, parameters: int) -> Chunks:
    """The shape with the fewest files, among those that also suit growth along either axis."""

    def cost(rows: int) -> tuple[int, float]:
        files = math.ceil(scenarios / rows) * math.ceil(replications * rows / _FITS_A_CHUNK)
        return files, abs(math.log2(rows / 32))

    rows = min((2**k for k in range(3, 12)), key=cost)
    return Chunks(rows, _FITS_A_CHUNK // rows, min(max(parameters, 1), 8))
