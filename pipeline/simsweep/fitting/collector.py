"""Gather finished fits into arrays, to be sent to the store."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from simsweep.core.fields import FIELDS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.fitting.returns.reader import FitRow

_LONGEST_MESSAGE = 2000


class Ledger:
    """A dictionary of finite floats, the common case, takes a short cut."""

    def __init__(self) -> None:
        self._plain: dict[tuple[int, tuple[str, ...]], list[tuple[float, ...]]] = {}
        self._rows: dict[Hashable, list[tuple[int, int, int, float, FitRow, tuple[str, ...]]]] = defaultdict(
            list
        )
        self._whole: list[Fits] = []

    def add_plain(
        self, scenario: int, replication: int, estimator: int, seconds: float, returned: Any
    ) -> bool:
        if type(returned) is not dict or not returned:
            return False
        for value in returned.values():
            if not (isinstance(value, float) and math.isfinite(value)):
                return False
        key = estimator, tuple(returned)
        if key not in self._plain:
            if not all(isinstance(name, str) and name.isprintable() for name in returned):
                return False
            self._plain[key] = []
        self._plain[key].append((scenario, replication, seconds, *returned.values()))
        return True

    def add(
        self,
        scenario: int,
        replication: int,
        estimator: int,
        seconds: float,
        row: FitRow,
        scores: tuple[str, ...] = (),
    ) -> None:
        """``scores`` names the entries of the row's score fields."""
        # A long tuple of names is slow to hash, and is the same object from one fit to the next.
        names = id(row.parameters) if len(row.parameters) > 50 else row.parameters
        key = estimator, names, row.labels, scores, tuple(row.values)
        self._rows[key].append((scenario, replication, estimator, seconds, row, scores))

    def add_whole(self, fits: Fits) -> None:
        self._whole.append(fits)

    def take(self) -> list[Fits]:
        groups = self._whole
        for (estimator, parameters), plain in self._plain.items():
            table = np.array(plain)
            values = {
                "estimate": table[:, 3:].copy(),
                "seconds": table[:, 2].astype(np.float32),
                "status": np.full(len(table), Status.OK, np.int8),
            }
            groups.append(
                Fits(estimator, parameters, table[:, 0].astype(int), table[:, 1].astype(int), values)
            )
        for entries in self._rows.values():
            scenarios, replications, estimators, seconds, rows, scores = zip(*entries, strict=True)
            first = rows[0]
            values = {k: np.array([row.values[k] for row in rows], FIELDS[k].dtype) for k in first.values}
            if first.status != Status.PENDING:  # else these are only scores, of fits that are stored
                values["seconds"] = np.array(seconds, np.float32)
                values["status"] = np.array([row.status for row in rows], np.int8)
            if any(row.message for row in rows):
                values["message"] = np.array([_storable(row.message) for row in rows], object)
            places = np.array(scenarios), np.array(replications)
            groups.append(Fits(estimators[0], first.parameters, *places, values, first.labels, scores[0]))
        self._plain, self._rows, self._whole = {}, defaultdict(list), []
        return groups


def _storable(message: str) -> str:
    return message[:_LONGEST_MESSAGE].encode(errors="backslashreplace").decode()
