"""Compute the truth of each scenario. A truth function is called only for scenarios that are new to it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import chain, takewhile
from time import monotonic

import numpy as np

from simsweep.code.digests import digest
from simsweep.code.python.input_watcher import watching_inputs
from simsweep.code.python.tracebacks import describe_with_place
from simsweep.core import seeds
from simsweep.core.agreement import numbers_agree
from simsweep.core.arrays import evenly_spaced
from simsweep.core.elements import flatten_vectors
from simsweep.core.errors import InputError, brief, listing
from simsweep.core.inputs import UsedInputs
from simsweep.core.non_finite_truths import with_non_finite_values, without_non_finite_values
from simsweep.core.values import show, show_all
from simsweep.fitting.calling.loaded_program import LoadedProgram, load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.program import program_of
from simsweep.plan.plan import Plan
from simsweep.store.manifest import ScenarioRecord
from simsweep.study.checked import CheckedStudy
from simsweep.study.scenarios import Block
from simsweep.study.truth import EXPECTED_TRUTH
from simsweep.workflows.checks.evidence import with_used_inputs

MAX_TRUTHS_CHECKED_PER_BLOCK = 5
_THOROUGH_CHECK_SECONDS = 30.0


def with_truths(plan: Plan, *, check_stored: bool = False, thoroughly: bool = False) -> Plan:
    """Return the plan with each scenario's truth in its manifest. Scores that use a changed truth are stale.

    With ``check_stored``, a few stored truths of each block are computed again, and all if one differs.
    ``thoroughly`` goes on to the others, as far as time allows: after a change, a few prove nothing of them.
    """
    study, before = plan.study, plan.manifest.scenarios
    keys, records, notices = [_truth_key(study, block) for block in study.blocks], list(before), []
    with watching_inputs() as watcher, ExitStack() as stack:
        functions = cache(lambda: stack.enter_context(_load_models_and_truths(study)))

        def with_fresh_truth(index: int) -> ScenarioRecord:
            record, block = before[plan.rows[index]], study.scenarios[index].block
            if not keys[block]:
                return record._replace(truth=None, truth_key=None, truth_labels=None)
            return _compute_truth(
                study, index, record, functions() if study.blocks[block].truth.computed else None
            )._replace(truth_key=keys[block])

        blocks = np.array([scenario.block for scenario in study.scenarios])
        has_key = [
            before[row].truth_key == (keys[b] or None) for row, b in zip(plan.rows, blocks, strict=True)
        ]
        is_current = np.array(has_key)
        deadline = monotonic() + (_THOROUGH_CHECK_SECONDS if thoroughly else -1)
        for b, block in enumerate(study.blocks):
            if not (check_stored and block.truth.computed):
                continue
            indices, name = np.flatnonzero(is_current & (blocks == b)), block.truth.computed.name
            sample, agreeing = evenly_spaced(indices, MAX_TRUTHS_CHECKED_PER_BLOCK), []
            others = takewhile(lambda _: monotonic() < deadline, np.setdiff1d(indices, sample).tolist())
            for index in chain(sample.tolist(), others):
                if not truths_agree(with_fresh_truth(index), before[plan.rows[index]]):
                    is_current[blocks == b] = False
                    notices.append(f"The truth function ({name}) gives new values, which replace the old.")
                    break
                agreeing.append(index)
            else:
                if thoroughly and len(agreeing) < indices.size:
                    notices.append(
                        f"The truth function ({name}) is slow, so only {len(agreeing):,} of its"
                        f" {indices.size:,} stored values were computed again. Those agree."
                    )
        for index in np.flatnonzero(~is_current).tolist():
            records[plan.rows[index]] = with_fresh_truth(index)
    used = UsedInputs(watcher.new_inputs().digests)  # this process has imported more than the truths need
    if is_current.all() and not used.digests:
        return plan
    evidence = plan.manifest.evidence and with_used_inputs(plan.manifest.evidence, used)
    stored = np.flatnonzero(plan.counts.any(axis=(1, 2))).tolist()
    stale_scores = plan.stale_scores
    if not all(truths_agree(records[row], before[row]) for row in stored if records[row] is not before[row]):
        stale_scores |= {score.name for score in study.scores if score.takes("truth")}
    manifest = replace(plan.manifest, scenarios=tuple(records), evidence=evidence)
    return replace(plan, manifest=manifest, stale_scores=stale_scores, notices=(*plan.notices, *notices))


def _truth_key(study: CheckedStudy, block: Block) -> str:
    """Return a digest of what a block's truth depends on, or "" if the block gives no truth."""
    model, truth, arguments = study.models[block.model], block.truth, block.truth.arguments
    inputs: list[object] = []
    if _takes_setup(study, block):
        assert model.setup
        inputs += [study.seed, model.setup.function.code_identity]
    if truth.computed and (inputs or truth.computed.signature.takes_any_name):
        arguments = set(block.factors)
    # A scenario's id covers its factors, but neither the model's defaults nor the content of an object.
    own = (
        [each for each in study.scenarios if study.blocks[each.block] is block]
        if arguments & set(model.defaults)
        else []
    )
    inputs += [
        (name, model.defaults[name])
        for name in sorted(arguments & set(model.defaults))
        if any(name not in scenario.factors for scenario in own)
    ]
    if any(factor in arguments for factor, _ in block.object_levels):
        inputs.append(sorted(model.level_digests.items()))
    return digest(str([truth.digest, *inputs])) if inputs else truth.digest


def _takes_setup(study: CheckedStudy, block: Block) -> bool:
    return bool(study.models[block.model].setup) and "setup" in block.truth.arguments


@contextmanager
def _load_models_and_truths(study: CheckedStudy) -> Iterator[LoadedProgram]:
    program = program_of(study)
    # A setup must draw here what it draws in a fit process, where the estimators bear on generators' labels.
    if not any(_takes_setup(study, block) for block in study.blocks):
        program = replace(
            program, blocks=[replace(block, estimators={}, scores={}) for block in program.blocks]
        )
    with load_program(program) as functions:
        yield functions


def _compute_truth(
    study: CheckedStudy, index: int, record: ScenarioRecord, functions: LoadedProgram | None
) -> ScenarioRecord:
    scenario = study.scenarios[index]
    truth, factors = study.blocks[scenario.block].truth, study.model_of(scenario).defaults | scenario.factors
    values = {name: factors.get(v, v) if isinstance(v, str) else v for name, v in truth.given.items()}
    if functions:
        loaded = LoadedScenario(functions, scenario.id, scenario.block, scenario.factors)
        call = loaded.calls.truth
        assert call
        # A truth function gets lists where the other functions get tuples.
        loaded.factors |= {
            k: deepcopy(v)
            for k, v in factors.items()
            if isinstance(v, list) and (k, show(v)) not in loaded.calls.object_levels
        }
        try:
            values = loaded.call_by_name(call, seeds.stream_name(0, scenario.id, 0, seeds.TRUTH))
        except Exception as error:
            raise InputError(
                f"The truth {call.name} failed at {show_all(scenario.shown)}: {describe_with_place(error)}."
            ) from None
    try:
        numbers, labels = flatten_vectors(values)
    except (AttributeError, TypeError, ValueError):
        expected = EXPECTED_TRUTH if functions else "numbers"
        raise InputError(
            f"The truth at {show_all(scenario.shown)} is {brief(values)}. Expected {expected}."
        ) from None
    if repeated := [
        name for name, times in Counter(str(key) for key, _ in values.items()).items() if times > 1
    ]:
        raise InputError(
            f"The truth at {show_all(scenario.shown)} has more than one value for {listing(repeated, 5)}."
            " Give each parameter its own name."
        )
    numbers, labels = without_non_finite_values(numbers, labels)
    return record._replace(truth=numbers, truth_labels=labels or None)


def truths_agree(one: ScenarioRecord, other: ScenarioRecord) -> bool:
    """Whether two records have the same true values under the same labels."""
    ours, theirs = one.truth or {}, other.truth or {}
    return (ours.keys(), _labels_and_gaps(one)) == (theirs.keys(), _labels_and_gaps(other)) and bool(
        numbers_agree(np.array(list(ours.values())), np.array([theirs[name] for name in ours])).all()
    )


def _labels_and_gaps(record: ScenarioRecord) -> tuple[object, set[str]]:
    """Return a truth's labels, and its values that are not finite and have a factor's name.

    Release 1.1 did not record such values, and let the factor stand in for them.
    """
    not_finite, labels = with_non_finite_values({}, record.truth_labels or {})
    return labels, {name for name in not_finite if name.partition("[")[0] in record.factors}
