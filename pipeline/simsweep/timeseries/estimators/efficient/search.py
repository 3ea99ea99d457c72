"""The search: from points spread over the bounds, through ever larger simulations, to the estimate.

1. Rough: descend from the best of many points, with 8 series and a weight made from the data alone.
2. Middle: go on with 192 series and the model's own weight.
3. Last: go on with 1,000 series and no barrier. If that ends badly, start again from more points.
4. If more series were asked for, go on with those.

Each stage is a run of Fisher scoring (scoring.py). "Widths" are the half-widths of the secants that give the
slopes, one for each parameter.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import describe_error
from simsweep.timeseries.estimators.efficient import inference
from simsweep.timeseries.estimators.efficient.barrier import LogBarrier
from simsweep.timeseries.estimators.efficient.features import tune_features
from simsweep.timeseries.estimators.efficient.scoring import (
    ObservedFeatures,
    SearchStage,
    StageSolution,
    run_stage,
)
from simsweep.timeseries.estimators.efficient.simulations import SimulatedSample, block_bootstrap, finite_rows
from simsweep.timeseries.estimators.efficient.slopes import is_smooth
from simsweep.timeseries.estimators.efficient.weight import WeightMatrix, feature_covariance, optimal_weight
from simsweep.timeseries.estimators.series_checks import FitError
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box, Theta
from simsweep.timeseries.numerics.sobol import sobol

_POINTS_PER_PARAMETER = 20
_DESCENTS = 2  # from the best of the spread points
_RESTART_EFFORTS = (2, 4)  # each multiplies the points and the descents
_RESTART_P_VALUE = 0.02  # a p-value below which the search may have ended in the wrong place
_SMALL_SAMPLE_SERIES = 32
_MEDIUM_SAMPLE_SERIES = 160
_LAST_STAGE_SERIES = 1000  # the small, the medium and the large sample together
_MIDDLE_HALF_WIDTH = 1.5  # in standard errors
_DATA_COVARIANCE_SHARE = 0.1  # which the middle stage adds to the covariance of the simulations


class MultistageSearch:
    """The search of one fit, with its features and simulations.

    ``series`` is the number of simulated series in the final stage. The rough stage moves in the coordinates
    of the given box. Later stages and the result use ``self.box``, whose coordinates are the values
    themselves.
    """

    def __init__(self, x: Array, family: Family, box: Box, series: int, rng: np.random.Generator) -> None:
        self._x, self._family, self._series, self._rng = x, family, series, rng
        self.features = tune_features(x)
        self.target = ObservedFeatures(self.features(x[:, None])[0], x.size)
        # Logarithms help to cross wide bounds. But near zero they hide all slope, so later stages do without.
        self._rough_box = box
        self.box = Box([replace(axis, transform="linear", unit=1.0) for axis in box.axes])
        self.small_sample = self._new_sample(_SMALL_SAMPLE_SERIES)
        self._medium_sample = self._new_sample(_MEDIUM_SAMPLE_SERIES)
        self._large_sample = self._new_sample(
            min(series, _LAST_STAGE_SERIES) - _SMALL_SAMPLE_SERIES - _MEDIUM_SAMPLE_SERIES
        )

    def run(self, guesses: list[Theta], *, trust_guesses: bool = False) -> StageSolution:
        """Return the best solution found, or raise FitError if the model is defined nowhere.

        The guesses join the spread points. With ``trust_guesses``, the spread points are tried only if the
        guesses fail.
        """
        points = [self._rough_box.coordinates(self._rough_box.clip(guess)) for guess in guesses]
        if trust_guesses:
            middle = _best(self._run_middle_stage(point, self._first_widths) for point in points)
        else:
            middle = _best(self._explore(points, effort=1))
        solution = middle and self._run_last_stage(middle)
        for effort in _RESTART_EFFORTS:
            if solution and not _is_suspect(solution):
                break
            other = _best(self._explore([], effort))
            if other and (
                solution is None or middle is None or not solution.converged or _improves_on(other, middle)
            ):
                middle, solution = other, _best([solution, self._run_last_stage(other)])
        if solution and self._series > _LAST_STAGE_SERIES:
            solution = self._run_with_all_series(solution)
        if solution is None:
            error = self._rough_stage.sample.error or self._screening_sample.error
            cause = f"raises {describe_error(error)}" if error else "simulates NaN or infinity"
            raise FitError(
                f"{self._family.name} {cause} wherever the search looked. Check it, or narrow its bounds"
            )
        return solution

    def _new_sample(self, count: int) -> SimulatedSample:
        return SimulatedSample(self._family, self.features, self._x.size, count, self._rng)

    def _barrier(self, box: Box) -> LogBarrier:
        return LogBarrier([self._rough_box.axes[i] for i in box.free], box)

    @property
    def _first_widths(self) -> Array:
        return (self._rough_box.upper - self._rough_box.lower) / 50

    @cached_property
    def _screening_sample(self) -> SimulatedSample:
        return self._new_sample(2)

    @cached_property
    def _data_covariance(self) -> Array:
        """The covariance matrix of the features, from a block bootstrap of the data."""
        return feature_covariance(self.features(block_bootstrap(self._x, 100, self._rng)))

    @cached_property
    def _data_weight(self) -> WeightMatrix:
        """A weight that needs no parameters, so that distances can be compared all over the bounds."""
        return optimal_weight(self._data_covariance, 0.1, self._x.size)

    @cached_property
    def _rough_stage(self) -> SearchStage:
        return SearchStage(
            box=self._rough_box,
            sample=self._new_sample(8),
            weight=self._data_weight,
            barrier=self._barrier(self._rough_box),
            secant_half_width=np.full(len(self.box.free), 2.0),
            tolerance=1.5,
            max_iterations=20,
        )

    def _explore(self, guesses: list[Array], effort: int) -> Iterator[StageSolution | None]:
        """Run the rough stage from the best of many points, and the middle stage from its best ends.

        An end is passed over unless it is nearly the best, and distinct from those already taken.
        """
        starts = self._nearest_points([*guesses, *self._spread_points(effort)], _DESCENTS * effort)
        descents = [run_stage(self.target, self._rough_stage, start, self._first_widths) for start in starts]
        ends = sorted(filter(None, descents), key=lambda end: end.deviance)
        refined: list[StageSolution] = []
        for end in ends:
            if (
                end.deviance - ends[0].deviance > 10 + (effort - 1) * ends[0].distance
                or len(refined) > effort
            ):
                break
            if all(_are_distinct(end, other) for other in refined):
                refined.append(end)
                yield self._run_middle_stage(end.point, end.slopes.widths)

    def _spread_points(self, effort: int) -> Array:
        """Return points spread evenly over each parameter's range, on a log scale where its axis has one."""
        box = self._rough_box
        shares = sobol(_POINTS_PER_PARAMETER * effort * len(box.free), len(box.free), self._rng)
        points = box.lower + shares * (box.upper - box.lower)
        for j, axis in enumerate(box.axes[i] for i in box.free):
            if axis.transform == "tanh":
                points[:, j] = np.arctanh((axis.lower + shares[:, j] * (axis.upper - axis.lower)) / axis.unit)
        return points

    def _nearest_points(self, points: list[Array], count: int) -> list[Array]:
        """Return the ``count`` points whose simulated features are nearest to the data's."""
        distances = [
            math.inf
            if values is None
            else self._data_weight.distance(self.target.observed - values.mean(axis=0))
            for values in map(
                finite_rows, self._screening_sample.at([self._rough_box.theta(point) for point in points])
            )
        ]
        return [points[i] for i in np.argsort(distances)[:count] if distances[i] < math.inf]

    def _run_middle_stage(self, point: Array, widths: Array) -> StageSolution | None:
        """Run the middle stage, from a point and widths in the rough stage's coordinates."""
        stage = SearchStage(
            box=self.box,
            sample=self.small_sample,
            extra=(self._medium_sample,),
            # Else a feature that hardly varies at a poor point would outweigh all the rest.
            added_covariance=_DATA_COVARIANCE_SHARE * self._data_covariance,
            ridge=0.02,
            barrier=self._barrier(self.box),
            secant_half_width=np.full(point.size, _MIDDLE_HALF_WIDTH),
            tolerance=0.7,
            resimulate_after=1.0,
            max_iterations=15,
        )
        start, low, high = (
            self.box.coordinates(self._rough_box.theta(point + k * widths)) for k in (0, -1, 1)
        )
        return run_stage(self.target, stage, start, (high - low) / 2)

    def _run_last_stage(self, middle: StageSolution) -> StageSolution | None:
        half_widths = self._secant_half_widths(middle)
        stage = self._last_stage(
            self._medium_sample, (self.small_sample, self._large_sample), half_widths, 0.3
        )
        return run_stage(
            self.target, stage, middle.point, middle.slopes.widths * half_widths / _MIDDLE_HALF_WIDTH
        )

    def _run_with_all_series(self, solution: StageSolution) -> StageSolution | None:
        """Go on with all the series that were asked for. The tolerance falls with the simulation error."""
        for_slopes = self._series // 6
        sample, extra = self._new_sample(for_slopes), self._new_sample(self._series - for_slopes)
        tolerance = max(0.3 * math.sqrt(_LAST_STAGE_SERIES / self._series), 0.07)
        stage = self._last_stage(sample, (extra,), self._secant_half_widths(solution), tolerance)
        return run_stage(self.target, stage, solution.point, solution.slopes.widths)

    def _secant_half_widths(self, near: StageSolution) -> Array:
        """Return the half-width of each parameter's secant, in standard errors.

        Narrow secants are closer to the derivative. Wide ones are needed where the features have steps.
        """
        smooth = is_smooth(near.point, near.slopes.widths, self.small_sample, near.weight, self.box)
        return np.where(smooth, 0.25, 1.0)

    def _last_stage(
        self,
        sample: SimulatedSample,
        extra: tuple[SimulatedSample, ...],
        half_widths: Array,
        tolerance: float,
    ) -> SearchStage:
        return SearchStage(
            box=self.box,
            sample=sample,
            extra=extra,
            ridge=0.003,
            secant_half_width=half_widths,
            tolerance=tolerance,
            resimulate_after=2.5 * tolerance,
            max_iterations=20,
        )


def _best(solutions: Iterable[StageSolution | None]) -> StageSolution | None:
    return min(filter(None, solutions), key=lambda solution: solution.deviance, default=None)


def _is_suspect(solution: StageSolution) -> bool:
    """Whether the search may have ended in the wrong place: it did not converge, or the fit is poor."""
    simulated = inference.simulated_distances(solution)
    return not solution.converged or inference.p_value(solution.distance, simulated) < _RESTART_P_VALUE


def _are_distinct(one: StageSolution, other: StageSolution) -> bool:
    """Whether two ends are more than three standard errors apart, by the slopes at either."""
    gap = one.point - other.point
    return any(np.linalg.norm(gap @ end.slopes.whitened) > 3 for end in (one, other))


def _improves_on(new: StageSolution, old: StageSolution) -> bool:
    """Whether the new solution is better than the old, and not just the same one again."""
    return new.deviance < old.deviance and _are_distinct(new, old)
