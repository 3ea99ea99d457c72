"""Open the results that a call names, read their coordinates, and select the part that it asks for."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.reading.by_factor import with_scenarios_as_dimension
from simsweep.analysis.reading.elements import match_elements, vector_of
from simsweep.analysis.reading.equal_levels import intended_levels, with_intended_levels
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, require_known, suggest
from simsweep.core.rounding import equal_texts
from simsweep.core.values import canonical, narrowest_array, show
from simsweep.store.zarr_store import reader
from simsweep.store.zarr_store.reader import factor_names

Results: TypeAlias = xr.Dataset | str | os.PathLike[str]
Where: TypeAlias = Mapping[str, object]

#: Variables for simsweep's own use start with a colon, as no factor can. This one is (scenario, parameter):
#: which points were selected, where the scenarios have a curve on different grids.
SELECTED_POINTS = ":chosen"


def dataset_of(results: Results) -> xr.Dataset:
    """Return the dataset of fits, or the summary, opening the store if ``results`` is a path.

    Levels of a factor that differ only by rounding have one value in it.
    """
    if isinstance(results, str | os.PathLike) and not os.path.isfile(results):
        results = reader.open(results)
    if not isinstance(results, xr.Dataset):
        raise InputError(
            "Expected a store. For a file of results from another tool, name its columns: --estimate,"
            " --estimator, --replication and --truth (in Python, simsweep.read_results)."
        )
    results = with_scenarios_as_dimension(results)
    if not {"scenario", "estimator", "parameter"} <= set(results.dims):
        raise InputError(
            "The dataset needs the dimensions scenario, estimator and parameter."
            " Select with lists, or `where`."
        )
    return with_intended_levels(results)


def fits_of(results: Results) -> xr.Dataset:
    """Return the dataset of fits, with the elements of labelled vectors lined up. A summary is refused."""
    dataset = dataset_of(results)
    if "replication" not in dataset.dims:
        raise InputError("This needs the fits themselves, not their summary. Pass the store.")
    return match_elements(dataset)


def swept_options(results: xr.Dataset) -> dict[str, Array]:
    """Return each estimator's value of every swept option. A name that is taken gets the suffix _option."""
    records = [results.attrs.get("estimators", {}).get(name, {}) for name in results["estimator"].values]
    names = dict.fromkeys(key for record in records for key in record.get("swept", {}))
    taken = set(results.variables)
    values = {k: narrowest_array([record.get("swept", {}).get(k) for record in records]) for k in names}
    intended = {name: intended_levels(levels) for name, levels in values.items()}
    # Two members of a sweep that differ only by rounding keep their exact values, which tell them apart.
    if not pd.DataFrame({**intended, ":group": estimator_groups(results)}).duplicated().any():
        values = intended
    return {f"{k}_option" if k in taken else k: levels for k, levels in values.items()}


def estimator_groups(results: xr.Dataset) -> Array:
    """Return each estimator's name in the spec, without its swept options: lasso for lasso[penalty=1]."""
    records = results.attrs.get("estimators", {})
    return np.array(
        [records.get(name, {}).get("group", name) for name in results["estimator"].values], dtype=object
    )


def curve_names(results: xr.Dataset) -> list[str]:
    """Return the names of the curves' coordinates."""
    return [
        name for name in dict.fromkeys(results.attrs.get("curves", {}).values()) if name in results.coords
    ]


def curve_values(results: xr.Dataset, name: str) -> Array:
    """Return a curve coordinate's values as (scenario, parameter), with NaN for parameters off its curves."""
    sizes = {dimension: results.sizes[dimension] for dimension in ("scenario", "parameter")}
    return results[name].variable.set_dims(sizes).values


def vectors_of(parameters: Array) -> Array:
    return np.array([vector_of(name) for name in parameters.tolist()], dtype=object)


def value_text(value: object) -> str:
    """Return a coordinate's value as text. NaN, as in a scenario that lacks the factor, gives empty text."""
    return value if isinstance(value, str) else "" if value != value else show(value)


def value_texts(values: Array) -> Array:
    """Return an array of coordinate values as text."""
    codes, distinct = pd.factorize(np.asarray(values, dtype=object).ravel(), use_na_sentinel=False)
    return np.array([value_text(value) for value in distinct.tolist()], dtype=object)[codes].reshape(
        values.shape
    )


def null_variable(factor: str) -> str:
    """Return the name of the variable in which a summary keeps a factor's `null_levels`."""
    return f":null:{factor}"


def null_levels(results: xr.Dataset) -> dict[str, Array]:
    """Return, for each factor with the level null, which scenarios have that level.

    The factor's coordinate cannot tell these from the scenarios that lack the factor.
    """
    factors = factor_names(results)
    found = {name: results[null_variable(name)].values for name in factors if null_variable(name) in results}
    if "scenario_record" not in results.variables or not any(
        "" in value_texts(results[k].values) for k in factors
    ):
        return found
    for s, text in enumerate(results["scenario_record"].values.tolist()):
        for name, value in json.loads(text)["factors"].items() if "null" in text else ():
            if value is None and name in factors:
                if name not in found:
                    found[name] = np.zeros(results.sizes["scenario"], dtype=bool)
                found[name][s] = True
    return found


def factor_labels(results: xr.Dataset) -> dict[str, Array]:
    """Return each scenario's model and factor levels as text: "null" for null, "" for a factor it lacks."""
    texts = {name: value_texts(results[name].values) for name in ["model", *factor_names(results)]}
    for name, is_null in null_levels(results).items():
        texts[name][is_null & (texts[name] == "")] = "null"
    return texts


def select(results: xr.Dataset, where: Where | None) -> xr.Dataset:
    """Return the part of the results that ``where`` selects.

    ``where`` maps a name to a value or a list of values. The name is a factor, a swept option, a curve's
    coordinate, model, scenario, estimator or parameter.
    """
    for name, wanted in (where or {}).items():
        dimension, columns = _dimension_and_texts(results, name)
        keep = _matching_entries(name, columns, wanted)
        if keep.ndim == 2:  # a curve's coordinate that differs between scenarios
            keep |= results["parameter"].values == ""
            earlier: Array | bool = True
            if SELECTED_POINTS in results:
                earlier = results[SELECTED_POINTS].transpose("scenario", "parameter").values
            results = results.assign({SELECTED_POINTS: (("scenario", "parameter"), keep & earlier)})
            keep = np.asarray(keep.any(axis=0))
        if dimension == "parameter":  # scores belong to no parameter, and stay
            keep |= results["parameter"].values == ""
        results = results.isel({dimension: np.flatnonzero(keep)})
    return results


def _dimension_and_texts(results: xr.Dataset, name: str) -> tuple[str, list[Array]]:
    """Return the dimension that a name selects along, and the texts by which each entry is known."""
    factors, options, curves = ["model", *factor_names(results)], swept_options(results), curve_names(results)
    require_known(
        name, [*factors, *options, *curves, "estimator", "parameter", "scenario"], "name to select by"
    )
    if name in factors:
        return "scenario", [factor_labels(results)[name]]
    if name in options:
        return "estimator", [value_texts(options[name])]
    if name in curves:
        return "parameter", [value_texts(results[name].variable.transpose(..., "parameter").values)]
    own = value_texts(results[name].values)
    if name == "estimator":
        return name, [own, estimator_groups(results)]
    if name == "parameter":
        return name, [own, np.array([text.partition("[")[0] for text in own], dtype=object)]
    return name, [own]


def _matching_entries(name: str, columns: list[Array], wanted: object) -> Array:
    """Return which entries have a wanted value in any of ``columns``. A value that none has is refused."""
    known = dict.fromkeys(text for column in columns for text in column.ravel().tolist())
    values: list[object] = (
        list(wanted) if isinstance(wanted, list | tuple | set | range | np.ndarray) else [wanted]
    )
    if isinstance(wanted, list | tuple) and show(wanted) in known:  # a level that is itself a list
        values = [show(wanted)]
    chosen: set[str] = set()
    for value in _rejoin_split_levels(values, known):
        found = equal_texts(spellings(value), known)
        if not found and value in (None, "null", "-") and "" in known:
            found = [""]
        if not found:
            shown = "null" if value is None else show(value)
            levels = dict.fromkeys(filter(None, columns[0].ravel()))
            raise InputError(f"Nothing has {name} = {shown}. {suggest('', levels)}")
        chosen.update(found)
    found_in = [pd.Index(column.ravel()).isin(chosen).reshape(column.shape) for column in columns]
    return np.asarray(np.any(found_in, axis=0))


def estimator_named(name: str, results: xr.Dataset, role: str) -> str:
    """Return the estimator of this name, whose swept options may differ from the name's by rounding."""
    known = results["estimator"].values.tolist()
    if len(found := equal_texts([name], known)) == 1:
        return found[0]
    require_known(name, known, role)
    return name


def _rejoin_split_levels(values: list[object], known: Mapping[str, None]) -> Iterator[object]:
    """Yield the values, joining again the parts of a level that the command line split at its commas.

    Parts that are all levels by themselves stay apart.
    """
    with_commas = {tuple(part.strip() for part in text.split(",")): text for text in known if "," in text}
    lengths = sorted(set(map(len, with_commas)), reverse=True)
    texts, first = tuple(map(show, values)), 0
    while first < len(values):
        runs = (texts[first : first + length] for length in lengths)
        run = next(
            (run for run in runs if run in with_commas and not all(part in known for part in run)), None
        )
        yield with_commas[run] if run else values[first]
        first += len(run) if run else 1


def spellings(value: object) -> set[str]:
    """Return the texts that a value may match, since text may stand for a number, a boolean or a list."""
    if value is None:
        return {"null"}
    found = {show(value)}
    if isinstance(value, str) and re.fullmatch(
        r"[-+]?[0-9]{1,100}", value
    ):  # too long for a float, if a seed
        found.add(str(int(value)))
    elif isinstance(value, str):
        try:
            found.add(show(canonical(float(value.replace(".inf", "inf")))))
        except ValueError:
            found |= {value.lower()} & {"true", "false"}
            if value.startswith("["):
                found.add(", ".join(part.strip() for part in value.split(",")))
    return found
