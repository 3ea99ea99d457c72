"""`summarize`, and how its result shows in Jupyter."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import Measures
from simsweep.analysis.reading.selection import Results, Where, fits_of
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.summary.frame import DIMENSIONS, frame_of
from simsweep.analysis.tables.build import build_table
from simsweep.analysis.tables.html import html
from simsweep.analysis.tables.warning_notes import warnings_of_summary
from simsweep.analysis.text.warning import warn_of
from simsweep.core.measure_options import Alpha, Null, measure_options_among
from simsweep.core.table_options import TableLayout

_MAX_CELLS_SHOWN = 60


def summarize(
    results: Results | pd.DataFrame,
    measures: Measures = None,
    *,
    where: Where | None = None,
    reference: str | None = None,
    level: float | None = None,
    unconverged: bool = False,
    alpha: Alpha | None = None,
    null: Null | None = None,
    null_scenario: Mapping[str, object] | None = None,
    pool: bool = False,
    **columns: object,
) -> xr.Dataset:
    """Performance measures with their Monte Carlo errors.

    ``reference``, ``level``, ``alpha``, ``null`` and ``null_scenario`` default to their values in the spec's
    `table`, if it has them, and otherwise as stated below.

    Parameters
    ----------
    results
        A store or its dataset; or a file or DataFrame from another tool, with ``columns``.
    measures
        Names of measures and scores, or functions ``f(estimates)`` or ``f(estimates, truth)``. By default,
        all that are built in and suit the study, and all scores.
    where
        A subset: by factor, option, curve's coordinate, ``estimator`` or ``parameter``, a value or a list.
    reference
        The estimator that paired measures compare with. By default, the first.
    level
        The level of the intervals made from standard errors. By default, 0.95.
    unconverged
        Whether fits that did not converge count.
    alpha
        The level of the tests, or several. By default, 0.05. With several, the measures are named like
        ``rejection_rate[0.01]``.
    null
        The value that ``power`` tests, or one for each parameter. By default, 0.
    null_scenario
        The factors' values under the null hypothesis, such as ``{"d": 0}``, for ``size_adjusted_power``.
    pool
        Whether each measure is averaged over the elements of a vector.
    **columns
        The columns of a file or DataFrame, as `read_results` takes them.

    Returns
    -------
    xarray.Dataset
        ``value``, ``mcse`` and ``replications``, by scenario, estimator, parameter and measure. A score
        belongs to no parameter, so its parameter label is "". ``fits`` has the number of fits by status.
        ``attrs["warnings"]`` has the footnotes with which a table would warn, such as of failed or pending
        fits. They are raised as `UserWarning` too.

    Examples
    --------
    >>> fits = pd.DataFrame({"b": [0.4, 0.6, 0.8]})
    >>> summary = summarize(fits, "bias", estimate="b", truth=0.5)
    >>> round(summary["value"].item(), 3), round(summary["mcse"].item(), 3)
    (0.1, 0.115)
    """
    options = measure_options_among(locals())
    if columns:
        from simsweep.files.results import read_results

        results = read_results(results, **columns)  # type: ignore[arg-type]
    made = summary_of(fits_of(results), measures, where, **options)
    # Without a choice of measures, nearly every study lacks what one of them needs.
    warn_of(warnings_of_summary(made, with_reasons=measures is not None))
    return Summary(
        made.data_vars.variables, made.coords, made.attrs | {"warnings": warnings_of_summary(made)}
    )


class Summary(xr.Dataset):
    """A dataset that Jupyter shows as a table of its values, above xarray's own view."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        own = super()._repr_html_()
        try:
            part = self._first_cells()
            shown = [name for name in part["measure"].values if part["replications"].sel(measure=name).any()]
            table = build_table(frame_of(part.sel(measure=shown)), TableLayout())
        except (KeyError, ValueError, IndexError):  # the user has sliced or reshaped it
            return own
        if part["value"].size < self["value"].size:
            table.notes.insert(0, "These are the first rows. `simsweep.table` shows them all.")
        return f"{html(table)}<details><summary>As an xarray dataset</summary>{own}</details>"

    def _first_cells(self) -> xr.Dataset:
        """Return the leading estimators, parameters and scenarios, up to `_MAX_CELLS_SHOWN` combinations."""
        room, part = _MAX_CELLS_SHOWN, {}
        for name in ("estimator", "parameter", "scenario"):
            part[name] = slice(max(room, 1))
            room //= max(self.sizes[name], 1)
        return self.transpose(*DIMENSIONS, ...).isel(part)
