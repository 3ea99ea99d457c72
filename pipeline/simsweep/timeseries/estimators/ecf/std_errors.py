"""Standard errors of the ECF estimators, from the paper's Theorem 3.3.

The estimates' covariance matrix is (J J')⁻¹ (W / n + S / H) (J J')⁻¹, for n real and H simulated blocks.

- J is the derivative in θ of the model's weighted characteristic function, at the quadrature nodes t.
- K(x) = J (cos <t, x>, sin <t, x>), weighted and summed over the nodes, is the influence of a block x.
- W is the long-run variance of K over the data's blocks.
- S, which the theorem leaves out, is the variance of K over the simulated blocks, less the part that the
  control variates explain. With Sobol noise, S / H is an upper bound.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.result import Result
from simsweep.timeseries.estimators.ecf.objectives import QuadratureRule
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.options import SimulationOptions
from simsweep.timeseries.estimators.results import build_result
from simsweep.timeseries.estimators.variance import jacobian, long_run_variance, sandwich
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.newton import Minimum

_LONG_MEMORY_CAVEAT = "the standard errors assume short memory, which fails for d > 0"


def ecf_result(problem: EcfProblem, found: Minimum, rule: QuadratureRule | None = None) -> Result:
    """Return the fit's result, with standard errors if its options ask for them."""

    def covariance(positions: list[int]) -> Array:
        return _covariance(rule or QuadratureRule(problem), found.theta, positions)

    caveat = _LONG_MEMORY_CAVEAT if problem.family.long_memory(found.theta) else ""
    return build_result(
        problem.family, problem.box, found, covariance if problem.options.std_errors else None, caveat
    )


def _covariance(rule: QuadratureRule, theta: Theta, positions: list[int]) -> Array:
    """Return (J J')⁻¹ (W / n + S / H) (J J')⁻¹, for the parameters at these positions in θ."""
    problem, options = rule.problem, rule.problem.options
    if problem.family.chf:
        slopes = jacobian(rule.exact, theta, problem.box, positions, 0.01)
    else:  # on counts, only a wide difference sees through the steps
        fraction = 0.5 if problem.integer_valued else 0.001
        slopes = jacobian(rule.simulated, theta, problem.box, positions, fraction)
    observed = _influence(rule, slopes, problem.blocks, corrected=False)
    meat = long_run_variance(observed) / len(observed)
    if isinstance(options, SimulationOptions):
        simulated = _influence(rule, slopes, problem.simulate(theta), corrected=True)
        noise = long_run_variance(simulated) if options.one_path else np.cov(simulated.T, ddof=0)
        meat = meat + noise / len(simulated)
    return sandwich(slopes @ slopes.T, meat)


def _influence(rule: QuadratureRule, slopes: Array, blocks: Array, *, corrected: bool) -> Array:
    """Return K(x) for each block x, one row per block. ``slopes`` is J.

    With ``corrected``, the regression on the controls is subtracted at the nodes that have control variates.
    """
    centred, index = blocks - rule.problem.centre, np.arange(blocks.shape[1])
    if rule.problem.family.kind == "counts":
        centred, index = np.unique(centred, axis=1, return_inverse=True)
    shares = np.bincount(index.ravel()) / index.size
    total = np.zeros((len(slopes), shares.size))
    group = max(1, 50_000 // shares.size)  # nodes at a time, which bounds the memory
    for first in range(0, len(rule.nodes), group):
        nodes = slice(first, first + group)
        s, controlled = rule.nodes[nodes] @ centred, rule.corrected[nodes] & corrected
        angles = s.astype(np.float32)  # ample for a variance, and NumPy vectorises it
        controls = _orthonormal_controls(s[controlled], shares) if controlled.any() else []
        for part, wave in enumerate((np.cos(angles), np.sin(angles))):
            factors = slopes[:, part::2][:, nodes] * rule.root_weights[nodes]
            total += factors @ wave
            for control in controls:
                total -= (factors[:, controlled] * ((wave[controlled] * control) @ shares)) @ control
    return total.T[index.ravel()]


def _orthonormal_controls(s: Array, shares: Array) -> list[Array]:
    """Return the controls s = <t, X> and s², centred and made orthonormal over the blocks.

    Each has one row per node. ``shares`` holds the relative frequency of each block.
    """
    controls: list[Array] = []
    for h in (s, s * s):
        h = h - (h @ shares)[:, None]
        for earlier in controls:
            h = h - ((h * earlier) @ shares)[:, None] * earlier
        controls.append(h / np.sqrt((h * h) @ shares + 1e-24)[:, None])
    return controls
