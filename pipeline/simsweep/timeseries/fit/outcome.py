"""`Fit`, the result of `simsweep.fit`, as an object, text, JSON and a plot."""

import json
import math
import os
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from simsweep.analysis.text.terminal import aligned, printable
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, require_known
from simsweep.timeseries.models.family import Family

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Fit:
    """One fitted series. Each dictionary is by parameter, with NaN where there is no value.

    Attributes
    ----------
    estimate, std_error, interval
        The intervals have the confidence ``level``.
    on_bound
        The parameters whose estimate lies on a bound.
    notes, warnings
        What was done to the series, and why the result may mislead.
    p_value
        P-values by name. That of the test of fit is named "fit".

    Examples
    --------
    >>> import numpy as np, simsweep
    >>> result = simsweep.fit(np.random.default_rng(0).normal(size=200), "ar1", "mle")
    >>> result.converged, result.p_value["fit"] > 0.01
    (True, True)
    """

    model: str
    method: str
    n: int
    estimate: dict[str, float]
    std_error: dict[str, float]
    interval: dict[str, tuple[float, float]]
    level: float
    converged: bool
    on_bound: list[str]
    log_likelihood: float | None
    notes: list[str]
    warnings: list[str]
    #: For the plots: the series as it was fitted, the model's family, and the values of all its parameters.
    _fitted: tuple[Array, Family, list[float]] | None = field(default=None, repr=False, compare=False)
    p_value: dict[str, float] = field(default_factory=dict)

    def plot(
        self, out: str | os.PathLike[str] | None = None, kind: Literal["features", "chf"] | None = None
    ) -> "Figure":
        """Draw the series against the fitted model.

        Parameters
        ----------
        out
            A file to save the picture in: .png, .pdf or .svg.
        kind
            "features" shows which features of the series the model misses, and is the default for
            ``ecf_efficient``. "chf" shows the empirical and the fitted characteristic function.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from simsweep.analysis.plots import style
        from simsweep.timeseries.fit.chf_plot import chf_plot
        from simsweep.timeseries.fit.feature_plot import feature_plot

        kind = kind or ("features" if self.method == "ecf_efficient" else "chf")
        require_known(kind, ("features", "chf"), "kind of plot")
        if self._fitted is None:
            raise InputError(
                "The plot needs a built-in model or a BlockModel, and estimates of all its parameters."
            )
        name = f"{self.model} by {self.method}"
        if kind == "chf":
            figure = chf_plot(*self._fitted, f"{name}: characteristic function of blocks")
        else:
            test = f" (test of fit: {_format_p_value(self.p_value['fit'])})" if "fit" in self.p_value else ""
            figure = feature_plot(*self._fitted, f"{name}: the data against the fitted model{test}")
        if out is not None:
            style.save(figure, out)
        return figure

    def to_json(self) -> str:
        def json_value(value: object) -> object:
            if isinstance(value, dict):
                return {key: json_value(item) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [json_value(item) for item in value]
            return None if isinstance(value, float) and not math.isfinite(value) else value

        return json.dumps({k: json_value(v) for k, v in vars(self).items() if k != "_fitted"}, indent=2)

    def __str__(self) -> str:
        rows = [["parameter", "estimate", "std. error", f"{100 * self.level:g}% interval"]]
        for name, value in self.estimate.items():
            error, (lower, upper) = self.std_error[name], self.interval[name]
            decimals = max(2 - math.floor(math.log10(error)), 0) if 1e-7 < error < math.inf else None
            text = [
                "n/a" if math.isnan(x) else f"{x:.6g}" if decimals is None else f"{x:.{decimals}f}"
                for x in (value, error, lower, upper)
            ]
            rows.append([name, text[0], text[1], "n/a" if math.isnan(lower) else f"{text[2]} to {text[3]}"])
        state = "converged" if self.converged else "did NOT converge"
        likelihood = "" if self.log_likelihood is None else f", log-likelihood {self.log_likelihood:.3f}"
        heading = printable(
            f"{self.model + ' by ' if self.model else ''}{self.method}, n = {self.n:,}: {state}{likelihood}"
        )
        tests = [
            f"{'Test of fit' if name == 'fit' else name}: {_format_p_value(p)}."
            for name, p in self.p_value.items()
        ]
        notes = [line for note in [*tests, *self.notes] for line in textwrap.wrap(printable(note), 100)]
        return "\n".join([heading, "", *aligned(rows, left=1), "", *notes]).rstrip()


def _format_p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
