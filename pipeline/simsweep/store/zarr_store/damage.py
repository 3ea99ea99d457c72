"""What is wrong with a damaged store, and the words in which a user is told."""

import shlex
from dataclasses import dataclass, field

from simsweep.core.errors import InputError, count, listing

MISSING = "is missing"
CUT_SHORT = "is cut short or garbled"
OLDER = "is older than the rest"
NOT_AS_WRITTEN = "is not as it was last written"


class DamagedStoreError(InputError):
    """A file of a store is missing, cut short, or older than the rest."""


class StoreChangedError(InputError):
    """A store no longer has the values that it had when it was opened."""


@dataclass
class Damage:
    """The faults that were found in a store, and what they cost. It is false if there are none."""

    store: str
    #: By the key of a file, what is wrong with it, in words that follow the key.
    faults: dict[str, str] = field(default_factory=dict)
    #: By the name of an estimator, how many of its fits are lost, and how many have lost only their scores.
    lost_fits: dict[str, int] = field(default_factory=dict)
    lost_scores: dict[str, int] = field(default_factory=dict)
    #: Whether the record of checksums is among the faults, so that the fits could be checked only in part.
    is_unrecorded: bool = False

    def __bool__(self) -> bool:
        return bool(self.faults)

    def describe(self) -> str:
        """Return sentences that name the files and the loss."""
        faults = listing((f"{key} {fault}" for key, fault in self.faults.items()), 3)
        losses = []
        if self.lost_fits:
            losses.append(_describe_fits(self.lost_fits))
        if self.lost_scores:
            losses.append(f"the scores of {_describe_fits(self.lost_scores)}")
        loss = f"Lost: {', and '.join(losses)}." if losses else "No fit is lost."
        if self.is_unrecorded:
            loss = (
                f"{loss if losses else 'No fit seems to be lost.'} Without that record, a gap in some fields"
                " cannot be seen: once the store is repaired, `simsweep verify` checks a sample of the fits."
            )
        return f"{self.store} is damaged: {faults}. {loss}"

    def describe_for_run(self) -> str:
        """Return the warning of a run that has opened the store."""
        if self.lost_fits or self.lost_scores:
            return f"{self.describe()} Those that the study asks for are computed again."
        return f"{self.describe()} This run repairs the store."

    def error(self) -> DamagedStoreError:
        """Return the error for a command that needs the whole store."""
        what = "computes what is lost" if self.lost_fits or self.lost_scores else "repairs the store"
        return DamagedStoreError(f"{self.describe()} {_remedy(self.store, what)}")


def damaged_file_error(store: str, key: str, fault: str) -> DamagedStoreError:
    """Return the error for a chunk whose damage was noticed only when it was read."""
    return DamagedStoreError(f"{store} is damaged: {key} {fault}. {_remedy(store, 'computes what is lost')}")


def beyond_repair_error(store: str, key: str, fault: str) -> DamagedStoreError:
    """Return the error for a root or a label of which the store has no spare copy."""
    return DamagedStoreError(
        f"{store} is damaged: {key} {fault}, and the other files cannot replace it. Restore that file from a"
        " copy of the store, or run the study into a new store."
    )


def _describe_fits(by_estimator: dict[str, int]) -> str:
    total = sum(by_estimator.values())  # a released store does not say how many fits a lost status had
    return f"{count(total, 'fit') if total else 'fits'} of {listing(by_estimator, 5)}"


def _remedy(store: str, what_a_run_does: str) -> str:
    return (
        f"`simsweep run` {what_a_run_does}. If you have a good copy,"
        f" `simsweep merge {shlex.quote(store)} COPY` restores it from that."
    )
