"""The reference's run: a plain loop over scenarios, replications and estimators, after docs/results.md."""

import inspect
import runpy
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from simsweep import generate

FIT = ["mu", "kind", "estimator", "replication"]
NUMBERS = ["estimate", "std_error", "df", "lower", "upper", "p_value", "on_bound", "truth"]


class Fits(NamedTuple):
    """All that a study gave."""

    fits: pd.DataFrame  # a row for each fit: its status, whether it warned, and its scores
    elements: pd.DataFrame  # a row for each number that a fit returned, by parameter and label


def run(recipe, study):
    """Fit everything with the `plain.py` of the current folder. `study` serves only to draw the data."""
    plain = runpy.run_path("plain.py")
    fits, elements = [], []
    for scenario in recipe.scenarios():
        for replication in range(recipe.replications):
            data, _ = attempt(generate, study, scenario, replication)
            truth = None if data is None else plain["drawn_truth"](data, scenario["kind"])
            drawn = truth is not None
            truth = truth if drawn else plain["fixed_truth"](scenario["mu"])
            for name, options in recipe.members().items():
                fit = scenario | {"estimator": name, "replication": replication}
                result, warned = (None, False) if data is None else attempt(plain["fit"], data, **options)
                rows = read(result, truth) if result else []
                status = status_of(result, rows)
                given = scenario | {"data": data, "truth": truth}
                scores = {
                    one: score(plain, one, result, given) for one in recipe.scores if status != "failed"
                }
                fits.append(fit | {"status": status, "warned": warned, "drawn": drawn} | scores)
                elements += [fit | row for row in rows]
    return Fits(
        pd.DataFrame(fits, columns=[*FIT, "status", "warned", "drawn", *recipe.scores]),
        pd.DataFrame(elements, columns=[*FIT, "parameter", "label", "position", *NUMBERS]),
    )


def attempt(function, *arguments, **options):
    """What a call returns, or None if it raises, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return function(*arguments, **options), bool(caught)
        except Exception:
            return None, bool(caught)


def by_label(value):
    """A value's numbers by label. A plain vector's labels are its positions, and a scalar's label is ""."""
    if isinstance(value, pd.Series):
        return dict(zip(value.index, value.to_numpy(float), strict=True))
    if np.ndim(value):
        return dict(enumerate(np.asarray(value, float)))
    return {"": np.nan if value is None else float(value)}


def read(result, truth):
    """A row for each element of each parameter in a result."""
    fields = {field: result.get(field, {}) for field in NUMBERS} | {"truth": truth, "on_bound": {}}
    for name, (lower, upper) in result.get("interval", {}).items():
        fields["lower"][name] = -np.inf if lower is None else lower
        fields["upper"][name] = np.inf if upper is None else upper
    rows = []
    for name in fields["estimate"] | fields["lower"] | fields["p_value"]:
        numbers = {field: by_label(values[name]) for field, values in fields.items() if name in values}
        for position, label in enumerate(next(iter(numbers.values()))):
            row = {field: numbers.get(field, {}).get(label, np.nan) for field in NUMBERS}
            row["on_bound"] = float(name in result["on_bound"]) if "on_bound" in result else np.nan
            rows.append({"parameter": name, "label": label, "position": position} | drop_impossible(row))
    return rows


def drop_impossible(row):
    possible = {
        "estimate": np.isfinite(row["estimate"]),
        "std_error": row["std_error"] >= 0,
        "p_value": 0 <= row["p_value"] <= 1,
        "lower": row["lower"] <= row["upper"],
        "upper": row["lower"] <= row["upper"],
    }
    return {field: value if possible.get(field, True) else np.nan for field, value in row.items()}


def status_of(result, rows):
    if all(np.isnan(row[field]) for row in rows for field in ("estimate", "lower", "p_value")):
        return "failed"
    return "ok" if result["converged"] else "not converged"


def score(plain, name, result, given):
    """A score of what the estimator returned. It is NaN if the function raises."""
    estimate = {key: np.nan if value is None else value for key, value in result.get("estimate", {}).items()}
    function = plain.get(name) or SELECTION_SCORES[name]
    given = given | {"estimate": estimate}
    value, _ = attempt(function, **{key: given[key] for key in inspect.signature(function).parameters})
    return np.nan if value is None else float(value)


def selection(formula):
    def score(estimate, truth):
        selected = {label for label, x in by_label(estimate["beta"]).items() if x != 0 and not np.isnan(x)}
        true = by_label(truth["beta"])
        if len(true) != len(estimate["beta"]) or np.isnan(list(true.values())).any():
            return np.nan
        return formula(selected, {label for label, x in true.items() if x != 0})

    return score


SELECTION_SCORES = {
    "false_discovery_proportion": selection(lambda s, t: len(s - t) / max(len(s), 1)),
    "true_positive_rate": selection(lambda s, t: len(s & t) / len(t) if t else np.nan),
    "exact_recovery": selection(lambda s, t: s == t),
    "model_size": lambda estimate: np.count_nonzero(np.nan_to_num(estimate["beta"])),
}
