"""Vectors, their labels, and the names under which their elements are stored.

A vector `beta` is stored by position, as beta[0], beta[1] and so on, and a matrix as beta[0,0], beta[0,1].
The name of the whole, `beta`, is called the stem. Labels are kept beside the numbers. Whatever depends only
on a shape or on labels is cached, so that a long vector costs no Python loop per fit.
"""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.values import canonical

Label: TypeAlias = str | int | float
Shape: TypeAlias = tuple[int, ...]

_CACHE_SIZE = 128
_PLAIN_NUMBER_TYPES = {float, int, bool, np.float64, np.int64}
# A stem and its positions, as in beta[0,1].
_ELEMENT_NAME = re.compile(r"(.+)\[((?:0|[1-9][0-9]*)(?:,(?:0|[1-9][0-9]*))*)\]")


class VectorTooLongError(ValueError):
    """A vector has more elements than a store takes."""


@dataclass(frozen=True, eq=False)
class VectorLabels:
    """The labels of a vector: one per element, in the order of the elements.

    Instances are compared and hashed by identity, which is quick. Equal labels are mostly one cached object.
    """

    name: str | None
    items: tuple[Label, ...]
    #: For a matrix, the labels of its rows and of its columns. `items` are then like "row, column".
    axes: tuple["VectorLabels", ...] = ()

    @cached_property
    def record(self) -> dict[str, object]:
        """The labels as the JSON object that a store keeps."""
        record: dict[str, object] = {"name": self.name, "labels": list(self.items)}
        if self.axes:
            record["axes"] = [axis.record for axis in self.axes]
        return record

    @cached_property
    def positions(self) -> dict[Label, int]:
        return {label: position for position, label in enumerate(self.items)}


class Vector(NamedTuple):
    """A number, a vector or a matrix."""

    numbers: Array
    labels: VectorLabels | None = None
    #: Whether the value was a Series with the default index, whose positions can serve as labels.
    numbered: bool = False


def is_a(value: object, class_name: str) -> bool:
    """Whether the value's class, or a base of it, has this name. Unlike isinstance, it needs no import."""
    return class_name in _class_names(type(value))  # type: ignore[arg-type]


@lru_cache(_CACHE_SIZE)
def _class_names(kind: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in kind.__mro__)


def as_numbers(value: Any) -> Array:
    """Return a value as an array of floats, with NaN for None, pd.NA and masked values.

    Raises TypeError or ValueError for anything else that is not a real number.
    """
    if is_a(value, "MaskedArray"):
        return np.where(np.ma.getmaskarray(value), math.nan, as_numbers(value.data))
    if isinstance(value, list | tuple) and not _PLAIN_NUMBER_TYPES.issuperset(map(type, value)):
        return np.array([as_numbers(item) for item in value])
    array = np.asarray(value)
    if array.dtype.kind == "O":  # Adding 0 lets Fraction and Decimal pass, and text fail.
        numbers = [math.nan if _is_missing(item) else item + 0 for item in array.flat]
        return np.array(numbers, dtype=float).reshape(array.shape)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{array.dtype} holds no real numbers")
    return array.astype(float, copy=False)


def _is_missing(item: object) -> bool:
    return item is None or type(item).__name__ in ("NAType", "MaskedConstant")


def read_vector(value: Any) -> Vector:
    """Return a value's numbers, with the labels of a Series, a DataFrame, a DataArray or a dictionary."""
    numbers = as_numbers(list(value.values()) if isinstance(value, Mapping) else value)
    if numbers.size > limits.PARAMETERS:
        raise VectorTooLongError(f"{numbers.size:,} elements, and the limit is {limits.PARAMETERS:,}")
    if isinstance(value, Mapping):
        if numbers.ndim != 1:
            raise TypeError("a dictionary must hold one number per label")
        return Vector(numbers, _make_labels(None, "O", tuple(value)))
    if is_a(value, "DataArray"):
        axes = [_index_labels(value[dim].to_index()) if dim in value.coords else None for dim in value.dims]
    elif is_a(value, "Series") or is_a(value, "DataFrame"):
        axes = [
            None if _is_default_index(axis) else _index_labels(axis) for axis in getattr(value, "axes", ())
        ]
    else:
        return Vector(numbers)
    if not any(axes):
        return Vector(numbers, numbered=len(axes) == 1)
    if len(axes) == 1:
        return Vector(numbers, axes[0])
    filled = [axis or _counting_labels(size) for axis, size in zip(axes, numbers.shape, strict=True)]
    return Vector(numbers, _matrix_labels(tuple(filled)))


def _is_default_index(index: Any) -> bool:
    """Whether a pandas index is just 0, 1, 2, ... An empty one is not: it is a selection of no labels."""
    return is_a(index, "RangeIndex") and index.start == 0 and index.step == 1 and len(index) > 0


def _index_labels(index: Any) -> VectorLabels:
    name = ", ".join(str(name) for name in index.names if name is not None) or None
    values = np.asarray(index)
    if values.dtype.kind in "fiubM":
        return _make_labels(name, values.dtype.str, values.tobytes())
    return _make_labels(name, "O", tuple(values.tolist()))


@lru_cache(_CACHE_SIZE)
def _make_labels(name: str | None, dtype: str, content: bytes | tuple[Hashable, ...]) -> VectorLabels:
    """Return the labels in a tuple, or in an array's bytes. A repeated label "a" becomes "a (2)"."""
    raw = np.frombuffer(content, dtype) if isinstance(content, bytes) else content
    items = [_as_label(item) for item in raw]
    if dtype == "O":  # To the cache 1, 1.0 and True are one key, so they must give one label.
        items = [canonical(item) for item in items]
    if len(set(items)) < len(items):
        seen: Counter[Label] = Counter()
        for position, item in enumerate(items):
            seen[item] += 1
            if seen[item] > 1:
                items[position] = f"{item} ({seen[item]})"
    return VectorLabels(name, tuple(items))


def _as_label(item: object) -> Label:
    """Return an item of an index as a finite number or as text, which JSON holds as it is."""
    if isinstance(item, np.datetime64):
        return str(np.datetime_as_string(item, unit="auto"))
    if isinstance(item, tuple):
        return ", ".join(str(canonical(_as_label(part))) for part in item)
    if isinstance(item, np.float32):
        item = float(str(item))
    if isinstance(item, int | np.integer | np.bool_):
        return int(item)
    if isinstance(item, float) and math.isfinite(item):
        return float(canonical(item))
    return str(item)


@lru_cache(_CACHE_SIZE)
def _counting_labels(size: int) -> VectorLabels:
    """Return the labels 0, 1, 2, ..."""
    return VectorLabels(None, tuple(range(size)))


@lru_cache(_CACHE_SIZE)
def _matrix_labels(axes: tuple[VectorLabels, ...]) -> VectorLabels:
    """Return the labels of a matrix's elements, given those of its rows and its columns."""
    return VectorLabels(None, tuple(map(_as_label, product(*(axis.items for axis in axes)))), axes)


@lru_cache(_CACHE_SIZE)
def labels_text(labelled: tuple[tuple[str, VectorLabels], ...]) -> str:
    """Return a fit's pairs of stem and labels as JSON text, or "" where it has none."""
    if not labelled:
        return ""
    return json.dumps({stem: labels.record for stem, labels in labelled}, sort_keys=True)


@lru_cache(_CACHE_SIZE)
def read_labels(text: str) -> dict[str, VectorLabels]:
    """Return the labels by stem, from the text that `labels_text` gave."""
    return {stem: _labels_from_record(record) for stem, record in json.loads(text or "{}").items()}


def _labels_from_record(record: Mapping[str, Any]) -> VectorLabels:
    return VectorLabels(
        record["name"], tuple(record["labels"]), tuple(map(_labels_from_record, record.get("axes", ())))
    )


def match_by_label(source: Vector, target: Vector, plain_by_position: bool = False) -> Array | None:
    """Return, for each element of `target`, the position in `source` of the same label, or -1.

    None means that labels do not decide, and positions must. A vector without labels counts as labelled
    0, 1, 2, ... where the other's labels are just those in some order. A Series with the default index also
    does where the other has only some of them. With `plain_by_position`, only such a Series counts as
    labelled: a list or an array that was computed beside a labelled vector is in that vector's order.
    """
    if source.labels and target.labels:
        return _matching_positions(source.labels, target.labels)
    labels, plain = (source.labels, target) if source.labels else (target.labels, source)
    if labels is None or plain.numbers.ndim != 1 or (plain_by_position and not plain.numbered):
        return None
    counting = _counting_labels(plain.numbers.size)
    if len(labels.items) != plain.numbers.size and not plain.numbered:
        return None
    if (_matching_positions(counting, labels) < 0).any():
        return None
    return _matching_positions(source.labels or counting, target.labels or counting)


@lru_cache(_CACHE_SIZE)
def _matching_positions(source: VectorLabels, target: VectorLabels) -> Array:
    return np.array([source.positions.get(label, -1) for label in target.items], dtype=np.intp)


def take_matched(numbers: Array, positions: Array) -> Array:
    """Return the elements at the positions that `match_by_label` gave, with NaN for -1."""
    return np.append(numbers, math.nan)[positions]


@lru_cache(_CACHE_SIZE)
def element_names(stem: str, shape: Shape) -> tuple[str, ...]:
    """Return the names under which the elements of a vector of this shape are stored.

    >>> element_names("b", (2,)), element_names("b", (1, 2)), element_names("b", ())
    (('b[0]', 'b[1]'), ('b[0,0]', 'b[0,1]'), ('b',))
    """
    if not shape:
        return (stem,)
    return tuple(f"{stem}[{','.join(map(str, index))}]" for index in np.ndindex(shape))


def flatten_vectors(values: Mapping[Any, Any]) -> tuple[dict[str, float], dict[str, list[Label]]]:
    """Return the numbers by element name, and the labels of each labelled vector.

    Raises TypeError or ValueError for a value that is neither a real number nor a vector of them.

    >>> flatten_vectors({"mu": 1, "mean": {"a": 0, "b": 10}})
    ({'mu': 1.0, 'mean[0]': 0.0, 'mean[1]': 10.0}, {'mean': ['a', 'b']})
    """
    numbers: dict[str, float] = {}
    labels = {}
    for key, value in values.items():
        stem, vector = str(key), read_vector(value)
        names = element_names(stem, vector.numbers.shape)
        numbers.update(zip(names, vector.numbers.ravel().tolist(), strict=True))
        if vector.labels:
            labels[stem] = list(vector.labels.items)
    return numbers, labels


class ParameterPositions(NamedTuple):
    """The positions of the numbers and of the vectors in a list of parameters' names."""

    #: The position of every name.
    elements: dict[str, int]
    #: The positions of the names that are part of no whole vector.
    scalars: dict[str, int]
    #: The positions of each vector's elements, by its stem, in an array of its shape.
    vectors: dict[str, Array]


_last_positions: tuple[Sequence[str], ParameterPositions] = ((), ParameterPositions({}, {}, {}))


def parameter_positions(parameters: Sequence[str]) -> ParameterPositions:
    """Sort the parameters into numbers and vectors.

    Names like b[0] and b[1] make a vector if they count from 0 without a gap.
    """
    # The last answer is kept, since even hashing a long tuple takes longer than the rest of a fit's reading.
    global _last_positions
    last = _last_positions
    if parameters is not last[0]:
        names = tuple(parameters)
        last = _last_positions = names, _find_positions(names)
    return last[1]


@lru_cache(_CACHE_SIZE)
def _find_positions(parameters: tuple[str, ...]) -> ParameterPositions:
    elements = {name: position for position, name in enumerate(parameters)}
    indices: dict[str, list[Shape]] = defaultdict(list)
    for name in elements:
        if found := _ELEMENT_NAME.fullmatch(name):
            indices[found[1]].append(tuple(map(int, found[2].split(","))))
    scalars, vectors = dict(elements), {}
    for stem, all_indices in indices.items():
        dimensions = min(map(len, all_indices))
        own = [index for index in all_indices if len(index) == dimensions]
        shape = tuple(max(axis) + 1 for axis in zip(*own, strict=True))
        if math.prod(shape) == len(own):
            vectors[stem] = np.reshape([scalars.pop(name) for name in element_names(stem, shape)], shape)
    return ParameterPositions(elements, scalars, vectors)


class ValuesWithElements(dict[str, Any]):
    """Values by name, in which an element of a vector can be looked up too.

    A name from a formula, like C(g)[0], can look like an element, and must still be found.
    """

    def __missing__(self, name: str) -> float:
        found = _ELEMENT_NAME.fullmatch(name)
        if found is None or found[1] not in self:
            raise KeyError(name)
        try:
            return float(np.asarray(self[found[1]])[tuple(map(int, found[2].split(",")))])
        except IndexError:
            raise KeyError(name) from None


def rebuild_vectors(
    parameters: Sequence[str],
    numbers: Sequence[float] | Array,
    labels: str | Mapping[str, Sequence[Label]] = "",
) -> dict[str, Any]:
    """Undo `flatten_vectors`: return floats, arrays, and a Series or a DataFrame where there were labels.

    `labels` is a fit's JSON text, or what `flatten_vectors` gave. For speed, pass the same tuple of
    parameters for every fit.

    >>> rebuild_vectors(("mu", "b[0]", "b[1]"), [1, 2, 3])
    {'mu': 1.0, 'b': array([2., 3.])}
    """
    where, array = parameter_positions(parameters), np.asarray(numbers, dtype=float)
    if isinstance(labels, str):
        labelled = read_labels(labels)
    else:
        labelled = {stem: _make_labels(None, "O", tuple(items)) for stem, items in labels.items()}
    values = ValuesWithElements({name: float(array[position]) for name, position in where.scalars.items()})
    for stem, positions in where.vectors.items():
        if stem not in values or math.isnan(values[stem]):  # such as the name of a joint test
            values[stem] = array[positions]
    for stem, own in labelled.items():
        if stem in where.vectors or not own.items:
            values[stem] = with_labels(values.get(stem, np.empty(0)), own)
    if where.scalars and where.vectors:  # the names keep the order of the parameters
        first = where.scalars | {stem: positions.flat[0] for stem, positions in where.vectors.items()}
        return ValuesWithElements(sorted(values.items(), key=lambda item: first.get(item[0], len(array))))
    return values


def with_labels(numbers: Array, labels: VectorLabels) -> object:
    """Return the numbers as a Series or a DataFrame, or as they are if the labels suit neither."""
    import pandas as pd

    axes = labels.axes or (labels,)
    if np.ndim(numbers) != len(axes) or len(axes) > 2:
        return numbers
    # A store's parameters may go on beyond this fit's, or stop short where a truth was NaN.
    shape = tuple(len(axis.items) for axis in axes)
    if numbers.shape != shape:
        common = tuple(slice(min(sizes)) for sizes in zip(shape, numbers.shape, strict=True))
        numbers, given = np.full(shape, math.nan), numbers
        numbers[common] = given[common]
    indexes = [_pandas_index(axis).view() for axis in axes]
    return pd.Series(numbers, *indexes) if len(axes) == 1 else pd.DataFrame(numbers, *indexes)


@lru_cache(_CACHE_SIZE)
def _pandas_index(labels: VectorLabels) -> Any:
    import pandas as pd

    return pd.Index(labels.items, name=labels.name)
