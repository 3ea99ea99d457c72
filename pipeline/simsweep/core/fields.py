"""The fields of a fit. What workers send, what the store holds and what is imported follow from this list."""

import math
from typing import NamedTuple

#: The dimensions of a field with one value per fit, per parameter and per score.
FIT_DIMENSIONS: tuple[str, ...] = ("scenario", "estimator", "replication")
PARAMETER_DIMENSIONS = (*FIT_DIMENSIONS, "parameter")
SCORE_DIMENSIONS = (*FIT_DIMENSIONS, "score_name")


class Field(NamedTuple):
    dimensions: tuple[str, ...]
    dtype: str
    #: The value where a fit has none.
    fill: float | bool | str
    meaning: str
    #: The attribute of a `Result` that gives it, as a dictionary by parameter.
    attribute: str | None = None
    #: Whether every store has it. The others are added to a store when a fit first gives them.
    always: bool = False
    #: The first store format whose readers understand it.
    format: int = 2


def _original(
    dimensions: tuple[str, ...], dtype: str, fill: float | str, meaning: str, attribute: str | None = None
) -> Field:
    return Field(dimensions, dtype, fill, meaning, attribute, always=True, format=1)


_NONE = math.nan

#: In the order of writing. A fit exists once its status does, so that comes last.
FIELDS = {
    "estimate": _original(PARAMETER_DIMENSIONS, "float64", _NONE, "the estimate", "estimate"),
    "std_error": _original(PARAMETER_DIMENSIONS, "float64", _NONE, "its standard error", "std_error"),
    "interval_lower": _original(
        PARAMETER_DIMENSIONS, "float64", _NONE, "the lower end of the estimator's own interval"
    ),
    "interval_upper": _original(
        PARAMETER_DIMENSIONS, "float64", _NONE, "the upper end of the estimator's own interval"
    ),
    "on_bound": _original(PARAMETER_DIMENSIONS, "bool", False, "whether the estimate lies on a bound"),
    "p_value": Field(PARAMETER_DIMENSIONS, "float64", _NONE, "the p-value", "p_value"),
    "degrees_of_freedom": Field(
        PARAMETER_DIMENSIONS, "float64", _NONE, "the degrees of freedom of a t interval", "df"
    ),
    "interval_level": Field(FIT_DIMENSIONS, "float64", _NONE, "the level of the estimator's own intervals"),
    "replication_truth": Field(
        PARAMETER_DIMENSIONS, "float64", _NONE, "the truth that the model drew with the data"
    ),
    "element_labels": Field(
        FIT_DIMENSIONS, "int64", 0, "the label_set of the fit's labelled vectors", format=1
    ),
    "score_value": Field(SCORE_DIMENSIONS, "float64", _NONE, "the score"),
    "scored": Field(SCORE_DIMENSIONS, "bool", False, "whether the score has been computed"),
    "seconds": _original(FIT_DIMENSIONS, "float32", _NONE, "the time of the fit"),
    "message": _original(FIT_DIMENSIONS, "str", "", "the text of the fit's error, warnings and notes"),
    "status": _original(FIT_DIMENSIONS, "int8", 0, "how the fit ended"),
}

#: A factor is a coordinate in the store and a column in tables, so it cannot take these names. The list
#: never grows, since specs may use any other name: test for a later field with `in dataset.data_vars`.
RESERVED_NAMES = frozenset(
    {name for name, field in FIELDS.items() if field.always}
    | {*PARAMETER_DIMENSIONS, "model", "truth", "planned", "precision_met", "scenario_record"}
    | {"measure", "value", "mcse", "replications", "fits", "reported", "fit_status"}
)
