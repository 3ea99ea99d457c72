"""The reference's run: a plain loop over scenarios, replications and estimators, after docs/results.md."""

import inspect
import runpy
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from simsweep import generate

FIT = ["mu", "kind", "estimator", "replication"]
OUTCOME = ["status", "warned", "drawn", "seconds"]
NUMBERS = ["estimate", "std_error", "df", "lower", "upper", "p_value", "on_bound", "truth"]


class Fits(NamedTuple):
    """All that a study gave."""

    fits: pd.DataFrame  # a row for each fit: its outcome and its scores
    elements: pd.DataFrame  # a row for each number that a fit returned, by parameter and label


def run(recipe, study):
    """Fit everything with the `plain.py` of the current folder. `study` serves only to draw the data."""
    plain = runpy.run_path("plain.py")
    fits, elements = [], []
    for scenario in recipe.scenarios():
        for replication in range(recipe.replications):
            data, _ = attempt(generate, study, scenario, replication)
            fixed = plain["fixed_truth"](scenario["mu"])
            drawn = None if data is None else plain["drawn_truth"](data, scenario["kind"])
            # Measures never fill a gap in a drawn truth. A score gets the fixed one there, under a footnote.
            truth, given = fixed if drawn is None else drawn, {"data": data, "truth": fixed | (drawn or {})}
            for name, options in recipe.members().items():
                fit = scenario | {"estimator": name, "replication": replication}
                result, warned = (None, False) if data is None else attempt(plain["fit"], data, **options)
                rows = read(result, truth) if result else []
                status = status_of(result, rows)
                scores = {
                    one: score(plain, one, result, scenario | given)
                    for one in recipe.scores
                    if status != "failed"
                }
                fits.append(fit | {"status": status, "warned": warned, "drawn": drawn is not None} | scores)
                elements += [fit | row for row in rows if status != "failed"]
    return Fits(
        pd.DataFrame(fits, columns=[*FIT, *OUTCOME, *recipe.scores]),
        pd.DataFrame(elements, columns=[*FIT, "parameter", "label", "position", "own", *NUMBERS]),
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
    """A row for each element of each parameter in a result. `own` says that it was given an interval."""
    fields = {field: result.get(field, {}) for field in NUMBERS} | {"truth": truth}
    for name, (lower, upper) in result.get("interval", {}).items():
        fields["lower"][name] = -np.inf if lower is None else lower
        fields["upper"][name] = np.inf if upper is None else upper
    rows = []
    for name in fields["estimate"] | fields["lower"] | fields["p_value"]:
        numbers = {field: by_label(values[name]) for field, values in fields.items() if name in values}
        for position, label in enumerate(next(iter(numbers.values()))):
            row = {field: values.get(label, values.get("", np.nan)) for field, values in numbers.items()}
            row = drop_impossible(dict.fromkeys(NUMBERS, np.nan) | row)
            rows.append(
                row | {"parameter": name, "label": label, "position": position, "own": "lower" in numbers}
            )
    return rows


def drop_impossible(row):
    impossible = {
        "estimate": np.isinf(row["estimate"]),
        "std_error": row["std_error"] < 0,
        "p_value": not 0 <= row["p_value"] <= 1,
        "lower": not row["lower"] <= row["upper"],
        "upper": not row["lower"] <= row["upper"],
    }
    return {field: np.nan if impossible.get(field) else value for field, value in row.items()}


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
        known = [(x, t) for x, t in zip(estimate["beta"], truth["beta"], strict=True) if not np.isnan(t)]
        selected = {j for j, (x, _) in enumerate(known) if x != 0 and not np.isnan(x)}
        return formula(selected, {j for j, (_, t) in enumerate(known) if t != 0})

    return score


SELECTION_SCORES = {
    "false_discovery_proportion": selection(lambda s, t: len(s - t) / max(len(s), 1)),
    "true_positive_rate": selection(lambda s, t: len(s & t) / len(t) if t else np.nan),
    "exact_recovery": selection(lambda s, t: s == t),
    "model_size": lambda estimate: np.count_nonzero(np.nan_to_num(estimate["beta"])),
}
