"""Studies, and stores that exist only as arrays, so that planning can be tested without running a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simsweep.core.result import Status
from simsweep.plan.plan import make_plan
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Manifest
from simsweep.store.statuses import FitFlags, Statuses
from simsweep.study.spec import resolve
from support import write

FUNCTIONS = """
def normal(rng, n, mu=0.0, sd=1.0):
    return rng.normal(mu, sd, n)

def uniform(rng, n):
    return rng.uniform(size=n)

def mean(data, trim=0.0):
    return {"mu": data.mean()}

def largest(data):
    return {"mu": data.max()}

def size(estimate):
    return abs(estimate["mu"])

def error(estimate, truth):
    return estimate["mu"] - truth["mu"]

def iterations(fitted):
    return fitted.iterations
"""
MEAN, LARGEST = "own.py:mean", "own.py:largest"
_resolved = {}


def block(model="normal", **grid):
    return {"model": f"own.py:{model}", "grid": grid}


def study(code=FUNCTIONS, **changes):
    """Two scenarios, two estimators and six replications, unless changed. A key set to None is left out."""
    spec = {
        "name": "toy",
        "seed": 7,
        "replications": 6,
        "scenarios": [block(n=[5, 10])],
        "estimators": {"mean": MEAN, "largest": LARGEST},
    } | changes
    if (key := repr((code, spec))) not in _resolved:
        write("own.py", code)
        write("other.py", code.replace("mu, sd, n", "-mu, sd, n"))
        _resolved[key] = resolve({name: value for name, value in spec.items() if value is not None})
    return _resolved[key]


def flags(values):
    return FitFlags(np.packbits(values, axis=2))


class Stored(NamedTuple):
    manifest: Manifest
    statuses: Statuses

    def with_manifest(self, **changes):
        return self._replace(manifest=replace(self.manifest, **changes))


EMPTY = Stored(Manifest("toy"), Statuses.empty())


def stored(of, status=Status.OK, scored=True, after=EMPTY):
    """What a run of a study leaves. ``status`` and ``scored`` broadcast to (row, column, replication)."""
    manifest = make_plan(of, *after).manifest
    count = np.shape(status)[-1] if np.ndim(status) else int(manifest.planned.max())
    shape = (*manifest.planned.shape, count)
    status = np.broadcast_to(status, shape)
    counts = np.stack([(status == value).sum(axis=2) * (value > 0) for value in Status], axis=2)
    scores = {name: flags(np.broadcast_to(scored, shape) & (status > 0)) for name in manifest.scores}
    statuses = Statuses(counts, flags(status > 0), flags(status >= Status.FAILED), scores)
    manifest = replace(manifest, replications=count, chunks=ChunkShape(8, 64, 1), parameters=("mu",))
    return Stored(manifest, statuses)


def plan_of(of, store=EMPTY, **options):
    return make_plan(of, *store, **options)


def cells(pieces):
    """Each fit of the pieces as (scenario, estimator, replication), in order and with any repeats."""
    return [(p.scenario, e, r) for p in pieces for r in range(p.first, p.stop) for e in p.estimators]
