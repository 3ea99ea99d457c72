"""A study after its checks: its grids expanded, its code loaded, and nothing more to change."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from simsweep.code.loader import Loader
from simsweep.core.arrays import Array
from simsweep.core.inputs import Input, InputKind
from simsweep.core.values import JsonValue
from simsweep.study.depends import with_matching_files
from simsweep.study.estimators import StudyEstimator
from simsweep.study.models import StudyModel
from simsweep.study.precision import Precision
from simsweep.study.scenarios import Block, Scenario
from simsweep.study.scores import StudyScore


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    name: str
    seed: int
    #: The fixed count, or the first checkpoint. `solve` gives an array, by (scenario, estimator).
    replications: int | Array
    precision: Precision | None
    timeout: float | None
    models: tuple[StudyModel, ...]
    blocks: tuple[Block, ...]
    scenarios: tuple[Scenario, ...]
    estimators: tuple[StudyEstimator, ...]
    scores: tuple[StudyScore, ...]
    #: By (block, estimator), whether the estimator runs on the block's scenarios.
    runs_on_block: Array
    loader: Loader
    #: The spec as a store records it.
    record: dict[str, JsonValue]
    #: The spec's file. None for a study that was built in Python.
    file: Path | None
    #: The files, patterns and environment variables that the spec names under `depends`.
    depends: frozenset[Input] = frozenset()

    def known_inputs(self) -> set[Input]:
        """Return the inputs that are known before any fit has run."""
        named_in_code = {Input(InputKind.FILE, path) for path in self.loader.data_files()}
        return named_in_code | with_matching_files(self.depends)

    def model_of(self, scenario: Scenario) -> StudyModel:
        return self.models[self.blocks[scenario.block].model]

    @cached_property
    def model_numbers(self) -> Array:
        """By scenario, its model's position in ``models``."""
        return np.array([self.blocks[scenario.block].model for scenario in self.scenarios])

    @cached_property
    def runs_on_scenario(self) -> Array:
        """By (scenario, estimator), whether the study has fits there."""
        return self.runs_on_block[[scenario.block for scenario in self.scenarios]]

    def with_replications(self, replications: int) -> "CheckedStudy":
        record = {k: v for k, v in self.record.items() if k != "precision"} | {"replications": replications}
        return replace(self, replications=replications, precision=None, record=record)
