"""Decide which factors' effects a design can tell apart, and which of them need a curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from simsweep.analysis.importance.regression import SampledDesign
from simsweep.analysis.importance.sampled_factors import sampled_factors
from simsweep.analysis.summary.design import (
    count_combinations,
    determining_columns,
    free_factors,
    is_determined_by,
    varying_columns,
)
from simsweep.core.errors import listing


@dataclass
class SeparatedFactors:
    """The factors that vary in some cells, sorted by what can be said of their effects."""

    #: The factors that get a share.
    free: list[str]
    #: Those of them whose effects are fitted as curves.
    sampled: list[str] = field(default_factory=list)
    #: For each factor that has no share of its own, the free ones that it follows from.
    dependent: dict[str, list[str]] = field(default_factory=dict)
    #: Why the design allows no shares, or "".
    refusal: str = ""

    def drop(self, name: str, causes: list[str]) -> None:
        self.free.remove(name)
        for factor, earlier in self.dependent.items():
            if name in earlier:
                self.dependent[factor] = list(dict.fromkeys([*(k for k in earlier if k != name), *causes]))
        self.dependent[name] = causes

    def drop_determined(self, cells: pd.DataFrame, names: list[str]) -> None:
        """Drop those of ``names`` that follow exactly from the rest of them."""
        free = free_factors(cells, names, keep=["estimator"])
        for name in names:
            if name not in free:
                self.drop(name, determining_columns(cells, name, free))


def separate_factors(cells: pd.DataFrame, names: Sequence[str]) -> SeparatedFactors:
    factors = SeparatedFactors(varying_columns(cells, names))
    while sampled := sampled_factors(cells, factors.free):
        factors.drop_determined(cells, [name for name in factors.free if name not in sampled])
        design = SampledDesign(cells, factors.free, sampled)
        if tie := _derived_from_grid(cells, factors.free, sampled) or design.tied_factor():
            factors.drop(*tie)
        elif design.points >= design.points_needed:
            factors.sampled = sampled
            return factors
        elif len(sampled) > 1:
            factors.refusal = (
                f"{design.points} combinations of {listing(sampled)} are too few to tell their effects apart,"
                f" since they change together. Cross them in a grid, or run at least {design.points_needed}."
            )
            return factors
        else:
            break
    factors.drop_determined(cells, list(factors.free))
    return factors


def _derived_from_grid(
    cells: pd.DataFrame, names: list[str], sampled: list[str]
) -> tuple[str, list[str]] | None:
    """Return a factor that only seems sampled, as p / n does beside a grid of p and n, with its causes."""
    design = cells[names].drop_duplicates()
    sizes = design.nunique(dropna=False)
    for name in sorted(sampled, key=sizes.get)[::-1]:
        others = [k for k in names if k != name and (k not in sampled or sizes[k] < sizes[name])]
        if is_determined_by(design, name, others):
            causes = determining_columns(design, name, others)
            if 2 * count_combinations(design, causes) >= math.prod(sizes[causes].tolist()):
                return name, causes
    return None
