"""The `scenarios` of a spec: blocks, and the scenarios that they expand into."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import Field

from simsweep.code.packed import Packed
from simsweep.core.problems import Place, Schema
from simsweep.core.seeds import scenario_id
from simsweep.core.values import Factors
from simsweep.study.filters import Filter
from simsweep.study.models import StudyModel
from simsweep.study.truth import Truth


class BlockKeys(Schema):
    model: Any = Field(
        None, description="A built-in model, `file.py:name` relative to the spec, or `module:name`."
    )
    name: str | None = Field(
        None,
        min_length=1,
        description="The model's name, by default its function's. It helps to seed the data.",
    )
    grid: dict[str, Any] = Field(
        default_factory=dict,
        description="Factors, all crossed. Each has a value, a list, a range or named levels.",
    )
    cases: list[dict[str, Any]] | None = Field(
        None, min_length=1, description="Rows of factor values, each crossed with the grid."
    )
    filter: Any = Field(None, description="A condition on the factors. Only scenarios that meet it are kept.")
    setup: Any = Field(
        None, description="A function that runs once per scenario. The model takes its result."
    )
    truth: Any = Field(
        None, description="True values by parameter: numbers, lists, factors' names, or a function."
    )
    estimators: list[str] | None = Field(
        None, min_length=1, description="The estimators that run on this block, by default all."
    )


@dataclass(frozen=True)
class Block:
    """One item of `scenarios`: a model, and what all the scenarios of its grid and cases share."""

    place: Place
    #: The position of its model among the study's models.
    model: int
    truth: Truth
    estimators: list[str] | None
    #: The factors that any of its scenarios has, and those that every one has, with the model's defaults.
    factors: frozenset[str] = frozenset()
    common_factors: frozenset[str] = frozenset()
    #: The factors that have a fractional value in some scenario of its model.
    fractional: frozenset[str] = frozenset()
    #: The levels that are arrays or other objects, by the factor and the level's value as text.
    object_levels: dict[tuple[str, str], Packed] = field(default_factory=dict)
    #: The least value of the factor `n` among its scenarios, and where the spec gives it.
    least_n: tuple[float, Place] = (math.inf, ())
    passes_filter: Filter | None = None


class Scenario(NamedTuple):
    """One model with one level of each of its factors."""

    id: str
    #: The position of its block among the study's blocks.
    block: int
    factors: Factors
    #: By factor, the name of its level, where it has one.
    names: Mapping[str, str] = {}

    @property
    def shown(self) -> Factors:
        """The factors as tables show them, with each named level under its name."""
        return self.factors | dict(self.names) if self.names else self.factors


def scenario_id_of(model: StudyModel, factors: Factors) -> str:
    return scenario_id(model.name, model.function.identifying_factors(factors))
