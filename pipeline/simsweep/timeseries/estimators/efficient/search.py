"""The search: from points spread over the bounds, through ever larger simulations, to the estimate.

1. Rough: descend from the best of many points, with 8 series and a weight made from the data alone.
2. Middle: go on with 192 series and the model's own weight.
3. Last: the same with 1,000 series and no barrier. If that ends badly, start again from more points.
4. If more series were asked for, go on with those.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import describe_error
from simsweep.timeseries.estimators.common import FitError
from simsweep.timeseries.estimators.efficient import inference
from simsweep.timeseries.estimators.efficient.barrier import Barrier
from simsweep.timeseries.estimators.efficient.features import features_for
from simsweep.timeseries.estimators.efficient.scoring import Solution, Stage, Target, solve
from simsweep.timeseries.estimators.efficient.simulations import Sample, resampled, usable
from simsweep.timeseries.estimators.efficient.slopes import smooth_in
from simsweep.timeseries.estimators.efficient.weight import Weight, covariance_of, weight_of
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box, Theta
from simsweep.timeseries.numerics.sobol import sobol

_POINTS_PER_PARAMETER = 20
_DESCENTS = 2  # from the best of the spread points
_RESTART_EFFORTS = (2, 4)  # each multiplies the points and the descents
_SUSPECT = 0.02  # a p-value below which the search may have ended in the wrong place
_SMALL, _MEDIUM, _USUAL = 32, 160, 1000  # series
_MIDDLE_REACH = 1.5
_CUSHION = 0.1


class Search:
    """One fit's features and simulations. ``series`` is the size of the last stage."""

    def __init__(self, x: Array, family: Family, box: Box, series: int, rng: np.random.Generator) -> None:
        self._x, self._family, self._series, self._rng = x, family, series, rng
        self.features = features_for(x)
        self.target = Target(self.features(x[:, None])[0], x.size)
        # Logarithms help to cross wide bounds. But near zero they hide all slope, so later stages do without.
        self._wide = box
        self.box = Box([replace(axis, shape="linear", unit=1.0) for axis in box.axes])
        self.small_sample, self._medium_sample = self._sample(_SMALL), self._sample(_MEDIUM)
        self._large_sample = self._sample(min(series, _USUAL) - _SMALL - _MEDIUM)

    def run(self, guesses: list[Theta], *, trust_guesses: bool = False) -> Solution:
        """The guesses join the spread points. If they are trusted, the others are tried only if they fail."""
        points = [self._wide.coordinates(self._wide.clip(guess)) for guess in guesses]
        if trust_guesses:
            middle = _best(self._refine(point, self._first_widths) for point in points)
        else:
            middle = _best(self._explore(points, effort=1))
        solution = middle and self._finish(middle)
        for effort in _RESTART_EFFORTS:
            if solution and not _suspect(solution):
                break
            other = _best(self._explore([], effort))
            if other and (
                solution is None or middle is None or not solution.settled or _beats(other, middle)
            ):
                middle, solution = other, _best([solution, self._finish(other)])
        if solution and self._series > _USUAL:
            solution = self._polish(solution)
        if solution is None:
            error = self._rough.sample.error or self._screening_sample.error
            cause = f"raises {describe_error(error)}" if error else "simulates NaN or infinity"
            raise FitError(
                f"{self._family.name} {cause} wherever the search looked. Check it, or narrow its bounds"
            )
        return solution

    def _sample(self, count: int) -> Sample:
        return Sample(self._family, self.features, self._x.size, count, self._rng)

    def _barrier(self, box: Box) -> Barrier:
        return Barrier([self._wide.axes[i] for i in box.free], box)

    @property
    def _first_widths(self) -> Array:
        return (self._wide.upper - self._wide.lower) / 50

    @cached_property
    def _screening_sample(self) -> Sample:
        return self._sample(2)

    @cached_property
    def _data_covariance(self) -> Array:
        return covariance_of(self.features(resampled(self._x, 100, self._rng)))

    @cached_property
    def _data_weight(self) -> Weight:
        """It needs no parameters, so distances can be compared all over the bounds."""
        return weight_of(self._data_covariance, 0.1, self._x.size)

    @cached_property
    def _rough(self) -> Stage:
        return Stage(
            box=self._wide,
            sample=self._sample(8),
            weight=self._data_weight,
            barrier=self._barrier(self._wide),
            reach=np.full(len(self.box.free), 2.0),
            tolerance=1.5,
            iterations=20,
        )

    def _explore(self, guesses: list[Array], effort: int) -> Iterator[Solution | None]:
        """Descend from the best of many points, and refine each distinct end that is nearly the best."""
        starts = self._nearest([*guesses, *self._spread(effort)], _DESCENTS * effort)
        descents = [solve(self.target, self._rough, start, self._first_widths) for start in starts]
        ends = sorted(filter(None, descents), key=lambda end: end.deviance)
        refined: list[Solution] = []
        for end in ends:
            if (
                end.deviance - ends[0].deviance > 10 + (effort - 1) * ends[0].distance
                or len(refined) > effort
            ):
                break
            if all(_apart(end, other) for other in refined):
                refined.append(end)
                yield self._refine(end.point, end.slopes.widths)

    def _spread(self, effort: int) -> Array:
        """Points that are even in each parameter, or in its logarithm if it spans orders of magnitude."""
        box = self._wide
        shares = sobol(_POINTS_PER_PARAMETER * effort * len(box.free), len(box.free), self._rng)
        points = box.lower + shares * (box.upper - box.lower)
        for j, axis in enumerate(box.axes[i] for i in box.free):
            if axis.shape == "tanh":
                points[:, j] = np.arctanh((axis.lower + shares[:, j] * (axis.upper - axis.lower)) / axis.unit)
        return points

    def _nearest(self, points: list[Array], count: int) -> list[Array]:
        distances = [
            math.inf
            if values is None
            else self._data_weight.distance(self.target.observed - values.mean(axis=0))
            for values in map(
                usable, self._screening_sample.at([self._wide.theta(point) for point in points])
            )
        ]
        return [points[i] for i in np.argsort(distances)[:count] if distances[i] < math.inf]

    def _refine(self, point: Array, widths: Array) -> Solution | None:
        """The middle stage, from a point in the wide coordinates."""
        stage = Stage(
            box=self.box,
            sample=self.small_sample,
            extra=(self._medium_sample,),
            # Else a feature that hardly varies at a poor point would outweigh all the rest.
            cushion=_CUSHION * self._data_covariance,
            ridge=0.02,
            barrier=self._barrier(self.box),
            reach=np.full(point.size, _MIDDLE_REACH),
            tolerance=0.7,
            stale=1.0,
            iterations=15,
        )
        start, low, high = (self.box.coordinates(self._wide.theta(point + k * widths)) for k in (0, -1, 1))
        return solve(self.target, stage, start, (high - low) / 2)

    def _finish(self, middle: Solution) -> Solution | None:
        reach = self._reach(middle)
        stage = self._last_stage(self._medium_sample, (self.small_sample, self._large_sample), reach, 0.3)
        return solve(self.target, stage, middle.point, middle.slopes.widths * reach / _MIDDLE_REACH)

    def _polish(self, solution: Solution) -> Solution | None:
        """The tolerance falls with the simulation's error."""
        for_slopes = self._series // 6
        sample, extra = self._sample(for_slopes), self._sample(self._series - for_slopes)
        tolerance = max(0.3 * math.sqrt(_USUAL / self._series), 0.07)
        stage = self._last_stage(sample, (extra,), self._reach(solution), tolerance)
        return solve(self.target, stage, solution.point, solution.slopes.widths)

    def _reach(self, near: Solution) -> Array:
        """Narrow secants are truer, and wide ones see past the steps of a function that has them."""
        smooth = smooth_in(near.point, near.slopes.widths, self.small_sample, near.weight, self.box)
        return np.where(smooth, 0.25, 1.0)

    def _last_stage(self, sample: Sample, extra: tuple[Sample, ...], reach: Array, tolerance: float) -> Stage:
        return Stage(
            box=self.box,
            sample=sample,
            extra=extra,
            ridge=0.003,
            reach=reach,
            tolerance=tolerance,
            stale=2.5 * tolerance,
            iterations=20,
        )


def _best(solutions: Iterable[Solution | None]) -> Solution | None:
    return min(filter(None, solutions), key=lambda solution: solution.deviance, default=None)


def _suspect(solution: Solution) -> bool:
    simulated = inference.simulated_distances(solution)
    return not solution.settled or inference.p_value(solution.distance, simulated) < _SUSPECT


def _apart(one: Solution, other: Solution) -> bool:
    """Whether two ends are more than three standard errors apart, by the slopes at either."""
    gap = one.point - other.point
    return any(np.linalg.norm(gap @ end.slopes.whitened) > 3 for end in (one, other))


def _beats(new: Solution, old: Solution) -> bool:
    return new.deviance < old.deviance and _apart(new, old)
