"""The names and properties of the built-in measures, which a spec needs without their formulas.

Each formula is the function of the same name in analysis/measures/formulas.py.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple, TypeAlias

#: A measure's best value: 0, the intervals' level, the lowest or the highest. None if no value is best.
Ideal: TypeAlias = Literal["zero", "level", "least", "most"] | None


class MeasureKind(NamedTuple):
    title: str
    ideal: Ideal
    #: Whether it compares an estimator with a reference estimator.
    paired: bool = False
    #: Whether it is a share of the replications, from 0 to 1.
    share: bool = False
    #: The field that it is computed from. "estimate" stands for standard errors and intervals too.
    source: Literal["estimate", "p_value", "score", "fit"] = "estimate"
    #: Whether it changes with the level of the intervals.
    of_intervals: bool = False


MEASURE_KINDS = {
    "mean": MeasureKind("mean", None),
    "bias": MeasureKind("bias", "zero"),
    "relative_bias": MeasureKind("relative bias", "zero"),
    "sd": MeasureKind("sd", "least"),
    "mse": MeasureKind("MSE", "least"),
    "rmse": MeasureKind("RMSE", "least"),
    "model_se": MeasureKind("model SE", None),
    "model_se_error": MeasureKind("error of model SE, %", "zero"),
    "coverage": MeasureKind("coverage", "level", share=True, of_intervals=True),
    "bias_eliminated_coverage": MeasureKind(
        "bias-eliminated coverage", "level", share=True, of_intervals=True
    ),
    "power": MeasureKind("power", "most", share=True, of_intervals=True),
    "interval_width": MeasureKind("interval width", "least", of_intervals=True),
    "median_bias": MeasureKind("median bias", "zero"),
    "median_absolute_error": MeasureKind("median absolute error", "least"),
    "failure_rate": MeasureKind("failure rate", "least", share=True, source="fit"),
    "bound_rate": MeasureKind("rate on a bound", "least", share=True),
    "seconds": MeasureKind("seconds per fit", "least", source="fit"),
    "precision_gain": MeasureKind("precision gain, %", "most", paired=True),
    "bias_difference": MeasureKind("difference in bias", None, paired=True),
    "rmse_ratio": MeasureKind("RMSE ratio", "least", paired=True),
    "rejection_rate": MeasureKind("rejection rate", "most", share=True, source="p_value"),
    "size_adjusted_power": MeasureKind("size-adjusted power", "most", share=True, source="p_value"),
    "integrated_mse": MeasureKind("integrated MSE", "least"),
}

#: The measures that, like scores, can have a target precision. Each is reproducible, and needs only one
#: estimator's fits for one parameter in one scenario.
TARGET_MEASURES = [
    name
    for name, kind in MEASURE_KINDS.items()
    if not kind.paired and name not in ("seconds", "size_adjusted_power", "integrated_mse")
]


def difference_of(score: str) -> str:
    """Return the name of the measure that is a score's paired difference from the reference estimator's."""
    return f"{score}_difference"


def measure_names(scores: Collection[str]) -> list[str]:
    """Return the names of all the measures of a study with these scores."""
    return [*MEASURE_KINDS, *scores, *map(difference_of, scores)]
