"""A store's record of the fits that were computed before a change, and have not all been confirmed since."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from simsweep.core.errors import count, listing


class EarlierFits(NamedTuple):
    """The fits of one estimator on one model's data that come from earlier code."""

    model: str
    estimator: str
    fits: int
    #: How many of them came out the same when they were computed again after the latest change.
    confirmed: int
    #: The things that have changed since, as in ["the code of mean", "the file weights.csv"].
    changed: list[str]


def describe_earlier_fits(records: Iterable[EarlierFits]) -> list[str]:
    """Return a warning for each set of changes."""
    by_changes: dict[tuple[str, ...], list[EarlierFits]] = defaultdict(list)
    for record in records:
        by_changes[tuple(record.changed)].append(record)
    texts = []
    for changed, alike in by_changes.items():
        fits, confirmed = sum(record.fits for record in alike), sum(record.confirmed for record in alike)
        estimators = listing(dict.fromkeys(record.estimator for record in alike), 6)
        come, were = "comes" if fits == 1 else "come", "was" if confirmed == 1 else "were"
        texts.append(
            f"{count(fits, 'fit')} of {estimators} {come} from earlier code, before a change in"
            f" {listing(changed, 4)}. Of those, {confirmed:,} {were} confirmed by computing them again."
            " `simsweep run --redo NAME` replaces an estimator's fits."
        )
    return texts
