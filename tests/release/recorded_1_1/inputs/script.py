"""A study built in a script: `python script.py run|submit STORE [REPLICATIONS]`."""

import functools
import sys
from dataclasses import dataclass

import numpy as np
import own

import simsweep
from simsweep import BlockModel, Draw, Result

SHIFT = 0.25


@dataclass(frozen=True, repr=False)  # the generated __repr__ would name a file of this machine
class Scale:
    by: float


@functools.cache
def weights(n):
    return np.arange(1, n + 1) / (n * (n + 1) / 2)


def random_mean(rng, n, scale):
    mu = rng.normal() + SHIFT
    return Draw(rng.normal(mu, scale.by, n), truth={"mu": mu}, hidden=rng.normal(mu))


def weighted(data, shrink):
    return Result({"mu": shrink.by * weights(len(data)) @ data}, {"mu": 1.0}, p_value={"mu": 0.5})


ma1 = BlockModel(lambda noise, theta: own.simulate(noise, theta), {"theta": (-0.9, 0.9)}, burn_in=1)
on_means = ["mean", "weighted", "noisy", "imported"]
study = simsweep.Study(
    name="script",
    seed=12,
    replications=4,
    scenarios=[
        {
            "model": random_mean,
            "grid": {"n": [4, 6, 8], "scale": {"wide": Scale(2)}},
            "filter": lambda n: n != 6,
            "estimators": on_means,
        },
        {
            "model": lambda rng, mu, setup: mu + setup * rng.normal(size=len(setup)),
            "name": "scaled",
            "setup": lambda rng, n: rng.random(n),
            "grid": {"n": 5, "mu": 1},
            "truth": lambda mu: {"mu": mu},
            "estimators": ["mean"],
        },
        {"model": ma1, "name": "ma1", "grid": {"n": 100, "theta": 0.3}, "estimators": ["sim"]},
        {"model": "ar1", "grid": {"n": 100, "phi": 0.3}, "estimators": ["mle", "as_ma1"]},
    ],
    estimators={
        "mean": lambda data: {"mu": data.mean()},
        "weighted": {"method": weighted, "shrink": Scale(0.9)},
        "noisy": functools.partial(lambda data, draw: {"mu": data[0] + draw()}, draw=np.random.normal),
        "imported": own.mean,
        "sim": {"method": "ecf_sim", "simulated_blocks": 200},
        "as_ma1": {"method": "ecf_sim", "assume": ma1, "simulated_blocks": 200},
        "mle": "mle",
    },
    scores={
        "miss": {"method": lambda estimate, hidden: abs(estimate["mu"] - hidden), "estimators": ["weighted"]}
    },
)

command, store, *more = sys.argv[1:]
replications = int(more[0]) if more else None
if command == "run":
    simsweep.run(study, store, replications=replications, workers=1)
else:
    simsweep.submit(study, store, replications=replications)
