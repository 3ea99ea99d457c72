"""Two ways to evaluate Q(θ) = ∫ |φ_n(t) - φ(t, θ)|² w(t) dt: as a double sum, or by quadrature.

φ_n is the empirical characteristic function (chf) of the data's blocks, φ the model's chf, and w the weight.
The tests compare each way with its literal formula.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf.points import PointMasses
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.newton import Minimum


def double_sum_objective(problem: EcfProblem) -> Callable[[Theta], float]:
    """Return Q as a function of θ, by the paper's Lemma 5.2: Q = Σ_j Σ_k m_j m_k w~(X_j - X_k).

    w~ is the Fourier transform of the weight, and the sums run over all blocks X. Each of the H simulated
    blocks has the mass m = 1/H, and each of the n real ones has -1/n.
    """
    # A whole number as the centre keeps counts exact.
    centre = float(np.rint(problem.centre)) if problem.integer_valued else problem.centre
    points = PointMasses(problem.simulated_shape, centre, problem.integer_valued, others=problem.blocks)
    double_sum = points.double_sum(problem.weight, problem.scale)
    load_blocks, simulate = points.load_blocks, problem.simulate
    return lambda theta: double_sum(load_blocks(simulate(theta)))


class QuadratureRule:
    """Q = mean_k |φ_n(t_k) - φ(t_k, θ)|² as a sum of squares. The nodes t_k are the problem's frequencies.

    `observed`, `simulated` and `exact` give chfs times the square roots of the nodes' weights, with real and
    imaginary parts alternating. Every chf is that of blocks less the data's mean, which changes no modulus
    and keeps angles small.

    With a ``threshold`` (the paper's k), Q is the objective of ecf_cv. Each term is then divided by t'Γt, the
    sample variance of <t, X>, and control variates correct the simulated chf where t'Γt is below the
    threshold.
    """

    def __init__(self, problem: EcfProblem, threshold: float | None = None) -> None:
        self.problem, self.nodes = problem, problem.frequencies
        count, length = self.nodes.shape
        if threshold is None:
            self.corrected, self.root_weights = np.zeros(count, bool), np.full(count, 1 / np.sqrt(count))
        else:
            variances = problem.projection_variances(self.nodes)
            self.corrected, self.root_weights = variances < threshold, 1 / np.sqrt(count * variances)
        self._moments = problem.family.moments if self.corrected.any() else None
        self._no_moments = np.zeros(length), np.zeros((length, length))
        self._last_simulated = np.zeros(2 * count)

    @cached_property
    def observed(self) -> Array:
        """φ_n, the empirical chf of the data's blocks."""
        problem, observed = self.problem, np.zeros(self._last_simulated.size)
        data = PointMasses(problem.blocks.shape, problem.centre, problem.integer_valued)
        fill = data.chf(
            self.nodes, self.root_weights, np.zeros_like(self.corrected), self._last_simulated, observed
        )
        fill(data.load_blocks(problem.blocks), *self._no_moments)
        return observed

    @cached_property
    def distance(self) -> Callable[[Theta], float]:
        """Q on simulated blocks, as a function of θ: |simulated(θ) - observed|²."""
        problem, moments, no_moments = self.problem, self._moments, self._no_moments
        points = PointMasses(problem.simulated_shape, problem.centre, problem.integer_valued)
        fill = points.chf(self.nodes, self.root_weights, self.corrected, self.observed, self._last_simulated)
        load_blocks, simulate, length = points.load_blocks, problem.simulate, problem.block_length

        def distance(theta: Theta) -> float:
            mean, covariance = moments(theta, length) if moments else no_moments
            return fill(load_blocks(simulate(theta)), mean, covariance)

        return distance

    def simulated(self, theta: Theta) -> Array:
        """Return φ_H(t, θ), the chf of the H simulated blocks, with control variates where they apply."""
        self.distance(theta)
        return self._last_simulated.copy()

    def match_simulated(self) -> Minimum:
        """Search for the θ whose simulated chf is nearest to the observed one."""
        if self.problem.integer_valued:
            return self.problem.minimize(self.distance, smooth=False)
        return self.problem.least_squares(lambda theta: self.simulated(theta) - self.observed)

    def exact(self, theta: Theta) -> Array:
        """Return φ(t, θ), the model's exact chf."""
        assert self.problem.family.chf
        shift = np.exp(-1j * self.problem.centre * self.nodes.sum(axis=1))
        return (self.root_weights * shift * self.problem.family.chf(theta, self.nodes)).view(float)
