"""A plan's work as pieces."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from simsweep.core.arrays import Array, evenly_spaced
from simsweep.core.batch import Piece
from simsweep.plan.plan import Plan

_FEW_SCENARIOS = 2_000
_VECTORIZED_TRIAL = 5  # replications, so that the trial shows whether the estimator mixes them


def pending_fits(plan: Plan) -> Iterator[Piece]:
    """Where scenarios are few, each gets its first replications early.

    That measures its cost, and makes an early table even.
    """
    most, few = int(plan.manifest.planned.max()), plan.rows.size <= _FEW_SCENARIOS
    for low, high in pairwise([0, *(edge for edge in (2, 16, 128) if few and edge < most), most]):
        for rows, replications in plan.slabs(high):
            if replications.stop > low:
                later = slice(max(replications.start, low), replications.stop)
                yield from pieces_of(plan, plan.pending(rows, later).fits, rows, later)


def pending_scores(plan: Plan) -> Iterator[Piece]:
    """The stored fits that lack a score. Their estimates have yet to be attached."""
    if plan.survey.scores.any():
        for rows, replications in plan.slabs(int(plan.manifest.planned.max())):
            yield from pieces_of(plan, plan.pending(rows, replications).scores, rows, replications)


def pieces_of(plan: Plan, chosen: Array, rows: slice, replications: slice) -> Iterator[Piece]:
    """``chosen`` is by (row of the manifest, estimator of the study, replication), within the slices."""
    for group in plan.calling_groups:
        flags = chosen if len(plan.calling_groups) == 1 else chosen[:, group]
        turns = (flags[:, :, 1:] != flags[:, :, :-1]).any(axis=1)
        even = ~turns.any(axis=1)
        for k in np.flatnonzero(flags.any(axis=(1, 2))).tolist():
            cuts = [0, *([] if even[k] else (np.flatnonzero(turns[k]) + 1).tolist()), flags.shape[2]]
            for first, stop in pairwise(cuts):
                if estimators := tuple(group[flags[k, :, first]].tolist()):
                    scenario = int(plan.scenario_at[rows.start + k])
                    yield plan.piece(
                        scenario, estimators, replications.start + first, replications.start + stop
                    )


def single_fits(plan: Plan, cells: Iterable[tuple[int, int, int]]) -> list[Piece]:
    """Pieces for some (scenario, replication, estimator), in their order. Those of one data set share one."""
    group_of = {e: g for g, group in enumerate(plan.calling_groups) for e in group.tolist()}
    chosen: dict[tuple[int, int, int], set[int]] = {}
    for scenario, replication, estimator in cells:
        chosen.setdefault((scenario, replication, group_of[estimator]), set()).add(estimator)
    return [plan.piece(s, tuple(sorted(estimators)), r, r + 1) for (s, r, _), estimators in chosen.items()]


def trial(plan: Plan) -> list[Piece]:
    """A pending fit for each pair of a model and an estimator, or a few for a vectorized one."""
    left, first, _ = plan.survey
    cells = []
    for model in range(len(plan.study.models)):
        is_open = (left > 0) & (plan.study.model_numbers == model)[:, None]
        for estimator in np.flatnonzero(is_open.any(axis=0)).tolist():
            scenario = int(is_open[:, estimator].argmax())
            cells.append((scenario, int(first[scenario, estimator]), estimator))
    pieces = single_fits(plan, cells)
    for k, piece in enumerate(pieces):
        if plan.study.estimators[piece.estimators[0]].calling.vectorized:
            row, next_few = plan.rows[piece.scenario], slice(piece.first, piece.first + _VECTORIZED_TRIAL)
            if plan.pending(slice(row, row + 1), next_few).fits[0, list(piece.estimators)].all():
                pieces[k] = piece._replace(stop=next_few.stop)
    return pieces


def across_the_grid(plan: Plan, estimators: list[int], most: int) -> list[Piece]:
    """For each of these estimators, its first pending fit in up to ``most`` scenarios."""
    left, first, _ = plan.survey
    return single_fits(
        plan,
        (
            (s, int(first[s, e]), e)
            for e in estimators
            for s in evenly_spaced(np.flatnonzero(left[:, e]), most).tolist()
        ),
    )
