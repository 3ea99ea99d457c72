"""Match the truth that a model drew with its data to the parameters of a fit."""

import math
from collections.abc import Mapping

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import (
    Vector,
    element_names,
    match_by_label,
    parameter_positions,
    read_labels,
    take_matched,
)
from simsweep.core.result import Draw
from simsweep.fitting.returns.forms import MalformedError, as_vector, by_name
from simsweep.fitting.returns.row import FitRow


def has_truth(draw: Draw) -> bool:
    """Whether a Draw gives any truth. One of the wrong form counts, so that it gets its message."""
    return bool(draw.truth) if isinstance(draw.truth, dict | None) else True


def truth_values(truth: object, row: FitRow) -> Array:
    """Return the truth of a Draw for each of the row's parameters, with NaN where it has none.

    Labelled vectors are matched by label. The MalformedError's message completes "the model ...".
    """
    where, labelled = parameter_positions(row.parameters), read_labels(row.labels)
    values = np.full(len(row.parameters), math.nan)
    for name, value in by_name(truth, "truth").items():
        true = as_vector(value, name, "truth")
        if true.numbers.ndim == 0 and name in where.elements:
            values[where.elements[name]] = true.numbers
        elif name in where.vectors:
            positions, labels = where.vectors[name], labelled.get(name)
            if labels:  # A p-value without labels can be longer than the labelled estimate.
                positions = positions if labels.axes else positions[: len(labels.items)]
            values[positions] = _true_elements(name, true, Vector(positions, labels))
        elif name in where.elements:
            values[where.elements[name]] = _true_elements(name, true, Vector(np.empty(())))
        elif true.numbers.ndim:
            _fill_by_element_name(values, name, true, where.scalars)
    return values


def _true_elements(name: str, true: Vector, estimate: Vector) -> Array:
    """Return the true numbers in the order and shape of the estimate."""
    shape = estimate.numbers.shape
    if (positions := match_by_label(true, estimate)) is not None:
        return take_matched(true.numbers, positions).reshape(shape)
    if true.numbers.squeeze().shape == estimate.numbers.squeeze().shape:
        return true.numbers.reshape(shape)
    fix = (
        "Give the truth as a pandas Series, to match them by label."
        if estimate.labels
        else "They must agree."
    )
    raise MalformedError(
        f"returned a truth for '{name}' with {_describe_size(true.numbers)}, and the estimate has"
        f" {_describe_size(estimate.numbers)}. {fix}"
    )


def _describe_size(numbers: Array) -> str:
    return "1 element" if numbers.size == 1 else f"{' by '.join(map(str, numbers.shape))} elements"


def _fill_by_element_name(values: Array, stem: str, true: Vector, scalars: Mapping[str, int]) -> None:
    """Fill in the truth for an estimator that gives single elements, by names such as beta[2]."""
    if wanted := [name for name in scalars if name.startswith(f"{stem}[")]:
        elements = dict(zip(element_names(stem, true.numbers.shape), true.numbers.flat, strict=True))
        for name in wanted:
            values[scalars[name]] = elements.get(name, math.nan)
