"""Find which factors of a design vary, are crossed or determine each other, from the rows that it has."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.reading.selection import value_texts, vectors_of
from simsweep.analysis.summary.frame import VECTOR, SummaryFrame
from simsweep.core.arrays import Array

#: A vector with more elements than this is pooled, or drawn as a curve.
_MAX_LISTED_ELEMENTS = 6


def long_vectors(results: xr.Dataset) -> list[str]:
    """Return the vectors that have too many elements to list one by one."""
    sizes = Counter(vectors_of(results["parameter"].values).tolist())
    return [name for name, size in sizes.items() if size > _MAX_LISTED_ELEMENTS]


def with_null_levels(frame: SummaryFrame) -> SummaryFrame:
    """Return the frame with the text "null" for null levels, to tell them from the lack of the factor."""
    return replace(frame, rows=frame.rows.assign(**{name: frame.column(name) for name in frame.nulls}))


def with_points_as_parameters(frame: SummaryFrame) -> SummaryFrame:
    """Return the frame with a curve's elements named by their points, as f[t=0.5], if their grids differ.

    The same position is then another point in another scenario, and must not be compared with it.
    """
    rows = frame.rows
    for name in frame.curves:
        points = rows[rows[name].notna()]
        if not is_determined_by(points, name, ["parameter"]):
            named = points[VECTOR] + f"[{name}=" + value_texts(points[name].to_numpy()) + "]"
            rows = rows.assign(parameter=named.reindex(rows.index).fillna(rows["parameter"]))
    return replace(frame, rows=rows)


def level_codes(column: pd.Series) -> tuple[Array, list[object]]:
    """Return each row's level number, and the levels: numbers by size, and the rest in the spec's order."""
    codes, found = pd.factorize(column, sort=column.dtype.kind in "if", use_na_sentinel=False)
    return np.asarray(codes), found.tolist()


def count_combinations(rows: pd.DataFrame, names: Sequence[str]) -> int:
    """Count the distinct combinations of these columns' levels."""
    return len(rows[list(dict.fromkeys(names))].drop_duplicates()) if names else 1


def varying_columns(rows: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Return the columns among ``names`` that have more than one level."""
    return [name for name in names if rows[name].nunique(dropna=False) > 1]


def is_determined_by(rows: pd.DataFrame, name: str, others: Sequence[str]) -> bool:
    """Whether the levels of ``others`` determine the level of ``name``, as they do within `cases`."""
    return count_combinations(rows, [*others, name]) == count_combinations(rows, others)


def determining_columns(rows: pd.DataFrame, name: str, candidates: Sequence[str]) -> list[str]:
    """Return the candidates that are needed to determine a column, given that all of them together do."""
    causes = list(candidates)
    for candidate in reversed(candidates):
        rest = [other for other in causes if other != candidate]
        if is_determined_by(rows, name, rest):
            causes = rest
    return causes


def free_factors(rows: pd.DataFrame, names: Sequence[str], keep: Collection[str] = ()) -> list[str]:
    """Return the names that vary and do not follow from the rest. Of two tied ones, the first stays."""
    free = varying_columns(rows, names)
    design = rows[free].drop_duplicates()
    for name in sorted(free, key=lambda name: design[name].nunique(dropna=False))[::-1]:
        rest = [other for other in free if other != name]
        if name not in keep and name != "model" and is_determined_by(design, name, rest):
            free = rest
    return free


def crossed_groups(rows: pd.DataFrame, names: Sequence[str]) -> list[list[str]]:
    """Group the names so that the rows are every combination of the groups' own rows.

    A factor of a grid stands alone, and the factors of `cases`, or those that a filter ties, form a group.
    """
    design = rows[list(names)].drop_duplicates()
    groups: list[list[str]] = []
    for name in names:
        tied = [group for group in groups if not _are_crossed(design, group, [name])]
        groups = [group for group in groups if group not in tied]
        groups.append([other for other in names if other == name or any(other in group for group in tied)])
    # Three factors can be tied although each two are crossed, as in a Latin square.
    apart = [g for g in groups if _are_crossed(design, g, [name for name in names if name not in g])]
    rest = [name for name in names if not any(name in group for group in apart)]
    return sorted([*apart, rest] if rest else apart, key=lambda group: names.index(group[0]))


def _are_crossed(design: pd.DataFrame, one: list[str], other: list[str]) -> bool:
    return count_combinations(design, one + other) == count_combinations(design, one) * count_combinations(
        design, other
    )
