"""Decide which entries of a summary a table shows: those that have a value, or should have had one."""

import numpy as np
import pandas as pd

from simsweep.analysis.summary.evaluation import Evaluation
from simsweep.core.arrays import Array


def reported_figures(evaluation: Evaluation, truth: Array) -> Array:
    """Return whether to show each (scenario, estimator, parameter, measure).

    ``truth`` is (scenario, parameter), with the summary's parameters.
    """
    census = evaluation.census
    active, failed = census.fits.sum(axis=2) > 0, census.usable == 0
    estimated = evaluation.any_element(census.estimated | census.returned_nan)
    tested = evaluation.any_element(census.tested)
    cells = _expected_cells(estimated | tested, failed, ~np.isnan(truth), evaluation.data["model"].values)
    if evaluation.has_fit_row:
        cells[:, :, -1] = False
    # By estimator and parameter. An estimator that always fails is taken to be like the others.
    estimates, tests = estimated.any(axis=0), tested.any(axis=0)
    unknown = ~estimates & ~tests
    by_source = {
        "estimate": cells & (estimates | (unknown & (estimates.any(axis=0) | ~tests.any(axis=0)))),
        "p_value": cells & (tests | (unknown & (tests.any(axis=0) | ~estimates.any(axis=0)))),
        "fit": cells,
        "score": np.zeros_like(cells),
    }
    if evaluation.has_fit_row:
        by_source["score"][:, :, -1] = True
        by_source["fit"][:, :, -1] = ~cells.any(axis=2)
        if len(evaluation.parameters) == 1 and not evaluation.scores:  # the counts of failures need a row
            by_source["estimate"][:, :, -1] = by_source["p_value"][:, :, -1] = failed
    figures = np.stack([by_source[measure.source] for measure in evaluation.measures.values()], axis=-1)
    for m, measure in enumerate(evaluation.measures.values()):
        if measure.name == "integrated_mse":
            figures[..., m] &= np.isin(evaluation.parameters, list(evaluation.data.attrs["curves"]))
    return figures & active[:, :, None, None]


def _expected_cells(has_value: Array, failed: Array, has_truth: Array, models: Array) -> Array:
    """(scenario, estimator, parameter): whether a value exists or is expected.

    A value is expected of an estimator that gives it in the model's other scenarios.
    """
    cells = has_value.copy()
    for rows in pd.Series(models).groupby(models).indices.values():
        usual = has_value[rows].any(axis=0)
        # An estimator that never gave a usable fit stands under the parameters of the others.
        guesses = usual.any(axis=0), has_truth[rows].any(axis=0), np.arange(has_value.shape[2]) == 0
        usual[failed[rows].all(axis=0)] = next(guess for guess in guesses if guess.any())
        cells[rows] |= usual & (failed[rows, :, None] | has_truth[rows, None, :])
    return cells
