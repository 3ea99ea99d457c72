"""Compute the scores of a fit, whether it was just computed or comes from the store."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simsweep.code.python.tracebacks import describe_with_place
from simsweep.core import seeds
from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome, ScenarioTruth, ScoreError
from simsweep.core.elements import as_numbers, flatten_vectors, read_labels, rebuild_vectors
from simsweep.core.errors import InputError, brief
from simsweep.core.result import Draw
from simsweep.fitting.calling.caller import DataSet
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.marker import ESTIMATOR
from simsweep.fitting.returns.drawn_truth import has_truth
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.row import FitRow

#: The errors that no unlucky data set explains.
_MISTAKES_IN_CODE = (NameError, TypeError, KeyError, AttributeError, InputError)


class Scorer:
    """Scores the fits of one scenario."""

    def __init__(self, truth: ScenarioTruth | None, incidents: Incidents) -> None:
        truth = truth or ScenarioTruth({}, {})
        self._true_names, self._true_labels = tuple(truth.values), truth.labels
        self._true_numbers = np.array(list(truth.values.values()), dtype=float)
        self._incidents = incidents

    def score_fields(
        self,
        names: Sequence[str],
        data_set: DataSet,
        estimator: int,
        row: FitRow,
        fitted: object,
        outcome: BatchOutcome,
    ) -> dict[str, Any]:
        """Return a fit's score fields. A score that fails is NaN, and ``outcome`` is told why."""
        scenario, draw, values = data_set.scenario, data_set.draw or Draw(None), []
        estimates = row.values.get("estimate", np.full(len(row.parameters), math.nan))
        argument_makers = {
            "estimate": lambda: _estimate_argument(row.parameters, estimates, row.labels),
            "truth": lambda: self._truth_argument(draw),
            "data": lambda: private_copy(data_set.data),
            "hidden": lambda: private_copy(draw.hidden),
            "fitted": lambda: fitted,
        }
        scenario.loaded.marker[ESTIMATOR] = estimator
        stream, failure = scenario.stream(data_set.replication, seeds.SCORE), data_set.failure
        if self._incidents.earlier_failures and not failure:
            served = scenario.loaded.program.sharing_a_call_with(estimator)
            failure = self._incidents.earlier_failure(scenario.position, data_set.replication, served)
        for name in names:
            call, value = scenario.calls.scores[name], math.nan
            try:
                if failure:
                    raise RuntimeError(failure.message)
                given = {key: make() for key, make in argument_makers.items() if call.takes(key)}
                value = _read_score(scenario.call_by_name(call, stream, given))
            except MalformedError as error:
                outcome.malformed["score", name] = f"The score {name} {error}"
            except BaseException as error:
                found = ScoreError(describe_with_place(error), type(error) in _MISTAKES_IN_CODE)
                outcome.score_errors.setdefault((name, estimator), found)
            values.append(value)
        self._incidents.warnings.clear()
        return {"score_value": values, "scored": [True] * len(names)}

    def _truth_argument(self, draw: Draw) -> dict[str, Any]:
        """Return the scenario's truth, with whatever the model drew for this replication in its place."""
        values = rebuild_vectors(self._true_names, self._true_numbers.copy(), self._true_labels)
        for name, value in draw.truth.items() if has_truth(draw) else ():
            if isinstance(value, np.ndarray | float) and not np.ma.isMaskedArray(value):
                values[name] = np.array(value, dtype=float) if np.ndim(value) else float(value)
            else:
                numbers, labels = flatten_vectors({name: value})
                values.update(rebuild_vectors(tuple(numbers), list(numbers.values()), labels))
        return values


def _estimate_argument(
    parameters: Sequence[str], numbers: Sequence[float] | Array, labels: str
) -> dict[str, Any]:
    """Return the estimates with whole vectors, less the NaN with which a store pads a short vector."""
    values = rebuild_vectors(parameters, np.array(numbers, dtype=float), labels)
    labelled = read_labels(labels)
    for name, value in list(values.items()):
        if name in labelled:
            continue
        known = np.argwhere(~np.isnan(value))
        if not len(known):
            del values[name]
        elif np.ndim(value):
            values[name] = value[tuple(slice(last + 1) for last in known.max(axis=0))]
    return values


def _read_score(returned: object) -> float:
    try:
        number = as_numbers(returned)
    except (TypeError, ValueError):
        number = np.empty(0)
    if number.size != 1:
        raise MalformedError(f"returned {brief(returned)}. Expected one number.")
    return float(number.item()) if returned is not None else math.nan
