"""Standard errors of the ECF estimators, from the paper's Theorem 3.3.

With J the derivative of the weighted model chf, and K(x) = J (cos <t, x>, sin <t, x>) summed over the
nodes, the covariance is (J J')⁻¹ (W / n + S / H) (J J')⁻¹. W is the long-run variance of K over the
data's blocks. S, which the theorem leaves out, is the variance of K over simulated blocks, after the
control variates have taken their share. With Sobol noise, S / H is an upper bound.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.result import Result
from simsweep.timeseries.estimators.common import report
from simsweep.timeseries.estimators.ecf.objectives import NodeRule
from simsweep.timeseries.estimators.ecf.problem import Problem
from simsweep.timeseries.estimators.options import SimulationOptions
from simsweep.timeseries.estimators.variance import jacobian, long_run_variance, sandwich
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.newton import Minimum

LONG_MEMORY = "the standard errors assume short memory, which fails for d > 0"


def result(problem: Problem, found: Minimum, rule: NodeRule | None = None) -> Result:
    """The fit's result, with standard errors if its options ask for them."""

    def covariance(places: list[int]) -> Array:
        return _covariance(rule or NodeRule(problem), found.theta, places)

    caveat = LONG_MEMORY if problem.family.long_memory(found.theta) else ""
    return report(
        problem.family, problem.box, found, covariance if problem.options.std_errors else None, caveat
    )


def _covariance(rule: NodeRule, theta: Theta, places: list[int]) -> Array:
    """(J J')⁻¹ (W / n + S / H) (J J')⁻¹, for the parameters at these places."""
    problem, options = rule.problem, rule.problem.options
    if problem.family.chf:
        slopes = jacobian(rule.exact, theta, problem.box, places, 0.01)
    else:  # on counts, only a wide difference sees through the steps
        slopes = jacobian(rule.simulated, theta, problem.box, places, 0.5 if problem.counts else 0.001)
    observed = _influence(rule, slopes, problem.blocks, corrected=False)
    filling = long_run_variance(observed) / len(observed)
    if isinstance(options, SimulationOptions):
        simulated = _influence(rule, slopes, problem.simulate(theta), corrected=True)
        noise = long_run_variance(simulated) if options.one_path else np.cov(simulated.T, ddof=0)
        filling = filling + noise / len(simulated)
    return sandwich(slopes @ slopes.T, filling)


def _influence(rule: NodeRule, slopes: Array, blocks: Array, *, corrected: bool) -> Array:
    """K at each block, one row per block."""
    centred, index = blocks - rule.problem.centre, np.arange(blocks.shape[1])
    if rule.problem.family.kind == "counts":
        centred, index = np.unique(centred, axis=1, return_inverse=True)
    shares = np.bincount(index.ravel()) / index.size
    total = np.zeros((len(slopes), shares.size))
    group = max(1, 50_000 // shares.size)  # nodes at a time, which bounds the memory
    for first in range(0, len(rule.nodes), group):
        nodes = slice(first, first + group)
        s, low = rule.nodes[nodes] @ centred, rule.corrected[nodes] & corrected
        angles = s.astype(np.float32)  # ample for a variance, and NumPy vectorises it
        controls = _orthonormal_controls(s[low], shares) if low.any() else []
        for part, wave in enumerate((np.cos(angles), np.sin(angles))):
            factors = slopes[:, part::2][:, nodes] * rule.root_weights[nodes]
            total += factors @ wave
            for control in controls:
                total -= (factors[:, low] * ((wave[low] * control) @ shares)) @ control
    return total.T[index.ravel()]


def _orthonormal_controls(s: Array, shares: Array) -> list[Array]:
    """The controls s = <t, X> and s², centred and made orthonormal over the blocks, one row per node."""
    controls: list[Array] = []
    for h in (s, s * s):
        h = h - (h @ shares)[:, None]
        for earlier in controls:
            h = h - ((h * earlier) @ shares)[:, None] * earlier
        controls.append(h / np.sqrt((h * h) @ shares + 1e-24)[:, None])
    return controls
