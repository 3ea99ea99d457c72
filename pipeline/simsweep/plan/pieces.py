"""Cut a plan's work into pieces: some estimators on consecutive replications of one scenario."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from simsweep.core.arrays import Array, evenly_spaced
from simsweep.core.batch import Piece
from simsweep.plan.plan import Plan

#: The replications at which the early passes over all scenarios end. A larger study has a single pass.
_EARLY_PASS_ENDS = (2, 16, 128)
_MAX_SCENARIOS_IN_PASSES = 2_000
#: Several, so that the trial shows whether a vectorized estimator mixes up its data sets.
_VECTORIZED_TRIAL_REPLICATIONS = 5


def pending_fits(plan: Plan) -> Iterator[Piece]:
    """Yield pieces that cover each pending fit once.

    Where scenarios are few, all get their first replications before any gets more. That measures the cost of
    each, and gives an early table about equal counts.
    """
    count = int(plan.manifest.planned.max())
    early_ends = _EARLY_PASS_ENDS if plan.rows.size <= _MAX_SCENARIOS_IN_PASSES else ()
    for low, high in pairwise([0, *(end for end in early_ends if end < count), count]):
        for rows, replications in plan.slabs(high):
            if replications.stop > low:
                later = slice(max(replications.start, low), replications.stop)
                yield from pieces_of(plan, plan.pending(rows, later).fits, rows, later)


def pending_scores(plan: Plan) -> Iterator[Piece]:
    """Yield pieces for the stored fits that lack a score. The caller attaches the stored estimates."""
    if plan.pending_counts.scores.any():
        for rows, replications in plan.slabs(int(plan.manifest.planned.max())):
            yield from pieces_of(plan, plan.pending(rows, replications).scores, rows, replications)


def pieces_of(plan: Plan, chosen: Array, rows: slice, replications: slice) -> Iterator[Piece]:
    """Yield pieces that cover the chosen fits. A piece ends where the set of chosen estimators changes.

    ``chosen`` is by (row of the manifest, estimator of the study, replication), within the slices.
    """
    for group in plan.calling_groups:
        flags = chosen if len(plan.calling_groups) == 1 else chosen[:, group]
        switches = (flags[:, :, 1:] != flags[:, :, :-1]).any(axis=1)
        uniform = ~switches.any(axis=1)
        for k in np.flatnonzero(flags.any(axis=(1, 2))).tolist():
            cuts = [0, *([] if uniform[k] else (np.flatnonzero(switches[k]) + 1).tolist()), flags.shape[2]]
            for first, stop in pairwise(cuts):
                if estimators := tuple(group[flags[k, :, first]].tolist()):
                    scenario = int(plan.scenario_at[rows.start + k])
                    yield plan.piece(
                        scenario, estimators, replications.start + first, replications.start + stop
                    )


def pieces_for_fits(plan: Plan, cells: Iterable[tuple[int, int, int]]) -> list[Piece]:
    """Return pieces for the given (scenario, replication, estimator) triples, in their order.

    The fits of one data set share a piece if their estimators are called alike.
    """
    group_of = {e: g for g, group in enumerate(plan.calling_groups) for e in group.tolist()}
    chosen: dict[tuple[int, int, int], set[int]] = {}
    for scenario, replication, estimator in cells:
        chosen.setdefault((scenario, replication, group_of[estimator]), set()).add(estimator)
    return [plan.piece(s, tuple(sorted(estimators)), r, r + 1) for (s, r, _), estimators in chosen.items()]


def trial_pieces(plan: Plan) -> list[Piece]:
    """Return one pending fit for each pair of a model and an estimator, or a few for a vectorized one."""
    left, first, _ = plan.pending_counts
    cells = []
    for model in range(len(plan.study.models)):
        is_pending = (left > 0) & (plan.study.model_numbers == model)[:, None]
        for estimator in np.flatnonzero(is_pending.any(axis=0)).tolist():
            scenario = int(is_pending[:, estimator].argmax())
            cells.append((scenario, int(first[scenario, estimator]), estimator))
    pieces = pieces_for_fits(plan, cells)
    for k, piece in enumerate(pieces):
        if plan.study.estimators[piece.estimators[0]].calling.vectorized:
            row, next_few = (
                plan.rows[piece.scenario],
                slice(piece.first, piece.first + _VECTORIZED_TRIAL_REPLICATIONS),
            )
            if plan.pending(slice(row, row + 1), next_few).fits[0, list(piece.estimators)].all():
                pieces[k] = piece._replace(stop=next_few.stop)
    return pieces


def pieces_across_the_grid(plan: Plan, estimators: list[int], max_scenarios: int) -> list[Piece]:
    """Return each estimator's first pending fit in up to ``max_scenarios`` evenly spaced scenarios."""
    left, first, _ = plan.pending_counts
    return pieces_for_fits(
        plan,
        (
            (s, int(first[s, e]), e)
            for e in estimators
            for s in evenly_spaced(np.flatnonzero(left[:, e]), max_scenarios).tolist()
        ),
    )
