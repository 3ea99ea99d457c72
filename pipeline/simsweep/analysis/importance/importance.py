"""Which factors matter: the share of a measure's variation that is due to each, net of Monte Carlo noise."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from simsweep.analysis.importance.variance_shares import Decomposition, Term, decompose
from simsweep.analysis.results.selection import Results, Where, fits_of, select
from simsweep.analysis.summary.dataset import influences
from simsweep.analysis.summary.design import causes_of, coded, free_factors, long_vectors, varying
from simsweep.analysis.summary.frame import GROUP, SCENARIO, Frame
from simsweep.analysis.summary.one_measure import frame_of_measure
from simsweep.analysis.tables.long_csv import spreadsheet_text
from simsweep.analysis.tables.notes import warnings_of
from simsweep.analysis.text.terminal import aligned, printable
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.measure_options import Alpha, MeasureOptions, Null, measure_options_among

_ESTIMATOR = ":estimator"
_OTHERS = "other interactions"
_SMALLEST_LISTED = 0.005


@dataclass(frozen=True)
class Importance:
    """Of the factors, for one measure of one parameter."""

    parameter: str
    measure: str
    #: The number of figures whose variation is shared out.
    cells: int
    decomposition: Decomposition
    #: For each factor that has no share of its own, those that determine it.
    dependent: dict[str, list[str]]

    def ranked(self) -> list[Term]:
        shares = self.decomposition.shares
        return sorted(shares, key=lambda term: -shares[term].value)


def importance(
    results: Results,
    measure: str | None = None,
    *,
    where: Where | None = None,
    reference: str | None = None,
    level: float | None = None,
    unconverged: bool = False,
    alpha: Alpha | None = None,
    null: Null | None = None,
    null_scenario: Mapping[str, object] | None = None,
    pool: bool | None = None,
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
    where, reference, level, unconverged, alpha, null, null_scenario
        As for `summarize`. There can be only one ``alpha``.
    pool
        Whether the measure is averaged over a vector's elements. By default, if one has more than six.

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
    options = measure_options_among(locals())
    return as_data_frame(find_importance(results, measure, where, None, options)[1])


def find_importance(
    results: Results,
    measure: str | None,
    where: Where | None,
    labels: Mapping[str, str] | None,
    options: MeasureOptions,
) -> tuple[Frame, list[Importance]]:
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
    frame: Frame, data: xr.Dataset, where: Where | None, options: MeasureOptions
) -> Iterator[Importance]:
    """For each parameter of a frame of one measure, which ``where`` and ``options`` made of ``data``."""
    summary, measure = frame.summary, frame.rows["measure"].iloc[0]
    rows = frame.rows[np.isfinite(frame.rows["value"]) & np.isfinite(frame.rows["mcse"])]
    if frame.kind(measure).paired:  # the reference's own figure is a constant
        rows = rows[rows["estimator"] != summary.attrs["reference"]]
    places = summary.get_index("estimator").get_indexer(rows["estimator"])
    rows = rows.assign(**{_ESTIMATOR: places}, estimator=rows[GROUP])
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
        covariance = _between_cells(covariances[:, summary.get_index("parameter").get_loc(parameter)], cells)
        levels = {name: coded(cells[name])[0] for name in free}
        dependent = {name: causes_of(cells, name, free) for name in varying(cells, names) if name not in free}
        decomposition = decompose(cells["value"].to_numpy(), covariance, levels)
        yield Importance(str(parameter), measure, len(cells), decomposition, dependent)


def _between_cells(by_scenario: Array, cells: pd.DataFrame) -> sparse.csr_array:
    """The covariance of the cells' figures, from (scenario, estimator, estimator)."""
    scenario, estimator = cells[SCENARIO].to_numpy(), cells[_ESTIMATOR].to_numpy()
    member = sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), scenario)))
    one, other = (member @ member.T).nonzero()
    return sparse.csr_array((by_scenario[scenario[one], estimator[one], estimator[other]], (one, other)))


def as_data_frame(found: list[Importance]) -> pd.DataFrame:
    rows = []
    for one in found:
        shares, noise = one.decomposition.shares, one.decomposition.noise
        terms = [(":".join(term) or _OTHERS, *shares[term]) for term in one.ranked()]
        rows += [(one.parameter, one.measure, *term, noise) for term in terms or [("", np.nan, np.nan)]]
    return pd.DataFrame(rows, columns=["parameter", "measure", "term", "share", "mcse", "noise"])


def listed_terms(frame: Frame, found: Importance) -> list[tuple[str, str, str]]:
    """(title, share, error) as text, for the main effects and the interactions that have half a percent."""
    shares = found.decomposition.shares
    return [
        (
            " × ".join(map(frame.names.name, term)) or _OTHERS,
            f"{shares[term].value:.1%}",
            f"{shares[term].mcse:.1%}",
        )
        for term in found.ranked()
        if len(term) == 1 or shares[term].value >= _SMALLEST_LISTED
    ]


def heading_of(frame: Frame, found: Importance) -> str:
    return " of ".join(
        filter(None, [frame.title(found.measure), frame.names.value("parameter", found.parameter)])
    )


def remarks_on(frame: Frame, found: Importance) -> Iterator[str]:
    """What a reader needs beside the shares."""
    decomposition, name = found.decomposition, frame.names.name
    if not decomposition.shares:
        yield f"The {found.cells:,} figures vary no more than Monte Carlo noise explains."
        return
    yield f"Noise makes {decomposition.noise:.1%} of the {found.cells:,} figures' variation, and is left out."
    if len(listed_terms(frame, found)) < len(decomposition.shares):
        yield f"Interactions below {_SMALLEST_LISTED:.1%} are not listed."
    if not decomposition.crossed:
        yield "The design is not fully crossed, so terms share what they have in common."
    by_causes = defaultdict(list)
    for factor, causes in found.dependent.items():
        by_causes[listing(map(name, causes))].append(name(factor))
    for causes_text, factors in by_causes.items():
        yield f"The effect of {listing(factors)} cannot be told from that of {causes_text}."


def as_csv(found: list[Importance]) -> str:
    table = as_data_frame(found)
    texts = {name: table[name].map(spreadsheet_text) for name in ("parameter", "measure", "term")}
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def as_text(frame: Frame, found: list[Importance]) -> str:
    lines = []
    for one in found:
        lines += [f"Shares of the variation in the {heading_of(frame, one)}", ""]
        if rows := [[frame.names.plain(title), *figures] for title, *figures in listed_terms(frame, one)]:
            lines += [*aligned([["term", "share", "Monte Carlo error"], *rows], left=1), ""]
        lines += [*remarks_on(frame, one), ""]
    return (
        "\n".join(printable(frame.names.plain(line)) for line in [*lines, *warnings_of(frame)]).strip() + "\n"
    )
