"""Made-up results in the shape of a store's, and the ways to read what is made of them."""

import csv
import io
import json

import numpy as np
import xarray as xr

import simsweep
from simsweep.core.elements import element_names, labels_text, read_vector
from simsweep.core.fields import FIELDS, FIT_DIMENSIONS, PARAMETER_DIMENSIONS


def fits(parameters="mu", truth=np.nan, scores=None, factors=None, attrs=None, **fields):
    """Fields are (scenario, estimator, replication), with a last axis where ``parameters`` is a list."""
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    shape = np.shape(next(iter((fields or scores).values())))[:3]
    variables = {
        "status": (FIT_DIMENSIONS, np.ones(shape, "int8")),
        "estimate": (PARAMETER_DIMENSIONS, np.full((*shape, len(names)), np.nan)),
    }
    for name, values in fields.items():
        field, values = FIELDS[name], np.asarray(values)
        if field.dimensions == PARAMETER_DIMENSIONS and isinstance(parameters, str):
            values = values[..., None]
        full = np.broadcast_to(values, (*shape, len(names))[: len(field.dimensions)])
        variables[name] = field.dimensions, full.astype(object if name == "message" else field.dtype)
    variables["truth"] = (
        ("scenario", "parameter"),
        np.broadcast_to(truth, (shape[0], len(names))).astype(float),
    )
    variables["planned"] = FIT_DIMENSIONS[:2], np.full(shape[:2], shape[2])
    coordinates = {
        "scenario": [f"s{s}" for s in range(shape[0])],
        "estimator": list("abcdefgh"[: shape[1]]),
        "parameter": np.array(names, dtype=object),
        "model": ("scenario", ["m"] * shape[0]),
    }
    factors = factors or ({"k": np.arange(shape[0])} if shape[0] > 1 else {})
    coordinates |= {name: ("scenario", values) for name, values in factors.items()}
    attrs = {"name": "made"} | (attrs or {})
    if scores:
        values = np.stack(list(scores.values()), axis=-1).astype(float)
        variables["score_value"] = (*FIT_DIMENSIONS, "score_name"), values
        variables["scored"] = (*FIT_DIMENSIONS, "score_name"), np.ones(values.shape, dtype=bool)
        coordinates["score_name"] = list(scores)
        attrs.setdefault("scores", {name: {"better": "lower"} for name in scores})
    return xr.Dataset(variables, coordinates, attrs)


def vector(name, size):
    return element_names(name, (size,))


def stored(returned, truth=None, name="v", **others):
    """From the Series, DataFrame or array of each [scenario][estimator][replication], held by position."""
    shape = len(returned), len(returned[0]), len(returned[0][0])
    read = {at: read_vector(returned[at[0]][at[1]][at[2]]) for at in np.ndindex(shape)}
    parameters = list(dict.fromkeys(p for v in read.values() for p in element_names(name, v.numbers.shape)))
    estimate, numbers, sets = np.full((*shape, len(parameters)), np.nan), np.zeros(shape, int), {}
    for at, one in read.items():
        estimate[at][[parameters.index(p) for p in element_names(name, one.numbers.shape)]] = (
            one.numbers.ravel()
        )
        if one.labels:
            numbers[at] = sets.setdefault(labels_text(((name, one.labels),)), len(sets) + 1)
    record = {"model": "m", "factors": {}, "truth": {}}
    if truth is not None:
        given = read_vector(truth)
        record["truth"] = dict(
            zip(element_names(name, given.numbers.shape), given.numbers.ravel(), strict=True)
        )
        if given.labels:
            record["truth_labels"] = {name: given.labels.items}
    true = [record["truth"].get(p, np.nan) for p in parameters]
    results = fits(parameters, true, estimate=estimate, element_labels=numbers, **others)
    results["scenario_record"] = "scenario", [json.dumps(record)] * shape[0]
    results["label_set_record"] = "label_set", list(sets)
    return results.assign_coords(label_set=list(sets.values()))


def csv_rows(results, **options):
    return list(csv.DictReader(io.StringIO(simsweep.table(results, "csv", **options))))


def values(results, measure, by="parameter", **options):
    """By the text of one CSV column, the figure; None where there is none."""
    rows = csv_rows(results, measures=measure, **options)
    assert len({row[by] for row in rows}) == len(rows)
    return {row[by]: round(float(row["value"]), 9) if row["value"] else None for row in rows}


def prose(results, format="text", **options):
    """The table with single spaces, however its notes were wrapped."""
    return " ".join(simsweep.table(results, format, **options).split())


def assert_errors_match_the_spread(summary):
    """Each scenario is a repeat of one study. Both sides of the ratio have a Monte Carlo error."""
    value, square = summary["value"], summary["mcse"] ** 2
    deviation = (value - value.mean("scenario")) ** 2
    ratio = square.mean("scenario") / deviation.mean("scenario")
    parts = square / square.mean("scenario") - deviation / deviation.mean("scenario")
    error = parts.std("scenario") / np.sqrt(summary.sizes["scenario"])
    assert (abs(np.log(ratio)) < 4 * error).all(), (ratio.to_series(), error.to_series())
