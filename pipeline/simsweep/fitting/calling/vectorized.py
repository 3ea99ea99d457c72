"""Fit many replications in one call of a vectorized estimator, with the results of single calls."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from simsweep.core.agreement import numbers_agree
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.fitting.calling.stacks import Flat, flattened, stacked
from simsweep.fitting.fitter import Attempt, Drawn, Fitter, member_of
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.marker import ESTIMATOR, REPLICATION, SIZE
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import read_fit
from simsweep.fitting.returns.vectorized import split_vectorized, vectorized_columns

_FIRST_SIZE, _LARGEST_SIZE = 7, 2000
_MOST_BYTES = 8 << 20
_SECONDS = 0.2  # for one stack, so that progress is reported and a crash costs little
_ALWAYS_CHECKED = 200  # pairs of a scenario and an estimator. After those, one scenario in twenty is.


class _DataSet(NamedTuple):
    drawn: Drawn
    flat: Flat


class ManyAtOnce:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter
        self._checked: set[tuple[int, int]] = set()
        self._sizes: dict[int, int] = {}

    def steps(self) -> Iterator[bool]:
        """Do the fitter's piece, and yield after each stack."""
        fitter, piece = self._fitter, self._fitter.piece
        replication, seconds = piece.first, min(_SECONDS, (fitter.program.timeout or math.inf) / 4)
        while replication < piece.stop:
            # After a crash or a time-out, single calls find the replication that caused it.
            size = 1 if fitter.verdicts else self._sizes.get(piece.scenario, _FIRST_SIZE)
            began, estimator = monotonic(), piece.estimators[0]
            try:
                data_sets = self._draw(
                    range(replication, min(replication + size, piece.stop)), began + seconds
                )
                for _, group in itertools.groupby(
                    data_sets, lambda item: not item.drawn.failure and item.flat.layout
                ):
                    alike, calls = list(group), dict[tuple[int, ...], Attempt]()
                    for estimator in piece.estimators:
                        self._fit(alike, estimator, calls)
            except MalformedError as error:
                fitter.outcome.refusal = f"The estimator {fitter.program.estimators[estimator].name} {error}"
                return
            replication += len(data_sets)
            fitting = int(len(data_sets) * seconds / max(monotonic() - began, 1e-6))
            self._sizes[piece.scenario] = max(1, min(fitting, 16 * size, _LARGEST_SIZE))
            yield True

    def _draw(self, replications: range, deadline: float) -> list[_DataSet]:
        fitter = self._fitter
        data_sets, held, scored = [], 0, bool(fitter.setting.calls.scores)
        for replication in replications:
            drawn = fitter.draw(replication)
            flat = Flat(None, []) if drawn.failure else flattened(drawn.data)
            if drawn.draw or scored:  # these are used after the model has run again
                with suppress(Exception):
                    drawn = replace(drawn, data=private_copy(drawn.data), draw=private_copy(drawn.draw))
            data_sets.append(_DataSet(drawn, flat))
            held += sum([array.nbytes for array in flat.arrays])
            if held > _MOST_BYTES or monotonic() > deadline:
                break
        return data_sets

    def _fit(self, data_sets: list[_DataSet], estimator: int, calls: dict[tuple[int, ...], Attempt]) -> None:
        """``calls`` holds the calls made so far on these data, since one may serve a whole sweep."""
        fitter, count = self._fitter, len(data_sets)
        attempt = self._attempt(data_sets, estimator, calls)
        if count > 1 and (attempt.failure or attempt.warnings):  # narrow it down to its own replications
            size = math.ceil(count / 8)
            for first in range(0, count, size):
                self._fit(data_sets[first : first + size], estimator, calls)
        elif attempt.failure:
            fitter.record(data_sets[0].drawn, estimator, attempt)
        else:
            if count > 1 and self._needs_check(data_sets, estimator):
                self._compare_with_single_calls(data_sets, estimator, attempt.returned, calls)
            self._record(data_sets, estimator, attempt)

    def _attempt(
        self, data_sets: list[_DataSet], estimator: int, calls: dict[tuple[int, ...], Attempt]
    ) -> Attempt:
        fitter, replications = self._fitter, [item.drawn.replication for item in data_sets]
        if failure := data_sets[0].drawn.failure or fitter.verdict(replications[0], estimator):
            return Attempt(None, math.nan, failure)
        together = fitter.program.estimators[estimator].together
        key = together[0] if together else estimator, replications[0], replications[-1]
        if key not in calls:
            marker = fitter.marker
            marker[REPLICATION], marker[ESTIMATOR], marker[SIZE] = replications[-1], estimator, len(data_sets)
            try:
                returned = fitter.functions.estimate_many(
                    fitter.setting,
                    replications,
                    estimator,
                    lambda: stacked([item.flat for item in data_sets]),
                )
                calls[key] = fitter.ended(returned, None)
            except BaseException as error:
                calls[key] = fitter.ended(None, error)
            marker[SIZE] = 1
        attempt = calls[key]
        if together and not attempt.failure:
            returned = member_of(attempt.returned, together, estimator)
            return replace(attempt, returned=returned, seconds=attempt.seconds / len(together))
        return attempt

    def _needs_check(self, data_sets: list[_DataSet], estimator: int) -> bool:
        if any(len(data_sets) in array.shape for array in data_sets[0].flat.arrays):
            return True  # a result along the wrong axis would have the right length
        key = self._fitter.piece.scenario, estimator
        if key in self._checked or (len(self._checked) > _ALWAYS_CHECKED and key[0] % 20):
            return False
        self._checked.add(key)
        return True

    def _compare_with_single_calls(
        self,
        data_sets: list[_DataSet],
        estimator: int,
        returned: object,
        calls: dict[tuple[int, ...], Attempt],
    ) -> None:
        results = split_vectorized(returned, len(data_sets))
        for k in sorted({0, len(data_sets) // 2, len(data_sets) - 1}):
            alone = self._attempt([data_sets[k]], estimator, calls)
            if alone.failure:
                difference = f"works, but alone it gives {alone.failure.message}"
            else:
                difference = _difference(results[k], split_vectorized(alone.returned, 1)[0])
            if difference:
                raise MalformedError(
                    f"is vectorized, and mixes replications: among {len(data_sets)} at once, replication"
                    f" {data_sets[k].drawn.replication} {difference}. An axis= was probably forgotten, as in"
                    " data.mean(axis=1). If it draws random numbers, use `rng`, which is a list"
                    " with a generator"
                    " for each replication."
                )

    def _record(self, data_sets: list[_DataSet], estimator: int, attempt: Attempt) -> None:
        fitter, count = self._fitter, len(data_sets)
        attempt = replace(attempt, seconds=attempt.seconds / count)
        eventful = attempt.warnings or any(item.drawn.draw or item.drawn.warnings for item in data_sets)
        if not (eventful or fitter.program.estimators[estimator].scores) and (
            plain := vectorized_columns(attempt.returned, count)
        ):
            parameters, values = plain
            values["seconds"] = np.full(count, attempt.seconds, np.float32)
            values["status"] = np.full(count, Status.OK, np.int8)
            places = (
                np.full(count, fitter.piece.scenario),
                np.array([item.drawn.replication for item in data_sets]),
            )
            fitter.ledger.add_whole(Fits(estimator, parameters, *places, values))
            fitter.outcome.done += count
            return
        for item, returned in zip(data_sets, split_vectorized(attempt.returned, count), strict=True):
            fitter.marker[REPLICATION] = item.drawn.replication
            fitter.record(item.drawn, estimator, replace(attempt, returned=returned))


def _difference(among_many: object, alone: object) -> str:
    """How two results for one replication differ, or "" if they agree."""
    many, one = read_fit(among_many), read_fit(alone)
    if many.parameters != one.parameters:
        return f"reports {len(many.parameters)} values, but alone it reports {len(one.parameters)}"
    for field in many.values.keys() & one.values.keys():
        ours, theirs = (np.atleast_1d(np.asarray(row.values[field], dtype=float)) for row in (many, one))
        for p in np.flatnonzero(~numbers_agree(ours, theirs)).tolist():
            return f"has the {field} {ours[p]:.6g} for {many.parameters[p]}, but alone it has {theirs[p]:.6g}"
    return ""
