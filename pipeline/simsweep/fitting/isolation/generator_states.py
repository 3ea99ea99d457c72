"""Read the state of any kind of random generator, and seed one in place."""

import random
import sys
from typing import Any

import numpy as np

from simsweep.core.private_names import NUMPY_LEGACY_BIT_GENERATOR
from simsweep.core.seeds import Seeds

#: A seed sequence counts as a generator: each `spawn` moves it on.
SEED_SEQUENCES = (np.random.SeedSequence, Seeds)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def is_generator(value: object) -> bool:
    kind = type(value)
    if issubclass(kind, _GENERATORS + SEED_SEQUENCES):
        return not issubclass(kind, random.SystemRandom)
    return kind is getattr(sys.modules.get("torch"), "Generator", None)


def comparable_state(generator: Any) -> object:
    """Return the generator's state, in a form that `==` can compare."""
    if isinstance(generator, np.random.Generator):
        return _without_arrays(generator.bit_generator.state)
    if isinstance(generator, np.random.SeedSequence):
        return generator.n_children_spawned
    if isinstance(generator, Seeds):
        return tuple(vars(generator).values())
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return _without_arrays(generator.get_state(legacy=False))
    if isinstance(generator, np.random.BitGenerator):
        return _without_arrays(generator.state)
    return generator.get_state().numpy().tobytes()


def _without_arrays(state: object) -> object:
    if isinstance(state, dict):
        return [_without_arrays(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


def seed_in_place(generator: Any, stream: bytes) -> None:
    """Seed the generator itself, since the user's code keeps its reference."""
    if isinstance(generator, random.Random):
        generator.seed(stream)
    elif isinstance(generator, np.random.Generator | np.random.BitGenerator):
        bits: Any = getattr(generator, "bit_generator", generator)
        bits.state = type(bits)(Seeds(stream)).state
    elif isinstance(generator, np.random.SeedSequence):
        set_sequence(generator, {"entropy": Seeds(stream).generate_state(4).tolist()})
    elif isinstance(generator, Seeds):
        set_sequence(generator, sequence_state(Seeds(stream)))
    elif not isinstance(generator, np.random.RandomState):
        generator.manual_seed(int(Seeds(stream).generate_state(1, np.uint64)[0]))
    elif (kind := _bit_generator_class(generator)).__name__ == "MT19937":
        generator.seed(Seeds(stream).generate_state(4))
    else:  # `seed` takes no other kind of bit generator
        generator.set_state(kind(Seeds(stream)).state | {"has_gauss": 0, "gauss": 0.0})


def sequence_state(sequence: Any) -> dict[str, Any]:
    """Return all that `set_sequence` needs to put a seed sequence back as it is now."""
    return dict(vars(sequence) if isinstance(sequence, Seeds) else sequence.state)


def set_sequence(sequence: Any, state: dict[str, Any]) -> None:
    if isinstance(sequence, Seeds):
        sequence.__dict__.update(state)
    else:  # its attributes are read-only
        sequence.__init__(**state)


def _bit_generator_class(generator: np.random.RandomState) -> Any:
    if found := NUMPY_LEGACY_BIT_GENERATOR.find(generator):
        return type(found._bit_generator)
    state: Any = generator.get_state(legacy=False)
    if not hasattr(np.random, state["bit_generator"]):
        raise NUMPY_LEGACY_BIT_GENERATOR.error()
    return getattr(np.random, state["bit_generator"])
