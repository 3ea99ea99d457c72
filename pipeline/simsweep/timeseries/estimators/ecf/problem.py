"""The set-up of one fit by characteristic functions (chfs): blocks, weight, simulation and search.

Q(θ) is the objective, the weighted squared distance between the data's chf and the model's.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf import weights
from simsweep.timeseries.estimators.options import EcfOptions, SimulationOptions
from simsweep.timeseries.estimators.series_checks import FitError, checked_series
from simsweep.timeseries.models.family import Family, Simulator
from simsweep.timeseries.models.gaussian import toeplitz
from simsweep.timeseries.numerics.box import Box, Theta
from simsweep.timeseries.numerics.imports import scipy_module
from simsweep.timeseries.numerics.newton import Minimum, least_squares, minimize
from simsweep.timeseries.numerics.simplex import nelder_mead
from simsweep.timeseries.numerics.sobol import sobol

_MAX_PROJECTION_VARIANCE = 36.0  # at a larger variance of <t, X>, a normal chf is below 2e-8
_MAX_NODES_DRAWN = 1 << 16


def overlapping_blocks(x: Array, length: int) -> Array:
    """Return the blocks X_j = (x_j, ..., x_{j+p-1}) as columns, where p is the length."""
    return np.array([x[k : x.size - length + 1 + k] for k in range(length)])


def sample_autocovariances(centred: Array, length: int) -> list[float]:
    """Return γ(h) = Σ_j x_j x_{j+h} / (T - h) at the lags h = 0, ..., length - 1, for T centred values x."""
    size = centred.size
    return [centred[lag:].dot(centred[: size - lag]) / (size - lag) for lag in range(length)]


def automatic_scale(x: Array, integer_valued: bool) -> float:
    """Return the weight's scale for `weight_scale: auto`, which is the data's sd.

    Counts keep the paper's scale of 1 until their sd passes 4, and then get a quarter of their sd.
    """
    return max(1.0, float(x.std()) / 4) if integer_valued else float(x.std())


class EcfProblem:
    """The parts of one fit that ecf_oracle, ecf_sim and ecf_cv share, each computed when first needed.

    ``x`` is the checked series, ``centre`` its mean, and ``blocks`` its overlapping blocks. An oracle fit
    simulates nothing, and does not use ``rng``.
    """

    def __init__(
        self, data: ArrayLike, rng: np.random.Generator, family: Family, options: EcfOptions
    ) -> None:
        self.family, self.options, self._rng = family, options, rng
        self.x = checked_series(data, family, options)
        self.block_length = options.block_length
        self.blocks = overlapping_blocks(self.x, self.block_length)
        self.centre = float(self.x.sum()) / self.x.size
        self.weight = options.weight_for(family)
        axes = zip(family.parameters, family.axes(self.x), strict=True)
        self.box = Box([a.fixed_at(options.fixed[name]) if name in options.fixed else a for name, a in axes])

    @cached_property
    def integer_valued(self) -> bool:
        """Whether simulated blocks are whole numbers, which makes Q a step function of θ."""
        if self.family.kind != "other":
            return self.family.kind == "counts"
        for theta in self.starts:
            if np.isfinite(blocks := self.simulate(theta)).all():
                return bool((blocks == np.rint(blocks)).all())
        raise FitError(f"{self.family.name} simulates NaN or infinity at every start. Narrow its bounds.")

    @cached_property
    def scale(self) -> float:
        """The weight's scale, by which the frequencies are divided."""
        scale = self.options.weight_scale
        return automatic_scale(self.x, self.integer_valued) if scale == "auto" else float(scale)

    @cached_property
    def covariance(self) -> Array:
        """Γ, the sample covariance matrix of a block, which is the paper's Γ-hat.

        Its eigenvalues have a floor, because in a short series it can be indefinite.
        """
        matrix = toeplitz(sample_autocovariances(self.x - self.centre, self.block_length))
        values, vectors = np.linalg.eigh(matrix)
        floor = 1e-4 * matrix[0, 0]
        return matrix if values[0] >= floor else (vectors * np.maximum(values, floor)) @ vectors.T

    def projection_variances(self, frequencies: Array) -> Array:
        """Return t'Γt, the sample variance of <t, X> over blocks X, for each frequency t."""
        return ((frequencies @ self.covariance) * frequencies).sum(axis=1)

    @cached_property
    def frequencies(self) -> Array:
        """The nodes t of a quadrature rule for Q, one per row. They all have the same weight.

        The chf of continuous data dies out, and nodes beyond that would add only noise. They are passed over,
        and more are drawn. The chf of counts is periodic, so there every node is kept.
        """
        needs_fewer = self.integer_valued and self.weight == "laplace" and self.block_length <= 3
        wanted = self.options.frequencies or (128 if needs_fewer else 512)
        drawn = wanted
        while True:
            nodes = weights.quadrature_nodes(self.weight, self.block_length, drawn) / self.scale
            if not self.integer_valued:
                nodes = nodes[self.projection_variances(nodes) < _MAX_PROJECTION_VARIANCE][:wanted]
            if len(nodes) == wanted or drawn >= _MAX_NODES_DRAWN:
                break
            drawn *= 4
        if len(nodes) < 16:
            raise FitError("the weight is too wide to see anything in these data. Set `weight_scale: auto`")
        return nodes

    @property
    def simulated_shape(self) -> tuple[int, int]:
        """(p, H): the length of a block, and how many are simulated."""
        assert isinstance(self.options, SimulationOptions)
        return self.block_length, self.options.simulated_blocks

    @cached_property
    def noise(self) -> Array:
        """The base noise (sources, steps, paths). It is drawn once, so Q is a fixed function of θ."""
        options, family = self.options, self.family
        assert isinstance(options, SimulationOptions)
        count, steps = options.simulated_blocks, family.burn_in + self.block_length
        if options.one_path:
            return self._rng.standard_normal((family.sources, steps + count - 1, 1))
        if options.base_noise == "sobol":
            # The first dimensions are the most even, so they go to the steps after the burn-in.
            points = scipy_module("special").ndtri(sobol(count, family.sources * steps, self._rng)).T
            noise = np.roll(points.reshape(steps, family.sources, count), family.burn_in, axis=0)
            return np.ascontiguousarray(noise.transpose(1, 0, 2))
        return self._rng.standard_normal((family.sources, steps, count))

    @cached_property
    def simulate(self) -> Simulator:
        """The function from θ to the simulated blocks, of shape (p, H)."""
        assert isinstance(self.options, SimulationOptions)
        paths = self.family.simulator(self.noise)
        if self.options.one_path:
            return lambda theta: overlapping_blocks(paths(theta)[:, 0], self.block_length)
        return paths

    @cached_property
    def starts(self) -> list[list[float]]:
        """The candidates for the search's start: the family's own, or else points spread over the bounds."""
        if self.family.start:
            return [self.box.clip(self.family.start(self.x))]
        box = self.box
        points = sobol(32 * len(box.free), len(box.free), np.random.default_rng(0))
        return [box.theta(box.lower + point * (box.upper - box.lower)) for point in points]

    def best_start(self, objective: Callable[[Theta], float]) -> list[float]:
        if len(self.starts) == 1:
            return self.starts[0]
        return min(self.starts, key=lambda theta: np.nan_to_num(objective(theta), nan=math.inf))

    def minimize(self, objective: Callable[[Theta], float], *, smooth: bool) -> Minimum:
        """Minimise by Newton's method if the objective is smooth, and else by Nelder and Mead's."""
        start = self.best_start(objective)
        if smooth:
            return minimize(objective, start, self.box)
        # The tolerance is about a tenth of a standard error, and no finer than the simulation can resolve.
        size = min(self.x.size, getattr(self.options, "simulated_blocks", math.inf))
        return nelder_mead(objective, start, self.box, tolerance=min(1 / math.sqrt(size), 0.1))

    def least_squares(self, residuals: Callable[[Theta], Array], start: Theta | None = None) -> Minimum:
        """Minimise the sum of squares of residuals that are smooth in θ."""

        def objective(theta: Theta) -> float:
            values = residuals(theta)
            return float(values.dot(values))

        found = least_squares(residuals, start or self.best_start(objective), self.box)
        # Derivatives fail at the edge of a user's model, such as alpha + beta = 1. The simplex does not.
        return found if found.converged else nelder_mead(objective, found.theta, self.box, tolerance=1e-3)
