"""At the end of a run, deal with two kinds of change that the checks before a run cannot see.

An input may have been edited while the run was going. And slow fits that start other programs may depend on
files that only the user knows of.
"""

from dataclasses import replace

import numpy as np

from simsweep.code.digests import are_copies, input_digest
from simsweep.core.errors import listing
from simsweep.core.inputs import MISSING, Input, InputKind, UsedInputs
from simsweep.plan.plan import Plan
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.comparison import Comparison
from simsweep.workflows.checks.earlier_code import fits_of_own_functions, with_earlier_code
from simsweep.workflows.checks.evidence import with_used_inputs
from simsweep.workflows.checks.recheck import checkable_fits
from simsweep.workflows.checks.routine_sample import choose_routine_sample


def with_inputs_edited_meanwhile(plan: Plan, used: UsedInputs) -> Manifest:
    """Return the plan's manifest. If an input has changed during the run, the fits come from earlier code.

    The evidence keeps that input's old digest, so that the next run compares the fits.
    """
    assert plan.manifest.evidence
    evidence = with_used_inputs(plan.manifest.evidence, used)
    edited = [key for key, text in evidence.inputs.items() if _has_changed(key, str(text), used)]
    if evidence.starts_programs:  # a file that no fit process took for an input is a program's output
        outputs = {key for key in edited if key not in used.digests}
        evidence = replace(evidence, inputs={k: v for k, v in evidence.inputs.items() if k not in outputs})
        edited = [key for key in edited if key not in outputs]
    plan = replace(plan, manifest=replace(plan.manifest, evidence=evidence))
    if not edited:
        return plan.manifest
    what = f"{listing(edited, 5)} (edited during a run)"
    return with_earlier_code(plan, {what: fits_of_own_functions(plan.manifest)}, Comparison())


def _has_changed(key: Input, recorded: str, used: UsedInputs) -> bool:
    if key.kind is InputKind.VARIABLE or recorded == MISSING:
        return False
    if (now := input_digest(key)) == MISSING:  # only the workers have it
        now = used.digests.get(key, MISSING)
    is_own_build = key.kind is InputKind.COMPILED and used.digests.get(key, recorded) != recorded
    return now != MISSING and not is_own_build and not are_copies(now, recorded)


def advice_on_depends(plan: Plan, store: Snapshot) -> str:
    """Return the advice to add `depends`, if the study needs it and has not had it. Otherwise return ""."""
    evidence, study = plan.manifest.evidence, plan.study
    if (
        not (evidence and evidence.starts_programs)
        or evidence.has_advised_depends
        or study.depends
        or plan.share
    ):
        return ""
    checkable = checkable_fits(plan)
    left_out = choose_routine_sample(plan, store, checkable).pairs_left_out() if np.any(checkable) else ()
    names = dict.fromkeys(
        [*plan.too_slow_to_sample, *(study.estimators[e].name for _, e in sorted(left_out))]
    )
    if not names:
        return ""
    return (
        f"This study starts other programs, and the fits of {listing(names, 5)} are too slow to sample in"
        " every run. So a change in what those programs read can go unnoticed. Name it in the spec, as in"
        " `depends: {files: [fit.R], environment: [SHRINK]}`."
    )
