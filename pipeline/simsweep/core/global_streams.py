"""Seed the random streams that a function can draw from without being handed them.

They are NumPy's, Python's, Numba's and PyTorch's global streams, and the entropy behind `default_rng()`.
"""

import random
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import shake_256
from types import FrameType
from typing import Any

import numpy as np

from simsweep.core.installation import is_in_installed_package
from simsweep.core.private_names import NUMBA_STREAMS, NUMPY_ENTROPY
from simsweep.core.seeds import Seeds


def seed_globals(name: bytes) -> None:
    """Seed every global stream from a stream's name, each with numbers of its own."""
    np.random.seed(Seeds(name + b"/numpy").generate_state(4))
    random.seed(name + b"/python")
    _entropy_module().randbits, _ENTROPY.name, _ENTROPY.requests = _ENTROPY, name, 0
    for suffix, address in _numba_addresses().items():
        _numba_functions().rnd_seed(address, shake_256(name + suffix).digest(16))
    if torch := _torch_generator():
        torch.manual_seed(int.from_bytes(shake_256(name + b"/torch").digest(8)))


class GlobalStreamsSnapshot:
    """A snapshot of all the global streams."""

    def __init__(self) -> None:
        self._numpy: Any = np.random.get_state()  # the generator's name, an array, and three numbers
        self._python = random.getstate()
        self._entropy = _entropy_module().randbits, _ENTROPY.name, _ENTROPY.requests
        self._numba = {
            address: _numba_functions().rnd_get_state(address) for address in _numba_addresses().values()
        }
        self._torch = (torch := _torch_generator()) and torch.get_state()

    def has_moved(self) -> bool:
        """Whether anything has drawn from a global stream, or seeded one, since the snapshot."""
        now = GlobalStreamsSnapshot()
        return (
            now._numpy[2:] != self._numpy[2:]
            or not np.array_equal(now._numpy[1], self._numpy[1])
            or (now._python, now._entropy) != (self._python, self._entropy)
            or any(now._numba.get(address) != state for address, state in self._numba.items())
            or (self._torch is not None and not self._torch.equal(now._torch))
        )

    def restore(self) -> None:
        np.random.set_state(self._numpy)
        random.setstate(self._python)
        _entropy_module().randbits, _ENTROPY.name, _ENTROPY.requests = self._entropy
        for address, state in self._numba.items():
            _numba_functions().rnd_set_state(address, state)
        if self._torch is not None:
            _torch_generator().set_state(self._torch)


@contextmanager
def seeded(name: bytes) -> Iterator[None]:
    """Seed the global streams for the length of a `with` block, and then put them back."""
    before = GlobalStreamsSnapshot()
    seed_globals(name)
    try:
        yield
    finally:
        before.restore()


class _SeededEntropy:
    """Stands in for the system's entropy, which NumPy asks for when a generator is given no seed."""

    def __init__(self) -> None:
        self.name, self.requests = b"", 0

    def __call__(self, bits: int) -> int:
        # Only the first fit in a process imports a library. Counting these would shift that fit's seeds.
        if _is_importing_library(sys._getframe(1)):
            return secrets.randbits(bits)
        self.requests += 1
        return int.from_bytes(shake_256(b"%s/entropy/%d" % (self.name, self.requests)).digest(bits // 8))


_ENTROPY = _SeededEntropy()


def _is_importing_library(frame: FrameType | None) -> bool:
    """Whether the innermost module that is being imported on this call stack is an installed library's.

    The search stops at simsweep's own code, since the program that started simsweep may be a library too.
    """
    while frame and not frame.f_globals.get("__name__", "").startswith("simsweep."):
        if frame.f_code.co_name == "<module>":
            return is_in_installed_package(frame.f_code.co_filename)
        frame = frame.f_back
    return False


@cache
def _entropy_module() -> Any:
    """Return NumPy's module that holds `randbits`, after testing that a replacement is really called."""
    original = NUMPY_ENTROPY.require().randbits
    module = NUMPY_ENTROPY.import_owner()
    seed = secrets.randbits(128)
    module.randbits = lambda bits: seed
    try:
        unseeded = np.random.PCG64()
    finally:
        module.randbits = original
    if unseeded.state != np.random.PCG64(seed).state:
        raise NUMPY_ENTROPY.error()
    return module


@cache
def _numba_functions() -> Any:
    return NUMBA_STREAMS.require()


def _torch_generator() -> Any:
    """Return PyTorch's global generator for the CPU, or None until something else has imported PyTorch."""
    return getattr(sys.modules.get("torch"), "default_generator", None)


def _numba_addresses() -> dict[bytes, int]:
    """Return the addresses of this thread's two Numba streams, by the suffix of each stream's name.

    There are none until something else has imported Numba, which takes long.
    """
    if sys.modules.get("numba") is None:
        return {}
    numba = _numba_functions()
    return {b"/numba": numba.rnd_get_np_state_ptr(), b"/numba-python": numba.rnd_get_py_state_ptr()}
