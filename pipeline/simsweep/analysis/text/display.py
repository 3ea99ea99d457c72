"""Display names, for tables and plots. They change no number, and CSV does not use them."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from simsweep.analysis.reading.selection import (
    curve_names,
    estimator_groups,
    factor_labels,
    swept_options,
    value_text,
    value_texts,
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
#: The values of these columns are shown without "NAME = ".
_SELF_EXPLANATORY = ("model", "estimator", "parameter", "measure", "scenario")


@dataclass(frozen=True)
class DisplayNames:
    """The display names of a study's factors, levels, estimators, parameters and measures."""

    labels: Mapping[str, str] = field(default_factory=dict)
    #: The estimators' and parameters' names. A key such as `mean` that is one of these renames no measure.
    not_measures: Collection[str] = ()

    @classmethod
    def of(
        cls, results: "xr.Dataset", labels: Mapping[str, str] | None = None, measures: Collection[str] = ()
    ) -> "DisplayNames":
        """Return the spec's display names, updated with ``labels``.

        A key of ``labels`` is refused unless it names something in the results, or one of ``measures``.
        """
        if labels:
            problems = Problems("The list of display names")
            problems.check(DisplayNameKeys, dict(labels) if isinstance(labels, Mapping) else labels, ())
            problems.raise_any()
            known = dict.fromkeys(_nameable_keys(results, measures))
            for key in labels:
                if key not in known:
                    raise InputError(
                        f"A display name is given for '{key}', which names nothing. {suggest(key, known)}"
                    )
        return cls.unchecked(results, labels)

    @classmethod
    def unchecked(cls, results: "xr.Dataset", labels: Mapping[str, str] | None = None) -> "DisplayNames":
        """Like `of`, but accept any key, since a selection may lack something that has a display name."""
        of_spec = results.attrs.get("labels") or results.attrs.get("spec", {}).get("labels") or {}
        return cls({**of_spec, **(labels or {})}, {*estimator_groups(results), *results["parameter"].values})

    def name(self, name: str) -> str:
        """Return the display name of a factor, an option or a coordinate."""
        return self.labels.get(name, name)

    def value(self, name: str, value: object) -> str:
        """Return the display name of a factor's level, or of an estimator, a parameter or a measure."""
        text = value_text(value)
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

    def with_column_name(self, name: str, text: str) -> str:
        """Return "NAME = text", or the text alone where it needs no name, as an estimator's does not."""
        if name in _SELF_EXPLANATORY or name.startswith(":") or not text:
            return text
        return f"{self.name(name)} = {text}"

    @cached_property
    def _formulas(self) -> re.Pattern[str] | None:
        found = {formula for text in self.labels.values() for formula in _FORMULA.findall(text)}
        return re.compile(f"({'|'.join(map(re.escape, sorted(found)))})") if found else None

    def split_mathematics(self, text: str) -> list[tuple[str, bool]]:
        """Split text into (piece, is mathematics). Only display names' formulas count, with their dollars."""
        parts = self._formulas.split(text) if self._formulas else [text]
        return [(part, i % 2 == 1) for i, part in enumerate(parts) if part]

    def plain(self, text: str) -> str:
        """Return the text with its mathematics as Unicode."""
        return "".join(
            as_unicode(part[1:-1]) if is_formula else part
            for part, is_formula in self.split_mathematics(text)
        )

    def without_mathematics(self) -> "DisplayNames":
        return DisplayNames({key: self.plain(text) for key, text in self.labels.items()}, self.not_measures)


def _nameable_keys(results: "xr.Dataset", measures: Collection[str]) -> Iterator[str]:
    """Yield every key that can be given a display name."""
    estimators, parameters = results["estimator"].values, results["parameter"].values
    values: dict[str, Collection[str]] = {
        **factor_labels(results),
        **{name: value_texts(column) for name, column in swept_options(results).items()},
        **{name: value_texts(results[name].values).ravel() for name in curve_names(results)},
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
