"""Act on the faults that a fit process reports, where they are more than one fit's failure."""

from collections.abc import Iterator
from contextlib import contextmanager

from simsweep.core.batch import BatchOutcome, SharedCallFault
from simsweep.core.errors import InputError
from simsweep.plan.changes import compare_definitions
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.zarr_store.writer import StoreWriter
from simsweep.study.checked import CheckedStudy


class _SpoiledFitsError(InputError):
    """Shared calls give wrong results, so the fits that they gave earlier are in doubt too."""

    fault: SharedCallFault


def raise_if_refused(outcome: BatchOutcome) -> None:
    """Raise InputError if no fit of some estimator can be trusted."""
    for fault in outcome.shared_call_faults:
        if fault.spoils_fits:
            error = _SpoiledFitsError(fault.text)
            error.fault = fault
            raise error
    if outcome.refusal:
        raise InputError(outcome.refusal)


def raise_if_refused_or_malformed(outcome: BatchOutcome) -> None:
    raise_if_refused(outcome)
    if outcome.malformed:
        raise InputError("\n".join(outcome.malformed.values()))


def shared_call_cautions(outcome: BatchOutcome) -> list[Caution]:
    """Return the cautions on shared calls that differ from single ones, where the run may go on."""
    return [
        Caution(CautionKind.SHARED_CALL, fault.text, list(fault.estimators))
        for fault in outcome.shared_call_faults
        if not fault.spoils_fits
    ]


@contextmanager
def marking_spoiled_fits(study: CheckedStudy, writer: StoreWriter) -> Iterator[None]:
    """If wrong shared calls stop a run, leave a caution on the stored fits that the same calls gave."""
    try:
        yield
    except _SpoiledFitsError as error:
        stored = writer.manifest.estimators
        names = [
            estimator.name
            for estimator in study.estimators
            if estimator.name in error.fault.estimators
            and estimator.name in stored
            and not compare_definitions(stored[estimator.name], estimator.definition).detail
        ]
        if names:
            text = f"Do not trust these fits until they are computed again. {error.fault.text}"
            writer.commit(writer.manifest.with_cautions([Caution(CautionKind.NOT_REPRODUCIBLE, text, names)]))
        raise
