"""Expand a grid: lists, single values, ranges and named levels, crossed with each other."""

import itertools
import math
from collections.abc import Iterator, Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import numpy as np

from simsweep.core.errors import brief, suggest
from simsweep.core.problems import Place, Problems
from simsweep.core.values import canonical, is_number, show
from simsweep.study.levels import Named

_RANGE_KEYS = ("from", "to", "step", "count", "log", "round")
_SPACING_KEYS = {"step", "steps", "count", "by", "num", "length", "length.out"}


def read_grid(
    grid: Mapping[str, Any], place: Place, problems: Problems, max_cells: int, limit_text: str
) -> dict[str, list[Any]] | None:
    """Return each key's values, or None if a list or range is unusable or there are too many cells."""
    before = len(problems)
    sizes = {key: _count_values(value, (*place, key), problems) for key, value in grid.items()}
    if (cells := math.prod(sizes.values())) > max_cells:
        problems.add(
            place,
            f"the grid has {Decimal(cells):,.4g} cells, which passes the limit of {limit_text}. Thin it out.",
        )
    if len(problems) > before:
        return None
    axes = {key: _expand_values(value, sizes[key]) for key, value in grid.items()}
    for key, values in axes.items():
        seen = set()
        for value in values:
            if _level_key(value) in seen:
                problems.add(
                    (*place, key), f"{show(value)} is listed twice, which would duplicate work. Keep one."
                )
            seen.add(_level_key(value))
        axes[key] = list({_level_key(value): value for value in values}.values())
    return axes


def cross(axes: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, cell, strict=True)) for cell in itertools.product(*axes.values()))


def _count_values(value: Any, place: Place, problems: Problems) -> int:
    if _is_range(value):
        return _count_range_values(value, place, problems)
    size = len(value) if _is_list(value) or isinstance(value, dict) else 1
    if size == 0:
        problems.add(place, "the list is empty, so the grid has no cells. Give at least one value.")
    return size


def _is_range(value: object) -> bool:
    """Whether a value is meant as a range, even a misspelt one. Any other mapping gives levels by name."""
    if not isinstance(value, dict):
        return False
    looks_like_one = value.keys() & _SPACING_KEYS or {"start", "stop"} <= value.keys()
    all_numbers = all(isinstance(item, int | float) for item in value.values())
    return bool(value.keys() & {"from", "to"} or (looks_like_one and all_numbers))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | range) or (hasattr(value, "tolist") and np.ndim(value) > 0)


def _count_range_values(span: dict[str, Any], place: Place, problems: Problems) -> int:
    def refuse(message: str) -> int:
        problems.add(place, message)
        return 0

    for key, value in span.items():
        if key not in _RANGE_KEYS:
            return refuse(
                f"a range has no key '{key}'. {suggest(key, _RANGE_KEYS)} If these are named levels,"
                " write them as a list: [{NAME: VALUE}, ...]."
            )
        if key == "round":
            if not isinstance(value, int) or not -15 <= value <= 15:
                return refuse(f"`round` must be true or a number of decimals, not {brief(value)}.")
        elif not (isinstance(value, bool) if key == "log" else is_number(value) and abs(value) < 1e300):
            return refuse(
                f"`{key}` must be {'true or false' if key == 'log' else 'a number'}, not {brief(value)}."
            )
    if not {"from", "to"} <= set(span) or ("step" in span) == ("count" in span):
        return refuse(
            "a range needs `from`, `to`, and either `step` or `count`, as in {from: 0, to: 1, step: 0.1}."
        )
    if span.get("log") and ("step" in span or min(span["from"], span["to"]) <= 0):
        return refuse("a range with `log` needs `count`, and ends above 0.")
    if "count" in span:
        is_valid = isinstance(span["count"], int) and span["count"] >= 2
        return span["count"] if is_valid else refuse("`count` must be a whole number, 2 or more.")
    start, stop, step = (Decimal(str(span[key])) for key in ("from", "to", "step"))
    if step == 0 or (stop - start) / step < 0:
        return refuse(
            "the range is empty: `step` does not lead from `from` to `to`. Change its sign or size."
        )
    return int((stop - start) / step) + 1


def _expand_values(value: Any, size: int) -> list[Any]:
    if _is_range(value):
        return _rounded(_range_values(value, size), value.get("round", False))
    if isinstance(value, dict):
        return [Named(str(name), level) for name, level in value.items()]
    if _is_list(value):
        return canonical(value.tolist() if hasattr(value, "tolist") else list(value))
    return [value]


def _range_values(span: dict[str, Any], size: int) -> list[float]:
    if span.get("log"):
        return [canonical(float(f"{x:.12g}")) for x in np.geomspace(span["from"], span["to"], size)]
    start, stop = Decimal(str(span["from"])), Decimal(str(span["to"]))  # decimals add up without drift
    if "step" in span:
        return [canonical(float(start + k * Decimal(str(span["step"])))) for k in range(size)]
    return [canonical(float(start + k * (stop - start) / (size - 1))) for k in range(size)]


def _rounded(values: list[float], decimals: bool | int) -> list[float]:
    """Round the values, halves away from zero, and drop the duplicates that result."""
    if decimals is False:
        return values
    unit = Decimal(10) ** (0 if decimals is True else -decimals)
    rounded = ((Decimal(str(x)) / unit).to_integral_value(ROUND_HALF_UP) * unit for x in values)
    return list(dict.fromkeys(canonical(float(x)) for x in rounded))


def _level_key(value: object) -> str:
    """Return text that is equal only for equal levels. An array's own `repr` may leave out its middle."""
    if isinstance(value, Named):
        return value.name
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)
