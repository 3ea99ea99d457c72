"""Gather finished fits into arrays, to be sent to the store."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from simsweep.core.fields import FIELDS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.fitting.returns.forms import is_name
from simsweep.fitting.returns.row import MAX_MESSAGE_LENGTH, FitRow

#: A longer tuple of parameter names is slow to hash, so its `id` stands in for it when fits are grouped.
#: That works because such a tuple is the same object from one fit to the next.
_MAX_HASHED_PARAMETERS = 50


class FitCollector:
    """Holds fits until `take`, grouped so that the fits of a group have the same fields and parameters."""

    def __init__(self) -> None:
        #: By (estimator, parameters), one flat list: each fit's scenario, replication, seconds and estimates.
        self._estimates: dict[tuple[int, tuple[str, ...]], list[float]] = {}
        #: By group, the arguments of each call of `add_row`.
        self._rows: dict[Hashable, list[tuple[Any, ...]]] = defaultdict(list)
        self._arrays: list[Fits] = []

    def add_estimates(
        self, scenario: int, replication: int, estimator: int, seconds: float, estimates: Any
    ) -> bool:
        """Add a successful fit that is just a dictionary of finite floats. This is quicker than `add_row`.

        Returns False, and adds nothing, if a key is not a printable string.
        """
        key = estimator, tuple(estimates)
        if (group := self._estimates.get(key)) is None:
            if not all(map(is_name, estimates)):
                return False
            group = self._estimates[key] = []
        group += scenario, replication, seconds
        group += estimates.values()
        return True

    def add_row(
        self,
        scenario: int,
        replication: int,
        estimator: int,
        seconds: float,
        row: FitRow,
        scores: tuple[str, ...] = (),
    ) -> None:
        """Add any fit. ``scores`` has the names of the scores in ``row.values``, in order."""
        names = id(row.parameters) if len(row.parameters) > _MAX_HASHED_PARAMETERS else row.parameters
        key = estimator, names, row.labels, scores, tuple(row.values), not row.shapes
        self._rows[key].append((scenario, replication, estimator, seconds, row, scores))

    def add_arrays(self, fits: Fits) -> None:
        self._arrays.append(fits)

    def take(self) -> list[Fits]:
        """Return all the fits that have been added, and forget them."""
        groups = self._arrays
        for (estimator, parameters), entries in self._estimates.items():
            table = np.array(entries, dtype=float).reshape(-1, 3 + len(parameters))
            values = {
                "estimate": table[:, 3:].copy(),
                "seconds": table[:, 2].astype(np.float32),
                "status": np.full(len(table), Status.OK, np.int8),
            }
            groups.append(
                Fits(estimator, parameters, table[:, 0].astype(int), table[:, 1].astype(int), values)
            )
        groups += map(_rows_as_arrays, self._rows.values())
        self._estimates, self._rows, self._arrays = {}, defaultdict(list), []
        return groups


def _rows_as_arrays(entries: list[tuple[Any, ...]]) -> Fits:
    scenarios, replications, estimators, seconds, rows, scores = zip(*entries, strict=True)
    first = rows[0]
    values = {name: np.array([row.values[name] for row in rows], FIELDS[name].dtype) for name in first.values}
    if first.status != Status.PENDING:  # otherwise these are only new scores for stored fits
        values["seconds"] = np.array(seconds, np.float32)
        values["status"] = np.array([row.status for row in rows], np.int8)
    if any(row.message for row in rows):
        values["message"] = np.array([_storable_message(row.message) for row in rows], object)
    if first.shapes:
        values["estimate_shapes"] = np.array([row.shapes for row in rows], object)
    where = np.array(scenarios), np.array(replications)
    return Fits(estimators[0], first.parameters, *where, values, first.labels, scores[0])


def _storable_message(message: str) -> str:
    """Shorten a message, and escape lone surrogates, which UTF-8 cannot encode."""
    return message[:MAX_MESSAGE_LENGTH].encode(errors="backslashreplace").decode()
