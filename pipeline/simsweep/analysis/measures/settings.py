"""Check the measure options of a call, and fill them in from the spec's `table`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr

from simsweep.analysis.measures.rounding import tidy_levels
from simsweep.core.errors import InputError
from simsweep.core.measure_options import MeasureOptions
from simsweep.core.table_options import with_null_key


@dataclass(frozen=True)
class MeasureSettings:
    """The `MeasureOptions` after checking. None means that neither the caller nor the spec chose."""

    reference: str | None
    level: float | None
    unconverged: bool
    alpha: list[float] | None
    null: float | dict[str, float] | None
    null_scenario: dict[str, object] | None
    pool: bool

    @classmethod
    def of(cls, options: MeasureOptions, spec_table: Mapping[str, object]) -> "MeasureSettings":
        # Pooling changes the rows, so the spec's choice holds only for the spec's own table.
        chosen = with_null_key(spec_table) | {"pool": None}
        chosen |= {key: value for key, value in options.items() if value is not None}
        level, alpha, null, scenario = map(chosen.get, ("level", "alpha", "null", "null_scenario"))
        if scenario is not None and not (isinstance(scenario, Mapping) and scenario):
            raise InputError(f"null_scenario takes factors with values, as in {{'d': 0}}, not {scenario!r}.")
        return cls(
            chosen.get("reference") or None,
            None if level is None else _checked_proportion(level, "The level", "0.95"),
            bool(chosen.get("unconverged")),
            None if alpha is None else _checked_alphas(alpha),
            None if null is None else _checked_null(null),
            None if scenario is None else dict(scenario),
            bool(chosen["pool"]),
        )


def spec_table(data: xr.Dataset) -> dict[str, object]:
    """Return the `table` of the spec behind some fits or their summary."""
    return with_null_key(data.attrs.get("table") or data.attrs.get("spec", {}).get("table") or {})


def _number_or_nan(value: object) -> float:
    try:
        return float(value) if isinstance(value, Real | str) and not isinstance(value, bool) else math.nan
    except ValueError:
        return math.nan


def _checked_proportion(value: object, what: str, example: str) -> float:
    if not 0 < (share := _number_or_nan(value)) < 1:
        raise InputError(f"{what} must lie between 0 and 1, as in {example}, not {value}.")
    return float(tidy_levels(np.array(share)))


def _checked_alphas(alpha: object) -> list[float]:
    items = alpha.split(",") if isinstance(alpha, str) else alpha if isinstance(alpha, Iterable) else [alpha]
    levels = list(dict.fromkeys(_checked_proportion(item, "alpha", "0.05 or 0.01,0.05") for item in items))
    if not levels:
        raise InputError("Give at least one alpha, as in 0.05.")
    return levels


def _checked_null(null: object) -> float | dict[str, float]:
    def checked(value: object) -> float:
        if not math.isfinite(number := _number_or_nan(value)):
            raise InputError(
                f"The null value must be a number, as in --null 1 or --null ratio=1, not {value}."
            )
        return number

    if isinstance(null, Mapping):
        return {name: checked(value) for name, value in null.items()}
    return checked(null)
