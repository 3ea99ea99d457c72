"""The ways to evaluate Q on simulated blocks. tests/estimators holds each against its literal formula."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf.points import PointMasses
from simsweep.timeseries.estimators.ecf.problem import Problem
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.newton import Minimum


def double_sums(problem: Problem) -> Callable[[Theta], float]:
    """Lemma 5.2: Q = Σ_j Σ_k m_j m_k w~(X_j - X_k), where w~ is the Fourier transform of the weight.

    The sums run over all blocks. Each of the H simulated ones has m = 1/H, and each of the n real ones -1/n.
    """
    centre = float(np.rint(problem.centre)) if problem.counts else problem.centre  # keeps counts exact
    points = PointMasses(problem.simulated_shape, centre, problem.counts, others=problem.blocks)
    double_sum = points.double_sum(problem.weight, problem.scale)
    place, simulate = points.place, problem.simulate
    return lambda theta: double_sum(place(simulate(theta)))


class NodeRule:
    """Q = mean_k |φ_n(t_k) - φ(t_k, θ)|² over the problem's frequencies t_k, as a sum of squares.

    `observed`, `simulated` and `exact` give chfs times the roots of the nodes' weights, with real and
    imaginary parts in turn. Every chf is that of blocks less the data's mean, which changes no modulus and
    keeps angles small.

    With a ``threshold`` (the paper's k), it is the control variates objective: each term is divided by t'Γt,
    and the simulated chf is corrected where t'Γt is below the threshold.
    """

    def __init__(self, problem: Problem, threshold: float | None = None) -> None:
        self.problem, self.nodes = problem, problem.frequencies
        count, length = self.nodes.shape
        if threshold is None:
            self.corrected, self.root_weights = np.zeros(count, bool), np.full(count, 1 / np.sqrt(count))
        else:
            variances = problem.variances(self.nodes)
            self.corrected, self.root_weights = variances < threshold, 1 / np.sqrt(count * variances)
        self._moments = problem.family.moments if self.corrected.any() else None
        self._no_moments = np.zeros(length), np.zeros((length, length))
        self._latest = np.zeros(2 * count)

    @cached_property
    def observed(self) -> Array:
        """φ_n, the empirical chf of the data's blocks."""
        problem, observed = self.problem, np.zeros(self._latest.size)
        data = PointMasses(problem.blocks.shape, problem.centre, problem.counts)
        fill = data.chf(self.nodes, self.root_weights, np.zeros_like(self.corrected), self._latest, observed)
        fill(data.place(problem.blocks), *self._no_moments)
        return observed

    @cached_property
    def distance(self) -> Callable[[Theta], float]:
        """Q on simulated blocks: |simulated(θ) - observed|²."""
        problem, moments, no_moments = self.problem, self._moments, self._no_moments
        points = PointMasses(problem.simulated_shape, problem.centre, problem.counts)
        fill = points.chf(self.nodes, self.root_weights, self.corrected, self.observed, self._latest)
        place, simulate, length = points.place, problem.simulate, problem.length

        def distance(theta: Theta) -> float:
            mean, covariance = moments(theta, length) if moments else no_moments
            return fill(place(simulate(theta)), mean, covariance)

        return distance

    def simulated(self, theta: Theta) -> Array:
        """φ_H(t, θ), the mean of exp(i <t, X>) over the simulated blocks, corrected where that is asked."""
        self.distance(theta)
        return self._latest.copy()

    def match_simulated(self) -> Minimum:
        """The θ whose simulated chf is nearest to the observed one."""
        if self.problem.counts:
            return self.problem.minimize(self.distance, smooth=False)
        return self.problem.least_squares(lambda theta: self.simulated(theta) - self.observed)

    def exact(self, theta: Theta) -> Array:
        """φ(t, θ), the model's own chf."""
        assert self.problem.family.chf
        shift = np.exp(-1j * self.problem.centre * self.nodes.sum(axis=1))
        return (self.root_weights * shift * self.problem.family.chf(theta, self.nodes)).view(float)
