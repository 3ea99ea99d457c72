"""Calls that gave the recorded values. The tests make the same calls, in a folder with the inputs."""

import functools
from pathlib import Path

import numpy as np
import own
import yaml

import simsweep

SERIES = np.random.default_rng(0).normal(size=150)


@functools.cache
def models():
    return simsweep.Study(name="models", **yaml.safe_load(Path("models.yaml").read_text()))


def data_ends(scenario):
    """The last values of three data sets of a scenario of models.yaml."""
    drawn = [simsweep.generate(models(), scenario, replication) for replication in (0, 2, 1000)]
    return [np.ravel(d.data if isinstance(d, simsweep.Draw) else d)[-5:].tolist() for d in drawn]


def small_study():
    return simsweep.Study(
        name="small",
        seed=1,
        replications=8,
        scenarios=[{"model": "own.py:normal", "grid": {"n": [5, 10], "mu": [0, 1]}}],
        estimators={"oracle": {"method": "own.py:oracle", "sigma": 1}},
    )


def returned_objects():
    study, quiet = small_study(), {"workers": 1, "progress": False}
    part = simsweep.run(study, "small.part", part=(1, 1), **quiet)
    merged = simsweep.merge("small.zarr", "small.part", progress=False)
    return {
        "Study": study,
        "Result": simsweep.Result({"mu": 0.3}, {"mu": 0.1}, p_value={"mu": 0.02}, df=9, on_bound=["mu"]),
        "Draw": simsweep.Draw([1.0, 2.0], truth={"mu": 1.5}, hidden=[3.0]),
        "BlockModel": own.ma1,
        "Fit": simsweep.fit(SERIES, "ar1", "mle", std_errors=False),
        "part": part,
        "merge": merged,
        "open": simsweep.open("store.zarr"),
        "open_by_factor": simsweep.open("small.zarr", by_factor=True),
        "summarize": simsweep.summarize("store.zarr", "bias,fdp"),
        "table": simsweep.table(merged),
        "importance": simsweep.importance(merged, "rmse"),
        "verify": simsweep.verify("small.zarr", study, fits=2, workers=1),
        "solve": simsweep.solve(study, "n", (4, 40), {"model_se": 0.3}, where={"mu": 0}, **quiet),
    }


def tables(measures):
    """CSV files of store.zarr by name. ``measures`` are the built-in ones."""
    measures = [name for name in measures if name != "size_adjusted_power"]
    scores = ["prediction_error", "closeness", "picky", "fdp", "tpr", "exact", "model_size"]
    null = {"where": {"model": "normal", "n": 5}, "null_scenario": {"mu": "none"}}
    options = {
        "default": {},
        "all": {"measures": [*measures, *scores], "reference": "mean", "unconverged": True},
        "pooled": {"measures": "mse,fdp_difference", "pool": True, "reference": "soft[penalty=2]"},
        "tests": {"measures": "size_adjusted_power,rejection_rate", "alpha": [0.3, 0.6], **null},
    }
    return {f"{name}.csv": simsweep.table("store.zarr", "csv", **given) for name, given in options.items()}
