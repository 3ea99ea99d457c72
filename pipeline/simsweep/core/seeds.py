"""Random streams, each a hash of (seed, scenario, replication, purpose).

A hash takes constant time, and leaves no relation between the streams of neighbouring seeds. This
derivation is part of the store format: changing it would change every result.
"""

import json
from collections.abc import Mapping
from hashlib import blake2b, shake_256
from typing import Any, Self

import numpy as np
from numpy.random import PCG64, Generator
from numpy.typing import DTypeLike

from simsweep.core.arrays import Array
from simsweep.core.private_names import NUMPY_SEED_INTERFACE

#: The purposes of a stream: to draw data, to fit, to compute a truth, a setup or a score, and to import code.
DATA, FIT, TRUTH, SETUP, SCORE, IMPORT = b"data", b"fit", b"truth", b"setup", b"score", b"import"

_LITTLE_ENDIAN_UINT64 = np.dtype("<u8")
_SeedInterface: Any = NUMPY_SEED_INTERFACE.require().ISpawnableSeedSequence


def scenario_id(model: str, factors: Mapping[str, object]) -> str:
    """Return the 16 hexadecimal digits that identify a scenario. Its factors must be in canonical form."""
    return blake2b(json.dumps([model, sorted(factors.items())]).encode(), digest_size=8).hexdigest()


def stream_name(seed: int, scenario: str, replication: int, purpose: bytes) -> bytes:
    """Return the name of a random stream, from which all its numbers follow. ``scenario`` is an id."""
    return stream_name_pattern(seed, scenario, purpose) % replication


def stream_name_pattern(seed: int, scenario: str, purpose: bytes) -> bytes:
    """Return a stream's name with %d for the replication, which a loop fills in quickly."""
    return b"%d/%s/%%d/%s" % (seed, scenario.encode(), purpose)


def generator(name: bytes) -> Generator:
    """Return a new generator at the start of the stream of this name."""
    return Generator(PCG64(Seeds(name)))


class Seeds(_SeedInterface):
    """The seed of a named stream. It replaces NumPy's SeedSequence, which is slower than a trivial fit."""

    def __init__(self, name: bytes) -> None:
        self._name, self._spawned = name, 0

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> Array:
        """Return the first words of the name's hash. They are little-endian, so that all machines agree."""
        word = _LITTLE_ENDIAN_UINT64 if dtype is np.uint64 else np.dtype(dtype).newbyteorder("<")
        return np.frombuffer(shake_256(self._name).digest(8 * n_words), word, n_words)

    def spawn(self, n_children: int) -> list[Self]:
        """Return the seeds of the streams NAME/0, NAME/1 and so on. A later call goes on counting."""
        first, self._spawned = self._spawned, self._spawned + n_children
        return [type(self)(b"%s/%d" % (self._name, k)) for k in range(first, self._spawned)]
