"""Set simsweep's tables beside the reference's."""

import io
import re
import warnings
from contextlib import redirect_stderr

import numpy as np
import pandas as pd
from reference import figures, measures
from reference.figures import KEY
from reference.loop import FIT

import simsweep


def hear(function, *arguments, **options):
    """What a function of simsweep returns, or None if it refuses, and all that it says."""
    with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            returned = function(*arguments, **options)
        except simsweep.SimsweepError as refusal:
            returned = None
            print(refusal, file=printed)
    return returned, "\n".join([printed.getvalue(), *(str(one.message) for one in caught)])


def simsweep_table(results, names, **options):
    if "size_adjusted_power" in names:
        options["null_scenario"] = {"mu": 0}
    else:
        options.pop("alpha", None)
    text = simsweep.table(results, "csv", measures=names, **options)
    table = pd.read_csv(io.StringIO(text), float_precision="round_trip").fillna({"parameter": ""})
    return table[[*KEY, "value", "mcse", "replications"]]


def differences(found, expected):
    """The figures that differ, or that only one of the tables has."""
    found, expected = (table.dropna(subset="value").astype({"mu": float}) for table in (found, expected))
    both = found.merge(expected, "outer", KEY, suffixes=("", "_expected"), validate="one_to_one")
    same = both.replications == both.replications_expected
    for column in ("value", "mcse"):
        pair = both[[column, f"{column}_expected"]].to_numpy(float).T
        same &= np.isclose(*pair, rtol=1e-7, atol=1e-9, equal_nan=True)
    return both[~same]


def may_omit_an_element(pooled, single):
    """The pooled failure rates and times of vectors with an element that no fit of the scenario has.

    The vector may be shorter in that scenario, so simsweep may leave the element out, under a footnote.
    """
    never = single[(single.measure == "failure_rate") & (single.value == 1)]
    never = never.assign(parameter=never.parameter.str.extract(r"(.*)\[")[0]).set_index(KEY[:4]).index
    return pooled.measure.isin(["failure_rate", "seconds"]) & pooled.set_index(KEY[:4]).index.isin(never)


def all_differences(results, store, recipe, fits, **options):
    """The differences in all measures: by element from what `run` returned, and pooled from the store."""
    options = {"reference": next(iter(recipe.members()))} | options
    # Only the run knows how long its fits took.
    times = results["seconds"].to_dataframe().reset_index()[[*FIT, "seconds"]]
    fits = fits._replace(fits=fits.fits.drop(columns="seconds").merge(times, "left"))
    single, pooled = figures.tables(*fits, **options)
    names = [*measures.MEASURES, *recipe.scores, *(f"{name}_difference" for name in recipe.scores)]
    if fits.elements.p_value.isna().all():  # simsweep refuses these, and says why
        names = [name for name in names if name not in ("rejection_rate", "size_adjusted_power")]
    curve = ["integrated_mse"] if (pooled.measure == "integrated_mse").any() else []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        by_element = differences(simsweep_table(results, names, **options), single)
        by_vector = differences(simsweep_table(store, names + curve, pool=True, **options), pooled)
    by_vector = by_vector[~may_omit_an_element(by_vector, single)]
    return pd.concat([by_element.assign(pool=False), by_vector.assign(pool=True)])


def counts_in_warnings(store, unconverged):
    """The numbers of fits that a CSV's warnings say were left out, or gave warnings."""
    _, said = hear(simsweep.table, store, "csv", measures="failure_rate", unconverged=unconverged)
    left_out = "".join(re.findall("Left out of .*", said))
    texts = {"failed": left_out, "not converged": left_out, "gave warnings": said}
    return {word: sum(map(int, re.findall(rf"(\d+) {word}", text))) for word, text in texts.items()}
