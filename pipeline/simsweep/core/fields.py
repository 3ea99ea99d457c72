"""The fields of a fit. What workers send, what the store holds and what is imported follow from this list."""

from math import nan
from typing import NamedTuple

#: The dimensions of a field with one value per fit, per parameter and per score.
FIT_DIMENSIONS: tuple[str, ...] = ("scenario", "estimator", "replication")
PARAMETER_DIMENSIONS = (*FIT_DIMENSIONS, "parameter")
SCORE_DIMENSIONS = (*FIT_DIMENSIONS, "score_name")


class Field(NamedTuple):
    """One thing that is recorded about each fit, and the array that holds it in a store."""

    dimensions: tuple[str, ...]
    dtype: str
    #: The value where a fit has none.
    fill: float | bool | str
    #: The array's `long_name` in a store.
    meaning: str
    #: The attribute of a `Result` that gives the field, as a dictionary by parameter.
    attribute: str | None = None
    #: Whether every store has the field. Any other field is added to a store when a fit first gives it.
    always: bool = False
    #: The first store format whose readers understand the field.
    format: int = 2


def _required(
    dimensions: tuple[str, ...], dtype: str, fill: float | str, meaning: str, attribute: str | None = None
) -> Field:
    """Return a field that every store has had since the first format."""
    return Field(dimensions, dtype, fill, meaning, attribute, always=True, format=1)


#: The fields by name, in the order of writing. A fit exists once its status does, so the status comes last.
FIELDS = {
    "estimate": _required(PARAMETER_DIMENSIONS, "float64", nan, "the estimate", "estimate"),
    "std_error": _required(PARAMETER_DIMENSIONS, "float64", nan, "its standard error", "std_error"),
    "interval_lower": _required(
        PARAMETER_DIMENSIONS, "float64", nan, "the lower end of the estimator's own interval"
    ),
    "interval_upper": _required(
        PARAMETER_DIMENSIONS, "float64", nan, "the upper end of the estimator's own interval"
    ),
    "on_bound": _required(PARAMETER_DIMENSIONS, "bool", False, "whether the estimate lies on a bound"),
    # Released readers pass over this field, so it does not raise the format. A built-in method always
    # reports its bounds, and its fits go without it.
    "bound_reported": Field(
        FIT_DIMENSIONS, "bool", False, "whether the estimator said which estimates lie on a bound", format=1
    ),
    "p_value": Field(PARAMETER_DIMENSIONS, "float64", nan, "the p-value", "p_value"),
    "degrees_of_freedom": Field(
        PARAMETER_DIMENSIONS, "float64", nan, "the degrees of freedom of a t interval", "df"
    ),
    "interval_level": Field(FIT_DIMENSIONS, "float64", nan, "the level of the estimator's own intervals"),
    "replication_truth": Field(
        PARAMETER_DIMENSIONS, "float64", nan, "the truth that the model drew with the data"
    ),
    "element_labels": Field(
        FIT_DIMENSIONS, "int64", 0, "the label_set of the fit's labelled vectors", format=1
    ),
    # Only scores of stored fits read this field, so it does not raise the format either.
    "estimate_shapes": Field(
        FIT_DIMENSIONS,
        "str",
        "",
        "the shapes of the estimates that are not all finite, or are empty",
        format=1,
    ),
    "score_value": Field(SCORE_DIMENSIONS, "float64", nan, "the score"),
    "scored": Field(SCORE_DIMENSIONS, "bool", False, "whether the score has been computed"),
    "seconds": _required(FIT_DIMENSIONS, "float32", nan, "the time of the fit"),
    "message": _required(FIT_DIMENSIONS, "str", "", "the text of the fit's error, warnings and notes"),
    "status": _required(FIT_DIMENSIONS, "int8", 0, "how the fit ended"),
}

#: A factor is a coordinate in the store and a column in tables, so it cannot take these names. The list
#: never grows, since specs may use any other name: test for a later field with `in dataset.data_vars`.
RESERVED_NAMES = frozenset(
    {name for name, field in FIELDS.items() if field.always}
    | {*PARAMETER_DIMENSIONS, "model", "truth", "planned", "precision_met", "scenario_record"}
    | {"measure", "value", "mcse", "replications", "fits", "reported", "fit_status"}
)
