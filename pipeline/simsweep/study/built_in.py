"""Make plain functions of the built-in models and methods, and of a BlockModel. Fit processes call these."""

from collections.abc import Callable
from functools import partial

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.result import Result
from simsweep.core.values import JsonValue
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS, block_model
from simsweep.timeseries.models.block_model import BlockModel
from simsweep.timeseries.models.family import Family


def generator_of(model: str | BlockModel) -> Callable[..., Array]:
    return MODELS[model].generate if isinstance(model, str) else partial(block_model.generate, model)


def family_of(model: str | BlockModel, name: str) -> Family:
    return MODELS[model].family if isinstance(model, str) else block_model.family_of(model, name)


def estimator_of(
    method: str, options: dict[str, JsonValue], family: Family
) -> Callable[[Array, np.random.Generator], Result]:
    return METHODS[method].bind(family, METHODS[method].options(**options))
