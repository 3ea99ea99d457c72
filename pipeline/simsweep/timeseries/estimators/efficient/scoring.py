"""Solve D'W (s - m) = 0 by Fisher scoring.

s holds the data's features. m is their mean in simulated series, D its slopes and W the inverse of their
covariance, all at the current parameters. The equation is unbiased however many features there are.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.barrier import Barrier
from simsweep.timeseries.estimators.efficient.simulations import Sample, usable
from simsweep.timeseries.estimators.efficient.slopes import Slopes, slopes_at
from simsweep.timeseries.estimators.efficient.steps import damped_step, nearest_edge
from simsweep.timeseries.estimators.efficient.weight import Weight, covariance_of, weight_of
from simsweep.timeseries.numerics.box import Box

#: With this damping, a parameter that the data say nothing of moves by a small part of its range.
_LEAST_DAMPING = 16.0
_MOST_TRIALS = 12


class Target(NamedTuple):
    """The data's features, and its length."""

    observed: Array
    n: int


@dataclass(frozen=True, kw_only=True)
class Stage:
    """How closely one stage of the search looks."""

    #: Its coordinates are those in which the stage moves.
    box: Box
    #: The series that give the slopes and judge each step.
    sample: Sample
    #: Further series for the features' mean and covariance.
    extra: tuple[Sample, ...] = ()
    #: Without a fixed weight, one is estimated at each point, from the covariance plus the cushion.
    weight: Weight | None = None
    cushion: Array | float = 0.0
    ridge: float = 0.0
    barrier: Barrier | None = None
    #: The secants' half-width and the last step's length, in standard errors.
    reach: Array
    tolerance: float
    #: How far the point may move, in standard errors, before the extra series are simulated again.
    stale: float = 0.0
    iterations: int

    def penalty(self, point: Array) -> float:
        return self.barrier.penalty(point) if self.barrier else 0.0


@dataclass(frozen=True)
class Solution:
    """``point`` is in the stage's coordinates. The rest was simulated within a standard error of it."""

    point: Array
    settled: bool
    #: Whether each coordinate presses on the edge of the region where the model is defined.
    at_edge: Array
    #: (series, features).
    simulated: Array
    weight: Weight
    slopes: Slopes
    #: (s - m)'W (s - m) at the point.
    distance: float
    penalty: float

    @property
    def deviance(self) -> float:
        """-2 log of the normal density of the data's features, plus the penalty. It is fair to any weight."""
        return self.distance + self.weight.log_determinant + self.penalty


class _Local(NamedTuple):
    """The least-squares problem at one point. The barrier's rows, if any, follow the features'."""

    point: Array
    #: The features of the stage's sample.
    values: Array
    weight: Weight
    slopes: Array
    residuals: Array
    widths: Array


class _Move(NamedTuple):
    step: Array
    #: The sample's features and the whitened residuals after the step.
    values: Array
    residuals: Array
    edge: Array | None


def solve(target: Target, stage: Stage, point: Array, widths: Array) -> Solution | None:
    """Iterate from ``point``, with secants of these half-widths. None if the model is not defined there."""
    box, solution = stage.box, None
    values, previous, share = stage.sample(box.theta(point)), np.zeros(point.size), 1.0
    moved = math.inf
    for _ in range(stage.iterations):
        if moved >= stage.stale:
            fresh = usable(np.concatenate([values, *(extra(box.theta(point)) for extra in stage.extra)]))
            if fresh is None or usable(values) is None:
                break
            simulated = fresh
            weight = stage.weight or weight_of(
                covariance_of(simulated) + stage.cushion, stage.ridge, target.n
            )
            anchor, left = point, (target.observed - simulated.mean(axis=0)) @ weight.whitener
        slopes = slopes_at(point, values, widths, stage.sample, weight, box, stage.reach)
        rows, residuals = slopes.whitened, left
        if stage.barrier:
            barrier_rows, barrier_residuals = stage.barrier.as_features(point)
            rows, residuals = np.hstack([rows, barrier_rows]), np.concatenate([residuals, barrier_residuals])
        share = _next_share(share, previous @ rows, residuals, may_stretch=stage.weight is not None)
        move = _move(stage, _Local(point, values, weight, rows, residuals, slopes.widths), share)
        point, values, widths, previous = point + move.step, move.values, slopes.widths, move.step
        left, moved = move.residuals, float(np.linalg.norm((point - anchor) @ rows))
        settled = bool(np.linalg.norm(move.step @ rows) < stage.tolerance)
        at_edge = np.zeros(point.size, bool) if move.edge is None else np.abs(move.edge) * widths > 1
        solution = Solution(
            point, settled, at_edge, simulated, weight, slopes, float(left @ left), stage.penalty(point)
        )
        if settled:
            break
    return solution


def _next_share(share: float, last_step: Array, residuals: Array, *, may_stretch: bool) -> float:
    """How much of the Gauss-Newton step to take, from how the last one went. Both arrays are whitened.

    A weight that changes with the point can make full steps swing to and fro. Far from the solution, where
    the bounded features level off, full steps only crawl.
    """
    still_to_go = last_step @ residuals / (last_step @ last_step + 1e-12)
    if still_to_go < -0.4:
        return min(share, 1.0) * 0.6
    if may_stretch and still_to_go > 0.6:
        return min(share * 2, 16.0)
    return min(share * 1.25, 1.0)


def _move(stage: Stage, local: _Local, share: float) -> _Move:
    """Take ``share`` of the Gauss-Newton step, damped until the distance rises by no more than noise."""
    box, point, whitener = stage.box, local.point, local.weight.whitener
    residuals = local.residuals[: len(whitener)]
    distance = float(residuals @ residuals)
    damping, edge, longest = _LEAST_DAMPING, None, np.full(point.size, np.inf)
    for _ in range(_MOST_TRIALS):
        step = damped_step(point, local.slopes, share * local.residuals, damping, box, edge)
        while (np.abs(step) > longest).any() and damping < 1e30:
            damping *= 4
            step = damped_step(point, local.slopes, share * local.residuals, damping, box, edge)
        moved = stage.sample(box.theta(point + step))
        changes = usable(moved - local.values)
        if changes is None and edge is None:
            edge = nearest_edge(point, lambda at: usable(stage.sample(box.theta(at))) is not None, box)
            continue
        if changes is not None:
            changes = changes @ whitener
            after = residuals - changes.mean(axis=0)
            rise = after @ after + stage.penalty(point + step) - distance - stage.penalty(point)
            if rise <= _roughness(changes, distance):
                return _Move(step, moved, after, edge)
        longest = 0.5 * np.maximum(np.abs(step), np.abs(step / local.widths).max() * local.widths / 4)
    return _Move(np.zeros(point.size), local.values, residuals, edge)


def _roughness(changes: Array, distance: float) -> float:
    """Two sds of the simulation noise in a change of the distance."""
    return 4 * math.sqrt(float(changes.var(axis=0).mean()) / len(changes) * distance) + 1e-9
