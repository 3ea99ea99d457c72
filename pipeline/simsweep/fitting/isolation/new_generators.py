"""Notice, at almost no cost, that a call has made a random generator and kept it.

Every generator of NumPy makes a lock, and so a lock that outlives a call shows that its generator has too.
"""

import random
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from simsweep.core.private_names import NUMPY_ENTROPY

#: The name by which NumPy's module makes that lock, in later and in earlier versions. Without either, a new
#: generator is found only if a function makes it in its first call.
_LOCK_MAKERS = ("RLock", "Lock")


@contextmanager
def watching_new_generators() -> Iterator[list[weakref.ref[Any]]]:
    """Yield a list that gains a weak reference for each generator that is made. The caller empties it."""
    made: list[weakref.ref[Any]] = []
    module, initialise = NUMPY_ENTROPY.import_owner(), random.Random.__init__

    def initialise_and_note(self: random.Random, x: Any = None) -> None:
        made.append(weakref.ref(self))
        initialise(self, x)

    def noting(make_lock: Callable[[], object]) -> Callable[[], object]:
        def make_and_note() -> object:
            made.append(weakref.ref(lock := make_lock()))
            return lock

        return make_and_note

    with ExitStack() as undo:
        for name in _LOCK_MAKERS:
            if original := getattr(module, name, None):
                undo.callback(setattr, module, name, original)
                setattr(module, name, noting(original))
        undo.callback(setattr, random.Random, "__init__", initialise)
        random.Random.__init__ = initialise_and_note  # type: ignore[method-assign]
        yield made
