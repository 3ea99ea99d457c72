"""Describe a study's data-generating mechanisms, estimands, methods and performance measures.

With the aims, these are the ADEMP structure of Morris, White and Crowther (2019).
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import scores_of
from simsweep.analysis.reading.selection import (
    estimator_groups,
    null_levels,
    swept_options,
    value_text,
    vectors_of,
)
from simsweep.analysis.report.contents import Topic
from simsweep.analysis.report.scenario_regions import in_words
from simsweep.analysis.summary.design import (
    count_combinations,
    crossed_groups,
    determining_columns,
    free_factors,
    level_codes,
    varying_columns,
)
from simsweep.analysis.summary.frame import SCENARIO, TRUTH
from simsweep.analysis.tables.structure import NO_LEVEL
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.arrays import Array
from simsweep.core.errors import count
from simsweep.core.values import show, show_all
from simsweep.store.zarr_store.reader import factor_names

#: A table of texts: the headings, and then the rows.
TextTable = list[list[str]]
#: Limits on how many levels of a factor, cases of a design and true values are listed.
_MAX_LEVELS = 30
_MAX_CASES = 1000
_MAX_TRUTHS = 8
_DOCSTRING_SECTION = re.compile(
    r"^\s*(?:.+\n\s*-{3,}\s*$|(?:Args|Arguments|Returns|Examples?):\s*$|:param |>>> )", re.M
)

_MEASURE_MEANINGS = {
    "mean": "The mean of the estimates.",
    "bias": "The mean of estimate − truth.",
    "relative_bias": "The mean of (estimate − truth) / truth.",
    "sd": "The standard deviation of the estimates: the empirical standard error.",
    "mse": "The mean of (estimate − truth)².",
    "rmse": "The square root of the mean of (estimate − truth)².",
    "integrated_mse": "The integral along the curve of the mean of (estimate − truth)².",
    "model_se": "The square root of the mean squared standard error. It should be near sd.",
    "model_se_error": "By how many percent the model SE exceeds sd.",
    "coverage": "The share of intervals that hold the truth.",
    "bias_eliminated_coverage": "The share of intervals that hold the truth plus the bias.",
    "power": "The share of intervals that exclude the null value.",
    "interval_width": "The mean width of the intervals.",
    "median_bias": "The median of estimate − truth.",
    "median_absolute_error": "The median of |estimate − truth|.",
    "rejection_rate": "The share of p-values at or below the level: size if the null holds, and else power.",
    "size_adjusted_power": "Power at the critical value that gives the nominal size in the null scenario.",
    "failure_rate": "The share of finished fits without a usable result.",
    "bound_rate": "The share of estimates that lie on a bound.",
    "seconds": "The mean time of a fit.",
    "rmse_ratio": "The RMSE over the reference estimator's, on the same data sets.",
    "bias_difference": "The mean difference from the reference estimator's estimate.",
    "precision_gain": "By how many percent 1 / variance exceeds the reference estimator's.",
}
#: The built-in scores' docstrings cannot serve here, since they use symbols that only their module defines.
_BUILTIN_SCORE_MEANINGS = {
    "false_discovery_proportion": "The share of the selected elements that are truly 0.",
    "true_positive_rate": "The share of the truly nonzero elements that are selected.",
    "exact_recovery": "Whether exactly the truly nonzero elements are selected.",
    "model_size": "The number of selected elements.",
}


class MechanismDescription(NamedTuple):
    title: str
    source: str
    #: The paragraphs of the model's docstring.
    doc: list[str]
    #: How many scenarios there are, and how they come about.
    structure: str
    #: The levels of the factors that are crossed with all others, and of the constant ones.
    factors: TextTable
    #: For each group of factors that vary together, the combinations that occur.
    cases: list[TextTable]


class MethodDescription(NamedTuple):
    title: str
    source: str
    paragraphs: list[str]


def aims(data: xr.Dataset, design: pd.DataFrame, names: DisplayNames) -> list[str]:
    """Return the paragraphs of the spec's description, or else a sentence that names methods and factors."""
    if described := _paragraphs(data.attrs.get("spec", {}).get("description")):
        return described
    methods = [names.value("estimator", name) for name in dict.fromkeys(estimator_groups(data))]
    factors = [names.name(name) for name in varying_columns(design, list(design.columns))]
    text = f"The study {'compares' if len(methods) > 1 else 'examines'} {in_words(methods)}"
    text += f", across levels of {in_words(factors, max_items=8)}." if factors else "."
    return [f"{text} Its spec has no description of its aims." if "spec" in data.attrs else text]


def design_of(results: xr.Dataset) -> pd.DataFrame:
    """Return the model and factors of each scenario, with the text "null" for a null level."""
    design = pd.DataFrame({name: results[name].values for name in ["model", *factor_names(results)]})
    nulls = null_levels(results)
    return design.assign(**{name: design[name].astype(object).mask(nulls[name], "null") for name in nulls})


def mechanisms(data: xr.Dataset, design: pd.DataFrame, names: DisplayNames) -> Iterator[MechanismDescription]:
    for model, rows in design.groupby("model", sort=False):
        entry = data.attrs.get("models", {}).get(model, {})
        own = [name for name in rows.columns[1:] if any(map(value_text, rows[name].unique()))]
        groups = crossed_groups(rows, varying_columns(rows, own))
        tied = [group for group in groups if len(group) > 1]
        factors = [["factor", "levels"]]
        for name in sorted(own, key=lambda name: name not in varying_columns(rows, [name])):
            if not any(name in group for group in tied):
                factors.append([names.name(name), _list_levels(rows, name, names)])
        for name, value in entry.get("defaults", {}).items():
            if name not in own:
                factors.append([names.name(name), f"{show(value)} (the default)"])
        cases = [_table_of_cases(rows, group, names) for group in tied]
        source, structure = entry.get("source", ""), _describe_crossing(rows, groups, names)
        for condition in _spec_filters(data, str(model), source):
            structure += f" The spec's filter is: {condition}."
        doc = _docstring_description(entry.get("doc"))
        yield MechanismDescription(names.value("model", model), source, doc, structure, factors, cases)


def _list_levels(rows: pd.DataFrame, name: str, names: DisplayNames) -> str:
    texts = [names.value(name, level) or "none" for level in level_codes(rows[name])[1]]
    if len(texts) > _MAX_LEVELS:
        return f"{', '.join(texts[:10])}, ..., {texts[-1]} ({len(texts):,} levels)"
    return ", ".join(texts)


def _table_of_cases(rows: pd.DataFrame, group: list[str], names: DisplayNames) -> TextTable:
    cases = rows[group].drop_duplicates().astype(object).to_numpy().tolist()
    texts = [
        [names.value(name, level) or NO_LEVEL for name, level in zip(group, case, strict=True)]
        for case in cases[:_MAX_CASES]
    ]
    if len(cases) > _MAX_CASES:
        texts.append([f"and {len(cases) - _MAX_CASES:,} more"])
    return [list(map(names.name, group)), *texts]


def _describe_crossing(rows: pd.DataFrame, groups: list[list[str]], names: DisplayNames) -> str:
    """Return a sentence such as "6 scenarios: 2 levels of n × 3 levels of phi"."""
    terms = []
    for group in groups:
        size, titles = count_combinations(rows, group), in_words(list(map(names.name, group)), max_items=20)
        if len(group) == 1:
            terms.append(f"{size:,} levels of {titles}")
        else:
            possible = math.prod(count_combinations(rows, [name]) for name in group)
            terms.append(f"{size:,} cases of {titles} (of {possible:,} combinations)")
    return f"{count(len(rows), 'scenario')}{': ' if terms else ''}{' × '.join(terms)}."


def _spec_filters(data: xr.Dataset, model: str, source: str) -> Iterator[str]:
    for block in data.attrs.get("spec", {}).get("scenarios", []):
        is_own = block["name"] == model if block.get("name") else block.get("model") in (model, source)
        if is_own and block.get("filter"):
            yield str(block["filter"])


def estimands(topics: list[Topic], data: xr.Dataset) -> TextTable:
    rows = [["estimand", "true value", "the methods give"]]
    for topic in topics:
        if topic.name and topic.group.form != "curve":
            present = set(topic.rows["measure"])
            kinds = {"mean": "estimates", "model_se": "standard errors", "interval_width": "intervals"}
            given = [
                kind
                for measure, kind in (kinds | {"rejection_rate": "p-values"}).items()
                if measure in present
            ]
            truth = (
                _describe_single_truth(topic)
                if topic.group.form == "single"
                else _describe_vector_truth(topic, data)
            )
            rows.append([topic.subject, truth, ", ".join(given)])
    return rows


def _describe_single_truth(topic: Topic) -> str:
    frame, rows = topic.group.frame, topic.rows.drop_duplicates(SCENARIO)
    known = rows[rows[TRUTH].notna()]
    if known.empty:
        return "none is given"
    low, high = (f"{x:.6g}" for x in (known[TRUTH].min(), known[TRUTH].max()))
    if topic.name in frame.summary.attrs["random_truth"]:
        return f"drawn anew in each replication, with a mean of {low if low == high else f'{low} to {high}'}"
    partly = (
        f" (none is given in {count(len(rows) - len(known), 'scenario')})" if len(known) < len(rows) else ""
    )
    if low == high:
        return low + partly
    for name in sorted(varying_columns(known, frame.factors), key=lambda name: name != topic.name):
        if (known[name] == known[TRUTH]).all():
            return f"the factor {frame.names.name(name)}: {_list_levels(known, name, frame.names)}{partly}"
    causes = determining_columns(known, TRUTH, free_factors(known, frame.factors))
    if count_combinations(known, causes) > _MAX_TRUTHS:
        return f"{low} to {high}, by {in_words(list(map(frame.names.name, causes)))}: see the table{partly}"
    cases = known.drop_duplicates(causes).to_dict("records")
    return "; ".join(f"{case[TRUTH]:.6g} where {frame.describe(case, causes)}" for case in cases) + partly


def _describe_vector_truth(topic: Topic, data: xr.Dataset) -> str:
    summary, own = topic.group.summary, vectors_of(data["parameter"].values) == topic.name
    coordinate = summary.attrs.get("curves", {}).get(topic.name)
    lengths = data["estimate"].isel(replication=0, parameter=own).count("parameter").values
    is_ragged = ((lengths > 0) & (lengths < own.sum())).any()
    kind = f"a vector of {'up to ' if is_ragged else ''}{own.sum():,} elements"
    if coordinate:
        along = data[coordinate].isel(parameter=own).values
        span = f"{np.nanmin(along):.4g} to {np.nanmax(along):.4g}"
        kind = f"a curve at {own.sum():,} points of {topic.group.frame.names.name(coordinate)}, from {span}"
    if topic.name in summary.attrs["random_truth"]:
        return f"{kind}, drawn anew in each replication"
    truths = data["truth"].transpose("scenario", "parameter").values[:, own]
    truths = pd.DataFrame(truths).dropna(how="all").drop_duplicates().to_numpy()
    if not truths.size:
        return f"{kind}; none is given"
    if coordinate:
        return f"{kind}; the plot of the mean estimate shows it"
    texts = []
    for row in truths[:4]:
        truth = row[: np.flatnonzero(~np.isnan(row))[-1] + 1]  # a shorter vector is padded with NaN
        first = ["none" if np.isnan(x) else f"{x:.4g}" for x in truth[:_MAX_TRUTHS]]
        start, known = (
            ", ".join(first) + (", ..." if truth.size > _MAX_TRUTHS else ""),
            truth[~np.isnan(truth)],
        )
        texts.append(f"({start}), with {np.count_nonzero(known):,} of {known.size:,} not 0")
    by_scenario = f", with {len(truths):,} truths by scenario" if len(truths) > 1 else ""
    return f"{kind}{by_scenario}: {'; '.join(texts)}{'; ...' if len(truths) > 4 else ''}"


def methods(data: xr.Dataset, counts: Array, names: DisplayNames) -> Iterator[MethodDescription]:
    """Describe each method and its options. ``counts`` has the fits by scenario, estimator and status."""
    table = pd.DataFrame({":group": estimator_groups(data), **swept_options(data)})
    for group, own in table.groupby(":group", sort=False):
        entry = data.attrs.get("estimators", {}).get(data["estimator"].values[own.index[0]], {})
        swept = [name for name in own.columns[1:] if any(map(value_text, own[name].unique()))]
        fixed = {k: value for k, value in entry.get("options", {}).items() if k not in entry.get("swept", {})}
        options = [
            show_all(fixed),
            *(f"{names.name(name)} = {_list_levels(own, name, names)}" for name in swept),
        ]
        texts = _docstring_description(entry.get("doc"))
        if any(options):
            texts.append(f"Options: {'; '.join(filter(None, options))}.")
        if (used := int(counts[:, own.index].any(axis=(1, 2)).sum())) < len(counts):
            texts.append(f"In {used:,} of the {len(counts):,} scenarios.")
        yield MethodDescription(names.value("estimator", group), entry.get("source", ""), texts)


def measures(topics: list[Topic], data: xr.Dataset) -> TextTable:
    """Return a table of the meaning of each measure that the report's tables show."""
    rows, scores = [["measure", "meaning"]], scores_of(data)
    frames = {name: topic.group.frame for topic in topics for name in topic.table_measures}
    for name, frame in frames.items():
        meaning = _MEASURE_MEANINGS.get(name, "The mean difference from the reference estimator's score.")
        if name in scores:
            source, better = scores[name].get("source"), scores[name].get("better", "lower")
            meaning = f"The mean of the score{f' {source}' if source else ''}; {better} is better."
            described = _BUILTIN_SCORE_MEANINGS.get(source or "") or " ".join(
                _docstring_description(scores[name].get("doc"))
            )
            meaning = f"{described} {meaning}".strip()
        rows.append([frame.title(name), meaning])
    return rows


def _paragraphs(text: str | None) -> list[str]:
    return [" ".join(part.split()) for part in re.split(r"\n\s*\n", text or "") if part.strip()]


def _docstring_description(docstring: str | None) -> list[str]:
    """Return a docstring's paragraphs before its first section, such as Parameters, or its first example."""
    return _paragraphs(_DOCSTRING_SECTION.split(docstring or "")[0])
