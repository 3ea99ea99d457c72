"""The model, the estimator and the scores of the made-up studies, as plain functions of one data set.

The reference calls these. `own.py` hands the same functions to simsweep, in each form that it can call.
The stateful test changes the numbers that are marked "edit".
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

LABELS = {"group": ["b", "d", "a", "c"], "curve": [0.0, 0.5, 2.0, 2.25]}
COLUMNS = {"mu": 0, "beta": slice(1, 5), "group": slice(5, 9), "curve": slice(9, 13)}
FIXED = np.array([0, 0, 1, 0, -2, 1, 2, 3, 4, 0, 1, 0.5, 2])


def by_parameter(numbers):
    """Thirteen numbers as a scalar, a plain vector, a labelled vector and a curve."""
    return {
        name: pd.Series(numbers[columns], LABELS[name]) if name in LABELS else numbers[columns]
        for name, columns in COLUMNS.items()
    }


def fixed_truth(mu):
    return by_parameter(FIXED + mu + 0)  # edit: truth


def draw(rng, mu, kind):
    """A data set. It carries its truth, since `generate` gives only data, and a key that seeds mishaps."""
    truth = FIXED + mu
    if kind in ("drawn", "gappy"):
        truth = np.where(rng.random(13) < 0.2, 0, truth + rng.normal(size=13))
    if kind == "brittle" and rng.random() < 0.2:
        raise RuntimeError("no data")
    y = truth + rng.normal(size=(6, 13)) + 0  # edit: model
    y += float(Path(__file__).with_name("offset.txt").read_text())
    # A drawn truth without labels must be as long as its estimate, so there the data decide the length.
    length = {"drawn": 4, "gappy": rng.choice([2, 3, 4, 4])}.get(kind, 0)
    return {"y": y, "truth": truth, "length": length, "key": rng.integers(2**31)}


def drawn_truth(data, kind):
    """The truth of one replication, or None. A gappy one lacks numbers, labels and whole parameters."""
    if kind not in ("drawn", "gappy"):
        return None
    if kind == "drawn":
        return by_parameter(data["truth"])
    luck = np.random.default_rng(data["key"])
    truth = by_parameter(np.where(luck.random(13) < 0.15, np.nan, data["truth"]))
    truth["beta"] = truth["beta"][: data["length"]]
    truth["group"] = truth["group"].iloc[luck.permutation(4)[: luck.integers(3, 5)]]
    return {name: value for name, value in truth.items() if luck.random() > 0.1}


def fit(data, salt, parameters, fields, mishaps, shrink):
    """The arguments of a `Result`. Each of the estimator's mishaps strikes about one time in five."""
    luck = np.random.default_rng([data["key"], salt, round(100 * shrink)])

    def strikes(mishap, size=None):
        return (luck.random(size) < 0.2) & (mishap in mishaps)

    if strikes("warning"):
        warnings.warn("a rough fit", stacklevel=1)
    if strikes("exception"):
        raise ArithmeticError("no fit")
    result = {field: {} for field in fields} | {"converged": not strikes("unconverged")}
    for name, value in numbers_of(data, luck, shrink, strikes).items():
        if name == parameters[0] or (name in parameters and not strikes("absent parameter")):
            kept = kept_elements(name, data, luck, strikes)
            for field in fields:
                result[field][name] = shape(name, field, value[field], kept, strikes)
    return result


def numbers_of(data, luck, shrink, strikes):
    """By parameter, an array for each field, with a first axis of two for the ends of an interval."""
    y = data["y"] + 0.3 * luck.normal(size=13)
    x = shrink * y.mean(axis=0) + 0  # edit: estimator
    x += float(os.environ.get("MADE_UP_SHIFT", 0))
    if data["key"] % 16 == 0:
        x += 0  # edit: rare branch
    x += 0 * 0  # edit: harmless
    s = y.std(axis=0) / 2
    ends = np.array([x - 1.5 * s, x + 2.5 * s])
    p = np.exp(-np.abs(x / s))
    x[strikes("zero", 13)] = 0
    x[strikes("nan estimate", 13) | strikes("all nan")] = np.nan
    x[strikes("infinite estimate", 13)] = np.inf
    s[strikes("nan std_error", 13)] = np.nan
    s[strikes("negative std_error", 13)] = -1
    ends = np.where(strikes("reversed interval", 13), ends[::-1], ends)
    ends[:, strikes("nan interval", 13)] = np.nan
    ends[1, strikes("infinite end", 13)] = np.inf
    ends[luck.integers(2), strikes("nan end", 13)] = np.nan
    p[strikes("p at alpha", 13)] = luck.choice([0.05, 1 - 19 / 20, np.float32(0.05), np.float32(0.2), 0.0501])
    p[strikes("nan p_value", 13)] = np.nan
    p[strikes("impossible p_value", 13)] = 1.5
    df = np.where(strikes("nan df", 13), np.nan, luck.integers(2, 9, 13))
    numbers = {"estimate": x, "std_error": s, "interval": ends, "p_value": p, "df": df}
    numbers["on_bound"] = luck.random(13) < 0.3
    return {name: {field: value[..., at] for field, value in numbers.items()} for name, at in COLUMNS.items()}


def kept_elements(name, data, luck, strikes):
    """The positions of the elements that a fit returns, in the order in which it returns them."""
    kept = np.arange(4)
    if name == "beta" and data["length"]:
        return kept[: data["length"]]
    if name == "beta" and strikes("ragged"):
        return kept[: luck.integers(1, 4)]
    if name in LABELS and strikes("absent label"):
        kept = np.delete(kept, luck.integers(4))
    return luck.permutation(kept) if name in LABELS and strikes("shuffled labels") else kept


def shape(name, field, value, kept, strikes):
    """One field of one parameter, as a user would return it."""
    if field == "interval":
        lower, upper = (shape(name, "end", end, kept, strikes) for end in value)
        return lower, None if name == "mu" and strikes("open end") else upper
    if name == "mu":
        return None if field != "end" and np.isnan(value) and strikes("none") else value.item()
    if field == "std_error" and strikes("one std_error"):
        return value[0]
    if name not in LABELS:
        return value[kept]
    labelled = pd.Series(value, LABELS[name]).iloc[kept]
    return labelled.iloc[::-1] if field != "estimate" and strikes("fields in another order") else labelled


def loss(estimate, truth):
    return np.minimum((estimate["mu"] - truth["mu"]) ** 2, 9) + 0  # edit: score


def last(estimate):
    return estimate["beta"][-1]


def gaps(estimate):
    return sum(np.isnan(np.asarray(value, float)).sum() for value in estimate.values())


def first_group(estimate, data, mu):
    return estimate["group"].iloc[0] - data["y"][0, 0] + mu
