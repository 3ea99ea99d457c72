"""The parametric bootstrap: a study with the fitted model as its one scenario."""

import os
import tempfile
from typing import Any

import numpy as np

from simsweep.engine.runner import run
from simsweep.errors import IncompleteError
from simsweep.result import Status


def resimulate(
    model: Any, factors: dict[str, Any], estimator: dict[str, Any], seed: int, replications: int, **where: Any
) -> dict[str, np.ndarray]:
    """By parameter, the estimates from the series on which the fit worked."""
    study = {"name": "bootstrap", "seed": seed, "replications": replications}
    study |= {"scenarios": [{"model": model, "cases": [factors]}], "estimators": {"fit": estimator}}
    with tempfile.TemporaryDirectory(prefix="simsweep-") as folder:
        results = run(study, os.path.join(folder, "bootstrap.zarr"), **where).isel(scenario=0, estimator=0)
        estimates = results["estimate"].values[results["status"].values == Status.OK]
    if len(estimates) < max(replications / 2, 2):
        raise IncompleteError(
            f"Only {len(estimates)} of {replications} bootstrap fits worked, which is too few to trust."
        )
    return dict(zip(results["parameter"].values, estimates.T, strict=True))
