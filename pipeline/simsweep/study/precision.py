"""The `precision` of a spec: target Monte Carlo errors, in place of a fixed number of replications."""

import math
import re
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from simsweep.core import limits
from simsweep.core.errors import brief, suggest
from simsweep.core.measure_kinds import TARGET_MEASURES
from simsweep.core.problems import Problems, Schema
from simsweep.core.values import is_number

#: The ratio of each checkpoint to the one before, so a scenario overshoots its target by about 15% at most.
_CHECKPOINT_RATIO = 1.15


class PrecisionKeys(Schema):
    mcse: dict[str, Any] = Field(
        min_length=1, description="The target Monte Carlo error by measure or score, as in 0.005 or 2%."
    )
    min_replications: int = Field(100, ge=10, le=limits.REPLICATIONS, description="The first checkpoint.")
    max_replications: int = Field(ge=10, le=limits.REPLICATIONS, description="The last checkpoint.")
    parameters: list[str] | None = Field(None, min_length=1, description="Judge only these parameters.")
    estimators: list[str] | None = Field(None, min_length=1, description="Judge only these estimators.")


@dataclass(frozen=True)
class Precision:
    #: By measure, the target error and whether it is relative, as 2% is.
    targets: dict[str, tuple[float, bool]]
    #: The counts of replications at which the errors are compared with their targets.
    checkpoints: list[int]
    #: The parameters and estimators that must reach the targets. None stands for all.
    parameters: list[str] | None
    estimators: list[str] | None


def read_precision(
    raw: object, estimators: set[str], scores: list[str], problems: Problems
) -> Precision | None:
    if (keys := problems.check(PrecisionKeys, raw, ("precision",))) is None:
        return None
    allowed = [*TARGET_MEASURES, *scores]
    targets = {}
    for name, target in keys.mcse.items():
        percent = re.fullmatch(r"(\d*\.?\d+) ?%", target) if isinstance(target, str) else None
        value = float(percent[1]) / 100 if percent else target
        if name not in allowed:
            problems.add(
                ("precision", "mcse", name), f"'{name}' cannot have a target. {suggest(name, allowed)}"
            )
        elif not (is_number(value) and 0 < value < math.inf):
            problems.add(
                ("precision", "mcse", name),
                f"expected an error above 0, as in 0.005 or 2%, not {brief(target)}.",
            )
        targets[name] = value, bool(percent)
    for name in keys.estimators or ():
        if name not in estimators:
            problems.add(
                ("precision", "estimators"), f"unknown estimator '{name}'. {suggest(name, estimators)}"
            )
    if keys.max_replications < keys.min_replications:
        problems.add(
            ("precision", "max_replications"),
            f"it is below min_replications, {keys.min_replications}. Raise it.",
        )
    checkpoints = [keys.min_replications]
    while checkpoints[-1] < keys.max_replications:
        checkpoints.append(
            min(10 * math.ceil(checkpoints[-1] * _CHECKPOINT_RATIO / 10), keys.max_replications)
        )
    return Precision(targets, checkpoints, keys.parameters, keys.estimators)
