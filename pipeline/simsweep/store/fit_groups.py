"""Operations on groups of fits, used both to write a part and to merge. A group is one `Fits` object."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from simsweep.core.fields import FIELDS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits

_BYTES_AT_A_TIME = 16 << 20
_OVERHEAD_BYTES_PER_GROUP = 1000  # for Python's objects around the arrays


def split_by_memory(groups: Iterable[Fits]) -> Iterator[list[Fits]]:
    """Yield the groups in lists of about 16 MB, so that they need not all be in memory at once."""
    gathered, size = [], 0
    for fits in groups:
        gathered.append(fits)
        size += fits.bytes + fits.scenario.nbytes + fits.replication.nbytes + _OVERHEAD_BYTES_PER_GROUP
        if size > _BYTES_AT_A_TIME:
            yield gathered
            gathered, size = [], 0
    if gathered:
        yield gathered


def without_scores(fits: Fits, names: set[str]) -> Fits:
    """Return the fits without the columns of the named scores."""
    kept = [k for k, name in enumerate(fits.scores) if name not in names]
    if len(kept) == len(fits.scores):
        return fits
    values = {
        name: array[:, kept] if FIELDS[name].dimensions == SCORE_DIMENSIONS else array
        for name, array in fits.values.items()
    }
    return replace(fits, scores=tuple(fits.scores[k] for k in kept), values=values)
