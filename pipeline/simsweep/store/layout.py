"""How a store's arrays are cut into chunks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from simsweep.core.fields import Field

_MAX_FITS_PER_CHUNK = 32_768
_MAX_NUMBERS_PER_WRITE = 1 << 22  # a write holds one chunk's fits in memory, with all their parameters
_MAX_NUMBERS_PER_CHUNK = 1 << 19
_SCORES_PER_CHUNK = 4
_FITS_PER_SLAB = 1 << 20


class ChunkShape(NamedTuple):
    """The length of a chunk along three dimensions. A chunk always holds one estimator."""

    scenario: int
    replication: int
    parameter: int

    def for_field(self, field: Field) -> tuple[int, ...]:
        """Return the shape of this field's chunks."""
        lengths = self._asdict() | {"estimator": 1, "score_name": _SCORES_PER_CHUNK}
        return tuple(lengths[name] for name in field.dimensions)


def choose_chunks(scenarios: int, replications: int, parameters: int) -> ChunkShape:
    """Return the chunk shape that needs the fewest files, each chunk being one file.

    In a tie, the shape nearest to 32 scenarios wins, since it suits a study that later gains either scenarios
    or replications.
    """
    parameters = max(parameters, 1)
    # The fits per chunk: the largest power of two within both limits.
    fits = min(_MAX_FITS_PER_CHUNK, 1 << ((_MAX_NUMBERS_PER_WRITE // parameters).bit_length() - 1))

    def cost(rows: int) -> tuple[int, float]:
        files = math.ceil(scenarios / rows) * math.ceil(replications * rows / fits)
        return files, abs(math.log2(rows / 32))

    # The choices of scenarios per chunk. Results with very many parameters are summarized one scenario at a
    # time, so their chunks hold only one.
    choices = [2**k for k in range(3, 12)] if fits == _MAX_FITS_PER_CHUNK else [1]
    rows = min(choices, key=cost)
    return ChunkShape(rows, fits // rows, min(parameters, _MAX_NUMBERS_PER_CHUNK // fits))


def slabs(shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[tuple[slice, slice]]:
    """Yield slices of scenarios and replications that cover an array, so that it can be read bit by bit.

    Each such slab has every estimator, and consists of whole chunks with about a million fits in all.
    ``shape`` and ``chunks`` both begin with (scenario, estimator, replication), unlike a `ChunkShape`.
    """
    scenarios, estimators, replications = shape[:3]
    chunks_per_slab = max(1, _FITS_PER_SLAB // (chunks[0] * max(estimators, 1) * chunks[2]))
    width = min(chunks_per_slab, -(-max(replications, 1) // chunks[2]))
    rows, columns = chunks[0] * (chunks_per_slab // width), chunks[2] * width
    for s in range(0, scenarios, rows):
        for r in range(0, replications, columns):
            yield slice(s, min(s + rows, scenarios)), slice(r, min(r + columns, replications))
