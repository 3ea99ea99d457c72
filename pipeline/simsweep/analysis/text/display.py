"""Display names, for tables and plots. They change no figure, and CSV does without them."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from simsweep.analysis.results.selection import (
    curve_names,
    estimator_groups,
    factor_labels,
    label,
    labels,
    swept_options,
    vectors_of,
)
from simsweep.analysis.text.mathematics import as_unicode
from simsweep.core.errors import InputError, suggest
from simsweep.core.measure_kinds import MEASURE_KINDS, measure_names
from simsweep.core.problems import Problems
from simsweep.core.table_options import DisplayNameKeys

if TYPE_CHECKING:
    import xarray as xr

# As in Markdown, the dollars hug the formula, so that "$5 to $10" stays text.
_FORMULA = re.compile(r"\$(?=\S)[^$]+(?<=\S)\$(?!\d)")
_SPEAK_FOR_THEMSELVES = ("model", "estimator", "parameter", "measure", "scenario")


@dataclass(frozen=True)
class Names:
    labels: Mapping[str, str] = field(default_factory=dict)
    #: A bare key that names one of these is not meant for the measure of that name, such as `mean`.
    not_measures: Collection[str] = ()

    @classmethod
    def of(
        cls, results: "xr.Dataset", labels: Mapping[str, str] | None = None, measures: Collection[str] = ()
    ) -> "Names":
        """The spec's display names, then these, which must name one of ``measures`` or of the results."""
        if labels:
            problems = Problems("The list of display names")
            problems.check(DisplayNameKeys, dict(labels) if isinstance(labels, Mapping) else labels, ())
            problems.raise_any()
            known = dict.fromkeys(_keys(results, measures))
            for key in labels:
                if key not in known:
                    raise InputError(
                        f"A display name is given for '{key}', which names nothing. {suggest(key, known)}"
                    )
        return cls.unchecked(results, labels)

    @classmethod
    def unchecked(cls, results: "xr.Dataset", labels: Mapping[str, str] | None = None) -> "Names":
        """For a selection, which may lack some of what has a display name."""
        of_spec = results.attrs.get("labels") or results.attrs.get("spec", {}).get("labels") or {}
        return cls({**of_spec, **(labels or {})}, {*estimator_groups(results), *results["parameter"].values})

    def name(self, name: str) -> str:
        """Of a factor, an option or a coordinate."""
        return self.labels.get(name, name)

    def value(self, name: str, value: object) -> str:
        """Of a factor's level, or of an estimator, a parameter or a measure."""
        text = label(value)
        if name == "measure":
            return self.measure(text, MEASURE_KINDS[text].title if text in MEASURE_KINDS else text)
        if (own := self.labels.get(f"{name}.{text}")) is not None:
            return own
        if not isinstance(value, str):
            return text
        if text not in self.labels and name in ("estimator", "parameter") and "[" in text:
            stem, bracket, rest = text.partition("[")
            return self.value(name, stem) + bracket + rest
        return self.labels.get(text, text)

    def measure(self, name: str, title: str) -> str:
        if name not in self.not_measures:
            title = self.labels.get(name, title)
        return self.labels.get(f"measure.{name}", title)

    def named(self, name: str, text: str) -> str:
        """A value's display name with its factor's, unless it speaks for itself."""
        if name in _SPEAK_FOR_THEMSELVES or name.startswith(":") or not text:
            return text
        return f"{self.name(name)} = {text}"

    @cached_property
    def _formulas(self) -> re.Pattern[str] | None:
        found = {formula for text in self.labels.values() for formula in _FORMULA.findall(text)}
        return re.compile(f"({'|'.join(map(re.escape, sorted(found)))})") if found else None

    def pieces(self, text: str) -> list[tuple[str, bool]]:
        """(piece, whether it is mathematics, with its dollars). Only a display name's formulas count."""
        parts = self._formulas.split(text) if self._formulas else [text]
        return [(part, i % 2 == 1) for i, part in enumerate(parts) if part]

    def plain(self, text: str) -> str:
        """With its mathematics as Unicode."""
        return "".join(
            as_unicode(part[1:-1]) if is_formula else part for part, is_formula in self.pieces(text)
        )

    def without_mathematics(self) -> "Names":
        return Names({key: self.plain(text) for key, text in self.labels.items()}, self.not_measures)


def _keys(results: "xr.Dataset", measures: Collection[str]) -> Iterator[str]:
    """All that can have a display name."""
    estimators, parameters = results["estimator"].values, results["parameter"].values
    values: dict[str, Collection[str]] = {
        **factor_labels(results),
        **{name: labels(column) for name, column in swept_options(results).items()},
        **{name: labels(results[name].values).ravel() for name in curve_names(results)},
        "estimator": [*estimator_groups(results), *estimators],
        "parameter": [*vectors_of(parameters), *parameters],
        "measure": [
            *measure_names(results.attrs.get("scores", ())),
            *results.attrs.get("measures", ()),
            *measures,
        ],
    }
    yield from (*values, "scenario", "alpha", "test_alpha")
    for name, texts in values.items():
        for text in dict.fromkeys(texts):
            yield f"{name}.{text}"
            if not re.fullmatch(r"[-+.\de]*", text):  # a number needs its factor
                yield text
