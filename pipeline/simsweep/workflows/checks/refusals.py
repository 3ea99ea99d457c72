"""Stop a run when a fit process reports a fault that is more than one fit's failure."""

from simsweep.core.batch import BatchOutcome
from simsweep.core.errors import InputError


def raise_if_refused(outcome: BatchOutcome) -> None:
    """Raise InputError if no fit of some estimator can be trusted."""
    if outcome.refusal:
        raise InputError(outcome.refusal)


def raise_if_refused_or_malformed(outcome: BatchOutcome) -> None:
    raise_if_refused(outcome)
    if outcome.malformed:
        raise InputError("\n".join(outcome.malformed.values()))
