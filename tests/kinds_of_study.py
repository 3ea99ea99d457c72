"""Made-up results of each kind of study, for the tests of plots and of the report."""

import itertools
import json

import numpy as np
import xarray as xr
from scipy import special

from simsweep.core.fields import FIT_DIMENSIONS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS

HOSTILE = """</script><img src=x onerror="document.title='run'"><!--$$x^2$$ @y{safe}"""


def results(estimators, parameters, factors, truth, status=None, attrs=None, **fields):
    """``fields`` are (scenario, estimator, replication, parameter), and ``factors`` a column each."""
    shape = next(iter(fields.values())).shape[:3]
    whole = (*shape, len(parameters))
    variables = {"estimate": (PARAMETER_DIMENSIONS, np.full(whole, np.nan))}
    variables |= {
        name: (PARAMETER_DIMENSIONS, np.broadcast_to(values, whole).copy()) for name, values in fields.items()
    }
    variables |= {
        "status": (FIT_DIMENSIONS, np.ones(shape, dtype=int) if status is None else status),
        "truth": (("scenario", "parameter"), np.broadcast_to(truth, (shape[0], whole[3])).astype(float)),
        "planned": (FIT_DIMENSIONS[:2], np.full(shape[:2], shape[2])),
    }
    labels = {"scenario": np.arange(shape[0]), "estimator": estimators, "parameter": parameters}
    labels |= {name: ("scenario", column) for name, column in {"model": ["m"] * shape[0], **factors}.items()}
    return xr.Dataset(variables, labels, {"name": "made", **(attrs or {})})


def grid(**levels):
    columns = zip(*itertools.product(*levels.values()), strict=True)
    return {name: np.array(column) for name, column in zip(levels, columns, strict=True)}


def by_scenario(column):
    return np.asarray(column)[:, None, None, None]


def estimation(replications=400, seed=0, names=("plain", "shrunk", "noisy"), tails=("light", "heavy")):
    """`shrunk` is biased, undercovers, and is best only at n = 10. `noisy` is always worse than `plain`."""
    rng, factors = np.random.default_rng(seed), grid(n=[10, 100, 1000], tails=tails)
    spread = by_scenario(factors["n"] ** -0.5)
    plain = 1 + spread * rng.normal(size=(6, 1, replications, 1))
    shrunk = 0.5 * plain + 0.35
    estimate = np.concatenate([plain, shrunk, plain + spread * rng.normal(size=plain.shape)], axis=1)
    std_error = spread * np.array([1, 0.5, 2**0.5])[:, None, None]
    return results(list(names), ["mu"], factors, 1.0, estimate=estimate, std_error=std_error)


def testing(replications=1000, seed=0):
    """`liberal` has too large a size where the variances differ, and `weak` has less power than `exact`."""
    rng, factors = np.random.default_rng(seed), grid(effect=[0, 1, 2, 3], variances=["equal", "unequal"])
    effect, noise = by_scenario(factors["effect"]), rng.normal(size=(8, 1, replications, 1))
    inflation = by_scenario(np.where(factors["variances"] == "equal", 1, 1.5))
    z = np.concatenate([effect + noise, inflation * (effect + noise), 0.7 * effect + noise], axis=1)
    truth = factors["effect"][:, None]
    return results(
        ["exact", "liberal", "weak"], ["difference"], factors, truth, p_value=2 * special.ndtr(-abs(z))
    )


def selection(replications=40, size=200):
    """A path of soft thresholds, with a support drawn in each replication, and two scores."""
    rng, factors, penalties = np.random.default_rng(0), grid(n=[50, 200]), [0.05, 0.2, 0.6]
    truth = 1.0 * (rng.random((2, 1, replications, size)) < 0.1)
    raw = truth + by_scenario(factors["n"] ** -0.5) * rng.normal(size=truth.shape)
    estimate = np.sign(raw) * np.maximum(abs(raw) - np.array(penalties)[:, None, None], 0)
    names = [f"lasso[penalty={penalty}]" for penalty in penalties]
    attrs = {
        "estimators": {
            name: {"source": "own.py:lasso", "options": {}, "group": "lasso", "swept": {"penalty": penalty}}
            for name, penalty in zip(names, penalties, strict=True)
        },
        "scores": {
            "false_positives": {
                "source": "own.py:false_positives",
                "better": "lower",
                "doc": "Wrongly chosen.",
            },
            "true_positives": {"source": "own.py:true_positives", "better": "higher"},
        },
    }
    parameters = [f"beta[{k}]" for k in range(size)]
    data = results(
        names, parameters, factors, np.nan, None, attrs, estimate=estimate, replication_truth=truth
    )
    scores = np.stack([((estimate != 0) & (truth == kind)).sum(axis=-1) for kind in (0, 1)], axis=-1)
    data = data.assign(
        score_value=(SCORE_DIMENSIONS, 1.0 * scores),
        scored=(SCORE_DIMENSIONS, np.ones(scores.shape, dtype=bool)),
    )
    return data.assign_coords(score_name=list(attrs["scores"]))


def curves(replications=60):
    """`wide` flattens a sine, and `narrow` is noisy."""
    rng, factors, x = np.random.default_rng(0), grid(n=[100, 1000]), np.linspace(0, 1, 41)
    truth = np.sin(6 * x)
    noise = by_scenario(factors["n"] ** -0.5) * rng.normal(size=(2, 2, replications, x.size))
    estimate = np.array([0.8, 1])[:, None, None] * truth + np.array([1, 3])[:, None, None] * noise
    data = results(["wide", "narrow"], [f"f[{k}]" for k in range(x.size)], factors, truth, estimate=estimate)
    record = json.dumps({"f": {"name": "x", "labels": x.tolist()}})
    labelled = data.assign(element_labels=(FIT_DIMENSIONS, np.ones(estimate.shape[:3], dtype=int)))
    return labelled.assign_coords(label_set=[1]).assign(label_set_record=("label_set", [record]))


def survival(replications=200):
    """A design of cases, in which only `weibull` has a shape, and only the log hazard ratio a truth."""
    rng = np.random.default_rng(0)
    factors = {"n": [100] * 3 + [400] * 3, "censoring": [0.1, 0.3, 0.6] * 2, "follow_up": [9, 5, 2] * 2}
    spread = by_scenario((np.array(factors["n"]) * (1 - np.array(factors["censoring"]))) ** -0.5)
    noise = rng.normal(size=(6, 1, replications, 2)) + 0.1 * rng.normal(size=(6, 2, replications, 2))
    estimate = [0.5, 1.5] + spread * noise
    estimate[:, 0, :, 1] = np.nan
    status = np.ones((6, 2, replications), dtype=int)
    status[2, 1, abs(noise[2, 0, :, 0]) > 1.5] = 3
    fields = {"estimate": estimate, "std_error": spread}
    return results(["cox", "weibull"], ["log_hr", "shape"], factors, [0.5, np.nan], status, **fields)
