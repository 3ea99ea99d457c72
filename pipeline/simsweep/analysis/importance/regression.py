"""Split a measure's variation among the factors of a space-filling design, by a regression on curves.

All the terms are fitted together, and each is credited with the variation of its own fitted part. So no order
of entry matters, and a factor without effect gains nothing from a chance correlation with another. In a
crossed design these are the sums of squares of an analysis of variance.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from simsweep.analysis.importance.sampled_factors import has_level, spline_columns
from simsweep.analysis.importance.variance_shares import (
    Decomposition,
    Term,
    TermEffect,
    new_directions,
    noise_in,
    share_of,
    varies_beyond_noise,
)
from simsweep.analysis.summary.design import count_combinations, level_codes
from simsweep.core.arrays import Array

_MAX_ORDER = 3
#: The most columns for one factor's curve, and for its part in an interaction with another sampled factor.
_MAX_CURVE_COLUMNS, _MAX_INTERACTION_COLUMNS = 8, 3
#: Interactions are left unexplained beyond this many columns, or this many numbers in the regression.
_MAX_COLUMNS, _MAX_NUMBERS = 1500, 30_000_000
#: A factor cannot be told from others whose curves explain this much of it.
_MIN_SHARE_OF_TIED_FACTOR = 0.95


class SampledDesign:
    """The cells of a design in which the ``sampled`` factors among ``names`` are continuous."""

    def __init__(self, cells: pd.DataFrame, names: Sequence[str], sampled: Sequence[str]) -> None:
        self._cells, self.names, self.sampled = cells, list(names), list(sampled)
        #: The number of points that were sampled. Further estimators or a grid add cells, but no points.
        self.points = count_combinations(cells, sampled)
        #: The factors that have about one level at each point, and so compete for the points.
        self._of_points = [k for k in names if count_combinations(cells, [*sampled, k]) < 1.5 * self.points]
        self._level_columns = sum(cells[k].nunique() - 1 for k in self._of_points if k not in sampled)
        self._constant = np.full((len(cells), 1), len(cells) ** -0.5)
        room = self.points // 3 - self._level_columns
        self._curve_columns = int(np.clip(room // len(sampled), 1, _MAX_CURVE_COLUMNS))

    @property
    def points_needed(self) -> int:
        """The least number of points for a straight line in each factor, with half of them to spare."""
        return 2 * (len(self.sampled) + self._level_columns + 1)

    def tied_factor(self) -> tuple[str, list[str]] | None:
        """Return the last factor that nearly follows from others, with those others, or None."""
        for name in reversed(self._of_points):
            causes = [other for other in self._of_points if other != name]
            if name == "model" or not causes:
                continue
            if monotone := [other for other in causes if self._move_together(name, other)]:
                return name, monotone[:1]
            if self.points >= self.points_needed and self._explains(causes, name):
                for other in reversed(causes):
                    if self._explains(fewer := [cause for cause in causes if cause != other], name):
                        causes = fewer
                return name, causes
        return None

    def _move_together(self, one: str, other: str) -> bool:
        if not {one, other} <= set(self.sampled):
            return False
        ranks = self._cells[[one, other]].dropna().drop_duplicates().rank()
        return len(ranks) == self.points and bool(abs(ranks.corr().iloc[0, 1]) > 0.999)

    def _explains(self, causes: list[str], name: str) -> bool:
        if not causes:
            return False
        span = self._span([self._basis(cause, self._curve_columns) for cause in causes])
        own = self._basis(name, 1)
        return bool(np.square(span.T @ own).sum() > _MIN_SHARE_OF_TIED_FACTOR * own.shape[1] > 0)

    def _span(self, bases: list[Array]) -> Array:
        """Return an orthonormal basis of the constant and all these columns."""
        if not bases:
            return self._constant
        return np.hstack([self._constant, new_directions(np.hstack(bases), self._constant)])

    def _basis(self, name: str, curve_columns: int) -> Array:
        """Return orthonormal columns with mean 0 for a factor's effect among the cells that have it."""
        column = self._cells[name]
        present = has_level(column)
        if not present.any():
            return np.zeros((len(column), 0))
        if name in self.sampled:
            own = spline_columns(column.to_numpy(float)[present], curve_columns)
        else:
            own = _indicators(column[present])
        columns = np.zeros((len(column), own.shape[1]))
        columns[present] = own - own.mean(axis=0)
        # The knots of a spline can be close, so its columns need the precision of singular values.
        directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return directions[:, sizes > 1e-9 * max(sizes[0], 1e-3)]

    def _main_bases(self) -> dict[Term, Array]:
        """Return each factor's basis, with its absence as a level unless other factors account for that."""
        bases = {name: self._basis(name, self._curve_columns) for name in self.names}
        known = self._span([basis for name, basis in bases.items() if name not in self.sampled])
        for name in self.names:
            column = self._cells[name]
            if not (present := has_level(column)).all():
                special = _indicators(column.astype(str).mask(present, "present"))
                if new_directions(special, known).size:
                    bases[name] = self._span([bases[name], special])[:, 1:]
        return {(name,): basis for name, basis in bases.items()}

    def term_bases(self) -> dict[Term, Array]:
        """Return each term's orthonormal columns, for as many interactions as the design can bear."""
        mains = self._main_bases()
        bases, coarse = dict(mains), self._coarse_bases(mains)
        limit = min(_MAX_COLUMNS, _MAX_NUMBERS // len(self._cells), 0.75 * len(self._cells))
        for order in range(2, _MAX_ORDER + 1):
            factors = {}
            for term in combinations(self.names, order):
                of_points = [name for name in term if name in self._of_points]
                if len(of_points) < 2:
                    factors[term] = [mains[name,] for name in term]
                elif len(of_points) == 2 and coarse:
                    factors[term] = [coarse.get(name, mains[name,]) for name in term]
            added = sum(np.prod([part.shape[1] for part in parts]) for parts in factors.values())
            if added + sum(basis.shape[1] for basis in bases.values()) > limit:
                break
            for term, parts in factors.items():
                inner = [basis for other, basis in bases.items() if set(other) < set(term)]
                bases[term] = new_directions(_products(parts), self._span(inner))
        return {term: basis for term, basis in bases.items() if basis.size}

    def _coarse_bases(self, mains: dict[Term, Array]) -> dict[str, Array]:
        """Return the finest curves whose interactions leave half the points spare, or none."""
        used = sum(mains[name,].shape[1] for name in self._of_points)
        for columns in range(min(_MAX_INTERACTION_COLUMNS, self._curve_columns), 0, -1):
            widths = [columns if k in self.sampled else mains[k,].shape[1] for k in self._of_points]
            if used + sum(a * b for a, b in combinations(widths, 2)) <= self.points / 2:
                return {name: self._basis(name, columns) for name in self.sampled}
        return {}


def _indicators(column: pd.Series) -> Array:
    codes, levels = level_codes(column)
    return np.asarray(np.eye(len(levels))[codes])


def _products(bases: list[Array]) -> Array:
    """Return every product of one column from each basis, scaled to a length near 1."""
    columns, cells = bases[0], len(bases[0])
    for basis in bases[1:]:
        columns = (columns[:, :, np.newaxis] * basis[:, np.newaxis] * cells**0.5).reshape(cells, -1)
    return columns


def decompose_by_regression(
    values: Array, covariance: sparse.csr_array, design: SampledDesign
) -> Decomposition:
    """Split the variation of ``values`` among the design's terms. The empty term is what they leave.

    What the curves miss spills into each term's coefficients, as error does in any regression. Its expected
    part is moved back to the empty term.
    """
    if not varies_beyond_noise(values, covariance):
        return Decomposition({}, 1.0, False)
    y, bases = values - values.mean(), design.term_bases()
    x = np.hstack(list(bases.values()))
    weights = np.linalg.pinv(x.T @ x, 1e-10, hermitian=True) @ x.T  # the coefficients are weights @ y
    coefficients, spread = weights @ y, (covariance @ weights.T).T
    residual = TermEffect(y - x @ coefficients, noise_in(covariance) - float(np.vdot(spread, x.T)))
    residual_df = y.size - 1 - np.vdot(weights, x.T)
    effects: dict[Term, TermEffect] = {}
    first, spilt = 0, 0.0
    for term, basis in bases.items():
        own = slice(first, first := first + basis.shape[1])
        spill = np.square(weights[own]).sum() / max(residual_df, 1)
        effects[term] = TermEffect(
            weights[own].T @ coefficients[own] - spill * residual.fitted,
            float(np.vdot(spread[own], weights[own])) - spill * residual.noise,
        )
        spilt += spill
    effects[()] = TermEffect((1 + spilt) * residual.fitted, (1 + spilt) * residual.noise)
    fitted, noises = zip(*effects.values(), strict=True)
    total = TermEffect(np.sum(fitted, axis=0), sum(noises))
    if y @ total.fitted <= total.noise:
        return Decomposition({}, 1.0, False)
    shares = {term: share_of(y, covariance, effect, total) for term, effect in effects.items()}
    return Decomposition(shares, noise_in(covariance) / (y @ y), False)
