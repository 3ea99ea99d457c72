import random

import numba
import numpy as np

from simsweep import BlockModel

RNG = np.random.default_rng(1)
AT_IMPORT = np.random.normal(size=4)


def spawning(rng):
    first, second = rng.spawn(2)
    return np.array([g.random() for g in (first, second, rng.spawn(1)[0], first.spawn(1)[0], rng)])


def global_streams(rng):
    return np.array([np.random.normal(), random.random(), np.random.default_rng().random(), RNG.random()])


def drawn_at_import(rng):
    return AT_IMPORT + rng.random()


@numba.njit
def compiled_draws():
    return np.random.random(4)


def numba_stream(rng):
    return compiled_draws()


def first(data):
    return {"mu": data[0]}


two_sources = BlockModel(lambda noise, a: a * noise[0] + noise[1], {"a": (0, 2)}, burn_in=3, sources=2)
