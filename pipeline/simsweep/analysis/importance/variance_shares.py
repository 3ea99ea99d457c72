"""An analysis of variance of noisy values, with the noise taken out.

The values are y = μ + ε, one per cell of a design, and the Monte Carlo noise ε has a known covariance Σ.
Each term has a symmetric matrix A, and its sum of squares has the mean E y'Ay = μ'Aμ + tr(AΣ). So
y'Ay − tr(AΣ) estimates the sum of squares that endless replications would give.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse, special

from simsweep.core.arrays import Array

#: The factors of a main effect or an interaction. The empty term stands for all the unlisted interactions.
Term: TypeAlias = tuple[str, ...]
#: For each factor, the number of each cell's level, from 0.
Levels: TypeAlias = Mapping[str, Array]

_MAX_ORDER = 3
#: In a ragged design, interactions that need more regression columns stay together. Time is cubic in these.
_MAX_COLUMNS = 1000
#: The chance of reporting shares when the variation is all noise.
_NOISE_TEST_ALPHA = 0.001


class VarianceShare(NamedTuple):
    """One term's share of the variation, from 0 to 1, with its Monte Carlo error."""

    value: float
    mcse: float


class Decomposition(NamedTuple):
    #: Empty if the values vary no more than their noise explains.
    shares: dict[Term, VarianceShare]
    #: The part of the observed variation that is noise.
    noise: float
    #: Whether every combination of levels has a cell, so that the terms do not overlap.
    crossed: bool


class TermEffect(NamedTuple):
    """The two parts of a term's sum of squares, where A is the term's matrix."""

    fitted: Array  # Ay
    noise: float  # tr(AΣ)


def decompose(values: Array, covariance: sparse.csr_array, levels: Levels) -> Decomposition:
    """Split the variation of ``values`` among the terms. No two cells may have the same levels."""
    y = values - values.mean()
    total = TermEffect(y, noise_in(covariance))
    crossed = y.size == math.prod(int(codes.max()) + 1 for codes in levels.values())
    if not varies_beyond_noise(values, covariance):
        return Decomposition({}, 1.0, crossed)
    effects = (_crossed_effects if crossed else _ragged_effects)(y, covariance, levels)
    rest = TermEffect(
        y - sum(effect.fitted for effect in effects.values()),
        total.noise - sum(effect.noise for effect in effects.values()),
    )
    if rest.fitted @ y > 1e-10 * (y @ y):
        unlisted = [term for term in _terms(levels, len(levels)) if term not in effects]
        effects[unlisted[0] if len(unlisted) == 1 else ()] = rest
    shares = {term: share_of(y, covariance, effect, total) for term, effect in effects.items()}
    return Decomposition(shares, total.noise / (y @ y), crossed)


def share_of(y: Array, covariance: sparse.csr_array, effect: TermEffect, total: TermEffect) -> VarianceShare:
    """Return (y'Ay − tr AΣ) / (y'Ty − tr TΣ), kept within [0, 1], where T removes the mean.

    Its error is √(g'Σg) for the gradient g = 2 (Ay − share Ty) / (y'Ty − tr TΣ). The gradient
    holds noise too, so the error of a term without effect is too large by up to √2.
    """
    net_total = y @ total.fitted - total.noise
    share = (y @ effect.fitted - effect.noise) / net_total
    gradient = 2 * (effect.fitted - share * total.fitted) / net_total
    return VarianceShare(float(np.clip(share, 0, 1)), math.sqrt(max(gradient @ (covariance @ gradient), 0)))


def noise_in(covariance: sparse.csr_array) -> float:
    """Return tr TΣ, which noise adds to the total sum of squares."""
    return float(covariance.trace() - covariance.sum() / covariance.shape[0])


def varies_beyond_noise(values: Array, covariance: sparse.csr_array) -> bool:
    """Test whether the values y vary more than rounding and their noise explain.

    Without effects, y'Ty has mean tr TΣ and variance 2 tr (TΣ)², and is near a scaled chi-square.
    """
    y, noise = values - values.mean(), noise_in(covariance)
    if y @ y <= (1e-12 * np.abs(values).max()) ** 2 * y.size:
        return False
    sums = covariance.sum(axis=1)
    squares = covariance.power(2).sum() - 2 * (sums @ sums) / y.size + (sums.sum() / y.size) ** 2
    if noise <= 0 or squares <= 0:
        return True
    return bool(special.chdtrc(noise**2 / squares, (y @ y) * noise / squares) < _NOISE_TEST_ALPHA)


def _terms(levels: Levels, highest: int = _MAX_ORDER) -> Iterator[Term]:
    for order in range(1, highest + 1):
        yield from combinations(levels, order)


def _group_codes(levels: Levels, term: Term) -> Array:
    """Number the combinations of a term's levels, and return each cell's number."""
    groups = np.zeros_like(levels[term[0]])
    for name in term:
        groups = np.unique(groups * (levels[name].max() + 1) + levels[name], return_inverse=True)[1]
    return groups


def _crossed_effects(y: Array, covariance: sparse.csr_array, levels: Levels) -> dict[Term, TermEffect]:
    """Return the effects in a crossed design: a term's group means, less the effects of the terms in it."""
    entries = covariance.tocoo()
    effects: dict[Term, TermEffect] = {}
    for term in _terms(levels):
        groups = _group_codes(levels, term)
        size = y.size / (groups.max() + 1)
        within = entries.data[groups[entries.row] == groups[entries.col]]
        inner = [effect for other, effect in effects.items() if set(other) < set(term)]
        effects[term] = TermEffect(
            np.bincount(groups, y)[groups] / size - sum(effect.fitted for effect in inner),
            within.sum() / size - entries.data.sum() / y.size - sum(effect.noise for effect in inner),
        )
    return effects


def _ragged_effects(y: Array, covariance: sparse.csr_array, levels: Levels) -> dict[Term, TermEffect]:
    """Return the effects in a design that is not fully crossed: main effects first, then pairs, then triples.

    Terms of one order overlap, so each gets the mean of what it adds to a regression over several orders of
    entry (after Lindeman, Merenda and Gold, 1980). A term that adds nothing in any of them is left out.
    """
    effects: dict[Term, TermEffect] = {}
    entered = np.full((y.size, 1), y.size**-0.5)
    for order in range(1, _MAX_ORDER + 1):
        terms = sorted(combinations(levels, order), key=sorted)
        groups = {term: _group_codes(levels, term) for term in terms}
        if order > 1 and sum(codes.max() + 1 for codes in groups.values()) > _MAX_COLUMNS:
            break
        if not terms or entered.shape[1] == y.size:
            break
        indicators = {term: np.eye(codes.max() + 1)[codes] for term, codes in groups.items()}
        basis = new_directions(np.hstack(list(indicators.values())), entered)
        # From here on, vectors are coordinates in that basis, which are far fewer than the cells.
        columns = {term: basis.T @ indicator for term, indicator in indicators.items()}
        y_within, covariance_within = basis.T @ y, basis.T @ (covariance @ basis)
        for term, projection in _mean_projections(columns).items():
            if projection.any():
                effects[term] = TermEffect(
                    basis @ (projection @ y_within), float(np.vdot(projection, covariance_within))
                )
        entered = np.hstack([entered, basis])
    return effects


def _mean_projections(columns: dict[Term, Array]) -> dict[Term, Array]:
    """Return each term's projection on what it adds to the terms before it, averaged over orders of entry.

    There are up to six orders: all of them for three terms, and always each with its reverse.
    """
    terms, size = list(columns), len(next(iter(columns.values())))
    starts = sorted({len(terms) * third // 3 for third in range(3)})
    forwards = [terms[start:] + terms[:start] for start in starts]
    orders = [*forwards, *(order[::-1] for order in forwards)]
    projections = {term: np.zeros((size, size)) for term in terms}
    for order in orders:
        entered = np.zeros((size, 0))
        for term in order:
            added = new_directions(columns[term], entered)
            projections[term] += added @ added.T / len(orders)
            entered = np.hstack([entered, added])
    return projections


def new_directions(columns: Array, entered: Array) -> Array:
    """Return an orthonormal basis of the space that ``columns`` add to the orthonormal ``entered``."""
    residuals = columns - entered @ (entered.T @ columns)
    squares, directions = np.linalg.eigh(residuals.T @ residuals)
    new = squares > 1e-7  # the columns count cells, so rounding is far below any real direction
    return residuals @ (directions[:, new] / np.sqrt(squares[new]))
