"""The reference's table: every figure of a study's fits, in the long form of simsweep's CSV."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pandas as pd
from reference import measures
from reference.loop import FIT, NUMBERS, OUTCOME
from scipy.special import stdtrit

KEY = ["mu", "kind", "estimator", "parameter", "measure"]


@np.errstate(all="ignore")
def tables(
    fits, elements, reference, level=0.95, alpha=0.05, null=0, unconverged=False, names=measures.MEASURES
):
    """The figures of each element, and those pooled over each vector. Both have the scores."""
    usable = is_usable(fits, unconverged)
    samples = samples_of(fits, usable, elements, level)
    element = element_names(elements)
    single, by_vector = score_figures(fits, usable, reference), defaultdict(dict)
    pooled = dict(single)
    for (mu, kind, estimator, parameter, label), f in samples.items():
        nothing = SimpleNamespace(drawn=f.drawn, **dict.fromkeys([*NUMBERS, "error"], f.error * np.nan))
        f.other = samples.get((mu, kind, reference, parameter, label), nothing)
        f.under_null = samples.get((0, kind, estimator, parameter, label), nothing)
        f.alpha, f.null = alpha, null
        for name in measures.MEASURES.keys() & names:
            if not np.isnan((figure := measures.MEASURES[name](f)).value):
                single[mu, kind, estimator, element[parameter, label], name] = figure
                by_vector[mu, kind, estimator, parameter, name][label] = figure
    for key, figures in by_vector.items():
        pooled[key] = figures[""] if "" in figures else measures.pooled(list(figures.values()))
        if key[3:] == ("curve", "mse") and len(figures) > 1:
            points = sorted(figures)
            pooled[*key[:4], "integrated_mse"] = measures.integral([figures[x] for x in points], points)
    return frame_of(single), frame_of(pooled)


def is_usable(fits, unconverged):
    return fits.status.isin(["ok", "not converged"] if unconverged else ["ok"])


def samples_of(fits, usable, elements, level):
    """The fields of each element that an estimator ever returned, with one entry per replication."""
    samples = {}
    # An estimator whose fits all failed has failed for every parameter.
    all_failed = pd.DataFrame({"estimator": list({*fits.estimator} - {*elements.estimator})}, dtype=object)
    lacking = all_failed.merge(elements[["parameter", "label"]].drop_duplicates(), "cross")
    elements = pd.concat([elements, lacking]) if len(lacking) else elements
    elements = elements.merge(fits.loc[usable, FIT].assign(usable=True), "left")
    has_own_intervals = elements.groupby(["estimator", "parameter"]).own.any()
    cells = dict(list(fits.groupby(FIT[:3])))
    for (estimator, parameter, label), rows in elements.groupby([FIT[2], "parameter", "label"], sort=False):
        for mu, kind in {key[:2] for key in cells}:
            cell = cells[mu, kind, estimator]
            used = rows[rows.usable.notna() & (rows.mu == mu) & (rows.kind == kind)]
            numbers = np.full((len(cell), len(NUMBERS)), np.nan)
            numbers[used.replication.astype(int)] = used[NUMBERS]
            f = SimpleNamespace(**dict(zip(NUMBERS, numbers.T, strict=True)), drawn=cell.drawn.any())
            f.finished = np.where(cell.status == "pending", np.nan, 1)
            f.seconds = cell.seconds.to_numpy(float)
            f.error = f.estimate - f.truth
            if not has_own_intervals[estimator, parameter]:
                q = stdtrit(np.inf if np.isnan(f.df).all() else f.df, (1 + level) / 2)
                f.lower, f.upper = f.estimate - q * f.std_error, f.estimate + q * f.std_error
            samples[mu, kind, estimator, parameter, label] = f
    return samples


def element_names(elements):
    """A vector's elements are named by position if all fits give the same labels, and otherwise by label."""
    names = {}
    for parameter, rows in elements.groupby("parameter"):
        same = rows.groupby(FIT).label.agg(tuple).nunique() == 1
        for label, position in zip(rows.label, rows.position, strict=True):
            index = position if same else label if isinstance(label, str) else f"{label:g}"
            names[parameter, label] = parameter if label == "" else f"{parameter}[{index}]"
    return names


def score_figures(fits, usable, reference):
    figures = {}
    for name in fits.columns.drop(FIT + OUTCOME):
        scores = fits.assign(score=fits[name].where(usable)).pivot(
            index=FIT[:3], columns=FIT[3], values="score"
        )
        for key, values in zip(scores.index, scores.to_numpy(float), strict=True):
            figures[*key, "", name] = measures.average(values)
            other = scores.loc[*key[:2], reference].to_numpy(float)
            figures[*key, "", f"{name}_difference"] = measures.average(values - other)
    return figures


def frame_of(figures):
    rows = [(*key, one.value, one.mcse, one.count) for key, one in figures.items()]
    return pd.DataFrame(rows, columns=[*KEY, "value", "mcse", "replications"]).dropna(subset="value")


def counts_of_fits(fits, unconverged):
    """The numbers of fits that a table leaves out, and of those in it that gave warnings."""
    return {
        "failed": sum(fits.status == "failed"),
        "not converged": 0 if unconverged else sum(fits.status == "not converged"),
        "gave warnings": sum(fits.warned & is_usable(fits, unconverged)),
    }
