"""Which factors matter: the share of a measure's variation that is due to each, net of Monte Carlo noise."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from simsweep.analysis.importance.confounding import SeparatedFactors, separate_factors
from simsweep.analysis.importance.regression import SampledDesign, decompose_by_regression
from simsweep.analysis.importance.variance_shares import Decomposition, Term, decompose
from simsweep.analysis.reading.selection import Results, Where, fits_of, select
from simsweep.analysis.summary.dataset import influences
from simsweep.analysis.summary.design import (
    level_codes,
    long_vectors,
    with_points_as_parameters,
)
from simsweep.analysis.summary.frame import GROUP, SCENARIO, SummaryFrame
from simsweep.analysis.summary.one_measure import frame_of_measure
from simsweep.analysis.tables.notes import warnings_of
from simsweep.analysis.text.display import DisplayNames
from simsweep.analysis.text.warning import warn_of
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, listing
from simsweep.core.measure_options import (
    MeasureOptions,
    with_measure_keywords,
)

_ESTIMATOR_POSITION, _PARAMETER_POSITION = ":estimator", ":parameter"
OTHER_INTERACTIONS = "other interactions"
UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Importance:
    """The factors' shares of the variation in one measure of one parameter."""

    parameter: str
    measure: str
    #: The number of values whose variation is split among the factors.
    cells: int
    decomposition: Decomposition
    factors: SeparatedFactors
    #: The number of figures that were left out, since they have no value or no Monte Carlo error.
    left_out: int

    def name_of(self, term: Term) -> str:
        return ":".join(term) or (UNEXPLAINED if self.factors.sampled else OTHER_INTERACTIONS)

    def confounded_with(self, term: Term) -> list[str]:
        """Return the factors without a share of their own whose effects may be in a term's.

        A model's share plainly has the effects of the factors that only it has, so those are not listed.
        """
        factors = set(term) - {"model"}
        return [factor for factor, causes in self.factors.dependent.items() if factors & set(causes)]

    def caveats(self, names: DisplayNames) -> Iterator[str]:
        """Yield what a reader must know so as not to misread the shares."""
        if self.factors.refusal:
            yield self.factors.refusal
        if self.left_out:
            yield f"The shares leave out {count(self.left_out, 'figure')} without a value or an error."
        if not (shares := self.decomposition.shares):
            return
        if self.factors.sampled:
            sampled = listing(map(names.name, self.factors.sampled))
            yield (
                f"The levels of {sampled} are not crossed with the other factors, so the shares come from a"
                f" regression on smooth curves, which leaves {shares[()].value:.1%} unexplained."
            )
        elif not self.decomposition.crossed:
            yield "The design is not fully crossed, so terms share what they have in common."
        by_causes = defaultdict(list)
        for factor, causes in self.factors.dependent.items():
            by_causes[listing(map(names.name, causes))].append(names.name(factor))
        for causes_text, factors in by_causes.items():
            yield (
                f"The effect of {listing(factors)} cannot be told from that of {causes_text}. The share of"
                f" {causes_text} has both, whichever is the cause."
            )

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
    subtracts what Monte Carlo noise adds, allowing for estimators that see the same data. Where a design
    samples its factors from ranges, their effects are fitted as smooth curves. Caveats come as warnings.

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
        has one row, with the term "" and no share. If a factor follows from others, as in `cases`, the
        column ``confounded_with`` names it beside the terms that hold its effect.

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
    frame, found = find_importance(results, measure, where, None, options)
    warn_of_caveats(frame, found)
    return as_data_frame(found)


def warn_of_caveats(frame: SummaryFrame, found: list[Importance]) -> None:
    """Give the caveats and the study's warnings as Python warnings, for forms that have no room for notes."""
    caveats = [
        f"{one.parameter}: {text}" if len(found) > 1 else text
        for one in found
        for text in one.caveats(frame.names)
    ]
    warn_of([*caveats, *warnings_of(frame)], frame.names)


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
    if refusal := next((one.factors.refusal for one in found if one.factors.refusal), ""):
        raise InputError(refusal)
    return frame, found


def importances(
    frame: SummaryFrame, data: xr.Dataset, where: Where | None, options: MeasureOptions
) -> Iterator[Importance]:
    """Yield the factors' importance for each parameter of a frame of one measure.

    ``data``, ``where`` and ``options`` must be those that the frame was made from.
    """
    summary, measure = frame.summary, frame.rows["measure"].iloc[0]
    positions = summary.get_index("parameter").get_indexer(frame.rows["parameter"])
    rows = with_points_as_parameters(frame).rows.assign(**{_PARAMETER_POSITION: positions})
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
    for parameter, figures in rows.groupby("parameter", sort=False):
        cells = figures[np.isfinite(figures["value"]) & np.isfinite(figures["mcse"])]
        if len(cells) < 2:
            continue
        factors = separate_factors(cells, names)
        values, covariance = cells["value"].to_numpy(), _cell_covariance(covariances, cells)
        if factors.refusal:
            decomposition = Decomposition({}, 1.0, False)
        elif factors.sampled:
            design = SampledDesign(cells, factors.free, factors.sampled)
            decomposition = decompose_by_regression(values, covariance, design)
        else:
            decomposition = decompose(values, covariance, {k: level_codes(cells[k])[0] for k in factors.free})
        yield Importance(
            str(parameter), measure, len(cells), decomposition, factors, len(figures) - len(cells)
        )


def _cell_covariance(by_scenario: Array, cells: pd.DataFrame) -> sparse.csr_array:
    """Return the covariance matrix of the cells' values, from (scenario, parameter, estimator, estimator)."""
    scenario, estimator = cells[SCENARIO].to_numpy(), cells[_ESTIMATOR_POSITION].to_numpy()
    member = sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), scenario)))
    one, other = (member @ member.T).nonzero()
    parameter = cells[_PARAMETER_POSITION].to_numpy()
    entries = by_scenario[scenario[one], parameter[one], estimator[one], estimator[other]]
    return sparse.csr_array((entries, (one, other)))


def as_data_frame(found: list[Importance]) -> pd.DataFrame:
    rows = []
    for one in found:
        shares, noise = one.decomposition.shares, one.decomposition.noise
        for term in one.ranked():
            confounded = ", ".join(one.confounded_with(term)) or np.nan
            rows.append((one.parameter, one.measure, one.name_of(term), *shares[term], noise, confounded))
        if not shares:
            rows.append((one.parameter, one.measure, "", np.nan, np.nan, noise, np.nan))
    columns = ["parameter", "measure", "term", "share", "mcse", "noise", "confounded_with"]
    table = pd.DataFrame(rows, columns=columns)
    return table if table["confounded_with"].notna().any() else table.drop(columns="confounded_with")
