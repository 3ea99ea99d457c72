"""Solve D'W (s - m) = 0 by Fisher scoring.

s holds the data's features. m is their mean in simulated series, D its slopes and W the inverse of their
covariance, all at the current parameters. The equation is unbiased however many features there are.

The distance is (s - m)'W (s - m). Residuals and slopes are whitened: multiplied by L, where W = L L'.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.barrier import LogBarrier
from simsweep.timeseries.estimators.efficient.simulations import SimulatedSample, finite_rows
from simsweep.timeseries.estimators.efficient.slopes import FeatureSlopes, slopes_at
from simsweep.timeseries.estimators.efficient.steps import damped_step, nearest_edge
from simsweep.timeseries.estimators.efficient.weight import WeightMatrix, feature_covariance, optimal_weight
from simsweep.timeseries.numerics.box import Box

#: With this damping, a parameter that the data say nothing of moves by a small part of its range.
_MIN_DAMPING = 16.0
_MAX_TRIAL_STEPS = 12


class ObservedFeatures(NamedTuple):
    """The features s of the data, and the length n of the series."""

    observed: Array
    n: int


@dataclass(frozen=True, kw_only=True)
class SearchStage:
    """The settings of one stage of the search: its simulations, its weight and when it stops."""

    #: The bounds, and the coordinates in which the stage moves.
    box: Box
    #: The series that give the slopes and judge each step.
    sample: SimulatedSample
    #: Further series for the features' mean and covariance.
    extra: tuple[SimulatedSample, ...] = ()
    #: A fixed weight. If there is none, one is estimated at each point, from the features' covariance
    #: matrix plus ``added_covariance``, and with this ``ridge`` (see `optimal_weight`).
    weight: WeightMatrix | None = None
    added_covariance: Array | float = 0.0
    ridge: float = 0.0
    barrier: LogBarrier | None = None
    #: The half-width to aim at for each parameter's secant, in standard errors.
    secant_half_width: Array
    #: The stage has converged once a step is shorter than this, in standard errors.
    tolerance: float
    #: How far the point may move, in standard errors, before the extra series are simulated again.
    resimulate_after: float = 0.0
    max_iterations: int

    def penalty(self, point: Array) -> float:
        return self.barrier.penalty(point) if self.barrier else 0.0


@dataclass(frozen=True)
class StageSolution:
    """The point at which a stage ended, and the simulations made within a standard error of that point."""

    #: The free parameters, in the coordinates of the stage's box.
    point: Array
    converged: bool
    #: Whether each coordinate presses on the edge of the region where the model is defined.
    at_edge: Array
    #: The features of the simulated series, of shape (series, features).
    simulated: Array
    weight: WeightMatrix
    slopes: FeatureSlopes
    #: (s - m)'W (s - m) at the point.
    distance: float
    penalty: float

    @property
    def deviance(self) -> float:
        """-2 log of the normal density of the data's features, plus the barrier's penalty.

        Unlike the distance, it can be compared between solutions that have different weights.
        """
        return self.distance + self.weight.log_determinant + self.penalty


class _Linearisation(NamedTuple):
    """The least-squares problem at one point. The barrier's rows, if any, follow the features'."""

    point: Array
    #: The features of the stage's sample.
    values: Array
    weight: WeightMatrix
    slopes: Array
    residuals: Array
    widths: Array


class _StepTaken(NamedTuple):
    """A step that has been taken, and the state after it."""

    step: Array
    #: The sample's features and the whitened residuals after the step.
    values: Array
    residuals: Array
    #: The result of `nearest_edge`, if a trial step left the region where the model is defined.
    edge: Array | None


def run_stage(
    target: ObservedFeatures, stage: SearchStage, point: Array, widths: Array
) -> StageSolution | None:
    """Run one stage from ``point``. Return None if the model is not defined there.

    ``widths`` are the half-widths of the first secants, in the stage's coordinates.
    """
    box, solution = stage.box, None
    values, previous, fraction = stage.sample(box.theta(point)), np.zeros(point.size), 1.0
    moved = math.inf
    for _ in range(stage.max_iterations):
        if moved >= stage.resimulate_after:
            fresh = finite_rows(np.concatenate([values, *(extra(box.theta(point)) for extra in stage.extra)]))
            if fresh is None or finite_rows(values) is None:
                break
            simulated = fresh
            weight = stage.weight or optimal_weight(
                feature_covariance(simulated) + stage.added_covariance, stage.ridge, target.n
            )
            simulated_at = point
            feature_residuals = (target.observed - simulated.mean(axis=0)) @ weight.whitener
        slopes = slopes_at(point, values, widths, stage.sample, weight, box, stage.secant_half_width)
        rows, residuals = slopes.whitened, feature_residuals
        if stage.barrier:
            barrier_rows, barrier_residuals = stage.barrier.as_least_squares(point)
            rows, residuals = np.hstack([rows, barrier_rows]), np.concatenate([residuals, barrier_residuals])
        fraction = _next_fraction(fraction, previous @ rows, residuals, may_stretch=stage.weight is not None)
        linearised = _Linearisation(point, values, weight, rows, residuals, slopes.widths)
        move = _take_step(stage, linearised, fraction)
        point, values, widths, previous = point + move.step, move.values, slopes.widths, move.step
        feature_residuals, moved = move.residuals, float(np.linalg.norm((point - simulated_at) @ rows))
        converged = bool(np.linalg.norm(move.step @ rows) < stage.tolerance)
        at_edge = np.zeros(point.size, bool) if move.edge is None else np.abs(move.edge) * widths > 1
        distance, penalty = float(feature_residuals @ feature_residuals), stage.penalty(point)
        solution = StageSolution(point, converged, at_edge, simulated, weight, slopes, distance, penalty)
        if converged:
            break
    return solution


def _next_fraction(fraction: float, last_step: Array, residuals: Array, *, may_stretch: bool) -> float:
    """Return the fraction of the next Gauss-Newton step to take. Both arrays are whitened.

    The fraction shrinks if the last step overshot: a weight that changes with the point can make full steps
    swing to and fro. With ``may_stretch``, it grows beyond 1 if the last step fell short: far from the
    solution, where the bounded features level off, full steps only crawl.
    """
    still_to_go = last_step @ residuals / (last_step @ last_step + 1e-12)
    if still_to_go < -0.4:
        return min(fraction, 1.0) * 0.6
    if may_stretch and still_to_go > 0.6:
        return min(fraction * 2, 16.0)
    return min(fraction * 1.25, 1.0)


def _take_step(stage: SearchStage, linearised: _Linearisation, fraction: float) -> _StepTaken:
    """Take ``fraction`` of the Gauss-Newton step, damped until the distance rises by no more than noise."""
    box, point, whitener = stage.box, linearised.point, linearised.weight.whitener
    residuals = linearised.residuals[: len(whitener)]
    distance = float(residuals @ residuals)
    damping, edge, max_step = _MIN_DAMPING, None, np.full(point.size, np.inf)
    for _ in range(_MAX_TRIAL_STEPS):
        step = damped_step(point, linearised.slopes, fraction * linearised.residuals, damping, box, edge)
        while (np.abs(step) > max_step).any() and damping < 1e30:
            damping *= 4
            step = damped_step(point, linearised.slopes, fraction * linearised.residuals, damping, box, edge)
        moved = stage.sample(box.theta(point + step))
        changes = finite_rows(moved - linearised.values)
        if changes is None and edge is None:
            edge = nearest_edge(point, lambda at: finite_rows(stage.sample(box.theta(at))) is not None, box)
            continue
        if changes is not None:
            changes = changes @ whitener
            after = residuals - changes.mean(axis=0)
            rise = after @ after + stage.penalty(point + step) - distance - stage.penalty(point)
            if rise <= _noise_allowance(changes, distance):
                return _StepTaken(step, moved, after, edge)
        max_step = 0.5 * np.maximum(
            np.abs(step), np.abs(step / linearised.widths).max() * linearised.widths / 4
        )
    return _StepTaken(np.zeros(point.size), linearised.values, residuals, edge)


def _noise_allowance(changes: Array, distance: float) -> float:
    """Return two sds of the simulation noise in a change of the distance."""
    return 4 * math.sqrt(float(changes.var(axis=0).mean()) / len(changes) * distance) + 1e-9
