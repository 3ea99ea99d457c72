"""Which factors matter: the share of a measure's variation that is due to each, net of Monte Carlo noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from simsweep.analysis.importance.variance_shares import Decomposition, Term, decompose
from simsweep.analysis.reading.selection import Results, Where, fits_of, select
from simsweep.analysis.summary.dataset import influences
from simsweep.analysis.summary.design import (
    determining_columns,
    free_factors,
    level_codes,
    long_vectors,
    varying_columns,
)
from simsweep.analysis.summary.frame import GROUP, SCENARIO, SummaryFrame
from simsweep.analysis.summary.one_measure import frame_of_measure
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.core.measure_options import (
    MeasureOptions,
    with_measure_keywords,
)

_ESTIMATOR_POSITION = ":estimator"
OTHER_INTERACTIONS = "other interactions"


@dataclass(frozen=True)
class Importance:
    """The factors' shares of the variation in one measure of one parameter."""

    parameter: str
    measure: str
    #: The number of values whose variation is split among the factors.
    cells: int
    decomposition: Decomposition
    #: For each factor that has no share of its own, those that determine it.
    dependent: dict[str, list[str]]

    def ranked(self) -> list[Term]:
        """Return the terms, with the largest share first."""
        shares = self.decomposition.shares
        return sorted(shares, key=lambda term: -shares[term].value)


@with_measure_keywords()
def importance(
    results: Results,
    measure: str | None = None,
    *,
    where: Where | None = None,
    **options: Unpack[MeasureOptions],
) -> pd.DataFrame:
    """The share of a measure's variation that is due to each factor and interaction.

    This is an analysis of variance of the measure over scenarios and estimators. From each sum of squares it
    subtracts what Monte Carlo noise adds, allowing for estimators that see the same data.

    Parameters
    ----------
    results
        A store, its dataset, or a dataset from `read_results`.
    measure
        The name of a measure or score. By default the RMSE, or else the rejection rate or the first score.
    where
        As for `summarize`.
    **options
        ``reference``, ``level``, ``unconverged``, ``alpha``, ``null``, ``null_scenario`` and ``pool``,
        as for `summarize`. There can be only one ``alpha``. By default, ``pool`` is true if a vector has more
        than six elements.

    Returns
    -------
    pandas.DataFrame
        For each ``parameter``, a row for each ``term``, the largest first, with its ``share`` from 0 to 1 and
        that share's ``mcse``. An interaction is named like ``n:estimator``. ``noise`` is the part of the
        observed variation that is Monte Carlo noise. A measure that varies no more than its noise explains
        has one row, with the term "" and no share.

    Examples
    --------
    >>> import simsweep
    >>> rng = np.random.default_rng(1)
    >>> cells = [(n, shift) for n in (10, 1000) for shift in (0, 0.1) for _ in range(500)]
    >>> fits = pd.DataFrame(cells, columns=["n", "shift"])
    >>> fits["b"] = rng.normal(fits["shift"], fits["n"] ** -0.5)
    >>> results = simsweep.read_results(fits, estimate="b", truth=0, by="n,shift")
    >>> importance(results, "sd")["term"][0], importance(results, "bias")["term"][0]
    ('n', 'shift')
    """
    return as_data_frame(find_importance(results, measure, where, None, options)[1])


def find_importance(
    results: Results,
    measure: str | None,
    where: Where | None,
    labels: Mapping[str, str] | None,
    options: MeasureOptions,
) -> tuple[SummaryFrame, list[Importance]]:
    """Summarize one measure, and return its frame with the factors' importance for each parameter."""
    data = fits_of(results)
    if options.get("pool") is None:
        options = options | {"pool": bool(long_vectors(select(data, where)))}
    frame = frame_of_measure(data, measure, where, labels, options)
    if frame.summary.sizes["measure"] > 1:
        raise InputError("The importance of factors is found at one level at a time. Give one --alpha.")
    found = list(importances(frame, data, where, options))
    if not found:
        raise InputError(
            f"{frame.rows['measure'].iloc[0]} has fewer than two figures with a Monte Carlo error for each"
            " parameter, so there is no variation to share out. Widen the selection, or choose another"
            " measure."
        )
    return frame, found


def importances(
    frame: SummaryFrame, data: xr.Dataset, where: Where | None, options: MeasureOptions
) -> Iterator[Importance]:
    """Yield the factors' importance for each parameter of a frame of one measure.

    ``data``, ``where`` and ``options`` must be those that the frame was made from.
    """
    summary, measure = frame.summary, frame.rows["measure"].iloc[0]
    rows = frame.rows[np.isfinite(frame.rows["value"]) & np.isfinite(frame.rows["mcse"])]
    if frame.kind(measure).paired:  # the reference's own figure is a constant
        rows = rows[rows["estimator"] != summary.attrs["reference"]]
    places = summary.get_index("estimator").get_indexer(rows["estimator"])
    rows = rows.assign(**{_ESTIMATOR_POSITION: places}, estimator=rows[GROUP])
    # (scenario, parameter, estimator, estimator). Scenarios have their own streams, and are independent.
    covariances = np.concatenate(
        [
            influence.transpose(0, 2, 1, 3) @ influence.transpose(0, 2, 3, 1)
            for _, influence in influences(data, measure, where, **options)
        ]
    )
    names = [*frame.factors, "estimator", *frame.options]
    for parameter, cells in rows.groupby("parameter", sort=False):
        if len(cells) < 2:
            continue
        free = free_factors(cells, names, keep=["estimator"])
        covariance = _cell_covariance(
            covariances[:, summary.get_index("parameter").get_loc(parameter)], cells
        )
        levels = {name: level_codes(cells[name])[0] for name in free}
        dependent = {
            name: determining_columns(cells, name, free)
            for name in varying_columns(cells, names)
            if name not in free
        }
        decomposition = decompose(cells["value"].to_numpy(), covariance, levels)
        yield Importance(str(parameter), measure, len(cells), decomposition, dependent)


def _cell_covariance(by_scenario: Array, cells: pd.DataFrame) -> sparse.csr_array:
    """Return the covariance matrix of the cells' values, from (scenario, estimator, estimator)."""
    scenario, estimator = cells[SCENARIO].to_numpy(), cells[_ESTIMATOR_POSITION].to_numpy()
    member = sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), scenario)))
    one, other = (member @ member.T).nonzero()
    return sparse.csr_array((by_scenario[scenario[one], estimator[one], estimator[other]], (one, other)))


def as_data_frame(found: list[Importance]) -> pd.DataFrame:
    rows = []
    for one in found:
        shares, noise = one.decomposition.shares, one.decomposition.noise
        terms = [(":".join(term) or OTHER_INTERACTIONS, *shares[term]) for term in one.ranked()]
        rows += [(one.parameter, one.measure, *term, noise) for term in terms or [("", np.nan, np.nan)]]
    return pd.DataFrame(rows, columns=["parameter", "measure", "term", "share", "mcse", "noise"])
