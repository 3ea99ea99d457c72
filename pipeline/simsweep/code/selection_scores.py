"""The built-in scores of variable selection.

S is the set of elements whose estimate is neither 0 nor missing, and T the set whose truth is not 0.
A labelled vector may list only those. An element labelled as an intercept is in neither.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from simsweep.code.packed import Packed
from simsweep.code.python.function import PythonFunction, doc_of
from simsweep.code.source import Function, FunctionSource, Role
from simsweep.core.arrays import Array
from simsweep.core.elements import Label, Vector, read_vector
from simsweep.core.errors import InputError, listing, suggest

Values = Mapping[str, object]
_INTERCEPTS = {"Intercept", "intercept", "const", "(Intercept)"}


def false_discovery_proportion(estimate: Values, truth: Values, parameter: str | None = None) -> float:
    """|S - T| / max(|S|, 1). Its mean is the false discovery rate.

    >>> false_discovery_proportion({"beta": [0.9, 0, 0.2]}, {"beta": [1, 1, 0]})
    0.5
    """
    selected, true = _selected_and_true(estimate, truth, parameter)
    return len(selected - true) / max(len(selected), 1)


def true_positive_rate(estimate: Values, truth: Values, parameter: str | None = None) -> float:
    """|S ∩ T| / |T|, and NaN where T is empty."""
    selected, true = _selected_and_true(estimate, truth, parameter)
    return len(selected & true) / len(true) if true else math.nan


def exact_recovery(estimate: Values, truth: Values, parameter: str | None = None) -> float:
    """1 if S = T, and otherwise 0."""
    selected, true = _selected_and_true(estimate, truth, parameter)
    return float(selected == true)


def model_size(estimate: Values, truth: Values, parameter: str | None = None) -> float:
    """|S|. The truth only helps to find the vector."""
    name = _vector_name(estimate, truth, parameter)
    vector = read_vector(estimate[name])
    labels = _labels_of(vector)
    if (
        labels is None
        and name in truth
        and (true := read_vector(truth[name])).numbers.size == vector.numbers.size
    ):
        labels = _labels_of(true)  # as in the other scores, the truth's labels can tell the intercept
    return float(len(_nonzero_labels(vector.numbers, labels) - _INTERCEPTS))


#: By name, the function and which values are better. A store records the functions' docstrings.
SELECTION_SCORES: dict[str, tuple[Callable[..., float], Literal["lower", "higher"]]] = {
    "false_discovery_proportion": (false_discovery_proportion, "lower"),
    "true_positive_rate": (true_positive_rate, "higher"),
    "exact_recovery": (exact_recovery, "higher"),
    "model_size": (model_size, "lower"),
}


class SelectionScoreSource(FunctionSource):
    """The source of the scores above, which a spec asks for by name."""

    def names(self, role: Role) -> Collection[str]:
        return SELECTION_SCORES if role is Role.SCORE else ()

    def load(self, target: str, role: Role) -> Function:
        score, better = SELECTION_SCORES[target]
        return PythonFunction(
            value=score,
            name=target,
            reference=target,
            doc=doc_of(score),
            packed=Packed.by_name(__name__, target),
            fingerprint=None,
            version=1,
            better=better,
        )


class _SelectedAndTrue(NamedTuple):
    selected: set[Label]
    true: set[Label]


def _selected_and_true(estimate: Values, truth: Values, parameter: str | None) -> _SelectedAndTrue:
    """Return the sets S and T. An element whose truth is missing is in neither."""
    name = _vector_name(estimate, truth, parameter)
    if name not in truth or not _is_vector(truth[name]):
        raise InputError(
            f"A selection is scored against a true vector, and '{name}' has none. Give its truth."
        )
    estimated, true = read_vector(estimate[name]), read_vector(truth[name])
    of_estimate, of_truth = _common_labels(name, estimated, true)
    unknown = _nonzero_labels(np.isnan(true.numbers), of_truth)
    return _SelectedAndTrue(
        _nonzero_labels(estimated.numbers, of_estimate) - unknown - _INTERCEPTS,
        _nonzero_labels(true.numbers, of_truth) - _INTERCEPTS,
    )


def _is_vector(value: object) -> bool:
    return isinstance(value, Mapping) or np.ndim(value) > 0  # type: ignore[arg-type]


def _vector_name(estimate: Values, truth: Values, parameter: str | None) -> str:
    vectors = [name for name, value in estimate.items() if _is_vector(value)]
    if parameter is not None:
        if parameter not in vectors:
            raise InputError(f"The estimate has no vector '{parameter}'. {suggest(parameter, vectors)}")
        return parameter
    if not vectors:
        raise InputError('A selection is scored on a vector. Return the coefficients as one: {"beta": coef}.')
    vectors = [name for name in vectors if name in truth] or vectors
    if len(vectors) > 1:
        raise InputError(
            f"The estimate has several vectors: {listing(vectors)}. Name one with the option `parameter`."
        )
    return vectors[0]


#: The labels of a vector's elements. None means that elements are known by their positions.
_Labels = tuple[Label, ...] | None


def _labels_of(vector: Vector) -> _Labels:
    return vector.labels.items if vector.labels else None


def _common_labels(name: str, estimated: Vector, true: Vector) -> tuple[_Labels, _Labels]:
    """Return labels for the two vectors, under which the same element has the same label."""
    of_estimate, of_truth = _labels_of(estimated), _labels_of(true)
    sizes = estimated.numbers.size, true.numbers.size
    if of_estimate is not None and of_truth is not None:
        if of_estimate and of_truth and isinstance(of_estimate[0], str) != isinstance(of_truth[0], str):
            raise InputError(
                f"The estimate of '{name}' has labels like {of_estimate[0]!r},"
                f" and its truth like {of_truth[0]!r}. Give them the same labels."
            )
        return of_estimate, of_truth
    if of_estimate is None and of_truth is None:
        longer = estimated if sizes[0] > sizes[1] else true
        if np.isnan(longer.numbers.ravel()[min(sizes) :]).all():  # The rest is unknown, or not selected.
            return None, None
    else:
        labels, size = (of_estimate, sizes[1]) if of_estimate is not None else (of_truth or (), sizes[0])
        if all(isinstance(label, int) and 0 <= label < size for label in labels):
            return of_estimate, of_truth  # The labels are positions in the other vector.
        if sizes[0] == sizes[1]:
            return labels, labels
    raise InputError(
        f"The estimate of '{name}' has {sizes[0]} elements, and its truth {sizes[1]}."
        " Give both the same length, or labels, as a pandas Series has."
    )


def _nonzero_labels(numbers: Array, labels: _Labels) -> set[Label]:
    positions = np.flatnonzero(np.abs(numbers) > 0).tolist()
    return set(positions) if labels is None else {labels[position] for position in positions}
