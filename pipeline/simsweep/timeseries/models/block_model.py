"""A user's own model, given as a simulator, in the form that the ECF estimators need."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simsweep.code.packed import Packed
from simsweep.code.python.function import PythonFunction
from simsweep.code.signatures import Signature
from simsweep.code.source import Function
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, brief, listing
from simsweep.core.problems import Place, Problems, Schema
from simsweep.core.values import Factors, is_number
from simsweep.timeseries.models.family import Family, SeriesLength, Simulator
from simsweep.timeseries.models.model_function import TimeSeriesModelFunction
from simsweep.timeseries.numerics.box import Axis, Theta


@dataclass(frozen=True, eq=False)
class BlockModel:
    """A stationary time series model of your own, given as a simulator and bounds.

    ``ecf_efficient`` and ``ecf_sim`` can fit it, and ``ecf_cv`` too if it has ``moments``. As a scenario's
    model, it generates the data as well: its factors are ``n`` and the parameters.

    Parameters
    ----------
    simulate
        ``simulate(noise, **parameters)`` turns standard normal noise of shape (paths, steps) into series of
        the same shape, and draws nothing itself. Where the parameters are not allowed, return NaN.
    bounds
        Each parameter's (lower, upper).
    burn_in
        The number of first steps to drop.
    sources
        With more than 1, the noise has the shape (sources, paths, steps).
    start
        ``start(data)`` returns a first guess by name. Without it, the bounds are searched.
    moments
        ``moments(length, **parameters)`` returns the mean and the covariance matrix of ``length``
        consecutive values.

    Examples
    --------
    >>> def moving_average(noise, theta):
    ...     return noise[:, 1:] + theta * noise[:, :-1]
    >>> BlockModel(moving_average, {"theta": (-0.99, 0.99)}, burn_in=1).bounds
    {'theta': (-0.99, 0.99)}
    """

    simulate: Callable[..., ArrayLike]
    bounds: Mapping[str, tuple[float, float]]
    _: KW_ONLY
    burn_in: int = 0
    sources: int = 1
    start: Callable[[Array], Mapping[str, float]] | None = None
    moments: Callable[..., tuple[ArrayLike, ArrayLike]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.bounds, Mapping) or not self.bounds:
            raise InputError("BlockModel: bounds must map each parameter's name to (lower, upper).")
        for name, pair in self.bounds.items():
            if np.shape(pair) != (2,) or not -math.inf < pair[0] < pair[1] < math.inf:
                raise InputError(f"BlockModel: the bounds of {name} must be finite, as (lower, upper).")
        if self.burn_in < 0 or self.sources < 1:
            raise InputError("BlockModel: burn_in must be 0 or more, and sources 1 or more.")
        for role, function, first in (
            ("simulate", self.simulate, "noise"),
            ("moments", self.moments, "length"),
        ):
            try:
                if function is not None:
                    inspect.signature(function).bind(None, **self.bounds)
            except TypeError as error:
                expected = f"({first}, {listing(self.bounds)})"
                raise InputError(f"BlockModel: {role} must take {expected}: {error}.") from None

    def _as_model(self, loaded: PythonFunction) -> Function:
        """Describe this object to the engine, which calls this when a study uses it as a model."""
        return BlockModelFunction(
            name=loaded.name,
            reference=loaded.reference,
            doc=loaded.doc,
            packed=Packed(_load_generator, (loaded.packed,)),
            fingerprint=loaded.fingerprint,
            block_model=loaded,
        )


class _LengthKeys(Schema):
    n: SeriesLength


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockModelFunction(TimeSeriesModelFunction):
    """A BlockModel as the engine sees it: a function of `n` and the parameters that generates a series."""

    #: The BlockModel, as it was loaded from the user's file or script.
    block_model: PythonFunction

    @property
    def family(self) -> Family:
        return family_of_block_model(self.block_model.value, self.name)

    @property
    def packed_family(self) -> Packed:
        return Packed(family_of_block_model, (self.block_model.packed, self.name))

    @property
    def qualified_name(self) -> str:
        return self.block_model.qualified_name

    def signature(self, positional: int, expected: str) -> Signature:
        types = {"n": int, **dict.fromkeys(self.block_model.value.bounds, float)}
        named = {  # a parameter's name need not be one that Python allows for an argument
            name: inspect.Parameter("factor", inspect.Parameter.KEYWORD_ONLY, annotation=annotation)
            for name, annotation in types.items()
        }
        text = f"{self.name}({listing(named)})"
        return Signature(text, first=None, named=named, required=list(named), takes_any_name=False)

    def check_factors(
        self, factors: Factors, problems: Problems, place: Place, places: Mapping[str, Place], complete: bool
    ) -> None:
        if "n" in factors:
            problems.check(_LengthKeys, {"n": factors["n"]}, place, places)
        for name, (lower, upper) in self.block_model.value.bounds.items():
            if name in factors and not (is_number(factors[name]) and lower <= factors[name] <= upper):
                problems.add(
                    places[name],
                    f"{brief(factors[name])} is not allowed: it must be from {lower} to {upper}.",
                )


def _load_generator(model: BlockModel) -> Callable[..., Array]:
    return partial(generate, model)


def generate(model: BlockModel, rng: np.random.Generator, n: int, **parameters: float) -> Array:
    noise = rng.standard_normal((model.sources, model.burn_in + n, 1))
    return _simulator(model, noise)([parameters[name] for name in model.bounds])[:, 0]


def family_of_block_model(model: BlockModel, name: str) -> Family:
    names = tuple(model.bounds)

    def start(x: Array) -> Theta:
        guess = model.start(x.copy()) if model.start else {}
        if not isinstance(guess, Mapping) or not set(names) <= set(guess):
            raise InputError(f"The start of {name} must return a dictionary with {listing(names)}.")
        return [float(guess[key]) for key in names]

    def moments(theta: Theta, length: int) -> tuple[Array, Array]:
        assert model.moments is not None
        mean, covariance = model.moments(length, **dict(zip(names, theta, strict=True)))
        if np.shape(mean) not in ((), (length,)) or np.shape(covariance) != (length, length):
            raise InputError(
                f"The moments of {name} must be a mean (a number or {length} numbers) and a {length} by"
                f" {length} matrix, but have the shapes {np.shape(mean)} and {np.shape(covariance)}."
            )
        return np.full(length, mean, dtype=float), np.array(covariance, dtype=float, order="C")

    return Family(
        name,
        names,
        "other",
        lambda x: [_axis(*model.bounds[key]) for key in names],
        start if model.start else None,
        lambda noise: _simulator(model, noise),
        sources=model.sources,
        burn_in=model.burn_in,
        moments=moments if model.moments else None,
    )


def _axis(lower: float, upper: float) -> Axis:
    width = float(upper - lower)
    return Axis(
        float(lower), float(upper), width / 20, "log" if 0 < 100 * lower <= upper else "linear", width
    )


def _simulator(model: BlockModel, noise: Array) -> Simulator:
    """Fix the noise, (sources, steps, paths). The simulator gives (steps after the burn-in, paths)."""
    _, steps, paths = noise.shape
    kept = steps - model.burn_in
    # Paths vary fastest in memory, which suits a loop over time. Each call gets a copy to change.
    view = noise.transpose(0, 2, 1) if model.sources > 1 else noise[0].T

    def simulate(theta: Theta) -> Array:
        with np.errstate(all="ignore"):  # the search passes through values that the model does not allow
            series = model.simulate(view.copy("K"), **dict(zip(model.bounds, theta, strict=True)))
        series = np.asarray(series, dtype=float)
        if series.ndim == 0 and np.isnan(series):
            return np.full((kept, paths), np.nan)
        if series.shape not in ((paths, steps), (paths, kept)):
            raise InputError(
                f"simulate must return an array of shape (paths, steps) = {(paths, steps)},"
                f" not {series.shape}."
            )
        return np.array(series[:, -kept:].T, order="C")

    return simulate
