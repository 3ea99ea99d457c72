"""Compute the scores of a fit, whether it was just computed or comes from the store."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from simsweep.code.packed import PackedCall
from simsweep.code.python.tracebacks import describe_with_place
from simsweep.core import seeds
from simsweep.core.agreement import numbers_agree
from simsweep.core.batch import BatchOutcome, ScenarioTruth, ScoreError
from simsweep.core.elements import as_numbers
from simsweep.core.errors import InputError, brief
from simsweep.core.result import Draw
from simsweep.fitting.calling.caller import DataSet
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.marker import ESTIMATOR
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.score_arguments import (
    OrderWatcher,
    TrueValues,
    in_layout_of,
    lacks_its_shapes,
    returned_estimates,
)

#: The errors that no unlucky data set explains.
_MISTAKES_IN_CODE = (NameError, TypeError, KeyError, AttributeError, InputError)


class Scorer:
    """Scores the fits of one scenario."""

    def __init__(self, truth: ScenarioTruth | None, incidents: Incidents) -> None:
        self._truth, self._incidents = TrueValues(truth or ScenarioTruth({}, {})), incidents

    def score_fields(
        self,
        names: Sequence[str],
        data_set: DataSet,
        estimator: int,
        row: FitRow,
        fitted: object,
        outcome: BatchOutcome,
        fit_again: Callable[[], FitRow] | None = None,
    ) -> dict[str, Any]:
        """Return a fit's score fields. A score that fails is NaN, and ``outcome`` is told why.

        A row from the store comes with ``fit_again``, for where the store cannot tell what was returned.
        """
        scenario, draw, values = data_set.scenario, data_set.draw or Draw(None), []
        argument_makers = {
            "truth": lambda: self._truth.for_fit(draw, row.labels),
            "data": lambda: private_copy(data_set.data),
            "hidden": lambda: private_copy(draw.hidden),
            "fitted": lambda: fitted,
        }
        scenario.loaded.marker[ESTIMATOR] = estimator
        stream, failure = scenario.stream(data_set.replication, seeds.SCORE), data_set.failure
        if self._incidents.earlier_failures and not failure:
            failure = self._incidents.earlier_failure(scenario.position, data_set.replication, estimator)

        def score(call: PackedCall, estimate: dict[str, Any] | None) -> float:
            given = {key: make() for key, make in argument_makers.items() if call.takes(key)}
            if estimate is not None:
                given["estimate"] = estimate
            return _read_score(scenario.call_by_name(call, stream, given))

        fit_once_again = fit_again and cache(fit_again)
        for name in names:
            call, value = scenario.calls.scores[name], math.nan
            try:
                if failure:
                    raise RuntimeError(failure.message)
                if not call.takes("estimate"):
                    value = score(call, None)
                elif fit_once_again:
                    value = _score_stored_fit(score, call, row, fit_once_again)
                else:
                    value = score(call, returned_estimates(row))
            except MalformedError as error:
                outcome.malformed["score", name] = f"The score {name} {error}"
            except BaseException as error:
                found = ScoreError(describe_with_place(error), type(error) in _MISTAKES_IN_CODE)
                outcome.score_errors.setdefault((name, estimator), found)
            values.append(value)
        self._incidents.warnings.clear()
        return {"score_value": values, "scored": [True] * len(names)}


def _score_stored_fit(
    score: Callable[[PackedCall, dict[str, Any]], float],
    call: PackedCall,
    stored: FitRow,
    fit_again: Callable[[], FitRow],
) -> float:
    """Return the value that a score would have had right after the fit.

    A store does not keep the order of a fit's names, and a released one does not say which were returned as
    NaN. Where the score depends on either, the fit is computed again to find out.
    """
    if not lacks_its_shapes(stored):
        estimate = OrderWatcher(returned_estimates(stored))
        try:
            value = score(call, estimate)
            if not estimate.order_may_matter:
                return value
            first = next(iter(turned := returned_estimates(stored)))
            turned[first] = turned.pop(first)  # every name now has another position
            if numbers_agree(np.array(value), np.array(score(call, turned)), relative=1e-12):
                return value
        except Exception:
            if not estimate.order_may_matter:
                raise
    return score(call, returned_estimates(in_layout_of(fit_again(), stored)))


def _read_score(returned: object) -> float:
    try:
        number = as_numbers(returned)
    except (TypeError, ValueError):
        number = np.empty(0)
    if number.size != 1:
        raise MalformedError(f"returned {brief(returned)}. Expected one number.")
    return float(number.item())
